import math
import struct
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ffsar_kernels.focus.fast import FastFocuser
from ffsar_kernels.options import CELL_NS
from ffsar_kernels.retrack import retrack
from ffsar_schemas import EndMarker, Flag, Instrument, encode
from ffsar_service.batch.threads import compute_threads
from ffsar_service.config import Settings
from ffsar_service.records.columns import Records
from ffsar_service.records.messages import from_messages
from ffsar_service.stream.engine import Engine, run_in_turn
from ffsar_service.stream.processor import Processor
from tests.support.bursts import INSTRUMENT, accept, make_burst
from tests.support.focusing import read_bursts
from tests.support.messages import to_messages

SHORT = {"aperture_s": 0.5}


@pytest.fixture(scope="module")
def sea(ocean_file):
    return read_bursts(ocean_file)[:160]


def process(bursts, batch=1000, run=run_in_turn, **options):
    chosen = Settings(**SHORT | options)
    processor, engine, outputs = Processor(chosen), Engine(chosen, run), []
    messages = [*bursts, EndMarker(pass_id=bursts[0].pass_id)]
    for first in range(0, len(messages), batch):
        for message in messages[first : first + batch]:
            accept(processor, message)
        outputs += engine.compute(processor.take()[0])
    return [cell for output in outputs if isinstance(output, Records) for cell in output.cells()]


def wire(blocks):
    return {pair[0].key: tuple(map(encode, pair)) for block in blocks for pair in to_messages(block)}


def column(blocks, name):
    return np.concatenate([block.columns[name] for block in blocks])


@pytest.mark.parametrize("options", [{}, {"posting_rate_hz": 160}, {"method": "exact", "aperture_s": 0.1}])
def test_neither_batching_nor_threads_change_a_byte(sea, options):
    bursts = sea[:40] if "method" in options else sea
    expected = wire(process(bursts, threads=1, **options))
    assert wire(process(bursts, batch=1, threads=1, **options)) == expected
    with compute_threads(3) as run:
        assert wire(process(bursts, batch=37, run=run, threads=3, **options)) == expected


def test_a_whole_record_depends_only_on_its_aperture(sea):
    whole = [block for block in process(sea[33:131]) if block.columns["aperture_fraction"][0] == 1]
    assert len(whole) > 10
    assert wire(whole).items() <= wire(process(sea)).items()


def test_the_ends_of_a_pass_are_flagged_as_partial(sea):
    blocks = process(sea)
    fraction, flags = column(blocks, "aperture_fraction"), column(blocks, "flags")
    np.testing.assert_allclose(fraction[:5], [0.55, 0.65, 0.75, 0.85, 0.95], atol=0.06)
    np.testing.assert_allclose(fraction[-1], 0.55, atol=0.06)
    assert (fraction[5:-6] == 1).all()
    np.testing.assert_array_equal(flags, np.where(fraction < 1, Flag.PARTIAL_APERTURE, 0))


def changed(bursts, span, **changes):
    return [
        burst.model_copy(update={name: change(burst) for name, change in changes.items()}) if n in span else burst
        for n, burst in enumerate(bursts)
    ]


def lifted(burst):
    return tuple(x * (1 + 1 / math.hypot(*burst.position_m)) for x in burst.position_m)


@pytest.mark.parametrize(
    ("damage", "expected"),
    [
        (lambda sea: sea[:80] + sea[82:], Flag.PARTIAL_APERTURE | Flag.MISSING_BURSTS),
        (
            lambda sea: changed(sea, (80, 81), tracker_range_m=lambda b: b.tracker_range_m + 60),
            Flag.PARTIAL_APERTURE | Flag.TRACKER_JUMP,
        ),
        (lambda sea: changed(sea, (80, 81), uncalibrated=lambda _: True), Flag.UNCALIBRATED),
        (lambda sea: changed(sea, (80, 81), position_m=lifted), Flag.FOCUSING_FAILED | Flag.RETRACKING_FAILED),
    ],
    ids=["gap", "tracker jump", "uncalibrated", "orbit"],
)
def test_a_fault_flags_the_records_that_it_touches_and_changes_no_other(sea, damage, expected):
    clean, damaged = process(sea), process(damage(sea))
    distance_s = np.abs(column(damaged, "time_tai_ns") - sea[80].time_tai_ns) * 1e-9
    assert (column(damaged, "flags")[distance_s < 0.2] & expected == expected).all()
    assert wire(np.array(damaged)[distance_s > 0.27]).items() <= wire(clean).items()
    failed = column(damaged, "flags") & Flag.RETRACKING_FAILED > 0
    np.testing.assert_array_equal(np.isnan(column(damaged, "height_m")), failed)


def test_a_receiver_s_ripple_is_not_taken_for_land_where_it_is_known_to_be_left_in(ocean_file):
    def flags(ripple, uncalibrated):
        def rippled(burst):
            gain = 1 + ripple * np.sin(np.arange(128) / 8)
            return (np.frombuffer(burst.cal2_amplitude, "<f4") * gain).astype("<f4").tobytes()

        damaged = changed(bursts, range(len(bursts)), cal2_amplitude=rippled, uncalibrated=lambda _: uncalibrated)
        return column(process(damaged, aperture_s=2.3), "flags")[23:-24]

    bursts = read_bursts(ocean_file)[:260]
    # The stack's migration leaves a quarter of this ripple. A much fainter one looks like patches of backscatter.
    assert (flags(0.5, False) == Flag.CONTAMINATED).all()
    assert (flags(0.5, True) == Flag.UNCALIBRATED).all()
    assert (flags(0.8, True) != Flag.UNCALIBRATED).all()


@pytest.mark.parametrize("rate_hz", [60, 640, 13_440, 20_000])
def test_a_higher_rate_divides_the_cell(sea, rate_hz):
    cell = process(sea[:200], aperture_s=1.0, retracker="peak")[20]
    parts = process(sea[:200], aperture_s=1.0, retracker="peak", posting_rate_hz=rate_hz)[20]
    time_ns = parts.columns["time_tai_ns"]
    expected_ns = (np.arange(rate_hz // 20) + 0.5) * 1e9 / rate_hz
    np.testing.assert_allclose(time_ns - cell.columns["time_tai_ns"] // CELL_NS * CELL_NS, expected_ns, atol=1)
    assert np.abs(parts.power.mean(axis=0) - cell.power[0]).max() < 0.02 * cell.power.max()
    assert (parts.columns["looks"] == 1).all() == (rate_hz > 10_000)


def test_counts_of_16_bits_and_absent_tables_mean_what_they_say():
    def widened(counts):
        return np.frombuffer(counts, "i1").astype("<i2").tobytes()

    plain = [make_burst(n) for n in range(20)]
    spelt_out = changed(
        plain,
        range(0, 20, 3),
        count_type=lambda _: "int16",
        i_counts=lambda b: widened(b.i_counts),
        q_counts=lambda b: widened(b.q_counts),
        cal1_amplitude=lambda _: struct.pack("<16f", *[1] * 16),
        cal1_phase_rad=lambda _: bytes(64),
        cal2_amplitude=lambda _: struct.pack("<32f", *[1] * 32),
    )
    assert wire(process(spelt_out)) == wire(process(plain))


def test_a_record_survives_the_wire_with_its_missing_values(sea):
    for block in (process(sea)[10], process([make_burst(n) for n in range(8)])[0]):
        (messages,) = to_messages(block)
        back = from_messages(*messages)
        assert wire([back]) == wire([block])
    assert (messages[1].height_m, messages[1].retracker) == (None, "none")


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        ("ffsar_kernels.focus.fast.FastFocuser.multilook_cells", Flag.FOCUSING_FAILED | Flag.RETRACKING_FAILED),
        ("ffsar_service.records.retracking.retrack", Flag.RETRACKING_FAILED),
    ],
)
def test_a_kernel_that_raises_costs_its_cell_unless_memory_ran_out(sea, kernel, expected):
    with patch(kernel, side_effect=np.linalg.LinAlgError("singular")):
        blocks = process(sea)
    assert wire(blocks).keys() == wire(process(sea)).keys()
    assert (column(blocks, "flags") & ~Flag.PARTIAL_APERTURE == expected).all()
    assert np.isnan(column(blocks, "height_m")).all()
    with patch(kernel, side_effect=MemoryError), pytest.raises(MemoryError):
        process(sea)


def test_a_cell_that_raises_costs_its_neighbours_nothing(sea):
    clean, sound = process(sea), FastFocuser.multilook_cells
    doomed = clean[13].geometry.mask_start_s

    def damaged(self, prepared, apertures):
        if any(aperture.geometry.mask_start_s == doomed for aperture in apertures):
            raise IndexError
        return sound(self, prepared, apertures)

    with patch.object(FastFocuser, "multilook_cells", damaged):
        blocks = process(sea)
    assert np.flatnonzero(column(blocks, "flags") & Flag.FOCUSING_FAILED).tolist() == [13]
    assert np.flatnonzero(column(blocks, "looks") == 0).tolist() == [13]
    assert wire(blocks[:13] + blocks[14:]).items() <= wire(clean).items()


def test_a_cell_whose_fit_raises_costs_its_neighbours_nothing(sea):
    clean = process(sea)

    def damaged(power, *arguments):
        if (power == clean[13].power).all(axis=1).any():
            raise IndexError
        return retrack(power, *arguments)

    with patch("ffsar_service.records.retracking.retrack", damaged):
        blocks = process(sea)
    assert np.flatnonzero(column(blocks, "flags") & Flag.RETRACKING_FAILED).tolist() == [13]
    assert wire(blocks[:13] + blocks[14:]).items() <= wire(clean).items()


def test_a_task_that_is_begun_late_still_finds_its_bursts(ocean_file):
    """The slowest thread possible: it begins when its result is due, after many later bursts were prepared."""
    bursts = read_bursts(ocean_file)
    assert wire(process(bursts, run=lambda work: work, threads=1)) == wire(process(bursts))


def test_two_passes_may_take_turns(sea):
    other = [burst.model_copy(update={"pass_id": "other"}) for burst in sea[40:]]
    in_turns = [burst for pair in zip(sea[:120], other, strict=True) for burst in pair]
    with compute_threads(2) as run:
        mixed = wire(process(in_turns, run=run, threads=2))
    assert wire(process(sea[:120])).items() < mixed.items()
    assert wire(process(other)[:20]).items() < mixed.items()


def extreme(low, high):
    return st.sampled_from([low, high, math.sqrt(low * high) if low > 0 else 0.0])


@settings(max_examples=40)
@given(
    st.fixed_dictionaries(
        {
            "carrier_hz": extreme(1e9, 1e11),
            "bandwidth_hz": extreme(1e7, 2e9),
            "reference_gate": extreme(0.0, 32.0),
            "beamwidth_along_deg": extreme(0.1, 10.0),
        }
    ),
    st.fixed_dictionaries(
        {
            "interval_ns": st.sampled_from([5_000_000, 20_000_000, 100_000_000]),
            "pulse_interval_s": extreme(1e-5, 1e-3),
            "tracker_range_m": extreme(2e5, 3e6),
            "pitch_deg": extreme(-10.0, 10.0),
            "gain_db": extreme(-150.0, 150.0),
            "cal1_amplitude": st.sampled_from([None, bytes(64), struct.pack("<16f", *[1000] * 16)]),
        }
    ),
    st.sampled_from([{}, {"antenna_compensation": True, "along_track_window": "hann", "retracker": "ocean"}]),
    st.booleans(),
)
def test_any_valid_bursts_give_records_that_can_be_published(instrument, fields, options, is_falling):
    try:
        radar = Instrument(**INSTRUMENT.model_dump() | instrument)
        bursts = [make_burst(n, instrument=radar, **fields) for n in range(12)]
    except ValueError:
        assume(False)
    if is_falling:  # Straight down onto the pole, which is no orbit at all.
        interval_s = bursts[0].burst_interval_s
        falling = [{"position_m": (0, 0, 7e6 - 7e3 * n * interval_s), "velocity_m_s": (0, 0, -7e3)} for n in range(12)]
        bursts = [burst.model_copy(update=state) for burst, state in zip(bursts, falling, strict=True)]
    blocks = process(bursts, **options)
    assert len(wire(blocks)) == bursts[-1].time_tai_ns // CELL_NS - bursts[0].time_tai_ns // CELL_NS + 1
