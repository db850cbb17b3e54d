"""The settings of retracking, which can be changed on stored waveforms."""

from collections.abc import Iterable
from typing import Literal

from pydantic import Field

from ffsar_service.config.base import Number
from ffsar_service.config.ocean import OceanSettings

Retracker = Literal[
    "auto", "ocean", "threshold", "ocog", "ptr", "peak", "samosa", "samosa-zero-doppler", "brown", "multi-ptr", "tfmra"
]


class RetrackingSettings(OceanSettings):
    retracker: Retracker = Field(
        "auto", description="auto picks ocean, peak, tfmra or ptr by each echo's class and shape."
    )
    threshold: Number = Field(
        0.8, gt=0, le=1, description="The threshold retracker's level, as a share of the OCOG amplitude."
    )
    tfmra_level: Number = Field(0.5, gt=0, le=1, description="tfmra's level, as a share of the first maximum.")
    specular_peakiness: Number = Field(
        20.0, gt=1, description="The peakiness from which auto takes an echo for specular."
    )
    lead_peakiness: Number = Field(
        30.0, gt=1, description="A lead's least peakiness, and a floe's most. For 128 gates and no range window."
    )
    lead_stack_deviation: Number = Field(
        6.0, ge=0, description="A lead's widest stack, and a floe's narrowest. In looks of CryoSat-2 or Sentinel-3."
    )
    floe_peakiness: Number = Field(8.0, ge=1, description="A floe's least peakiness, for 128 gates.")
    floe_stack_share: Number = Field(
        1.0,
        ge=0,
        description="A floe's widest stack, over the narrowest of a sea. 0 finds no floes; 2 suits pack ice.",
    )
    ocean_peakiness: Number = Field(14.0, ge=1, description="A sea's highest peakiness before speckle, for 128 gates.")

    def retracker_for(self, method: str) -> Retracker:
        """A model that does not describe a method's echo gives way to the numerical one.

        The kernels' `METHODS_OF` says the same, but importing it would load Numba.
        """
        is_unfit = self.retracker.startswith("samosa") if method == "plrm" else self.retracker == "brown"
        return "ocean" if is_unfit else self.retracker

    def check_methods(self, methods: Iterable[str]) -> None:
        if all(self.retracker_for(method) != self.retracker for method in methods):
            described = "only PLRM's echo" if self.retracker == "brown" else "no echo of PLRM"
            raise ValueError(f"the retracker {self.retracker} describes {described}. `ocean` describes every method's")
