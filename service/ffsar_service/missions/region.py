"""Areas on the ground, from a box or a GeoJSON file. Edges are straight in longitude and latitude (RFC 7946)."""

import json
import logging
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.affinity import translate

from ffsar_kernels.geometry import Floats
from ffsar_service.errors import UserError

_PARTS = {"featurecollection": "features", "geometrycollection": "geometries"}
_WITHOUT_AREA = ("point", "multipoint", "linestring", "multilinestring")

log = logging.getLogger(__name__)


class Region:
    def __init__(self, area: shapely.geometry.base.BaseGeometry) -> None:
        # Copies a turn apart serve longitudes from 0 or from -180, and areas across the antimeridian.
        copies = [translate(area, east_deg) for east_deg in (-360, 0, 360)]
        self._area = shapely.union_all(copies)
        shapely.prepare(self._area)
        _, self._south_deg, _, self._north_deg = shapely.bounds(area)

    def holds(self, latitude_deg: Floats, longitude_deg: Floats) -> NDArray[np.bool_]:
        """The edge counts as inside."""
        return np.asarray(shapely.intersects_xy(self._area, longitude_deg, latitude_deg))

    def meets(self, latitude_deg: Floats, longitude_deg: Floats, slack_deg: float) -> NDArray[np.bool_]:
        """Whether each step of a track comes this near. It finds a river that lies between two bursts."""
        south = np.minimum(latitude_deg[:-1], latitude_deg[1:]) - slack_deg
        north = np.maximum(latitude_deg[:-1], latitude_deg[1:]) + slack_deg
        result = (north >= self._south_deg) & (south <= self._north_deg)
        start, turn = longitude_deg[:-1][result], (np.diff(longitude_deg)[result] + 180) % 360 - 180
        slack = slack_deg / np.cos(np.radians(latitude_deg[:-1][result])).clip(1e-3)
        west, east = start + turn.clip(max=0) - slack, start + turn.clip(min=0) + slack
        result[result] = shapely.intersects(self._area, shapely.box(west, south[result], east, north[result]))
        return np.asarray(result)


def parse_box(text: str) -> Region:
    def refusal(why: str) -> UserError:
        return UserError(f"--bbox is {text!r}, but {why}.")

    try:
        west, south, east, north = map(float, re.split(r"\s*[,;]\s*|\s+", text.strip(" []()").replace("−", "-")))
    except ValueError as error:
        raise refusal("must be WEST,SOUTH,EAST,NORTH in degrees, such as -31,39.5,-29,40.5") from error
    if not -90 <= south < north <= 90:
        raise refusal("SOUTH must be below NORTH, within ±90°. The order is WEST,SOUTH,EAST,NORTH")
    if not (-180 <= west <= 360 and -180 <= east <= 360):
        raise refusal("WEST and EAST must lie from -180° to 360°")
    if west == east:
        raise refusal("WEST and EAST must differ")
    # Eastwards from WEST to EAST, across the antimeridian if need be.
    return Region(shapely.box(west, south, east if east > west else west + ((east - west) % 360 or 360), north))


def read_region(path: Path) -> Region:
    """The union of all polygons in the file."""
    ignored: Counter[str] = Counter()
    try:
        polygons = list(_polygons(_read_json(path), ignored))
    except RecursionError as error:
        raise UserError(f"The region {path} is nested too deeply to be GeoJSON.") from error
    except ValueError as error:
        raise UserError(f"The region {path} {error}.") from error
    area = shapely.union_all([part for part in shapely.get_parts(shapely.make_valid(polygons)) if part.area > 0])
    others = ", ".join(f"{count} {kind}" for kind, count in ignored.items())
    if area.is_empty:
        hint = f", only {others}. Give points and lines a width with a buffer" if others else ""
        raise UserError(f"The region {path} holds no polygon with an area{hint}.")
    if others:
        log.warning("Only the polygons of %s select records, and not its %s.", path, others)
    return Region(area)


def _read_json(path: Path) -> list[Any]:
    """Also one text after another, as in GeoJSON sequences."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read the region {path}: {error.strerror}.") from error
    if data.startswith((b"PK", b"\0\0\x27\x0a", b"SQLite")) or data.lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<"):
        raise ValueError("is not GeoJSON. Convert it, as with `ogr2ogr -t_srs EPSG:4326 region.geojson FILE`")
    # Only the names in a file can be beyond ASCII, and they do not matter here.
    text, values, at = data.decode(json.detect_encoding(data), errors="replace").rstrip(" \t\r\n\x1a\0"), [], 0
    decoder, content = json.JSONDecoder(strict=False), re.compile(r"[^\s\x1e\ufeff]")
    while start := content.search(text, at):
        try:
            value, at = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            near = " ".join(text[max(error.pos - 20, 0) : error.pos + 20].split())
            raise ValueError(f"is not valid JSON: {error}, near {near!r}") from error
        values.append(value)
    if not values:
        raise ValueError("is empty")
    return values


def _polygons(node: Any, ignored: Counter[str]) -> Iterator[shapely.Polygon]:
    if isinstance(node, list):
        for part in node:
            yield from _polygons(part, ignored)
        return
    kind = str(node.get("type")).strip().lower() if isinstance(node, dict) else None
    if kind and node.get("crs") and not re.search(r"CRS:?84|\b(4326|4979|4258|4269)\b", json.dumps(node["crs"])):
        raise ValueError(f"has the crs {json.dumps(node['crs'])}. Export it in longitude and latitude (EPSG:4326)")
    if kind == "feature":
        if _member(node, "geometry", dict | None):
            yield from _polygons(node["geometry"], ignored)
    elif kind in _PARTS:
        yield from _polygons(_member(node, _PARTS[kind], list), ignored)
    elif kind in ("polygon", "multipolygon"):
        coordinates = _member(node, "coordinates", list)
        for rings in filter(None, [coordinates] if kind == "polygon" else coordinates):
            shell, *holes = map(_ring, rings if isinstance(rings, list) else [rings])
            yield shapely.Polygon(shell, holes)
    elif kind in _WITHOUT_AREA:
        ignored[node["type"]] += 1
    else:
        raise ValueError(
            f"is not GeoJSON: {json.dumps(node, ensure_ascii=False)[:60]} is no Feature, FeatureCollection or geometry"
        )


def _member(node: dict[str, Any], name: str, kind: Any) -> Any:
    if name not in node or not isinstance(node[name], kind):
        raise ValueError(f"has a {node['type']} without proper {name!r}")
    return node[name]


def _ring(positions: Any) -> Floats:
    try:
        ring = np.array([(x, y) for x, y, *_ in positions], np.float64)
        is_ring = ring.ndim == 2 and len(ring) >= 3 and all(isinstance(position, list) for position in positions)
    except (TypeError, ValueError, OverflowError):
        is_ring = False
    if not is_ring:
        raise ValueError(f"has the ring {json.dumps(positions)[:60]}, not three or more [longitude, latitude]")
    longitude, latitude = ring.T
    if len(beyond := ring[~((np.abs(longitude) <= 360) & (np.abs(latitude) <= 90))]):
        raise ValueError(f"has the position {beyond[0].tolist()}, which is not [longitude, latitude] in degrees")
    onward = np.roll(longitude, -1)
    is_ambiguous = (np.abs(onward - longitude) > 180) & ((longitude % 180 != 0) | (onward % 180 != 0))
    if is_ambiguous.any():
        west, east = sorted((longitude[is_ambiguous][0], onward[is_ambiguous][0]))
        raise ValueError(
            f"has an edge between the longitudes {west:g} and {east:g}, which could go either way round the Earth. "
            f"For the short way write {west + 360:g} for {west:g}, and for the long way add a position between them"
        )
    return ring
