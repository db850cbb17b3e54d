"""The mean ocean waveform of one stack, and the covariance of its speckle.

The waveform of a sea is that of a flat surface, averaged over the Gaussian distribution of the surface's
height. The mask of each burst stays fixed to the samples while the surface moves, so the flat waveform is
made once for each position of the surface on a fine grid, when a fit first needs it.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.echo import EchoSetup, Stack
from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.retrack import ocean_table
from ffsar_kernels.retrack.ocean_table import MARGIN_GATES, NODE_INTERVAL_S, SHARPENING_GATES2, Geometry
from ffsar_kernels.retrack.response import STEPS_PER_GATE, lobe_interval_s, orbital_factor, range_response
from ffsar_kernels.retrack.result import Floats, Singles
from ffsar_kernels.retrack.screen import covered_samples, sound_samples

#: The parameters: the mean surface's gate, the variance of its height in gates², amplitude and noise floor.
EPOCH, VARIANCE, AMPLITUDE, NOISE = range(4)
#: The row of `terms` that follows the derivatives.
WAVEFORM = 4

# Samples further apart than this have independent speckle.
_BAND_GATES = 8
# Looks further apart than these grating lobes have independent speckle.
_LOBES = np.arange(-8, 9)
_TAIL_SIGMAS = 5.0


class OceanModel(NamedTuple):
    """Samples are those of the fit, which may be fewer than the waveform's."""

    #: (phase, node, delay): see `flat_sea_table`.
    table: Singles
    per_gate: int
    #: The samples that are fitted.
    start: int
    stop: int
    #: (node, sample): Σ weight · mask of the bursts around each node, with and without the antenna's gain.
    echo_coverage: Singles
    noise_coverage: Singles
    #: (sample,)
    noise_shape: Floats
    #: (node, lag in samples): covariance of a node's speckle, over the product of its mean powers.
    speckle: Singles
    #: What the table lacks of the trailing edge's decay. `echo_coverage` holds it as exp(-decay · gate).
    decay_per_gate: float


def ocean_model(setup: EchoSetup, range_m: float, per_gate: int) -> OceanModel:
    instrument, stack = setup.instrument, setup.stack
    geometry = ocean_table.nearest_geometry(setup, range_m, per_gate)
    table = ocean_table.flat_sea_table(geometry)

    # The steps of the table are made good here. A beam's spread in delay goes as time over burst length.
    nodes_per_s = geometry.pulse_interval_s / setup.pulse_interval_s / NODE_INTERVAL_S
    decay = ocean_table.decay_per_gate(instrument, range_m, setup.roll_deg)
    decay -= ocean_table.decay_per_gate(instrument, geometry.range_m, geometry.roll_deg)
    gain = _antenna_gain(
        stack.time_s,
        setup.speed_m_s / (orbital_factor(range_m) * range_m),
        math.radians(setup.pitch_deg),
        ocean_table.antenna_exponent(instrument.beamwidth_along_deg),
        ocean_table.antenna_exponent(instrument.beamwidth_across_deg) * math.radians(setup.roll_deg) ** 2,
    )
    coverage = _cover(
        stack,
        gain,
        nodes_per_s,
        0 if geometry.is_symmetric else geometry.last_node,
        decay,
        _burst_speckle(geometry, setup.record_duration_s),
        per_gate,
        instrument.samples * per_gate,
        instrument.samples - (setup.valid_gates or instrument.samples),
    )
    return OceanModel(table, per_gate, *coverage, decay)


@kernel
def _antenna_gain(time_s: Floats, turn_rad_s: float, pitch_rad: float, along: float, roll_loss: float) -> Floats:
    """Each burst's two-way gain towards the focal point, which falls behind as time passes."""
    gain = np.zeros(len(time_s))
    for burst in range(len(time_s)):
        gain[burst] = math.exp(-along * (time_s[burst] * turn_rad_s + pitch_rad) ** 2 - roll_loss)
    return gain


@lru_cache(maxsize=32)
def _burst_speckle(geometry: Geometry, record_duration_s: float) -> Floats:
    """(node, lag): the relative covariance of one burst's power, averaged over a record's looks.

    Two looks a whole number of grating lobes apart see the same scatterers, through Doppler beams that
    overlap in part and at delays that differ by the burst's range walk. Other looks are independent.
    """
    instrument = geometry.instrument
    pulse_power = instrument.pulse_weights(geometry.burst_window) ** 2
    cycles = _LOBES[:, None] * np.arange(instrument.pulses) * geometry.pulse_interval_s / geometry.burst_interval_s
    beam = np.abs((pulse_power * np.exp(2j * np.pi * cycles)).sum(axis=1) / pulse_power.sum()) ** 2
    walk_gates = geometry.node_times_s * instrument.wavelength_m / (2 * geometry.burst_interval_s * instrument.gate_m)
    lag_gates = np.arange(_BAND_GATES * geometry.samples_per_gate + 1) / geometry.samples_per_gate
    steps = np.rint((lag_gates[:, None] - walk_gates[:, None, None] * _LOBES) * STEPS_PER_GATE).astype(np.intp)
    response = range_response(instrument, geometry.range_window).power
    # Fading the band out keeps the matrix positive definite.
    fade = np.cos(np.pi / 2 * lag_gates / (_BAND_GATES + 1))
    lobes_per_record = record_duration_s / lobe_interval_s(
        instrument, geometry.range_m, geometry.speed_m_s, geometry.burst_interval_s
    )
    pairs = np.maximum(1 - np.abs(_LOBES) / lobes_per_record, 0) / lobes_per_record
    return np.asarray((response[steps % len(response)] * beam * pairs).sum(axis=2) * fade)


@kernel
def _cover(
    stack: Stack,
    gain: Floats,
    nodes_per_s: float,
    central_node: int,
    decay_per_gate: float,
    burst_speckle: Floats,
    per_gate: int,
    count: int,
    empty_gates: int,
) -> tuple[int, int, Singles, Singles, Floats, Singles]:
    """Share each burst between its two nodes. Returns the fields of OceanModel from `start` to `speckle`."""
    nodes, lags = burst_speckle.shape
    steps, totals, squares = np.zeros((nodes, 2 * count + 2)), np.zeros(nodes), np.zeros(nodes)
    for burst in range(len(gain)):
        start, stop = covered_samples(stack.shift_gates[burst], per_gate, count)
        if empty_gates:
            stop = min(stop, covered_samples(stack.shift_gates[burst] + empty_gates, per_gate, count)[1])
        # A symmetric table has its central node at 0, and the earlier bursts fold onto the later ones.
        place = abs(central_node + stack.time_s[burst] * nodes_per_s)
        for node in range(int(place), int(place) + 2):
            share = (1 - abs(place - node)) * stack.weight[burst] if start < stop else 0.0
            steps[node, 2 * start] += share * gain[burst]
            steps[node, 2 * stop] -= share * gain[burst]
            steps[node, 2 * start + 1] += share
            steps[node, 2 * stop + 1] -= share
            totals[node] += share
            squares[node] += share * stack.weight[burst]

    echo, noise = np.zeros((nodes, count), np.float32), np.zeros((nodes, count), np.float32)
    noise_shape, speckle = np.zeros(count), np.zeros((nodes, lags), np.float32)
    tilt_step = math.exp(-decay_per_gate / per_gate)
    for node in range(nodes):
        if totals[node] > 0:
            for lag in range(lags):
                speckle[node, lag] = burst_speckle[node, lag] * squares[node] / totals[node] / totals[node]
            with_gain, without, tilt = 0.0, 0.0, 1.0
            for i in range(count):
                with_gain += steps[node, 2 * i]
                without += steps[node, 2 * i + 1]
                echo[node, i], noise[node, i] = with_gain * tilt, without
                noise_shape[i] += without
                tilt *= tilt_step
    start, stop = sound_samples(noise_shape, per_gate)
    return start, stop, echo, noise, noise_shape, speckle


@inline
def _surface_positions(model: OceanModel, epoch: float, variance: float) -> tuple[int, int, int, int]:
    """The start, stop and stride of the positions that the heights reach, and the positions in a gate.

    Position 0 lies MARGIN_GATES before the window.
    """
    phases, _, delays = model.table.shape
    steps = phases * model.per_gate
    # Half a gate samples the table fully, and also a Gaussian that is this wide.
    stride = 2 if variance > 0.6 else 1
    reach = _TAIL_SIGMAS * math.sqrt(variance)
    last = (delays - len(model.noise_shape)) * phases
    start = max(int((epoch + MARGIN_GATES - reach) * steps) // stride * stride, stride)
    return start, min(int((epoch + MARGIN_GATES + reach) * steps) + 2, last), stride, steps


@inline
def _flat_echo(model: OceanModel, node: int, position: int) -> Singles:
    phases, _, delays = model.table.shape
    count = len(model.noise_shape)
    first = (delays - count) * phases - position
    return model.table[first % phases, node, first // phases : first // phases + count]


@inline
def evaluate(model: OceanModel, parameters: Floats, flat: Singles, known: NDArray[np.bool_], terms: Floats) -> None:
    """Fill `terms` with the waveform's derivative by each parameter, and then the waveform.

    `flat` (position, sample) keeps the flat waveforms between calls, and `known` says which it holds.
    A negative variance continues the model linearly, so that noise on a calm sea averages to zero.
    """
    epoch, amplitude, count = parameters[EPOCH], parameters[AMPLITUDE], len(model.noise_shape)
    variance, negative = max(parameters[VARIANCE], 0.0) + SHARPENING_GATES2, min(parameters[VARIANCE], 0.0)
    start, stop, stride, steps = _surface_positions(model, epoch, variance)
    by_epoch, by_variance, shape, waveform = terms[EPOCH], terms[VARIANCE], terms[AMPLITUDE], terms[WAVEFORM]
    for i in range(count):
        by_epoch[i] = by_variance[i] = shape[i] = 0.0
    for position in range(start, stop, stride):
        row, gate = flat[position], position / steps - MARGIN_GATES
        if not known[position]:
            known[position] = True
            for i in range(count):
                row[i] = 0.0
            for node in range(len(model.speckle)):
                if model.speckle[node, 0] > 0:
                    echo, coverage = _flat_echo(model, node, position), model.echo_coverage[node]
                    for i in range(count):
                        row[i] += coverage[i] * echo[i]
        z = (gate - epoch) / variance
        density = math.exp(model.decay_per_gate * gate - z * z * variance / 2)
        density *= stride / (steps * math.sqrt(2 * math.pi * variance))
        widening = density * (z * z - 1 / variance) / 2
        moving = density * z * (1 + negative * (z * z - 3 / variance) / 2)
        for i in range(count):
            by_epoch[i] += amplitude * moving * row[i]
            by_variance[i] += amplitude * widening * row[i]
            shape[i] += (density + negative * widening) * row[i]
    for i in range(count):
        terms[NOISE, i] = model.noise_shape[i]
        waveform[i] = amplitude * shape[i] + parameters[NOISE] * model.noise_shape[i]


@inline
def speckle_covariance(model: OceanModel, parameters: Floats, band: Singles) -> None:
    """Add to band[lag, i] the covariance of samples i and i - lag, for a record of many looks."""
    count, epoch = len(model.noise_shape), parameters[EPOCH]
    variance = max(parameters[VARIANCE], 0.0) + SHARPENING_GATES2
    start, stop, stride, steps = _surface_positions(model, epoch, variance)
    density, power = np.empty(stop, np.float32), np.empty(count, np.float32)
    scale = parameters[AMPLITUDE] * stride / (steps * math.sqrt(2 * math.pi * variance))
    for position in range(start, stop, stride):
        density[position] = scale * math.exp(-((position / steps - MARGIN_GATES - epoch) ** 2) / (2 * variance))
    for node in range(len(model.speckle)):
        if model.speckle[node, 0] <= 0:
            continue
        for i in range(count):
            power[i] = 0.0
        for position in range(start, stop, stride):
            echo, share = _flat_echo(model, node, position), density[position]
            for i in range(count):
                power[i] += share * echo[i]
        noise = max(parameters[NOISE], 0.0)
        for i in range(count):
            power[i] = power[i] * model.echo_coverage[node, i] + noise * model.noise_coverage[node, i]
        for lag in range(len(band)):
            row, later, correlation = band[lag, lag:], power[lag:], model.speckle[node, lag]
            for i in range(len(row)):
                row[i] += correlation * (power[i] * later[i])
