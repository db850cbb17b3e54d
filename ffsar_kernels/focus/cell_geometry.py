"""How a cell was seen, in the compact form that is stored, and expanded for the retrackers."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.echo import EchoSetup, Stack, bursts_in_cell
from ffsar_kernels.geometry import orbital_factor
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.jit import brief_kernel
from ffsar_kernels.options import CELL_S, FocusOptions
from ffsar_kernels.windows import COSINE_DEPTH

MASK_STEPS_PER_GATE = 16
MASK_ABSENT = -32768
# Compensation stops at 40 dB of two-way loss, where it would only raise noise.
_LEAST_ANTENNA_GAIN = 1e-4


class CellGeometry(NamedTuple):
    """How a cell was seen. It is stored with each waveform, so that retracking can be run again."""

    cell_range_m: float
    speed_m_s: float
    pitch_deg: float
    roll_deg: float
    pulse_interval_s: float
    burst_interval_s: float
    valid_gates: int
    #: The time of the mask's first entry, from the cell's centre.
    mask_start_s: float
    #: An entry per burst interval: `Stack.shift_gates` in MASK_STEPS_PER_GATE, or MASK_ABSENT.
    mask: NDArray[np.int16]


class Weighting(NamedTuple):
    """What the options make of a burst's weight."""

    aperture_s: float
    window_depth: float
    #: `InstrumentSpec.antenna_exponents`, or zeros where the antenna is not compensated.
    along_exponent: float
    across_exponent: float

    @staticmethod
    @lru_cache(maxsize=16)
    def of(instrument: InstrumentSpec, options: FocusOptions) -> "Weighting":
        exponents = instrument.antenna_exponents if options.antenna_compensation else (0.0, 0.0)
        return Weighting(float(options.aperture_s), COSINE_DEPTH[options.along_track_window], *exponents)


def steady_geometry(
    instrument: InstrumentSpec,
    options: FocusOptions,
    range_m: float,
    speed_m_s: float,
    pulse_interval_s: float,
    burst_interval_s: float,
) -> CellGeometry:
    """The geometry of waveforms that come with no mask: a whole aperture, a level antenna and a steady tracker."""
    count = max(int(options.aperture_s / burst_interval_s), 1)
    time_s = (np.arange(count) - count // 2) * burst_interval_s
    with np.errstate(all="ignore"):  # A missing range or speed gives an empty mask.
        shift_gates = (speed_m_s * time_s) ** 2 / (2 * range_m * orbital_factor(range_m) * instrument.gate_m)
    steps = np.where(np.abs(shift_gates) < instrument.samples, shift_gates * MASK_STEPS_PER_GATE, MASK_ABSENT)
    mask = np.rint(steps).astype(np.int16)
    return CellGeometry(
        range_m, speed_m_s, 0.0, 0.0, pulse_interval_s, burst_interval_s, instrument.samples, float(time_s[0]), mask
    )


def echo_setup(instrument: InstrumentSpec, options: FocusOptions, geometry: CellGeometry) -> EchoSetup:
    """Expand the stored form. Focusing takes its weights from `expand_mask` too, so a retracker sees the same ones."""
    mask, stack = np.require(geometry.mask, np.int16, ["C", "W"]), np.empty((3, len(geometry.mask)))
    view = float(geometry.cell_range_m), float(geometry.speed_m_s), float(geometry.pitch_deg), float(geometry.roll_deg)
    start_s, interval_s = float(geometry.mask_start_s), float(geometry.burst_interval_s)
    count = expand_mask(Weighting.of(instrument, options), mask, start_s, interval_s, view, stack)
    return setup_with(instrument, options, geometry, Stack(*stack[:, :count]))


def setup_with(instrument: InstrumentSpec, options: FocusOptions, geometry: CellGeometry, stack: Stack) -> EchoSetup:
    return EchoSetup(
        instrument=instrument,
        zero_padding=options.zero_padding,
        range_window=options.range_window,
        burst_window=options.burst_window,
        pulse_interval_s=geometry.pulse_interval_s,
        burst_interval_s=geometry.burst_interval_s,
        speed_m_s=geometry.speed_m_s,
        pitch_deg=geometry.pitch_deg,
        roll_deg=geometry.roll_deg,
        record_duration_s=CELL_S / options.records_per_cell,
        stack=stack,
        valid_gates=geometry.valid_gates,
    )


@brief_kernel
def expand_mask(
    weighting: Weighting,
    mask: NDArray[np.int16],
    start_s: float,
    interval_s: float,
    view: tuple[float, float, float, float],
    stack: Floats,
) -> int:
    """Fill `stack` (field, burst) with the fields of a Stack, and count its bursts.

    `view` holds the range, speed, pitch and roll of a CellGeometry.
    """
    time_s, shift_gates, weight, count, total = stack[0], stack[1], stack[2], 0, 0.0
    for place in range(len(mask)):
        if mask[place] != MASK_ABSENT:
            time_s[count], shift_gates[count] = start_s + place * interval_s, mask[place] / MASK_STEPS_PER_GATE
            cosine = math.cos(2 * math.pi * time_s[count] / weighting.aperture_s) if weighting.window_depth else 0.0
            weight[count] = (1 + weighting.window_depth * cosine) ** 2
            count, total = count + 1, total + weight[count]
    for burst in range(count if total > 0 else 0):
        weight[burst] /= total
    range_m, speed_m_s, pitch_deg, roll_deg = view
    for burst in range(count if weighting.along_exponent else 0):
        ahead_rad = -time_s[burst] * speed_m_s / (orbital_factor(range_m) * range_m) - math.radians(pitch_deg)
        loss = weighting.along_exponent * ahead_rad**2 + weighting.across_exponent * math.radians(roll_deg) ** 2
        weight[burst] /= np.maximum(math.exp(-loss), _LEAST_ANTENNA_GAIN)
    return count


def setup_for(method: str, setup: EchoSetup) -> EchoSetup:
    """Adapt the setup of a focused cell to another method. PLRM keeps only the bursts within the cell."""
    if method == "delay-doppler":
        return replace(setup, method="delay-doppler")
    if method != "plrm":
        return setup
    chosen = bursts_in_cell(setup.stack, CELL_S)
    stack = Stack(
        setup.stack.time_s[chosen], setup.stack.shift_gates[chosen], np.ones(len(chosen)) / max(len(chosen), 1)
    )
    return replace(setup, method="plrm", burst_window="none", stack=stack)
