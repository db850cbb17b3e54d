"""The terms of the signal model, which every method removes: range migration, video phase and range phase."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ffsar_kernels.constants import LIGHT_SPEED_M_S
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.jit import inline
from ffsar_kernels.lanes import LANES, Vector, phasor, where_positive


class RadarConstants(NamedTuple):
    """The instrument's constants, in the form that the kernels use."""

    pulses: int
    samples: int
    #: Two-way carrier phase, 2/λ.
    turns_per_m: float
    gate_m: float
    #: A range rate shifts the beat tone like the range `-doppler_delay_s · rate`: fc/α.
    doppler_delay_s: float
    zero_time_sample: float
    reference_gate: float
    #: The middle of a burst, in pulses after its tagged pulse.
    middle_pulse: float
    #: The residual video phase, πατ² in eq. 5, per square gate from zero beat.
    video_turns: float
    #: The chirp's frequency falls by this share of the carrier from one sample to the next.
    sweep_per_sample: float
    #: The chirp fills so many blocks of LANES samples, from the first of them. The other samples weigh nothing.
    first_block: int
    blocks: int

    @staticmethod
    @lru_cache(maxsize=16)
    def of(instrument: InstrumentSpec) -> "RadarConstants":
        gate_s = 2 * instrument.gate_m / LIGHT_SPEED_M_S
        filled = np.flatnonzero(instrument.range_weights("none")) // LANES
        return RadarConstants(
            instrument.pulses,
            instrument.samples,
            2 / instrument.wavelength_m,
            instrument.gate_m,
            instrument.carrier_hz / instrument.chirp_rate_hz_s,
            float(instrument.zero_time_sample),
            float(instrument.reference_gate),
            (instrument.pulses - 1) / 2 - instrument.tagged_pulse,
            instrument.chirp_rate_hz_s * gate_s**2 / 2 if instrument.has_residual_video_phase else 0.0,
            instrument.chirp_rate_hz_s / (instrument.sample_rate_hz * instrument.carrier_hz),
            int(filled[0]),
            int(filled[-1] + 1 - filled[0]),
        )


@inline
def frequency_scale(radar: RadarConstants, sample: float) -> float:
    """A sample's transmitted frequency over the carrier. Every Doppler frequency scales with it: the range walk."""
    return 1 - (sample - radar.zero_time_sample) * radar.sweep_per_sample


@inline
def migration_gates(radar: RadarConstants, range_m: float, rate_m_s: float, tracker_range_m: float) -> float:
    """How far beyond the reference gate a pulse sees a point, its Doppler shift included (eq. 10)."""
    return (range_m - tracker_range_m - radar.doppler_delay_s * rate_m_s) / radar.gate_m


@inline
def range_phase_turns(radar: RadarConstants, range_m: float, focal_range_m: float) -> float:
    """The phase, per gate from the reference gate, that a pulse needs beyond that of the focal point.

    A gate at Rg has the history sqrt(r² + Rg² - R0²) (eq. 15). This is its slope in Rg: the next term stays
    under 1e-4 rad.
    """
    return radar.turns_per_m * radar.gate_m * (focal_range_m / range_m - 1)


@inline
def in_window(radar: RadarConstants, gate: float, shift_gates: Vector) -> Vector:
    """1, or 0 for a migrated gate from outside the pulse's own window, which would otherwise wrap around."""
    half = radar.samples / 2
    beat = shift_gates + (gate - half)
    return where_positive(half * half - beat * beat, 1.0)


@inline
def gate_correction(radar: RadarConstants, gate: float, shift_gates: Vector, gate_turns: Vector) -> Vector:
    """What removes a migrated gate's residual video phase (eq. 14) and range phase (eq. 15), and masks it."""
    beat = shift_gates + (gate - radar.samples / 2)
    turns = beat * beat * radar.video_turns + gate_turns * (gate - radar.reference_gate)
    return phasor(turns) * in_window(radar, gate, shift_gates)
