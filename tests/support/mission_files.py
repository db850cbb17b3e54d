"""Variants of simulated CryoSat-2 and Sentinel-6 files."""

import shutil
from contextlib import contextmanager

import netCDF4
import numpy as np

from ffsar_service.config import InputSettings
from ffsar_service.inputs import PassReading, plan_passes
from tests.support.bursts import as_messages

GROUP = "data_140/ku"
#: Options of the simulator for a short pass of each mission.
CRYOSAT_2 = {"mission": "cryosat-2", "seconds": 0.4, "pitch_deg": 0.08, "roll_deg": -0.12}
SENTINEL_6 = {"mission": "sentinel-6", "seconds": 0.15, "satellite": "S6B", "pitch_deg": 0.08, "roll_deg": -0.12}


def read(path, **settings):
    """The bursts, and the report. A file that is refused raises its error."""
    passes, report = plan_passes([path], InputSettings(**settings))
    readings = [PassReading(planned) for planned in passes]
    bursts = [burst for reading in readings for burst in as_messages(reading)]
    report = sum((reading.report() for reading in readings), report)
    report.raise_errors()
    return bursts, report


@contextmanager
def edited(source, target):
    """Copies a file, and gives the copy's group of bursts."""
    shutil.copy(source, target)
    with netCDF4.Dataset(target, "a") as dataset:
        yield dataset[GROUP] if dataset.groups else dataset


def rewritten(source, target, rows=slice(None), without=(), names=None):
    """A copy with only some bursts, without some variables, or with other names for them."""
    with netCDF4.Dataset(source) as old, netCDF4.Dataset(target, "w") as new:
        new.setncatts(old.__dict__)
        old_group, new_group = (old[GROUP], new.createGroup(GROUP)) if old.groups else (old, new)
        old_group.set_auto_maskandscale(False)
        for name, variable in old_group.variables.items():
            if name in without:
                continue
            values, attributes = variable[:] if name.endswith("_01") else variable[:][rows], variable.__dict__
            for dimension, size in zip(variable.dimensions, values.shape, strict=True):
                if dimension not in new_group.dimensions:
                    new_group.createDimension(dimension, size)
            fill = attributes.pop("_FillValue", None)
            copy = new_group.createVariable(
                (names or {}).get(name, name), values.dtype, variable.dimensions, fill_value=fill
            )
            copy.setncatts(attributes)
            copy.set_auto_maskandscale(False)
            copy[:] = values
    return target


def cut_flat(source, target, rows):
    """Some bursts of a RAW file lose their far half in every beam alike, and no flag tells of it."""
    with netCDF4.Dataset(rewritten(source, target, without=["p4_mode_flag"]), "a") as dataset:
        i, q = dataset[f"{GROUP}/i_samples"], dataset[f"{GROUP}/q_samples"]
        near = np.fft.ifft(np.fft.fft(np.asarray(i[rows] + 1j * q[rows], np.complex64))[..., :128], 256)
        i[rows], q[rows] = (np.rint(part).clip(-127, 127) for part in (near.real, near.imag))
    return target


def cut_to_rmc(source, target, rows):
    """Some bursts of a RAW file are aligned beam by beam, cut to 128 gates and moved back, as in flight."""
    with edited(source, target) as group:
        altitude_m, climb_m_s = group["altitude"][:], group["altitude_rate"][:]
        speed_m_s, rate_hz = np.linalg.norm(group["velocity_vector"][:], axis=1), 395e6 / 4 / group["tm_pri"][:]
        i, q = (group[name][:].astype(float) for name in ("i_samples", "q_samples"))
        for row in np.arange(len(altitude_m))[rows]:
            turns = (np.arange(64) / 64 + 2 * climb_m_s[row] / 0.022084 / rate_hz[row] + 0.5) % 1 - 0.5
            ahead_m = altitude_m[row] * 0.022084 * turns * rate_hz[row] / (2 * speed_m_s[row])
            migration_gates = ahead_m**2 / 2 * (1 / altitude_m[row] + 1 / 6.378e6) / 0.37948
            ramp = np.exp(-2j * np.pi * np.outer(migration_gates, np.arange(256) - 128) / 256)
            aligned = np.fft.fft(np.fft.fft(i[row] + 1j * q[row], axis=0) * ramp)
            burst = np.fft.ifft(np.fft.ifft(aligned[:, :128], 256) / ramp, axis=0)
            i[row], q[row] = burst.real, burst.imag
        group["i_samples"][:], group["q_samples"][:] = np.rint([i, q]).clip(-127, 127)
        group["p4_mode_flag"][rows] = 11
    return target


def write_characterisation(path):
    """Corrections of the size and shape of ESA's, in its layout."""
    pulse, gate = np.arange(64), np.arange(128) - 64
    tables = {
        "cal1_p2p_amplitude_sar": 1.025 - 0.1 * np.exp(-pulse / 12),
        "cal1_p2p_phase_sar": 0.085 * (1 - np.exp(-pulse / 20)),
        "cal2_lpf_sar": 1 + 0.02 * np.sin(0.3 * gate) + 0.7 * (gate / 64) ** 12,
    }
    with netCDF4.Dataset(path, "w") as dataset:
        for name, table in tables.items():
            variable = dataset.createVariable(name, "f8", [dataset.createDimension(name, len(table))])
            variable.scale_factor = 1e-6
            variable[:] = table
    return path


def renamed_bursts(path, name, other):
    overrides = {"variable_names": f"{name}={other}"}
    return [burst.model_copy(update={"reader_overrides": overrides}) for burst in read(path)[0]]


def column(bursts, name):
    return np.array([getattr(burst, name) for burst in bursts])
