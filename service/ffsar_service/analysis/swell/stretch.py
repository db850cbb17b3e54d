"""Measures one stretch: which of its cells are open sea, where their surface lies, and what their tails show."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod

from ffsar_kernels.geometry import orbital_factor
from ffsar_kernels.options import CELL_NS, CELL_RATE_HZ, RETRACKERS
from ffsar_kernels.resolution import grating_lobe_spacing_m
from ffsar_kernels.swell import Sea, Tails, find_peak, ground_image, spectrum_of
from ffsar_schemas import SURFACE_TYPES, Flag
from ffsar_service.output.swell import Stretch, SwellFlag
from ffsar_service.records.columns import Records, join_columns
from ffsar_service.records.kernel_inputs import kernel_inputs, sample_axis
from ffsar_service.records.retracking import RecordRetracker

_FEWEST_CELLS = 16
# With less, the bursts right overhead may be missing, and only those reach the far tail.
_LEAST_APERTURE = 0.6
# The odd flagged cell is only left out. Where more are, the others may hold land or ice that is not flagged.
_LEAST_SEA_SHARE = 0.75
_UNFOCUSED = (Flag.FOCUSING_FAILED | Flag.TRACKER_JUMP | Flag.WILD_BURSTS).value
_NOT_SEA = (Flag.RETRACKING_FAILED | Flag.CONTAMINATED | Flag.NEAR_LAND | Flag.NOT_OPEN_WATER).value
_DRY = [SURFACE_TYPES.index("land"), SURFACE_TYPES.index("land_ice")]
_ELLIPSOID = Geod(ellps="WGS84")


def measure_stretch(parts: Sequence[Records], retracker: RecordRetracker) -> Stretch:
    """`parts` have a cell each. They are of one pass and one kind of focusing, in order of time."""
    columns = join_columns([part.columns for part in parts])
    stretch = _placed(parts[0], columns)
    cells = [cell for cell in _whole_cells(parts) if _is_focused(cell.columns[0])]
    if len(cells) < _FEWEST_CELLS:
        return replace(stretch, flags=SwellFlag.TOO_SHORT)

    means = join_columns([retracker.retrack_records(_at_20_hz(cell)).columns for cell in cells])
    is_sea = (means["retracker"] == RETRACKERS.index("ocean")) & (means["flags"] & _NOT_SEA == 0)
    is_sea &= ~np.isin(means["surface_type"], _DRY)
    if is_sea.mean() < _LEAST_SEA_SHARE:
        return replace(stretch, flags=SwellFlag.NOT_OPEN_SEA)

    sea = [cell for cell, is_taken in zip(cells, is_sea, strict=True) if is_taken]
    stretch = replace(
        _placed(sea[0], join_columns([cell.columns for cell in sea])), swh_m=np.median(means["swh_m"][is_sea])
    )
    tails = _tails(sea, means[is_sea])
    if (image := ground_image(tails)) is None:
        return replace(stretch, flags=SwellFlag.SHORT_TAIL)

    middle = sea[len(sea) // 2]
    instrument, geometry = kernel_inputs(middle.instrument, middle.focusing)[0], middle.geometry
    lobes_m = grating_lobe_spacing_m(instrument, tails.range_m, geometry.speed_m_s, geometry.burst_interval_s)
    stretch = replace(stretch, image=image, spectrum=(spectrum := spectrum_of(image, lobes_m)))
    clear_m = means["distance_to_coast_m"] - np.nan_to_num(means["coastline_error_m"])
    if (clear_m[is_sea] < image.across_m[-1]).any():
        return replace(stretch, flags=SwellFlag.LAND_IN_VIEW)
    velocity_m_s = float(np.median(means["wave_velocity_m_s"][is_sea]))
    peak = find_peak(spectrum, Sea(stretch.swh_m, velocity_m_s, tails.range_m, geometry.speed_m_s, image.across_m[-1]))
    return replace(stretch, peak=peak, flags=SwellFlag(0) if peak else SwellFlag.NO_SWELL)


def _placed(first: Records, columns: NDArray[np.void]) -> Stretch:
    middle, ends = columns[len(columns) // 2], columns[[0, -1]]
    (start_lon, end_lon), (start_lat, end_lat) = ends["longitude_deg"], ends["latitude_deg"]
    place = float(middle["longitude_deg"]), float(middle["latitude_deg"])
    length_m = _ELLIPSOID.inv(start_lon, start_lat, end_lon, end_lat)[2]
    # The last value is the way back from the middle, which a single record does not have.
    heading_deg = (_ELLIPSOID.inv(start_lon, start_lat, *place)[1] + 180) % 360 if length_m else np.nan
    return Stretch(first.origin, int(middle["time_utc_ns"]), place[1], place[0], heading_deg, length_m)


def _whole_cells(parts: Sequence[Records]) -> list[Records]:
    """A file's reader may give a cell in two parts, and a selection may cut one."""
    cells = []
    for _, of_cell in groupby(parts, lambda part: int(part.columns["time_tai_ns"][0]) // CELL_NS):
        own = list(of_cell)
        columns, power = join_columns([part.columns for part in own]), np.concatenate([part.power for part in own])
        if len(columns) == own[0].focusing.posting_rate_hz // CELL_RATE_HZ and np.isfinite(power).all():
            cells.append(replace(own[0], columns=columns, power=power, methods={}))
    return cells


def _is_focused(record: np.void) -> bool:
    return bool(record["aperture_fraction"] >= _LEAST_APERTURE and not record["flags"] & _UNFOCUSED)


def _at_20_hz(cell: Records) -> Records:
    """A cell is focused at one height, so its waveforms can be averaged as they are."""
    focusing = cell.focusing.model_copy(update={"posting_rate_hz": CELL_RATE_HZ})
    middle = [len(cell.columns) // 2]
    return replace(cell, focusing=focusing, columns=cell.columns[middle], power=cell.power.mean(axis=0, keepdims=True))


def _tails(sea: Sequence[Records], means: NDArray[np.void]) -> Tails:
    """The mean surface is a straight line through the cells' heights, which themselves rise and fall with the swell."""
    cell = means["time_tai_ns"] // CELL_NS
    cell -= cell[0]
    surface_m = np.polynomial.Polynomial.fit(cell, means["height_m"], 1)(cell)
    reference_sample, sample_spacing_m = sample_axis(sea[0].instrument, sea[0].focusing)
    top_m = means["altitude_m"] - means["tracker_range_m"] + reference_sample * sample_spacing_m

    power = np.zeros((cell[-1] + 1, *sea[0].power.shape), np.float32)
    first_offset_m = np.full(power.shape[:2], np.nan)
    power[cell], first_offset_m[cell] = [of_cell.power for of_cell in sea], (surface_m - top_m)[:, None]
    range_m = float(means["range_m"].mean())
    ground_speed_m_s = sea[len(sea) // 2].geometry.speed_m_s / orbital_factor(range_m)
    along_step_m = ground_speed_m_s / sea[0].focusing.posting_rate_hz
    return Tails(power.reshape(-1, power.shape[2]), first_offset_m.ravel(), sample_spacing_m, along_step_m, range_m)
