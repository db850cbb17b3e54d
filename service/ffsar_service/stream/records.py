"""Records in columns, a cell at a time, and their retracking."""

import logging
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

import ffsar_schemas
from ffsar_kernels.echo import EchoSetup
from ffsar_kernels.focus.aperture import Viewing
from ffsar_kernels.focus.options import FocusOptions
from ffsar_kernels.instrument import Instrument
from ffsar_kernels.retrack import retrack
from ffsar_kernels.retrack.result import failed_fits
from ffsar_kernels.windows import Window
from ffsar_schemas import Flag, Focusing
from ffsar_service.config import CELL_RATE_HZ, RetrackingSettings

#: Both messages of a record have these. Columns bear the names of the messages' fields.
SHARED_COLUMNS = {
    "time_tai_ns": "i8",
    "time_utc_ns": "i8",
    "latitude_deg": "f8",
    "longitude_deg": "f8",
    "altitude_m": "f8",
    "tracker_range_m": "f8",
    "aperture_fraction": "f8",
    "flags": "i4",
}
WAVEFORM_COLUMNS = {"sigma0_scale_db": "f8", "looks": "i4"}
# These go from a fit to a record unchanged.
_FIT_COLUMNS = ("swh_m", "amplitude", "noise_floor", "peakiness", "misfit", "range_uncertainty_m", "swh_uncertainty_m")
MEASURED_COLUMNS = dict.fromkeys(("range_m", "height_m", "sigma0_db", "sigma0_uncertainty_db", *_FIT_COLUMNS), "f8")
RECORD = np.dtype(list((SHARED_COLUMNS | WAVEFORM_COLUMNS | MEASURED_COLUMNS | {"retracker": "i1"}).items()))

#: What unforeseen data could make a kernel raise. It would do so again after each restart, so it costs the cell
#: and not the stream. Running out of memory is no such fault.
DATA_FAULTS = (ArithmeticError, IndexError, ValueError)

log = logging.getLogger(__name__)


class Origin(NamedTuple):
    pass_id: str
    satellite: str
    software_version: str
    settings_hash: str


@dataclass
class Records:
    """Consecutive records of one cell."""

    origin: Origin
    instrument: ffsar_schemas.Instrument
    focusing: Focusing
    viewing: Viewing
    #: (record,) of RECORD. A missing value is NaN.
    columns: NDArray[np.void]
    #: (record, sample)
    power: NDArray[np.float32]


@lru_cache(maxsize=16)
def kernel_inputs(instrument: ffsar_schemas.Instrument, focusing: Focusing) -> tuple[Instrument, FocusOptions]:
    options = FocusOptions(
        aperture_s=focusing.aperture_s,
        range_window=cast(Window, focusing.range_window),
        along_track_window=cast(Window, focusing.along_track_window),
        burst_window=cast(Window, focusing.burst_window),
        antenna_compensation=focusing.antenna_compensation,
        zero_padding=focusing.zero_padding,
        records_per_cell=focusing.posting_rate_hz // CELL_RATE_HZ,
    )
    return Instrument(**instrument.model_dump()), options


def sample_axis(instrument: ffsar_schemas.Instrument, focusing: Focusing) -> tuple[float, float]:
    """The reference sample, and the spacing of the samples in metres."""
    gate_m = kernel_inputs(instrument, focusing)[0].gate_m
    return instrument.reference_gate * focusing.zero_padding, gate_m / focusing.zero_padding


def retrack_records(records: Records, setup: EchoSetup, settings: RetrackingSettings) -> None:
    """Fill in the measured columns, the retracker and its flag."""
    columns = records.columns
    try:
        fits = retrack(
            records.power,
            columns["tracker_range_m"].copy(),
            setup,
            settings.retracker,
            threshold=settings.threshold,
            specular_peakiness=settings.specular_peakiness,
        )
    except DATA_FAULTS as error:
        log.warning("Retracking a cell failed, so its records are flagged: %r", error)
        fits = failed_fits(len(columns))
    for name in (*_FIT_COLUMNS, "retracker"):
        columns[name] = fits[name]
    columns["range_m"] = columns["tracker_range_m"] + fits["offset_m"]
    columns["height_m"] = columns["altitude_m"] - columns["range_m"]
    columns["sigma0_db"] = 10 * np.log10(fits["amplitude"]) + columns["sigma0_scale_db"]
    columns["sigma0_uncertainty_db"] = fits["amplitude_uncertainty_db"]
    failed = int(Flag.RETRACKING_FAILED)
    columns["flags"] = columns["flags"] & ~failed | fits["failed"] * failed
