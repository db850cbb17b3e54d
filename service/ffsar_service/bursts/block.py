"""Some bursts of one pass, in columns. Every field is named as in `Burst`, and a value that is absent is NaN."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ffsar_schemas import CORRECTION_FIELDS, Instrument, SeaStateBiasTable
from ffsar_service.records.columns import join_columns

Rows: TypeAlias = slice | Sequence[int] | NDArray[np.bool_] | NDArray[np.intp]

#: The type of the counts on the wire, by `count_type`. A row holds the index.
COUNT_TYPES = {"int8": "i1", "int16": "<i2"}
#: Each table of calibration, with the value that stands for none.
NEUTRAL_TABLES = {"cal1_amplitude": 1.0, "cal1_phase_rad": 0.0, "cal2_amplitude": 1.0}
#: The numbers that every burst has, and those that it may lack.
NUMBERS = (
    "pulse_interval_s",
    "burst_interval_s",
    "tracker_range_m",
    "pitch_deg",
    "roll_deg",
    "yaw_deg",
    "gain_db",
    "phase_rad",
    "radar_constant_db",
)
OPTIONAL_NUMBERS = "valid_gates", "distance_to_coast_m", "coastline_error_m"
ROW = np.dtype(
    [
        ("time_tai_ns", "i8"),
        ("position_m", "f8", 3),
        ("velocity_m_s", "f8", 3),
        *((name, "f8") for name in (*NUMBERS, *OPTIONAL_NUMBERS)),
        ("corrections", "f8", len(CORRECTION_FIELDS)),
        ("surface_type", "i1"),
        ("count_type", "i1"),
        ("cut_follows_migration", "?"),
        ("uncalibrated", "?"),
    ],
    align=True,
)
_ARRAYS = "rows", "i_counts", "q_counts", *NEUTRAL_TABLES
_BLANK = np.zeros(1, ROW)
for _name in (*OPTIONAL_NUMBERS, "corrections"):
    _BLANK[_name] = np.nan


class Header(NamedTuple):
    """The fields that all bursts of a block share."""

    pass_id: str
    satellite: str
    source: str
    instrument: Instrument
    corrections_source: str = ""
    auxiliary_files: tuple[str, ...] = ()
    sea_state_bias_table: SeaStateBiasTable | None = None
    reader_overrides: dict[str, bool | int | float | str] | None = None
    cycle_number: int = 0
    relative_orbit: int = 0
    absolute_orbit: int = 0
    is_margin: bool = False
    mends: str | None = None
    keep_open_s: float | None = None


@dataclass(frozen=True, eq=False)
class BurstBlock:
    header: Header
    #: (burst,) of ROW.
    rows: NDArray[np.void]
    #: (burst, pulse, sample), of int8 or int16.
    i_counts: NDArray[np.signedinteger[Any]]
    q_counts: NDArray[np.signedinteger[Any]]
    #: (burst, pulse)
    cal1_amplitude: NDArray[np.float32]
    cal1_phase_rad: NDArray[np.float32]
    #: (burst, gate)
    cal2_amplitude: NDArray[np.float32]

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        """The bursts of one instrument, under the first block's header."""
        if len(blocks) == 1:
            return blocks[0]
        rows = join_columns([block.rows for block in blocks])
        return cls(
            blocks[0].header, rows, *(np.concatenate([getattr(b, name) for b in blocks]) for name in _ARRAYS[1:])
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def times_ns(self) -> NDArray[np.int64]:
        return self.rows["time_tai_ns"]

    def take(self, rows: Rows) -> "BurstBlock":
        """A slice shares the arrays, and anything else copies them."""
        return BurstBlock(self.header, *(getattr(self, name)[rows] for name in _ARRAYS))

    def where(self, is_kept: NDArray[np.bool_]) -> "BurstBlock":
        return self if is_kept.all() else self.take(is_kept)

    def runs(self, keys: NDArray[Any]) -> Iterator[tuple[int, "BurstBlock"]]:
        """Each stretch over which the bursts' keys stay the same, with its first row."""
        changes = (keys[1:] != keys[:-1]).any(axis=tuple(range(1, keys.ndim)))
        for start, stop in pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), len(self)] if len(self) else []):
            yield start, self.take(slice(start, stop))

    def with_header(self, **fields: Any) -> "BurstBlock":
        return replace(self, header=self.header._replace(**fields))


def blank_rows(count: int) -> NDArray[np.void]:
    return _BLANK.repeat(count)


def table_sizes(instrument: Instrument) -> dict[str, int]:
    return dict(zip(NEUTRAL_TABLES, (instrument.pulses, instrument.pulses, instrument.samples), strict=True))
