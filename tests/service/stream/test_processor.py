"""The stated outcome of each kind of disorder."""

from collections import Counter

import msgpack
import pytest

from ffsar_kernels.options import CELL_NS
from ffsar_schemas import DeadLetter, EndMarker, PassEnd, PassStart, encode
from ffsar_service.config import Settings
from ffsar_service.stream.checkpoint import MOST_MENDINGS, MOST_OPEN_PASSES
from ffsar_service.stream.events import CellJob
from ffsar_service.stream.history import MOST_CLOSED_PASSES
from ffsar_service.stream.processor import Processor
from tests.support.bursts import INSTRUMENT, INTERVAL_NS, START_NS, make_burst

SETTINGS = Settings(aperture_s=0.4, reorder_window_s=0.1, pass_timeout_s=10)
END = EndMarker(pass_id="one")
HOUR_NS = 3600 * 10**9


def bursts(*span, **changes):
    return [make_burst(number, **changes) for number in range(*span)]


def feed(processor, messages, timestamp_ms=0):
    payloads = (message if isinstance(message, bytes) else encode(message) for message in messages)
    processor.receive([(offset, timestamp_ms, payload) for offset, payload in enumerate(payloads, processor.frontier)])
    return processor.take()


def run(messages, settings=SETTINGS):
    return feed(Processor(settings), messages)


def cells(events):
    return [(job.cell, [b.time_tai_ns for b in job.bursts]) for job in events if isinstance(job, CellJob)]


def ends(events):
    return [event for event in events if isinstance(event, PassEnd)]


CLEAN = cells(run([*bursts(100), END])[0])


def test_a_pass_is_framed_and_has_each_cell_from_its_first_burst_to_its_last():
    events, tally = run([*bursts(100), END])
    start, *_, end = events
    assert isinstance(start, PassStart)
    assert start.settings["aperture_s"] == 0.4
    assert "threads" not in start.settings
    first, last = START_NS // CELL_NS, (START_NS + 99 * INTERVAL_NS) // CELL_NS
    assert [cell for cell, _ in CLEAN] == list(range(first, last + 1))
    for cell, times_ns in CLEAN:
        centre_ns = cell * CELL_NS + CELL_NS // 2
        assert times_ns == [b.time_tai_ns for b in bursts(100) if abs(b.time_tai_ns - centre_ns) < 2e8]
    assert (end.reason, end.records, end.gap_count) == ("marker", len(CLEAN), 0)
    assert tally.bursts == {"accepted": 100} == +Counter(end.bursts)


def test_a_cell_is_released_as_soon_as_its_aperture_is_whole():
    processor, waits = Processor(SETTINGS), []
    for burst in bursts(400):
        for _, times_ns in cells(feed(processor, [burst])[0]):
            waits.append((burst.time_tai_ns - times_ns[-1]) // INTERVAL_NS)
    # A burst more is awaited only if it was due within a tenth of an interval of the aperture's end.
    assert set(waits) == {0, 1}
    assert sum(waits) < 0.15 * len(waits)


def test_the_buffer_holds_one_aperture():
    processor, held = Processor(SETTINGS), []
    for burst in bursts(400):
        feed(processor, [burst])
        held.append(processor.held_bursts)
    assert max(held) <= 0.4e9 / INTERVAL_NS + 3
    assert processor.checkpoint().offset == 400 - held[-1]


@pytest.mark.parametrize("interval_ns", [5_000_000, 7_194_000, 11_792_962, 12_500_000, 49_999_999, 70_000_000])
@pytest.mark.parametrize("aperture_s", [0.15, 0.333])
def test_any_spacing_gives_each_cell_once(interval_ns, aperture_s):
    events, tally = run([*bursts(60, interval_ns=interval_ns), END], Settings(aperture_s=aperture_s))
    assert [cell for cell, _ in cells(events)] == list(
        range(START_NS // CELL_NS, (START_NS + 59 * interval_ns) // CELL_NS + 1)
    )
    assert tally.bursts == {"accepted": 60}


def test_the_first_copy_wins_even_a_microsecond_off():
    copy = make_burst(49, time_tai_ns=START_NS + 49 * INTERVAL_NS + 1000)
    events, tally = run([*bursts(50), make_burst(48, source="second"), copy, *bursts(50, 100), END])
    assert cells(events) == CLEAN
    assert {b.header.source for job in events if isinstance(job, CellJob) for b in job.bursts} == {"test"}
    assert tally.bursts == {"accepted": 100, "duplicate": 2}


def test_a_reordered_burst_is_waited_for_and_a_late_one_is_a_gap():
    events, tally = run([*bursts(50), *bursts(51, 57), make_burst(50), *bursts(57, 100), END])
    assert cells(events) == CLEAN
    assert (tally.reordered_bursts, tally.missing_bursts) == (1, 0)

    events, tally = run([*bursts(50), *bursts(51, 60), make_burst(50), *bursts(60, 100), END])
    assert cells(events) == cells(run([*bursts(50), *bursts(51, 100), END])[0])
    assert (tally.bursts, tally.missing_bursts) == ({"accepted": 99, "late": 1}, 1)
    (gap,) = ends(events)[0].gaps
    assert (gap.start_tai_ns, gap.end_tai_ns) == (START_NS + 49 * INTERVAL_NS, START_NS + 51 * INTERVAL_NS)


@pytest.mark.parametrize("place", [0, 1, 3, 50, 100])
@pytest.mark.parametrize("error_ns", [5 * INTERVAL_NS, 10**9, HOUR_NS, 10_000 * HOUR_NS])
def test_a_wild_time_changes_nothing(place, error_ns):
    wild = make_burst(place, time_tai_ns=START_NS + place * INTERVAL_NS + error_ns)
    events, tally = run([*bursts(place), wild, *bursts(place, 100), END])
    assert cells(events) == CLEAN
    assert tally.bursts == {"accepted": 100, "wild": 1}


@pytest.mark.parametrize("gap", [40, 10_000, 200_000])
def test_a_real_gap_of_any_length_is_believed(gap):
    events, tally = run([*bursts(100), *bursts(100 + gap, 200 + gap), END])
    assert cells(events) == CLEAN + cells(run([*bursts(100 + gap, 200 + gap), END])[0])
    assert (tally.bursts, tally.missing_bursts) == ({"accepted": 200}, gap)


def test_the_cells_inside_a_short_gap_come_out():
    assert [cell for cell, _ in cells(run([*bursts(40), *bursts(52, 100), END])[0])] == [cell for cell, _ in CLEAN]


def test_the_end_lists_the_longest_gaps():
    numbers = [sum(range(n)) + 10 * n + k for n in range(1, 9) for k in range(10)]
    (end,) = ends(run([*map(make_burst, numbers), END])[0])
    assert (end.gap_count, end.missing_bursts) == (7, 28)
    assert [(gap.end_tai_ns - gap.start_tai_ns) // INTERVAL_NS - 1 for gap in end.gaps] == [4, 5, 6, 7]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_pass_too_short_to_confirm_itself_still_comes_out(count):
    events, tally = run([*bursts(count), END])
    assert len(cells(events)[0][1]) == tally.bursts["accepted"] == count


def test_sending_a_pass_again_repeats_nothing():
    assert cells(run([*bursts(60), *bursts(100), END])[0]) == CLEAN
    events, tally = run([*bursts(100), END, *bursts(100), END])
    assert (cells(events), len(ends(events))) == (CLEAN, 1)
    assert tally.bursts == {"accepted": 100, "late": 100}


def test_sending_a_pass_again_does_not_publish_its_wild_burst():
    log = [*bursts(50), make_burst(50, time_tai_ns=START_NS + 24 * HOUR_NS), *bursts(50, 100), END]
    events, tally = run(log + log + bursts(100, 110) + [END])
    assert cells(events)[: len(CLEAN)] == CLEAN
    assert [end.records for end in ends(events)] == [len(CLEAN), 2]
    assert tally.bursts["wild"] == 2


def test_a_pass_closed_for_silence_resumes_with_each_cell_once():
    processor = Processor(SETTINGS)
    events = feed(processor, bursts(50))[0]
    processor.close_silent_passes()
    events += feed(processor, [*bursts(50, 100), END])[0]
    assert [cell for cell, _ in cells(events)] == [cell for cell, _ in CLEAN]
    assert [end.reason for end in ends(events)] == ["silence", "marker"]


def test_silence_is_measured_by_the_steps_of_another_pass_s_timestamps():
    processor, closed_at_ms = Processor(SETTINGS), []
    feed(processor, bursts(50), timestamp_ms=1000)
    for number, burst in enumerate(bursts(30, pass_id="two", satellite="S3B")):
        timestamp_ms = 10**15 if number == 3 else 5_000_000 + 1000 * number
        closed_at_ms += [
            (end.pass_id, end.reason, timestamp_ms) for end in ends(feed(processor, [burst], timestamp_ms)[0])
        ]
    # The steps to the wild stamp and back count for nothing.
    assert closed_at_ms == [("one", "silence", 5_012_000)]


@pytest.mark.parametrize("ahead_ms", [900_000, -900_000])
def test_another_sender_s_clock_closes_nothing(ahead_ms):
    processor, events, now_ms = Processor(SETTINGS), [], 10**12
    for ours, theirs in zip(bursts(100), bursts(100, pass_id="two", satellite="S3B"), strict=True):
        now_ms += 500
        events += feed(processor, [ours], now_ms)[0] + feed(processor, [theirs], now_ms + ahead_ms)[0]
    assert not ends(events)
    assert "one" not in processor.silent_passes(5.0, now_ms + 5000)


def test_at_the_end_of_a_backlog_a_pass_that_was_left_long_ago_is_closed_soon():
    processor = Processor(SETTINGS)
    feed(processor, bursts(50), timestamp_ms=1000)
    feed(processor, bursts(10, pass_id="two", satellite="S3B"), timestamp_ms=60_000)
    assert processor.silent_passes(0.5, now_ms=70_000) == []
    assert processor.silent_passes(3.0, now_ms=70_000) == ["one"]
    assert processor.silent_passes(10.0, now_ms=70_000) == ["one", "two"]


def test_a_sender_may_lengthen_its_pass_s_timeout():
    processor = Processor(SETTINGS)
    feed(processor, bursts(50, keep_open_s=100.0))
    assert (processor.silent_passes(99.0, 0), processor.silent_passes(100.0, 0)) == ([], ["one"])


def test_the_stamps_of_junk_are_no_silence():
    processor = Processor(SETTINGS)
    events = feed(processor, bursts(50))[0] + feed(processor, [b"junk"] * 3, timestamp_ms=10**9)[0]
    assert cells(events + feed(processor, [*bursts(50, 100), END])[0]) == CLEAN


def test_satellites_share_a_partition_whatever_their_times():
    other = bursts(-50_000, -49_900, pass_id="two", satellite="S3B")
    events, tally = run([*(burst for pair in zip(bursts(100), other, strict=True) for burst in pair), END])
    assert cells(job for job in events if isinstance(job, CellJob) and job.bursts[0].pass_id == "one") == CLEAN
    assert tally.bursts == {"accepted": 200}
    assert tally.sensing_tai_ns == {"S3A": make_burst(99).time_tai_ns, "S3B": other[-1].time_tai_ns}


def test_one_pass_too_many_closes_the_least_active():
    log = [burst for n in range(MOST_OPEN_PASSES) for burst in bursts(10, pass_id=f"p{n}")]
    events, _ = run([*log, make_burst(10, pass_id="p0"), make_burst(0, pass_id="new")])
    assert [(end.pass_id, end.reason) for end in ends(events)] == [("p1", "evicted")]


@pytest.mark.parametrize(("passes", "in_a_row"), [(9, 1), (9, 10), (12, 1), (60, 1)])
def test_each_interleaved_pass_over_the_limit_costs_at_most_one(passes, in_a_row):
    log = [
        make_burst(number, pass_id=f"p{name}")
        for first in range(0, 100, in_a_row)
        for name in range(passes)
        for number in range(first, first + in_a_row)
    ]
    events, tally = run([*log, *(EndMarker(pass_id=f"p{name}") for name in range(passes))])
    whole = [end.pass_id for end in ends(events) if (end.reason, end.records) == ("marker", len(CLEAN))]
    assert len(whole) >= MOST_OPEN_PASSES
    in_all = Counter(job.bursts[0].pass_id for job in events if isinstance(job, CellJob))
    assert sum(count >= len(CLEAN) for count in in_all.values()) == min(passes, MOST_OPEN_PASSES + MOST_MENDINGS)
    assert tally.bursts["accepted"] + tally.bursts["late"] + tally.bursts["refused"] == len(log)


def test_an_evicted_pass_takes_the_place_of_one_that_rests():
    processor = Processor(SETTINGS.model_copy(update={"pass_timeout_s": 600.0}))
    feed(processor, [burst for n in range(MOST_OPEN_PASSES + 1) for burst in bursts(10, pass_id=f"p{n}")])
    assert feed(processor, bursts(20, 30, pass_id="p0"), 9_999)[1].bursts == {"refused": 10}
    assert feed(processor, bursts(30, 40, pass_id="p0"), 10_000)[1].bursts == {"accepted": 10}


@pytest.mark.parametrize("over", [0, 1, 2, 30])
def test_each_closed_pass_over_the_limit_costs_one_when_all_are_sent_again(over):
    names = [f"p{number}" for number in range(MOST_CLOSED_PASSES + over)]
    log = [message for name in names for message in (*bursts(5, pass_id=name), EndMarker(pass_id=name))]
    processor = Processor(SETTINGS)
    feed(processor, log)
    assert [end.pass_id for end in ends(feed(processor, log)[0])] == names[:over]


def test_another_satellite_may_use_the_id_of_a_closed_pass():
    events, tally = run([*bursts(100), END, *bursts(100, satellite="S3B"), END, *bursts(100), END])
    assert [(end.satellite, end.records) for end in ends(events)] == [("S3A", len(CLEAN)), ("S3B", len(CLEAN))]
    assert tally.bursts == {"accepted": 200, "late": 100}


def test_the_frontier_steps_over_offsets_that_have_no_message():
    processor = Processor(SETTINGS)
    feed(processor, [*bursts(10), END])
    processor.pass_over(12)
    assert processor.checkpoint().offset == 12


def test_bad_messages_become_letters_and_change_nothing_else():
    foreign = make_burst(50, instrument=INSTRUMENT.model_copy(update={"pulses": 32}))
    unknown = msgpack.packb({"format_version": 1, "type": "later"})
    events, tally = run([*bursts(50), b"\xc1" * 5000, foreign, unknown, *bursts(50, 100), END])
    assert cells(events) == CLEAN
    junk, mismatch = (event for event in events if isinstance(event, DeadLetter))
    assert (junk.offset, junk.cause, junk.size, junk.payload) == (50, "undecodable", 5000, b"\xc1" * 1024)
    assert (mismatch.offset, mismatch.cause) == (51, "mismatch")
    assert (tally.bursts, tally.skipped_messages) == ({"accepted": 100, "invalid": 2}, 1)


@pytest.mark.parametrize("aperture_s", [0.2, 1.0])
def test_new_settings_in_mid_pass_are_announced_and_give_each_cell_once(aperture_s):
    log, first = [*bursts(100), END], Processor(SETTINGS)
    events = feed(first, log[:60])[0]
    second = Processor(SETTINGS.model_copy(update={"aperture_s": aperture_s}), first.checkpoint())
    for offset in range(first.checkpoint().offset, len(log)):
        second.receive([(offset, 0, encode(log[offset]))])
    later = second.take()[0]
    assert later[0].settings["aperture_s"] == aperture_s
    assert later[0].settings_hash != events[0].settings_hash
    assert [cell for cell, _ in cells(events + later)] == [cell for cell, _ in CLEAN]


@pytest.mark.parametrize("resumed", [50, 90])
def test_a_pass_starts_again_before_the_first_cell_with_other_auxiliary_files_also_after_a_gap(resumed):
    old, new = bursts(50, auxiliary_files=("a", "b")), bursts(resumed, 150, auxiliary_files=("b", "c"))
    events = run([*old, *new, END])[0]
    starts = [place for place, event in enumerate(events) if isinstance(event, PassStart)]
    assert [events[place].corrections_source for place in starts] == ["a, b", "b, c"]
    assert events[starts[1] + 1].cell == new[0].time_tai_ns // CELL_NS


def test_a_burst_that_is_held_alone_does_not_keep_its_batch_in_memory():
    processor = Processor(SETTINGS)
    feed(processor, bursts(40))
    events, _ = feed(processor, [*bursts(39, 40) * 200, *bursts(40, 41), END])
    assert len([job for job in events if isinstance(job, CellJob)][-1].bursts[-1].block) == 1
