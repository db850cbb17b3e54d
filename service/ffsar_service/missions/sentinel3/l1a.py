"""Sentinel-3's L1A product as bursts. docs/reference/input.md gives the conventions."""

import re
from functools import cached_property

import netCDF4
import numpy as np

from ffsar_kernels.arrays import Floats
from ffsar_service.errors import UserError
from ffsar_service.formats.netcdf import ProductFile
from ffsar_service.missions.netcdf_reader import MainVariables, NetcdfReader
from ffsar_service.missions.reader import BurstColumns
from ffsar_service.missions.sentinel3.instrument import BURST_INTERVAL_S, INSTRUMENT, PULSE_INTERVAL_S, SENTINEL3
from ffsar_service.missions.surface_types import FOUR_STATES, surface_codes

# Nominal: it gives one flight burst over the ocean a typical 11 dB. Sigma0 is not calibrated in flight.
_RADAR_CONSTANT_DB = 186.7

_CAL2_TABLES = 3
_SUFFIX = "_l1a_echo_sar_ku"
_CAL1_POWER, _CAL1_PHASE, _CAL2 = (
    f"{name}_ku{_SUFFIX}" for name in ("burst_power_cor", "burst_phase_cor", "gprw_meas")
)


def satellite_of(dataset: netCDF4.Dataset) -> str:
    names = f"{getattr(dataset, 'mission_name', '')} {getattr(dataset, 'product_name', '')}"
    unit = re.search(r"(?:Sentinel.?|\bS)3([A-D])", names)
    return f"S3{unit[1] if unit else ''}"


class Sentinel3Reader(NetcdfReader):
    mission = SENTINEL3
    variables = MainVariables("time" + _SUFFIX, "i_meas_ku" + _SUFFIX, "q_meas_ku" + _SUFFIX, time_is_utc=True)

    @classmethod
    def recognises(cls, file: ProductFile) -> bool:
        names = file.names()
        if file.has(cls.variables.i) or any(name.endswith(_SUFFIX) for name in names):
            return True
        if level := _other_level(file, names):
            raise UserError(
                f"{file.path} is a Sentinel-3 {level} product, which has no raw echoes. "
                "Focusing needs the L1A product, SR_1_SRA_A_."
            )
        return False

    @cached_property
    def satellite(self) -> str:
        return satellite_of(self.file.dataset)

    @property
    def baseline(self) -> str:
        collection = re.search(r"_(\w{3})\.SEN3$", self.source)
        facts = (
            collection and f"collection {collection[1]}",
            *map(self.file.attribute, ("processing_baseline", "source")),
        )
        return ", ".join(filter(None, facts))

    @property
    def calibration(self) -> str:
        # From processing baseline 2.68, the tables have no time dimension.
        cal1, cal2 = (
            "for each burst" if self.file.variable(name).shape[0] == self.length else "once"
            for name in (_CAL1_POWER, _CAL2)
        )
        return f"in the file, CAL1 {cal1} and CAL2 {cal2}"

    def orbit(self, rows: slice) -> tuple[Floats, Floats]:
        position_m, velocity_m_s = (
            np.stack([self.column(f"{axis}_{kind}{_SUFFIX}", rows) for axis in "xyz"], axis=1)
            for kind in ("pos", "vel")
        )
        return position_m, velocity_m_s

    def columns(self, rows: slice) -> BurstColumns:
        def column(name: str) -> Floats:
            return self.column(name + _SUFFIX, rows)

        def optional(name: str) -> Floats:
            return self.optional(name + _SUFFIX, rows)

        pulses, cycle = INSTRUMENT.pulses, column("burst_count_cycle")
        return BurstColumns(
            tracker_range_m=column("range_ku") + column("cog_cor"),
            pulse_interval_s=PULSE_INTERVAL_S,
            burst_interval_s=BURST_INTERVAL_S,
            radar_constant_db=_RADAR_CONSTANT_DB - optional("sig0_cal_ku"),
            gain_db=column("agc_ku"),
            pitch_deg=optional("pitch_sral_mispointing"),
            roll_deg=optional("roll_sral_mispointing"),
            yaw_deg=optional("yaw_sral_mispointing"),
            burst_number=cycle,
            # As on board: the cycle's first delay plus its rate, in 1/256 of a step, rounded to whole steps.
            tracker_steps=(column("h0_applied") + (cycle - 1) * (np.trunc(column("cor2_applied") / 4) // 16) + 128)
            // 256,
            cal1_amplitude=self.table(_CAL1_POWER, rows, (pulses,)) ** 0.5,
            cal1_phase_rad=self.table(_CAL1_PHASE, rows, (pulses,)),
            # The table has zero beat at gate 63, and a shifted spectrum at gate 64.
            cal2_amplitude=np.roll(self._cal2_power(rows), 1, axis=1) ** -0.5,
            surface_type=surface_codes(self.optional("surf_type" + _SUFFIX, rows, np.nan), FOUR_STATES),
            unusable={
                "lost track": optional("loss_track") == 1,
                "the tracker in acquisition": optional("acq_stat") == 1,
                "an unsynchronised clock": optional("flag_time_status") == 1,
            },
        )

    def _cal2_power(self, rows: slice) -> Floats:
        """Until processing baseline 2.68, an index picks one of three tables. One that picks none gives NaN."""
        tables = self.table(_CAL2, rows, (_CAL2_TABLES, INSTRUMENT.samples), (INSTRUMENT.samples,))
        if tables.ndim == 2:
            return tables
        index = self.optional("cal2_ku_ind" + _SUFFIX, rows)
        is_known = np.isin(index, range(_CAL2_TABLES))
        chosen = tables[np.arange(len(index)) % len(tables), np.where(is_known, index, 0).astype(int)]
        return np.where(is_known[:, None], chosen, np.nan)


def _other_level(file: ProductFile, names: list[str]) -> str | None:
    product = file.attribute("product_name")
    if "_SR_1_SRA_BS" in product or any("_l1bs_echo_" in name for name in names):
        return "L1B-S"
    if "_SR_1_SRA___" in product or any("_l1b_echo_" in name for name in names):
        return "L1B"
    return "L2" if "_SR_2_" in product or ("time_01" in names and satellite_of(file.dataset) != "S3") else None
