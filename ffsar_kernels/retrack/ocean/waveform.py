"""The mean waveform of a sea, its derivatives, and the covariance of its speckle.

Each node's echo is that of a flat surface, averaged over a Gaussian distribution of delays. The waves' heights spread
those alike for every node. Their motion spreads them the more, the farther a node looks ahead or behind.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.lanes import LANES, Vector, join, load_real, padded, store_real
from ffsar_kernels.retrack.ocean.model import OceanModel
from ffsar_kernels.retrack.ocean.motion import squared_velocity
from ffsar_kernels.retrack.ocean.table import MARGIN_GATES, SHARPENING_GATES2

#: The parameters: the mean surface's gate, the variance of its height in gates², amplitude and noise floor.
EPOCH, VARIANCE, AMPLITUDE, NOISE = range(4)
#: The row of `terms` that follows the derivatives.
WAVEFORM = 4

_TAIL_SIGMAS = 5.0
# Speckle is taken for that of a sea with at least this variance. In the nulls between a flat sea's sidelobes it
# would give weights that pull a calm sea's fit ever further towards flat.
_CALMEST_GATES2 = 0.4


class _Spread(NamedTuple):
    """One node's Gaussian, at the positions of the surface that it reaches. Each array has the shape (position,)."""

    #: Where the echo of a flat surface at that position begins, in the flattened table.
    entry: NDArray[np.intp]
    density: Floats
    #: The distance from the mean, over the variance.
    slope: Floats


@inline
def _empty_spread(model: OceanModel) -> _Spread:
    phases, _, delays = model.table.shape
    positions = phases * (delays - len(model.noise_shape))
    return _Spread(np.empty(positions, np.intp), np.empty(positions), np.empty(positions))


@inline
def _fill_spread(
    model: OceanModel, node: int, epoch: float, variance: float, velocity2: float, spread: _Spread
) -> tuple[int, float]:
    """Fill `spread` with a node's Gaussian of delays. Returns its number of positions, and its variance."""
    phases, nodes, delays = model.table.shape
    steps, last = phases * model.per_gate, (delays - len(model.noise_shape)) * phases
    epoch += model.motion_delay[node] * velocity2
    variance += model.motion_variance[node] * velocity2 + SHARPENING_GATES2
    # Half a gate samples the table fully, and also a Gaussian that is this wide.
    stride, reach = 2 if variance > 0.6 else 1, _TAIL_SIGMAS * math.sqrt(variance)
    # Position 0 lies MARGIN_GATES before the window.
    start = max(int((epoch + MARGIN_GATES - reach) * steps) // stride * stride, stride)
    positions = range(start, min(int((epoch + MARGIN_GATES + reach) * steps) + 2, last), stride)

    # From one position to the next the density changes by a ratio, and that ratio by a constant one.
    gate, step = start / steps - MARGIN_GATES, stride / steps
    slope = (gate - epoch) / variance
    density = math.exp(model.decay_per_gate * gate - slope * slope * variance / 2)
    density *= step / math.sqrt(2 * math.pi * variance)
    ratio = math.exp(step * (model.decay_per_gate - slope - step / (2 * variance)))
    bend, phase, delay = math.exp(-step * step / variance), (last - start) % phases, (last - start) // phases
    for n in range(len(positions)):
        spread.entry[n] = (phase * nodes + node) * delays + delay
        spread.density[n], spread.slope[n] = density, slope
        density, ratio, slope, phase = density * ratio, ratio * bend, slope + step / variance, phase - stride
        while phase < 0:
            phase, delay = phase + phases, delay - 1
    return len(positions), variance


@inline
def _load_two(array: Singles, start: int) -> Vector:
    """Two vectors as the parts of a complex one. With one alone, a running sum would wait for its last term."""
    return join(load_real(array, start), load_real(array, start + LANES))


@inline
def _add_two(array: Singles, start: int, values: Vector) -> None:
    store_real(array, start, load_real(array, start) + values.real)
    store_real(array, start + LANES, load_real(array, start + LANES) + values.imag)


@inline
def _times(left: Vector, right: Vector) -> Vector:
    """Lane by lane, of two pairs."""
    return join(left.real * right.real, left.imag * right.imag)


@inline
def _add_echo(
    model: OceanModel, node: int, entry: NDArray[np.intp], weights: Singles, out: Singles, first: int
) -> None:
    """Add the node's flat echoes at these entries, with their weights, to the flattened `out` from `first` on."""
    for i in range(0, model.node_stop[node], 2 * LANES):
        total = join(0.0, 0.0)
        for n in range(len(entry)):
            total += _load_two(model.table, entry[n] + i) * weights[n]
        _add_two(out, first + i, _times(total, _load_two(model.echo_coverage, node * len(model.noise_shape) + i)))


@kernel
def evaluate(model: OceanModel, parameters: Floats, terms: Floats) -> None:
    """Fill `terms` with the waveform's derivative by each parameter, and then the waveform.

    A negative variance continues the model linearly, so that noise on a calm sea averages to zero.
    """
    epoch, amplitude, count = parameters[EPOCH], parameters[AMPLITUDE], len(model.noise_shape)
    positive, negative = max(parameters[VARIANCE], 0.0), min(parameters[VARIANCE], 0.0)
    velocity2, velocity2_slope = squared_velocity(model.motion, positive)
    spread, sums = _empty_spread(model), np.zeros((3, count), np.float32)
    weights = np.empty((len(spread.entry), 3), np.float32)
    for node in range(len(model.node_stop)):
        if not model.node_stop[node]:
            continue
        positions, variance = _fill_spread(model, node, epoch, positive, velocity2, spread)
        # Higher waves also move faster.
        stretch, drift = 1 + model.motion_variance[node] * velocity2_slope, model.motion_delay[node] * velocity2_slope
        for n in range(positions):
            # A Gaussian's derivatives by its mean are Hermite polynomials, and one by its variance is half of two.
            density, first = spread.density[n], spread.slope[n]
            second = first * first - 1 / variance
            widening = stretch * second / 2 + drift * first
            weights[n, EPOCH] = density * (
                first + negative * (stretch * first * (second - 2 / variance) / 2 + drift * second)
            )
            weights[n, VARIANCE], weights[n, AMPLITUDE] = density * widening, density * (1 + negative * widening)
        for i in range(0, model.node_stop[node], 2 * LANES):
            by_epoch = by_variance = shape = join(0.0, 0.0)
            for n in range(positions):
                flat = _load_two(model.table, spread.entry[n] + i)
                by_epoch += flat * weights[n, EPOCH]
                by_variance += flat * weights[n, VARIANCE]
                shape += flat * weights[n, AMPLITUDE]
            coverage = _load_two(model.echo_coverage, node * count + i)
            _add_two(sums, EPOCH * count + i, _times(by_epoch, coverage))
            _add_two(sums, VARIANCE * count + i, _times(by_variance, coverage))
            _add_two(sums, AMPLITUDE * count + i, _times(shape, coverage))
    for i in range(count):
        terms[EPOCH, i], terms[VARIANCE, i] = amplitude * sums[EPOCH, i], amplitude * sums[VARIANCE, i]
        terms[AMPLITUDE, i], terms[NOISE, i] = sums[AMPLITUDE, i], model.noise_shape[i]
        terms[WAVEFORM, i] = amplitude * sums[AMPLITUDE, i] + parameters[NOISE] * model.noise_shape[i]


@inline
def add_curvature(model: OceanModel, parameters: Floats, covariance: Floats, out: Floats) -> None:
    """Add the mean by which the waveform departs from its tangent, while the parameters scatter by `covariance`."""
    # The derivatives are those of the seas that the scatter reaches, which are smoother than a flat one.
    of_heights = max(parameters[VARIANCE], math.sqrt(covariance[VARIANCE, VARIANCE]))
    velocity2, velocity2_slope = squared_velocity(model.motion, of_heights)
    spread, total = _empty_spread(model), np.zeros(len(out), np.float32)
    weights = np.empty(len(spread.entry), np.float32)
    for node in range(len(model.node_stop)):
        positions, variance = _fill_spread(model, node, parameters[EPOCH], of_heights, velocity2, spread)
        stretch = 1 + model.motion_variance[node] * velocity2_slope
        for n in range(positions):
            first = spread.slope[n]
            second = first * first - 1 / variance
            third = first * second - 2 * first / variance
            fourth = first * third - 3 * second / variance
            bend = covariance[EPOCH, EPOCH] * second + covariance[EPOCH, VARIANCE] * stretch * third
            bend = parameters[AMPLITUDE] * (bend + covariance[VARIANCE, VARIANCE] * stretch**2 * fourth / 4) / 2
            bend += covariance[EPOCH, AMPLITUDE] * first + covariance[VARIANCE, AMPLITUDE] * stretch * second / 2
            weights[n] = bend * spread.density[n]
        _add_echo(model, node, spread.entry[:positions], weights, total, 0)
    for i in range(len(out)):
        out[i] += total[i]


@inline
def speckle_covariance(model: OceanModel, parameters: Floats, band: Singles) -> None:
    """Fill band[lag, i] with the covariance of samples i and i - lag, for a record of many looks."""
    count, nodes, lags, noise = len(model.noise_shape), len(model.node_stop), len(band), max(parameters[NOISE], 0.0)
    of_heights = max(parameters[VARIANCE], _CALMEST_GATES2)
    velocity2, _ = squared_velocity(model.motion, parameters[VARIANCE])
    # A node's mean power follows zeros, which the lags reach into.
    spread, power, first = _empty_spread(model), np.zeros(padded(lags) + count, np.float32), padded(lags)
    weights = np.empty(len(spread.entry), np.float32)
    for at in range(0, lags * count, LANES):
        store_real(band, at, 0.0)
    for node in range(nodes):
        positions, _ = _fill_spread(model, node, parameters[EPOCH], of_heights, velocity2, spread)
        for n in range(positions):
            weights[n] = parameters[AMPLITUDE] * spread.density[n]
        for i in range(0, count, LANES):
            store_real(power, first + i, load_real(model.noise_coverage, node * count + i) * noise)
        _add_echo(model, node, spread.entry[:positions], weights, power, first)
        for i in range(0, model.node_stop[node], 2 * LANES):
            own = _load_two(power, first + i)
            for lag in range(lags):
                _add_two(
                    band, lag * count + i, _times(own, _load_two(power, first + i - lag)) * model.speckle[node, lag]
                )
