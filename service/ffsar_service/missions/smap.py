"""The L1B waveforms of SMAP, CLS's open FF-SAR processor for Sentinel-3, as records to retrack."""

from collections.abc import Iterator
from pathlib import Path

import netCDF4
import numpy as np

from ffsar_kernels.arrays import Floats
from ffsar_kernels.focus.cell_geometry import steady_geometry
from ffsar_kernels.options import CELL_RATE_HZ
from ffsar_schemas import Focusing
from ffsar_service.errors import UserError
from ffsar_service.formats.netcdf import read_floats, require
from ffsar_service.missions.multilooked import placed_columns, row_times_ns
from ffsar_service.missions.products import WaveformProduct
from ffsar_service.missions.sentinel3.instrument import (
    BURST_INTERVAL_S,
    INSTRUMENT,
    NOMINAL_SPEED_M_S,
    PULSE_INTERVAL_S,
)
from ffsar_service.missions.sentinel3.l1a import satellite_of
from ffsar_service.records.columns import Origin, Records
from ffsar_service.records.kernel_inputs import kernel_inputs
from ffsar_service.timescale import tai_to_datetime, utc_to_tai_ns

_CHUNK_RECORDS = 1024


def is_smap(dataset: netCDF4.Dataset) -> bool:
    return "time_ffsar" in dataset.variables


def has_waveforms(dataset: netCDF4.Dataset) -> bool:
    return "multilook_ffsar" in dataset.variables


def read_smap(dataset: netCDF4.Dataset, path: Path) -> Iterator[Records]:
    """One record at a time. SMAP's tracker range belongs to gate 44, like ours, although its metadata says 43."""
    if not has_waveforms(dataset):
        raise UserError(f"{path} has no waveforms (multilook_ffsar). Give SMAP's L1B file, not its L2.")
    utc_ns = row_times_ns(dataset, "time_ffsar", path)
    time_s = np.where(utc_ns >= 0, utc_ns * 1e-9, np.nan)
    focusing = _focusing(dataset, path, time_s)
    inputs = kernel_inputs(INSTRUMENT, focusing)
    origin = None

    def required(name: str, rows: slice) -> Floats:
        return read_floats(require(dataset, name, time_s.shape), rows)

    def optional(name: str, rows: slice, absent: float) -> Floats:
        return required(name, rows) if name in dataset.variables else np.full(len(time_s[rows]), absent)

    for first in range(0, len(time_s), _CHUNK_RECORDS):
        rows = slice(first, first + _CHUNK_RECORDS)
        timed = utc_ns[rows] >= 0
        place = (required(name, rows) for name in ("lat_ffsar", "lon_ffsar", "alt_ffsar"))
        columns = placed_columns(utc_to_tai_ns(utc_ns[rows].clip(0)), *place)
        columns["tracker_range_m"] = required("tracker_ffsar", rows)
        columns["aperture_fraction"] = 1.0
        columns["looks"] = max(round(1 / (focusing.posting_rate_hz * PULSE_INTERVAL_S)), 1)
        columns["sigma0_scale_db"] = optional("scale_factor_ffsar", rows, np.nan)
        speed_m_s = optional("velocity_ffsar", rows, NOMINAL_SPEED_M_S)
        power = read_floats(dataset.variables["multilook_ffsar"], rows).astype(np.float32)
        for row in np.flatnonzero(timed):  # SMAP leaves the records that it did not process as fill.
            range_m = float(columns["tracker_range_m"][row])
            geometry = steady_geometry(*inputs, range_m, float(speed_m_s[row]), PULSE_INTERVAL_S, BURST_INTERVAL_S)
            origin = origin or _origin(satellite_of(dataset), int(columns["time_tai_ns"][row]))
            own = slice(row, row + 1)
            yield Records(origin, INSTRUMENT, focusing, [geometry], columns[own], power[own])


def _origin(satellite: str, first_ns: int) -> Origin:
    """An output folder names its files by their passes. SMAP's are often under a second long, so milliseconds count."""
    start = tai_to_datetime(first_ns)
    return Origin(f"{satellite}_{start:%Y%m%dT%H%M%S}_{start.microsecond // 1000:03}_smap", satellite, "", "")


def _focusing(dataset: netCDF4.Dataset, path: Path, time_s: Floats) -> Focusing:
    shape = dataset.variables["multilook_ffsar"].shape
    zero_padding = shape[-1] / INSTRUMENT.samples
    if getattr(dataset, "range_ext_factor", 1) != 1:
        raise UserError(f"{path} has an extended range window. Run SMAP with range_ext_factor = 1.")
    if shape[:-1] != time_s.shape or zero_padding not in (1, 2, 4):
        raise UserError(f"multilook_ffsar in {path} has the shape {shape}, not (time, 128, 256 or 512).")
    steps_s = np.diff(time_s)
    steps_s = steps_s[steps_s > 0]
    rate_hz = float(getattr(dataset, "posting_rate", 1 / np.median(steps_s) if len(steps_s) else CELL_RATE_HZ))
    # What SMAP calls a Hamming window is a Hann window.
    return Focusing(
        method="smap",
        aperture_s=float(getattr(dataset, "illumination_time", 2.3)),
        range_window="hann" if getattr(dataset, "hamming_range", 0) else "none",
        along_track_window="none",
        burst_window="hann" if getattr(dataset, "hamming_az", 0) else "none",
        antenna_compensation=False,
        zero_padding=int(zero_padding),
        posting_rate_hz=max(round(rate_hz / CELL_RATE_HZ), 1) * CELL_RATE_HZ,
    )


SMAP_L1B = WaveformProduct("SMAP's", is_smap, has_waveforms, read_smap)
