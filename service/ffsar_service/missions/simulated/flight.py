"""Flies an altimeter over a scene, and writes what it records."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ffsar_kernels.simulate import scenes
from ffsar_kernels.simulate.orbit import Orbit, geodetic, ground_speed_m_s, track
from ffsar_kernels.simulate.synthesis import Synthesiser
from ffsar_service.missions.simulated.altimeter import Altimeter, Run
from ffsar_service.missions.simulated.cryosat2 import CryoSat2
from ffsar_service.missions.simulated.file import ProductWriter
from ffsar_service.missions.simulated.options import Simulation
from ffsar_service.missions.simulated.sentinel3 import Sentinel3
from ffsar_service.missions.simulated.sentinel6 import Sentinel6

_ALTIMETERS: dict[str, Callable[[Simulation], Altimeter]] = {
    "sentinel-3": Sentinel3,
    "cryosat-2": CryoSat2,
    "sentinel-6": Sentinel6,
}
_BURSTS_PER_CHUNK = 32
_POINT_CROSS_SECTION_M2 = 1e9
_RIVER_SIGMA0_DB = 50.0


def write_simulation(simulation: Simulation, path: Path, progress: Callable[[float], None] | None = None) -> None:
    """Write the pass to `path`, a few bursts at a time. `progress` is told each share as it is done."""
    altimeter = _ALTIMETERS[simulation.mission](simulation)
    orbit = altimeter.orbit.through(simulation.latitude_deg, simulation.longitude_deg, simulation.ascending)
    fly(altimeter, orbit, path, progress)


def fly(altimeter: Altimeter, orbit: Orbit, path: Path, progress: Callable[[float], None] | None = None) -> None:
    """The same on any orbit. Its time zero is the middle of the pass."""
    simulation, bursts = altimeter.simulation, altimeter.bursts
    scene, tracked_height_m, truth = _stage(simulation, orbit, altimeter.window_depth_m)
    synthesiser = Synthesiser(altimeter.radar, orbit)
    with ProductWriter(path, altimeter.layout(), bursts, truth) as writer:
        for first in range(0, bursts, _BURSTS_PER_CHUNK):
            number = np.arange(first, min(first + _BURSTS_PER_CHUNK, bursts))
            time_s = altimeter.time_s(number)
            random = np.random.default_rng([simulation.seed, first, 2])
            run = Run(number, time_s, track(orbit, time_s), tracked_height_m, random, synthesiser, scene)
            writer.write(slice(first, first + len(number)), altimeter.record(run))
            if progress:
                progress(len(number) / bursts)


def _stage(simulation: Simulation, orbit: Orbit, depth_m: float) -> tuple[scenes.Scene, float, dict[str, str | float]]:
    """The scene, the height that the tracker follows, and the truth to record in the file."""
    height_m, left_m, seed = simulation.height_m, simulation.across_track_m, simulation.seed
    truth: dict[str, str | float] = {"scene": simulation.scene, "height_m": height_m}
    if simulation.scene == "ocean":
        sigma0 = 10 ** (simulation.sigma0_db / 10)
        ocean = scenes.Ocean(orbit, height_m, simulation.swh_m, sigma0, depth_m, seed)
        return ocean, height_m, truth | {"swh_m": simulation.swh_m, "sigma0_db": simulation.sigma0_db}

    abeam_s = simulation.along_track_m / ground_speed_m_s(orbit, 0.0)
    abeam = track(orbit, abeam_s)
    target_m = abeam.ground(left_m, height_m)[0, 0]
    place = geodetic(target_m)
    truth |= {"lat_deg": float(place.latitude_deg), "lon_deg": float(place.longitude_deg)}
    truth["across_track_m"] = left_m
    # A target off the track is farther than the ground at nadir, and the window is set on the target.
    tracked_height_m = float(abeam.altitude_m[0] - np.linalg.norm(target_m - abeam.position_m[0]))
    if simulation.scene == "point":
        return scenes.point(target_m, _POINT_CROSS_SECTION_M2), tracked_height_m, truth
    width_m = simulation.river_width_m
    river = scenes.river(orbit, abeam_s, left_m, height_m, width_m, 10 ** (_RIVER_SIGMA0_DB / 10), seed)
    return river, tracked_height_m, truth | {"width_m": width_m, "sigma0_db": _RIVER_SIGMA0_DB}
