"""Surfaces as scatterers that are fixed on the ground."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from ffsar_kernels.arrays import Floats
from ffsar_kernels.constants import MEAN_EARTH_RADIUS_M
from ffsar_kernels.simulate.orbit import Orbit, ground_speed_m_s, track
from ffsar_kernels.simulate.outlines import Outline, strips
from ffsar_kernels.simulate.patches import (
    BLUR_REACH,
    PATCH_S,
    AcrossTrackRows,
    Patch,
    Texture,
    motion_blur_s,
    sites,
    textured_patches,
    wavy_patches,
)
from ffsar_kernels.simulate.sea_state import SeaState
from ffsar_kernels.simulate.waves import SeaLattice, Waves

# Ground this far beyond the range of nadir lies about a beamwidth from it, 24 dB down.
_DEEPEST_M = 260.0
_SITES_AT_ONCE = 128


class Piece(NamedTuple):
    """Some patches that are yet to be drawn. Equal pieces give the same scatterers."""

    draw: Callable[[int], Sequence[Patch]]
    number: int


class Scene(Protocol):
    def pieces(self, first_s: float, last_s: float) -> list[Piece]:
        """All that the radar may see between two times."""


@dataclass(frozen=True)
class Targets:
    """A scene small enough to be held whole."""

    parts: Sequence[Patch]

    def pieces(self, first_s: float, last_s: float) -> list[Piece]:
        return [Piece(self._patches, 0)]

    def _patches(self, _: int) -> Sequence[Patch]:
        return self.parts


@dataclass(frozen=True)
class Together:
    scenes: Sequence[Scene]

    def pieces(self, first_s: float, last_s: float) -> list[Piece]:
        return [piece for scene in self.scenes for piece in scene.pieces(first_s, last_s)]


def point(position_m: Floats, cross_section_m2: float) -> Targets:
    amplitude = np.full((1, 1), np.sqrt(cross_section_m2), np.complex64)
    return Targets([Patch(amplitude, position_m.reshape(1, 1, 3))])


def river_rows(left_m: float, height_m: float) -> AcrossTrackRows:
    """Calm water glints only where it faces the radar, so it fades from `left_m` as a Gaussian of 60 m."""
    along_river_m = np.arange(-180.0, 181.0, 15.0)
    return AcrossTrackRows(left_m + along_river_m, np.array([height_m]), 15 * np.exp(-0.5 * (along_river_m / 60) ** 2))


def pond_rows(left_m: float, height_m: float, breadth_m: float) -> AcrossTrackRows:
    """Level water of one brightness, with sharp ends."""
    # Even 15 km from the track, rows 10 m apart differ by under half a gate in range.
    count = max(4, int(np.ceil(breadth_m / 10)))
    offset_m = breadth_m * ((np.arange(count) + 0.5) / count - 0.5)
    return AcrossTrackRows(left_m + offset_m, np.array([height_m]), np.full(count, breadth_m / count))


def water_body(
    orbit: Orbit, centre_s: float, width_m: float, rows: AcrossTrackRows, texture: Texture, seed: int | Sequence[int]
) -> Targets:
    """Rippled water that crosses the track at a right angle, between banks that return nothing."""
    duration_s = width_m / ground_speed_m_s(orbit, centre_s)
    outline = strips([(centre_s - duration_s / 2, centre_s + duration_s / 2)]) if texture.velocity_m_s else None
    duration_s += 2 * BLUR_REACH * motion_blur_s(orbit, centre_s, texture.velocity_m_s)[0]
    count = int(np.ceil(duration_s / PATCH_S))
    centres_s = centre_s + duration_s * ((np.arange(count) + 0.5) / count - 0.5)
    random = np.random.default_rng(seed)
    parts = (
        textured_patches(site, rows, texture, random, outline) for site in sites(orbit, centres_s, duration_s / count)
    )
    return Targets(list(chain.from_iterable(parts)))


@dataclass(frozen=True)
class Relief:
    """Gaussian heights about a plane, which has the height `height_m` at the nadir of time zero."""

    height_m: float
    deviation_m: float
    slope_ahead: float = 0.0
    slope_left: float = 0.0


class Surface:
    """An endless surface with Gaussian heights and a uniform backscatter, or its part within an outline.

    Scatterers that pass abeam at the same moment, on the same side and at the same range, share one range
    history, and the sum of their complex Gaussian amplitudes is again complex Gaussian. So each such group
    is one scatterer at the group's mean place. The groups are finer than the radar resolves in both
    directions, which makes the speckle that of a continuous surface.

    `depth_m` is how far the range window may reach beyond the mean surface. Surfaces of one scene need
    different `streams` of random numbers. `rows` replaces the groups. `sea` gives them the uneven power and
    the velocities of real waves, whose deviations must be those of `relief` and `texture`.
    """

    def __init__(
        self,
        orbit: Orbit,
        relief: Relief,
        texture: Texture,
        depth_m: float,
        seed: int,
        stream: int = 1,
        outline: Outline | None = None,
        rows: AcrossTrackRows | None = None,
        sea: SeaState | None = None,
    ) -> None:
        self._texture, self._outline, self._seed, self._stream = texture, outline, seed, stream
        altitude_m = float(track(orbit, 0.0).altitude_m[0]) - relief.height_m
        curvature = (1 / altitude_m + 1 / MEAN_EARTH_RADIUS_M) / 2
        depth_m *= 1.05  # The curvature changes by less than this around an orbit.
        # A smooth surface is 87 dB down at this range beyond nadir, and needs finer rows before it.
        glint_m = 20 * texture.mean_square_slope / (4 * curvature) + 5 * relief.deviation_m
        depth_m = float(np.clip(min(depth_m, glint_m), 0.01, _DEEPEST_M))
        speed_m_s, blur_s_per_m_s = ground_speed_m_s(orbit, 0.0), float(motion_blur_s(orbit, 0.0, 1.0)[0])
        self._waves: Waves | None = None
        if rows is None:
            rows, edges_m = _sea_rows(relief.height_m, relief.deviation_m, curvature, depth_m, max(1.0, 2 / glint_m))
            if sea:
                lattice = SeaLattice(edges_m, curvature, PATCH_S * speed_m_s, blur_s_per_m_s * speed_m_s)
                self._waves = Waves(sea, lattice, (seed, 0, stream))
        # A tilt only moves the nearest point uphill, so the groups stay whole.
        left_m = rows.left_m + relief.slope_left / (2 * curvature)
        self._rows = AcrossTrackRows(
            left_m, rows.height_m + relief.slope_left * left_m, rows.width_m, relief.slope_ahead * speed_m_s
        )
        reach_m = np.sqrt((depth_m + 4 * relief.deviation_m) / curvature) + abs(relief.slope_ahead) / (2 * curvature)
        self._reach_s = reach_m / speed_m_s + BLUR_REACH * blur_s_per_m_s * texture.velocity_m_s
        self._sites = lru_cache(maxsize=4)(
            lambda block: sites(orbit, PATCH_S * (block * _SITES_AT_ONCE + np.arange(_SITES_AT_ONCE)), PATCH_S)
        )

    def pieces(self, first_s: float, last_s: float) -> list[Piece]:
        first, last = round((first_s - self._reach_s) / PATCH_S), round((last_s + self._reach_s) / PATCH_S)
        return [Piece(self._patches, number) for number in range(first, last + 1)]

    def _patches(self, number: int) -> list[Patch]:
        random = np.random.default_rng([self._seed, number % 2**32, self._stream])
        site = self._sites(number // _SITES_AT_ONCE)[number % _SITES_AT_ONCE]
        if self._waves:
            scatterers = self._waves.scatterers(number)
            return wavy_patches(site, self._rows, self._texture, scatterers, random, self._outline)
        return textured_patches(site, self._rows, self._texture, random, self._outline)


def _sea_rows(
    height_m: float, deviation_m: float, curvature: float, depth_m: float, density: float
) -> tuple[AcrossTrackRows, Floats]:
    """Group the sea by its range beyond the mean surface at nadir, curvature · left² - elevation. Also the edges."""
    # A group hides its own spread in range. Narrow ones at the leading edge keep that near 0.1% of the
    # wave height. The widest, 0.21 m, leave each side of the track more than one row a gate.
    edges = [-5 * deviation_m]
    while edges[-1] < depth_m:
        edges.append(edges[-1] + np.clip(0.14 * np.hypot(deviation_m, edges[-1]), 0.01, 0.21) / density)
    levels = 20_000
    elevation = deviation_m * ndtri((np.arange(levels) + 0.5) / levels)

    def moments(edge_m: float) -> tuple[float, float, float]:
        # For each elevation, the distance from the track at which the range crosses the edge.
        crossing = np.sqrt(np.maximum(edge_m + elevation, 0) / curvature)
        return crossing.mean(), (crossing * crossing * crossing).mean(), (crossing * elevation).mean()

    width, cubes, lifted = np.diff([moments(edge_m) for edge_m in edges], axis=0).T
    lit = width > 0
    mean_square_left, mean_elevation = cubes[lit] / 3 / width[lit], lifted[lit] / width[lit]
    # Rows take the two sides in turn, so each stands for twice its width.
    side = (-1.0) ** np.arange(lit.sum())
    rows = AcrossTrackRows(side * np.sqrt(mean_square_left), height_m + mean_elevation, 2 * width[lit])
    return rows, np.array(edges[-1 - lit.sum() :])
