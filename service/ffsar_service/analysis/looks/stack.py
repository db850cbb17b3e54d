"""Each burst's echo for one place."""

from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.focus import focuser
from ffsar_kernels.focus.aperture import FocalPoints, survey_aperture
from ffsar_kernels.geometry import ground_track
from ffsar_kernels.options import CELL_NS
from ffsar_service.analysis.looks.cells import Echoes, FocusedCell, Optics, focused_cells
from ffsar_service.batch.pass_records import pass_events
from ffsar_service.config import Inputs, Settings
from ffsar_service.config.looks import Place
from ffsar_service.errors import UserError
from ffsar_service.formats.ellipsoid import cartesian_m, geodetic
from ffsar_service.inputs import InputReport, Pass, PassReading, plan_inputs
from ffsar_service.option_names import option
from ffsar_service.stream.events import CellJob
from ffsar_service.stream.store import BurstStore

# No mission's window reaches farther to the side.
_REACH_M = 15_000.0
_METRES_PER_DEGREE = 110_000.0
# In a gap, the nearest cell that has records lies farther off than this.
_LATEST_S = CELL_NS * 1e-9


class Stack(NamedTuple):
    optics: Optics
    planned: Pass
    #: When the satellite is abeam of the place.
    time_tai_ns: int
    #: The focal point, and the range at the reference sample.
    focus: Place
    range_m: float
    #: From the track to the place that was asked for. Positive is to the left.
    across_track_m: float
    #: The record that the place lies in, before retracking.
    record: np.void
    #: (burst,)
    burst_tai_ns: NDArray[np.int64]
    look_angle_deg: Floats
    #: (burst, sample)
    echoes: Echoes
    read: InputReport


def focus_stack(inputs: Inputs, settings: Settings, place: Place) -> Stack:
    passes, read = plan_inputs(inputs._replace(bbox=_box_around(place)), settings, with_coast=False)
    if len(passes) > 1:
        names = ", ".join(planned.pass_id for planned in passes[:4])
        raise UserError(
            f"{len(passes)} passes come near this place, such as {names}. Choose one with {option('start')} and "
            f"{option('end')}."
        )
    if not passes and read.unselected_files:
        raise _not_overflown(place)
    read.raise_errors()

    planned, reading = passes[0], PassReading(passes[0])
    with closing(pass_events(reading, settings)) as events:
        jobs = [event for event in events if isinstance(event, CellJob)]
    (read := read + reading.report()).raise_errors()
    if not jobs:
        raise _not_overflown(place)
    abeam_ns = _abeam_ns(jobs, place)
    job = min(jobs, key=lambda job: abs(job.cell * CELL_NS + CELL_NS // 2 - abeam_ns))
    return _stack_of(_for_back_projection(job, settings), place, planned, read)


def _for_back_projection(job: CellJob, settings: Settings) -> FocusedCell:
    """For one point `exact` is cheap. For the whole cell's records and their flags it is not."""
    optics = Optics.of(job.bursts[0].instrument, settings)
    (cell,) = focused_cells([job], optics._replace(method="fast"))
    optics = optics._replace(method="exact")
    store = BurstStore({optics.method: focuser(*optics)})
    store.advance([job.bursts])
    slots = store.slots(job.bursts)
    aperture = survey_aperture(optics.instrument, optics.options, store.states.take(slots), slots, cell.centre_ns)
    return cell._replace(optics=optics, aperture=aperture, store=store)


def _box_around(place: Place) -> tuple[float, float, float, float]:
    north_deg = _REACH_M / _METRES_PER_DEGREE
    east_deg = min(north_deg / np.cos(np.radians(place.latitude_deg)), 179.0)
    west, east = ((place.longitude_deg + sign * east_deg + 180) % 360 - 180 for sign in (-1, 1))
    return west, max(place.latitude_deg - north_deg, -90), east, min(place.latitude_deg + north_deg, 90)


def _not_overflown(place: Place) -> UserError:
    return UserError(
        f"No record lies abeam of latitude {place.latitude_deg:g} and longitude {place.longitude_deg:g}, within "
        f"{_REACH_M / 1e3:g} km. `ffsar inspect` shows the inputs' track."
    )


def _on_level(place: Place, height_m: float) -> Floats:
    return cartesian_m(*map(np.asarray, (place.latitude_deg, place.longitude_deg, height_m)))


def _abeam_ns(jobs: Sequence[CellJob], place: Place) -> int:
    """From the burst whose nadir is nearest, and its neighbour. It is good to a few microseconds."""
    position_m = {burst.time_tai_ns: burst.position_m for job in jobs for burst in job.bursts}
    latitude_deg, longitude_deg, _ = geodetic(np.array([*position_m.values()]))
    from_place_m = cartesian_m(latitude_deg, longitude_deg, np.zeros(len(position_m))) - _on_level(place, 0.0)
    nearest = np.linalg.norm(from_place_m, axis=1).argsort()[:2]
    times_ns = np.array([*position_m])[nearest]
    return int(times_ns[0] + round(_share_abeam(from_place_m[nearest]) * (times_ns[-1] - times_ns[0])))


def _share_abeam(from_place_m: Floats) -> float:
    """How far from the first point to the last a line passes the place."""
    step_m = from_place_m[-1] - from_place_m[0]
    return float(-(from_place_m[0] @ step_m) / (step_m @ step_m)) if step_m.any() else 0.0


def _stack_of(cell: FocusedCell, place: Place, planned: Pass, read: InputReport) -> Stack:
    aperture, bursts = cell.aperture, cell.aperture.bursts
    height_m = aperture.height_m if place.height_m is None else place.height_m
    place_m, ends_s = _on_level(place, height_m), np.array([-0.5, 0.5]) * CELL_NS * 1e-9
    track_m = ground_track(aperture.orbit, ends_s, height_m)[0]
    abeam_s = ends_s[0] + _share_abeam(track_m - place_m) * (ends_s[1] - ends_s[0])
    points = FocalPoints(*ground_track(aperture.orbit, np.array([abeam_s]), height_m))
    satellite_m = np.polynomial.polynomial.polyval(np.append(bursts.time_s, abeam_s), aperture.orbit).T
    ahead, up = (_unit(vector) for vector in (track_m[1] - track_m[0], satellite_m[-1] - points.position_m[0]))
    across_track_m = float((place_m - points.position_m[0]) @ np.cross(up, ahead))
    if abs(abeam_s) > _LATEST_S or abs(across_track_m) > _REACH_M or not len(bursts.slot):
        raise _not_overflown(place)
    if place.height_m is not None:
        points = FocalPoints(place_m[None], np.linalg.norm(satellite_m[-1:] - place_m, axis=1))

    count = len(bursts.slot)
    echoes = np.concatenate([cell.echoes(points, slice(burst, burst + 1)) for burst in range(count)])
    sight_m = points.position_m - satellite_m[:-1]
    # From the satellite's own vertical, which has turned by the angle that it has flown.
    nadir_m = ground_track(aperture.orbit, bursts.time_s, height_m)[0]
    look_angle_deg = np.degrees(np.arcsin((points.position_m - nadir_m) @ ahead / np.linalg.norm(sight_m, axis=1)))
    time_tai_ns = cell.centre_ns + round(abeam_s * 1e9)
    latitude_deg, longitude_deg, _ = map(float, geodetic(points.position_m[0]))
    return Stack(
        cell.optics,
        planned,
        time_tai_ns,
        Place.model_construct(latitude_deg=latitude_deg, longitude_deg=longitude_deg, height_m=height_m),
        float(points.range_m[0]),
        across_track_m,
        cell.columns[np.abs(cell.columns["time_tai_ns"] - time_tai_ns).argmin()],
        cell.centre_ns + np.rint(bursts.time_s * 1e9).astype(np.int64),
        look_angle_deg,
        echoes * np.float32(np.sqrt(count)),
        read,
    )


def _unit(vector: Floats) -> Floats:
    return np.asarray(vector / np.linalg.norm(vector))
