"""The settings of the ocean models."""

from typing import Annotated

from pydantic import AfterValidator, Field

from ffsar_service.config.base import Number, Section

# The model's table is too coarse for a narrower glint, which is a lead's or a river's.
_SMOOTHEST_SEA = 1e-5


def _is_a_rough_sea(mean_square_slope: float) -> float:
    if mean_square_slope and mean_square_slope < _SMOOTHEST_SEA:
        raise ValueError(f"must be 0, or at least {_SMOOTHEST_SEA}")
    return mean_square_slope


class OceanSettings(Section):
    """Each field reaches `OceanOptions` by its name."""

    pitch_offset_deg: Number = Field(
        0.0, ge=-1, le=1, description="The ocean models add this to the bursts' pitch. Positive is ahead."
    )
    roll_offset_deg: Number = Field(
        0.0, ge=-1, le=1, description="The ocean models add this to the bursts' roll. Positive is to the left."
    )
    mean_square_slope: Annotated[Number, AfterValidator(_is_a_rough_sea)] = Field(
        0.0, le=1, description="The sea's backscatter falls as exp(-incidence²/X). With 0 it does not fall."
    )
    slope_ahead: Number = Field(0.0, ge=-1e-3, le=1e-3, description="The mean sea's rise per metre along the track.")
    slope_left: Number = Field(0.0, ge=-1e-3, le=1e-3, description="The mean sea's rise per metre to the left.")
    wave_velocity_m_s: Number = Field(0.0, ge=0, le=3, description="The waves' rms vertical velocity, in m/s.")
    contamination_sigmas: Number = Field(
        5.5, ge=3, description="An echo that departs from the sea's by this many standard deviations is contaminated."
    )
