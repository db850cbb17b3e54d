"""The orbit around a cell, and the ground below it. Earth-fixed frame, WGS84, float64."""

from typing import TypeAlias

import numpy as np

from ffsar_kernels.arrays import Floats
from ffsar_kernels.constants import MEAN_EARTH_RADIUS_M, WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M
from ffsar_kernels.jit import brief_kernel, inline, kernel

Triple: TypeAlias = tuple[float, float, float]

ORBIT_TERMS = 5
_ECCENTRICITY_SQUARED = WGS84_FLATTENING * (2 - WGS84_FLATTENING)
# A velocity error counts like the position error that it makes in this time. So velocities carry the fit
# of a handful of bursts, and positions alone decide that of a whole aperture.
_VELOCITY_WEIGHT_S = 0.01


@kernel
def fit_orbit(time_s: Floats, position_m: Floats, velocity_m_s: Floats) -> Floats:
    """Least-squares polynomial of position in time, of up to fourth order: (term, axis), lowest first."""
    count = len(time_s)
    terms = min(ORBIT_TERMS, count + 1)
    # Centre and scale time, and take out straight motion, to keep the normal equations well conditioned.
    middle_s, scale_s = (time_s[0] + time_s[-1]) / 2, max((time_s[-1] - time_s[0]) / 2, _VELOCITY_WEIGHT_S)
    anchor = count // 2
    system = np.zeros((terms, terms + 3))
    value, slope = np.empty(terms + 3), np.empty(terms + 3)
    for burst in range(count):
        value[0], slope[0] = 1.0, 0.0
        for k in range(1, terms):
            value[k] = value[k - 1] * (time_s[burst] - middle_s) / scale_s
            slope[k] = value[k - 1] * k * _VELOCITY_WEIGHT_S / scale_s
        for axis in range(3):
            straight_m = position_m[anchor, axis] + velocity_m_s[anchor, axis] * (time_s[burst] - time_s[anchor])
            value[terms + axis] = position_m[burst, axis] - straight_m
            slope[terms + axis] = (velocity_m_s[burst, axis] - velocity_m_s[anchor, axis]) * _VELOCITY_WEIGHT_S
        for row in range(terms):
            for column in range(terms + 3):
                system[row, column] += value[row] * value[column] + slope[row] * slope[column]
    _eliminate(system)

    orbit = np.zeros((ORBIT_TERMS, 3))
    for axis in range(3):
        for k in range(terms - 1, -1, -1):  # Horner's rule turns the fit back into powers of time_s.
            for n in range(ORBIT_TERMS - 1, -1, -1):
                orbit[n, axis] = ((orbit[n - 1, axis] if n else 0.0) - orbit[n, axis] * middle_s) / scale_s
            orbit[0, axis] += system[k, terms + axis]
        orbit[0, axis] += position_m[anchor, axis] - velocity_m_s[anchor, axis] * time_s[anchor]
        orbit[1, axis] += velocity_m_s[anchor, axis]
    return orbit


@inline
def _eliminate(system: Floats) -> None:
    """Gauss-Jordan on a positive definite system. Unlike LAPACK's wrapper, it never raises."""
    rows, columns = system.shape
    for pivot in range(rows):
        for column in range(columns - 1, pivot - 1, -1):
            system[pivot, column] /= system[pivot, pivot]
        for row in range(rows):
            if row != pivot:
                for column in range(columns - 1, pivot - 1, -1):
                    system[row, column] -= system[row, pivot] * system[pivot, column]


@inline
def _along(orbit: Floats, axis: int, t: float) -> tuple[float, float]:
    c0, c1, c2, c3, c4 = orbit[0, axis], orbit[1, axis], orbit[2, axis], orbit[3, axis], orbit[4, axis]
    return c0 + t * (c1 + t * (c2 + t * (c3 + t * c4))), c1 + t * (2 * c2 + t * (3 * c3 + t * 4 * c4))


@inline
def satellite_at(orbit: Floats, time_s: float) -> tuple[Triple, Triple]:
    """The satellite's position in m and velocity in m/s, from the polynomial of `fit_orbit`."""
    (x, vx), (y, vy), (z, vz) = _along(orbit, 0, time_s), _along(orbit, 1, time_s), _along(orbit, 2, time_s)
    return (x, y, z), (vx, vy, vz)


@inline
def orbital_factor(range_m: float) -> float:
    """The satellite's speed over that of its nadir point."""
    return 1 + range_m / MEAN_EARTH_RADIUS_M


@inline
def row_of(points: Floats, index: int) -> Triple:
    return points[index, 0], points[index, 1], points[index, 2]


@inline
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def minus(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def range_and_rate(satellite: tuple[Triple, Triple], point_m: Triple) -> tuple[float, float]:
    line = minus(satellite[0], point_m)
    range_m = np.sqrt(dot(line, line))
    return range_m, dot(line, satellite[1]) / range_m


@inline
def vertical(position_m: Triple) -> tuple[Triple, float]:
    """The ellipsoid's upward normal through a position, and the height above it (Bowring, 1976)."""
    x, y, z = position_m
    a, ratio = WGS84_SEMI_MAJOR_AXIS_M, 1 - WGS84_FLATTENING
    # The floor keeps a position on the polar axis from dividing by zero.
    axial_m = max(np.sqrt(x * x + y * y), 1e-9)
    cos, sin = ratio * ratio * axial_m, z
    for _ in range(2):  # The second step leaves under a micrometre at orbital heights.
        sin *= ratio
        cubed = a * _ECCENTRICITY_SQUARED / np.sqrt(cos * cos + sin * sin) ** 3
        cos, sin = axial_m - cubed * cos**3, z + cubed / ratio * sin**3
    norm = 1 / np.sqrt(cos * cos + sin * sin)
    cos, sin = cos * norm, sin * norm
    height_m = axial_m * cos + z * sin - a * np.sqrt(1 - _ECCENTRICITY_SQUARED * sin * sin)
    return (cos * x / axial_m, cos * y / axial_m, sin), height_m


@brief_kernel
def ground_track(orbit: Floats, time_s: Floats, height_m: float) -> tuple[Floats, Floats]:
    """The points below the satellite at one height, (time, axis), and the range to each."""
    points_m, range_m = np.empty((len(time_s), 3)), np.empty(len(time_s))
    for i in range(len(time_s)):
        position_m = satellite_at(orbit, time_s[i])[0]
        up, altitude_m = vertical(position_m)
        range_m[i] = altitude_m - height_m
        for axis in range(3):
            points_m[i, axis] = position_m[axis] - up[axis] * range_m[i]
    return points_m, range_m


@brief_kernel
def geodetic_track(orbit: Floats, time_s: Floats) -> Floats:
    """Rows of the satellite's latitude and longitude in degrees, and of its altitude in metres."""
    track = np.empty((3, len(time_s)))
    for i in range(len(time_s)):
        up, track[2, i] = vertical(satellite_at(orbit, time_s[i])[0])
        track[0, i] = np.degrees(np.arctan2(up[2], np.hypot(up[0], up[1])))
        track[1, i] = np.degrees(np.arctan2(up[1], up[0]))
    return track
