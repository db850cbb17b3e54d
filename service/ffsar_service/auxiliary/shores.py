"""The geometry of a map's shores: the nearest one to a place, and what the place lies in.

A place's answers are the same, bit for bit, whichever places are asked for with it. Searches only rule out edges that
cannot matter, and what is then computed for a place and an edge depends on those two alone.
"""

from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats, Indices
from ffsar_kernels.constants import MEAN_EARTH_RADIUS_M, WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M

#: (vertex, 2) of longitude, from -180 to 180, and latitude.
Vertices = NDArray[np.floating[Any]]

# Places are searched together if they lie in one Earth-fixed cube, which has no trouble with poles or the date line.
_CUBE_M = 100e3
_MOST_PAIRS = 8192
# More than the rounding of a piece's centre to single precision.
_SLACK_M = 5.0
_LONGEST_DEGREE_M = np.radians(WGS84_SEMI_MAJOR_AXIS_M / (1 - WGS84_FLATTENING))


class Ring(IntEnum):
    """What a shore goes round, clockwise."""

    LAND = 0
    ICE = 1
    LAKE = 2
    ISLAND_IN_LAKE = 3


class ShorePieces(NamedTuple):
    """Short runs of edges, each with its bounds. The last axis is the piece."""

    first_vertex: NDArray[np.int32]
    edges: NDArray[np.int8]
    ring: NDArray[np.int8]
    west_deg: Vertices
    east_deg: Vertices
    #: Of a ball that holds the piece: (3, piece), Earth-fixed.
    centre_m: NDArray[np.float32]
    radius_m: NDArray[np.float32]

    @classmethod
    def cut(cls, vertices: Vertices, is_joined: NDArray[np.bool_], ring: NDArray[np.int8], most_edges: int) -> Self:
        """For each vertex, `is_joined` says whether a shore runs on to the next, and `ring` what that goes round."""
        starts, stops = np.flatnonzero(np.diff(is_joined, prepend=False, append=False)).reshape(-1, 2).T
        run, number = _spread(-((starts - stops) // most_edges))
        first = starts[run] + number * most_edges
        last = np.minimum(first + most_edges, stops[run])
        spans = np.stack([first, last], axis=1).ravel()
        (west, south), (east, north) = (
            [extreme(extreme.reduceat(values, spans)[::2], values[last]) for values in vertices.T]
            for extreme in (np.minimum, np.maximum)
        )
        widest = np.cos(np.radians(np.clip(0, south, north), dtype=float))
        radius_m = _LONGEST_DEGREE_M * np.hypot((east - west) * widest, north - south) / 2 + _SLACK_M
        centre_m = _on_ellipsoid_m((south.astype(float) + north) / 2, (west.astype(float) + east) / 2)
        indices = first.astype(np.int32), (last - first).astype(np.int8), ring[first]
        return cls(*indices, west, east, centre_m.astype(np.float32), radius_m.astype(np.float32))


class ShoreLookup(NamedTuple):
    """How some places lie to the shores. The last axis is the place."""

    #: To the nearest shore, along the ground.
    distance_m: Floats
    #: What that shore goes round.
    nearest: NDArray[np.int8]
    #: (Ring, place): how many rings of each kind go round the place.
    within: NDArray[np.int64]


class Shores:
    def __init__(self, vertices: Vertices, pieces: ShorePieces) -> None:
        self._vertices, self._pieces = vertices, pieces
        self._pieces_for_cube = lru_cache(maxsize=4)(self._search_for_cube)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._vertices, self._pieces)

    def look_up(self, latitude_deg: Floats, longitude_deg: Floats) -> ShoreLookup:
        """The places must be finite. It is fast if they follow each other closely, as on a track."""
        count, longitude_deg = len(latitude_deg), (longitude_deg + 180) % 360 - 180
        place_m = _on_ellipsoid_m(latitude_deg, longitude_deg)
        chord_m, nearest, within = np.empty(count), np.empty(count, np.int8), np.empty((len(Ring), count), np.int64)
        for cube, rows in _by_cube(place_m):
            pieces = self._may_be_nearest(self._pieces_for_cube(cube), *_ball(place_m[:, rows]))
            start, end, ring = self._edges(pieces)
            start_m, end_m = (_on_ellipsoid_m(vertex[:, 1], vertex[:, 0]) for vertex in (start, end))
            chord_m[rows], edge = _nearest_edges(place_m[:, rows], start_m, end_m - start_m)
            nearest[rows] = ring[edge]
            within[:, rows] = self._windings(latitude_deg[rows], longitude_deg[rows])
        diameter_m = 2 * MEAN_EARTH_RADIUS_M
        return ShoreLookup(diameter_m * np.arcsin(np.minimum(chord_m / diameter_m, 1)), nearest, within)

    def lines(self, latitude_deg: float, longitude_deg: float, reach_m: float, most_vertices: int) -> Floats:
        """The shores within reach of a place, as (vertex, 2) with NaN between lines, and thinned if they are many."""
        centre_m = _on_ellipsoid_m(np.array([latitude_deg]), np.array([longitude_deg]))
        near = np.flatnonzero(_length(self._pieces.centre_m - centre_m) - self._pieces.radius_m <= reach_m)
        edges = self._pieces.edges[near].astype(np.intp)
        stride = 1 + edges.sum() // most_vertices
        counts = -(-edges // stride) + 2
        piece, number = _spread(counts)
        vertex = self._pieces.first_vertex[near][piece] + np.minimum(number * stride, edges[piece])
        lines: Floats = self._vertices[vertex].astype(float)
        lines[np.cumsum(counts) - 1] = np.nan
        return lines

    def _search_for_cube(self, cube: tuple[float, ...]) -> Indices:
        return self._may_be_nearest(None, (np.array(cube)[:, None] + 0.5) * _CUBE_M, _CUBE_M * 3**0.5 / 2)

    def _may_be_nearest(self, among: Indices | None, centre_m: Floats, radius_m: float) -> Indices:
        """The pieces that may hold the nearest shore to some place in a ball."""
        chosen = slice(None) if among is None else among
        apart_m = _length(self._pieces.centre_m[:, chosen] - centre_m.astype(np.float32))
        own_m = self._pieces.radius_m[chosen] + np.float32(_SLACK_M)
        kept = np.flatnonzero(apart_m - own_m <= (apart_m + own_m).min() + 2 * radius_m)
        return kept if among is None else among[kept]

    def _edges(self, pieces: Indices) -> tuple[Floats, Floats, NDArray[np.int8]]:
        """The starts and ends of these pieces' edges, each (edge, 2), and their rings."""
        piece, number = _spread(self._pieces.edges[pieces].astype(np.intp))
        vertex = self._pieces.first_vertex[pieces][piece] + number
        start, end = (self._vertices.take(index, axis=0).astype(float) for index in (vertex, vertex + 1))
        return start, end, self._pieces.ring[pieces][piece]

    def _windings(self, latitude_deg: Floats, longitude_deg: Floats) -> NDArray[np.int64]:
        """Counts the shores that cross each place's meridian between it and the North Pole, which is at sea."""
        order = longitude_deg.argsort()
        meridians, west, east = longitude_deg[order], self._pieces.west_deg, self._pieces.east_deg
        # In the map's own precision, or NumPy would convert all its bounds. Rounding keeps their order.
        first, last = meridians[[0, -1]].astype(west.dtype)
        pieces = np.flatnonzero((west <= last) & (east >= first))
        pieces = pieces[meridians.searchsorted(west[pieces]) < meridians.searchsorted(east[pieces])]
        start, end, ring = self._edges(pieces)

        from_place, to_place = meridians.searchsorted(start[:, 0]), meridians.searchsorted(end[:, 0])
        is_north = np.maximum(start[:, 1], end[:, 1]) >= latitude_deg.min()
        edge, number = _spread(np.abs(to_place - from_place) * is_north)
        place = order[np.minimum(from_place, to_place)[edge] + number]
        (x, y), (dx, dy) = start.take(edge, axis=0).T, (end - start).take(edge, axis=0).T
        eastwards = np.sign(dx) * (y + (longitude_deg[place] - x) / dx * dy > latitude_deg[place])
        count = len(order)
        sums = np.bincount(ring[edge].astype(np.intp) * count + place, eastwards, len(Ring) * count)
        return sums.astype(np.int64).reshape(len(Ring), count)


def _on_ellipsoid_m(latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """Earth-fixed (3, place)."""
    north, east, polar_squared = np.radians(latitude_deg), np.radians(longitude_deg), (1 - WGS84_FLATTENING) ** 2
    sine = np.sin(north)
    normal_m = WGS84_SEMI_MAJOR_AXIS_M / np.sqrt(1 - (1 - polar_squared) * sine**2)
    from_axis_m = normal_m * np.cos(north)
    return np.array([from_axis_m * np.cos(east), from_axis_m * np.sin(east), normal_m * polar_squared * sine])


def _spread(counts: Indices) -> tuple[Indices, Indices]:
    """For counts of 2 and 3, the owners 0 0 1 1 1 and the numbers 0 1 0 1 2."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _by_cube(place_m: Floats) -> Iterator[tuple[tuple[float, ...], slice]]:
    cubes = np.floor(place_m / _CUBE_M)
    starts = np.flatnonzero((np.diff(cubes, prepend=np.inf) != 0).any(axis=0)).tolist()
    for start, stop in zip(starts, [*starts[1:], place_m.shape[1]], strict=False):
        yield tuple(cubes[:, start].tolist()), slice(start, stop)


def _dot(a: Any, b: Any) -> Any:
    """The dot product, written out, since the order of a library's sum may depend on the arrays' shapes."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _length(vectors: Any) -> Any:
    return np.sqrt(_dot(vectors, vectors))


def _ball(place_m: Floats) -> tuple[Floats, float]:
    centre_m = place_m[:, place_m.shape[1] // 2, None]
    return centre_m, float(_length(place_m - centre_m).max())


def _squared_distances_m2(place_m: Floats, start_m: Floats, step_m: Floats) -> Floats:
    """From each edge to each place, as (edge, place)."""
    offset_m, step_m = place_m[:, None] - start_m[..., None], step_m[..., None]
    offset_m -= (_dot(offset_m, step_m) / np.maximum(_dot(step_m, step_m), 1e-9)).clip(0, 1) * step_m
    return np.asarray(_dot(offset_m, offset_m))


def _nearest_edges(place_m: Floats, start_m: Floats, step_m: Floats) -> tuple[Floats, Indices]:
    """Each place's straight distance to its nearest edge, and that edge. Fewer places leave fewer edges to try."""
    centre_m, radius_m = _ball(place_m)
    apart_m = np.sqrt(_squared_distances_m2(centre_m, start_m, step_m)[:, 0])
    kept = np.flatnonzero(apart_m <= apart_m.min() + 2 * radius_m + _SLACK_M)
    start_m, step_m, count = start_m[:, kept], step_m[:, kept], place_m.shape[1]
    if count == 1 or count * len(kept) <= _MOST_PAIRS:
        squares_m2 = _squared_distances_m2(place_m, start_m, step_m)
        return np.sqrt(squares_m2.min(axis=0)), kept[squares_m2.argmin(axis=0)]
    halves = [_nearest_edges(half, start_m, step_m) for half in (place_m[:, : count // 2], place_m[:, count // 2 :])]
    distance_m, edge = (np.concatenate(parts) for parts in zip(*halves, strict=True))
    return distance_m, kept[edge]
