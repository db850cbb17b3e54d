"""The messages that a sender writes to the input topic."""

import math
from functools import lru_cache
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from ffsar_schemas._base import Message, Model, PassId, ReaderOverrides, Satellite, TaiNs
from ffsar_schemas._corrections import Corrections, SeaStateBiasTable

SurfaceType = Literal["unknown", "ocean", "lake", "land_ice", "land"]
#: What lies at nadir. A name's index is the code that files store, so names are only ever appended.
SURFACE_TYPES: tuple[SurfaceType, ...] = get_args(SurfaceType)

LARGEST_CALIBRATION_TERM = 1000.0
ORBIT_RADII_M, ORBIT_SPEEDS_M_S = (6.55e6, 9.4e6), (5e3, 9e3)
#: The pulses of a burst last at most so many of its intervals.
PULSES_OVER_BURST = 1.001


class Instrument(Model):
    """What stays the same for every burst of a pass."""

    pulses: Literal[16, 32, 64] = Field(description="Pulses in a burst")
    samples: Literal[32, 64, 128, 256] = Field(description="Complex samples in a pulse, and so its gates")
    carrier_hz: float = Field(ge=1e9, le=1e11)
    bandwidth_hz: float = Field(ge=1e7, le=2e9, description="The chirp's usable band")
    chirp_duration_s: float = Field(ge=1e-6, le=1e-3)
    sample_rate_hz: float = Field(ge=1e4, le=1e9, description="Of the deramped echo")
    zero_time_sample: float = Field(ge=0, description="The fractional sample at which fast time is zero")
    tagged_pulse: float = Field(ge=0, description="The fractional pulse of a burst's time and position")
    reference_gate: float = Field(ge=0, description="The gate that lies at the tracker range")
    needs_fftshift: bool = Field(description="Whether a pulse's FFT needs an fftshift to order the gates")
    has_residual_video_phase: bool
    beamwidth_along_deg: float = Field(ge=0.1, le=10, description="Full width at -3 dB, one way")
    beamwidth_across_deg: float = Field(ge=0.1, le=10, description="Full width at -3 dB, one way")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if max(self.zero_time_sample, self.reference_gate) > self.samples or self.tagged_pulse > self.pulses:
            raise ValueError("zero_time_sample, reference_gate and tagged_pulse must lie inside the burst")
        if not 0.5 <= self.chirp_duration_s * self.sample_rate_hz / self.samples <= 1.001:
            raise ValueError("the samples must span once to twice chirp_duration_s at sample_rate_hz")
        if self.bandwidth_hz > self.carrier_hz / 10:
            raise ValueError("bandwidth_hz must be at most a tenth of carrier_hz")
        return self


class Burst(Message):
    """One burst of raw echoes, with all that is needed to calibrate and focus it."""

    type: Literal["burst"] = "burst"
    pass_id: PassId
    satellite: Satellite
    source: str = Field(max_length=256, description="The product that the burst came from")
    time_tai_ns: TaiNs = Field(description="When the tagged pulse reached the surface")
    instrument: Instrument
    pulse_interval_s: float = Field(ge=1e-5, le=1e-3)
    burst_interval_s: float = Field(ge=0.005, le=0.1)
    position_m: tuple[float, float, float] = Field(description="Of the centre of mass, Earth-fixed")
    velocity_m_s: tuple[float, float, float] = Field(description="Earth-fixed")
    tracker_range_m: float = Field(ge=2e5, le=3e6, description="From the centre of mass, corrected")
    pitch_deg: float = Field(0.0, ge=-10, le=10, description="Positive points the beam ahead")
    roll_deg: float = Field(0.0, ge=-10, le=10, description="Positive points the beam to the left")
    yaw_deg: float = Field(0.0, ge=-360, le=360, description="Carried along; focusing does not use it")
    count_type: Literal["int8", "int16"]
    i_counts: bytes = Field(repr=False, description="(pulse, sample) of count_type, little-endian")
    q_counts: bytes = Field(repr=False, description="Like i_counts")
    valid_gates: int | None = Field(None, ge=1, description="How many gates hold data, from the first. Default: all")
    cut_follows_migration: bool = Field(
        False, description="valid_gates counts from each Doppler beam's range migration, as in Sentinel-6's RMC"
    )
    gain_db: float = Field(0.0, ge=-150, le=150, description="AGC: the counts are raised by this")
    phase_rad: float = Field(0.0, ge=-1e12, le=1e12, description="Added to the burst: flips, tracker steps")
    cal1_amplitude: bytes | None = Field(None, repr=False, description="float32 factor on each pulse")
    cal1_phase_rad: bytes | None = Field(None, repr=False, description="float32 added to each pulse")
    cal2_amplitude: bytes | None = Field(None, repr=False, description="float32 factor on each gate")
    uncalibrated: bool = Field(False, description="CAL1 or CAL2 is needed, but was not to be had")
    radar_constant_db: float = Field(
        ge=-500, le=500, description="Peak power after gain_db, of 1 m² on the beam's axis at a range of 1 m"
    )
    corrections: Corrections | None = Field(None, description="Geophysical corrections at time_tai_ns")
    corrections_source: str = Field("", max_length=256, description="The files or models that they came from")
    auxiliary_files: tuple[Annotated[str, Field(max_length=256)], ...] = Field(
        (), max_length=64, description="Those of the models behind them. A change brings a new pass_start"
    )
    sea_state_bias_table: SeaStateBiasTable | None = Field(None, description="Applies where corrections has no bias")
    surface_type: SurfaceType = Field("unknown", description="At nadir, by the product or a map")
    distance_to_coast_m: float | None = Field(None, ge=-2.1e7, le=2.1e7, description="From nadir to the nearest shore")
    coastline_error_m: float | None = Field(None, ge=0, le=1e5, description="How far the map's shore may be wrong")
    reader_overrides: ReaderOverrides | None = Field(None, description="Settings that replaced a reader's conventions")
    cycle_number: int = Field(0, ge=0, le=999_999, description="As the source gives it, or 0 if not known")
    relative_orbit: int = Field(0, ge=0, le=999_999, description="Within the cycle, or 0 if not known")
    absolute_orbit: int = Field(0, ge=0, le=999_999, description="Since the launch, or 0 if not known")
    is_margin: bool = Field(False, description="Another pass has had it. A cell with only such bursts is not published")
    mends: PassId | None = Field(None, description="The pass whose gap this one fills")
    keep_open_s: float | None = Field(None, ge=0, le=1e7, description="Lengthens the pass timeout to this")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        pulses, samples = self.instrument.pulses, self.instrument.samples
        size = pulses * samples * (1 if self.count_type == "int8" else 2)
        if len(self.i_counts) != size or len(self.q_counts) != size:
            raise ValueError(
                f"i_counts and q_counts need {size} bytes each for {pulses} × {samples} of {self.count_type}, "
                f"not {len(self.i_counts)} and {len(self.q_counts)}"
            )
        for name, count in (("cal1_amplitude", pulses), ("cal1_phase_rad", pulses), ("cal2_amplitude", samples)):
            table = getattr(self, name)
            if table is not None and not (len(table) == 4 * count and _is_moderate(table)):
                raise ValueError(f"{name} needs {count} float32 values within ±{LARGEST_CALIBRATION_TERM:g}")
        if (self.valid_gates or 0) > samples:
            raise ValueError(f"valid_gates must be at most {samples}")
        if pulses * self.pulse_interval_s > self.burst_interval_s * PULSES_OVER_BURST:
            raise ValueError("the pulses of a burst do not fit into burst_interval_s")
        if not ORBIT_RADII_M[0] < math.hypot(*self.position_m) < ORBIT_RADII_M[1]:
            raise ValueError("position_m is not in a low Earth orbit")
        if not ORBIT_SPEEDS_M_S[0] < math.hypot(*self.velocity_m_s) < ORBIT_SPEEDS_M_S[1]:
            raise ValueError("velocity_m_s is not that of a low Earth orbit")
        return self

    @property
    def key(self) -> bytes:
        return f"{self.pass_id}/{self.time_tai_ns}".encode()


@lru_cache(maxsize=64)  # Tables seldom change from burst to burst.
def _is_moderate(table: bytes) -> bool:
    return bool((np.abs(np.frombuffer(table, "<f4")) <= LARGEST_CALIBRATION_TERM).all())


class EndMarker(Message):
    """Follows a pass's last burst, on the same partition, and flushes its remaining records."""

    type: Literal["pass_end"] = "pass_end"
    pass_id: PassId

    @property
    def key(self) -> bytes:
        return f"{self.pass_id}/end".encode()
