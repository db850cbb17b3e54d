"""The numerical ocean model, fitted by generalised least squares.

The weights are the inverse covariance of the model's speckle. They never come from the data, whose own
speckle would bias the fit.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.echo import EchoSetup
from ffsar_kernels.jit import kernel, reducing_kernel
from ffsar_kernels.retrack.banded import factorise, invert, whiten
from ffsar_kernels.retrack.ocean_model import (
    AMPLITUDE,
    EPOCH,
    NOISE,
    VARIANCE,
    OceanModel,
    evaluate,
    ocean_model,
    speckle_covariance,
)
from ffsar_kernels.retrack.result import Fits, Floats, Rows, Singles
from ffsar_kernels.retrack.screen import EDGE_GATES, LEAST_COVERAGE

HIGHEST_SWH_M = 25.0
LOWEST_SWH_M = -5.0

# What the model may get wrong, added to the speckle as independent errors: a share of each sample's
# variance, which bounds the weight of the finest ripples, and a share of the peak's, for the toe.
_RIPPLE_VARIANCE = 0.05
_TOE_DEVIATION = 0.03

# A waveform is not the sea's if its mean squared residual exceeds this many times the variance of the
# speckle plus these shares of the model and of its peak.
_WORST_RESIDUAL = 3.0
_SHAPE_TOLERANCE = 0.15
_PEAK_TOLERANCE = 0.015

# Steps are measured by their squared length in standard deviations.
_CONVERGED_STEP = 1e-3
_REWEIGHTING_STEP = 0.5
_MOST_STEPS = 60
_MOST_WEIGHTINGS = 6


def fit_ocean(
    power: Singles, rows: Rows, range_m: Floats, setup: EchoSetup, first_m: float, fits: Fits
) -> None:
    instrument = setup.instrument
    if not (
        abs(setup.pitch_deg) < instrument.beamwidth_along_deg
        and abs(setup.roll_deg) < instrument.beamwidth_across_deg
    ):
        return
    # Two samples a gate hold all that a power waveform knows.
    decimation = setup.zero_padding // 2 if setup.zero_padding % 2 == 0 else 1
    model, model_range_m = None, math.nan
    for row in rows.tolist():
        if model is None or range_m[row] != model_range_m:
            model_range_m = float(range_m[row])
            model = ocean_model(setup, model_range_m, setup.zero_padding // decimation)
        _fit(power[row, ::decimation].astype(np.float64), model, first_m, instrument.gate_m, fits, row)


@kernel
def _fit(waveform: Floats, model: OceanModel, first_m: float, gate_m: float, fits: Fits, row: int) -> None:
    count, per_gate, fit = len(waveform), model.per_gate, fits[row]
    start, stop = _fitted_samples(model.noise_shape, per_gate)
    unit = _largest(waveform[start:stop])
    if stop - start < 16 * per_gate or not unit > 0:
        return
    for i in range(count):
        waveform[i] /= unit

    positions = model.table.shape[0] * (model.table.shape[2] - count)
    flat, known = np.empty((positions, count), np.float32), np.zeros(positions, np.bool_)
    terms, covariance, speckle = np.zeros((5, count)), np.zeros((4, 4)), np.zeros(count)
    parameters = _first_guess(waveform, model, start, stop, flat, known, terms)
    variance_per_m2 = 1 / (4 * gate_m) ** 2
    lowest = np.array([start / per_gate, -(LOWEST_SWH_M**2) * variance_per_m2, 0.0, -np.inf])
    highest = np.array([stop / per_gate, HIGHEST_SWH_M**2 * variance_per_m2, np.inf, np.inf])
    if not _solve(
        waveform, model, start, stop, lowest, highest, flat, known, parameters, terms, covariance, speckle
    ):
        return

    peak, squares, excess = _largest(terms[4, start:stop]), 0.0, 0.0
    for i in range(start, stop):
        residual = waveform[i] - terms[4, i]
        squares += residual**2
        excess += residual**2 / (
            speckle[i] + (_SHAPE_TOLERANCE * terms[4, i]) ** 2 + (_PEAK_TOLERANCE * peak) ** 2
        )
    fit["misfit"] = math.sqrt(squares / (stop - start)) / peak
    # The whole leading edge must lie among the fitted samples, and the echo must be more than a guess.
    edge_gates = 1 + 2 * math.sqrt(max(parameters[VARIANCE], 0.0))
    amplitude_error = math.sqrt(covariance[AMPLITUDE, AMPLITUDE]) / parameters[AMPLITUDE]
    if not (
        excess < _WORST_RESIDUAL * (stop - start)
        and lowest[EPOCH] + edge_gates < parameters[EPOCH] < highest[EPOCH] - edge_gates
        and amplitude_error < 0.5
    ):
        return

    swh2 = parameters[VARIANCE] / variance_per_m2
    swh2_error = math.sqrt(covariance[VARIANCE, VARIANCE]) / variance_per_m2
    fit["offset_m"] = first_m + parameters[EPOCH] * gate_m
    fit["swh_m"] = _signed_root(swh2)
    fit["amplitude"] = parameters[AMPLITUDE] * unit
    fit["noise_floor"] = parameters[NOISE] * unit
    fit["range_uncertainty_m"] = math.sqrt(covariance[EPOCH, EPOCH]) * gate_m
    # Half the interval, since the root's slope has no bound on a calm sea.
    fit["swh_uncertainty_m"] = (_signed_root(swh2 + swh2_error) - _signed_root(swh2 - swh2_error)) / 2
    fit["amplitude_uncertainty_db"] = 10 / math.log(10) * amplitude_error
    fit["failed"] = False


@kernel
def _signed_root(square: float) -> float:
    return math.copysign(math.sqrt(abs(square)), square)


@kernel
def _largest(values: Floats) -> float:
    top = 0.0
    for value in values:
        top = max(top, value)
    return top


@kernel
def _fitted_samples(coverage: Floats, per_gate: int) -> tuple[int, int]:
    start, stop, least = 0, len(coverage), LEAST_COVERAGE * _largest(coverage)
    while start < stop and coverage[start] <= least:
        start += 1
    while start < stop and coverage[stop - 1] <= least:
        stop -= 1
    return start + EDGE_GATES * per_gate, max(stop - EDGE_GATES * per_gate, 0)


@kernel
def _first_guess(
    waveform: Floats,
    model: OceanModel,
    start: int,
    stop: int,
    flat: Singles,
    known: NDArray[np.bool_],
    terms: Floats,
) -> Floats:
    """Read the leading edge off the waveform, smoothed over three gates against speckle."""
    per_gate = model.per_gate
    smooth = np.zeros(stop)
    for i in range(start, stop):
        for j in range(i - per_gate, i + per_gate + 1):
            smooth[i] += waveform[j] / (2 * per_gate + 1)
    top, floor = _largest(smooth), 0.0
    for i in range(start, start + 2 * per_gate):
        floor += smooth[i] / (2 * per_gate)
    foot = shoulder = start
    while smooth[shoulder] < floor + 0.6 * (top - floor) and shoulder < stop - 1:
        shoulder += 1
        if smooth[shoulder] < floor + 0.15 * (top - floor):
            foot = shoulder
    sigma_gates = min(max(0.8 * (shoulder - foot) / per_gate - 0.8, 0.7), 8.0)
    parameters = np.array([shoulder / per_gate + 0.3 * sigma_gates, sigma_gates**2, 1.0, 0.0])
    evaluate(model, parameters, flat, known, terms)
    parameters[NOISE] = floor / model.noise_shape[start + per_gate]
    echo, shape = 0.0, 0.0
    for i in range(start, stop):
        echo += waveform[i] - parameters[NOISE] * model.noise_shape[i]
        shape += terms[4, i]
    parameters[AMPLITUDE] = max(echo / shape, 0.2 * (top - floor) / _largest(terms[4]))
    return parameters


@kernel
def _weigh(
    model: OceanModel, parameters: Floats, mean: Floats, start: int, stop: int, speckle: Floats
) -> Floats:
    """The Cholesky factor of the samples' covariance. `speckle` receives their variance without model error."""
    lags, count = model.speckle.shape[1], len(mean)
    band, factor = np.empty((lags, count)), np.empty((count, lags))
    speckle_covariance(model, parameters, band)
    # However short a record is, it holds one look.
    highest = _largest(band[0])
    scale = 1 / math.hypot(1.0, highest / _largest(mean) ** 2)
    for lag in range(lags):
        for i in range(count):
            band[lag, i] *= scale
    for i in range(count):
        speckle[i] = band[0, i]
        band[0, i] += _RIPPLE_VARIANCE * speckle[i] + _TOE_DEVIATION**2 * highest * scale
    factorise(band, start, stop, factor)
    return factor


@reducing_kernel
def _normal_equations(waveform: Floats, terms: Floats, factor: Floats, start: int, stop: int) -> Floats:
    """Weighted products of the four derivatives and the residual with each other."""
    white, products = terms.copy(), np.empty((5, 5))
    for i in range(len(waveform)):
        white[4, i] = waveform[i] - terms[4, i]
    whiten(factor, start, stop, white)
    for p in range(5):
        for q in range(p + 1):
            left, right, total = white[p, start:stop], white[q, start:stop], 0.0
            for i in range(len(left)):
                total += left[i] * right[i]
            products[p, q] = products[q, p] = total
    return products


@kernel
def _solve(
    waveform: Floats,
    model: OceanModel,
    start: int,
    stop: int,
    lowest: Floats,
    highest: Floats,
    flat: Singles,
    known: NDArray[np.bool_],
    parameters: Floats,
    terms: Floats,
    covariance: Floats,
    speckle: Floats,
) -> bool:
    """Gauss-Newton steps, halved until they lower the cost. The weights are renewed until they settle."""
    step, trial, steps = np.zeros(4), np.zeros(4), 0
    evaluate(model, parameters, flat, known, terms)
    for weighting in range(_MOST_WEIGHTINGS):
        factor = _weigh(model, parameters, terms[4], start, stop, speckle)
        products = _normal_equations(waveform, terms, factor, start, stop)
        first_cost, is_last = products[4, 4], weighting == _MOST_WEIGHTINGS - 1
        while True:
            for p in range(4):
                for q in range(4):
                    covariance[p, q] = products[p, q]
            invert(covariance)
            length = 0.0
            for p in range(4):
                step[p] = 0.0
                for q in range(4):
                    step[p] += covariance[p, q] * products[4, q]
                length += step[p] * products[4, p]
            if not 0 <= length < np.inf:
                return False
            has_settled = is_last or (weighting > 0 and first_cost - products[4, 4] < _REWEIGHTING_STEP)
            if length < _CONVERGED_STEP and has_settled:
                return True
            if length < _REWEIGHTING_STEP and not has_settled:
                break

            share, cost = 1.0, products[4, 4]
            while True:
                steps += 1
                if steps > _MOST_STEPS:
                    return False
                is_inside = True
                for p in range(4):
                    trial[p] = parameters[p] + share * step[p]
                    is_inside &= lowest[p] < trial[p] < highest[p]
                if is_inside:
                    evaluate(model, trial, flat, known, terms)
                    products = _normal_equations(waveform, terms, factor, start, stop)
                    if products[4, 4] < cost - 0.2 * share * length:
                        break
                share /= 2
            for p in range(4):
                parameters[p] = trial[p]
    return False
