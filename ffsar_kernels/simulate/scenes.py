"""Surfaces as scatterers that are fixed on the ground."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ffsar_kernels.constants import MEAN_EARTH_RADIUS_M
from ffsar_kernels.simulate.orbit import Floats, Orbit, ground_speed_m_s, track

# Inside one burst, the echo of a scatterer changes so slowly with its place along track, once the carrier
# phase is set apart, that a polynomial through five nodes follows it over a patch of this length.
_PATCH_S = 0.008
_NODES = np.cos(np.pi * (np.arange(5) + 0.5) / 5) / 2
# Columns 0.44 m apart: closer than any aperture within the range window can resolve.
_COLUMNS = 120


@dataclass(frozen=True)
class Patch:
    """A lattice of scatterers: columns follow each other along track, and rows lie side by side.

    The scatterer (column, row) stands at `weights[:, column] @ nodes_m[:, row]`.
    """

    amplitude_m: NDArray[np.complex64]
    """(column, row): the square root of the cross-section, with the scatterer's own phase."""
    nodes_m: Floats
    """(node, row, 3)"""
    weights: Floats
    """(node, column): the Lagrange polynomials of the nodes."""

    @cached_property
    def positions_m(self) -> Floats:
        """(column, row, 3)"""
        return np.tensordot(self.weights.T, self.nodes_m, axes=1)


class Scene(Protocol):
    def patches(self, first_s: float, last_s: float) -> Iterable[Patch]:
        """All that the radar may see between two times. A scatterer is the same in every call."""


@dataclass(frozen=True)
class Targets:
    """A scene small enough to be held whole."""

    parts: Sequence[Patch]

    def patches(self, first_s: float, last_s: float) -> Iterable[Patch]:
        return self.parts


def point(position_m: Floats, cross_section_m2: float) -> Targets:
    amplitude = np.full((1, 1), np.sqrt(cross_section_m2), np.complex64)
    return Targets([Patch(amplitude, position_m.reshape(1, 1, 3), np.ones((1, 1)))])


@dataclass(frozen=True)
class Rows:
    """The cut of a surface across track. Each row stands for a strip of the given width."""

    left_m: Floats
    height_m: Floats
    width_m: Floats


def rough_patch(
    orbit: Orbit, centre_s: float, duration_s: float, rows: Rows, sigma0: float, random: np.random.Generator
) -> Patch:
    """The surface that nadir passes in `duration_s`, with independent complex Gaussian amplitudes."""
    columns = max(1, round(_COLUMNS * duration_s / _PATCH_S))
    place = (np.arange(columns) + 0.5) / columns - 0.5
    weights = np.linalg.solve(np.vander(_NODES).T, np.vander(place, len(_NODES)).T).astype(float)
    nodes = track(orbit, centre_s + duration_s * _NODES).ground(rows.left_m, rows.height_m)
    length_m = np.linalg.norm(nodes[0] - nodes[-1], axis=-1) / (_NODES[0] - _NODES[-1])
    deviation = np.sqrt(sigma0 * rows.width_m * length_m / columns / 2).astype(np.float32)
    draws = random.standard_normal((columns, 2 * len(deviation)), np.float32).view(np.complex64)
    return Patch(draws * deviation, nodes, weights)


def river(
    orbit: Orbit, centre_s: float, left_m: float, height_m: float, width_m: float, sigma0: float, seed: int
) -> Targets:
    """Rippled water that crosses the track at a right angle, between banks that return nothing.

    Calm water glints only where it faces the radar, so the backscatter fades along the river, away from
    `left_m`, as a Gaussian with a deviation of 60 m.
    """
    along_river_m = np.arange(-180.0, 181.0, 15.0)
    rows = Rows(left_m + along_river_m, np.array([height_m]), 15 * np.exp(-0.5 * (along_river_m / 60) ** 2))
    duration_s = width_m / ground_speed_m_s(orbit, centre_s)
    count = int(np.ceil(duration_s / _PATCH_S))
    centres_s = centre_s + duration_s * ((np.arange(count) + 0.5) / count - 0.5)
    random = np.random.default_rng(seed)
    return Targets([rough_patch(orbit, at_s, duration_s / count, rows, sigma0, random) for at_s in centres_s])


class Ocean:
    """An endless frozen sea with Gaussian heights and a uniform backscatter.

    Scatterers that pass abeam at the same moment, on the same side and at the same range, share one range
    history, and the sum of their complex Gaussian amplitudes is again complex Gaussian. So each such group
    is one scatterer at the group's mean place. The groups are finer than the radar resolves in both
    directions, which makes the speckle that of a continuous surface.

    `depth_m` is how far the range window may reach beyond the mean surface, and `density` multiplies the
    number of rows.
    """

    def __init__(
        self,
        orbit: Orbit,
        height_m: float,
        swh_m: float,
        sigma0: float,
        depth_m: float,
        seed: int,
        density: float = 1.0,
    ) -> None:
        self._orbit, self._sigma0, self._seed = orbit, sigma0, seed
        altitude_m = float(track(orbit, 0.0).altitude_m[0]) - height_m
        curvature = (1 / altitude_m + 1 / MEAN_EARTH_RADIUS_M) / 2
        depth_m *= 1.05  # The curvature changes by less than this around an orbit.
        self._rows = _sea_rows(height_m, swh_m / 4, curvature, depth_m, density)
        self._reach_s = np.sqrt((depth_m + swh_m) / curvature) / ground_speed_m_s(orbit, 0.0)
        self._in_view: dict[int, Patch] = {}

    def patches(self, first_s: float, last_s: float) -> Iterable[Patch]:
        first, last = round((first_s - self._reach_s) / _PATCH_S), round((last_s + self._reach_s) / _PATCH_S)
        self._in_view = {n: self._in_view.get(n) or self._patch(n) for n in range(first, last + 1)}
        return self._in_view.values()

    def _patch(self, number: int) -> Patch:
        random = np.random.default_rng([self._seed, number % 2**32, 1])
        return rough_patch(self._orbit, number * _PATCH_S, _PATCH_S, self._rows, self._sigma0, random)


def _sea_rows(height_m: float, deviation_m: float, curvature: float, depth_m: float, density: float) -> Rows:
    """Group the sea by its range beyond the mean surface at nadir: curvature · left² - elevation."""
    # A group hides its own spread in range. Narrow ones at the leading edge keep that near 0.1% of the
    # wave height. The widest, 0.21 m, leave each side of the track more than one row a gate.
    edges = [-5 * deviation_m]
    while edges[-1] < depth_m:
        edges.append(edges[-1] + np.clip(0.14 * np.hypot(deviation_m, edges[-1]), 0.01, 0.21) / density)
    levels = 20_000
    elevation = deviation_m * ndtri((np.arange(levels) + 0.5) / levels)
    # For each elevation, the distance from the track at which the range crosses each edge.
    crossing = np.sqrt(np.maximum(np.add.outer(edges, elevation), 0) / curvature)
    width = np.diff(crossing.mean(axis=1))
    lit = width > 0
    mean_square_left = np.diff((crossing**3).mean(axis=1))[lit] / 3 / width[lit]
    mean_elevation = np.diff((crossing * elevation).mean(axis=1))[lit] / width[lit]
    # Rows take the two sides in turn, so each stands for twice its width.
    side = (-1.0) ** np.arange(lit.sum())
    return Rows(side * np.sqrt(mean_square_left), height_m + mean_elevation, 2 * width[lit])
