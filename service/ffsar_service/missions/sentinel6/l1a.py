"""Sentinel-6's L1A HR product as bursts. See docs/science/missions.md."""

import re
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.constants import LIGHT_SPEED_M_S
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.config import InputSettings
from ffsar_service.errors import UserError
from ffsar_service.formats.ellipsoid import cartesian_m
from ffsar_service.formats.netcdf import ProductFile, read_floats
from ffsar_service.missions.error_bits import Mask
from ffsar_service.missions.netcdf_reader import MainVariables, NetcdfReader
from ffsar_service.missions.reader import BurstColumns
from ffsar_service.missions.sentinel6 import flags
from ffsar_service.missions.sentinel6.cut_window import note_cuts
from ffsar_service.missions.sentinel6.instrument import (
    CLOCK_HZ,
    INSTRUMENT,
    INTERVALS_PER_BURST,
    PATH_GAIN_DB,
    SENTINEL6,
    TO_REFERENCE_M,
)

# Nominal, for counts and for a scale that is only relative: it gives an 11 dB ocean about 30.
_RADAR_CONSTANT_DB = 177.0
# Takes a physical amplitude to that nominal scale. The product's transforms keep the energy, so the received over the
# transmitted power is the sum over the samples that the chirp fills.
_FROM_PHYSICAL_DB = (
    _RADAR_CONSTANT_DB - PATH_GAIN_DB + 10 * np.log10(INSTRUMENT.chirp_duration_s * INSTRUMENT.sample_rate_hz)
)
# A sea's physical scale is near 1e-9, and no surface returns 100 dB more.
_LARGEST_PHYSICAL_SCALE = 1e-4

_GROUP = "data_140/ku/"
_TIME_TAI, _SCALE, _GAIN = (_GROUP + name for name in ("time_tai", "iq_scale_factor", "power_scaling_to_antenna"))


class Sentinel6Reader(NetcdfReader):
    mission = SENTINEL6
    variables = MainVariables(_GROUP + "time", _GROUP + "i_samples", _GROUP + "q_samples", time_is_utc=True)

    def __init__(self, file: ProductFile, settings: InputSettings) -> None:
        if file.has(_TIME_TAI) or file.is_renamed(_TIME_TAI):
            self.variables = self.variables._replace(time=_TIME_TAI, time_is_utc=False)
        super().__init__(file, settings)
        self._has_power_scale = self.offers(_SCALE) or self.offers(_GAIN)
        if not self._has_power_scale:
            self.cautions.append(
                "iq_scale_factor and power_scaling_to_antenna are both missing, so sigma0 has an arbitrary offset, "
                "and the records are flagged uncalibrated."
            )

    @classmethod
    def recognises(cls, file: ProductFile) -> bool:
        names = file.names()
        if file.has(cls.variables.i) or any(re.match(r"_?data_140[/_]ku[/_]", name) for name in names):
            return True
        if other := _other_product(file, names):
            raise UserError(
                f"{file.path} is a Sentinel-6 {other} product, which has no raw echoes. "
                "Focusing needs the L1A HR product, P4_1A_HR."
            )
        return False

    @cached_property
    def satellite(self) -> str:
        return satellite_of(self.file)

    @property
    def baseline(self) -> str:
        collection = re.search(r"_([A-Z]\d\d)(?:\.SEN6|\.nc)?$", self.source)
        return collection[1] if collection else ""

    @property
    def calibration(self) -> str:
        return "already applied to the echoes"

    def orbit(self, rows: slice) -> tuple[Floats, Floats]:
        def vectors(name: str) -> Floats:
            return self.vectors(_GROUP + name, rows)

        if self.offers(_GROUP + "position_vector"):
            return vectors("position_vector"), vectors("velocity_vector")
        place = (self.column(_GROUP + name, rows) for name in ("latitude", "longitude", "altitude"))
        return cartesian_m(*place), vectors("velocity_vector")

    def columns(self, rows: slice) -> BurstColumns:
        def optional(name: str, default: float = 0.0) -> Floats:
            return self.optional(_GROUP + name, rows, default)

        range_m = self.column(_GROUP + "tracker_range_calibrated", rows) + TO_REFERENCE_M
        pulse_interval_s = 4 * self.column(_GROUP + "tm_pri", rows) / self._clock_hz(rows)
        gain_db, of_pulses = self._scale(rows)
        faults = flags.faults(optional("mcd_flags", np.nan if self.offers(_GROUP + "mcd_flags") else 0), optional)
        return BurstColumns(
            tracker_range_m=range_m,
            pulse_interval_s=pulse_interval_s,
            burst_interval_s=INTERVALS_PER_BURST * pulse_interval_s,
            radar_constant_db=_RADAR_CONSTANT_DB,
            gain_db=gain_db,
            pitch_deg=optional("off_nadir_pitch_angle_pf"),
            roll_deg=optional("off_nadir_roll_angle_pf"),
            yaw_deg=optional("off_nadir_yaw_angle_pf"),
            burst_number=self._burst_number(rows, INTERVALS_PER_BURST * pulse_interval_s),
            tracker_steps=range_m / (LIGHT_SPEED_M_S * 12.5e-9 / 2),
            # The carrier follows the whole range. Focusing expects it to follow the range beyond the tracker's.
            phase_rad=4 * np.pi * INSTRUMENT.carrier_hz / LIGHT_SPEED_M_S * range_m,
            cal1_amplitude=of_pulses,
            uncalibrated=faults.uncalibrated | (not self._has_power_scale),
            surface_type=flags.surface_types(optional),
            unusable=faults.unusable,
        )

    def finish(self, block: BurstBlock, rows: NDArray[np.intp]) -> None:
        note_cuts(block, self._is_flagged_rmc[rows])

    @cached_property
    def _is_flagged_rmc(self) -> Mask:
        types, modes = (
            self.optional(_GROUP + name, slice(0, self.length)) for name in ("telemetry_type_flag", "p4_mode_flag")
        )
        return np.asarray((types == flags.RMC_TYPE) | np.isin(modes, flags.RMC_MODES))

    def _burst_number(self, rows: slice, burst_interval_s: Floats) -> Floats:
        for name in ("burst_counter", "tm_burst_num"):
            if self.offers(_GROUP + name):
                return self.optional(_GROUP + name, rows)
        # Unlike a count from the first row, this is the same wherever the file begins.
        return np.asarray(self.times_tai_ns[rows] / (burst_interval_s * 1e9), np.float64)

    def _clock_hz(self, rows: slice) -> Floats | float:
        name = _GROUP + "altimeter_clock"
        if self.file.has(name) and self.file.variable(name).size == 1:
            return float(read_floats(self.file.variable(name)).item())
        return self.optional(name, rows, CLOCK_HZ)

    def _scale(self, rows: slice) -> tuple[Floats | float, Floats | None]:
        """What undoes the packing into counts: a gain for each burst, and a factor on each pulse if they differ."""
        if self.offers(_SCALE):
            scale = self.required(_SCALE, rows, (self.length,), (self.length, INSTRUMENT.pulses))
            largest = scale if scale.ndim == 1 else scale.max(axis=1)
            gain_db = 20 * np.log10(largest) + _FROM_PHYSICAL_DB * (largest < _LARGEST_PHYSICAL_SCALE)
            return gain_db, None if scale.ndim == 1 else scale / largest[:, None]
        # The factor already holds the instrument's gain. Without it, the counts do.
        return _FROM_PHYSICAL_DB - self.column(_GAIN, rows) if self.offers(_GAIN) else 0.0, None


def satellite_of(file: ProductFile) -> str:
    unit = _unit(file)
    return f"S6{unit[1] if unit else ''}"


def _unit(file: ProductFile) -> re.Match[str] | None:
    names = f"{file.attribute('product_name')} {file.attribute('mission_name')}"
    return re.search(r"(?:Sentinel.?|\bS)6([A-C]?)", names)


def _other_product(file: ProductFile, names: list[str]) -> str | None:
    product = file.attribute("product_name")
    has_waveforms = "data_20/ku/power_waveform" in names
    if not (_unit(file) or any(name.startswith("data_20/ku/") for name in names)):
        return None
    mode = " LR (low-resolution mode, LRM)" if "_LR_" in product else ""
    if "P4_2_" in product or any(name.startswith("data_01/") for name in names):
        return "L2" + mode
    if "P4_1B" in product or has_waveforms:
        return "L1B" + mode
    return mode.strip() or None
