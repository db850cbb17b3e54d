"""The mean echo of a flat, rough sea in each burst's beam, tabulated against the burst's time.

For a focal point x ahead of the burst's nadir, with u and y the ground offsets from that point,

    P(k) = ∬ G2(x + u, y) Q(u) S(k - (2xu + u² + y²) / L²) du dy / (2 Lx Ly)

where k is the delay in gates, L² the squared ground distance of one gate, G2 the two-way antenna gain and S
the range response. Summing bursts coherently leaves of the Doppler beam Q only its values at the grating
lobes, so the integral over u is a sum. For open bursts all lobes but the central one fall in Q's nulls.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from ffsar_kernels.constants import LIGHT_SPEED_M_S
from ffsar_kernels.echo import EchoSetup
from ffsar_kernels.instrument import Instrument
from ffsar_kernels.retrack.response import orbital_factor, power_response, range_response
from ffsar_kernels.retrack.result import Floats, Singles
from ffsar_kernels.windows import Window

#: Bursts are interpolated linearly between nodes this far apart.
NODE_INTERVAL_S = 0.05
#: The table is sharpened by a Gaussian of this variance. The fit adds it back to that of the waves, so that
#: its kernel is wide enough to interpolate between the table's delays even on a calm sea.
SHARPENING_GATES2 = 0.07
#: Delays are tabulated this far beyond a whole window on each side, for the tails of the wave heights.
MARGIN_GATES = 64

_NODE_BLOCK = 8
_ANGLE_STEP_DEG = 0.02
_BEAM_STEPS = 64
_DEPOSITS_PER_GATE = 16


class Geometry(NamedTuple):
    """All that a table depends on. Measured values are rounded, so that neighbouring records share one."""

    instrument: Instrument
    range_window: Window
    burst_window: Window
    samples_per_gate: int
    range_m: float
    speed_m_s: float
    pulse_interval_s: float
    burst_interval_s: float
    pitch_deg: float
    roll_deg: float
    last_node: int

    @property
    def is_symmetric(self) -> bool:
        """Whether bursts before and after the focal point see the same echo, and share their nodes."""
        return self.pitch_deg == 0

    @property
    def node_times_s(self) -> Floats:
        first = 0 if self.is_symmetric else -self.last_node
        return np.arange(first, self.last_node + 1, dtype=np.float64) * NODE_INTERVAL_S


def _round_ratio(value: float, step: float) -> float:
    return math.exp(round(math.log(value) / step) * step)


def nearest_geometry(setup: EchoSetup, range_m: float, samples_per_gate: int) -> Geometry:
    pulse_interval_s = _round_ratio(setup.pulse_interval_s, 0.01)
    reach_nodes = 1.01 * float(np.abs(setup.stack.time_s).max()) / NODE_INTERVAL_S
    return Geometry(
        setup.instrument,
        setup.range_window,
        setup.burst_window,
        samples_per_gate,
        _round_ratio(range_m, 0.01),
        _round_ratio(setup.speed_m_s, 0.01),
        pulse_interval_s,
        pulse_interval_s * _round_ratio(setup.burst_interval_s / setup.pulse_interval_s, 0.002),
        round(setup.pitch_deg / _ANGLE_STEP_DEG) * _ANGLE_STEP_DEG,
        round(abs(setup.roll_deg) / _ANGLE_STEP_DEG) * _ANGLE_STEP_DEG,
        (int(reach_nodes) // _NODE_BLOCK + 1) * _NODE_BLOCK,
    )


def antenna_exponent(beamwidth_deg: float) -> float:
    """The two-way gain at an angle θ from the boresight is exp(-exponent · θ²)."""
    return 8 * math.log(2) / math.radians(beamwidth_deg) ** 2


def gate_angle2(instrument: Instrument, range_m: float) -> float:
    """The squared angle from nadir at which the surface is one gate further away."""
    return 2 * instrument.gate_m / (range_m * orbital_factor(range_m))


def decay_per_gate(instrument: Instrument, range_m: float, roll_deg: float) -> float:
    """The rate at which the antenna makes the trailing edge fall, to second order in roll."""
    across = antenna_exponent(instrument.beamwidth_across_deg)
    return across * gate_angle2(instrument, range_m) * (1 - 2 * across * math.radians(roll_deg) ** 2)


@lru_cache(maxsize=32)
def flat_sea_table(geometry: Geometry) -> Singles:
    """P over the antenna's gain at the focal point, as (phase, node, sample).

    The delay of an entry is (sample + phase / phases) / samples_per_gate - samples - MARGIN_GATES.
    """
    instrument, per_gate = geometry.instrument, geometry.samples_per_gate
    # Long enough for the trailing edge to die away before it wraps.
    period_gates = max(8 * instrument.samples, 1024)
    frequency = np.arange(period_gates) / period_gates
    response = range_response(instrument, geometry.range_window).spectrum
    spectra = (
        _along_track_spectra(geometry, period_gates)
        * _across_track_spectrum(geometry, frequency)
        * np.interp(frequency, np.linspace(0, 1, len(response)), response)
        * np.exp(2 * np.pi**2 * SHARPENING_GATES2 * frequency**2)
    )
    phases = math.ceil(4 / per_gate)
    steps = per_gate * phases
    echoes = scipy.fft.irfft(spectra, period_gates * steps) * steps
    reach = (instrument.samples + MARGIN_GATES) * steps
    echoes = np.concatenate([echoes[:, -reach:], echoes[:, :reach]], axis=1)
    return np.ascontiguousarray(echoes.reshape(len(echoes), -1, phases).transpose(2, 0, 1), np.float32)


def _across_track_spectrum(geometry: Geometry, frequency: Floats) -> np.ndarray:
    """The integral over y, which is Gaussian at each frequency in cycles per gate."""
    instrument, range_m = geometry.instrument, geometry.range_m
    across = antenna_exponent(instrument.beamwidth_across_deg)
    exponent = across + 2j * np.pi * frequency / gate_angle2(instrument, range_m)
    ly_angle = math.sqrt(LIGHT_SPEED_M_S / (instrument.bandwidth_hz * range_m * orbital_factor(range_m)))
    roll_gain = np.exp((across * math.radians(geometry.roll_deg)) ** 2 / exponent)
    return np.asarray(np.sqrt(np.pi / exponent) * roll_gain / (2 * ly_angle))


def _along_track_spectra(geometry: Geometry, period_gates: int) -> np.ndarray:
    """(node, frequency): the sum over the grating lobes. Ground distances are angles from the satellite."""
    instrument, range_m = geometry.instrument, geometry.range_m
    along, per_gate = antenna_exponent(instrument.beamwidth_along_deg), gate_angle2(instrument, range_m)
    focal = -geometry.node_times_s[:, None] * geometry.speed_m_s / (orbital_factor(range_m) * range_m)
    lobe_spacing = instrument.wavelength_m / (2 * geometry.speed_m_s * geometry.burst_interval_s)
    reach_gates = period_gates / 4
    last_lobe = int((2 * np.abs(focal).max() + math.sqrt(reach_gates * per_gate)) / lobe_spacing)
    lobes = np.arange(-last_lobe, last_lobe + 1)

    duty = instrument.pulses * geometry.pulse_interval_s / geometry.burst_interval_s
    beam = power_response(instrument.pulse_weights(geometry.burst_window), _BEAM_STEPS)
    lobe_power = duty * np.interp(lobes * duty * _BEAM_STEPS, np.arange(len(beam)), beam, period=len(beam))
    angle, pitch = focal + lobes * lobe_spacing, math.radians(geometry.pitch_deg)
    delay_gates = (angle**2 - focal**2) / per_gate
    node, lobe = np.nonzero(np.abs(delay_gates) < reach_gates)
    power = lobe_power[lobe] * np.exp(-along * ((angle[node, lobe] - pitch) ** 2 - (focal[node, 0] - pitch) ** 2))

    size = period_gates * _DEPOSITS_PER_GATE
    below, fraction = np.divmod(delay_gates[node, lobe] * _DEPOSITS_PER_GATE, 1)
    deposits = np.zeros((len(focal), size), np.float32)
    np.add.at(deposits, (node, below.astype(np.intp)), power * (1 - fraction))
    np.add.at(deposits, (node, below.astype(np.intp) + 1), power * fraction)
    return np.asarray(scipy.fft.rfft(deposits)[:, :period_gates])
