"""Runs one pass's bursts through the processor and the engine, as a worker would."""

from bisect import bisect_right
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from itertools import groupby
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from ffsar_kernels.options import CELL_NS
from ffsar_schemas import EndMarker, PassEnd, PassStart
from ffsar_service.batch.seams import Seam
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.bursts.messages import encoded
from ffsar_service.config import Settings
from ffsar_service.inputs import Pass, PassReading
from ffsar_service.inputs.selection import ALL_TIME, Selection, merged
from ffsar_service.records.columns import Records
from ffsar_service.stream.buffer import Outcome
from ffsar_service.stream.checkpoint import MOST_GAPS
from ffsar_service.stream.engine import Engine
from ffsar_service.stream.events import CellJob, Event
from ffsar_service.stream.processor import Processor

Output: TypeAlias = PassStart | Records | PassEnd


def pass_records(
    reading: PassReading, settings: Settings, engine: Engine, *, as_messages: bool = False
) -> Iterator[Output]:
    """A pass's selected records in order of time, as they are made, between its start and its end.

    What a part of a pass gives is for `joined_outputs`.
    """
    planned = reading.planned
    with closing(pass_events(reading, settings, as_messages)) as events:
        outputs = _selected(engine.compute(events), planned.selection)
        yield from framed(outputs, planned.selection) if planned.share == ALL_TIME else outputs


def pass_events(reading: PassReading, settings: Settings, as_messages: bool = False) -> Generator[Event, None, None]:
    """Each span runs as a pass of its own, so that what lies between two is not counted as a gap."""
    planned, share = reading.planned, reading.planned.share
    starts_ns = [span.first_ns for span in planned.spans]
    wanted = merged((span for granule in planned.granules for span in granule.selected), CELL_NS)
    edges_ns = [edge_ns for span in wanted for edge_ns in span]
    first, last = (bisect_right(starts_ns, time_ns) for time_ns in (share.first_ns, share.last_ns + 1))
    with closing(iter(reading)) as blocks:
        for number, of_span in groupby(_by_span(blocks, starts_ns), itemgetter(0)):
            if number > last:
                return
            if number < first:
                continue
            start = seam_near(share.first_ns, planned, settings) if number == first and share.first_ns else None
            is_cut = number == last and share.last_ns < ALL_TIME.last_ns
            stop = seam_near(share.last_ns + 1, planned, settings) if is_cut else None
            for event in _between(start, stop, map(itemgetter(1), of_span), planned.pass_id, settings, as_messages):
                if not isinstance(event, CellJob) or bisect_right(edges_ns, event.cell * CELL_NS) % 2:
                    yield event
            if is_cut:
                return


def seam_near(time_ns: int, planned: Pass, settings: Settings) -> Seam:
    return Seam(time_ns, settings.aperture_s, planned.granules[0].first.burst_interval_s)


def _by_span(blocks: Iterable[BurstBlock], starts_ns: list[int]) -> Iterator[tuple[int, BurstBlock]]:
    """With how many spans have begun."""
    for block in blocks:
        numbers = np.searchsorted(starts_ns, block.times_ns, side="right")
        yield from ((int(numbers[row]), run) for row, run in block.runs(numbers))


def _between(
    start: Seam | None,
    stop: Seam | None,
    blocks: Iterable[BurstBlock],
    pass_id: str,
    settings: Settings,
    as_messages: bool,
) -> Iterator[Event]:
    """The events of a span from one seam to the next, or from and to its ends."""
    blocks = stop.up_to(blocks) if stop else blocks
    blocks = start.on_from(blocks) if start else blocks
    announced: list[PassStart] = []
    for event in _run(Processor(settings), blocks, pass_id, as_messages):
        if isinstance(event, PassStart):
            announced.append(event)
        elif isinstance(event, CellJob):
            time_ns = event.cell * CELL_NS
            is_before = start and start.time_ns and time_ns < start.time_ns
            if not (is_before or (stop and stop.time_ns and time_ns >= stop.time_ns)):
                yield from announced
                yield event
            announced = []
        elif isinstance(event, PassEnd):
            own = event.bursts[Outcome.ACCEPTED] - sum(seam.margin_bursts for seam in (start, stop) if seam)
            yield event.model_copy(update={"bursts": event.bursts | {Outcome.ACCEPTED.value: own}})
        else:
            yield event


def _run(processor: Processor, blocks: Iterable[BurstBlock], pass_id: str, as_messages: bool) -> Iterator[Event]:
    for block in blocks:
        if as_messages:
            processor.receive(
                [(offset, 0, sent.value) for offset, sent in enumerate(encoded(block), processor.frontier)]
            )
        else:
            processor.accept(block)
        yield from processor.take()[0]
    processor.accept(EndMarker(pass_id=pass_id))
    yield from processor.take()[0]


def _selected(outputs: Iterable[object], selection: Selection | None) -> Iterator[Output]:
    for output in outputs:
        if isinstance(output, Records) and selection:
            if (inside := selection.holds(output.columns)).any():
                yield output.take(inside)
        elif isinstance(output, Output):
            yield output


def framed(outputs: Iterable[Output], selection: Selection | None) -> Iterator[Output]:
    """One pass's records, with one end for all its spans and parts. Nothing, if there is no record.

    A selection has a further start only where the corrections come from other files.
    """
    sources, waiting, ends, records = set(), list[Output](), [], 0
    for output in outputs:
        if isinstance(output, PassEnd):
            ends.append(output)
        elif isinstance(output, Records):
            records += len(output.columns)
            waiting.append(output)
        elif not (selection and output.corrections_source in sources):
            sources.add(output.corrections_source)
            waiting.append(output)
        if records:
            yield from waiting
            waiting = []
    if records:
        gaps = sorted((gap for end in ends for gap in end.gaps), key=lambda gap: gap.start_tai_ns - gap.end_tai_ns)
        totals = {
            "records": records,
            "bursts": {outcome: sum(end.bursts[outcome] for end in ends) for outcome in ends[0].bursts},
            "missing_bursts": sum(end.missing_bursts for end in ends),
            "gap_count": sum(end.gap_count for end in ends),
            "gaps": tuple(sorted(gaps[:MOST_GAPS], key=lambda gap: gap.start_tai_ns)),
        }
        yield ends[-1].model_copy(update=totals)
