"""The log of one partition that the frozen checkpoints belong to. As a program, it prints those checkpoints."""

import json
from dataclasses import asdict

from ffsar_schemas import EndMarker, PassEnd, encode
from ffsar_service.config import Settings
from ffsar_service.stream.checkpoint import Checkpoint
from ffsar_service.stream.events import CellJob, OneHertzJob
from ffsar_service.stream.processor import Processor
from tests.support.bursts import make_burst

SETTINGS = Settings(aperture_s=0.4, reorder_window_s=0.1)
FIRST_TIMESTAMP_MS = 1_750_000_000_000


def payloads():
    """A pass that ends, one with a gap, a repeated and a late burst, and a burst of the first that comes again."""
    numbers = [*range(30), 29, *range(40, 90), 35, *range(90, 260)]
    first, second = [make_burst(n, pass_id="first") for n in range(40)], [make_burst(n) for n in numbers]
    log = [*first, EndMarker(pass_id="first"), *second[:200], first[3], *second[200:], EndMarker(pass_id="one")]
    return [encode(message) for message in log]


def feed(processor, offsets):
    """What comes of those messages, as plain data."""
    log, published = payloads(), []
    for offset in offsets:
        processor.receive([(offset, FIRST_TIMESTAMP_MS + 10 * offset, log[offset])])
    for event in processor.take()[0]:
        if isinstance(event, CellJob):
            published.append(f"{event.pass_id}: cell {event.cell} of {len(event.bursts)} bursts")
        elif isinstance(event, OneHertzJob):
            published.append(f"{event.pass_id}: second of cells {event.cells[0]} to {event.cells[-1]}")
        elif isinstance(event, PassEnd):
            counts = ", ".join(f"{event.bursts[kind]} {kind}" for kind in ("accepted", "duplicate", "late"))
            published.append(f"{event.pass_id}: {event.records} records; {counts}, {event.missing_bursts} missing")
    return published


def described(checkpoint):
    fields = {name: value for name, value in vars(checkpoint).items() if name != "history"}
    fields["open_passes"] = [saved._asdict() | {"totals": asdict(saved.totals)} for saved in checkpoint.open_passes]
    fields["closed_passes"] = {key.digest.hex(): closed.next_cell for key, closed in checkpoint.history.passes.items()}
    return json.loads(json.dumps(fields))


def _sample(checkpoint):
    resumed = Processor(SETTINGS, checkpoint, one_hertz=True)
    return {
        "offset": checkpoint.offset,
        "metadata": checkpoint.encode(),
        "fields": described(checkpoint),
        "published_before": feed(Processor(SETTINGS, one_hertz=True), range(checkpoint.frontier)),
        "published_after": feed(resumed, range(checkpoint.offset, len(payloads()))),
    }


def _after(messages):
    processor = Processor(SETTINGS, one_hertz=True)
    feed(processor, range(messages))
    return processor.checkpoint()


if __name__ == "__main__":
    taken = {"first_start": Checkpoint(), "between_passes": _after(41), "mid_pass": _after(200)}
    print(json.dumps({name: _sample(checkpoint) for name, checkpoint in taken.items()}, indent=1))
