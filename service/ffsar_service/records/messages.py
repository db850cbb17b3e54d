"""Records to their two messages each, and back.

Building a model for each message would take longer than fitting its waveform. So the maps are packed directly, with
the models' fields in the models' order, and a test shows that the bytes are those that `encode` gives.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import msgpack
import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from ffsar_kernels.focus.cell_geometry import CellGeometry
from ffsar_schemas import (
    CORRECTION_FIELDS,
    FORMAT_VERSION,
    SURFACE_TYPES,
    Focusing,
    Instrument,
    MethodParameters,
    MethodWaveform,
    OneHertz,
    Parameters,
    Waveform,
)
from ffsar_service.records.columns import OneHertzRecord, Origin, Records, Waveforms, blank_columns
from ffsar_service.records.fields import APPLIED_NAMES, FIELDS, GEOMETRY_FIELDS, RECORD, dtype_of
from ffsar_service.records.kernel_inputs import sample_axis

_CODES = {name: field.codes for name, field in FIELDS.items() if field.codes}
_BLANK_ROW = blank_columns(1).item()
_GEOMETRY = dtype_of(GEOMETRY_FIELDS)


class EncodedRecord(NamedTuple):
    key: bytes
    waveform: bytes
    parameters: bytes


def _dumper(model: type[BaseModel]) -> Callable[[Mapping[str, Any]], dict[str, Any]]:
    """Gives a function that picks the model's fields. It raises ValueError if a number that must be there is not."""
    names = tuple(model.model_fields)
    pick, numbers = itemgetter(*names), [name for name in names if model.model_fields[name].annotation is float]

    def dump(values: Mapping[str, Any]) -> dict[str, Any]:
        if missing := [name for name in numbers if values[name] is None]:
            raise ValueError(f"{model.__name__} needs a finite {missing[0]}")
        return dict(zip(names, pick(values), strict=True))

    return dump


_dump_waveform, _dump_parameters = _dumper(Waveform), _dumper(Parameters)
_dump_method_waveform, _dump_method_parameters = _dumper(MethodWaveform), _dumper(MethodParameters)


def encode_records(records: Records) -> Iterator[EncodedRecord]:
    pack, shared = msgpack.Packer().pack, _of_setup(records.origin, records.instrument, records.focusing)
    rows = _rows(records.columns, records.power)
    methods = {name: _rows(*waveforms) for name, waveforms in records.methods.items()}
    scalars = np.array([geometry[:-1] for geometry in records.geometries], _GEOMETRY).tolist()
    for geometry, numbers, own in zip(records.geometries, scalars, records.cell_rows, strict=True):
        values: dict[str, Any] = shared | {"mask": geometry.mask.astype("<i2", copy=False).tobytes()}
        values.update(_named(_GEOMETRY.names or (), numbers))
        for row in range(own.start, own.stop):
            values |= rows[row]
            values["type"] = "waveform"
            values["methods"] = {name: _dump_method_waveform(its[row]) for name, its in methods.items()}
            waveform = pack(_dump_waveform(values))
            values["type"] = "parameters"
            values["methods"] = {name: _dump_method_parameters(its[row]) for name, its in methods.items()}
            values["corrections"] = {n: values[n] for n in CORRECTION_FIELDS.values() if values[n] is not None}
            values["corrections_applied"] = _applied_names(values["corrections_applied"])
            key = f"{records.origin.pass_id}/{values['time_tai_ns']}".encode()
            yield EncodedRecord(key, waveform, pack(_dump_parameters(values)))


@lru_cache(maxsize=16)
def _of_setup(origin: Origin, instrument: Instrument, focusing: Focusing) -> dict[str, Any]:
    reference_sample, sample_spacing_m = sample_axis(instrument, focusing)
    return origin._asdict() | {
        "format_version": FORMAT_VERSION,
        "instrument": instrument.model_dump(),
        "focusing": focusing.model_dump(),
        "reference_sample": reference_sample,
        "sample_spacing_m": sample_spacing_m,
    }


@lru_cache(maxsize=64)
def _applied_names(bits: int) -> tuple[str, ...]:
    return tuple(name for bit, name in enumerate(APPLIED_NAMES) if bits >> bit & 1)


def one_hertz_message(record: OneHertzRecord) -> OneHertz:
    values = _named(record.values.dtype.names or (), record.values.item())
    values["surface_type"] = SURFACE_TYPES[values["surface_type"]]
    return OneHertz.model_validate(record.origin._asdict() | values)


def _named(names: Sequence[str], numbers: Sequence[float]) -> dict[str, Any]:
    """A number that is not finite becomes None."""
    return {name: number if math.isfinite(number) else None for name, number in zip(names, numbers, strict=True)}


def _rows(columns: NDArray[np.void], power: NDArray[np.float32]) -> list[dict[str, Any]]:
    rows = [_named(RECORD.names or (), numbers) for numbers in columns.tolist()]
    for values, samples in zip(rows, power.astype("<f4", copy=False), strict=True):
        values["power"] = samples.tobytes()
        for name, names in _CODES.items():
            values[name] = names[values[name]]
    return rows


def from_messages(waveform: Waveform, parameters: Parameters) -> Records:
    geometry = CellGeometry._make(getattr(waveform, name) for name in CellGeometry._fields)
    applied = sum(1 << bit for bit, name in enumerate(APPLIED_NAMES) if name in parameters.corrections_applied)
    return Records(
        Origin._make(getattr(waveform, name) for name in Origin._fields),
        waveform.instrument,
        waveform.focusing,
        [geometry._replace(mask=np.frombuffer(waveform.mask, "<i2"))],
        *_waveforms(parameters.corrections | vars(waveform) | vars(parameters) | {"corrections_applied": applied}),
        {name: _waveforms(vars(own) | vars(parameters.methods[name])) for name, own in waveform.methods.items()},
    )


def _waveforms(values: dict[str, Any]) -> Waveforms:
    values |= {name: names.index(values[name]) for name, names in _CODES.items() if name in values}
    # NumPy turns None into NaN.
    row = tuple(map(values.get, FIELDS, _BLANK_ROW))
    return Waveforms(np.array([row], RECORD), np.frombuffer(values["power"], "<f4")[None])
