"""The ocean fits of some waveforms, from their models to their results, in one call that releases the GIL."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.echo import Stack
from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.retrack.echoes import Cells, stack_of
from ffsar_kernels.retrack.ocean.banded import dot_product
from ffsar_kernels.retrack.ocean.checks import (
    brightest_bump,
    diffuse_gates,
    first_peak,
    is_plausible,
    is_specular,
    worst_departure,
)
from ffsar_kernels.retrack.ocean.footprint import Flight, Footprint, footprint
from ffsar_kernels.retrack.ocean.formulas import Formula, refit
from ffsar_kernels.retrack.ocean.model import ModelPlan, OceanModel, ocean_model
from ffsar_kernels.retrack.ocean.motion import Motion, squared_velocity
from ffsar_kernels.retrack.ocean.solver import Solution, add_variance, empty_solution, finish, guess, solve
from ffsar_kernels.retrack.ocean.texture import Swell, measure_swell, no_swell, texture_variance, wave_group_factor
from ffsar_kernels.retrack.ocean.tolerances import Patchiness
from ffsar_kernels.retrack.ocean.waveform import AMPLITUDE, EPOCH, NOISE, VARIANCE, WAVEFORM
from ffsar_kernels.retrack.result import Fits
from ffsar_kernels.retrack.screen import EDGE_GATES, FEWEST_GATES, largest, total_power

#: How the whole echo fits: as a clean sea, as a sea with excess power in its far tail, or as neither.
OTHER, CLEAN_SEA, BRIGHT_TAIL = range(3)

_HIGHEST_SWH_M = 25.0
_LOWEST_SWH_M = -5.0
# An echo begins to rise this far before its peak, and a fit needs at least this much of it beyond.
_RISE_GATES, _TRAILING_GATES = 12, 24
# The fit of a contaminated echo needs this many gates beyond the peak, plus the length of its leading edge.
_LEAST_TRAILING_GATES = 1
# An echo that is diffuse over this many gates is taken to hold a sea, even where no fit finds it.
_DIFFUSE_GATES = 28
# The far tail of a sea is its last quarter.
_FAR_TAIL_SHARE = 0.25
# A bump of this many standard deviations is too faint to flag, but is left out of the fit.
_DOUBTFUL_BUMP = 3.0


#: What is a record's own in its fit, besides its waveform and its cell. `sigmas` is the limit of contamination.
RECORD_TO_FIT = np.dtype([("row", "i8"), *((name, "f8") for name in ("sigmas", *Flight._fields, *Motion._fields))])


class FitSettings(NamedTuple):
    """What the fit must know besides its model."""

    #: The range of the first sample from the tracker's, and that of a gate.
    first_m: float
    gate_m: float
    patchiness: Patchiness
    #: Whether to fit the leading edge alone of an echo that is not clean.
    fits_contaminated: bool


class _Echo(NamedTuple):
    #: The unit of the powers below. Values near 1 keep the covariance within single precision.
    unit: float
    #: The power without the sidelobes that wrap around the window, which the models lack.
    waveform: Floats
    #: The mean over three gates, against speckle.
    smooth: Floats
    #: The samples at half of the first leading edge, and at its peak.
    half: int
    peak: int


class _OceanFit(NamedTuple):
    solution: Solution
    #: The samples from here on were left out.
    stop: int
    is_sea: bool


class _Verdict(NamedTuple):
    is_clean: bool
    #: Samples that may hold a faint target.
    doubtful_start: int
    doubtful_stop: int


@kernel
def fit_records(
    power: Singles,
    records: NDArray[np.void],
    cells: Cells,
    plan: ModelPlan,
    settings: FitSettings,
    form: Formula | None,
    fits: Fits,
    kinds: NDArray[np.uint8],
) -> None:
    """Fill the fits of these RECORD_TO_FIT, by the closed form if one is given, and say what each whole echo is."""
    for record in records:
        row, sigmas = record["row"], record["sigmas"]
        cell, (flight, motion) = cells.seen[row // cells.records_each], _flight_and_motion(record)
        stack, ground = stack_of(cells, cell), footprint(plan.radar, flight, plan.slopes)
        model = ocean_model(plan, stack, cell["filled_gates"], flight, ground, motion)
        if model.stop - model.start < FEWEST_GATES * model.per_gate:
            continue
        echo = _prepare(power[row], plan.wrapped, model)
        if not echo.unit > 0:
            continue
        fit = whole = _fit(echo, model, _trusted_stop(echo, model, plan, ground, stack, cell["filled_gates"]), settings)
        # Swell ripples the tails of Doppler beams, and averages out in a pulse-limited echo.
        swell = measure_swell(model, whole.stop, whole.solution) if whole.is_sea and plan.has_beams else no_swell()
        verdict, is_contaminated = _judge(echo, model, whole, swell, sigmas, settings), False
        kinds[row] = CLEAN_SEA if verdict.is_clean else BRIGHT_TAIL if _has_bright_tail(echo, whole) else OTHER
        if not settings.fits_contaminated:
            continue
        if not verdict.is_clean:
            is_contaminated = whole.is_sea or diffuse_gates(echo.smooth, model) >= _DIFFUSE_GATES
            may_hold_sea = is_contaminated or not is_specular(echo.waveform, model)
            # Fit the first leading edge, with ever more of the tail while that is clean.
            tail = _LEAST_TRAILING_GATES * model.per_gate + echo.peak - echo.half
            while may_hold_sea and echo.peak + tail < whole.stop:
                part = _fit(echo, model, echo.peak + tail, settings)
                of_part = _judge(echo, model, part, swell, sigmas, settings)
                if not of_part.is_clean:
                    break
                fit, verdict, tail, is_contaminated = part, of_part, 2 * tail, True
        of_texture = texture_variance(model, fit.solution, swell)
        for i in range(verdict.doubtful_start, min(verdict.doubtful_stop, len(of_texture))):
            of_texture[i] += largest(echo.waveform) ** 2
        is_fitted = fit.is_sea and _refit(echo, model, fit, of_texture, settings, form)
        _report_misfit(echo, model, fit, is_contaminated, fits[row])
        if is_fitted:
            _report(echo, model, fit.solution, swell, settings, fits[row])


@inline
def _flight_and_motion(record: np.void) -> tuple[Flight, Motion]:
    timing, pointing = (
        (record["pulse_interval_s"], record["burst_interval_s"]),
        (record["pitch_deg"], record["roll_deg"]),
    )
    flight = Flight(record["range_m"], record["speed_m_s"], *timing, *pointing)
    return flight, Motion(record["fixed"], record["by_period"], record["by_steepness"])


@inline
def _refit(
    echo: _Echo, model: OceanModel, fit: _OceanFit, of_texture: Floats, settings: FitSettings, form: Formula | None
) -> bool:
    """Fit the same samples again, with weights that allow for swell and patches. Returns whether that converged.

    Those weights would hide land, so contamination is judged on the fit before.
    """
    if form is not None:
        return refit(echo.waveform, form, model, fit.stop, of_texture, fit.solution)
    add_variance(model, fit.stop, of_texture, fit.solution)
    has_converged = solve(echo.waveform, model, fit.stop, _variance_bounds(settings), fit.solution)
    if has_converged:
        finish(model, fit.stop, fit.solution)
    return has_converged


@inline
def _prepare(power: Singles, wrapped: Singles, model: OceanModel) -> _Echo:
    count, per_gate, fullest = len(power), model.per_gate, largest(model.noise_shape)
    unit = largest(power) / fullest
    raw, waveform, smooth = np.empty(count, np.float32), np.empty(count), np.zeros(count)
    for i in range(count):
        raw[i] = power[i] / unit
    for i in range(count):
        of_sidelobes = dot_product(wrapped[count - 1 - i : 2 * count - 1 - i], raw)
        waveform[i] = raw[i] - of_sidelobes * model.noise_shape[i] / fullest
    for i in range(model.start, model.stop):
        smooth[i] = total_power(raw[i - per_gate : i + per_gate + 1]) / (2 * per_gate + 1)
    half, peak = first_peak(smooth, model)
    return _Echo(unit, waveform, smooth, half, peak)


@inline
def _trusted_stop(
    echo: _Echo, model: OceanModel, plan: ModelPlan, ground: Footprint, stack: Stack, filled_gates: int
) -> int:
    """End the fit before aliases, and before the cut of bursts that lack their far gates, if the echo allows.

    The model has both, but less surely than the rest: the aliases' delay is sensitive to the table's rounding,
    some bursts of a stack may be whole, and a cut made on board follows the range migration.
    """
    last = math.inf
    if plan.has_beams:
        # The first echoes that lie a whole pulse rate away in Doppler arrive this far behind the leading edge.
        folding_rad, reach_s = plan.radar.pulses * ground.beam_rad, max(-stack.time_s[0], stack.time_s[-1])
        alias_gates = folding_rad * (folding_rad - 2 * reach_s * ground.turn_rad_s) / ground.gate_rad2
        last = echo.peak + (alias_gates - _RISE_GATES) * model.per_gate
    if filled_gates < plan.gates:
        for shift_gates in stack.shift_gates:
            last = min(last, (filled_gates - shift_gates - EDGE_GATES) * model.per_gate)
    # A high sea has a broad peak, and needs more of the tail.
    return int(min(max(last, 2 * echo.peak - echo.half + _TRAILING_GATES * model.per_gate), model.stop))


@kernel
def _fit(echo: _Echo, model: OceanModel, stop: int, settings: FitSettings) -> _OceanFit:
    solution = empty_solution(model)
    guess(echo.smooth, model, stop, solution)
    has_converged = solve(echo.waveform, model, stop, _variance_bounds(settings), solution)
    is_sea = has_converged and is_plausible(echo.waveform, model, stop, (4 * settings.gate_m) ** 2, solution)
    return _OceanFit(solution, stop, is_sea)


@kernel
def _judge(
    echo: _Echo, model: OceanModel, fit: _OceanFit, swell: Swell, sigmas: float, settings: FitSettings
) -> _Verdict:
    """Test a fit for contamination. Swell raises the limit for speckle, but not that for broad departures."""
    if not fit.is_sea:
        return _Verdict(False, 0, 0)
    patchiness = settings.patchiness.with_bright_tail if _has_bright_tail(echo, fit) else settings.patchiness.usual
    departure = worst_departure(model, fit.stop, fit.solution, patchiness / swell.limit_factor)
    bump, first, stop = brightest_bump(model, fit.stop, fit.solution)
    is_clean = max(departure, bump) < sigmas * swell.limit_factor
    if bump > _DOUBTFUL_BUMP * swell.limit_factor:
        return _Verdict(is_clean, first - 1, stop + 1)
    return _Verdict(is_clean, 0, 0)


@inline
def _variance_bounds(settings: FitSettings) -> tuple[float, float]:
    return -((_LOWEST_SWH_M / (4 * settings.gate_m)) ** 2), (_HIGHEST_SWH_M / (4 * settings.gate_m)) ** 2


@inline
def _has_bright_tail(echo: _Echo, fit: _OceanFit) -> bool:
    excess = 0.0
    for i in range(fit.stop - int(_FAR_TAIL_SHARE * (fit.stop - echo.peak)), fit.stop):
        excess += echo.waveform[i] - fit.solution.terms[WAVEFORM, i]
    return fit.is_sea and excess > 0


@inline
def _report_misfit(echo: _Echo, model: OceanModel, fit: _OceanFit, is_contaminated: bool, result: np.void) -> None:
    mean, squares = fit.solution.terms[WAVEFORM], 0.0
    for i in range(model.start, fit.stop):
        squares += (echo.waveform[i] - mean[i]) ** 2
    result["misfit"] = math.sqrt(squares / (fit.stop - model.start)) / largest(mean[model.start : fit.stop])
    result["contaminated"] = is_contaminated


@inline
def _report(
    echo: _Echo, model: OceanModel, solution: Solution, swell: Swell, settings: FitSettings, result: np.void
) -> None:
    parameters, covariance, swh2_per_gate2 = solution.parameters, solution.covariance, (4 * settings.gate_m) ** 2
    swh2 = parameters[VARIANCE] * swh2_per_gate2
    swh2_error = math.sqrt(covariance[VARIANCE, VARIANCE]) * swh2_per_gate2 * wave_group_factor(swell)
    amplitude_error = math.sqrt(covariance[AMPLITUDE, AMPLITUDE])
    result["offset_m"] = settings.first_m + parameters[EPOCH] * settings.gate_m
    result["swh_m"] = _root(swh2, swh2_error * math.sqrt(solution.residual_ratio[0]))
    result["wave_velocity_m_s"] = math.sqrt(squared_velocity(model.motion, parameters[VARIANCE])[0])
    result["amplitude"] = parameters[AMPLITUDE] * echo.unit
    result["noise_floor"] = parameters[NOISE] * echo.unit
    result["range_uncertainty_m"] = math.sqrt(covariance[EPOCH, EPOCH]) * settings.gate_m
    result["swh_uncertainty_m"] = _deviation_of_root(swh2, swh2_error)
    result["amplitude_uncertainty_db"] = 10 / math.log(10) * amplitude_error / parameters[AMPLITUDE]
    result["failed"] = False


@inline
def _root(square: float, deviation: float) -> float:
    """The signed root of a noisy square, with the second-order term that keeps its mean from being low.

    That term fades where the noise outweighs the square, so a flat sea still averages to zero.
    """
    correction = deviation**2 / 8 * square / (square**2 + deviation**2 / 4) ** 1.25 if deviation else 0.0
    return math.copysign(math.sqrt(abs(square)), square) + float(correction)


@inline
def _deviation_of_root(square: float, deviation: float) -> float:
    """The deviation of `_root` over a normal distribution. A linear estimate has no bound on a calm sea."""
    total, mean, mean_square = 0.0, 0.0, 0.0
    for step in range(-12, 13):
        density, root = math.exp(-((step / 3) ** 2) / 2), _root(square + deviation * step / 3, deviation)
        total, mean, mean_square = total + density, mean + density * root, mean_square + density * root * root
    return math.sqrt(max(mean_square / total - (mean / total) ** 2, 0.0))
