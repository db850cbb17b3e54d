"""Records in columns, as focusing, retracking, the messages and the files pass them on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.focus.cell_geometry import CellGeometry
from ffsar_schemas import Focusing, Instrument
from ffsar_service.records.fields import RECORD, RECORD_FIELDS

_BLANK = np.array([tuple(np.nan if f.dtype == "f8" else f.default or 0 for f in RECORD_FIELDS)], RECORD)


class Origin(NamedTuple):
    pass_id: str
    satellite: str
    software_version: str
    settings_hash: str


class Waveforms(NamedTuple):
    """What one method made of some records."""

    #: (record,) of RECORD. A missing value is NaN.
    columns: NDArray[np.void]
    #: (record, sample)
    power: NDArray[np.float32]

    def take(self, rows: NDArray[np.bool_] | slice) -> "Waveforms":
        return Waveforms(self.columns[rows], self.power[rows])


@dataclass
class Records:
    """Records that follow each other in a pass, of one cell or of several."""

    origin: Origin
    instrument: Instrument
    focusing: Focusing
    #: One for each cell.
    geometries: Sequence[CellGeometry]
    #: As in `Waveforms`, for the main method.
    columns: NDArray[np.void]
    power: NDArray[np.float32]
    #: Further methods by name. Of their columns, only METHOD_FIELDS count.
    methods: dict[str, Waveforms] = field(default_factory=dict)
    #: Where each cell begins.
    first_rows: Sequence[int] = (0,)

    @property
    def geometry(self) -> CellGeometry:
        """That of the only cell. Raises ValueError if there are several."""
        (only,) = self.geometries
        return only

    @property
    def cell_rows(self) -> list[slice]:
        return [slice(*bounds) for bounds in pairwise((*self.first_rows, len(self.columns)))]

    def cells(self) -> Iterator["Records"]:
        for geometry, rows in zip(self.geometries, self.cell_rows, strict=True):
            yield self._part(rows, [geometry], (0,))

    def take(self, rows: NDArray[np.bool_]) -> "Records":
        counts = np.add.reduceat(rows, self.first_rows)
        first_rows = (counts.cumsum() - counts)[counts > 0].tolist()
        return self._part(rows, list(compress(self.geometries, counts)), first_rows)

    def _part(
        self, rows: NDArray[np.bool_] | slice, geometries: Sequence[CellGeometry], first_rows: Sequence[int]
    ) -> "Records":
        methods = {name: waveforms.take(rows) for name, waveforms in self.methods.items()}
        own = geometries, self.columns[rows], self.power[rows], methods, first_rows
        return Records(self.origin, self.instrument, self.focusing, *own)


class OneHertzRecord(NamedTuple):
    origin: Origin
    #: A row of ONE_HERTZ_RECORD.
    values: np.void


def blank_columns(count: int) -> NDArray[np.void]:
    """Records with every value missing."""
    return _BLANK.repeat(count)


def join_columns(parts: Sequence[NDArray[np.void] | np.void]) -> NDArray[np.void]:
    """A new array of these. np.concatenate would compare their types field by field, which is slow."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), parts[0].dtype)
