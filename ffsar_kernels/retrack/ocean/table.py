"""The mean echo of a flat, rough sea in each Doppler beam, tabulated against the beam's place.

For a focal point x ahead of the burst's nadir, with u and y the ground offsets from that point,

    P(k) = ∬ G2(x + u, y) Q(u) S(k - (2xu + u² + y²) / L²) du dy / (2 Lx Ly)

where k is the delay in gates, L² the squared ground distance of one gate, G2 the footprint's weight and S the
range response. The methods differ in Q:

- Delay/Doppler: the burst's Doppler beam.
- Focused: summing bursts coherently leaves of that beam only its values at the grating lobes. For open bursts
  all lobes but the central one fall in its nulls.
- PLRM: 1. But a burst's pulses are correlated and its Doppler beams are not, so the table splits the echo into
  beams, whose delays all count from nadir.
"""

import math
from typing import NamedTuple

import numpy as np

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.echo import EchoSetup, Stack
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.options import Window
from ffsar_kernels.retrack.ocean.footprint import Flight, Footprint, SeaSlopes, footprint
from ffsar_kernels.retrack.response import power_response, range_response

#: Bursts are interpolated linearly between nodes this far apart. The nodes of PLRM are its beams.
NODE_INTERVAL_S = 0.05
#: The table is sharpened by a Gaussian of this variance. The fit adds it back to that of the waves, so that
#: its kernel is wide enough to interpolate between the table's delays even on a calm sea.
SHARPENING_GATES2 = 0.07
#: Delays are tabulated this far beyond a whole window on each side, for the tails of the wave heights.
MARGIN_GATES = 64

_NODE_BLOCK = 8
# Steps of the logarithms of the range, the speed, the pulse interval, and the burst interval over that.
_RANGE_STEP, _SPEED_STEP, _PULSE_STEP, _BURST_STEP = 0.005, 0.01, 0.01, 0.002
_ANGLE_STEP_DEG = 0.02
_BEAM_STEPS = 64
_STRIPS_PER_BEAM = 32
_DEPOSITS_PER_GATE = 16


class TableKey(NamedTuple):
    """All that a table depends on. Measured values are rounded, so that neighbouring records share one."""

    instrument: InstrumentSpec
    method: str
    range_window: Window
    burst_window: Window
    samples_per_gate: int
    flight: Flight
    slopes: SeaSlopes
    last_node: int

    @property
    def is_symmetric(self) -> bool:
        """Whether beams ahead and behind see the same echo, and share their nodes."""
        return self.flight.pitch_deg == 0 and self.slopes.ahead == 0

    @property
    def node_times_s(self) -> Floats:
        first = 0 if self.is_symmetric else -self.last_node
        return np.arange(first, self.last_node + 1, dtype=np.float64) * NODE_INTERVAL_S


#: A geometry in the steps of the tables: the six fields of a Flight, and then the last node.
TableSteps = tuple[int, int, int, int, int, int, int]


def table_steps(flight: Flight, stack: Stack) -> TableSteps:
    range_m, speed_m_s, pulse_interval_s, burst_interval_s, pitch_deg, roll_deg = flight
    reach_s = max(-stack.time_s.item(0), stack.time_s.item(-1))
    return (
        round(math.log(range_m) / _RANGE_STEP),
        round(math.log(speed_m_s) / _SPEED_STEP),
        round(math.log(pulse_interval_s) / _PULSE_STEP),
        round(math.log(burst_interval_s / pulse_interval_s) / _BURST_STEP),
        round(pitch_deg / _ANGLE_STEP_DEG),
        round(roll_deg / _ANGLE_STEP_DEG),
        (int(1.01 * reach_s / NODE_INTERVAL_S) // _NODE_BLOCK + 1) * _NODE_BLOCK,
    )


def table_key(setup: EchoSetup, steps: TableSteps, slopes: SeaSlopes, samples_per_gate: int) -> TableKey:
    of_range, of_speed, of_pulse, of_burst, of_pitch, of_roll, last_node = steps
    pulse_interval_s = math.exp(of_pulse * _PULSE_STEP)
    rounded = Flight(
        math.exp(of_range * _RANGE_STEP),
        math.exp(of_speed * _SPEED_STEP),
        pulse_interval_s,
        pulse_interval_s * math.exp(of_burst * _BURST_STEP),
        of_pitch * _ANGLE_STEP_DEG,
        of_roll * _ANGLE_STEP_DEG,
    )
    if setup.method == "plrm":
        last_node = setup.instrument.pulses // 2
    windows = setup.range_window, setup.burst_window
    return TableKey(setup.instrument, setup.method, *windows, samples_per_gate, rounded, slopes, last_node)


def flat_sea_table(key: TableKey) -> Singles:
    """P over the footprint's weight at the focal point, which for PLRM is nadir, as (phase, node, sample).

    The delay of an entry is (sample + phase / phases) / samples_per_gate - samples - MARGIN_GATES.
    """
    instrument, per_gate = key.instrument, key.samples_per_gate
    ground = footprint(instrument, key.flight, key.slopes)
    # Long enough for the trailing edge to die away before it wraps.
    period_gates = max(8 * instrument.samples, 1024)
    frequency = np.arange(period_gates) / period_gates
    response = range_response(instrument, key.range_window).spectrum
    spectra = (
        _along_track_spectra(key, ground, period_gates)
        * _across_track_spectrum(ground, frequency)
        * np.interp(frequency, np.linspace(0, 1, len(response)), response)
        * np.exp(2 * np.pi**2 * SHARPENING_GATES2 * frequency**2)
    )
    phases = math.ceil(4 / per_gate)
    steps = per_gate * phases
    echoes = np.fft.irfft(spectra, period_gates * steps) * steps
    reach = (instrument.samples + MARGIN_GATES) * steps
    echoes = np.concatenate([echoes[:, -reach:], echoes[:, :reach]], axis=1)
    return np.ascontiguousarray(echoes.reshape(len(echoes), -1, phases).transpose(2, 0, 1), np.float32)


def _across_track_spectrum(ground: Footprint, frequency: Floats) -> np.ndarray:
    """The integral over y, which is Gaussian at each frequency in cycles per gate."""
    chirp = 2j * np.pi * frequency / ground.gate_rad2
    exponent, pull = ground.across.exponent + chirp, ground.across.pull + chirp * ground.across.apex_rad
    return np.asarray(np.sqrt(np.pi / exponent) * np.exp(pull**2 / exponent) / (2 * ground.pulse_rad))


def _along_track_spectra(key: TableKey, ground: Footprint, period_gates: int) -> np.ndarray:
    """(node, frequency): the integral over u, as a sum of narrow strips."""
    along, reach_gates = ground.along, period_gates / 4
    if key.method == "plrm":
        middle = -key.node_times_s[:, None] / NODE_INTERVAL_S * ground.beam_rad
        focal = np.zeros_like(middle)
    else:
        middle = focal = -key.node_times_s[:, None] * ground.turn_rad_s
    reach_rad = 2 * (np.abs(middle).max() + abs(along.apex_rad)) + math.sqrt(reach_gates * ground.gate_rad2)
    offset, beam = _beam(key, ground, reach_rad)

    angle = middle + offset
    delay_gates = (angle - focal) * (angle + focal - 2 * along.apex_rad) / ground.gate_rad2
    node, strip = np.nonzero(np.abs(delay_gates) < reach_gates)
    angle, focal = angle[node, strip], focal[node, 0]
    power = beam[strip] * np.exp((angle - focal) * (2 * along.pull - along.exponent * (angle + focal)))

    size = period_gates * _DEPOSITS_PER_GATE
    below, fraction = np.divmod(delay_gates[node, strip] * _DEPOSITS_PER_GATE, 1)
    deposits = sum(
        np.bincount(node * size + at.astype(np.intp) % size, power * share, len(middle) * size)
        for at, share in ((below, 1 - fraction), (below + 1, fraction))
    )
    return np.asarray(np.fft.rfft(np.reshape(deposits, (-1, size)))[:, :period_gates])


def _beam(key: TableKey, ground: Footprint, reach_rad: float) -> tuple[Floats, Floats]:
    """The offsets u of the strips that count, and Q du / Lx for each."""
    instrument, flight = key.instrument, key.flight
    # Grating lobes lie this share of a beam apart.
    duty = instrument.pulses * flight.pulse_interval_s / flight.burst_interval_s
    strips_per_lobe = math.ceil(_STRIPS_PER_BEAM * duty) if key.method == "focused" else 1
    step = duty / strips_per_lobe if key.method == "focused" else 1 / _STRIPS_PER_BEAM
    last = int(reach_rad / (step * ground.beam_rad))
    strips = np.arange(-last, last + 1)

    pattern = _pulse_beam(instrument.pulses) if key.method == "plrm" else _burst_beam(key)
    beam = step * np.interp(strips * step * _BEAM_STEPS, np.arange(len(pattern)), pattern, period=len(pattern))
    beam *= strips_per_lobe * (strips % strips_per_lobe == 0)
    counts = beam != 0
    return strips[counts] * step * ground.beam_rad, beam[counts]


def _burst_beam(key: TableKey) -> Floats:
    return power_response(key.instrument.pulse_weights(key.burst_window), _BEAM_STEPS)


def _pulse_beam(pulses: int) -> Floats:
    """A beam whose copies sum to 1, and whose squared echoes sum to the variance of the pulses' mean power.

    That variance counts each lag between two pulses by its share of the pairs, so the beam has the root of it.
    """
    pairs = 1 - np.arange(pulses) / pulses
    return np.asarray(np.fft.hfft(np.sqrt(pairs), pulses * _BEAM_STEPS) / pulses)
