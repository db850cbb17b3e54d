"""Whatever the order, the batching and the restart points."""

import random
from collections import Counter
from functools import cache
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from ffsar_schemas import Burst, DeadLetter, EndMarker, PassEnd, PassStart, encode
from ffsar_service.config import Settings
from ffsar_service.stream.checkpoint import Checkpoint
from ffsar_service.stream.events import CellJob, OneHertzJob
from ffsar_service.stream.processor import Processor
from tests.support.bursts import INSTRUMENT, INTERVAL_NS, START_NS, accept, make_burst

SETTINGS = st.builds(
    Settings,
    aperture_s=st.sampled_from([0.1, 0.23, 0.6]),
    reorder_window_s=st.sampled_from([0.05, 0.1, 0.5]),
    pass_timeout_s=st.just(10),
)
SEEDS = st.integers(0, 2**32)
JUNK = b"\xc1"

burst = cache(make_burst)


def hostile_log(seed):
    """(offset, timestamp, message) of several passes, with every kind of disorder."""
    rng = random.Random(seed)
    names, trouble = [f"p{n}" for n in range(rng.choice([1, 1, 2, 10]))], rng.choice([0.05, 0.2, 0.6])
    position, log, offset, timestamp_ms = dict.fromkeys(names, 0), [], 0, 0
    for _ in range(rng.randrange(20, 250)):
        name = rng.choice(names[:2] if rng.random() < 0.8 else names)
        number, time_ns = position[name], START_NS + position[name] * INTERVAL_NS
        message = burst(number, pass_id=name)
        position[name] += 1
        if rng.random() < trouble:
            position[name] += rng.choice([-1, -1, -1, 0, 1, 3, 30, 100_000])
            message = rng.choice(
                [
                    burst(number + rng.randint(-12, 12), pass_id=name),
                    burst(number + rng.randint(-3, 3), pass_id=name),
                    burst(number + 100_000 + rng.randint(0, 5), pass_id=name),
                    burst(number, pass_id=name, time_tai_ns=time_ns + rng.choice([-(10**8), 900, 5 * 10**6, 10**12])),
                    burst(number, pass_id=name, satellite="S3B"),
                    burst(number, pass_id=name, instrument=INSTRUMENT.model_copy(update={"reference_gate": 9.0})),
                    EndMarker(pass_id=name) if rng.random() < 0.3 else JUNK,
                ]
            )
            offset += rng.randrange(3)
            timestamp_ms += rng.choice([0] * 8 + [6000, 20_000])
        log.append((offset, timestamp_ms + (10**9 if rng.random() < 0.02 else 0), message))
        offset += 1
    return log


def resent_log(seed):
    """Passes that are sent again and again, each time with other stretches missing, and with clocks that slip."""
    rng, log = random.Random(seed), []
    for _ in range(rng.randrange(2, 5)):
        name, first, slip_ns = rng.choice(["p0", "p0", "p1"]), rng.choice([0, 0, 40, 150]), 0
        holes = [range(start, start + rng.choice([1, 30, 90])) for start in rng.sample(range(300), rng.randrange(3))]
        for number in range(first, first + rng.choice([50, 200, 300])):
            if rng.random() < (0.03 if slip_ns else 0.004) or (number == first and rng.random() < 0.2):
                slip_ns = 0 if slip_ns else rng.choice([-(10**12), 10**9, 10**13])
            if not any(number in hole for hole in holes):
                log.append(burst(number, pass_id=name, time_tai_ns=START_NS + number * INTERVAL_NS + slip_ns))
        log += [EndMarker(pass_id=name)] * rng.randrange(2)
    return [(offset, 20 * offset, message) for offset, message in enumerate(log)]


def calm_log(seed):
    """Long steady stretches of a few passes in turn, with time enough between them for some to fall silent."""
    rng, position, log, timestamp_ms = random.Random(seed), Counter(), [], 0
    for _ in range(rng.randrange(2, 7)):
        name, pace_ms = rng.choice(["p0", "p0", "p1"]), rng.choice([0, 1, 13, 150])
        position[name] += rng.choice([0, 0, 0, 1, -3, -90, 40, 300])
        fields = rng.choice([{}, {}, {"auxiliary_files": ("new",)}, {"is_margin": True}])
        for _ in range(rng.choice([20, 70, 130])):
            timestamp_ms += pace_ms + (rng.choice([-500, 6000]) if rng.random() < 0.01 else 0)
            log.append((len(log), timestamp_ms, burst(position[name], pass_id=name, **fields)))
            position[name] += 1 + (rng.random() < 0.01)
    return log


LOGS = st.sampled_from([hostile_log, hostile_log, resent_log])


def give(processor, entries):
    processor.receive([(*place, message if message is JUNK else encode(message)) for *place, message in entries])


@settings(max_examples=30)
@given(SEEDS, SETTINGS, st.booleans(), st.sampled_from([calm_log, calm_log, resent_log]))
def test_a_batch_gives_what_its_messages_give_one_by_one(seed, options, one_hertz, make_log):
    log = make_log(seed)
    at_once, singly = (Processor(options, one_hertz=one_hertz) for _ in range(2))
    give(at_once, log)
    for entry in log:
        give(singly, [entry])
    assert at_once.take() == singly.take()
    assert (at_once.checkpoint(), at_once.valid_messages) == (singly.checkpoint(), singly.valid_messages)


@settings(max_examples=40)
@given(SEEDS, SETTINGS, st.booleans(), st.sampled_from([hostile_log, hostile_log, resent_log, calm_log]))
def test_restarts_and_batching_change_no_event_count_or_checkpoint(seed, options, one_hertz, make_log):
    log = make_log(seed)
    undisturbed = Processor(options, one_hertz=one_hertz)
    give(undisturbed, log)
    final = undisturbed.checkpoint()
    undisturbed.close_silent_passes()
    expected, tally = undisturbed.take()

    processor, events, counts = Processor(options, one_hertz=one_hertz), [], Counter()
    cuts = sorted(random.Random(seed).sample(range(1, len(log)), min(len(log) // 8, 16)))
    for start, stop in pairwise([0, *cuts, len(log)]):
        give(processor, log[start:stop])
        taken, part = processor.take()
        events, counts = events + taken, counts + part.bursts
        checkpoint = Checkpoint.decode(processor.checkpoint().encode())
        processor = Processor(options, checkpoint, one_hertz=one_hertz)
        give(processor, [entry for entry in log[:stop] if entry[0] >= checkpoint.offset])
        assert not processor.is_refilling
        assert not processor.has_events
        assert processor.checkpoint() == checkpoint
    assert processor.checkpoint() == final
    processor.close_silent_passes()
    taken, part = processor.take()
    assert events + taken == expected
    assert counts + part.bursts == tally.bursts


@settings(max_examples=100)
@given(SEEDS, SETTINGS, LOGS)
def test_every_burst_has_one_outcome_and_every_cell_comes_once_in_its_frame(seed, options, make_log):
    log, processor = make_log(seed), Processor(options)
    give(processor, log)
    processor.close_silent_passes()
    events, tally = processor.take()
    assert tally.bursts.total() == sum(message is JUNK or isinstance(message, Burst) for *_, message in log)

    last_cell, records = {}, {}
    for event in events:
        if isinstance(event, PassStart):
            assert event.pass_id not in records
            records[event.pass_id] = 0
        elif isinstance(event, CellJob):
            name, track = event.pass_id, (event.pass_id, event.bursts[0].satellite)
            assert event.cell > last_cell.get(track, -1)
            assert all(b.time_tai_ns - a.time_tai_ns > INTERVAL_NS / 2 for a, b in pairwise(event.bursts))
            assert len({(b.pass_id, b.satellite, b.instrument) for b in event.bursts}) == 1
            last_cell[track], records[name] = event.cell, records[name] + 1
        elif isinstance(event, PassEnd):
            assert event.records == records.pop(event.pass_id)
    assert not records


@settings(max_examples=100)
@given(SEEDS, SETTINGS)
def test_every_second_comes_once_after_its_cells_and_with_their_bursts(seed, options):
    processor = Processor(options, one_hertz=True)
    give(processor, hostile_log(seed))
    processor.close_silent_passes()
    waiting, finished = {}, set()
    for event in processor.take()[0]:
        if (
            isinstance(event, CellJob)
            and (key := (event.pass_id, event.bursts[0].satellite, event.cell // 20)) not in finished
        ):
            waiting.setdefault(key, []).append(event)
        elif isinstance(event, OneHertzJob):
            finished.add(key := (event.pass_id, event.bursts[0].satellite, event.cells[0] // 20))
            jobs = waiting.pop(key)
            assert event.cells == [job.cell for job in jobs]
            assert all(event.aperture_of(job.cell, round(options.aperture_s * 1e9)) == job.bursts for job in jobs)
        elif isinstance(event, PassEnd):
            assert all(name != event.pass_id for name, *_ in waiting)
    assert not waiting


@settings(max_examples=40)
@given(SEEDS, SETTINGS)
def test_the_records_are_those_of_the_log_without_its_junk(seed, options):
    def records(log):
        processor = Processor(options)
        give(processor, log)
        return [event for event in processor.take()[0] if not isinstance(event, DeadLetter)]

    log = hostile_log(seed)
    assert records(log) == records([entry for entry in log if entry[2] is not JUNK])


@settings(max_examples=60)
@given(SEEDS, SETTINGS)
def test_any_order_within_the_window_gives_the_cells_of_the_right_order(seed, options):
    rng = random.Random(seed)
    numbers = [number for number in range(120) if rng.random() < 0.9]
    reach = options.reorder_window_s * 1e9 / INTERVAL_NS
    shuffled = sorted(numbers + rng.sample(numbers, 10), key=lambda number: number + rng.uniform(0, reach))

    def cells(order):
        processor = Processor(options)
        for message in [*map(burst, order), EndMarker(pass_id="one")]:
            accept(processor, message)
        return [event for event in processor.take()[0] if isinstance(event, CellJob)]

    assert cells(shuffled) == cells(numbers)
