"""Finds the stretches in which bursts follow each other on one orbit, with none missing and none too many."""

import numpy as np
from numpy.typing import NDArray

from ffsar_service.stream.orbit_check import fits_orbit

#: A burst that is nearer than this to another is its duplicate.
GUARD_INTERVALS = 0.9
# From 1.5 on, a burst counts as missing.
_LONGEST_STEP_INTERVALS = 1.4


def steady_stops(rows: NDArray[np.void]) -> list[int]:
    """The row after each stretch of these bursts."""
    guards_ns = (rows["burst_interval_s"] * GUARD_INTERVALS * 1e9).astype(np.int64)
    step_ns, position_m, velocity_m_s = np.diff(rows["time_tai_ns"]), rows["position_m"].T, rows["velocity_m_s"].T
    longest_ns = np.minimum(guards_ns[:-1], guards_ns[1:]) * (_LONGEST_STEP_INTERVALS / GUARD_INTERVALS)
    follows = (guards_ns[:-1] <= step_ns) & (step_ns < longest_ns)
    follows &= fits_orbit(
        step_ns * 1e-9, position_m[:, :-1], velocity_m_s[:, :-1], position_m[:, 1:], velocity_m_s[:, 1:]
    )
    return [*(np.flatnonzero(~follows) + 1).tolist(), len(rows)]
