"""Bursts as the kernels take them, and their calibration."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels import fft
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.jit import kernel
from ffsar_kernels.lanes import LANES, Buffer, allocate, join, lane_of, load, load_real, phasor, store, transpose
from ffsar_kernels.options import FocusOptions

CAL2_BANDS = 32
#: What `vitals.take_vitals` finds in a burst's counts and tables.
VITALS = np.dtype(
    [
        # The rms of the samples once calibrated, and their mean power as counted.
        ("level", "f8"),
        ("counts_power", "f4"),
        # The mean of exp(2πj · gate / samples) over the echo's power.
        ("centroid", "c8"),
        # The correlation between nearby pulses. Its size is near 1 if the echo comes from one direction, as from a
        # point, a river or a lead, and near 0 if it fills the beam.
        ("sharpness", "c8"),
        ("clipped_share", "f4"),
        # The mean of exp(j · CAL1 phase), and the phase of the burst's second half over that of its first.
        ("cal1_phasor", "c8"),
        ("cal1_slope_rad", "f4"),
        # CAL2's power in equal bands of gates, over its mean, in 0.01 dB.
        ("cal2_bands", "i2", CAL2_BANDS),
        # Whether it has an echo, and tables that a receiver could have.
        ("is_sound", "?"),
    ],
    align=True,
)
#: Where and how a burst was taken, at its tagged pulse.
BURST_STATE = np.dtype(
    [
        ("time_ns", "i8"),
        ("position_m", "f8", 3),
        ("velocity_m_s", "f8", 3),
        ("tracker_range_m", "f8"),
        ("pulse_interval_s", "f8"),
        ("burst_interval_s", "f8"),
        ("pitch_deg", "f8"),
        ("roll_deg", "f8"),
        ("radar_constant_db", "f8"),
        ("valid_gates", "i8"),
        ("cut_follows_migration", "?"),
        ("uncalibrated", "?"),
        ("vitals", VITALS),
    ],
    align=True,
)


class RawBursts(NamedTuple):
    state: NDArray[np.void]
    #: (burst, pulse, sample)
    i_counts: NDArray[np.int16]
    q_counts: NDArray[np.int16]
    #: (burst,): AGC, and the phase of flips and tracker steps.
    gain_db: NDArray[np.float64]
    phase_rad: NDArray[np.float64]
    #: (burst, pulse)
    cal1_amplitude: NDArray[np.float32]
    cal1_phase_rad: NDArray[np.float32]
    #: (burst, gate)
    cal2_amplitude: NDArray[np.float32]


class CalibrationPlan(NamedTuple):
    """What calibration does alike to every burst."""

    #: (sample,): signs that put zero beat at the window's middle.
    centring: NDArray[np.float32]
    #: (sample,): the gate of each element of a spectrum.
    gates: NDArray[np.int64]
    range_weights: NDArray[np.float32]
    pulse_weights: NDArray[np.float32]
    twiddles: NDArray[np.complex64]


def plan_calibration(instrument: InstrumentSpec, options: FocusOptions) -> CalibrationPlan:
    samples = instrument.samples
    return CalibrationPlan(
        centring=((1 if instrument.needs_fftshift else -1) ** np.arange(samples)).astype(np.float32),
        gates=fft.plan(samples).order ^ (samples // 2),
        range_weights=instrument.range_weights(options.range_window).astype(np.float32),
        pulse_weights=instrument.pulse_weights(options.burst_window).astype(np.float32),
        twiddles=fft.plan(samples).twiddles,
    )


@kernel
def calibrate(raw: RawBursts, burst: int, plan: CalibrationPlan, out: Buffer) -> None:
    """Apply CAL2, then AGC, CAL1, the burst's phase and the windows. `out` becomes (pulse, sample)."""
    _, pulses, samples = raw.i_counts.shape
    blocks = samples // LANES
    gains, scale = allocate(pulses // LANES), 10 ** (raw.gain_db[burst] / 20) * np.exp(1j * raw.phase_rad[burst])
    for first in range(0, pulses, LANES):
        amplitude = load_real(raw.cal1_amplitude, burst * pulses + first) * load_real(plan.pulse_weights, first)
        turns = load_real(raw.cal1_phase_rad, burst * pulses + first) * (0.5 / np.pi)
        store(gains, first // LANES, phasor(turns) * amplitude * scale)
    work, response, has_cal2 = allocate(samples), allocate(samples), False
    for k in range(samples):
        store(response, k, join(raw.cal2_amplitude[burst, plan.gates[k]] / samples, 0.0))
        has_cal2 |= raw.cal2_amplitude[burst, k] != 1

    for first in range(0, pulses, LANES):
        for element in range(first * blocks, (first + LANES) * blocks):
            at = burst * pulses * samples + element * LANES
            counts = join(load_real(raw.i_counts, at), load_real(raw.q_counts, at))
            store(out, element, counts * load_real(plan.centring, 0))
        if has_cal2:  # Filter with the pulses along the lanes.
            for block in range(blocks):
                transpose(out, first * blocks + block, blocks, work, block * LANES, 1)
            fft.convolve(work, plan.twiddles, samples, response)
            for block in range(blocks):
                transpose(work, block * LANES, 1, out, first * blocks + block, blocks)
        for pulse in range(first, first + LANES):
            gain = lane_of(gains, pulse)
            for block in range(blocks):
                element = pulse * blocks + block
                store(out, element, load(out, element) * load_real(plan.range_weights, block * LANES) * gain)
