"""The ocean retrackers. The numerical model finds the sea's part of an echo, and a closed form may then refit it."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.echo import EchoSetup
from ffsar_kernels.options import OceanOptions, RetrackOptions, suits
from ffsar_kernels.retrack.classify import OCEAN
from ffsar_kernels.retrack.echoes import SOLID, EchoBatch
from ffsar_kernels.retrack.ocean.fit import BRIGHT_TAIL, CLEAN_SEA, OTHER, RECORD_TO_FIT, FitSettings, fit_records
from ffsar_kernels.retrack.ocean.footprint import Flight, SeaSlopes, footprint
from ffsar_kernels.retrack.ocean.formulas import formula
from ffsar_kernels.retrack.ocean.model import plan_model
from ffsar_kernels.retrack.ocean.motion import STILL, Motion, wave_motion
from ffsar_kernels.retrack.ocean.table import TableSteps, table_key, table_steps
from ffsar_kernels.retrack.ocean.tolerances import EVEN_SEA, tolerances
from ffsar_kernels.retrack.response import HIGHEST_ORBIT_M, LOWEST_ORBIT_M
from ffsar_kernels.retrack.result import Fits, Rows, failed_fits

# Without calibration, the receiver's ripple makes CryoSat-2's seas depart from the model by up to 1.7 times the limit.
_UNCALIBRATED_LIMIT_FACTOR = 2.0


def fit_ocean(echoes: EchoBatch, rows: Rows, options: RetrackOptions, fits: Fits, model: str = "ocean") -> None:
    if suits(model, echoes.setup.method):
        _fit_rows(echoes, rows, fits, model, options.ocean, fits_contaminated=True)


def seas_among(echoes: EchoBatch, rows: Rows, options: OceanOptions) -> tuple[Rows, Rows]:
    """The rows that fit as a clean sea, and the rows that fit as a sea with excess power in its far tail.

    Bright land there narrows the stack as a floe does, but the tail of a floe falls below a sea's.
    """
    kinds = _fit_rows(echoes, rows, failed_fits(len(echoes.power)), "ocean", options, fits_contaminated=False)
    return np.flatnonzero(kinds == CLEAN_SEA), np.flatnonzero(kinds == BRIGHT_TAIL)


def _fit_rows(
    echoes: EchoBatch, rows: Rows, fits: Fits, name: str, options: OceanOptions, *, fits_contaminated: bool
) -> NDArray[np.uint8]:
    """Fit each row that can be modelled. Returns what `fit_records` says of each record."""
    shared, (cover, period_s, is_uncalibrated) = echoes.setup, echoes.known
    # Two samples a gate hold all that a power waveform knows.
    decimation = shared.zero_padding // 2 if shared.zero_padding % 2 == 0 else 1
    per_gate, gate_m = shared.zero_padding // decimation, shared.instrument.gate_m
    slopes = SeaSlopes(float(options.mean_square_slope), float(options.slope_ahead), float(options.slope_left))
    is_lenient = is_uncalibrated & (fits["surface_class"] == OCEAN)  # A floe would pass that limit too.

    # Neighbours nearly always share their tables, and are fitted in one call. A closed form is one record's own.
    groups = defaultdict[tuple[TableSteps, bool, int | None], list[tuple[int, Flight, Motion, float]]](list)
    for row in rows.tolist():
        setup = echoes.setups[row // echoes.cells.records_each]
        if flight := _flight(setup, echoes.range_m.item(row), options):
            motion = STILL if cover.item(row) in SOLID else wave_motion(options, period_s.item(row), gate_m)
            sigmas = options.contamination_sigmas * (_UNCALIBRATED_LIMIT_FACTOR if is_lenient.item(row) else 1)
            group = table_steps(flight, setup.stack), setup.has_open_bursts, None if name == "ocean" else row
            groups[group].append((row, flight, motion, sigmas))

    power, kinds = np.ascontiguousarray(echoes.power[:, ::decimation]), np.full(len(fits), OTHER, np.uint8)
    for (steps, _, _), members in groups.items():
        row, flight, _, _ = members[0]
        setup = echoes.setups[row // echoes.cells.records_each]
        key = table_key(setup, steps, slopes, per_gate)
        # A floe is not far from a patchy sea, so an echo that looks like one must fit closely to count as a sea.
        patchiness = tolerances(setup).patchiness if fits_contaminated else EVEN_SEA
        settings = FitSettings(setup.first_offset_m, gate_m, patchiness, fits_contaminated)
        form = None if name == "ocean" else formula(name, setup, footprint(setup.instrument, flight, slopes), key)
        records = np.array([(row, sigmas, *flight, *motion) for row, flight, motion, sigmas in members], RECORD_TO_FIT)
        fit_records(power, records, echoes.cells, plan_model(setup, key), settings, form, fits, kinds)
    return kinds


def _flight(setup: EchoSetup, range_m: float, options: OceanOptions) -> Flight | None:
    """None where the model does not hold."""
    pitch_deg, roll_deg = setup.pitch_deg + options.pitch_offset_deg, setup.roll_deg + options.roll_offset_deg
    if (
        abs(pitch_deg) < setup.instrument.beamwidth_along_deg
        and abs(roll_deg) < setup.instrument.beamwidth_across_deg
        and 5e3 < setup.speed_m_s < 1e4
        and setup.burst_interval_s < 0.05
        and LOWEST_ORBIT_M < range_m < HIGHEST_ORBIT_M
    ):
        return Flight(range_m, setup.speed_m_s, setup.pulse_interval_s, setup.burst_interval_s, pitch_deg, roll_deg)
    return None
