"""Tells from a Sentinel-6 burst's own counts whether its far gates were cut off on board, and how."""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from ffsar_kernels.constants import LIGHT_SPEED_M_S
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.formats.ellipsoid import cartesian_m, geodetic

# RMC keeps 128 gates of each aligned beam. In ESA's prototype, all looks are whole up to gate 122.
_RMC_CUT = {"valid_gates": 122, "cut_follows_migration": True}
_FLAT_CUT = {"valid_gates": 128}

_BURSTS_IN_CACHE = 32
_OPENING_GATES, _NEAR_GATES, _FAR_GATES = slice(8, 24), slice(88, 120), slice(144, 240)
# These Doppler beams around nadir migrate by under 4 gates.
_NADIR_BEAMS = np.arange(-5, 6)
_TO_BEAMS = np.fft.fft(np.eye(64)).astype(np.complex64)
# In them a sea's tail falls by a third from the near gates to the far ones, and a cut leaves under 2%.
_CUT_SHARE = 0.1
# An empty gate holds only the rounding to counts, whose power is measured to 5%.
_EMPTY_OVER_ROUNDING = 1.5
# Keeps the sidelobes of a bright point from passing as an echo that ends.
_TAPER = np.hanning(256).astype(np.float32)


def note_cuts(block: BurstBlock, is_flagged_rmc: NDArray[np.bool_]) -> None:
    """Give each burst that was cut its valid gates. A product may lack the flag, so the counts are tested too."""
    for first in range(0, len(block), _BURSTS_IN_CACHE):
        part, is_cut = block.take(slice(first, first + _BURSTS_IN_CACHE)), is_flagged_rmc[first:][:_BURSTS_IN_CACHE]
        is_cut = is_cut if is_cut.all() else is_cut | _ends_early_at_nadir(part)
        for row in np.flatnonzero(is_cut).tolist():
            cut = _FLAT_CUT if _is_empty_in_every_beam(_some_pulses(part, row)) else _RMC_CUT
            for name, value in cut.items():
                part.rows[name][row] = value


def _some_pulses(block: BurstBlock, row: int) -> NDArray[np.complex64]:
    return _complex(block.i_counts[row, ::8], block.q_counts[row, ::8])


def _complex(i_counts: NDArray[Any], q_counts: NDArray[Any]) -> NDArray[np.complex64]:
    counts = np.empty(i_counts.shape, np.complex64)
    counts.real, counts.imag = i_counts, q_counts
    return counts


def _ends_early_at_nadir(block: BurstBlock) -> NDArray[np.bool_]:
    """Whether the beams near nadir are empty in the far half of the window. In RMC the others migrate into it."""
    rows, instrument = block.rows, block.header.instrument
    latitude_deg, longitude_deg, altitude_m = geodetic(rows["position_m"])
    up = cartesian_m(latitude_deg, longitude_deg, altitude_m + 1) - cartesian_m(latitude_deg, longitude_deg, altitude_m)
    climb_m_s = (up * rows["velocity_m_s"]).sum(axis=1)
    turns_per_pulse = -2 * climb_m_s * rows["pulse_interval_s"] * instrument.carrier_hz / LIGHT_SPEED_M_S
    nadir = np.rint(turns_per_pulse * instrument.pulses).astype(int)
    to_beams = _TO_BEAMS[(nadir[:, None] + _NADIR_BEAMS) % instrument.pulses]
    # In real numbers, since interleaving the counts takes longer than the product.
    to_parts = np.concatenate([to_beams.real, to_beams.imag], axis=1)
    of_i, of_q = (np.split(to_parts @ part.astype(np.float32), 2, axis=1) for part in (block.i_counts, block.q_counts))
    spectra = scipy.fft.fft(_complex((of_i[0] - of_q[1]) * _TAPER, (of_i[1] + of_q[0]) * _TAPER))
    power = (np.abs(spectra) ** 2).sum(axis=1)
    near, far = np.sort(power[:, _NEAR_GATES]), power[:, _FAR_GATES].mean(axis=1)
    ends_early = far < _CUT_SHARE * near[:, near.shape[1] // 2]
    # The tail of calm water falls as fast, but leaves the receiver's noise, which the window's opening shows.
    for row in np.flatnonzero(ends_early).tolist():
        gain = len(_NADIR_BEAMS) * instrument.pulses * (_TAPER**2).sum()
        rounding_power = _rounding_power(_some_pulses(block, row)) * gain
        ends_early[row] = far[row] < max(power[row, _OPENING_GATES].mean() / 2, _EMPTY_OVER_ROUNDING * rounding_power)
    return np.asarray(ends_early)


def _is_empty_in_every_beam(counts: NDArray[np.complex64]) -> bool:
    power = (np.abs(np.fft.fft(counts)) ** 2).sum(axis=0)
    return bool(np.median(power[_FAR_GATES]) < _EMPTY_OVER_ROUNDING * counts.size * _rounding_power(counts))


def _rounding_power(counts: NDArray[np.complex64]) -> float:
    """The quantisation noise of a sample. Counts that were stored with a scale are further apart than one."""
    levels = np.unique(counts.real)
    return float(np.diff(levels).min() if len(levels) > 1 else 1) ** 2 / 6
