"""What is measured of every waveform before a retracker sees it: is there an echo, and how peaky?"""

import math

import numpy as np

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.echo import Stack
from ffsar_kernels.jit import brief_kernel, inline, reducing_kernel
from ffsar_kernels.retrack.echoes import Cells, stack_of
from ffsar_kernels.retrack.result import Fits, Rows

#: The receiver's filter distorts this many gates at each end of the window.
EDGE_GATES = 4
#: The noise floor is measured over this many gates, which follow the distorted ones.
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
# The relative deviation of the cube root of power for a thousand looks. No real waveform is smoother.
_LEAST_SPECKLE = 0.01
# A third of a float's bits, plus this, are those of its cube root within 4%.
_CUBE_ROOT_BITS = 709_921_077


@inline
def covered_samples(shift_gates: float, per_gate: int, count: int) -> tuple[int, int]:
    """The start and stop of the samples i for which 0 <= i + shift · per_gate < count."""
    start = math.ceil(min(max(-shift_gates * per_gate, -count), count))
    return max(start, 0), min(start + count, count)


@brief_kernel
def stack_coverage(shift_gates: Floats, weight: Floats, per_gate: int, count: int) -> Floats:
    """Σ weight · mask at each sample, which is the shape of the thermal noise."""
    steps, bursts = np.zeros(count + 1), np.zeros(count + 1, np.int64)
    for burst in range(len(weight)):
        start, stop = covered_samples(shift_gates[burst], per_gate, count)
        if start < stop:
            steps[start] += weight[burst]
            steps[stop] -= weight[burst]
            bursts[start] += 1
            bursts[stop] -= 1
    total, reaching = 0.0, 0
    for i in range(count):
        reaching += bursts[i]
        total = max(total + steps[i], 0.0) if reaching else 0.0
        steps[i] = total
    return steps[:count]


@inline
def largest(values: Floats | Singles) -> float:
    top = 0.0
    for value in values:
        top = max(top, value)
    return top


@inline
def sound_samples(coverage: Floats, per_gate: int) -> tuple[int, int]:
    """The start and stop of the samples that enough of the stack reaches, without the distorted ends."""
    start, stop, least = 0, len(coverage), _LEAST_COVERAGE * largest(coverage)
    while start < stop and coverage[start] <= least:
        start += 1
    while start < stop and coverage[stop - 1] <= least:
        stop -= 1
    return start + EDGE_GATES * per_gate, max(min(stop, len(coverage) - EDGE_GATES * per_gate), 0)


@inline
def highest_sample(waveform: Singles) -> int:
    top, highest = 0, waveform[0]
    for i in range(len(waveform)):
        if waveform[i] > highest:
            top, highest = i, waveform[i]
    return top


@reducing_kernel
def total_power(waveform: Singles) -> float:
    total = 0.0
    for i in range(len(waveform)):
        total += waveform[i]
    return total


@reducing_kernel
def ocog_moments(waveform: Singles) -> tuple[float, float, float]:
    """Amplitude, centre and width in samples of the box with the waveform's moments (Wingham et al. 1986)."""
    squares, fourths, moment = 0.0, 0.0, 0.0
    for i in range(len(waveform)):
        square = np.float64(waveform[i]) * np.float64(waveform[i])
        squares += square
        fourths += square * square
        moment += i * square
    return math.sqrt(fourths / squares), moment / squares, squares * squares / fourths


@inline
def _is_usable(cell: np.void, stack: Stack) -> bool:
    """Whether these values can be an altimeter's in orbit. NaN fails every comparison."""
    has_weight = False
    for burst in range(len(stack.weight)):
        weight, time_s, shift_gates = stack.weight[burst], stack.time_s[burst], stack.shift_gates[burst]
        if not (0 <= weight < 1e12 and abs(time_s) < 5 and abs(shift_gates) < np.inf):
            return False
        has_weight |= weight > 1e-12
    is_timed = 1e-6 < cell["pulse_interval_s"] < cell["burst_interval_s"] < 0.2
    return bool(has_weight and is_timed and 1e3 < cell["speed_m_s"] < 2e4)


@brief_kernel
def coverages(cells: Cells, record_duration_s: float, per_gate: int, count: int) -> Floats:
    """(cell, sample): the share of the stack that reaches each sample, which is none in a cell that is not usable."""
    shares = np.zeros((len(cells.seen), count))
    for number in range(len(cells.seen)):
        stack = stack_of(cells, cells.seen[number])
        if _is_usable(cells.seen[number], stack) and 1e-9 < record_duration_s < 1e3:
            coverage = stack_coverage(stack.shift_gates, stack.weight, per_gate, count)
            for i in range(count):
                shares[number, i] = coverage[i]
    return shares


@brief_kernel
def screen(power: Singles, range_m: Floats, of_cells: Floats, per_gate: int, width_gates: float, fits: Fits) -> Rows:
    """Set each row's peakiness and noise floor, and return the rows that hold an echo with its edge in the window.

    `of_cells` are the `coverages`. Peakiness is maximum over mean. It stays missing for a waveform that is not finite
    or has no power.
    """
    count, records_each = power.shape[1], len(power) // len(of_cells)
    rows, found = np.empty(len(power), np.intp), 0
    for row in range(len(power)):
        coverage = of_cells[row // records_each]
        if row % records_each == 0:
            start, stop = sound_samples(coverage, per_gate)
            sound, least = max(stop - start, 0), _LEAST_COVERAGE * largest(coverage)
            roots, levelled = np.empty(sound, np.float32), np.empty(sound, np.float32)
            gain = np.empty(sound, np.float32)
            for i in range(sound):
                levelled[i] = least / max(coverage[start + i], least)
            _cube_roots(levelled, gain)

        waveform, fit = power[row], fits[row]
        total, top = total_power(waveform), highest_sample(waveform)
        if not 0 < total < np.inf:
            continue
        fit["peakiness"] = waveform[top] / total * count
        if sound < FEWEST_GATES * per_gate or not math.isfinite(range_m[row]):
            continue
        early, reached = 0.0, 0.0
        for i in range(start, start + NOISE_GATES * per_gate):
            early += waveform[i]
            reached += coverage[i]
        fit["noise_floor"] = early / reached

        opening = total_power(waveform[start - per_gate : start + per_gate]) / (2 * per_gate)
        if opening > _HIGHEST_OPENING * ocog_moments(waveform)[0] or not start <= top < count - EDGE_GATES * per_gate:
            continue
        # The cube root of speckle is close to normal for any number of looks (Wilson and Hilferty 1931).
        kept, scale = waveform[start:stop], 1 / np.float64(waveform[top])
        for i in range(sound):
            levelled[i] = max(kept[i] * scale, 1e-18)
        _cube_roots(levelled, roots)
        for i in range(sound):
            levelled[i] = roots[i] * gain[i]
        # Noise follows the coverage, or is flat if another processor let the gates wrap.
        if _stands_out(roots, per_gate, width_gates) and _stands_out(levelled, per_gate, width_gates):
            rows[found] = row
            found += 1
    return rows[:found]


@inline
def _cube_roots(values: Singles, roots: Singles) -> None:
    """The cube roots of positive values, to six digits. Unlike the library's power, two of Newton's steps vectorise."""
    bits, guesses, third = values.view(np.int32), roots.view(np.int32), np.float32(1 / 3)
    for i in range(len(values)):
        guesses[i] = np.int32(np.float32(bits[i]) * third) + _CUBE_ROOT_BITS
    for _ in range(2):
        for i in range(len(values)):
            roots[i] = (roots[i] + roots[i] + values[i] / (roots[i] * roots[i])) * third


@reducing_kernel
def _mean_step(later: Singles, earlier: Singles) -> float:
    total = 0.0
    for i in range(len(later)):
        total += abs(later[i] - earlier[i])
    return total / len(later)


@inline
def _stands_out(roots: Singles, per_gate: int, width_gates: float) -> bool:
    """Whether a peak or a broad rise stands out of the speckle, whose strength is taken from the waveform itself."""
    lag, span = _SPECKLE_GATES * per_gate, _RISE_GATES * per_gate
    mean = total_power(roots) / len(roots)
    sigma = max(_mean_step(roots[lag:], roots[:-lag]) * math.sqrt(math.pi) / 2, _LEAST_SPECKLE * mean)
    if roots[highest_sample(roots)] - mean > _PEAK_SIGMAS * sigma:
        return True
    running = lowest = highest = total_power(roots[:span])
    for i in range(span, len(roots)):
        running += roots[i] - roots[i - span]
        lowest, highest = min(lowest, running), max(highest, running)
    return (highest - lowest) / span > _RISE_SIGMAS * sigma * math.sqrt(width_gates / _RISE_GATES)
