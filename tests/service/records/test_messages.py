import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ffsar_kernels.focus.cell_geometry import CellGeometry
from ffsar_schemas import Focusing, decode_output, encode
from ffsar_service.config import FocusingSettings
from ffsar_service.records.columns import Origin, Records, Waveforms, blank_columns
from ffsar_service.records.fields import METHOD_FIELDS, RECORD_FIELDS
from ffsar_service.records.messages import encode_records, from_messages
from tests.support.bursts import INSTRUMENT

ALWAYS_KNOWN = "latitude_deg", "longitude_deg", "altitude_m", "tracker_range_m", "aperture_fraction", "sigma0_scale_db"


def random_waveforms(rng, count, fields):
    columns = blank_columns(count)
    for field in fields:
        if field.dtype == "f8":
            odd = [0.0, -0.0, 3.0, 1e300] + [math.nan, math.inf, -math.inf] * (field.name not in ALWAYS_KNOWN)
            values = np.where(rng.random(count) < 0.5, rng.normal(size=count), rng.choice(odd, count))
        else:  # msgpack has a form for each size of integer.
            most = len(field.codes) or 1 << (len(field.bits) or rng.integers(31 if field.dtype == "i4" else 62))
            values = rng.integers(most, size=count)
        columns[field.name] = values
    return Waveforms(columns, rng.choice(np.array([1.5, 0.0, np.nan], np.float32), (count, 2 * INSTRUMENT.samples)))


def random_records(seed, cell_sizes, methods=()):
    rng, count = np.random.default_rng(seed), sum(cell_sizes)
    geometries = [
        CellGeometry(*rng.normal(size=2), 0, 0, 1e-4, 0.01, 32, -1.0, rng.integers(-99, 99, size, np.int16))
        for size in rng.integers(300, size=len(cell_sizes))
    ]
    return Records(
        Origin("pass", "S3A", "1", "hash"),
        INSTRUMENT,
        Focusing(**FocusingSettings().model_dump()),
        geometries,
        *random_waveforms(rng, count, RECORD_FIELDS),
        {name: random_waveforms(rng, count, METHOD_FIELDS) for name in methods},
        np.cumsum([0, *cell_sizes[:-1]]).tolist(),
    )


BLOCKS = st.builds(
    random_records,
    st.integers(0, 1000),
    st.lists(st.sampled_from([1, 2, 9]), min_size=1, max_size=3),
    st.sampled_from([(), ("plrm",), ("delay-doppler", "plrm")]),
)


def as_sent(row):
    return [value if math.isfinite(value) else math.nan for value in row.item()]


@settings(max_examples=25)
@given(BLOCKS)
def test_a_block_gives_the_bytes_of_valid_models_with_its_values(records):
    geometries = [cell.geometry for cell in records.cells() for _ in cell.columns]
    for row, (geometry, (key, *payloads)) in enumerate(zip(geometries, encode_records(records), strict=True)):
        messages = [decode_output(payload) for payload in payloads]
        assert [(message.key, encode(message)) for message in messages] == [(key, payload) for payload in payloads]
        back = from_messages(*messages)
        assert (back.origin, back.instrument, back.focusing) == (records.origin, records.instrument, records.focusing)
        np.testing.assert_equal(tuple(back.geometry), tuple(geometry))
        assert list(back.methods) == list(records.methods)
        for got, sent in zip((back, *back.methods.values()), (records, *records.methods.values()), strict=True):
            np.testing.assert_array_equal(got.columns[0].item(), as_sent(sent.columns[row]))
            assert got.power.tobytes() == sent.power[row].tobytes()


@pytest.mark.parametrize("name", [*ALWAYS_KNOWN, "speed_m_s"])
def test_no_message_leaves_without_a_number_that_its_schema_demands(name):
    records = random_records(0, [1])
    if name in ALWAYS_KNOWN:
        records.columns[name] = math.nan
    else:
        records = replace(records, geometries=[records.geometry._replace(**{name: math.inf})])
    with pytest.raises(ValueError, match=name):
        list(encode_records(records))


@settings(max_examples=25)
@given(BLOCKS, st.randoms(use_true_random=False))
def test_records_keep_their_cells_when_they_are_split_taken_or_pickled(records, random):
    whole = list(encode_records(records))
    assert [encoded for cell in records.cells() for encoded in encode_records(cell)] == whole
    assert list(encode_records(pickle.loads(pickle.dumps(records)))) == whole
    kept = np.array([random.random() < 0.5 for _ in whole])
    assert list(encode_records(records.take(kept))) == [whole[row] for row in np.flatnonzero(kept)]
