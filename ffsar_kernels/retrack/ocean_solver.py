"""Generalised least squares for the ocean model.

The weights are the inverse covariance of the model's speckle. They never come from the data, whose own
speckle would bias the fit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.jit import inline, kernel, reducing_kernel
from ffsar_kernels.retrack.banded import factorise, invert, whiten
from ffsar_kernels.retrack.ocean_model import (
    AMPLITUDE,
    EPOCH,
    NOISE,
    VARIANCE,
    WAVEFORM,
    OceanModel,
    evaluate,
    speckle_covariance,
)
from ffsar_kernels.retrack.result import Floats, Singles
from ffsar_kernels.retrack.screen import largest

# What the model may get wrong, added to the speckle as independent errors. A share of each sample's variance
# bounds the weight of the finest ripples, and a share of the peak's deviation that of the toe. The latter
# grows towards the window's start, which the receiver's filter and wrapped sidelobes disturb.
_RIPPLE_VARIANCE = 0.05
_TOE_DEVIATION = 0.02
_WRAPPED_GATES = 20.0

# Steps are measured by their squared length in standard deviations.
_CONVERGED_STEP = 1e-4
_REWEIGHTING_STEP = 2.0
_MOST_STEPS = 60
_MOST_WEIGHTINGS = 6


class Solution(NamedTuple):
    """A fit in progress, with the room that it works in."""

    parameters: Floats
    covariance: Floats
    #: (term, sample): see `evaluate`, as for the next two.
    terms: Floats
    flat: Singles
    known: NDArray[np.bool_]
    #: The speckle's variance at each sample.
    speckle: Floats


def empty_solution(model: OceanModel) -> Solution:
    phases, _, delays = model.table.shape
    count = len(model.noise_shape)
    positions = phases * (delays - count)
    flat, known = np.empty((positions, count), np.float32), np.zeros(positions, np.bool_)
    return Solution(np.zeros(4), np.zeros((4, 4)), np.zeros((5, count)), flat, known, np.zeros(count))


@kernel
def guess(waveform: Floats, model: OceanModel, solution: Solution) -> None:
    """Read the leading edge off the waveform, smoothed over three gates against speckle."""
    per_gate, start, stop, parameters = model.per_gate, model.start, model.stop, solution.parameters
    smooth = np.zeros(stop)
    for i in range(start, stop):
        for j in range(i - per_gate, i + per_gate + 1):
            smooth[i] += waveform[j] / (2 * per_gate + 1)
    floor = (smooth[start] + smooth[start + 2 * per_gate]) / 2
    rise = largest(smooth) - floor
    foot = shoulder = start
    while smooth[shoulder] < floor + 0.6 * rise and shoulder < stop - 1:
        shoulder += 1
        if smooth[shoulder] < floor + 0.15 * rise:
            foot = shoulder
    sigma_gates = min(max(0.8 * (shoulder - foot) / per_gate - 0.8, 0.7), 8.0)
    parameters[EPOCH], parameters[VARIANCE] = shoulder / per_gate + 0.3 * sigma_gates, sigma_gates**2
    parameters[NOISE] = floor / model.noise_shape[start + per_gate]

    evaluate(model, parameters, solution.flat, solution.known, solution.terms)
    shape, echo_sum, shape_sum = solution.terms[AMPLITUDE], 0.0, 0.0
    for i in range(start, stop):
        echo_sum += waveform[i] - parameters[NOISE] * model.noise_shape[i]
        shape_sum += shape[i]
    parameters[AMPLITUDE] = max(echo_sum / shape_sum, 0.2 * rise / largest(shape))


@kernel
def solve(waveform: Floats, model: OceanModel, lowest: float, highest: float, solution: Solution) -> bool:
    """Take Gauss-Newton steps, halved until they lower the cost, and renew the weights until they settle.

    `lowest` and `highest` bound the variance. Returns whether the fit converged.
    """
    parameters, covariance, terms = solution.parameters, solution.covariance, solution.terms
    factor, products = np.zeros((len(waveform), model.speckle.shape[1])), np.zeros((5, 5))
    trial, step = np.zeros(4), np.zeros(4)
    share, length, cost, first_cost, weightings, needs_weights = 0.0, 0.0, 0.0, 0.0, 0, True
    for _ in range(_MOST_STEPS):
        for p in range(4):
            trial[p] = parameters[p] + share * step[p]
        is_inside = model.start <= trial[EPOCH] * model.per_gate <= model.stop
        if not (is_inside and lowest < trial[VARIANCE] < highest and trial[AMPLITUDE] > 0):
            share /= 2
            continue
        evaluate(model, trial, solution.flat, solution.known, terms)
        if needs_weights and weightings == 0:
            _weigh_roughly(terms[WAVEFORM], factor)
        elif needs_weights:
            _weigh(model, trial, terms[WAVEFORM], solution.speckle, factor)
        _normal_equations(waveform, terms, factor, model.start, model.stop, products)
        if needs_weights:
            first_cost, weightings = products[4, 4], weightings + 1
        elif not products[4, 4] < cost - 0.2 * share * length:
            share /= 2
            continue

        cost = products[4, 4]
        for p in range(4):
            parameters[p] = trial[p]
        length = _best_step(products, covariance, step)
        if not 0 <= length < np.inf:
            return False
        travelled = first_cost - cost + length
        has_settled = weightings == _MOST_WEIGHTINGS or (weightings > 1 and travelled < _REWEIGHTING_STEP)
        if has_settled and length < _CONVERGED_STEP:
            return True
        share, needs_weights = 1.0, not has_settled and length < _REWEIGHTING_STEP
    return False


@inline
def _best_step(products: Floats, covariance: Floats, step: Floats) -> float:
    """Solve the normal equations, and return the step's squared length."""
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
    return length


@inline
def _weigh_roughly(mean: Floats, factor: Floats) -> None:
    """Independent errors that grow with the power: cheap, and enough to come near the solution."""
    peak = largest(mean)
    for i in range(len(mean)):
        factor[i, 0] = 1 / (0.1 * max(mean[i], 0.0) + 0.01 * peak)


@inline
def _weigh(model: OceanModel, parameters: Floats, mean: Floats, speckle: Floats, factor: Floats) -> None:
    """Fill `factor` with the Cholesky factor of the samples' covariance."""
    count, lags = factor.shape
    band = np.zeros((lags, count), np.float32)
    speckle_covariance(model, parameters, band)
    # However short a record is, it holds one look.
    highest = largest(band[0])
    scale = 1 / math.hypot(1.0, highest / largest(mean) ** 2)
    for lag in range(lags):
        for i in range(count):
            band[lag, i] *= scale
    for i in range(count):
        speckle[i] = band[0, i]
        toe = _TOE_DEVIATION * (1 + (_WRAPPED_GATES * model.per_gate / (i + 1)) ** 2)
        band[0, i] += _RIPPLE_VARIANCE * speckle[i] + toe**2 * highest * scale
    factorise(band, model.start, model.stop, factor)


@reducing_kernel
def _normal_equations(waveform: Floats, terms: Floats, factor: Floats, start: int, stop: int, products: Floats) -> None:
    """Fill `products` with the weighted products of the four derivatives and the residual."""
    white = np.zeros(terms.shape)
    for i in range(len(waveform)):
        for p in range(4):
            white[p, i] = terms[p, i]
        white[4, i] = waveform[i] - terms[WAVEFORM, i]
    whiten(factor, start, stop, white)
    for p in range(len(white)):
        for q in range(p + 1):
            left, right, total = white[p, start:stop], white[q, start:stop], 0.0
            for i in range(len(left)):
                total += left[i] * right[i]
            products[p, q] = products[q, p] = total
