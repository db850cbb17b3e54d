"""What the files of a table give along one pass, once those of other passes are left out."""

import logging
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ffsar_kernels.arrays import Floats
from ffsar_kernels.constants import MEAN_EARTH_RADIUS_M, SECOND_NS
from ffsar_schemas import CORRECTION_FIELDS
from ffsar_service.auxiliary.corrections.file_corrections import (
    REACH_NS,
    FileCorrections,
    Scope,
    directions,
    topex_above_wgs84_m,
)
from ffsar_service.auxiliary.corrections.quality import CLEAR_OF_LAND_M
from ffsar_service.auxiliary.places import SEA_LEVEL_M, Places
from ffsar_service.errors import UserError
from ffsar_service.missions.error_bits import Mask
from ffsar_service.missions.surface_types import OCEAN

# No surface has more air above it: the highest pressure on record, 1,085 hPa, thinning as slowly as in hot air.
_GREATEST_DRY_DELAY_M, _GREATEST_SCALE_HEIGHT_M = 2.47, 9000.0
# A radiometer takes sea ice for water vapour. Toward the equator from here there is next to none.
_ICE_FREE_DEG = 45.0
# Above the 21 km between geodetic and geocentric latitude, and far below what 37 s between TAI and UTC would make.
_OFF_TRACK_M = 60e3
_ON_TRACK_M, _LARGEST_SLIP_S = 10e3, 100.0
_SLOWEST_NADIR_M_S = 5e3

log = logging.getLogger(__name__)


class Given(NamedTuple):
    #: By correction, in the order of the fields.
    values: dict[str, Floats]
    #: Where a file has a value that does not hold at that height.
    withheld: dict[str, Mask]
    #: Where the load tide is still to be taken from the ocean tide.
    has_load: Mask


def _scopes(places: Places) -> dict[Scope, Mask]:
    is_open = (places.surface_type == OCEAN) & (places.distance_to_coast_m >= CLEAR_OF_LAND_M)
    is_open &= np.abs(places.latitude_deg) < _ICE_FREE_DEG
    anywhere = np.ones(len(places.times_ns), bool)
    return dict.fromkeys(Scope, anywhere) | {Scope.SEA_LEVEL: places.at_sea_level, Scope.OPEN_SEA: is_open}


def _least_dry_delay_m(height_m: Floats) -> Floats:
    below_m = (SEA_LEVEL_M - height_m).clip(max=_GREATEST_SCALE_HEIGHT_M)  # A wild tracker must not overflow.
    return np.asarray(-_GREATEST_DRY_DELAY_M * np.exp(below_m / _GREATEST_SCALE_HEIGHT_M))


class PassFiles:
    def __init__(self, files: Sequence[FileCorrections], pass_id: str, satellite: str) -> None:
        self._files, self._pass_id, self._satellite = files, pass_id, satellite
        self._warned: set[Path] = set()

    def at(self, places: Places) -> Given:
        count = len(places.times_ns)
        given = Given(
            {name: np.full(count, np.nan) for name in CORRECTION_FIELDS},
            {name: np.zeros(count, bool) for name in CORRECTION_FIELDS},
            np.zeros(count, bool),
        )
        # Whether a file follows the track is judged anew in each second.
        edges = [0, *(np.flatnonzero(np.diff(places.times_ns // SECOND_NS)) + 1), count]
        for first, stop in pairwise(edges) if self._files else ():
            self._fill(given, slice(first, stop), places.take(slice(first, stop)))
        return given

    def _fill(self, given: Given, rows: slice, places: Places) -> None:
        times_ns, scopes = places.times_ns, _scopes(places)
        first_ns, last_ns = int(times_ns.min()), int(times_ns.max())
        for of_file in self._files:
            if first_ns - REACH_NS > of_file.times_ns[-1] or last_ns + REACH_NS < of_file.times_ns[0]:
                continue
            if not self._is_of_pass(of_file, places):
                continue
            for layer, values in zip(of_file.layers, of_file.at(times_ns).T, strict=True):
                name, holds, is_given = layer.name, scopes[layer.scope], np.isfinite(values)
                if name == "dry_troposphere":
                    holds = holds & ~(values < _least_dry_delay_m(places.height_m))
                elif name == "ocean_tide":
                    given.has_load[rows][is_given] = layer.has_load
                elif layer.is_on_topex:
                    values = values + topex_above_wgs84_m(places.latitude_deg)
                np.copyto(given.values[name][rows], values, where=is_given & holds)
                if layer.scope is not Scope.OPEN_SEA:
                    given.withheld[name][rows] |= is_given & ~holds

    def _is_of_pass(self, of_file: FileCorrections, places: Places) -> bool:
        pass_id, satellite = self._pass_id, self._satellite
        if not (satellite.startswith(of_file.satellite) or of_file.satellite.startswith(satellite)):
            if not any(other.satellite == satellite for other in self._files):
                self._warn(of_file, f"is of {of_file.satellite}, so it is not used for {pass_id}")
            return False
        if of_file.track is None:
            return True
        time_ns = int(np.clip(places.times_ns[0], *of_file.times_ns[[0, -1]]))
        slip_ns = np.array([-_LARGEST_SLIP_S, _LARGEST_SLIP_S]) * SECOND_NS
        near = slice(*of_file.times_ns.searchsorted(time_ns + slip_ns.astype(np.int64)))
        later_s, track = (of_file.times_ns[near] - places.times_ns[0]) * 1e-9, of_file.track[near]
        nadir = directions(places.latitude_deg[:1], places.longitude_deg[:1])
        apart_m = np.linalg.norm(track - nadir, axis=1) * MEAN_EARTH_RADIUS_M
        if not len(later_s) or abs(later_s[now := np.abs(later_s).argmin()]) > 2 or not apart_m[now] > _OFF_TRACK_M:
            return True
        if apart_m[closest := np.nanargmin(apart_m)] < _ON_TRACK_M:
            raise UserError(
                f"{of_file.path} follows the track of {pass_id}, but its times are {later_s[closest]:+.0f} s off. "
                "TAI is 37 s ahead of UTC, and GPS time 18 s. Name its column time for UTC, or time_tai for TAI."
            )
        fault = f"puts the satellite {apart_m[now] / 1000:,.0f} km from the track of {pass_id}"
        flown_m = np.linalg.norm(track - track[now], axis=1) * MEAN_EARTH_RADIUS_M
        if not of_file.satellite and (flown_m > _SLOWEST_NADIR_M_S * np.abs(later_s - later_s[now])).any():
            self._warn(of_file, f"{fault}, so it is taken for another satellite's, and is not used")
            return False
        # A gauge's position, or the satellite's own file with a simulated pass.
        self._warn(of_file, f"{fault}. It is used, but check that it is of this pass, and its time scale")
        return True

    def _warn(self, of_file: FileCorrections, fault: str) -> None:
        if of_file.path not in self._warned:
            self._warned.add(of_file.path)
            log.warning("%s %s.", of_file.path, fault, extra={"topic": (of_file.path, self._pass_id)})
