"""Lattices of scatterers, from which every surface is built."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.simulate.orbit import Orbit, Track, ground_speeds_m_s, track
from ffsar_kernels.simulate.outlines import Outline

# Inside one burst, the echo of a scatterer changes so slowly with its place along track, once the carrier
# phase is set apart, that a polynomial through five nodes follows it over a patch of this length.
PATCH_S = 0.008
_NODES = 5
# Columns 0.44 m apart: closer than any aperture within the range window can resolve.
_COLUMNS = 120
#: A blurred outline is followed to this many deviations.
BLUR_REACH = 4.5


def _velocity_classes(count: int) -> list[tuple[float, float, float]]:
    """Gauss-Hermite nodes of a unit Gaussian, each with the quantiles between which it stands for it."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    quantiles = np.append(0, np.cumsum(weights)) / weights.sum()
    return list(zip(nodes, quantiles[:-1], quantiles[1:], strict=True))


_STILL, _MOVING = _velocity_classes(1), _velocity_classes(5)


@dataclass(frozen=True)
class Patch:
    """A lattice of scatterers: columns follow each other along track, and rows lie side by side.

    The scatterer (column, row) stands at `weights[:, column] @ nodes_m[:, row]`.
    """

    #: (column, row): the square root of the cross-section, with the scatterer's own phase.
    amplitude_m: NDArray[np.complex64]
    #: (node, row, 3)
    nodes_m: Floats
    #: The power falls with the angle of incidence as exp(-angle² / mean_square_slope).
    mean_square_slope: float = np.inf
    #: The vertical velocity of all scatterers, or of each row. Their places are then the apparent ones.
    rise_m_s: float | Floats = 0.0

    @property
    def weights(self) -> Floats:
        return lagrange_weights(len(self.nodes_m), len(self.amplitude_m))


@dataclass(frozen=True)
class AcrossTrackRows:
    """The cut of a surface across track. Each row stands for a strip of the given width."""

    left_m: Floats
    height_m: Floats
    width_m: Floats
    #: How fast the heights grow as nadir moves on. They are `height_m` at time zero.
    climb_m_s: float = 0.0


def _columns(duration_s: float) -> int:
    return max(1, round(_COLUMNS * duration_s / PATCH_S))


def column_places(columns: int) -> Floats:
    """The columns' places, in lengths of the patch from its middle."""
    return np.asarray((np.arange(columns) + 0.5) / columns - 0.5)


@cache
def node_places(nodes: int) -> Floats:
    """Chebyshev's, in lengths of the patch from its middle."""
    return np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes) / 2


def lagrange_weights(nodes: int, columns: int) -> Floats:
    """(node, column): the Lagrange polynomials of the nodes."""
    return np.linalg.solve(np.vander(node_places(nodes)).T, np.vander(column_places(columns), nodes).T).astype(float)


class Site(NamedTuple):
    """Where a patch lies: the ground that nadir passes in `duration_s`."""

    centre_s: float
    duration_s: float
    #: The satellite abeam of each node.
    abeam: Track
    #: `motion_blur_s` for 1 m/s.
    blur_s_per_m_s: float

    @property
    def column_times_s(self) -> Floats:
        """(column, 1)"""
        return self.centre_s + self.duration_s * column_places(_columns(self.duration_s))[:, None]


def sites(orbit: Orbit, centres_s: Floats, duration_s: float) -> list[Site]:
    """Many sites cost hardly more than one."""
    abeam = track(orbit, (centres_s[:, None] + duration_s * node_places(_NODES)).ravel())
    each = zip(*(values.reshape(len(centres_s), _NODES, *values.shape[1:]) for values in abeam), strict=True)
    return [
        Site(centre_s, duration_s, Track(*own), blur_s)
        for centre_s, own, blur_s in zip(centres_s, each, motion_blur_s(orbit, centres_s, 1.0), strict=True)
    ]


def motion_blur_s(orbit: Orbit, time_s: ArrayLike, velocity_m_s: float) -> Floats:
    """How far a vertical velocity w displaces a scatterer, h·w/v, as the time that nadir takes to cover it."""
    satellite = track(orbit, time_s := np.atleast_1d(time_s))
    blur_m = satellite.altitude_m * velocity_m_s / np.linalg.norm(satellite.velocity_m_s, axis=1)
    return np.asarray(blur_m / ground_speeds_m_s(orbit, time_s))


@dataclass(frozen=True)
class Texture:
    """How a surface scatters."""

    #: The backscatter at normal incidence, not in decibels.
    sigma0: float
    mean_square_slope: float = np.inf
    #: The root mean square of the scatterers' vertical velocities.
    velocity_m_s: float = 0.0


def rough_patch(
    site: Site,
    rows: AcrossTrackRows,
    texture: Texture,
    random: np.random.Generator,
    share: Singles | Floats | None = None,
) -> Patch:
    """Independent complex Gaussian amplitudes. `share` scales their power, for each of some equal runs of columns."""
    columns, places = _columns(site.duration_s), node_places(_NODES)
    time_s = site.centre_s + site.duration_s * places
    nodes = site.abeam.ground(rows.left_m, rows.height_m + rows.climb_m_s * time_s[:, None])
    length_m = np.linalg.norm(nodes[0] - nodes[-1], axis=-1) / (places[0] - places[-1])
    variance_m2 = (texture.sigma0 * rows.width_m * length_m / columns / 2).astype(np.float32)
    deviation_m = np.sqrt(variance_m2 if share is None else variance_m2 * share[:, None], dtype=np.float32)
    draws = random.standard_normal((columns, 2 * len(variance_m2)), np.float32)
    runs = draws.reshape(1 if share is None else len(share), -1, draws.shape[1])
    runs *= deviation_m.repeat(2, axis=-1)
    return Patch(draws.view(np.complex64), nodes, texture.mean_square_slope)


def textured_patches(
    site: Site, rows: AcrossTrackRows, texture: Texture, random: np.random.Generator, outline: Outline | None = None
) -> list[Patch]:
    """`rough_patch` within an outline, once for each class of vertical velocity.

    A scatterer that rises at w has the carrier phase of a still one h·w/v farther ahead. The lattice holds
    these apparent places, so the speckle stays that of a continuous surface, and the outline is blurred.
    """
    if not (outline or texture.velocity_m_s):
        return [rough_patch(site, rows, texture, random)]
    classes = _MOVING if texture.velocity_m_s else _STILL
    blur_s, time_s = site.blur_s_per_m_s * texture.velocity_m_s, site.column_times_s
    margin_s = site.duration_s / 2 + BLUR_REACH * blur_s
    first_s, last_s = site.centre_s - margin_s, site.centre_s + margin_s
    spans = list(outline(first_s, last_s, rows.left_m)) if outline else [(-np.inf, np.inf)]
    patches = []
    for velocity, low, high in classes:
        share: Floats = np.zeros((len(time_s), 1))
        for begin_s, end_s in spans:
            if blur_s:
                inside = np.minimum(ndtr((time_s - begin_s) / blur_s), high)
                inside = inside - np.maximum(ndtr((time_s - end_s) / blur_s), low)
            else:
                inside = _overlap(time_s, site.duration_s / len(time_s), begin_s, end_s)
            share = share + np.maximum(inside, 0)
        lit = np.broadcast_to(share.max(axis=0) > ndtr(-BLUR_REACH), rows.left_m.shape)
        if lit.any():
            rise_m_s = np.full(len(lit), velocity * texture.velocity_m_s)
            patches.append(_lit_rows(rough_patch(site, rows, texture, random, share), lit, rise_m_s))
    return patches


def wavy_patches(
    site: Site,
    rows: AcrossTrackRows,
    texture: Texture,
    scatterers: tuple[Singles, Floats],
    random: np.random.Generator,
    outline: Outline | None = None,
) -> list[Patch]:
    """`rough_patch` within an outline, with the widths and the vertical velocities of `Waves.scatterers`."""
    width_m, rise_m_s = scatterers
    share = np.asarray(width_m / rows.width_m, np.float32)
    lit = np.ones(len(rise_m_s), bool)
    if outline:
        true_s = site.column_times_s - rise_m_s * site.blur_s_per_m_s
        inside = np.zeros(true_s.shape, np.float32)
        for begin_s, end_s in outline(true_s.min() - PATCH_S, true_s.max() + PATCH_S, rows.left_m):
            inside += np.maximum(_overlap(true_s, PATCH_S / _COLUMNS, begin_s, end_s), 0)
        share, lit = share.repeat(_COLUMNS // len(share), axis=0) * inside, inside.max(axis=0) > 0
    return [_lit_rows(rough_patch(site, rows, texture, random, share), lit, rise_m_s)] if lit.any() else []


def _lit_rows(patch: Patch, lit: NDArray[np.bool_], rise_m_s: Floats) -> Patch:
    rows = slice(None) if lit.all() else lit
    return Patch(patch.amplitude_m[:, rows], patch.nodes_m[:, rows], patch.mean_square_slope, rise_m_s[rows])


def _overlap(time_s: Floats, step_s: float, begin_s: float | Floats, end_s: float | Floats) -> Floats:
    """The share of each column that lies within a span. It is negative for one that lies outside."""
    return np.asarray((np.minimum(time_s + step_s / 2, end_s) - np.maximum(time_s - step_s / 2, begin_s)) / step_s)
