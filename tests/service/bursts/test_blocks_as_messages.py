"""A block is validated, decoded and encoded as the model would do it burst by burst."""

import math
import random
import sys

import msgpack
import numpy as np
import pytest

from ffsar_schemas import Burst, Corrections, DecodeError, EndMarker, SeaStateBiasTable, decode_input, encode
from ffsar_service.bursts.block import BurstBlock, Header
from ffsar_service.bursts.checks import faults_of
from ffsar_service.bursts.decoding import decode_batch
from ffsar_service.bursts.messages import OWN_FIELDS, blocks_of, burst_at, encoded
from tests.support.bursts import INSTRUMENT, as_block, make_burst

SIZE = INSTRUMENT.pulses * INSTRUMENT.samples
EVERY_OPTION = {
    "pitch_deg": 0.1,
    "roll_deg": -0.2,
    "yaw_deg": 3.0,
    "count_type": "int16",
    "i_counts": np.arange(SIZE, dtype="<i2").tobytes(),
    "q_counts": np.arange(-SIZE, 0, dtype="<i2").tobytes(),
    "valid_gates": 20,
    "cut_follows_migration": True,
    "gain_db": 31.0,
    "phase_rad": 2.0,
    "cal1_amplitude": np.linspace(1, 2, 16, dtype="<f4").tobytes(),
    "cal1_phase_rad": np.linspace(0, 1, 16, dtype="<f4").tobytes(),
    "cal2_amplitude": np.linspace(1, 3, 32, dtype="<f4").tobytes(),
    "uncalibrated": True,
    "corrections": Corrections(geoid_m=21.0, ionosphere_m=-0.05),
    "corrections_source": "a table",
    "auxiliary_files": ("a.grib2",),
    "sea_state_bias_table": SeaStateBiasTable(
        swh_m=(0.0, 9.0), against="sigma0", columns=(5.0, 20.0), bias_tenths_mm=(0, 1, 2, 3)
    ),
    "surface_type": "lake",
    "distance_to_coast_m": -900.0,
    "coastline_error_m": 200.0,
    "reader_overrides": {"iq_order": "qi"},
    "cycle_number": 1,
    "relative_orbit": 2,
    "absolute_orbit": 3,
    "is_margin": True,
    "mends": "other",
    "keep_open_s": 60.0,
}
WRONG = [None, True, 0, 1, 1.0, -1, 33, 2**64 - 1, 1e300, math.nan, math.inf, "", "land", b"", (), (1, 2, 3), {}]
WRONG += [(7e6, 0, 0), (1e200, 0.0, 0.0), (6.55e6, 0.0, 0.0), (9e3, 0, 0), 0.9e-3, {"geoid_m": 151.0}, {"geoid_m": 1}]
WRONG += [np.full(size, value, "<f4").tobytes() for size in (16, 32) for value in (1, 1001, np.nan)]
WRONG += [INSTRUMENT.model_dump() | change for change in ({"needs_fftshift": 1}, {"pulses": 32}, {"tagged_pulse": 8})]


def verdict(message):
    if isinstance(message, Burst) and message.corrections == Corrections():
        return message.model_copy(update={"corrections": None})
    return (message.cause, str(message)) if isinstance(message, DecodeError) else message


def each_of(batch):
    for _, message in decode_batch(batch):
        yield from (
            (burst_at(message, row) for row in range(len(message))) if isinstance(message, BurstBlock) else [message]
        )


def alone(payload):
    try:
        return decode_input(payload)
    except DecodeError as error:
        return error


def test_a_block_has_every_field_of_a_burst():
    assert sorted([*Header._fields, *OWN_FIELDS, "format_version", "type"]) == sorted(Burst.model_fields)
    optional = {name for name, field in Burst.model_fields.items() if not field.is_required()}
    assert optional - EVERY_OPTION.keys() == {"format_version", "type"}


def test_blocks_give_the_bytes_and_keys_of_their_bursts():
    bursts = [
        make_burst(n, **{name: value}) for n, (name, value) in enumerate(EVERY_OPTION.items()) if "count" not in name
    ]
    own = {name: value for name, value in EVERY_OPTION.items() if name in OWN_FIELDS}
    bursts += [make_burst(50), make_burst(51, **own), make_burst(52, **EVERY_OPTION)]
    sent = [message for block in blocks_of(bursts) for message in encoded(block)]
    assert sent == [(encode(burst), burst.key, burst.time_tai_ns) for burst in bursts]


@pytest.mark.parametrize("options", [{}, EVERY_OPTION], ids=["plain", "with every option"])
def test_a_bad_message_gets_its_own_verdict_and_costs_its_neighbours_nothing(options):
    fields = make_burst(0, **options).model_dump()
    payloads = [msgpack.packb(fields | {name: value}) for name in fields for value in WRONG]
    payloads += [msgpack.packb({key: fields[key] for key in fields if key != name}) for name in fields]
    payloads += [None, b"\xc1", encode(EndMarker(pass_id="one")), *[msgpack.packb(fields)] * 300]
    random.Random(1).shuffle(payloads)
    batches = [payloads[first : first + 100] for first in range(0, len(payloads), 100)]
    decoded = [message for batch in batches for message in each_of(batch)]
    assert [*map(verdict, decoded)] == [verdict(alone(payload)) for payload in payloads]


def test_a_batch_comes_in_its_order_as_runs_of_one_pass():
    decoded = decode_batch([encode(make_burst(number, pass_id=name)) for number, name in enumerate("aaaabbab")])
    runs = [(place, block.header.pass_id, len(block)) for place, block in decoded]
    assert runs == [(0, "a", 4), (4, "b", 2), (6, "a", 1), (7, "b", 1)]


def test_a_block_s_faults_are_those_of_the_model():
    block = as_block([make_burst(number) for number in range(6)])
    block.rows["tracker_range_m"][0], block.rows["position_m"][2], block.rows["pulse_interval_s"][5] = 0, 0, 1e-3
    assert list(faults_of(block)) == [0, 2, 5]
    assert list(faults_of(block.with_header(pass_id="no spaces"))) == [*range(6)]


def test_a_fault_keeps_no_batch_in_memory():
    payloads = [b"\xc1", msgpack.packb(make_burst(0).model_dump() | {"valid_gates": 33})]
    before = sys.getrefcount(payloads)
    errors = [*decode_batch(payloads)]
    assert all(isinstance(error, DecodeError) for _, error in errors)
    assert sys.getrefcount(payloads) == before
