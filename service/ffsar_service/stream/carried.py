"""What bursts carry for the records beside their echoes: the surface, the orbit's numbers and the corrections."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import chain
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.options import CELL_NS
from ffsar_schemas import SeaStateBiasTable
from ffsar_service.records.columns import join_columns
from ffsar_service.records.fields import ORBIT_NUMBERS
from ffsar_service.records.level2 import corrections_of
from ffsar_service.stream.logged import LoggedBurst
from ffsar_service.stream.store import Cell

_TIME_OF, _BIAS_TABLE_OF = attrgetter("time_tai_ns"), attrgetter("header.sea_state_bias_table")


def bias_tables_of(cells: Sequence[Cell]) -> list[SeaStateBiasTable | None]:
    """Of neighbouring cells. Where the first and the last hold all the bursts, they can show that none has a table."""
    first, last = cells[0].bursts, cells[-1].bursts
    has_none = last[0].time_tai_ns <= first[-1].time_tai_ns and not any(map(_BIAS_TABLE_OF, chain(first, last)))
    return [None if has_none else _bias_table_of(cell) for cell in cells]


def _bias_table_of(cell: Cell) -> SeaStateBiasTable | None:
    """That of the last burst before the cell's centre that has one, or else of the first after it."""
    middle = bisect_left(cell.bursts, cell.number * CELL_NS + CELL_NS // 2, key=_TIME_OF)
    nearest_first = chain(reversed(cell.bursts[:middle]), cell.bursts[middle:])
    return next(filter(None, map(_BIAS_TABLE_OF, nearest_first)), None)


def take_from_bursts(columns: NDArray[np.void], apertures: Sequence[Sequence[LoggedBurst]]) -> None:
    """Fill in a contiguous (cell, record), from the two bursts around each cell's records, or the last two."""
    times_ns = columns["time_tai_ns"]
    pairs = [*map(_around, apertures, times_ns[:, 0].tolist(), times_ns[:, -1].tolist())]
    first, last = (join_columns([b.block.rows[b.row] for b in side])[:, None] for side in zip(*pairs, strict=True))
    shares = (times_ns - first["time_tai_ns"]) / np.maximum(last["time_tai_ns"] - first["time_tai_ns"], 1)
    columns["surface_type"] = np.where(shares < 0.5, first["surface_type"], last["surface_type"])
    for name in ORBIT_NUMBERS:
        columns[name] = [[getattr(before.header, name)] for before, _ in pairs]
    step_m = last["distance_to_coast_m"] - first["distance_to_coast_m"]
    columns["distance_to_coast_m"] = first["distance_to_coast_m"] + shares * step_m
    error_m = np.fmax(np.fmax(first["coastline_error_m"], last["coastline_error_m"]), 0.0)
    columns["coastline_error_m"] = np.where(np.isnan(step_m), np.nan, error_m)
    corrections = first["corrections"] + shares[..., None] * (last["corrections"] - first["corrections"])
    corrections_of(columns.reshape(-1))[:] = corrections.reshape(columns.size, -1)


def _around(bursts: Sequence[LoggedBurst], first_ns: int, last_ns: int) -> tuple[LoggedBurst, LoggedBurst]:
    before = max(min(bisect_right(bursts, first_ns, key=_TIME_OF) - 1, len(bursts) - 2), 0)
    after = min(max(bisect_left(bursts, last_ns, key=_TIME_OF), before + 1), len(bursts) - 1)
    return bursts[before], bursts[after]
