"""What to simulate."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

SceneName = Literal["point", "ocean", "river"]
MissionName = Literal["sentinel-3", "cryosat-2", "sentinel-6"]

_SATELLITES = {"sentinel-3": ("S3A", "S3B", "S3C", "S3D"), "cryosat-2": ("CS2",), "sentinel-6": ("S6A", "S6B", "S6C")}
_REACH_DEG = {"sentinel-3": 81.4, "cryosat-2": 88.0, "sentinel-6": 66.1}
_FIRST_START = datetime(2020, 1, 1, tzinfo=UTC)
_START_SLOTS = 14_593
_START_SPACING = timedelta(hours=3)


class Simulation(BaseModel):
    """One pass over one scene. Places refer to the nadir in the middle of the pass."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    scene: SceneName
    mission: MissionName = Field(
        default="sentinel-3", description="Whose file to write; cryosat-2 and sentinel-6 are experimental"
    )
    seconds: float = Field(default=4.0, ge=0.1, le=3000, description="Length of the pass")
    seed: int = Field(default=0, ge=0, description="The same seed gives the same echoes")
    height_m: float = Field(default=20.0, ge=-500, le=9000, description="Height of the surface above WGS84")
    swh_m: float = Field(default=2.0, ge=0, le=20, description="Significant wave height of the ocean")
    latitude_deg: float = Field(default=40.0, description="Of nadir in mid-pass")
    longitude_deg: float = Field(default=-30.0, ge=-180, le=360, description="Of nadir in mid-pass")
    ascending: bool = Field(default=True, description="Whether the satellite flies north")
    start: datetime | None = Field(
        default=None, description="UTC of the first burst; by default it follows from the seed and the scene"
    )
    satellite: str | None = Field(
        default=None, description="S3A to S3D, CS2, or S6A to S6C; by default the mission's first"
    )
    sigma0_db: float = Field(default=11.0, ge=-20, le=60, description="Backscatter of the ocean")
    across_track_m: float = Field(default=0.0, ge=-15_000, le=15_000, description="Target's offset to the left")
    along_track_m: float = Field(default=0.0, ge=-1e7, le=1e7, description="Target's offset ahead")
    river_width_m: float = Field(default=40.0, ge=1, le=5000, description="Along the track")
    pitch_deg: float = Field(default=0.0, ge=-1, le=1, description="Positive points the beam ahead")
    roll_deg: float = Field(default=0.0, ge=-1, le=1, description="Positive points the beam to the left")
    telemetry: Literal["raw", "rmc"] = Field(
        default="raw", description="Sentinel-6 only: rmc keeps the near half of the range window"
    )
    calibration: Path | None = Field(
        default=None,
        description="CryoSat-2 only: give the echoes the distortions that this characterisation file undoes",
    )

    @field_validator("latitude_deg")
    @classmethod
    def _under_the_orbit(cls, latitude_deg: float, info: ValidationInfo) -> float:
        if (mission := info.data.get("mission")) and abs(latitude_deg) > _REACH_DEG[mission]:
            raise ValueError(f"{mission} reaches only ±{_REACH_DEG[mission]}°")
        return latitude_deg

    @field_validator("satellite")
    @classmethod
    def _of_the_mission(cls, satellite: str | None, info: ValidationInfo) -> str | None:
        if (mission := info.data.get("mission")) and satellite not in (None, *_SATELLITES[mission]):
            raise ValueError(f"{mission} has only {', '.join(_SATELLITES[mission])}")
        return satellite

    @field_validator("telemetry", "calibration")
    @classmethod
    def _for_its_mission(cls, value: str | Path | None, info: ValidationInfo) -> str | Path | None:
        mission = "sentinel-6" if info.field_name == "telemetry" else "cryosat-2"
        if value not in (None, "raw") and info.data.get("mission", mission) != mission:
            raise ValueError(f"that is only for the mission {mission}")
        return value

    @field_validator("start")
    @classmethod
    def _in_utc(cls, start: datetime | None) -> datetime | None:
        if start is None:
            return None
        if not 2000 < start.year < 2100:
            raise ValueError("the pass must start between the years 2001 and 2099")
        return start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)

    @property
    def satellite_name(self) -> str:
        return self.satellite or _SATELLITES[self.mission][0]

    @property
    def start_utc(self) -> datetime:
        """The time of the first burst. Left to the seed, passes fall hours apart in 2020 to 2024."""
        slot = 8 * self.seed + get_args(SceneName).index(self.scene)
        return self.start or _FIRST_START + slot % _START_SLOTS * _START_SPACING
