"""The times and places of any input: raw echoes, stored waveforms, an agency's Level 2, or a user's table."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from ffsar_kernels.arrays import Floats
from ffsar_kernels.options import CELL_NS
from ffsar_service.auxiliary.coastline import Coastline, open_coastline
from ffsar_service.auxiliary.corrections.chooser import NoCorrectionsError
from ffsar_service.auxiliary.corrections.clock import read_times
from ffsar_service.auxiliary.corrections.names import meaning, words
from ffsar_service.auxiliary.corrections.netcdf import netcdf_series
from ffsar_service.auxiliary.corrections.series import SourceColumn, SourceSeries
from ffsar_service.auxiliary.corrections.text import MOST_TEXT_BYTES, text_series
from ffsar_service.auxiliary.places import Places
from ffsar_service.auxiliary.shores import Ring
from ffsar_service.config import InputSettings
from ffsar_service.errors import UserError
from ffsar_service.formats.netcdf import NETCDF_SIGNATURES, ProductFile, open_netcdf
from ffsar_service.formats.sources import is_binary_product, is_zip
from ffsar_service.inputs.plan import plan_passes
from ffsar_service.inputs.read import PassReading
from ffsar_service.inputs.report import InputReport
from ffsar_service.inputs.stored_waveforms import has_stored_waveforms, stored_outputs
from ffsar_service.missions.registry import has_raw_echoes
from ffsar_service.missions.surface_types import LAND, UNKNOWN
from ffsar_service.records.columns import Records

# So near the sea's shore, what the map has as land may be tidal flats, or the map's error. A height settles it.
_SHORE_M = 1000.0
_COORDINATES = ("latitude", "longitude")
_HEIGHTS = (["height"], ["height", "m"], ["surface", "height"], ["surface", "height", "m"])


class Track(NamedTuple):
    name: str
    #: Empty if the input does not tell.
    satellite: str
    places: Places


def read_tracks(path: Path, settings: InputSettings) -> tuple[list[Track], InputReport]:
    """A track for each pass. Of raw echoes it has a place in each 50 ms."""
    if path.is_dir() or is_zip(path) or (path.is_file() and is_binary_product(path)):
        return _of_raw_echoes(path, settings)
    try:
        with path.open("rb") as file:
            data = file.read(max(map(len, NETCDF_SIGNATURES)))
            data += b"" if data.startswith(NETCDF_SIGNATURES) else file.read(MOST_TEXT_BYTES)
        if not data.startswith(NETCDF_SIGNATURES):
            tracks = [_of_series(text_series(data, path, _is_coordinate))]
        else:
            with open_netcdf(path) as dataset:
                is_raw = has_raw_echoes(ProductFile(dataset, path, settings.variable_names))
                tracks = [] if is_raw else _of_netcdf(dataset, path)
            if is_raw:
                return _of_raw_echoes(path, settings)
    except NoCorrectionsError as error:
        raise _no_track(path) from error
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from error
    coastline = open_coastline(settings)
    return [_located(track, coastline) for track in tracks], InputReport(whole_files=1, paths=(path,))


def _no_track(path: Path) -> UserError:
    return UserError(f"{path} is no track. A table needs one column each of time, latitude and longitude.")


def _is_coordinate(label: str) -> bool:
    return _coordinate(label) is not None


def _coordinate(label: str) -> str | None:
    name = meaning(" ".join(word for word in words(label) if word not in ("n", "e", "north", "east")))
    return name if name in _COORDINATES else None


def _joined(parts: Sequence[Places]) -> Places:
    return Places._make(map(np.concatenate, zip(*parts, strict=True)))


def _of_raw_echoes(path: Path, settings: InputSettings) -> tuple[list[Track], InputReport]:
    passes, report = plan_passes([path], settings)
    tracks = []
    for planned in passes:
        reading = PassReading(planned)
        if parts := [Places.of_bursts(block.rows) for block in reading]:
            tracks.append(Track(planned.pass_id, planned.granules[0].first.satellite, _thinned(_joined(parts))))
        report += reading.report()
    return tracks, report


def _thinned(places: Places) -> Places:
    """The first of each cell, and the last of all."""
    is_kept = np.diff(places.times_ns // CELL_NS, prepend=-1) > 0
    is_kept[-1] = True
    return places.take(is_kept)


def _of_netcdf(dataset: netCDF4.Dataset, path: Path) -> list[Track]:
    if not has_stored_waveforms(dataset):
        return [_of_series(netcdf_series(dataset, path, _is_coordinate)[0])]
    parts: dict[tuple[str, str], list[Places]] = {}
    for output in stored_outputs(dataset, path):
        if isinstance(output, Records):
            # Copies, since views would keep all the records' columns.
            places = Places._make(values.copy() for values in Places.of_records(output.columns))
            parts.setdefault((output.origin.pass_id, output.origin.satellite), []).append(places)
    return [Track(name, satellite, _joined(of_pass)) for (name, satellite), of_pass in parts.items()]


def _of_series(series: SourceSeries) -> Track:
    found = [[column for column in series.columns if _coordinate(column.label) == name] for name in _COORDINATES]
    if not all(found) or (not series.is_product and max(map(len, found)) > 1):
        raise _no_track(series.path)
    times_ns = read_times(series)
    north_deg, east_deg = (_degrees(series, columns[0], most) for columns, most in zip(found, (90, 360), strict=True))
    if not series.is_product and (times_ns < 0).any():
        raise UserError(
            f"{series.path}, {series.place_of(int(times_ns.argmin()))}: the time is missing or before 2000."
        )
    unknown = np.full(len(times_ns), np.nan)
    height_m = next((column.read() for column in series.columns if words(column.label) in _HEIGHTS), unknown)
    places = Places(times_ns, north_deg, east_deg, height_m, np.full(len(times_ns), UNKNOWN, np.int8), unknown)
    return Track(series.path.name, series.satellite, places.take(times_ns >= 0))


def _degrees(series: SourceSeries, column: SourceColumn, most_deg: float) -> Floats:
    degrees = column.read()
    if (is_beyond := np.abs(degrees) > most_deg).any():
        row = int(is_beyond.argmax())
        raise UserError(
            f"{series.path}, {series.place_of(row)}: {column.label} is {degrees[row]:g}, but must be within "
            f"±{most_deg}°. Check that latitude and longitude are not swapped, and leave a missing value empty."
        )
    return degrees


def _located(track: Track, coastline: Coastline | None) -> Track:
    """With the map's surface type, where the input has none."""
    places = track.places
    if coastline and (is_new := places.surface_type == UNKNOWN).any():
        types = places.surface_type.astype(np.int8)
        distance_m = places.distance_to_coast_m.copy()
        types[is_new], distance_m[is_new] = coastline.locate(
            places.latitude_deg[is_new], places.longitude_deg[is_new], types[is_new], track.satellite
        )
        is_near = is_new & (types == LAND) & (distance_m > -_SHORE_M) & np.isnan(places.height_m)
        if is_near.any():
            nearest = coastline.shores.look_up(places.latitude_deg[is_near], places.longitude_deg[is_near]).nearest
            types[is_near] = np.where(nearest == Ring.LAND, UNKNOWN, LAND)
        places = places._replace(surface_type=types, distance_to_coast_m=distance_m)
    return track._replace(places=places)
