"""Positions for products that give only latitude, longitude and altitude."""

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.constants import WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M

Floats = NDArray[np.float64]


def cartesian_m(latitude_deg: Floats, longitude_deg: Floats, altitude_m: Floats) -> Floats:
    """Earth-fixed (..., 3), on WGS84. NaN stays NaN."""
    # Longitudes from 0 and from -180 must give the same bits, and no product resolves a nanodegree.
    longitude = np.radians(np.rint(longitude_deg * 1e10) % 360e10 * 1e-10)
    latitude, polar_squared = np.radians(latitude_deg), (1 - WGS84_FLATTENING) ** 2
    normal_m = WGS84_SEMI_MAJOR_AXIS_M / np.sqrt(1 - (1 - polar_squared) * np.sin(latitude) ** 2)
    from_axis_m = (normal_m + altitude_m) * np.cos(latitude)
    north_m = (normal_m * polar_squared + altitude_m) * np.sin(latitude)
    return np.stack([from_axis_m * np.cos(longitude), from_axis_m * np.sin(longitude), north_m], axis=-1)
