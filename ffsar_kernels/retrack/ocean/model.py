"""What the ocean model needs of one stack: how much each node of the table adds to each sample, and its speckle.

The mask of each burst stays fixed to the samples while the surface moves.
"""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.echo import EchoSetup, Stack
from ffsar_kernels.jit import inline
from ffsar_kernels.retrack.ocean.footprint import Flight, Footprint, Radar, SeaSlopes, decay_per_gate, footprint
from ffsar_kernels.retrack.ocean.motion import Motion
from ffsar_kernels.retrack.ocean.table import NODE_INTERVAL_S, TableKey, flat_sea_table
from ffsar_kernels.retrack.ocean.tolerances import tolerances
from ffsar_kernels.retrack.response import STEPS_PER_GATE, lobe_interval_s, range_response, wrapped_sidelobes
from ffsar_kernels.retrack.screen import EDGE_GATES, covered_samples, sound_samples

# Samples further apart than this have independent speckle.
_BAND_GATES = 8
# Looks further apart than these grating lobes have independent speckle.
_LOBES = np.arange(-8, 9)

# Threads reach a new geometry together, and each would build its table, at some 10 MB while it works.
_ONE_BUILDER = threading.Lock()


class OceanModel(NamedTuple):
    """Samples are those of the fit, which may be fewer than the waveform's."""

    #: (phase, node, delay): see `flat_sea_table`.
    table: Singles
    per_gate: int
    #: The samples that may be fitted.
    start: int
    stop: int
    #: (node, sample): Σ weight · mask of the bursts around each node, with and without the footprint's weight.
    echo_coverage: Singles
    noise_coverage: Singles
    #: (node,): the samples from here on get nothing of it.
    node_stop: NDArray[np.intp]
    #: (sample,)
    noise_shape: Floats
    #: (node, lag in samples): covariance of a node's speckle, over the product of its mean powers.
    speckle: Singles
    #: What the table lacks of the trailing edge's decay. `echo_coverage` holds it as exp(-decay · gate).
    decay_per_gate: float
    #: How far the toe may be wrong, as a share of the deviation of the peak's speckle.
    toe_deviation: float
    motion: Motion
    #: (node,): what 1 m²/s² of the waves' squared velocity adds to the mean of its delays, and to their variance.
    motion_delay: Floats
    motion_variance: Floats


class Tables(NamedTuple):
    """What the records of one rounded geometry share."""

    flat_sea: Singles
    #: (node, lag): see `_burst_speckle`.
    burst_speckle: Floats
    #: The share of a sample's power that wraps around the window, by distance: see `wrapped_sidelobes`.
    wrapped: Singles
    ground: Footprint


def shared_tables(key: TableKey, record_duration_s: float) -> Tables:
    with _ONE_BUILDER:
        return _tables(key, record_duration_s)


@lru_cache(maxsize=32)
def _tables(key: TableKey, record_duration_s: float) -> Tables:
    return Tables(
        flat_sea_table(key),
        _burst_speckle(key, record_duration_s),
        wrapped_sidelobes(key.instrument, key.range_window, key.samples_per_gate),
        footprint(key.instrument, key.flight, key.slopes),
    )


class ModelPlan(NamedTuple):
    """What the records of one table share. The fields that `Tables` or `OceanModel` has too mean the same."""

    flat_sea: Singles
    burst_speckle: Floats
    wrapped: Singles
    #: The rounded geometry of the tables.
    ground: Footprint
    pulse_interval_s: float
    #: Where a burst lies that is right over the focal point.
    central_node: int
    radar: Radar
    slopes: SeaSlopes
    per_gate: int
    gates: int
    record_duration_s: float
    toe_deviation: float
    #: Whether the method forms Doppler beams.
    has_beams: bool


def plan_model(setup: EchoSetup, key: TableKey) -> ModelPlan:
    return ModelPlan(
        *shared_tables(key, setup.record_duration_s),
        key.flight.pulse_interval_s,
        0 if key.is_symmetric else key.last_node,
        Radar.of(setup.instrument),
        key.slopes,
        key.samples_per_gate,
        setup.instrument.samples,
        float(setup.record_duration_s),
        tolerances(setup).toe_deviation,
        setup.method != "plrm",
    )


def _burst_speckle(key: TableKey, record_duration_s: float) -> Floats:
    """(node, lag): the relative covariance of one burst's power in one beam, averaged over a record's looks.

    Without focusing there is one look. Two focused looks a whole number of grating lobes apart see the same
    scatterers, through Doppler beams that overlap in part and at delays that differ by the burst's range walk.
    Other looks are independent.
    """
    instrument, flight = key.instrument, key.flight
    pulse_power = instrument.pulse_weights(key.burst_window) ** 2
    cycles = _LOBES[:, None] * np.arange(instrument.pulses) * flight.pulse_interval_s / flight.burst_interval_s
    beam = np.abs((pulse_power * np.exp(2j * np.pi * cycles)).sum(axis=1) / pulse_power.sum()) ** 2
    walk_gates = key.node_times_s * instrument.wavelength_m / (2 * flight.burst_interval_s * instrument.gate_m)
    lag_gates = np.arange(_BAND_GATES * key.samples_per_gate + 1) / key.samples_per_gate
    steps = np.rint((lag_gates[:, None] - walk_gates[:, None, None] * _LOBES) * STEPS_PER_GATE).astype(np.intp)
    response = range_response(instrument, key.range_window).power
    # Fading the band out keeps the matrix positive definite.
    fade = np.cos(np.pi / 2 * lag_gates / (_BAND_GATES + 1))
    lobes_per_record = 1.0
    if key.method == "focused":
        interval_s = lobe_interval_s(instrument, flight.range_m, flight.speed_m_s, flight.burst_interval_s)
        lobes_per_record = record_duration_s / interval_s
    pairs = np.maximum(1 - np.abs(_LOBES) / lobes_per_record, 0) / lobes_per_record
    return np.asarray((response[steps % len(response)] * beam * pairs).sum(axis=2) * fade)


@inline
def ocean_model(
    plan: ModelPlan, stack: Stack, filled_gates: int, flight: Flight, ground: Footprint, motion: Motion
) -> OceanModel:
    """The model of one stack: the tables of a rounded geometry, corrected to the true `flight` and `ground`.

    Each burst's weight is shared between the two nodes of the table around it.
    """
    along, per_gate, count = ground.along, plan.per_gate, plan.gates * plan.per_gate
    nodes, lags = plan.burst_speckle.shape
    if plan.has_beams:
        # The footprint weighs the focal point, which falls behind.
        beams, turn_rad_s, scale, speckle_scale = 1, ground.turn_rad_s, 1.0, 1.0
        # A beam's spread in delay goes as time over burst length.
        nodes_per_s = plan.pulse_interval_s / flight.pulse_interval_s / NODE_INTERVAL_S
    else:
        # Each burst counts as its Doppler beams, one on each node. The plateau goes as Ly / Lx.
        beams, turn_rad_s, nodes_per_s = plan.radar.pulses, 0.0, 1 / NODE_INTERVAL_S
        scale = beams * ground.pulse_rad / ground.beam_rad * plan.ground.beam_rad / plan.ground.pulse_rad
        # The stack is the cell's, and a shorter record has fewer bursts.
        speckle_scale = max(len(stack.weight) / max(plan.record_duration_s / flight.burst_interval_s, 1.0), 1.0)

    steps, totals, squares = np.zeros((nodes, 2 * count + 2)), np.zeros(nodes), np.zeros(nodes)
    node_stop, empty_gates = np.zeros(nodes, np.intp), plan.gates - filled_gates
    for burst in range(len(stack.weight)):
        angle, weight = -stack.time_s[burst] * turn_rad_s, stack.weight[burst] / beams
        gain = scale * math.exp(angle * (2 * along.pull - along.exponent * angle) - along.loss - ground.across.loss)
        start, stop = covered_samples(stack.shift_gates[burst], per_gate, count)
        if empty_gates:
            stop = min(stop, covered_samples(stack.shift_gates[burst] + empty_gates, per_gate, count)[1])
        for beam in range(beams if start < stop and weight > 0 else 0):
            # A symmetric table has its central node at 0, and the earlier bursts fold onto the later ones.
            place = abs(
                plan.central_node + (stack.time_s[burst] * nodes_per_s if plan.has_beams else beam - beams // 2)
            )
            for node in range(int(place), min(math.ceil(place) + 1, nodes)):
                share = (1 - abs(place - node)) * weight
                steps[node, 2 * start] += share * gain
                steps[node, 2 * stop] -= share * gain
                steps[node, 2 * start + 1] += share
                steps[node, 2 * stop + 1] -= share
                totals[node] += share
                squares[node] += share * weight
                node_stop[node] = max(node_stop[node], stop)

    echo, noise = np.zeros((nodes, count), np.float32), np.zeros((nodes, count), np.float32)
    noise_shape, speckle = np.zeros(count), np.zeros((nodes, lags), np.float32)
    decay = decay_per_gate(ground, plan.has_beams) - decay_per_gate(plan.ground, plan.has_beams)
    tilt_step = math.exp(-decay / per_gate)
    for node in range(nodes):
        if totals[node] > 0:
            of_node = speckle_scale * squares[node] / totals[node] / totals[node]
            for lag in range(lags):
                speckle[node, lag] = plan.burst_speckle[node, lag] * of_node
            with_gain, without, tilt = 0.0, 0.0, 1.0
            for i in range(node_stop[node]):
                with_gain += steps[node, 2 * i]
                without += steps[node, 2 * i + 1]
                echo[node, i], noise[node, i] = with_gain * tilt, without
                noise_shape[i] += without
                tilt *= tilt_step
    start, stop = sound_samples(noise_shape, per_gate)
    # A cut made on board is no sharper than the window's own end.
    stop = min(stop, (filled_gates - EDGE_GATES) * per_gate)
    # A scatterer that rises at 1 m/s has the Doppler frequency of a still one this much further ahead.
    blur_rad = 1 / flight.speed_m_s if plan.has_beams else 0.0
    delay, variance = _motion_effects(ground, blur_rad, plan.central_node, turn_rad_s / nodes_per_s, nodes)
    coverage, rest = (echo, noise, node_stop, noise_shape), (plan.toe_deviation, motion, delay, variance)
    return OceanModel(plan.flat_sea, per_gate, start, stop, *coverage, speckle, decay, *rest)


@inline
def _motion_effects(
    ground: Footprint, blur_rad: float, central_node: int, node_rad: float, nodes: int
) -> tuple[Floats, Floats]:
    """Motion blurs each beam along the track, over ground whose delay and weight both change with the angle."""
    along, blur_gates = ground.along, blur_rad**2 / ground.gate_rad2
    delay, variance = np.empty(nodes), np.empty(nodes)
    for node in range(nodes):
        angle = (central_node - node) * node_rad
        delay[node] = blur_gates * (1 + 4 * (along.pull - along.exponent * angle) * (angle - along.apex_rad))
        variance[node] = blur_gates * 4 * (angle - along.apex_rad) ** 2 / ground.gate_rad2
    return delay, variance
