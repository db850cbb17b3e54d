"""The table of fields against the wire schema, so that a field which one of them lacks cannot be dropped in silence."""

from typing import get_args

import netCDF4
import numpy as np
import pytest

from ffsar_kernels.focus.cell_geometry import CellGeometry
from ffsar_kernels.retrack import FIT_DTYPE
from ffsar_schemas import (
    Corrections,
    Focusing,
    MethodParameters,
    MethodWaveform,
    OneHertz,
    Parameters,
    Waveform,
)
from ffsar_service.config import FocusingSettings
from ffsar_service.output.destination import Destination
from ffsar_service.output.reader import read_records
from ffsar_service.output.writer import RecordWriter
from ffsar_service.records.columns import Origin, Records, Waveforms, blank_columns
from ffsar_service.records.fields import FIELDS, GEOMETRY_FIELDS, METHOD_FIELDS, RECORD_FIELDS
from ffsar_service.records.messages import from_messages
from ffsar_service.records.one_hertz import ONE_HERTZ_FIELDS
from ffsar_service.records.retracking import COPIED_FROM_FIT
from ffsar_service.timescale import tai_to_utc_ns
from tests.support.bursts import INSTRUMENT, START_NS
from tests.support.messages import to_messages

ENVELOPE = {"format_version", "type", *Origin._fields}
# What describes a waveform and is no column.
OF_WAVEFORM = {"power", "mask", "reference_sample", "sample_spacing_m", "instrument", "focusing"}


def on_the_wire(*models):
    return {name: field for model in models for name, field in model.model_fields.items() if name not in ENVELOPE}


TABLES = {
    "record": (RECORD_FIELDS + GEOMETRY_FIELDS, on_the_wire(Waveform, Parameters, Corrections)),
    "further method": (METHOD_FIELDS, on_the_wire(MethodWaveform, MethodParameters)),
    "1 Hz": (ONE_HERTZ_FIELDS, on_the_wire(OneHertz)),
}


@pytest.mark.parametrize(("fields", "wire"), TABLES.values(), ids=TABLES)
def test_the_messages_have_the_tables_fields_and_types(fields, wire):
    assert {field.name for field in fields} == wire.keys() - OF_WAVEFORM - {"methods", "corrections"}
    for field in fields:
        kinds = get_args(wire[field.name].annotation) or [wire[field.name].annotation]
        is_spelt_out = field.codes or field.name == "corrections_applied"
        assert (str if is_spelt_out else {"f": float, "i": int}[field.dtype[0]]) in kinds, field.name


def test_a_field_that_old_files_may_lack_is_optional_in_messages_too():
    _, wire = TABLES["record"]
    demanded = {field.name for field in RECORD_FIELDS if not field.required and wire[field.name].is_required()}
    assert demanded == {"time_utc_ns"}  # A file's reader computes it.


def test_the_geometry_has_the_tables_fields_in_order():
    assert (*(field.name for field in GEOMETRY_FIELDS), "mask") == CellGeometry._fields


def test_each_field_of_a_fit_reaches_the_record():
    converted = {"failed", "contaminated", "offset_m", "second_offset_m", "third_offset_m", "amplitude_uncertainty_db"}
    assert set(FIT_DTYPE.names) == {*COPIED_FROM_FIT, *converted}


@pytest.fixture
def record():
    """No field has its default, and no two numbers are equal."""
    main, further = blank_columns(1), blank_columns(1)
    for columns, fields, step in ((main, RECORD_FIELDS, 1), (further, METHOD_FIELDS, 2)):
        for number, field in enumerate(fields, 1):
            columns[field.name] = step if field.codes or field.bits else number * step + (field.dtype == "f8") / 8
    main["time_tai_ns"] = START_NS
    main["time_utc_ns"] = tai_to_utc_ns(main["time_tai_ns"])
    power = np.arange(2 * INSTRUMENT.samples, dtype=np.float32)[None]
    geometry = CellGeometry(*range(1, len(CellGeometry._fields)), np.arange(5, dtype=np.int16))
    focusing = Focusing(**FocusingSettings().model_dump())
    methods = {"plrm": Waveforms(further, 2 * power)}
    return Records(Origin("pass", "S3A", "1", "hash"), INSTRUMENT, focusing, [geometry], main, power, methods)


def through_messages(record, _):
    (pair,) = to_messages(record)
    return from_messages(*pair)


def through_a_file(record, path):
    with RecordWriter(Destination(path, is_folder=False)) as writer:
        writer.add(record)
        writer.finish()
    with netCDF4.Dataset(path) as dataset:
        (read,) = read_records(dataset, path)
    return read


@pytest.mark.parametrize("way", [through_messages, through_a_file])
def test_every_field_arrives(record, way, tmp_path):
    arrived = way(record, tmp_path / "records.nc")
    for got, sent in ((arrived, record), (arrived.methods["plrm"], record.methods["plrm"])):
        np.testing.assert_equal(*({name: side.columns[name] for name in FIELDS} for side in (got, sent)))
        np.testing.assert_array_equal(got.power, sent.power)
    np.testing.assert_equal(arrived.geometry._asdict(), record.geometry._asdict())
