"""Records to their two messages each, and back."""

import math
from collections.abc import Iterator

import numpy as np

from ffsar_kernels.focus.aperture import Viewing
from ffsar_kernels.retrack import RETRACKERS
from ffsar_schemas import Parameters, Waveform
from ffsar_service.stream.records import (
    MEASURED_COLUMNS,
    RECORD,
    SHARED_COLUMNS,
    WAVEFORM_COLUMNS,
    Origin,
    Records,
    sample_axis,
)


def to_messages(records: Records) -> Iterator[tuple[Waveform, Parameters]]:
    reference_sample, sample_spacing_m = sample_axis(records.instrument, records.focusing)
    of_cell = records.viewing._asdict() | {
        "mask": records.viewing.mask.astype("<i2").tobytes(),
        "instrument": records.instrument,
        "focusing": records.focusing,
        "reference_sample": reference_sample,
        "sample_spacing_m": sample_spacing_m,
    }
    for row, power in zip(records.columns.tolist(), records.power, strict=True):
        values = dict(zip(RECORD.names or (), row, strict=True)) | records.origin._asdict()
        values |= {name: None for name in MEASURED_COLUMNS if not math.isfinite(values[name])}
        values["retracker"] = RETRACKERS[values["retracker"]]
        # Each model picks its own fields.
        waveform = Waveform.model_validate(values | of_cell | {"power": power.astype("<f4").tobytes()})
        yield waveform, Parameters.model_validate(values)


def from_messages(waveform: Waveform, parameters: Parameters) -> Records:
    row = (
        *(getattr(waveform, name) for name in SHARED_COLUMNS | WAVEFORM_COLUMNS),
        *(getattr(parameters, name) for name in MEASURED_COLUMNS),  # NumPy turns None into NaN.
        RETRACKERS.index(parameters.retracker),
    )
    viewing = Viewing._make(getattr(waveform, name) for name in Viewing._fields)
    return Records(
        Origin._make(getattr(waveform, name) for name in Origin._fields),
        waveform.instrument,
        waveform.focusing,
        viewing._replace(mask=np.frombuffer(waveform.mask, "<i2")),
        np.array([row], RECORD),
        np.frombuffer(waveform.power, "<f4")[None],
    )
