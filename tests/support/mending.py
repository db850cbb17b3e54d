"""What a consumer makes of mendings, judged by the processor's jobs alone, with no focusing."""

from collections import Counter

from ffsar_schemas import EndMarker
from ffsar_service.stream.events import CellJob, OneHertzJob
from ffsar_service.stream.processor import Processor
from tests.support.bursts import accept


def events_of(messages, settings):
    """None stands for a silence that closes every pass."""
    processor = Processor(settings, one_hertz=True)
    for message in messages:
        processor.close_silent_passes() if message is None else accept(processor, message)
    return processor.take()[0]


def _contents(events, settings):
    """Each job's satellite and cell or second, with the times of the bursts of each of its records."""
    for job in events:
        if isinstance(job, CellJob):
            yield (job.bursts[0].satellite, "cell", job.cell), (tuple(b.time_tai_ns for b in job.bursts),)
        elif isinstance(job, OneHertzJob):
            apertures = (job.aperture_of(cell, round(settings.aperture_s * 1e9)) for cell in job.cells)
            times_ns = tuple(tuple(b.time_tai_ns for b in bursts) for bursts in apertures)
            yield (job.bursts[0].satellite, "second", job.cells[0] // 20), times_ns


def winners(events, settings):
    best = {}
    for key, records in _contents(events, settings):
        best[key] = max(best.get(key, ()), records, key=lambda records: sum(map(len, records)))
    return best


def assert_as_unbroken(events, bursts, settings, *, once=True):
    """The winners are the records of one pass of all these bursts for each satellite, and each of them came once."""
    expected = {}
    for satellite in {burst.satellite for burst in bursts}:
        plain = {"pass_id": "all", "is_margin": False}
        own = [burst.model_copy(update=plain) for burst in bursts if burst.satellite == satellite]
        expected |= winners(events_of([*own, EndMarker(pass_id="all")], settings), settings)
    assert expected
    found = winners(events, settings)
    assert sorted(found) == sorted(expected)
    assert [key for key in expected if found[key] != expected[key]] == []
    if once:
        assert [key for (key, _), count in Counter(_contents(events, settings)).items() if count > 1] == []
