"""What is measured of every waveform before a retracker sees it: is there an echo, and how peaky?"""

import math

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.echo import EchoSetup
from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.retrack.response import range_response
from ffsar_kernels.retrack.result import Fits, Floats, Rows, Singles

#: The receiver's filter spoils this many gates at each end of the window.
EDGE_GATES = 4
#: The noise floor is measured over this many gates, which follow the spoilt ones.
NOISE_GATES = 6
#: No echo is sought in fewer sound gates than this.
FEWEST_GATES = 16

# Samples that a smaller share of the stack reaches are too noisy to judge by.
_LEAST_COVERAGE = 0.1
# A window that opens on this share of the echo's amplitude has missed the leading edge.
_HIGHEST_OPENING = 0.6
# An echo must stand out of the speckle by this many standard deviations, as one peak or as a broad rise.
_PEAK_SIGMAS = 6.5
_RISE_SIGMAS = 8.5
_RISE_GATES = FEWEST_GATES
# Speckle is independent at this distance, with any range window.
_SPECKLE_GATES = 2
# In the cube root of power, over its mean: that of a thousand looks. No real waveform is smoother.
_LEAST_SPECKLE = 0.01


@inline
def covered_samples(shift_gates: float, per_gate: int, count: int) -> tuple[int, int]:
    """The start and stop of the samples i for which 0 <= i + shift · per_gate < count."""
    start = math.ceil(min(max(-shift_gates * per_gate, -count), count))
    return max(start, 0), min(start + count, count)


@kernel
def stack_coverage(shift_gates: Floats, weight: Floats, per_gate: int, count: int) -> Floats:
    """Σ weight · mask at each sample, which is the shape of the thermal noise."""
    coverage = np.zeros(count)
    for burst in range(len(weight)):
        start, stop = covered_samples(shift_gates[burst], per_gate, count)
        reached = coverage[start:stop]
        for i in range(len(reached)):
            reached[i] += weight[burst]
    return coverage


@inline
def largest(values: Floats | Singles) -> float:
    top = 0.0
    for value in values:
        top = max(top, value)
    return top


@inline
def sound_samples(coverage: Floats, per_gate: int) -> tuple[int, int]:
    """The start and stop of the samples that enough of the stack reaches, without the spoilt ends."""
    start, stop, least = 0, len(coverage), _LEAST_COVERAGE * largest(coverage)
    while start < stop and coverage[start] <= least:
        start += 1
    while start < stop and coverage[stop - 1] <= least:
        stop -= 1
    return start + EDGE_GATES * per_gate, max(min(stop, len(coverage) - EDGE_GATES * per_gate), 0)


def screen(power: Singles, rows: Rows, setup: EchoSetup, fits: Fits) -> Rows:
    """Set the noise floor of these rows, and return those that hold an echo with its edge in the window."""
    stack = setup.stack
    coverage = stack_coverage(stack.shift_gates, stack.weight, setup.zero_padding, power.shape[1])
    width_gates = range_response(setup.instrument, setup.range_window).width_gates
    has_echo = np.zeros(len(rows), np.bool_)
    _screen(power, rows, coverage, setup.zero_padding, width_gates, fits, has_echo)
    return rows[has_echo]


@kernel
def peakiness(power: Singles) -> Floats:
    """Maximum over mean of each waveform. NaN for one that is not finite or has no power."""
    ratios = np.empty(len(power))
    for row in range(len(power)):
        total, top = 0.0, 0.0
        for value in power[row]:
            total += value
            top = max(top, value)
        ratios[row] = top * power.shape[1] / total if 0 < total < np.inf else np.nan
    return ratios


@inline
def highest_sample(waveform: Singles) -> int:
    top = 0
    for i in range(len(waveform)):
        if waveform[i] > waveform[top]:
            top = i
    return top


@inline
def ocog_moments(waveform: Singles) -> tuple[float, float, float]:
    """Amplitude, centre and width in samples of the box with the waveform's moments (Wingham et al. 1986)."""
    squares, fourths, moment = 0.0, 0.0, 0.0
    for i in range(len(waveform)):
        square = np.float64(waveform[i]) * np.float64(waveform[i])
        squares += square
        fourths += square * square
        moment += i * square
    return math.sqrt(fourths / squares), moment / squares, squares * squares / fourths


@kernel
def _screen(
    power: Singles,
    rows: Rows,
    coverage: Floats,
    per_gate: int,
    width_gates: float,
    fits: Fits,
    has_echo: NDArray[np.bool_],
) -> None:
    count, edge, fullest = len(coverage), EDGE_GATES * per_gate, largest(coverage)
    start, stop = sound_samples(coverage, per_gate)
    if stop - start < FEWEST_GATES * per_gate:
        return

    # The cube root of speckle is close to normal for any number of looks (Wilson and Hilferty 1931).
    roots, levelled, gain = np.empty(stop - start), np.empty(stop - start), np.empty(stop - start)
    for i in range(stop - start):
        gain[i] = max(coverage[start + i], _LEAST_COVERAGE * fullest) ** (-1 / 3)
    for n in range(len(rows)):
        waveform = power[rows[n]]
        early, reached = 0.0, 0.0
        for i in range(start, start + NOISE_GATES * per_gate):
            early += waveform[i]
            reached += coverage[i]
        fits[rows[n]]["noise_floor"] = early / reached

        opening = 0.0
        for i in range(start - per_gate, start + per_gate):
            opening += waveform[i] / (2 * per_gate)
        if (
            opening > _HIGHEST_OPENING * ocog_moments(waveform)[0]
            or not start <= highest_sample(waveform) < count - edge
        ):
            continue
        for i in range(stop - start):
            roots[i] = max(waveform[start + i], 0.0) ** (1 / 3)
            levelled[i] = roots[i] * gain[i]
        # Noise follows the coverage, or is flat if another processor let the gates wrap.
        has_echo[n] = _stands_out(roots, per_gate, width_gates) and _stands_out(levelled, per_gate, width_gates)


@inline
def _stands_out(roots: Floats, per_gate: int, width_gates: float) -> bool:
    """The speckle's strength is taken from the waveform itself, so the number of looks need not be known."""
    lag, span = _SPECKLE_GATES * per_gate, _RISE_GATES * per_gate
    mean, top, roughness = 0.0, 0.0, 0.0
    running, lowest, highest = 0.0, np.inf, 0.0
    for i in range(len(roots)):
        mean += roots[i] / len(roots)
        top = max(top, roots[i])
        if i >= lag:
            roughness += abs(roots[i] - roots[i - lag]) / (len(roots) - lag)
        running += roots[i] - (roots[i - span] if i >= span else 0.0)
        if i >= span - 1:
            lowest, highest = min(lowest, running), max(highest, running)
    sigma = max(roughness * math.sqrt(math.pi) / 2, _LEAST_SPECKLE * mean)
    rise_sigma = sigma * math.sqrt(width_gates / _RISE_GATES)
    return top - mean > _PEAK_SIGMAS * sigma or (highest - lowest) / span > _RISE_SIGMAS * rise_sigma
