"""One waveform's ocean fit, from its model to its result, in one call that releases the GIL."""

import math
from typing import NamedTuple

import numpy as np

from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.retrack.banded import dot_product
from ffsar_kernels.retrack.ocean_checks import diffuse_gates, first_peak, is_plausible, is_specular, worst_departure
from ffsar_kernels.retrack.ocean_formulas import Formula, refit
from ffsar_kernels.retrack.ocean_model import (
    AMPLITUDE,
    EPOCH,
    NOISE,
    VARIANCE,
    WAVEFORM,
    ModelPlan,
    OceanModel,
    ocean_model,
)
from ffsar_kernels.retrack.ocean_solver import Solution, empty_solution, guess, remove_bias, solve
from ffsar_kernels.retrack.result import Fits, Floats, Singles
from ffsar_kernels.retrack.screen import FEWEST_GATES, largest, total_power

#: What the whole echo is: none of the others, a clean sea, or one with more power than its own far behind the edge.
OTHER, CLEAN_SEA, BRIGHT_TAIL = range(3)

_HIGHEST_SWH_M = 25.0
_LOWEST_SWH_M = -5.0
# An echo begins to rise this far before its peak, and a fit needs at least this much of it beyond.
_RISE_GATES, _TRAILING_GATES = 12, 24
# The fit of a spoilt echo needs this much beyond the peak, and as much again as the edge is long.
_LEAST_TRAILING_GATES = 1
# An echo that is diffuse over this many gates is taken to hold a sea, even where no fit finds it.
_DIFFUSE_GATES = 28
# The far tail of a sea is its last quarter.
_FAR_TAIL_SHARE = 0.25


class Task(NamedTuple):
    """What the fit must know besides its model."""

    #: The range of the first sample from the tracker's, and that of a gate.
    first_m: float
    gate_m: float
    #: How far behind the leading edge the first echoes arrive that lie a whole pulse rate away in Doppler.
    alias_gates: float
    #: Where the first burst ends, if bursts lack their far gates.
    last_gate: float
    contamination_sigmas: float
    #: Whether to fit the leading edge alone of an echo that is not clean.
    seeks_edge: bool


class _Echo(NamedTuple):
    #: Of the powers. Values near 1 keep the covariance within single precision.
    unit: float
    #: Without the sidelobes that wrap around the window, which the models lack.
    waveform: Floats
    #: The mean over three gates, against speckle.
    smooth: Floats
    #: See `first_peak`.
    half: int
    peak: int


class _Fit(NamedTuple):
    solution: Solution
    #: The samples from here on were left out.
    stop: int
    is_sea: bool
    is_clean: bool


@kernel
def fit_record(power: Singles, plan: ModelPlan, task: Task, form: Formula | None, fits: Fits, row: int) -> int:
    """Fill `fits[row]`, by the closed form if one is given, and say what the whole echo is."""
    model = ocean_model(plan)
    if model.stop - model.start < FEWEST_GATES * model.per_gate:
        return OTHER
    echo = _prepare(power, plan.wrapped, model)
    if not echo.unit > 0:
        return OTHER
    fit = whole = _fit(echo, model, _trusted_stop(echo, model, task), task)
    is_spoilt = False
    if task.seeks_edge and not whole.is_clean:
        is_spoilt = whole.is_sea or diffuse_gates(echo.smooth, model) >= _DIFFUSE_GATES
        may_hold_sea = is_spoilt or not is_specular(echo.waveform, model)
        # Fit the first leading edge, with ever more of the tail while that is clean.
        tail = _LEAST_TRAILING_GATES * model.per_gate + echo.peak - echo.half
        while may_hold_sea and echo.peak + tail < whole.stop:
            part = _fit(echo, model, echo.peak + tail, task)
            if not part.is_clean:
                break
            fit, tail, is_spoilt = part, 2 * tail, True
    is_fitted = fit.is_sea
    if is_fitted:
        if form is None:
            remove_bias(model, fit.stop, fit.solution)
        else:
            is_fitted = refit(echo.waveform, form, model, fit.stop, fit.solution)
    _report(echo, model.start, fit.stop, fit.solution, is_fitted, is_spoilt, task, fits[row])
    return _judge_whole(echo, whole)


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
def _trusted_stop(echo: _Echo, model: OceanModel, task: Task) -> int:
    """End the fit before aliases, and before the cut of bursts that lack their far gates, if the echo allows.

    The model has both, but less surely than the rest: the aliases' delay is sensitive to the table's rounding,
    some bursts of a stack may be whole, and a cut made on board follows the range migration.
    """
    last = min(echo.peak + (task.alias_gates - _RISE_GATES) * model.per_gate, task.last_gate * model.per_gate)
    # A high sea has a broad peak, and needs more of the tail.
    return int(min(max(last, 2 * echo.peak - echo.half + _TRAILING_GATES * model.per_gate), model.stop))


@kernel
def _fit(echo: _Echo, model: OceanModel, stop: int, task: Task) -> _Fit:
    solution, swh2_per_gate2 = empty_solution(model), (4 * task.gate_m) ** 2
    lowest, highest = -(_LOWEST_SWH_M**2) / swh2_per_gate2, _HIGHEST_SWH_M**2 / swh2_per_gate2
    guess(echo.smooth, model, stop, solution)
    has_converged = solve(echo.waveform, model, stop, lowest, highest, solution)
    is_sea = has_converged and is_plausible(echo.waveform, model, stop, swh2_per_gate2, solution)
    return _Fit(solution, stop, is_sea, is_sea and worst_departure(model, stop, solution) < task.contamination_sigmas)


@inline
def _judge_whole(echo: _Echo, fit: _Fit) -> int:
    excess = 0.0
    for i in range(fit.stop - int(_FAR_TAIL_SHARE * (fit.stop - echo.peak)), fit.stop):
        excess += echo.waveform[i] - fit.solution.terms[WAVEFORM, i]
    return CLEAN_SEA if fit.is_clean else BRIGHT_TAIL if fit.is_sea and excess > 0 else OTHER


@inline
def _report(
    echo: _Echo,
    start: int,
    stop: int,
    solution: Solution,
    is_fitted: bool,
    is_spoilt: bool,
    task: Task,
    fit: np.void,
) -> None:
    gate_m, mean, squares = task.gate_m, solution.terms[WAVEFORM], 0.0
    for i in range(start, stop):
        squares += (echo.waveform[i] - mean[i]) ** 2
    fit["misfit"] = math.sqrt(squares / (stop - start)) / largest(mean[start:stop])
    fit["contaminated"] = is_spoilt
    if not is_fitted:
        return

    parameters, covariance, swh2_per_gate2 = solution.parameters, solution.covariance, (4 * gate_m) ** 2
    swh2, swh2_error = parameters[VARIANCE] * swh2_per_gate2, math.sqrt(covariance[VARIANCE, VARIANCE]) * swh2_per_gate2
    amplitude, amplitude_error = parameters[AMPLITUDE], math.sqrt(covariance[AMPLITUDE, AMPLITUDE])
    fit["offset_m"] = task.first_m + parameters[EPOCH] * gate_m
    fit["swh_m"] = _root(swh2, swh2_error * math.sqrt(solution.speckle_seen[0]))
    fit["amplitude"] = amplitude * echo.unit
    fit["noise_floor"] = parameters[NOISE] * echo.unit
    fit["range_uncertainty_m"] = math.sqrt(covariance[EPOCH, EPOCH]) * gate_m
    fit["swh_uncertainty_m"] = _deviation_of_root(swh2, swh2_error)
    fit["amplitude_uncertainty_db"] = 10 / math.log(10) * amplitude_error / amplitude
    fit["failed"] = False


@inline
def _root(square: float, deviation: float) -> float:
    """The signed root of a noisy square, with the second-order term that keeps its mean from being low.

    That term fades where the noise outweighs the square, so a flat sea still averages to zero.
    """
    correction = deviation**2 / 8 * square / (square**2 + deviation**2 / 4) ** 1.25 if deviation else 0.0
    return math.copysign(math.sqrt(abs(square)), square) + float(correction)


@inline
def _deviation_of_root(square: float, deviation: float) -> float:
    """Over a normal distribution, since the root's slope has no bound on a calm sea."""
    total, mean, mean_square = 0.0, 0.0, 0.0
    for step in range(-12, 13):
        density, root = math.exp(-((step / 3) ** 2) / 2), _root(square + deviation * step / 3, deviation)
        total, mean, mean_square = total + density, mean + density * root, mean_square + density * root * root
    return math.sqrt(max(mean_square / total - (mean / total) ** 2, 0.0))
