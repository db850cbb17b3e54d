"""The settings that change values."""

import hashlib
import json
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from ffsar_service.config.base import Number, Section, Whole

CELL_RATE_HZ = 20

Window = Literal["none", "hamming", "hann"]


def _divides_the_cell(rate_hz: int) -> int:
    if rate_hz % CELL_RATE_HZ:
        below = rate_hz - rate_hz % CELL_RATE_HZ
        raise ValueError(f"must be a multiple of {CELL_RATE_HZ} Hz, such as {below} or {below + CELL_RATE_HZ}")
    return rate_hz


def _is_power_of_two(factor: int) -> int:
    if factor not in (1, 2, 4):
        raise ValueError("must be 1, 2 or 4")
    return factor


class FocusingSettings(Section):
    method: Literal["fast", "exact"] = Field(
        "fast", description="How to focus. exact is the reference, and about 100 times slower than real time."
    )
    aperture_s: Number = Field(2.3, ge=0.1, le=4, description="The span of the bursts that are summed.")
    range_window: Window = Field("none", description="Lowers the sidelobes in range.")
    along_track_window: Window = Field("none", description="Over the aperture: lowers the near sidelobes.")
    burst_window: Window = Field("none", description="Within each burst: lowers the far grating lobes.")
    antenna_compensation: bool = Field(False, description="Undo the antenna pattern along the aperture.")
    zero_padding: Annotated[Whole, AfterValidator(_is_power_of_two)] = Field(
        2, description="Waveform samples per gate: 1, 2 or 4."
    )
    posting_rate_hz: Annotated[Whole, AfterValidator(_divides_the_cell)] = Field(
        CELL_RATE_HZ,
        ge=CELL_RATE_HZ,
        le=20_000,
        description="Records per second, a multiple of 20. On Sentinel-3, 13440 and above give single looks.",
    )


class RetrackingSettings(Section):
    retracker: Literal["auto", "ocean", "threshold", "ocog", "ptr", "peak"] = Field(
        "auto", description="auto picks ocean, ptr or threshold by each echo's shape."
    )
    threshold: Number = Field(
        0.8, gt=0, le=1, description="The threshold retracker's level, as a share of the OCOG amplitude."
    )
    specular_peakiness: Number = Field(
        20.0, gt=1, description="The peakiness from which auto takes an echo for specular."
    )


class ProcessingSettings(RetrackingSettings, FocusingSettings):
    """All that changes a record's values, and nothing else."""

    reorder_window_s: Number = Field(
        0.5, ge=0.05, le=10, description="A burst this far behind its pass's latest one is late, and dropped."
    )

    def values(self) -> dict[str, Any]:
        return self.model_dump(include=set(ProcessingSettings.model_fields))


def hash_settings(values: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]
