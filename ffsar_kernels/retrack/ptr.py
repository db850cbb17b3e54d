"""A least-squares fit of the point target response, for specular echoes."""

import math
from functools import lru_cache

import numpy as np

from ffsar_kernels.echo import EchoSetup
from ffsar_kernels.instrument import Instrument
from ffsar_kernels.jit import inline, kernel, reducing_kernel
from ffsar_kernels.retrack.peak import vertex
from ffsar_kernels.retrack.response import HIGHEST_ORBIT_M, LOWEST_ORBIT_M, lobe_interval_s, power_response
from ffsar_kernels.retrack.result import Fits, Floats, Rows, Singles
from ffsar_kernels.retrack.screen import EDGE_GATES, NOISE_GATES, highest_sample
from ffsar_kernels.windows import Window

# Positions tried within one gate. A parabola through the best three gives the rest.
_POSITIONS = 512


def fit_ptr(
    power: Singles, rows: Rows, range_m: Floats, setup: EchoSetup, first_m: float, step_m: float, fits: Fits
) -> None:
    """Fit the position and height of one response to the whole waveform, starting from its highest sample."""
    shares = setup.stack.weight / setup.stack.weight.max()
    bursts = shares.sum() ** 2 / (shares**2).sum()
    ranges_m = np.clip(range_m[rows], LOWEST_ORBIT_M, HIGHEST_ORBIT_M).tolist()
    intervals_s = [lobe_interval_s(setup.instrument, r, setup.speed_m_s, setup.burst_interval_s) for r in ranges_m]
    looks_per_burst = setup.record_duration_s / np.array(intervals_s)
    noise_looks = np.maximum(bursts * np.minimum(looks_per_burst, 1.0), 1.0)
    responses = _responses(setup.instrument, setup.range_window, setup.zero_padding)
    _fit(power, rows, responses, noise_looks, setup.zero_padding, first_m, step_m, fits)


@lru_cache(maxsize=4)
def _responses(instrument: Instrument, window: Window, zero_padding: int) -> Floats:
    """(phase, sample): two periods of the response to a point at sample phase / phases."""
    phases = math.ceil(_POSITIONS / zero_padding)
    response = power_response(instrument.range_weights(window), zero_padding * phases)
    steps = np.arange(2 * instrument.samples * zero_padding) * phases - np.arange(phases)[:, None]
    return response[steps % len(response)]


@inline
def _response_at(responses: Floats, position: int) -> Floats:
    phases, count = len(responses), responses.shape[1] // 2
    start = -(position // phases) % count
    return responses[position % phases, start : start + count]


@reducing_kernel
def _project(waveform: Singles, responses: Floats, position: int) -> tuple[float, float]:
    """The root of the energy that a response at this position explains, and its best height."""
    response = _response_at(responses, position)
    product, norm = 0.0, 0.0
    for i in range(len(waveform)):
        product += waveform[i] * response[i]
        norm += response[i] * response[i]
    return product / math.sqrt(norm), product / norm


@kernel
def _fit(
    power: Singles,
    rows: Rows,
    responses: Floats,
    noise_looks: Floats,
    per_gate: int,
    first_m: float,
    step_m: float,
    fits: Fits,
) -> None:
    phases, count = len(responses), power.shape[1]
    for n in range(len(rows)):
        waveform, fit = power[rows[n]], fits[rows[n]]
        position, stride = highest_sample(waveform) * phases, phases // 2
        before = best = after = _project(waveform, responses, position)[0]
        while stride:
            before = _project(waveform, responses, position - stride)[0]
            after = _project(waveform, responses, position + stride)[0]
            if max(before, after) > best:
                position += stride if after > before else -stride
                best = max(before, after)
            else:
                stride //= 2
        fraction = vertex(before, best, after)[0]
        sample = (position + fraction) / phases
        amplitude = _project(waveform, responses, position)[1]
        if not (amplitude > 0 and 0 < sample < count - 1):
            continue

        nearest = _response_at(responses, position)
        earlier, later = _response_at(responses, position - 1), _response_at(responses, position + 1)
        squares, steepness, leverage, sidelobes = 0.0, 0.0, 0.0, 0.0
        for i in range(count):
            slope = (later[i] - earlier[i]) / 2
            residual = waveform[i] / amplitude - nearest[i] - fraction * slope
            squares += residual**2
            steepness += (slope * phases) ** 2
            leverage += (slope * phases * residual) ** 2
            if 0 <= i - EDGE_GATES * per_gate < NOISE_GATES * per_gate:
                sidelobes += nearest[i] / (NOISE_GATES * per_gate)
        # Noise that beats with the echo moves it and leaves no residual, so it is counted apart.
        noise = max(fit["noise_floor"] / amplitude - sidelobes, 0.0)
        curvature = (1 - responses[1, 0]) * phases**2
        variance = per_gate * leverage / steepness**2 + noise / (2 * noise_looks[n] * curvature)

        fit["offset_m"] = first_m + sample * step_m
        fit["amplitude"] = amplitude
        fit["noise_floor"] = noise * amplitude
        fit["misfit"] = math.sqrt(squares / count)
        fit["range_uncertainty_m"] = math.sqrt(variance) * step_m
        fit["failed"] = False
