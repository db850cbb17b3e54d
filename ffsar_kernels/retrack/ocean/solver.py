"""Generalised least squares for the ocean model.

The weights are the inverse covariance of the model's speckle. They never come from the data, whose own
speckle would bias the fit.
"""

import math
from typing import NamedTuple

import numpy as np

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.retrack.ocean.banded import dot_product, empty_factor, factorise, invert, whiten
from ffsar_kernels.retrack.ocean.model import OceanModel
from ffsar_kernels.retrack.ocean.waveform import (
    AMPLITUDE,
    EPOCH,
    NOISE,
    VARIANCE,
    WAVEFORM,
    add_curvature,
    evaluate,
    speckle_covariance,
)
from ffsar_kernels.retrack.screen import largest

#: The row of `Solution.white`, and of the products of its rows, that follows the derivatives.
RESIDUAL = 4
#: Steps are measured by their squared length in standard deviations.
CONVERGED_STEP = 0.02
MOST_STEPS = 80
#: A step must lower the cost by this share of its squared length. One that overshoots more would zigzag.
LEAST_GAIN = 0.5

# The model's single precision blurs the cost by less than this share.
_ROUNDING = 1e-5
_REWEIGHTING_STEP = 2.0
_MOST_WEIGHTINGS = 4

# What the model may get wrong, added to the speckle as independent errors. A share of each sample's variance
# bounds the weight of the finest ripples, and `OceanModel.toe_deviation` that of the toe. The latter
# grows towards the window's start, which the receiver's filter disturbs.
_RIPPLE_VARIANCE = 0.03
_FILTER_GATES = 12.0


class Solution(NamedTuple):
    """A fit in progress, with the room that it works in."""

    parameters: Floats
    #: The last Gauss-Newton step, not yet taken. It is short enough to take without evaluating the model again.
    step: Floats
    covariance: Floats
    #: (term, sample): see `evaluate`, at the parameters.
    terms: Floats
    #: (lag, sample): the speckle's covariance, as in `speckle_covariance`.
    band: Singles
    #: (sample,): the variance of the errors that are independent from sample to sample.
    model_variance: Floats
    #: (sample, lag): the Cholesky factor of the samples' covariance.
    factor: Singles
    #: (term, sample): the derivatives and the residual, in independent samples of unit variance.
    white: Floats
    #: One value: the variance of the residuals over that expected, up to 1.
    residual_ratio: Floats


@inline
def empty_solution(model: OceanModel) -> Solution:
    count, lags = len(model.noise_shape), model.speckle.shape[1]
    return Solution(
        np.zeros(4),
        np.zeros(4),
        np.zeros((4, 4)),
        np.zeros((5, count)),
        np.zeros((lags, count), np.float32),
        np.zeros(count),
        empty_factor(count, lags),
        np.zeros((5, count)),
        np.zeros(1),
    )


@inline
def guess(smooth: Floats, model: OceanModel, stop: int, solution: Solution) -> None:
    """Read the leading edge off the smoothed waveform's samples before `stop`."""
    per_gate, start, parameters = model.per_gate, model.start, solution.parameters
    floor = (smooth[start] + smooth[start + 2 * per_gate]) / 2
    rise = largest(smooth[:stop]) - floor
    foot = shoulder = start
    while smooth[shoulder] < floor + 0.6 * rise and shoulder < stop - 1:
        shoulder += 1
        if smooth[shoulder] < floor + 0.15 * rise:
            foot = shoulder
    sigma_gates = min(max(0.8 * (shoulder - foot) / per_gate - 0.8, 0.7), 8.0)
    parameters[EPOCH], parameters[VARIANCE] = (
        min(shoulder + 0.3 * sigma_gates * per_gate, stop) / per_gate,
        sigma_gates**2,
    )
    parameters[AMPLITUDE], parameters[NOISE] = 1.0, floor / model.noise_shape[start + per_gate]

    evaluate(model, parameters, solution.terms)
    shape, echo_sum, shape_sum = solution.terms[AMPLITUDE], 0.0, 0.0
    for i in range(start, stop):
        echo_sum += smooth[i] - parameters[NOISE] * model.noise_shape[i]
        shape_sum += shape[i]
    parameters[AMPLITUDE] = amplitude = max(echo_sum / shape_sum, 0.2 * rise / largest(shape))
    for i in range(len(shape)):
        solution.terms[EPOCH, i] *= amplitude
        solution.terms[VARIANCE, i] *= amplitude
        solution.terms[WAVEFORM, i] = amplitude * shape[i] + parameters[NOISE] * model.noise_shape[i]


@kernel
def solve(waveform: Floats, model: OceanModel, stop: int, bounds: tuple[float, float], solution: Solution) -> bool:
    """Take Gauss-Newton steps, halved until they lower the cost, and renew the weights until they settle.

    It fits the samples before `stop`, with the variance within `bounds`. A solution that has weights already keeps
    them. Returns whether it converged.
    """
    parameters, covariance, terms = solution.parameters, solution.covariance, solution.terms
    products, trial, step = np.zeros((5, 5)), np.zeros(4), solution.step
    share, length, cost, first_cost = 0.0, 0.0, np.inf, 0.0
    is_weighed = solution.factor[model.start, 0] != 0  # For a flag, Numba would compile all this twice.
    weightings, needs_weights = _MOST_WEIGHTINGS * is_weighed, not is_weighed
    for _ in range(MOST_STEPS):
        for p in range(4):
            trial[p] = parameters[p] + share * step[p]
        is_inside = model.start <= trial[EPOCH] * model.per_gate <= stop
        if not (is_inside and bounds[0] < trial[VARIANCE] < bounds[1] and trial[AMPLITUDE] > 0):
            share /= 2
            continue
        if share:
            evaluate(model, trial, terms)
        if needs_weights and weightings == 0:
            _weigh_roughly(terms[WAVEFORM], solution.factor)
        elif needs_weights:
            _weigh(model, stop, trial, solution)
        weightings += needs_weights
        _normal_equations(waveform, model.start, stop, 1 if weightings == 1 else len(solution.band), solution, products)
        if needs_weights:
            first_cost = products[RESIDUAL, RESIDUAL]
        elif not products[RESIDUAL, RESIDUAL] < cost * (1 + _ROUNDING) - LEAST_GAIN * share * length:
            share /= 2
            continue

        cost = products[RESIDUAL, RESIDUAL]
        for p in range(4):
            parameters[p] = trial[p]
        length = best_step(products, covariance, step)
        if not 0 <= length < np.inf:
            return False
        travelled = first_cost - cost + length
        has_settled = weightings == _MOST_WEIGHTINGS or (weightings > 1 and travelled < _REWEIGHTING_STEP)
        if has_settled and length < CONVERGED_STEP:
            if not is_weighed:
                solution.residual_ratio[0] = min(cost / (stop - model.start), 1.0)
            return True
        share, needs_weights = 1.0, not has_settled and length < _REWEIGHTING_STEP
    return False


@inline
def add_variance(model: OceanModel, stop: int, variance: Floats, solution: Solution) -> None:
    """Renew the weights, with this added to the variance of each sample."""
    for i in range(len(variance)):
        solution.model_variance[i] += variance[i]
    factorise(solution.band, solution.model_variance, model.start, stop, solution.factor)


@inline
def finish(model: OceanModel, stop: int, solution: Solution) -> None:
    """Take the last step, and undo the epoch's bias, which the model's curvature makes of the speckle (Box 1971).

    The variance keeps its own: on a calm sea, undoing that would add more scatter than it took bias away.
    """
    for p in range(4):
        solution.parameters[p] += solution.step[p]
    bent, products, step = solution.terms[WAVEFORM].copy(), np.zeros((5, 5)), np.zeros(4)
    add_curvature(model, solution.parameters, solution.covariance, bent)
    _normal_equations(bent, model.start, stop, len(solution.band), solution, products)
    # The expansion holds only for a bias that is small beside the scatter.
    length = best_step(products, solution.covariance, step)
    solution.parameters[EPOCH] += solution.residual_ratio[0] * step[EPOCH] / math.sqrt(1 + length)


@inline
def best_step(products: Floats, covariance: Floats, step: Floats) -> float:
    """Solve the normal equations, and return the step's squared length."""
    for p in range(4):
        for q in range(4):
            covariance[p, q] = products[p, q]
    invert(covariance)
    length = 0.0
    for p in range(4):
        step[p] = 0.0
        for q in range(4):
            step[p] += covariance[p, q] * products[RESIDUAL, q]
        length += step[p] * products[RESIDUAL, p]
    return length


@inline
def _weigh_roughly(mean: Floats, factor: Singles) -> None:
    """Independent errors that grow with the power: cheap, and enough to come near the solution."""
    peak = largest(mean)
    for i in range(len(mean)):
        factor[i, 0] = 1 / (0.1 * max(mean[i], 0.0) + 0.003 * peak)


@inline
def _weigh(model: OceanModel, stop: int, parameters: Floats, solution: Solution) -> None:
    """Renew the solution's `band`, `model_variance` and `factor`."""
    band = solution.band
    lags, count = band.shape
    speckle_covariance(model, parameters, band)
    # However short a record is, it holds one look.
    highest = largest(band[0])
    scale = 1 / math.hypot(1.0, highest / largest(solution.terms[WAVEFORM]) ** 2)
    for lag in range(lags):
        for i in range(count):
            band[lag, i] *= scale
    for i in range(count):
        toe = model.toe_deviation * (1 + (_FILTER_GATES * model.per_gate / (i + 1)) ** 2)
        solution.model_variance[i] = _RIPPLE_VARIANCE * band[0, i] + toe**2 * highest * scale
    factorise(band, solution.model_variance, model.start, stop, solution.factor)


@inline
def _normal_equations(waveform: Floats, start: int, stop: int, lags: int, solution: Solution, products: Floats) -> None:
    """Renew the solution's `white`, and fill `products` with those of its rows."""
    white, terms = solution.white, solution.terms
    for p in range(4):
        for i in range(len(waveform)):
            white[p, i] = terms[p, i]
    for i in range(len(waveform)):
        white[RESIDUAL, i] = waveform[i] - terms[WAVEFORM, i]
    whiten(solution.factor, lags, start, stop, white)
    row_products(white, start, stop, products)


@inline
def row_products(rows: Floats, start: int, stop: int, products: Floats) -> None:
    for p in range(len(rows)):
        for q in range(p + 1):
            products[p, q] = products[q, p] = dot_product(rows[p, start:stop], rows[q, start:stop])
