"""Areas on the ground, from a box or a map. Edges are straight in longitude and latitude (RFC 7946)."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.affinity import translate

from ffsar_kernels.arrays import Floats
from ffsar_service.errors import UserError
from ffsar_service.formats.maps import read_area
from ffsar_service.option_names import option


class Region:
    def __init__(self, area: shapely.geometry.base.BaseGeometry) -> None:
        # Copies a turn apart serve longitudes from 0 or from -180, and areas across the antimeridian.
        copies = [translate(area, east_deg) for east_deg in (-360, 0, 360)]
        self._area = shapely.union_all(copies)
        shapely.prepare(self._area)
        _, self._south_deg, _, self._north_deg = shapely.bounds(area)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        shapely.prepare(self._area)  # A pickle loses that.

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


def box_region(box: str | Sequence[float]) -> Region:
    def refusal(why: str) -> UserError:
        return UserError(f"{option('bbox')} is {box!r}, but {why}.")

    numbers = re.split(r"\s*[,;]\s*|\s+", box.strip(" []()").replace("−", "-")) if isinstance(box, str) else box
    try:
        west, south, east, north = map(float, numbers)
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
    return Region(read_area(path, "region"))
