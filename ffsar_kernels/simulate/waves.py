"""Real waves on a lattice of scatterers: how much power each scatterer has, and how fast it rises.

Random phases give the long waves on facets. A facet's height moves it in range, and its vertical velocity moves its
apparent place along the track. Each scatterer takes the power of the facets that so fall to it. The shorter waves
are too many to draw, and blur both moves as Gaussians.
"""

from functools import lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr, ndtri

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.jit import kernel
from ffsar_kernels.simulate.sea_state import GRAVITY_M_S2, SeaState

# The endless sea is a row of independent tiles, each about 13 km long and periodic in itself.
_PATCHES_PER_TILE = 256
_FACETS_PER_PATCH = 4
_FACET_WIDTH_M = 16.0
# A facet's power falls as exp(-slope² / this).
_SHORT_WAVE_SLOPE = 0.03
# Patches of backscatter are white noise, smoothed by a Gaussian of this deviation.
_PATCH_SMOOTHING_M = 1500.0
_PATCH_MODES = 256
# Its multiples fill the unit interval evenly.
_GOLDEN_STEP = (np.sqrt(5) - 1) / 2
# Of six steps tried on seas of 1 to 6 m, this added the least noise to a record: 1 mm of height, and 1 cm of SWH.
_ROW_STEP = 0.3
_WAVES, _PATCHES = 1, 2


class SeaLattice(NamedTuple):
    """The lattice of scatterers onto which the waves are gathered."""

    #: The edges between the rows, in range beyond the mean surface at nadir.
    edges_m: Floats
    #: That range is curvature · left² - height.
    curvature: float
    patch_length_m: float
    #: h/v: how far ahead a facet appears for each m/s at which it rises.
    displacement_s: float


class Facets(NamedTuple):
    """The long waves of one tile, as (ahead, left)."""

    height_m: Singles
    rise_m_s: Singles
    #: The backscatter, over that of the whole sea.
    brightness: Singles


class Waves:
    """An endless sea. The same patch is the same in every call."""

    def __init__(self, sea: SeaState, lattice: SeaLattice, seed: tuple[int, ...]) -> None:
        self._sea, self._lattice, self._seed = sea, lattice, seed
        self._facet_length_m = lattice.patch_length_m / _FACETS_PER_PATCH
        # Never narrower than a tile is long, so that the modes resolve the peak of a long swell.
        half_width_m = max(np.sqrt((lattice.edges_m[-1] + sea.swh_m) / lattice.curvature), 6000.0)
        along, across = _PATCHES_PER_TILE * _FACETS_PER_PATCH, 64 * int(np.ceil(half_width_m / _FACET_WIDTH_M / 32))
        self._left_m = _FACET_WIDTH_M * (np.arange(across) - across / 2)

        ahead = 2 * np.pi * np.fft.fftfreq(along, self._facet_length_m)[:, None]
        left = 2 * np.pi * np.fft.fftfreq(across, _FACET_WIDTH_M)[None, :]
        wavenumber = np.sqrt(ahead**2 + left**2)
        is_long = wavenumber < np.pi / max(_FACET_WIDTH_M, self._facet_length_m)
        variance_m2 = sea.spectrum(ahead, left) * is_long * ahead[1, 0] * left[0, 1]
        velocity_scale = sea.velocity_m_s / sea.natural_velocity_m_s if sea.natural_velocity_m_s else 0.0
        frequency = velocity_scale * np.sqrt(GRAVITY_M_S2 * wavenumber)
        self._amplitude_m = np.sqrt(2 * variance_m2).astype(np.float32)
        # The fields are real, so half of the plane holds their spectra.
        self._ahead, self._left, self._frequency = (
            values[:, : across // 2 + 1].astype(np.float32) for values in (ahead, left, frequency)
        )

        self._short_height_m = np.sqrt(max((sea.swh_m / 4) ** 2 - variance_m2.sum(), 1e-12))
        self._short_rise_m_s = np.sqrt(max(sea.velocity_m_s**2 - (variance_m2 * frequency**2).sum(), 0.0))
        slopes = np.array(
            [[(variance_m2 * (first * other)).sum() for first in (ahead, left)] for other in (ahead, left)]
        )
        self._mean_glint = float(np.linalg.det(np.eye(2) + 2 * slopes / _SHORT_WAVE_SLOPE) ** -0.5)
        # Threads that follow each other may be on two tiles.
        self._tile, self._lock = lru_cache(maxsize=2)(self._gather), Lock()

    def scatterers(self, patch: int) -> tuple[Singles, Floats]:
        """The width of sea in metres that stands behind each (run of columns, row), and each row's vertical velocity.

        A row of a patch has one velocity, which makes a moving sea as cheap as a frozen one. It is a quantile of
        its facets' velocities. Neighbours take evenly spaced quantiles, so those that share a record fill the spread.
        """
        tile, place = divmod(patch + _PATCHES_PER_TILE // 2, _PATCHES_PER_TILE)
        with self._lock:
            moments = self._tile(tile)[:, place * _FACETS_PER_PATCH : (place + 1) * _FACETS_PER_PATCH]
        total_m, *weighted = moments.sum(axis=1, dtype=float)
        mean_m_s, mean_square = weighted / np.maximum(total_m, 1e-20)
        deviation_m_s = np.sqrt(np.maximum(mean_square - mean_m_s**2, 0) + self._short_rise_m_s**2)
        quantile = (_ROW_STEP * np.arange(len(total_m)) + _GOLDEN_STEP * (patch + 0.5)) % 1
        return moments[0], mean_m_s + deviation_m_s * ndtri(np.clip(quantile, 1e-5, 1 - 1e-5))

    def facets(self, tile: int) -> Facets:
        random = np.random.default_rng([*self._seed, _WAVES, tile % 2**32])
        phase = np.float32(2 * np.pi) * random.random(self._amplitude_m.shape, np.float32)
        along, across = phase.shape
        half = across // 2 + 1
        opposite = -np.arange(half) % across
        modes, returning = (
            _polar(self._amplitude_m[:, :half] / 2, phase[:, :half]),
            _polar(self._amplitude_m.take(opposite, 1) / 2, -phase.take(opposite, 1))[-np.arange(along)],
        )
        heights = modes + returning
        height_m, rise_m_s, slope_ahead, slope_left = (
            scipy.fft.irfft2(spectrum, norm="forward", overwrite_x=True)
            for spectrum in (
                heights,
                (returning - modes) * (1j * self._frequency),
                heights * (1j * self._ahead),
                heights * (1j * self._left),
            )
        )
        brightness = np.exp(-(slope_ahead**2 + slope_left**2) / _SHORT_WAVE_SLOPE) / self._mean_glint
        if self._sea.patches_db:
            brightness *= 10 ** (self._sea.patches_db / 10 * self._patchiness(tile))
        return Facets(height_m, rise_m_s, brightness)

    def _patchiness(self, tile: int) -> Singles:
        """A field of unit variance. It is a sum of cosines, so it runs on from tile to tile."""
        random = np.random.default_rng([*self._seed, _PATCHES])
        ahead, left = random.normal(0, 1 / (np.sqrt(2) * _PATCH_SMOOTHING_M), (2, _PATCH_MODES))
        along = len(self._amplitude_m)
        ahead_m = self._facet_length_m * (tile * along + np.arange(along))
        of_ahead = np.exp(1j * (np.outer(ahead_m, ahead) + random.uniform(0, 2 * np.pi, _PATCH_MODES)))
        of_left = np.exp(1j * np.outer(left, self._left_m)) * np.sqrt(2 / _PATCH_MODES)
        return np.asarray((of_ahead.astype(np.complex64) @ of_left.astype(np.complex64)).real)

    def _gather(self, tile: int) -> Singles:
        """(n, apparent place, row): the width of sea that falls there, times its velocity to the power n of 0 to 2."""
        edges_m, curvature, _, displacement_s = self._lattice
        facets, places_per_m_s = self.facets(tile), displacement_s / self._facet_length_m
        moments = np.zeros((3, len(facets.height_m), len(edges_m) - 1), np.float32)
        _bin_facets(*facets, self._left_m, edges_m, curvature, places_per_m_s, moments)
        blurred = gaussian_filter1d(moments, max(self._short_rise_m_s * places_per_m_s, 1e-3), axis=1, mode="wrap")
        centres_m = (edges_m[:-1] + edges_m[1:]) / 2
        to_rows = np.diff(ndtr((edges_m[1:] - centres_m[:, None]) / self._short_height_m), axis=1, prepend=0)
        # Subnormal numbers would slow the product.
        return np.asarray(blurred @ np.where(to_rows > 1e-20, _FACET_WIDTH_M * to_rows, 0).astype(np.float32))


def _polar(amplitude: Singles, phase_rad: Singles) -> NDArray[np.complex64]:
    values = np.empty(amplitude.shape, np.complex64)
    values.real, values.imag = amplitude * np.cos(phase_rad), amplitude * np.sin(phase_rad)
    return values


@kernel
def _bin_facets(
    height_m: Singles,
    rise_m_s: Singles,
    brightness: Singles,
    left_m: Floats,
    edges_m: Floats,
    curvature: float,
    places_per_m_s: float,
    moments: Singles,
) -> None:
    """Share each facet between the two places about its apparent one. The first row takes all that is nearer."""
    _, along, rows = moments.shape
    for number in range(along):
        # Facets in straight lines would beat against the rows, which are about as wide.
        stagger_m, row = _FACET_WIDTH_M * (_GOLDEN_STEP * number % 1), rows
        for facet in range(len(left_m)):
            side_m = left_m[facet] + stagger_m
            range_m = curvature * (side_m * side_m) - height_m[number, facet]
            # Its neighbour's row is near.
            while row < rows and edges_m[row + 1] < range_m:
                row += 1
            while row and edges_m[row] >= range_m:
                row -= 1
            if row == rows:
                continue
            rise, weight = rise_m_s[number, facet], brightness[number, facet]
            place = number + rise * places_per_m_s
            before = int(np.floor(place))
            past, here = place - before, before % along
            onward = here + 1 if here + 1 < along else 0
            for power in range(3):
                moments[power, here, row] += weight * (1 - past)
                moments[power, onward, row] += weight * past
                weight *= rise
