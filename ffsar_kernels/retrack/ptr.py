"""A least-squares fit of the point target response, for specular echoes."""

import math
from functools import lru_cache

import numpy as np

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.geometry import orbital_factor
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.jit import inline, kernel, reducing_kernel
from ffsar_kernels.options import RetrackOptions, Window
from ffsar_kernels.retrack.echoes import Cells, EchoBatch, stack_of
from ffsar_kernels.retrack.peak import log_vertex, vertex
from ffsar_kernels.retrack.response import HIGHEST_ORBIT_M, LOWEST_ORBIT_M, power_response
from ffsar_kernels.retrack.result import Fits, Rows
from ffsar_kernels.retrack.screen import EDGE_GATES, NOISE_GATES, highest_sample

# Positions tried within one gate. A parabola through the best three gives the rest.
_POSITIONS = 512
# The first step of the search, in positions: about as far as a parabola through three samples is off.
_FIRST_STRIDE = 32


def fit_ptr(echoes: EchoBatch, rows: Rows, options: RetrackOptions, fits: Fits) -> None:
    """Fit the position and height of one response to the whole waveform, starting from its highest sample."""
    setup = echoes.setup
    responses = point_responses(setup.instrument, setup.range_window, setup.zero_padding)
    axis = setup.zero_padding, setup.first_offset_m, setup.sample_spacing_m
    lobe_factor = 2 * setup.record_duration_s / setup.instrument.wavelength_m
    _fit(echoes.power, rows, echoes.range_m, responses, echoes.cells, lobe_factor, *axis, fits)


@lru_cache(maxsize=4)
def point_responses(instrument: InstrumentSpec, window: Window, zero_padding: int) -> Floats:
    """(phase, sample): two periods of the response to a point at sample phase / phases."""
    phases = math.ceil(_POSITIONS / zero_padding)
    response = power_response(instrument.range_weights(window), zero_padding * phases)
    steps = np.arange(2 * instrument.samples * zero_padding) * phases - np.arange(phases)[:, None]
    return response[steps % len(response)]


@inline
def response_at(responses: Floats, position: int) -> Floats:
    phases, count = len(responses), responses.shape[1] // 2
    start = -(position // phases) % count
    return responses[position % phases, start : start + count]


@reducing_kernel
def _project(waveform: Singles, responses: Floats, position: int) -> tuple[float, float]:
    """The root of the energy that a response at this position explains, and its best height."""
    response = response_at(responses, position)
    product, norm = 0.0, 0.0
    for i in range(len(waveform)):
        product += waveform[i] * response[i]
        norm += response[i] * response[i]
    return product / math.sqrt(norm), product / norm


@kernel
def climb(waveform: Singles, responses: Floats, top: int) -> tuple[int, float, float]:
    """The best position near the sample `top`, the fraction of a position beyond it, and the response's height."""
    # Without padding, a point near a gate has a false twin on its other side. Only halving steps tell them apart.
    phases, is_padded = len(responses), len(responses) < _POSITIONS
    start = log_vertex(waveform, top)[0] if is_padded and 0 < top < len(waveform) - 1 else 0.0
    position = round((top + (start if abs(start) <= 1 else 0.0)) * phases)
    stride = _FIRST_STRIDE if is_padded else phases // 2
    best, amplitude = _project(waveform, responses, position)
    while True:
        before, lower = _project(waveform, responses, position - stride)
        after, higher = _project(waveform, responses, position + stride)
        if max(before, after) > best:
            position += stride if after > before else -stride
            best, amplitude = (after, higher) if after > before else (before, lower)
            continue
        fraction = vertex(before, best, after)[0]
        if stride == 1 or not abs(fraction) <= 1:
            return position, fraction, amplitude
        if is_padded:
            position, stride = position + round(fraction * stride), 1
            best, amplitude = _project(waveform, responses, position)
        else:
            stride //= 2


@reducing_kernel
def _residuals(
    waveform: Singles, responses: Floats, position: int, fraction: float, amplitude: float
) -> tuple[float, float]:
    """The sum of the squared residuals over the squared amplitude, and the variance in positions that they imply."""
    nearest = response_at(responses, position)
    earlier, later = response_at(responses, position - 1), response_at(responses, position + 1)
    squares, steepness, leverage, scale = 0.0, 0.0, 0.0, 1 / amplitude
    for i in range(len(waveform)):
        slope = (later[i] - earlier[i]) / 2
        residual = waveform[i] * scale - nearest[i] - fraction * slope
        squares += residual * residual
        steepness += slope * slope
        leverage += (slope * residual) * (slope * residual)
    return squares, leverage / (steepness * steepness)


@kernel
def _fit(
    power: Singles,
    rows: Rows,
    range_m: Floats,
    responses: Floats,
    cells: Cells,
    lobe_factor: float,
    per_gate: int,
    first_m: float,
    step_m: float,
    fits: Fits,
) -> None:
    phases, count = len(responses), power.shape[1]
    for row in rows:
        waveform, fit = power[row], fits[row]
        position, fraction, amplitude = climb(waveform, responses, highest_sample(waveform))
        sample = (position + fraction) / phases
        if not (amplitude > 0 and 0 < sample < count - 1):
            continue
        squares, variance = _residuals(waveform, responses, position, fraction, amplitude)

        # Noise that beats with the echo moves it and leaves no residual, so it is counted apart.
        sidelobes = 0.0
        for value in response_at(responses, position)[EDGE_GATES * per_gate : (EDGE_GATES + NOISE_GATES) * per_gate]:
            sidelobes += value / (NOISE_GATES * per_gate)
        noise = max(fit["noise_floor"] / amplitude - sidelobes, 0.0)
        orbit_m = min(max(range_m[row], LOWEST_ORBIT_M), HIGHEST_ORBIT_M)
        cell, total, total_square = cells.seen[row // cells.records_each], 0.0, 0.0
        for share in stack_of(cells, cell).weight:
            total += share
            total_square += share * share
        # Over a record, nadir passes this many grating lobes times the range and the orbital factor.
        lobes_m = lobe_factor * cell["speed_m_s"] ** 2 * cell["burst_interval_s"]
        looks_per_burst = min(lobes_m / (orbit_m * orbital_factor(orbit_m)), 1.0)
        noise_looks = max(total * total / total_square * looks_per_burst, 1.0)
        variance = per_gate * variance + noise / (2 * noise_looks * (1 - responses[1, 0]))

        fit["offset_m"] = first_m + sample * step_m
        fit["amplitude"] = amplitude
        fit["noise_floor"] = noise * amplitude
        fit["misfit"] = math.sqrt(squares / count)
        fit["range_uncertainty_m"] = math.sqrt(variance) / phases * step_m
        fit["failed"] = False
