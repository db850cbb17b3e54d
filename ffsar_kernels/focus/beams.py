"""A burst's Doppler beams. They are formed once, and serve every cell that it sees.

Beam m is the sum over the pulses p, counted from the burst's middle, of

    echo(p, n) · taper(p) · exp(πj p m / pulses)

once the range's curvature within the burst is taken out. The beams are twice oversampled, so a few neighbours give
any direction between them. They repeat after 2 · pulses, with the opposite sign.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels import fft
from ffsar_kernels.arrays import Floats
from ffsar_kernels.focus.bursts import CalibrationPlan, RawBursts, calibrate, plan_calibration
from ffsar_kernels.focus.multilook import Multilooker
from ffsar_kernels.focus.radar import RadarConstants
from ffsar_kernels.geometry import dot
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.lanes import LANES, Buffer, allocate, lane_numbers, lane_of, load, load_real, phasor, prefetch, store
from ffsar_kernels.options import FocusOptions

#: Neighbouring beams that make up a virtual pulse. So many more than one period are kept, so that none wraps.
TAPS = 6
# Raising the burst's ends by exp(this) gives the least error when TAPS beams are combined.
_TAPER_EXPONENT = 0.67


class _BeamPlan(NamedTuple):
    #: (pulse,)
    taper: NDArray[np.float32]
    #: (beam,): its element of the pulses' transform, and the phase that moves its origin to the burst's middle.
    element: NDArray[np.int64]
    centring: NDArray[np.complex64]
    twiddles: NDArray[np.complex64]


def centred_pulses(pulses: int) -> Floats:
    return np.linspace(1 - pulses, pulses - 1, pulses) / 2


def beam_taper(pulses: int) -> Floats:
    return np.exp(_TAPER_EXPONENT * (2 * centred_pulses(pulses) / pulses) ** 2)


class BeamFormer(Multilooker):
    """The preparation that the fast method and delay/Doppler share."""

    def __init__(self, instrument: InstrumentSpec, options: FocusOptions) -> None:
        super().__init__(instrument, options)
        self._calibration = plan_calibration(instrument, options)
        pulses = instrument.pulses
        beam, plan = np.arange(2 * pulses + TAPS), fft.plan(2 * pulses)
        centring = np.exp(1j * np.pi * centred_pulses(pulses)[0] * beam / pulses).astype(np.complex64)
        taper = beam_taper(pulses).astype(np.float32)
        self._beam_plan = _BeamPlan(taper, plan.order[-beam % (2 * pulses)], centring, plan.twiddles)
        self.prepared_size = 2 * len(beam) * self._radar.blocks * LANES

    def prepare(self, raw: RawBursts, prepared: Buffer, slots: NDArray[np.int64]) -> None:
        _form_beams(self._radar, self._calibration, self._beam_plan, raw, prepared, slots)


@inline
def _nadir_acceleration_m_s2(state: np.void) -> float:
    """The acceleration of the range to the tracked point: a straight flight's v²/range, less the orbit's v²/radius."""
    position = state["position_m"][0], state["position_m"][1], state["position_m"][2]
    velocity = state["velocity_m_s"][0], state["velocity_m_s"][1], state["velocity_m_s"][2]
    return float(dot(velocity, velocity) * (1 / state["tracker_range_m"] - 1 / np.sqrt(dot(position, position))))


@kernel
def _form_beams(
    radar: RadarConstants,
    calibration: CalibrationPlan,
    plan: _BeamPlan,
    raw: RawBursts,
    prepared: Buffer,
    slots: NDArray[np.int64],
) -> None:
    """Calibrate each burst, and write its beams to its row of `prepared`, as (beam, block of samples).

    So the few beams that a cell reads of a burst are one stretch of memory.
    """
    all_blocks, beams = radar.samples // LANES, len(plan.element)
    echoes, work = allocate(radar.pulses * all_blocks), allocate(len(plan.twiddles))
    weights = allocate(radar.pulses // LANES)
    for burst in range(len(slots)):
        calibrate(raw, burst, calibration, echoes)
        # The curvature is that of nadir, under 0.2 rad, and alike for the whole footprint and the whole band.
        turns_per_s2 = radar.turns_per_m * _nadir_acceleration_m_s2(raw.state[burst]) / 2
        for first in range(0, radar.pulses, LANES):
            time_s = (lane_numbers() + (first - (radar.pulses - 1) / 2)) * raw.state[burst]["pulse_interval_s"]
            store(weights, first // LANES, phasor(time_s * time_s * turns_per_s2) * load_real(plan.taper, first))
        for block in range(radar.blocks):
            first = slots[burst] * beams * radar.blocks + block
            for pulse in range(radar.pulses):
                echo = load(echoes, pulse * all_blocks + radar.first_block + block)
                store(work, pulse, echo * lane_of(weights, pulse))
            fft.forward(work, plan.twiddles, radar.pulses)
            for beam in range(beams):
                prefetch(prepared, first + beam * radar.blocks + 1)  # The slot has long left the cache.
                store(prepared, first + beam * radar.blocks, load(work, plan.element[beam]) * plan.centring[beam])
