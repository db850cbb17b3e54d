"""Checks a time tag against the orbit: the time between two bursts must agree with the distance flown."""

from collections.abc import Sequence
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats

#: Over a longer time, two positions and velocities cannot vouch for it.
LONGEST_ORBIT_CHECK_S = 900.0
#: Beyond that time, a satellite is farther than this from where it was, unless it has flown whole orbits.
LEAST_DISTANCE_BEYOND_CHECK_M = 1e6
#: Fewer bursts than this that disagree with the rest are wild. More are a step of the clock.
LEAST_BURSTS_OF_CLOCK = 80
_TOLERANCE_M = 2.0
# The trapezoid rule errs by jerk·t³/12, which is under 0.001 m/s³ · t³ in a low orbit.
_DRIFT_M_S3 = 0.002

_Triple: TypeAlias = Sequence[float]


@overload
def fits_orbit(elapsed_s: float, from_m: _Triple, from_m_s: _Triple, to_m: _Triple, to_m_s: _Triple) -> bool: ...
@overload
def fits_orbit(
    elapsed_s: Floats, from_m: Floats, from_m_s: Floats, to_m: Floats, to_m_s: Floats
) -> NDArray[np.bool_]: ...
def fits_orbit(elapsed_s: Any, from_m: Any, from_m_s: Any, to_m: Any, to_m_s: Any) -> Any:
    """Whether the mean of two velocities leads from one position to the other in this time.

    It takes one pair of states as plain numbers, or many as arrays (3, pair). The axes are written out, since the
    stream also calls it for single bursts, where NumPy would be slow.
    """
    half_s, span_s = elapsed_s / 2.0, abs(elapsed_s)
    x_m = from_m[0] + (from_m_s[0] + to_m_s[0]) * half_s - to_m[0]
    y_m = from_m[1] + (from_m_s[1] + to_m_s[1]) * half_s - to_m[1]
    z_m = from_m[2] + (from_m_s[2] + to_m_s[2]) * half_s - to_m[2]
    tolerance_m = _TOLERANCE_M + _DRIFT_M_S3 * span_s * span_s * span_s
    return (span_s < LONGEST_ORBIT_CHECK_S) & (x_m * x_m + y_m * y_m + z_m * z_m < tolerance_m * tolerance_m)
