"""Simulated passes with known truth, written as a mission's own L1A files."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator

from ffsar_kernels.simulate import scenes
from ffsar_kernels.simulate.orbit import Orbit, geodetic, ground_speed_m_s, track
from ffsar_kernels.simulate.synthesis import Synthesiser
from ffsar_service.missions import simulated_sentinel3 as sentinel3
from ffsar_service.missions.simulated_sentinel3_file import L1AWriter

SceneName = Literal["point", "ocean", "river"]

_BURSTS_PER_CHUNK = 32
_POINT_CROSS_SECTION_M2 = 1e9
_RIVER_SIGMA0_DB = 50.0
_FIRST_START = datetime(2020, 1, 1, tzinfo=UTC)
_START_SLOTS = 14_593
_START_SPACING = timedelta(hours=3)


class Simulation(BaseModel):
    """One pass over one scene. Places refer to the nadir in the middle of the pass."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    scene: SceneName
    seconds: float = Field(default=4.0, ge=0.1, le=3000, description="Length of the pass")
    seed: int = Field(default=0, ge=0, description="The same seed gives the same echoes")
    height_m: float = Field(default=20.0, ge=-500, le=9000, description="Height of the surface above WGS84")
    swh_m: float = Field(default=2.0, ge=0, le=20, description="Significant wave height of the ocean")
    latitude_deg: float = Field(default=40.0, ge=-81.4, le=81.4, description="Of nadir in mid-pass")
    longitude_deg: float = Field(default=-30.0, ge=-180, le=360, description="Of nadir in mid-pass")
    ascending: bool = Field(default=True, description="Whether the satellite flies north")
    start: datetime | None = Field(
        default=None, description="UTC of the first burst; by default it follows from the seed and the scene"
    )
    satellite: str = Field(default="S3A", pattern=r"^S3[A-D]$", description="S3A to S3D")
    sigma0_db: float = Field(default=11.0, ge=-20, le=60, description="Backscatter of the ocean")
    across_track_m: float = Field(default=0.0, ge=-15_000, le=15_000, description="Target's offset to the left")
    along_track_m: float = Field(default=0.0, ge=-1e7, le=1e7, description="Target's offset ahead")
    river_width_m: float = Field(default=40.0, ge=1, le=5000, description="Along the track")
    pitch_deg: float = Field(default=0.0, ge=-1, le=1, description="Positive points the beam ahead")
    roll_deg: float = Field(default=0.0, ge=-1, le=1, description="Positive points the beam to the left")

    @field_validator("start")
    @classmethod
    def _in_utc(cls, start: datetime | None) -> datetime | None:
        if start is None:
            return None
        if not 2000 < start.year < 2100:
            raise ValueError("the pass must start between the years 2001 and 2099")
        return start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)

    @property
    def start_utc(self) -> datetime:
        """The time of the first burst. Left to the seed, passes fall hours apart in 2020 to 2024."""
        slot = 8 * self.seed + get_args(SceneName).index(self.scene)
        return self.start or _FIRST_START + slot % _START_SLOTS * _START_SPACING


def write_simulation(simulation: Simulation, path: Path, progress: Callable[[float], None] | None = None) -> None:
    """Write the pass to `path`, a few bursts at a time. `progress` is told each share as it is done."""
    orbit = sentinel3.ORBIT.through(simulation.latitude_deg, simulation.longitude_deg, simulation.ascending)
    scene, tracked_height_m, truth = _stage(simulation, orbit)
    synthesiser = Synthesiser(sentinel3.radar(simulation.pitch_deg, simulation.roll_deg), orbit)
    bursts = round(simulation.seconds / sentinel3.BURST_INTERVAL_S)
    with L1AWriter(path, simulation.satellite, simulation.start_utc, bursts, truth) as writer:
        for first in range(0, bursts, _BURSTS_PER_CHUNK):
            number = np.arange(first, min(first + _BURSTS_PER_CHUNK, bursts))
            time_s = (number - bursts // 2).astype(float) * sentinel3.BURST_INTERVAL_S
            random = np.random.default_rng([simulation.seed, first, 2])
            satellite = track(orbit, time_s)
            tracker = sentinel3.follow(satellite, tracked_height_m, number, random)
            echoes = synthesiser.echoes(scene, time_s, tracker.zero_beat_range_m)
            fields = {
                **sentinel3.navigation(satellite, simulation.pitch_deg, simulation.roll_deg),
                **sentinel3.telemetry(echoes, tracker, number, random),
                "surf_type": sentinel3.SURFACE_TYPES[simulation.scene],
            }
            writer.write(number, fields)
            if progress:
                progress(len(number) / bursts)


def _stage(simulation: Simulation, orbit: Orbit) -> tuple[scenes.Scene, float, dict[str, str | float]]:
    """The scene, the height that the tracker follows, and the truth to record in the file."""
    height_m, left_m, seed = simulation.height_m, simulation.across_track_m, simulation.seed
    truth: dict[str, str | float] = {"scene": simulation.scene, "height_m": height_m}
    if simulation.scene == "ocean":
        sigma0 = 10 ** (simulation.sigma0_db / 10)
        ocean = scenes.Ocean(orbit, height_m, simulation.swh_m, sigma0, sentinel3.WINDOW_DEPTH_M, seed)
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
