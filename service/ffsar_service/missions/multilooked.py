"""What the readers of the agencies' delay/Doppler waveforms share: from columns and echoes to passes of records."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.constants import LIGHT_SPEED_M_S
from ffsar_kernels.focus.cell_geometry import CellGeometry
from ffsar_kernels.geometry import orbital_factor
from ffsar_kernels.options import CELL_RATE_HZ
from ffsar_schemas import Flag, Focusing, Instrument
from ffsar_service.errors import UserError
from ffsar_service.formats.ellipsoid import cartesian_m
from ffsar_service.formats.netcdf import require
from ffsar_service.formats.times import Times, read_tags_ns
from ffsar_service.missions.error_bits import Faults, Mask
from ffsar_service.records.columns import Origin, Records, blank_columns
from ffsar_service.timescale import tai_to_datetime, tai_to_utc_ns

#: A stack with this share of its looks is whole, since their number varies a little along the orbit.
WHOLE_SHARE = 0.97
_CHUNK_RECORDS = 1024
# As between granules of raw echoes.
_LONGEST_GAP_S = 60.0
# Nadir moves at 5.8 km/s under Sentinel-6, and at 6.9 under CryoSat-2. The slack allows for places that were rounded.
_SLOWEST_M_S, _FASTEST_M_S, _SLACK_M = 5e3, 8e3, 2e3

log = logging.getLogger(__name__)


class Multilooked(NamedTuple):
    """An open product of delay/Doppler waveforms, as its mission's reader describes it."""

    satellite: str
    instrument: Instrument
    focusing: Focusing
    #: The records' columns, for every row.
    columns: NDArray[np.void]
    #: An unusable row keeps its place, and loses its waveform.
    faults: Faults
    #: The rows that give no record, by their cause.
    left_out: Mapping[str, Mask]
    #: The power (row, sample) of some rows, and each one's geometry. NumPy's warnings are off.
    echoes: Callable[[slice], tuple[Floats, Sequence[CellGeometry]]]


def delay_doppler(aperture_s: float, zero_padding: int, burst_window: str = "none") -> Focusing:
    return Focusing(
        method="delay-doppler",
        aperture_s=aperture_s,
        range_window="none",
        along_track_window="none",
        burst_window=burst_window,
        antenna_compensation=False,
        zero_padding=zero_padding,
        posting_rate_hz=CELL_RATE_HZ,
    )


def row_times_ns(dataset: netCDF4.Dataset, name: str, path: Path) -> Times:
    """Nanoseconds since 2000, on the file's own time scale. A row with no time gets a negative one."""
    return read_tags_ns(require(dataset, name, (int(require(dataset, name).size),)), path)


def placed_columns(
    times_tai_ns: Times, latitude_deg: Floats, longitude_deg: Floats, altitude_m: Floats
) -> NDArray[np.void]:
    """Records that have a time and a place, and nothing else yet."""
    columns = blank_columns(len(times_tai_ns))
    columns["time_tai_ns"], columns["time_utc_ns"] = times_tai_ns, tai_to_utc_ns(times_tai_ns)
    columns["latitude_deg"], columns["altitude_m"] = latitude_deg, altitude_m
    columns["longitude_deg"] = longitude_deg - 360 * (longitude_deg > 180)
    return columns


def count_looks(columns: NDArray[np.void], looks: Floats, whole_looks: Floats | float) -> None:
    """Set the looks and the aperture's fraction, and flag the stacks that are not whole. Fill counts as no look."""
    columns["looks"] = np.clip(np.nan_to_num(looks), 0, 10_000)
    fraction = np.nan_to_num(columns["looks"] / whole_looks)
    is_partial = fraction < WHOLE_SHARE
    columns["aperture_fraction"] = np.where(is_partial, fraction, 1.0)
    columns["flags"] |= is_partial * Flag.PARTIAL_APERTURE.value


def doppler_cell_loss_db(
    instrument: Instrument, range_m: Floats, speed_m_s: Floats, pulse_interval_s: Floats | float
) -> Floats:
    """The geometry of the radar equation for a Doppler cell, R⁴ / (2 Lx Ly), as for our own records."""
    with np.errstate(all="ignore"):
        factor = np.vectorize(orbital_factor, [float])(range_m)
        wavelength_m = LIGHT_SPEED_M_S / instrument.carrier_hz
        along_m = wavelength_m * range_m / (2 * speed_m_s * instrument.pulses * pulse_interval_s)
        across_m = np.sqrt(LIGHT_SPEED_M_S * range_m / (factor * instrument.bandwidth_hz))
        return np.asarray(10 * np.log10(range_m**4 / (2 * along_m * across_m)))


def multilooked_records(product: Multilooked, path: Path) -> Iterator[Records]:
    """One record at a time, in the file's order, each with the pass that it belongs to."""
    columns = product.columns
    is_kept = _kept_rows(columns, product.left_out, path)
    needed = [columns[name] for name in ("latitude_deg", "longitude_deg", "altitude_m", "tracker_range_m")]
    has_fill = np.asarray(~np.isfinite(needed).all(axis=0))
    is_lost = _lost_rows(is_kept, {**product.faults.unusable, "fill values": has_fill}, path)
    columns["flags"] |= product.faults.uncalibrated * Flag.UNCALIBRATED.value
    columns["sigma0_scale_db"][np.isinf(columns["sigma0_scale_db"])] = np.nan
    origins = _origins(columns, np.flatnonzero(is_kept), product.satellite)
    for first in range(0, len(columns), _CHUNK_RECORDS):
        rows = slice(first, first + _CHUNK_RECORDS)
        if not is_kept[rows].any():
            continue
        with np.errstate(all="ignore"):  # A wild scale gives a waveform that is not finite, and so a failed fit.
            unrounded, geometries = product.echoes(rows)
            power = unrounded.astype(np.float32)
        power[is_lost[rows]] = np.nan
        columns["flags"][rows] |= np.isnan(power).any(axis=1) * Flag.FOCUSING_FAILED.value
        for index in np.flatnonzero(is_kept[rows]).tolist():
            row = first + index
            record = columns[row : row + 1], power[index : index + 1]
            yield Records(origins[row], product.instrument, product.focusing, [geometries[index]], *record)


def _kept_rows(columns: NDArray[np.void], left_out: Mapping[str, Mask], path: Path) -> Mask:
    """The rows that give a record. A warning counts the others, by cause."""
    is_kept, counts = np.ones(len(columns), bool), {}
    for cause, applies in {"with no time": columns["time_tai_ns"] < 0, **left_out}.items():
        counts[cause] = int((is_kept & applies).sum())
        is_kept &= ~applies
    # Granules overlap, so a file that was joined from several may hold a record twice.
    rows = np.flatnonzero(is_kept)
    identity = np.stack([columns["time_tai_ns"][rows], columns["latitude_deg"][rows].view(np.int64)], axis=1)
    repeated = np.delete(rows, np.unique(identity, axis=0, return_index=True)[1])
    is_kept[repeated], counts["that repeat another"] = False, len(repeated)
    if causes := ", ".join(f"{count:,} {cause}" for cause, count in counts.items() if count):
        if not is_kept.any():
            raise UserError(f"{path} holds no record that can be retracked: {causes}.")
        log.warning("Records of %s that are left out: %s.", path, causes)
    return is_kept


def _lost_rows(is_kept: Mask, unusable: Mapping[str, Mask], path: Path) -> Mask:
    """The kept rows that lose their waveform. A warning counts them, by cause."""
    cause_of = np.select([is_kept & applies for applies in unusable.values()], list(unusable), "")
    if counts := Counter(filter(None, cause_of.tolist())):
        causes = ", ".join(f"{count:,} with {cause}" for cause, count in counts.items())
        log.warning("Records of %s that lose their waveform, and are flagged: %s.", path, causes)
    return np.asarray(cause_of != "")


def _origins(columns: NDArray[np.void], rows: NDArray[np.intp], satellite: str) -> dict[int, Origin]:
    """Each row's pass. One ends at a long gap, and where no satellite could have flown on to the next record."""
    rows = rows[columns["time_tai_ns"][rows].argsort(kind="stable")]
    times_ns = columns["time_tai_ns"][rows]
    with np.errstate(invalid="ignore"):
        nadir_m = cartesian_m(columns["latitude_deg"][rows], columns["longitude_deg"][rows], np.zeros(len(rows)))
    step_s, step_m = np.diff(times_ns) * 1e-9, np.linalg.norm(np.diff(nadir_m, axis=0), axis=1)
    is_astray = (step_m < _SLOWEST_M_S * step_s - _SLACK_M) | (step_m > _FASTEST_M_S * step_s + _SLACK_M)
    origins: dict[int, Origin] = {}
    namesakes = Counter[str]()
    for of_pass in np.split(rows, np.flatnonzero((step_s > _LONGEST_GAP_S) | is_astray) + 1) if len(rows) else ():
        name = f"{satellite}_{tai_to_datetime(int(columns['time_tai_ns'][of_pass[0]])):%Y%m%dT%H%M%S}"
        namesakes[name] += 1
        origin = Origin(f"{name}_{namesakes[name]}" if namesakes[name] > 1 else name, satellite, "", "")
        origins |= dict.fromkeys(of_pass.tolist(), origin)
    return origins
