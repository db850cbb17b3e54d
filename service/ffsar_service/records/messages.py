"""Records to their two messages each, and back.

Building a model for each message would take longer than fitting its waveform. So the maps are packed directly, with
the models' fields in the models' order, and a test shows that the bytes are those that `encode` gives.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from math import isfinite
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, TypeAlias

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
_ORIGIN_OF, _GEOMETRY_OF = attrgetter(*Origin._fields), attrgetter(*CellGeometry._fields[:-1])

#: A record's values as its messages have them, at these places.
_Row: TypeAlias = list[Any]
_PLACES = {name: place for place, name in enumerate((*FIELDS, "power"))}
_CORRECTION_PLACES = [(name, _PLACES[name]) for name in CORRECTION_FIELDS.values()]


class EncodedRecord(NamedTuple):
    key: bytes
    waveform: bytes
    parameters: bytes


def _dumper(model: type[BaseModel]) -> Callable[[_Row, Mapping[str, Any]], dict[str, Any]]:
    """Gives a function that makes the model's map from a row and the other fields.

    It raises ValueError if a number that must be there is not.
    """
    blank, own = dict.fromkeys(model.model_fields), [name for name in _PLACES if name in model.model_fields]
    pick = itemgetter(*(_PLACES[name] for name in own))
    numbers = [name for name, field in model.model_fields.items() if field.annotation is float]

    def dump(row: _Row, others: Mapping[str, Any]) -> dict[str, Any]:
        values = blank.copy()
        values.update(zip(own, pick(row), strict=True))
        values.update(others)
        for name in numbers:
            if values[name] is None:
                raise ValueError(f"{model.__name__} needs a finite {name}")
        return values

    return dump


_dump_waveform, _dump_parameters = _dumper(Waveform), _dumper(Parameters)
_dump_method_waveform, _dump_method_parameters = _dumper(MethodWaveform), _dumper(MethodParameters)


def encode_records(records: Records) -> Iterator[EncodedRecord]:
    pack, of_pass = msgpack.Packer().pack, records.origin._asdict() | {"format_version": FORMAT_VERSION}
    of_waveform = of_pass | {"type": "waveform"} | _of_setup(records.instrument, records.focusing)
    of_parameters = of_pass | {"type": "parameters"}
    rows = _rows(records.columns, records.power)
    methods = {name: _rows(*waveforms) for name, waveforms in records.methods.items()}
    scalars = np.array([geometry[:-1] for geometry in records.geometries], _GEOMETRY).tolist()
    for geometry, numbers, own in zip(records.geometries, scalars, records.cell_rows, strict=True):
        mask = geometry.mask.astype("<i2", copy=False).tobytes()
        of_waveform.update(zip(CellGeometry._fields, [*_finite(numbers), mask], strict=True))
        for number, row in enumerate(rows[own], own.start):
            of_waveform["methods"] = {name: _dump_method_waveform(its[number], {}) for name, its in methods.items()}
            of_parameters["methods"] = {name: _dump_method_parameters(its[number], {}) for name, its in methods.items()}
            of_parameters["corrections"] = {name: row[at] for name, at in _CORRECTION_PLACES if row[at] is not None}
            of_parameters["corrections_applied"] = _applied_names(row[_PLACES["corrections_applied"]])
            key = f"{records.origin.pass_id}/{row[_PLACES['time_tai_ns']]}".encode()
            yield EncodedRecord(key, pack(_dump_waveform(row, of_waveform)), pack(_dump_parameters(row, of_parameters)))


@lru_cache(maxsize=16)
def _of_setup(instrument: Instrument, focusing: Focusing) -> dict[str, Any]:
    reference_sample, sample_spacing_m = sample_axis(instrument, focusing)
    return {
        "instrument": instrument.model_dump(),
        "focusing": focusing.model_dump(),
        "reference_sample": reference_sample,
        "sample_spacing_m": sample_spacing_m,
    }


@lru_cache(maxsize=64)
def _applied_names(bits: int) -> tuple[str, ...]:
    return tuple(name for bit, name in enumerate(APPLIED_NAMES) if bits >> bit & 1)


@lru_cache(maxsize=64)
def _applied_bits(names: tuple[str, ...]) -> int:
    return sum(1 << bit for bit, name in enumerate(APPLIED_NAMES) if name in names)


def one_hertz_message(record: OneHertzRecord) -> OneHertz:
    values = dict(zip(record.values.dtype.names or (), _finite(record.values.item()), strict=True))
    values["surface_type"] = SURFACE_TYPES[values["surface_type"]]
    return OneHertz.model_validate(record.origin._asdict() | values)


def _finite(numbers: Sequence[float]) -> list[Any]:
    """With None for each number that is not finite."""
    return [number if isfinite(number) else None for number in numbers]


def _rows(columns: NDArray[np.void], power: NDArray[np.float32]) -> list[_Row]:
    rows = [_finite(numbers) for numbers in columns.tolist()]
    for row, samples in zip(rows, power.astype("<f4", copy=False), strict=True):
        row.append(samples.tobytes())
        for name, names in _CODES.items():
            row[_PLACES[name]] = names[row[_PLACES[name]]]
    return rows


def from_messages(waveform: Waveform, parameters: Parameters) -> Records:
    applied = _applied_bits(parameters.corrections_applied)
    return Records(
        Origin(*_ORIGIN_OF(waveform)),
        waveform.instrument,
        waveform.focusing,
        [CellGeometry._make([*_GEOMETRY_OF(waveform), np.frombuffer(waveform.mask, "<i2")])],
        *_waveforms(parameters.corrections | vars(waveform) | vars(parameters) | {"corrections_applied": applied}),
        {name: _waveforms(vars(own) | vars(parameters.methods[name])) for name, own in waveform.methods.items()},
    )


def _waveforms(values: dict[str, Any]) -> Waveforms:
    values |= {name: names.index(values[name]) for name, names in _CODES.items() if name in values}
    # NumPy turns None into NaN.
    row = tuple(map(values.get, FIELDS, _BLANK_ROW))
    return Waveforms(np.array([row], RECORD), np.frombuffer(values["power"], "<f4")[None])
