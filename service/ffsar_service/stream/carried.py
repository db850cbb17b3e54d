"""What bursts carry for the records beside their echoes: the surface, the orbit's numbers and the corrections."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import chain
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.options import CELL_NS
from ffsar_schemas import CORRECTION_FIELDS, SURFACE_TYPES, Burst, SeaStateBiasTable
from ffsar_service.records.fields import ORBIT_NUMBERS
from ffsar_service.records.level2 import corrections_of
from ffsar_service.stream.store import Cell

_TIME_OF, _CORRECTIONS_OF = attrgetter("time_tai_ns"), attrgetter(*CORRECTION_FIELDS.values())


def bias_table_of(cell: Cell) -> SeaStateBiasTable | None:
    """That of the last burst before the cell's centre that has one, or else of the first after it."""
    middle = bisect_left(cell.bursts, cell.number * CELL_NS + CELL_NS // 2, key=_TIME_OF)
    nearest_first = chain(reversed(cell.bursts[:middle]), cell.bursts[middle:])
    return next(filter(None, map(attrgetter("sea_state_bias_table"), nearest_first)), None)


def take_from_bursts(columns: NDArray[np.void], apertures: Sequence[Sequence[Burst]]) -> None:
    """Fill in (cell, record)."""
    for of_cell, bursts in zip(columns, apertures, strict=True):
        _take(of_cell, bursts)


def _take(columns: NDArray[np.void], bursts: Sequence[Burst]) -> None:
    """Fill in a cell's surface, orbit and corrections, from the two bursts around its records, or the last two."""
    times_ns = columns["time_tai_ns"]
    before = max(min(bisect_right(bursts, int(times_ns[0]), key=_TIME_OF) - 1, len(bursts) - 2), 0)
    after = min(max(bisect_left(bursts, int(times_ns[-1]), key=_TIME_OF), before + 1), len(bursts) - 1)
    first, last = bursts[before], bursts[after]
    shares = (times_ns - first.time_tai_ns) / max(last.time_tai_ns - first.time_tai_ns, 1)
    kind, next_kind = SURFACE_TYPES.index(first.surface_type), SURFACE_TYPES.index(last.surface_type)
    columns["surface_type"] = kind if kind == next_kind else np.where(shares < 0.5, kind, next_kind)
    for name in ORBIT_NUMBERS:
        columns[name] = getattr(first, name)
    if first.distance_to_coast_m is not None and last.distance_to_coast_m is not None:
        step_m = last.distance_to_coast_m - first.distance_to_coast_m
        columns["distance_to_coast_m"] = first.distance_to_coast_m + shares * step_m
        columns["coastline_error_m"] = max(first.coastline_error_m or 0.0, last.coastline_error_m or 0.0)
    if first.corrections is not None and last.corrections is not None:
        start, end = np.array(
            [_CORRECTIONS_OF(first.corrections), _CORRECTIONS_OF(last.corrections)], float
        )  # None becomes NaN.
        corrections_of(columns)[:] = start + shares[:, None] * (end - start)
