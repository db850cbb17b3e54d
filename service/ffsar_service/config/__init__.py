"""The settings: each one's default, bounds and description."""

from pydantic import Field

from ffsar_service.config.base import Whole
from ffsar_service.config.bufr import BufrSettings
from ffsar_service.config.editing import EditingSettings
from ffsar_service.config.inputs import CoastSettings, Inputs, InputSettings, OrbitSettings
from ffsar_service.config.kafka import KafkaSettings
from ffsar_service.config.level2 import Level2Settings
from ffsar_service.config.machine import usable_cores
from ffsar_service.config.ocean import OceanSettings
from ffsar_service.config.processing import (
    FocusingSettings,
    ProcessingSettings,
    StoredSettings,
    hash_settings,
)
from ffsar_service.config.retracking import RetrackingSettings
from ffsar_service.config.service import ServiceSettings

__all__ = [
    "BufrSettings",
    "CoastSettings",
    "EditingSettings",
    "FocusingSettings",
    "InputSettings",
    "Inputs",
    "KafkaSettings",
    "Level2Settings",
    "OceanSettings",
    "OrbitSettings",
    "ProcessingSettings",
    "RetrackingSettings",
    "ServiceSettings",
    "Settings",
    "StoredSettings",
    "hash_settings",
]


class Settings(BufrSettings, ServiceSettings, KafkaSettings, InputSettings, ProcessingSettings):
    threads: Whole = Field(
        default_factory=usable_cores,
        ge=1,
        le=256,
        description="Threads that compute, in each job. Default: one per core, shared among the jobs.",
    )
    jobs: Whole | None = Field(
        None,
        ge=1,
        le=100_000,
        description="The processes of `process`, with one thread each unless threads is set. "
        "Default: one per core on a long run, as memory allows, or one if threads is set.",
    )
