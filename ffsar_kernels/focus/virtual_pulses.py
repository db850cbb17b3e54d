"""From a burst's Doppler beams to a few virtual pulses, focused on one point.

What is left to do after that, such as turning to another look, adds a gentle ramp of phase across the burst. A virtual
pulse is a weighted sum of the real ones, such that any such ramp at a few nodes stands for the ramp at all pulses.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.focus.aperture import SummedBursts
from ffsar_kernels.focus.beams import TAPS, beam_taper, centred_pulses
from ffsar_kernels.focus.radar import RadarConstants, frequency_scale, migration_gates, range_phase_turns
from ffsar_kernels.geometry import Triple, range_and_rate, satellite_at
from ffsar_kernels.jit import inline
from ffsar_kernels.lanes import (
    LANES,
    Buffer,
    allocate,
    clear,
    conjugate,
    join,
    lane_numbers,
    load,
    padded,
    phasor,
    prefetch,
    store,
    times_j,
)

# Steps in the table of weights between two beams.
_FRACTION_BITS = 9
_FRACTIONS = 1 << _FRACTION_BITS
# The worst error of the ramp, at any pulse.
_NODE_ERROR = 0.01
# With two nodes, the error does not average out over the pulses.
_FEWEST_NODES, _MOST_NODES = 3, 16
# Ramps are rounded up to these steps, so that cells share their weights.
_RAMP_STEPS_PER_RAD = 16
# Even `_MOST_NODES` nodes cannot follow a steeper ramp.
_STEEPEST_RAMP_RAD = 20.0


class Nodes(NamedTuple):
    #: (node,): in pulses from a burst's middle, the latest first.
    place: Floats
    #: (fraction, node, tap): the weights of TAPS beams, for a direction `fraction` past the third of them. Those of the
    #: second half of the nodes are the conjugates of the first's, and are left out.
    weights: NDArray[np.complex64]


class PointGeometry(NamedTuple):
    """How each burst sees one point. The arrays are (burst,), padded with zeros to a multiple of LANES."""

    #: The point's Doppler beam at the carrier's frequency.
    beam: Floats
    #: The weight, and the carrier phase to remove.
    weight: Floats
    carrier_turns: Floats
    #: Its range migration, and the range phase in turns per gate.
    shift_gates: Buffer
    gate_turns: Buffer


def ramp_steps(radar: RadarConstants, ramp_rad: float) -> int:
    """A ramp of ±`ramp_rad` at the burst's ends, plus that which `virtual_pulses` itself needs, for `plan_nodes`."""
    # The samples of a block differ in frequency, and so in beam. The Doppler is within a pulse rate of zero.
    lanes_rad = np.pi * radar.pulses * radar.sweep_per_sample * (LANES - 1) / 2
    return math.ceil(min(ramp_rad + lanes_rad, _STEEPEST_RAMP_RAD) * _RAMP_STEPS_PER_RAD)


@lru_cache(maxsize=32)
def plan_nodes(pulses: int, steps: int) -> Nodes:
    """With n Chebyshev nodes that are exact for n Chebyshev ramps, a ramp of ±φ errs by 4 (φ/4)ⁿ / n!."""
    ramp_rad = steps / _RAMP_STEPS_PER_RAD
    enough = (n for n in range(_FEWEST_NODES, _MOST_NODES) if 4 * (ramp_rad / 4) ** n / math.factorial(n) < _NODE_ERROR)
    count = next(enough, _MOST_NODES)
    pulse, chebyshev = centred_pulses(pulses), np.cos(np.pi * (np.arange(count) + 0.5) / count)
    place, ramps = pulses / 2 * chebyshev, 2j * ramp_rad / pulses * chebyshev
    shares = np.linalg.solve(np.exp(np.outer(ramps, place)), np.exp(np.outer(ramps, pulse))).real

    beams = beam_taper(pulses) * np.exp(1j * np.pi * np.outer(np.arange(TAPS), pulse) / pulses)
    direction = TAPS // 2 - 1 + np.arange(_FRACTIONS) / _FRACTIONS
    wanted = shares[: (count + 1) // 2] * np.exp(1j * np.pi * np.outer(direction, pulse) / pulses)[:, None]
    return Nodes(place, (wanted @ np.linalg.pinv(beams)).astype(np.complex64))


@inline
def point_geometry(
    radar: RadarConstants, bursts: SummedBursts, orbit: Floats, point_m: Triple, focal_range_m: float
) -> PointGeometry:
    size = padded(len(bursts.slot))
    geometry = PointGeometry(
        np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size, np.float32), np.zeros(size, np.float32)
    )
    for burst in range(len(bursts.slot)):
        range_m, rate_m_s = range_and_rate(satellite_at(orbit, bursts.time_s[burst]), point_m)
        geometry.beam[burst] = radar.turns_per_m * rate_m_s * bursts.pulse_interval_s[burst] * 2 * radar.pulses
        turns = radar.turns_per_m * (range_m - bursts.tracker_range_m[burst])
        geometry.weight[burst], geometry.carrier_turns[burst] = bursts.weight[burst], turns - np.rint(turns)
        geometry.shift_gates[burst] = migration_gates(radar, range_m, rate_m_s, bursts.tracker_range_m[burst])
        geometry.gate_turns[burst] = range_phase_turns(radar, range_m, focal_range_m)
    return geometry


@inline
def virtual_pulses(
    radar: RadarConstants,
    prepared: Buffer,
    slots: NDArray[np.int64],
    first: int,
    geometry: PointGeometry,
    nodes: Nodes,
    staged: Buffer,
) -> None:
    """Combine the beams around the point, and remove its carrier phase and range migration (eq. 10).

    For LANES bursts from `first`. `staged` becomes (node, block of samples, burst), with samples along the lanes.
    """
    count, pairs, blocks = len(nodes.place), nodes.weights.shape[1], radar.blocks
    first_sample, turns = radar.first_block * LANES, allocate(pairs)
    for node in range(count):
        clear(staged, node * radar.samples, node * radar.samples + first_sample)
        clear(staged, node * radar.samples + first_sample + blocks * LANES, (node + 1) * radar.samples)
    elements, fractions, signs = _aim_beams(radar, slots, first, geometry.beam)
    for lane in range(LANES):
        burst = first + lane
        migration = -geometry.shift_gates[burst] / radar.samples
        from_zero = lane_numbers() + (first_sample - radar.zero_time_sample)
        ramp = phasor(from_zero * migration + geometry.carrier_turns[burst]) * geometry.weight[burst]
        step = phasor(join(migration * LANES, 0.0).real)
        # The beams are chosen for a block's middle. Its other samples need this ramp, in turns per pulse.
        across = (lane_numbers() - (LANES - 1) / 2) * (
            -geometry.beam[burst] * radar.sweep_per_sample / (2 * radar.pulses)
        )
        for node in range(pairs):
            store(turns, node, phasor(across * nodes.place[node]))
        for block in range(blocks):
            for tap in range(TAPS):  # The beams were written many cells ago, so the next burst's are fetched meanwhile.
                prefetch(prepared, elements[lane + 1, block] + tap * blocks)
            element, fraction, factor = elements[lane, block], fractions[lane, block], ramp * signs[lane, block]
            at = first_sample + block * LANES + lane
            for node in range(pairs):
                even = odd = join(0.0, 0.0)
                for tap in range(TAPS):
                    beam, weight = load(prepared, element + tap * blocks), nodes.weights[fraction, np.uint64(node), tap]
                    even += beam * weight.real
                    odd += beam * weight.imag
                turn = load(turns, node)
                store(staged, at + node * radar.samples, (even + times_j(odd)) * (factor * turn))
                store(
                    staged, at + (count - 1 - node) * radar.samples, (even - times_j(odd)) * (factor * conjugate(turn))
                )
            ramp *= step


@inline
def _aim_beams(
    radar: RadarConstants, slots: NDArray[np.int64], first: int, beams: Floats
) -> tuple[NDArray[np.int64], NDArray[np.uint32], NDArray[np.float32]]:
    """(burst, block), for LANES bursts and the next: the element of the first of TAPS beams, their weights and sign.

    They are found ahead of the sums, so that no load there waits for its address.
    """
    shape, period = (LANES + 1, radar.blocks), 2 * radar.pulses
    elements, fractions, signs = np.empty(shape, np.int64), np.empty(shape, np.uint32), np.empty(shape, np.float32)
    for lane in range(LANES + 1):
        burst = min(first + lane, len(slots) - 1)
        beam, slot = beams[burst], slots[burst]
        for block in range(radar.blocks):
            scale = frequency_scale(radar, (radar.first_block + block) * LANES + (LANES - 1) / 2)
            steps = np.int32(np.floor((beam * scale - (TAPS // 2 - 1)) * _FRACTIONS + 0.5))
            lowest = steps >> _FRACTION_BITS
            elements[lane, block] = (slot * (period + TAPS) + (lowest & (period - 1))) * radar.blocks + block
            fractions[lane, block], signs[lane, block] = steps & (_FRACTIONS - 1), -1.0 if lowest & period else 1.0
    return elements, fractions, signs
