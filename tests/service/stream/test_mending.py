"""Bursts that come late, or with a wrong time, cost no others."""

import random
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ffsar_schemas import EndMarker, PassEnd, PassStart
from ffsar_service.config import Settings
from ffsar_service.stream.events import CellJob
from ffsar_service.stream.processor import Processor
from tests.support.bursts import INTERVAL_NS, START_NS, accept, make_burst
from tests.support.mending import assert_as_unbroken, events_of, winners

SETTINGS = Settings(aperture_s=0.4)
END = EndMarker(pass_id="one")
HOUR_NS = 3600 * 10**9

burst = cache(make_burst)


def bursts(*span, **changes):
    return [burst(number, **changes) for number in range(*span)]


def slipped(first, stop, error_ns):
    return [burst(number, time_tai_ns=START_NS + number * INTERVAL_NS + error_ns) for number in range(first, stop)]


def starts(events):
    return [(event.pass_id, event.mends) for event in events if isinstance(event, PassStart)]


@pytest.mark.parametrize(
    "first_run",
    [
        [*bursts(200), *bursts(400, 600), END],
        [*bursts(200), *bursts(400, 600)],
        [*bursts(200), *bursts(400, 420)],
        [*bursts(200), *bursts(201, 600), END],
        [*bursts(300), None],
        [*bursts(30), None],
        [*bursts(300), None, *bursts(300, 600), END],
        [*bursts(300, 600), END],
        [*bursts(200), *bursts(400, 600), END, *bursts(200, 400), END],
        [*bursts(200), *bursts(400, 600), END, *bursts(300)],
    ],
    ids=["gap", "open", "near_head", "one_burst", "silence", "short", "seam", "start", "no_margins", "cut_off"],
)
@pytest.mark.parametrize("aperture_s", [pytest.param(0.4, marks=pytest.mark.full), 2.3])
def test_sending_a_pass_again_mends_it_once(first_run, aperture_s):
    options = Settings(aperture_s=aperture_s)
    events = events_of([*first_run, *bursts(600), END], options)
    assert_as_unbroken(events, bursts(600), options)
    assert {mends for _, mends in starts(events)} == {None, "one"}
    assert events_of([*first_run, *bursts(600), END, *bursts(600), END], options) == events


def test_a_mending_is_a_pass_of_its_own_with_only_what_was_absent_or_partial():
    first_run = [*bursts(200), *bursts(400, 600), END]
    before = events_of(first_run, SETTINGS)
    start, *jobs, end = events_of([*first_run, *bursts(600), END], SETTINGS)[len(before) :]
    assert (start.pass_id, start.mends, end.pass_id) == ("one+mend401", "one", "one+mend401")
    had, whole = winners(before, SETTINGS), winners(events_of([*bursts(600), END], SETTINGS), SETTINGS)
    lacking = [key[2] for key in whole if key[1] == "cell" and had.get(key) != whole[key]]
    assert [job.cell for job in jobs if isinstance(job, CellJob)] == lacking
    assert end.records == len(lacking)


def test_more_gaps_than_it_remembers_are_all_mended():
    first_run = [burst(number) for number in range(3000) if number % 100 < 60]
    events = events_of([*first_run, END, *bursts(3000), END], SETTINGS)
    assert_as_unbroken(events, bursts(3000), SETTINGS, once=False)


def test_a_pass_with_many_short_gaps_repeats_nothing():
    sent = [burst(number) for number in range(1500) if number % 37]
    assert events_of([*sent, END, *sent, END], SETTINGS) == events_of([*sent, END], SETTINGS)


@pytest.mark.parametrize("stragglers", [1, 10])
def test_stragglers_give_no_mending_and_hold_nothing_for_long(stragglers):
    early, late, rest = [*bursts(100), *bursts(100 + stragglers, 200)], bursts(100, 100 + stragglers), bursts(200, 500)
    processor = Processor(SETTINGS)
    for message in [*early, *late, *rest]:
        accept(processor, message)
    assert starts(processor.take()[0]) == [("one", None)]
    assert processor.checkpoint().mendings == ()


def test_after_skipping_ahead_a_pass_that_is_sent_again_is_whole():
    first = Processor(SETTINGS)
    for message in bursts(200):
        accept(first, message)
    second = Processor(SETTINGS, first.checkpoint().skipping_to(300))
    for message in [*bursts(400), END]:
        accept(second, message)
    whole = winners(events_of([*bursts(400), END], SETTINGS), SETTINGS)
    found = winners(first.take()[0] + second.take()[0], SETTINGS)
    assert found == {key: records for key, records in whole.items() if key[1] == "cell"}


def test_a_sender_that_marks_its_margins_needs_no_memory():
    margin, late = {"pass_id": "late", "mends": "one", "is_margin": True}, {"pass_id": "late", "mends": "one"}
    mending = [*bursts(50, 200, **margin), *bursts(200, 400, **late), *bursts(400, 550, **margin)]
    events = events_of([*bursts(200), *bursts(400, 600), END], SETTINGS)
    events += events_of([*mending, EndMarker(pass_id="late")], SETTINGS)
    assert_as_unbroken(events, bursts(600), SETTINGS)
    assert starts(events) == [("one", None), ("late", "one")]


@pytest.mark.parametrize("error_ns", [10**9, HOUR_NS, -HOUR_NS])
@pytest.mark.parametrize(("first", "stop"), [(200, 204), (200, 279), (0, 4), (0, 70), (590, 600)])
def test_a_short_slip_of_the_clock_costs_only_its_own_bursts(first, stop, error_ns):
    options, sound = Settings(), [*bursts(first), *bursts(stop, 600)]
    log = [*bursts(first), *slipped(first, stop, error_ns), *bursts(stop, 600), END]
    events = events_of(log + log if first else log, options)
    if first or error_ns > 10**9:
        assert_as_unbroken(events, sound, options)
        assert starts(events) == [("one", None)]
        assert [end.bursts["wild"] + end.bursts["late"] for end in events if isinstance(end, PassEnd)] == [stop - first]
    else:  # At a pass's start, nothing tells this from a clock that was set right once.
        later = winners(events_of([*bursts(400, 600), END], options), options)
        assert later.keys() <= winners(events, options).keys()


@pytest.mark.parametrize("slips", [[(300, 400)], [(0, 200)], [(300, 400), (600, 700)]])
def test_the_bursts_after_a_long_slip_of_the_clock_come_out(slips):
    log = bursts(1200)
    for first, stop in slips:
        log[first:stop] = slipped(first, stop, HOUR_NS)
    found = winners(events_of([*log, END], SETTINGS), SETTINGS)
    whole = winners(events_of([*bursts(1200), END], SETTINGS), SETTINGS)
    # After a second slip, the mending itself takes 80 bursts to give up.
    later_ns = START_NS + (slips[-1][1] + 100 * len(slips)) * INTERVAL_NS
    expected = {key: records for key, records in whole.items() if records[0][0] > later_ns}
    assert expected
    assert expected.items() <= found.items()


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([0.1, 0.4, 1.0]))
def test_whatever_was_sent_before_the_whole_pass_leaves_it_whole(seed, aperture_s):
    rng, options, log = random.Random(seed), Settings(aperture_s=aperture_s), []
    edges = [0, *sorted(rng.sample(range(100, 700, 100), 4)), 700]
    granules, arrived = [bursts(*edges[n : n + 2]) for n in range(5)], set()
    for _ in range(rng.randrange(1, 4)):
        arrived |= set(rng.sample(range(5), 2))
        sent = [burst for number in sorted(arrived) for burst in granules[number]]
        log += rng.choice([[*sent, END], [*sent, END], [*sent[: rng.randrange(len(sent))], None]])
    assert_as_unbroken(events_of([*log, *bursts(700), END], options), bursts(700), options, once=False)
