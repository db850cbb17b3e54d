"""Cells before retracking: their waveforms, places, corrections and flags.

Several are done at once, stage by stage. Python's work is then shared and stays in the CPU's cache, and the kernels run
for long enough without the GIL to let another thread use it.
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.focus.aperture import Aperture, sigma0_scale_db, survey_apertures, tile_cell
from ffsar_kernels.focus.multilook import Multilook
from ffsar_kernels.focus.stack import stack_statistics
from ffsar_kernels.geometry import geodetic_track
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.options import CELL_NS, FocusOptions
from ffsar_schemas import Flag
from ffsar_service.records.columns import Waveforms, blank_columns
from ffsar_service.records.retracking import DATA_FAULTS
from ffsar_service.stream.carried import take_from_bursts
from ffsar_service.stream.store import BurstStore, Cell
from ffsar_service.timescale import tai_to_utc_ns

# Rounded positions stay within millimetres of the fit. Beyond this, the fit itself is wrong.
_WORST_ORBIT_MISFIT_M = 0.02
_STACK_FIELDS = ("stack_deviation", "stack_skewness", "stack_kurtosis", "coherence")

log = logging.getLogger(__name__)


class FocusedCells(NamedTuple):
    apertures: list[Aperture]
    #: By method, the main one first, with one cell's records after another's. Where focusing failed, the power is NaN.
    waveforms: dict[str, Waveforms]


def focus_cells(
    cells: Sequence[Cell], store: BurstStore, instrument: InstrumentSpec, options: FocusOptions
) -> FocusedCells:
    centres_ns = [cell.number * CELL_NS + CELL_NS // 2 for cell in cells]
    apertures = survey_apertures(instrument, options, store.states, [cell.slots for cell in cells], centres_ns)
    shared = _describe(cells, apertures, instrument, options.records_per_cell)

    waveforms: dict[str, Waveforms] = {}
    main = next(iter(store.methods))
    for method in store.methods:
        columns = shared.repeat(1, axis=0)  # Unlike `copy`, this does not go field by field.
        looks = np.zeros(shared.shape, np.intp)
        power = np.full((*shared.shape, instrument.samples * options.zero_padding), np.nan, np.float32)
        of_stacks = np.full((len(_STACK_FIELDS), *shared.shape), np.nan)
        for cell, multilook in enumerate(_multilooks(method, store, apertures)):
            if multilook is None or not np.isfinite(multilook.power).all():
                columns["flags"][cell] |= Flag.FOCUSING_FAILED.value
                continue
            power[cell], looks[cell] = multilook.power, multilook.looks
            if method == main:
                bursts, interval_s = apertures[cell].bursts, apertures[cell].geometry.burst_interval_s
                of_stacks[:-1, cell] = stack_statistics(multilook.stack, bursts.time_s / interval_s, bursts.weight)
                of_stacks[-1, cell] = multilook.coherence
        for name, values in (("looks", looks), *zip(_STACK_FIELDS, of_stacks, strict=True)):
            columns[name] = values
        waveforms[method] = Waveforms(columns.ravel(), power.reshape(shared.size, -1))
    return FocusedCells(apertures, waveforms)


def _describe(
    cells: Sequence[Cell], apertures: list[Aperture], instrument: InstrumentSpec, count: int
) -> NDArray[np.void]:
    """(cell, record): the columns that all methods share."""
    columns = blank_columns(len(cells) * count).reshape(len(cells), count)
    from_start_ns = (2 * np.arange(count) + 1) * CELL_NS // (2 * count)
    columns["time_tai_ns"] = times_ns = np.array([[cell.number] for cell in cells]) * CELL_NS + from_start_ns
    columns["time_utc_ns"] = tai_to_utc_ns(times_ns)
    track = np.array([geodetic_track(aperture.orbit, tile_cell(count)) for aperture in apertures]).swapaxes(0, 1)
    columns["latitude_deg"], columns["longitude_deg"], columns["altitude_m"] = track
    # Every look is focused at one height, so the tracker range follows the altitude within the cell.
    columns["tracker_range_m"] = track[2] - [[aperture.height_m] for aperture in apertures]
    columns["aperture_fraction"] = [[aperture.burst_counts.fraction] for aperture in apertures]
    columns["aperture_bursts"] = [[aperture.burst_counts.given] for aperture in apertures]
    columns["flags"] = [[_flags(aperture)] for aperture in apertures]
    columns["sigma0_scale_db"] = [[sigma0_scale_db(instrument, aperture)] for aperture in apertures]
    take_from_bursts(columns, [cell.bursts for cell in cells])
    return columns


def _flags(aperture: Aperture) -> int:
    burst_counts = aperture.burst_counts
    conditions = (
        (Flag.PARTIAL_APERTURE, burst_counts.fraction < 1),
        (Flag.MISSING_BURSTS, burst_counts.missing_inside),
        (Flag.TRACKER_JUMP, burst_counts.off_target),
        (Flag.UNCALIBRATED, burst_counts.uncalibrated),
        (Flag.WILD_BURSTS, burst_counts.has_wild),
        (Flag.SATURATED, burst_counts.saturated),
    )
    return sum(flag for flag, holds in conditions if holds)


def _multilooks(method: str, store: BurstStore, apertures: list[Aperture]) -> list[Multilook | None]:
    """None for a cell that cannot be focused. It costs the others nothing."""
    if all(aperture.orbit_misfit_m < _WORST_ORBIT_MISFIT_M for aperture in apertures):
        try:
            return [*store.methods[method].multilook_cells(store.prepared(method), apertures)]
        except DATA_FAULTS as error:
            if len(apertures) == 1:
                log.warning("Focusing a cell failed, so its records are flagged: %r", error)
    return [None] if len(apertures) == 1 else [_multilooks(method, store, [alone])[0] for alone in apertures]
