"""Sentinel-3 SRAL: its constants, and its L1A product as bursts. docs/input.md gives the conventions."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from ffsar_kernels.timescale import seconds_to_ns, utc_to_tai_ns
from ffsar_schemas import Burst, Instrument
from ffsar_service.errors import UserError
from ffsar_service.missions.product import read, read_floats, require

INSTRUMENT = Instrument(
    pulses=64,
    samples=128,
    carrier_hz=13.575e9,
    bandwidth_hz=320e6,
    chirp_duration_s=44.8e-6,
    sample_rate_hz=128 / 44.8e-6,
    # Published as 63.13, for a delay counted from gate 44. Ours counts from zero beat, at gate 64.
    zero_time_sample=63.307,
    tagged_pulse=32.0,
    reference_gate=44.0,
    needs_fftshift=True,
    has_residual_video_phase=True,
    beamwidth_along_deg=1.34,
    beamwidth_across_deg=1.34,
)
PULSE_INTERVAL_S = 4488 / 80e6
BURST_INTERVAL_S = 1_018_710 / 80e6
# Nominal: it gives one flight burst over the ocean a typical 11 dB. Sigma0 is not calibrated in flight.
RADAR_CONSTANT_DB = 186.7
# Empirical: the phase that each 12.5 ns step of the tracker leaves in the echo.
_STEP_PHASE_RAD = 2.567

_SUFFIX = "_l1a_echo_sar_ku"
_ORBIT = ("x_pos", "y_pos", "z_pos", "x_vel", "y_vel", "z_vel")
_REQUIRED = ("time", *_ORBIT, "range_ku", "cog_cor", "agc_ku", "h0_applied", "cor2_applied", "burst_count_cycle")
_ATTITUDE = {f"{angle}_deg": f"{angle}_sral_mispointing" for angle in ("pitch", "roll", "yaw")}
_OPTIONAL = (*_ATTITUDE.values(), "sig0_cal_ku", "loss_track")
LATEST_TIME_S = 6.2e9
_CHUNK_BURSTS = 256


def satellite_of(dataset: netCDF4.Dataset) -> str:
    names = f"{getattr(dataset, 'mission_name', '')} {getattr(dataset, 'product_name', '')}"
    unit = re.search(r"(?:Sentinel.?|\bS)3([A-D])", names)
    return f"S3{unit[1] if unit else ''}"


class Sentinel3Product:
    """An open L1A file. `skipped` counts the bursts that could not be used, by cause."""

    def __init__(self, dataset: netCDF4.Dataset, path: Path) -> None:
        if not any(name.endswith(_SUFFIX) for name in dataset.variables):
            raise UserError(f"{path} is no Sentinel-3 L1A product: it has no raw Ku-band SAR echoes.")
        self._dataset, self._path = dataset, path
        self._source = str(getattr(dataset, "product_name", path.name))[:256]
        self._satellite = satellite_of(dataset)
        self.length = int(self._variable("time").size)
        self.skipped: Counter[str] = Counter()

        pulses, samples = INSTRUMENT.pulses, INSTRUMENT.samples
        present = [name for name in _OPTIONAL if name + _SUFFIX in dataset.variables]
        for name in (*_REQUIRED, *present):
            self._check_shape(name, (self.length,))
        for name in ("i_meas_ku", "q_meas_ku"):
            self._check_shape(name, (self.length, pulses, samples))
            self._variable(name).set_auto_maskandscale(False)
        # From processing baseline 2.68, the calibration tables have no time dimension.
        for name in ("burst_power_cor_ku", "burst_phase_cor_ku"):
            self._check_shape(name, (self.length, pulses), (pulses,))
        self._check_shape("gprw_meas_ku", (self.length, 3, samples), (self.length, samples), (3, samples), (samples,))

    def times_tai_ns(self) -> NDArray[np.int64]:
        """Of all bursts, usable or not."""
        return _tai_ns(read_floats(self._variable("time")))

    def bursts(self, pass_id: str, start: int = 0, chunk: int = _CHUNK_BURSTS) -> Iterator[Burst]:
        for first in range(start, self.length, chunk):
            yield from self._read(pass_id, slice(first, min(first + chunk, self.length)))

    def _variable(self, name: str) -> "netCDF4.Variable[Any]":
        return require(self._dataset, name + _SUFFIX)

    def _check_shape(self, name: str, *shapes: tuple[int, ...]) -> None:
        if (shape := self._variable(name).shape) not in shapes:
            raise UserError(f"{name}{_SUFFIX} in {self._path} has the shape {shape}, not {shapes[0]}.")

    def _read(self, pass_id: str, rows: slice) -> Iterator[Burst]:
        count = rows.stop - rows.start
        value = {name: read_floats(self._variable(name), rows) for name in _REQUIRED}
        incomplete = ~np.isfinite(list(value.values())).all(axis=0)
        for name in _OPTIONAL:
            present = name + _SUFFIX in self._dataset.variables
            value[name] = read_floats(self._variable(name), rows) if present else np.zeros(count)
        value = {name: np.where(np.isfinite(column), column, 0.0) for name, column in value.items()}
        (i_counts, no_i), (q_counts, no_q) = self._counts("i_meas_ku", rows), self._counts("q_meas_ku", rows)
        counts = np.stack([i_counts, q_counts], axis=1)
        if counts.itemsize > 1 and counts.min() >= -128 and counts.max() <= 127:
            counts = counts.astype(np.int8)  # Half the traffic.
        causes = {"no echo": no_i | no_q, "fill values": incomplete, "lost track": value["loss_track"] == 1}
        cause_of = np.select(list(causes.values()), list(causes), "").tolist()

        with np.errstate(all="ignore"):  # `_table_bytes` drops what is not finite.
            cal1_amplitude = _table_bytes(self._table("burst_power_cor_ku", rows) ** 0.5)
            cal1_phase_rad = _table_bytes(self._table("burst_phase_cor_ku", rows))
            # The table has zero beat at gate 63, and a shifted spectrum at gate 64.
            cal2_amplitude = _table_bytes(np.roll(self._table("gprw_meas_ku", rows), 1, axis=1) ** -0.5)
        orbit = np.stack([value[name] for name in _ORBIT], axis=1).tolist()
        fields = {
            "time_tai_ns": _tai_ns(value["time"]),
            "tracker_range_m": value["range_ku"] + value["cog_cor"],
            "gain_db": value["agc_ku"],
            "radar_constant_db": RADAR_CONSTANT_DB - value["sig0_cal_ku"],
            "phase_rad": _burst_phase_rad(value["h0_applied"], value["cor2_applied"], value["burst_count_cycle"]),
            **{field: value[name] for field, name in _ATTITUDE.items()},
        }
        for row, scalars in enumerate(zip(*(column.tolist() for column in fields.values()), strict=True)):
            if cause_of[row]:
                self.skipped[cause_of[row]] += 1
                continue
            try:
                burst = Burst(
                    pass_id=pass_id,
                    satellite=self._satellite,
                    source=self._source,
                    instrument=INSTRUMENT,
                    pulse_interval_s=PULSE_INTERVAL_S,
                    burst_interval_s=BURST_INTERVAL_S,
                    position_m=tuple(orbit[row][:3]),
                    velocity_m_s=tuple(orbit[row][3:]),
                    count_type="int8" if counts.itemsize == 1 else "int16",
                    i_counts=counts[row, 0].tobytes(),
                    q_counts=counts[row, 1].tobytes(),
                    cal1_amplitude=cal1_amplitude[row],
                    cal1_phase_rad=cal1_phase_rad[row],
                    cal2_amplitude=cal2_amplitude[row],
                    uncalibrated=None in (cal1_amplitude[row], cal1_phase_rad[row], cal2_amplitude[row]),
                    **dict(zip(fields, scalars, strict=True)),
                )
            except ValidationError:
                self.skipped["impossible values"] += 1
            else:
                yield burst

    def _counts(self, name: str, rows: slice) -> tuple[NDArray[np.signedinteger[Any]], NDArray[np.bool_]]:
        """The counts, and which bursts lack some."""
        variable = self._variable(name)
        counts = read(variable, rows)
        is_fill = counts == getattr(variable, "_FillValue", netCDF4.default_fillvals[counts.dtype.str[1:]])
        if counts.dtype == np.int8:
            # In 8 bits the fill value is also a saturated count, so only a whole pulse of it is missing.
            return counts, is_fill.all(axis=2).any(axis=1)
        is_fill |= ~((counts >= -32768) & (counts <= 32767))
        return np.where(is_fill, 0, counts).astype("<i2"), is_fill.any(axis=(1, 2))

    def _table(self, name: str, rows: slice) -> NDArray[np.float64]:
        """(burst, entry). Of CAL2's three tables, the first."""
        variable = self._variable(name)
        per_burst = variable.dimensions[0] == self._variable("time").dimensions[0]
        table = read_floats(variable, rows) if per_burst else read_floats(variable)[None]
        table = table[:, 0] if table.ndim == 3 else table
        return np.broadcast_to(table, (rows.stop - rows.start, table.shape[1]))


def _tai_ns(utc_s: NDArray[np.float64]) -> NDArray[np.int64]:
    """A time that is missing or out of range becomes negative, which no burst may have."""
    return utc_to_tai_ns(seconds_to_ns(np.where(np.abs(utc_s) < LATEST_TIME_S, utc_s, -1e9)))


def _table_bytes(tables: NDArray[np.float64]) -> list[bytes | None]:
    single = tables.astype("<f4")
    return [row.tobytes() if ok else None for row, ok in zip(single, np.isfinite(single).all(axis=1), strict=True)]


def _burst_phase_rad(
    h0: NDArray[np.float64], cor2: NDArray[np.float64], cycle: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Undoes the sign flip of every second burst, and the phase of the tracker's steps."""
    # As on board: the cycle's first delay plus its rate, in 1/256 of a step, rounded to whole steps.
    steps = (h0 + (cycle - 1) * (np.trunc(cor2 / 4) // 16) + 128) // 256
    return np.asarray((_STEP_PHASE_RAD * steps + np.pi * cycle) % (2 * np.pi))
