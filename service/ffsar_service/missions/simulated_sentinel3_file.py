"""The layout of a Sentinel-3 L1A file, for writing simulated passes."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple, Self

import netCDF4
import numpy as np
from numpy.typing import ArrayLike

from ffsar_kernels.constants import WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M
from ffsar_service.missions.simulated_sentinel3 import BURST_INTERVAL_S, PULSES, SAMPLES, Integers

_SUFFIX = "_l1a_echo_sar_ku"
_TIME, _PULSE, _SAMPLE, _TABLE = "time" + _SUFFIX, "sar_ku_pulse_burst_ind", "echo_sample_ind", "ltm_max_ind"
_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
_FLOAT_FILL = 1.84467440737096e19
_BURSTS_PER_ARRAY_CHUNK = 32
_CACHE_BYTES = 2**19


class _Layout(NamedTuple):
    dtype: str
    units: str
    scale: float | None = None
    offset: float = 0.0
    dimensions: tuple[str, ...] = ()


_VARIABLES = {
    "lat": _Layout("i4", "degrees_north", 1e-6),
    "lon": _Layout("i4", "degrees_east", 1e-6),
    "alt": _Layout("i4", "m", 1e-4, 700_000.0),
    "orb_alt_rate": _Layout("i2", "m/s", 0.01),
    "surf_type": _Layout("i1", "1"),
    "burst_count_prod": _Layout("i4", "count"),
    "burst_count_cycle": _Layout("i1", "count"),
    "seq_count": _Layout("u2", "count"),
    "loss_track": _Layout("i1", "1"),
    "h0_applied": _Layout("u4", "3.125/64*10^-9 s"),
    "cor2_applied": _Layout("i2", "3.125/1024*10^-9 s"),
    "range_ku": _Layout("i4", "m", 1e-4, 700_000.0),
    "cog_cor": _Layout("i2", "m", 1e-4),
    "int_path_cor_ku": _Layout("i4", "m", 1e-4),
    "uso_cor": _Layout("i4", "m", 1e-4),
    "agc_ku": _Layout("i4", "dB", 0.01),
    "sig0_cal_ku": _Layout("i4", "dB", 0.01),
    "scale_factor_ku": _Layout("i4", "dB", 0.01),
    "i_meas_ku": _Layout("i1", "count", dimensions=(_PULSE, _SAMPLE)),
    "q_meas_ku": _Layout("i1", "count", dimensions=(_PULSE, _SAMPLE)),
    "gprw_meas_ku": _Layout("u4", "FFT power unit", 1e-4, dimensions=(_TABLE, _SAMPLE)),
    "cal2_ku_ind": _Layout("i1", "count"),
    "cal1_ku_ind": _Layout("i1", "count"),
    "burst_power_cor_ku": _Layout("u4", "FFT power unit", 1e-4, dimensions=(_PULSE,)),
    "burst_phase_cor_ku": _Layout("i4", "radian", 1e-4, dimensions=(_PULSE,)),
    **{f"{axis}_pos": _Layout("f8", "m") for axis in "xyz"},
    **{f"{axis}_vel": _Layout("f8", "m/s") for axis in "xyz"},
    **{
        f"{angle}_{kind}": _Layout("i2", "degrees", 1e-4)
        for angle in ("roll", "pitch", "yaw")
        for kind in ("sat_pointing", "sral_mispointing")
    },
}


class L1AWriter:
    """Writes a file of a known number of bursts, a run of bursts at a time."""

    def __init__(
        self, path: Path, satellite: str, start: datetime, bursts: int, truth: Mapping[str, str | float]
    ) -> None:
        self._start_s = (start - _EPOCH).total_seconds()
        self._file = netCDF4.Dataset(path, "w")
        self._file.setncatts(
            {
                "Conventions": "CF-1.6",
                "title": "IPF SRAL Level 1A Measurement",
                "mission_name": f"Sentinel {satellite[1:]}",
                "altimeter_sensor_name": "SRAL",
                "comment": "Simulated by ffsar. These echoes are not flight data.",
                "product_name": _product_name(satellite, start, bursts * BURST_INTERVAL_S),
                "semi_major_ellipsoid_axis": WGS84_SEMI_MAJOR_AXIS_M,
                "ellipsoid_flattening": WGS84_FLATTENING,
                **{f"truth_{name}": value for name, value in truth.items()},
            }
        )
        for name, size in ((_TIME, bursts), (_PULSE, PULSES), (_SAMPLE, SAMPLES), (_TABLE, 3)):
            self._file.createDimension(name, size)
        self._file.createVariable(_TIME, "f8", (_TIME,)).units = "seconds since 2000-01-01 00:00:00.0"
        for name, layout in _VARIABLES.items():
            self._create(name, layout, bursts)
        self._file.set_auto_maskandscale(False)

    def _create(self, name: str, layout: _Layout, bursts: int) -> None:
        shape = [len(self._file.dimensions[dimension]) for dimension in layout.dimensions]
        variable = self._file.createVariable(
            name + _SUFFIX,
            layout.dtype,
            (_TIME, *layout.dimensions),
            fill_value=_FLOAT_FILL if layout.dtype == "f8" else np.iinfo(layout.dtype).max,
            chunksizes=(min(bursts, _BURSTS_PER_ARRAY_CHUNK), *shape) if shape else None,
        )
        if shape:
            # The default cache would hold tens of megabytes of finished chunks for each variable.
            variable.set_var_chunk_cache(size=_CACHE_BYTES)
        variable.units = layout.units
        if layout.scale:
            variable.setncatts({"scale_factor": layout.scale, "add_offset": layout.offset})

    def write(self, number: Integers, fields: Mapping[str, ArrayLike]) -> None:
        """Store consecutive bursts. A field is in physical units, and is repeated if it has no burst axis."""
        part = slice(number[0], number[-1] + 1)
        self._file[_TIME][part] = self._start_s + number * BURST_INTERVAL_S
        for name, layout in _VARIABLES.items():
            values = np.asarray(fields[name])
            if layout.scale:
                values = (values - layout.offset) / layout.scale
            if layout.dtype != "f8":
                values = np.rint(values).astype(layout.dtype)
            variable = self._file[name + _SUFFIX]
            variable[part] = np.broadcast_to(values, (len(number), *variable.shape[1:]))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()


def _product_name(satellite: str, start: datetime, duration_s: float) -> str:
    stop = start + timedelta(seconds=duration_s)
    times = "_".join(f"{time:%Y%m%dT%H%M%S}" for time in (start, stop, stop + timedelta(hours=2)))
    # The ground track repeats after 385 orbits in 27 days.
    cycle, orbit = divmod(int((start - _EPOCH) / timedelta(days=27) * 385), 385)
    instance = f"{round(duration_s):04d}_{cycle % 1000:03d}_{orbit + 1:03d}_____"
    return f"{satellite}_SR_1_SRA_A__{times}_{instance}_SIM_D_NT_003.SEN3"
