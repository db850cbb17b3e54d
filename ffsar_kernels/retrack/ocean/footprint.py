"""How the antenna and the sea's slopes weigh the ground. Distances are angles from the satellite's nadir."""

import math
from typing import NamedTuple, Self

from ffsar_kernels.constants import LIGHT_SPEED_M_S
from ffsar_kernels.geometry import orbital_factor
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.jit import inline


class Radar(NamedTuple):
    """What a footprint needs of an `InstrumentSpec`, in a form that a kernel can take."""

    antenna_exponents: tuple[float, float]
    gate_m: float
    wavelength_m: float
    bandwidth_hz: float
    pulses: int

    @classmethod
    def of(cls, instrument: InstrumentSpec) -> Self:
        constants = instrument.gate_m, instrument.wavelength_m, float(instrument.bandwidth_hz)
        return cls(instrument.antenna_exponents, *constants, instrument.pulses)


class Flight(NamedTuple):
    """The orbit, the timing and the antenna's pointing at one record."""

    range_m: float
    speed_m_s: float
    pulse_interval_s: float
    burst_interval_s: float
    #: With the options' offsets.
    pitch_deg: float
    roll_deg: float


class SeaSlopes(NamedTuple):
    """The ocean options that shape the footprint. `OceanOptions` describes them."""

    mean_square: float
    ahead: float
    left: float


class Axis(NamedTuple):
    """Along or across the track, the ground at θ weighs exp(-exponent · θ² + 2 · pull · θ - loss)."""

    exponent: float
    pull: float
    loss: float
    #: Where a tilted surface is nearest.
    apex_rad: float


class Footprint(NamedTuple):
    """The weight of the ground around nadir, and the angles that the radar resolves in it."""

    along: Axis
    across: Axis
    #: The squared angle from nadir at which a level surface is one gate further away.
    gate_rad2: float
    #: Lx, the width of a Doppler beam, and Ly, the pulse-limited radius.
    beam_rad: float
    pulse_rad: float
    #: How fast a point on the track falls behind.
    turn_rad_s: float


@inline
def footprint(instrument: InstrumentSpec | Radar, flight: Flight, slopes: SeaSlopes) -> Footprint:
    curvature = orbital_factor(flight.range_m)
    # The Earth's curvature makes the incidence larger than the angle from nadir.
    glint = curvature**2 / slopes.mean_square if slopes.mean_square else 0.0
    along, across = instrument.antenna_exponents
    return Footprint(
        _axis(along, flight.pitch_deg, glint, slopes.ahead / curvature),
        _axis(across, flight.roll_deg, glint, slopes.left / curvature),
        2 * instrument.gate_m / (flight.range_m * curvature),
        instrument.wavelength_m / (2 * flight.speed_m_s * instrument.pulses * flight.pulse_interval_s),
        math.sqrt(LIGHT_SPEED_M_S / (instrument.bandwidth_hz * flight.range_m * curvature)),
        flight.speed_m_s / (flight.range_m * curvature),
    )


@inline
def _axis(antenna: float, pointing_deg: float, glint: float, apex_rad: float) -> Axis:
    """The product of two Gaussians: the two-way gain about the boresight, and the glint about the apex."""
    pointing_rad = math.radians(pointing_deg)
    pull = antenna * pointing_rad + glint * apex_rad
    return Axis(antenna + glint, pull, antenna * pointing_rad**2 + glint * apex_rad**2, apex_rad)


@inline
def decay_per_gate(ground: Footprint, has_beams: bool) -> float:
    """The rate at which the trailing edge falls, to second order in mispointing.

    The trailing edge of a Doppler beam lies across the track, and that of a single pulse all around.
    """
    across = ground.across.exponent - 2 * ground.across.pull**2
    along = across if has_beams else ground.along.exponent - 2 * ground.along.pull**2
    return ground.gate_rad2 * (along + across) / 2
