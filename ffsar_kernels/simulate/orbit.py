"""The satellite's path and its ground track, in the Earth-fixed frame."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from ffsar_kernels.arrays import Floats
from ffsar_kernels.constants import WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M

_EARTH_GRAVITY_M3_S2 = 3.986004418e14
_EARTH_ROTATION_RAD_S = 7.292115e-5
_ECCENTRICITY_SQUARED = WGS84_FLATTENING * (2 - WGS84_FLATTENING)


class Orbit(Protocol):
    def state(self, time_s: ArrayLike) -> tuple[Floats, Floats]:
        """Position (m) and velocity (m/s), each (..., 3)."""


@dataclass(frozen=True)
class FrozenOrbit:
    """A Kepler orbit to first order in its eccentricity, with the perigee in the north."""

    semi_major_axis_m: float
    eccentricity: float
    inclination_deg: float
    #: Mean angle from the ascending node at time zero.
    phase_rad: float = 0.0
    node_longitude_rad: float = 0.0

    def state(self, time_s: ArrayLike) -> tuple[Floats, Floats]:
        time = np.asarray(time_s, dtype=float)
        rate = np.sqrt(_EARTH_GRAVITY_M3_S2 / self.semi_major_axis_m**3)
        mean = self.phase_rad + rate * time
        sine, cosine = self.eccentricity * np.sin(mean), self.eccentricity * np.cos(mean)
        # Each plane is a complex number: first the orbit's, then the equator's.
        direction = self.semi_major_axis_m * np.exp(1j * (mean - 2 * cosine))
        place = direction * (1 - sine)
        motion = direction * rate * (1j * (1 - sine) * (1 + 2 * sine) - cosine)
        tilt = np.radians(self.inclination_deg)
        turn = np.exp(1j * (self.node_longitude_rad - _EARTH_ROTATION_RAD_S * time))
        xy = turn * (place.real + 1j * np.cos(tilt) * place.imag)
        xy_rate = turn * (motion.real + 1j * np.cos(tilt) * motion.imag) - 1j * _EARTH_ROTATION_RAD_S * xy
        return (
            np.stack([xy.real, xy.imag, np.sin(tilt) * place.imag], axis=-1),
            np.stack([xy_rate.real, xy_rate.imag, np.sin(tilt) * motion.imag], axis=-1),
        )

    def through(self, latitude_deg: float, longitude_deg: float, ascending: bool) -> "FrozenOrbit":
        """The same orbit, with its nadir at the given place at time zero."""

        def place(phase_rad: float) -> Geodetic:
            return geodetic(replace(self, phase_rad=phase_rad, node_longitude_rad=0.0).state(0.0)[0])

        def miss_deg(phase_rad: float) -> float:
            return float(place(phase_rad).latitude_deg) - latitude_deg

        north, south = np.pi / 2, -np.pi / 2 if ascending else 3 * np.pi / 2
        if not miss_deg(south) <= 0 <= miss_deg(north):
            reach_deg = place(north).latitude_deg
            raise ValueError(f"the orbit reaches latitudes of ±{reach_deg:.2f}°, not {latitude_deg}°")
        phase_rad = brentq(miss_deg, south, north)
        node_rad = float(np.radians(longitude_deg - place(phase_rad).longitude_deg))
        return replace(self, phase_rad=phase_rad, node_longitude_rad=node_rad)


class Geodetic(NamedTuple):
    latitude_deg: Floats
    longitude_deg: Floats
    height_m: Floats
    up: Floats


def geodetic(position_m: Floats) -> Geodetic:
    """WGS84 coordinates of positions (..., 3), to a micrometre even at the height of an orbit."""
    x, y, z = np.moveaxis(position_m, -1, 0)
    axis_distance, longitude = np.hypot(x, y), np.arctan2(y, x)
    latitude = np.arctan2(z, axis_distance * (1 - _ECCENTRICITY_SQUARED))
    for _ in range(5):  # Each round gains a factor of 150.
        sine = np.sin(latitude)
        latitude = np.arctan2(z + _ECCENTRICITY_SQUARED * _normal_radius_m(sine) * sine, axis_distance)
    sine, cosine = np.sin(latitude), np.cos(latitude)
    height = axis_distance * cosine + z * sine - WGS84_SEMI_MAJOR_AXIS_M**2 / _normal_radius_m(sine)
    up = np.stack([cosine * np.cos(longitude), cosine * np.sin(longitude), sine], axis=-1)
    return Geodetic(np.degrees(latitude), np.degrees(longitude), height, up)


def _normal_radius_m(latitude_sine: Floats) -> Floats:
    return np.asarray(WGS84_SEMI_MAJOR_AXIS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * latitude_sine**2))


class Track(NamedTuple):
    """The satellite and its local axes at a run of times. Vectors are (time, 3)."""

    position_m: Floats
    velocity_m_s: Floats
    altitude_m: Floats
    up: Floats
    ahead: Floats
    left: Floats

    def ground(self, left_m: ArrayLike, height_m: ArrayLike) -> Floats:
        """Points (time, row, 3) abeam of nadir, at heights above the ellipsoid."""
        left, height = np.atleast_1d(left_m), np.atleast_1d(height_m)
        sine = self.up[:, 2:]
        # Euler's formula for the ellipsoid's curvature across the track.
        flattening = _ECCENTRICITY_SQUARED / (1 - _ECCENTRICITY_SQUARED) * self.left[:, 2:] ** 2
        radius = _normal_radius_m(sine) / (1 + flattening)
        angle = left / radius
        rise = (radius + height) * np.cos(angle) - radius - self.altitude_m[:, None]
        side = (radius + height) * np.sin(angle)
        # NumPy is slow with three values on the last axis.
        offset = rise[:, None] * self.up[..., None] + side[:, None] * self.left[..., None]
        return np.asarray(self.position_m[..., None] + offset).transpose(0, 2, 1)


def track(orbit: Orbit, time_s: ArrayLike) -> Track:
    position, velocity = orbit.state(np.atleast_1d(time_s))
    _, _, altitude, up = geodetic(position)
    left = np.cross(up, velocity)
    left /= np.linalg.norm(left, axis=-1, keepdims=True)
    return Track(position, velocity, altitude, up, np.cross(left, up), left)


def ground_speed_m_s(orbit: Orbit, time_s: float) -> float:
    return float(ground_speeds_m_s(orbit, np.array([time_s]))[0])


def ground_speeds_m_s(orbit: Orbit, time_s: Floats) -> Floats:
    before, after = np.split(track(orbit, np.append(time_s - 0.5, time_s + 0.5)).ground(0.0, 0.0)[:, 0], 2)
    return np.asarray(np.linalg.norm(after - before, axis=1))
