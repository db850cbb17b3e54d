"""Decides what to send next, and when a pass ends. It knows no Kafka, and time is an argument.

Invariants:

- A burst is new in one pass. Any other pass that has it marks it as a margin.
- A pass has all that was sent before within a margin of its new bursts. So a cell's last record has all its bursts.
- No new burst goes to a pass within a margin of another's head while that is open, since its last cells would lack it.
"""

import logging
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from ffsar_kernels.constants import SECOND_NS
from ffsar_schemas import Burst
from ffsar_service.bursts.messages import burst_at
from ffsar_service.inputs import Pass, PassReading
from ffsar_service.inputs.passes import Granule, with_satellite
from ffsar_service.inputs.plan import LONGEST_JOINED_GAP_NS, default_pass_id
from ffsar_service.inputs.selection import ALL_TIME, TimeSpan, merged
from ffsar_service.operations.ingest.coverage import (
    LONGEST_GAP_NS,
    MARGIN_NS,
    SHORTEST_GAP_NS,
    Spans,
    is_on_track,
    reach_ns,
    run_of,
)
from ffsar_service.operations.ingest.inbox import Arrival, Inbox
from ffsar_service.operations.ingest.job import Job, when
from ffsar_service.operations.ingest.ledger import Ledger, SendingPass, SentRun
from ffsar_service.stream.checkpoint import MOST_OPEN_PASSES
from ffsar_service.timescale import tai_to_datetime

#: The service keeps a pass open for this much longer than ingest waits.
SPARE_TIMEOUT_S = 60.0
# Other senders may need a place too.
_MOST_OPEN_ON_A_PARTITION = MOST_OPEN_PASSES - 2
_MENDING = "+mend"

log = logging.getLogger(__name__)


class _Stretch(NamedTuple):
    """What one pass can send of a granule next."""

    new: Spans
    #: The runs of its track, from well before the granule to well after.
    sent: list[SentRun]

    @property
    def first_ns(self) -> int:
        return self.new.spans[0].first_ns

    @property
    def with_margins(self) -> TimeSpan:
        return TimeSpan(self.first_ns - MARGIN_NS, self.new.spans[-1].last_ns + MARGIN_NS)


class Planner:
    def __init__(
        self,
        ledger: Ledger,
        inbox: Inbox,
        template: Pass,
        wait_s: float,
        partition_of: Callable[[str, str], int],
        began_s: float,
    ) -> None:
        """Make a new one after any fault. `partition_of` takes a pass's id and its satellite."""
        self._ledger, self._inbox, self._template = ledger, inbox, template
        self._wait_s, self._partition_of, self._began_s = wait_s, partition_of, began_s
        #: The passes whose bursts have all been sent since then.
        self._unbroken: set[str] = set()
        #: Those that wait, so that their files are not read at each step.
        self._stretches: dict[Arrival, _Stretch] = {}

    def next_step(self, now_s: float) -> Job | SendingPass | None:
        """A job to do, a pass to end, or nothing for now."""
        step = self._choose(now_s)
        while step is None and self._inbox.unread_from_ns is not None:
            self._inbox.read_next(now_s)
            step = self._choose(now_s)
        if isinstance(step, Job):
            self._stretches.clear()
            self._unbroken.add(step.sending.pass_id)
            step.sending.unfinished = step.arrival.path
            self._ledger.save_pass(step.sending)
        elif step:
            self._unbroken.discard(step.pass_id)
            step.is_ending, step.unfinished = True, None
            self._ledger.save_pass(step)
        return step

    def note_interruption(self, job: Job, now_s: float) -> None:
        self._unbroken.discard(job.sending.pass_id)
        job.sending.active_s = now_s
        self._ledger.save_pass(job.sending)

    def _choose(self, now_s: float) -> Job | SendingPass | None:
        passes = self._ledger.passes()
        if ending := next((sending for sending in passes if sending.is_ending and not sending.unfinished), None):
            return ending
        held_up = set()
        for sending in passes:
            if sending.unfinished and (step := self._resume(sending, passes, now_s)):
                return step
            if sending.unfinished:
                held_up.add(sending.satellite)
        unread_ns = self._inbox.unread_from_ns
        for arrival in list(self._inbox.arrivals):
            if unread_ns is not None and arrival.granule.first.time_tai_ns > unread_ns:
                break
            if (satellite := arrival.granule.first.satellite) in held_up:
                continue
            if stretch := self._stretches.get(arrival) or self._stretch(arrival, 0, now_s):
                if not self._inbox.passes_echo_check(arrival, now_s):
                    continue
                self._stretches[arrival] = stretch
                if step := self._step_for(arrival, stretch, passes, now_s):
                    return step
                held_up.add(satellite)
            else:
                self._inbox.finish(arrival)
        over = (s for s in passes if unread_ns is None and s.satellite not in held_up and self._is_over(s, now_s))
        return next(over, None)

    def _resume(self, sending: SendingPass, passes: list[SendingPass], now_s: float) -> Job | SendingPass | None:
        """Kafka may have more of an unfinished pass than is known, so it goes on before anything else near it."""
        arrivals = [arrival for arrival in self._inbox.arrivals if arrival.path == sending.unfinished]
        for arrival in arrivals or self._stand_ins(sending):
            is_same_track = not self._ledger.last_run_of(sending) or self._on_track(sending, arrival.granule)
            is_its_own = is_same_track and sending.satellite.startswith(arrival.granule.first.satellite)
            if is_its_own and (stretch := self._stretch(arrival, sending.last_ns + 1, now_s)):
                is_sound = self._inbox.passes_echo_check(arrival, now_s)
                return self._job(sending, arrival, stretch, passes, now_s) if is_sound else None
        may_come = self._inbox.unread_from_ns is not None or not self._has_waited(
            max(sending.active_s, self._began_s), now_s
        )
        return sending if arrivals or not may_come else None

    def _stand_ins(self, sending: SendingPass) -> list[Arrival]:
        """If its file has gone, as by a new name: the granules that have its next burst."""
        if sending.unfinished and self._inbox.watcher.stamp(sending.unfinished):
            return []
        next_ns = max(sending.last_ns + 1, sending.first_ns + MARGIN_NS)
        return [
            arrival
            for arrival in self._inbox.arrivals
            if arrival.granule.pieces([TimeSpan(next_ns, next_ns + 2 * reach_ns(arrival.granule.first))])
        ]

    def _has_waited(self, since_s: float, now_s: float, wait_s: float | None = None) -> bool:
        """A file that was being copied when the time was up, or when ingest started, is waited for too."""
        due_s = since_s + (self._wait_s if wait_s is None else wait_s)
        return now_s >= due_s and not self._inbox.watcher.is_copying(max(due_s, self._began_s), now_s)

    def _is_over(self, sending: SendingPass, now_s: float) -> bool:
        """A mending waits for nothing, since its records are late already."""
        return bool(sending.mends) or self._has_waited(sending.active_s, now_s)

    def _stretch(self, arrival: Arrival, from_ns: int, now_s: float) -> _Stretch | None:
        granule, selection = arrival.granule, self._template.selection
        pieces = granule.pieces(merged(granule.selected, selection.margin_ns if selection else 0))
        untried = Spans(TimeSpan(piece.first_ns, piece.last_ns) for piece in pieces) - Spans(arrival.tried)
        if not (wanted := untried.within(from_ns, ALL_TIME.last_ns)):
            return None
        around = TimeSpan(
            wanted.spans[0].first_ns - LONGEST_JOINED_GAP_NS, wanted.spans[-1].last_ns + LONGEST_JOINED_GAP_NS
        )
        sent = [run for run in self._ledger.runs_over(around) if is_on_track(run, granule)]
        covered = Spans(run.span for run in sent)
        if not (new := wanted - covered) or not (first := self._first_usable(granule, new, now_s)):
            return None
        spans = new.within(first.time_tai_ns, ALL_TIME.last_ns).spans
        for count, (before, after) in enumerate(pairwise(spans), 1):
            if covered.within(before.last_ns + MARGIN_NS, after.first_ns - MARGIN_NS):
                return _Stretch(Spans(spans[:count]), sent)
        return _Stretch(Spans(spans), sent)

    def _first_usable(self, granule: Granule, spans: Spans, now_s: float) -> Burst | None:
        """A stretch that is missing because its bursts cannot be used is no reason to send the margins again."""
        if granule.first.time_tai_ns == spans.spans[0].first_ns:
            return granule.first
        reading = PassReading(Pass("probe", [granule], spans.spans))
        first = next(iter(reading), None)
        if first is None and (errors := reading.report().errors):
            self._inbox.note_fault(granule.source.path, errors[0], now_s)
        return None if first is None else burst_at(first, 0)

    def _step_for(
        self, arrival: Arrival, stretch: _Stretch, passes: list[SendingPass], now_s: float
    ) -> Job | SendingPass | None:
        satellite = arrival.granule.first.satellite
        earliest_s = min(other.taken_s for other in self._inbox.arrivals if other.granule.first.satellite == satellite)
        before = self._pass_before(arrival.granule, stretch, passes)
        gap_ns = stretch.first_ns - before.last_ns if before else 0
        if before is None or gap_ns > SHORTEST_GAP_NS:
            # Of granules that land together, the first in time need not be the first to be whole.
            if not self._has_waited(earliest_s, now_s, 0.0 if before is None or before.mends else None):
                return None
            if before and (before.mends or gap_ns > LONGEST_JOINED_GAP_NS):
                return before
        if before:
            return self._job(before, arrival, stretch, passes, now_s)
        sending = self._new_pass(arrival.granule, stretch, now_s)
        neighbours = [other for other in passes if other.partition == sending.partition]
        if len(neighbours) >= _MOST_OPEN_ON_A_PARTITION:
            return neighbours[0]
        return self._job(sending, arrival, stretch, passes, now_s)

    def _on_track(self, sending: SendingPass, granule: Granule) -> bool:
        return bool((run := self._ledger.last_run_of(sending)) and is_on_track(run, granule))

    def _pass_before(self, granule: Granule, stretch: _Stretch, passes: list[SendingPass]) -> SendingPass | None:
        """The open pass that this stretch follows, with nothing sent between them."""
        for sending in sorted(passes, key=lambda sending: -sending.last_ns):
            if sending.last_ns < stretch.first_ns and sending.satellite.startswith(granule.first.satellite):
                between = self._ledger.runs_over(TimeSpan(sending.last_ns, stretch.first_ns))
                next_ns = sending.last_ns + round(granule.first.burst_interval_s * SECOND_NS)
                is_last = not any(run.last_ns > next_ns and is_on_track(run, granule) for run in between)
                if is_last and self._on_track(sending, granule):
                    return sending
        return None

    def _satellite_of(self, granule: Granule, stretch: _Stretch) -> str:
        """A file that names only its mission takes the name of a neighbour, whether that was sent or waits."""
        latest_ns = stretch.new.spans[-1].last_ns + LONGEST_JOINED_GAP_NS
        waiting = (
            run_of(other.granule)
            for other in self._inbox.arrivals
            if len(other.granule.first.satellite) > len(granule.first.satellite)
            and stretch.first_ns <= other.granule.first.time_tai_ns <= latest_ns
        )
        neighbours = [*stretch.sent, *(run for run in waiting if is_on_track(run, granule))]
        return max([granule.first.satellite, *(run.satellite for run in neighbours)], key=len)

    def _new_pass(self, granule: Granule, stretch: _Stretch, now_s: float) -> SendingPass:
        satellite = self._satellite_of(granule, stretch)
        earlier = [run for run in stretch.sent if run.first_ns < stretch.first_ns]
        last_ns = stretch.with_margins.last_ns
        later = self._ledger.runs_over(TimeSpan(last_ns, last_ns + LONGEST_GAP_NS))
        is_late = len(earlier) < len(stretch.sent) or any(run.satellite == satellite for run in later)
        mends = (earlier[-1:] or stretch.sent)[0].pass_id.partition(_MENDING)[0] if stretch.sent and is_late else None
        name = default_pass_id(granule._replace(first=with_satellite(granule.first, satellite)), stretch.new.spans)
        if mends:
            name = f"{mends}{_MENDING}{tai_to_datetime(stretch.first_ns):%Y%m%dT%H%M%S}"
        taken = {sending.pass_id for sending in self._ledger.passes()}
        names = (f"{name}_{number}" if number > 1 else name for number in range(1, 10**6))
        pass_id = next(name for name in names if name not in taken and not self._ledger.knows_pass(name))
        first_ns = stretch.with_margins.first_ns
        return SendingPass(
            pass_id, satellite, self._partition_of(pass_id, satellite), mends, first_ns, first_ns - 1, now_s
        )

    def _job(
        self, sending: SendingPass, arrival: Arrival, stretch: _Stretch, passes: list[SendingPass], now_s: float
    ) -> Job | SendingPass | None:
        """Or a pass that must end first, or nothing while a file with its margins is being written."""
        granule, reach = arrival.granule, stretch.with_margins
        for other in passes:
            is_near = other.pass_id != sending.pass_id and reach.first_ns <= other.last_ns <= reach.last_ns
            if is_near and self._on_track(other, granule):
                return other
        # After a fault or a long pause the service may have closed the pass. With a margin it mends that seam.
        is_unbroken = (
            sending.pass_id in self._unbroken and now_s - sending.active_s < self._wait_s + SPARE_TIMEOUT_S / 2
        )
        span = TimeSpan(max(sending.first_ns, sending.last_ns + 1 - MARGIN_NS * (not is_unbroken)), reach.last_ns)
        sent = [run for run in self._ledger.runs_over(span) if is_on_track(run, granule)]
        granules = [granule]
        if lent := Spans(run.span for run in sent).within(span.first_ns + SHORTEST_GAP_NS // 10, span.last_ns):
            found, is_changing = self._inbox.granules_over(TimeSpan(lent.spans[0].first_ns, lent.spans[-1].last_ns))
            if is_changing and not self._has_waited(max(arrival.taken_s, self._began_s), now_s):
                return None
            granules += [g for g in found if g.source != granule.source and is_on_track(run_of(g), granule)]
        granules.sort(key=lambda granule: granule.first.time_tai_ns)
        planned = self._template._replace(pass_id=sending.pass_id, granules=granules, spans=[span])
        if sending.last_ns >= sending.first_ns and stretch.first_ns - sending.last_ns > SHORTEST_GAP_NS:
            gap = when(sending.last_ns), when(stretch.first_ns)
            log.warning("%s goes on without %s to %s, which is mended if it comes", sending.pass_id, *gap)
        # What follows the selection is not wanted, so there is nothing to wait for.
        sending.is_ending = (
            stretch.new.spans[-1].last_ns not in _ends_of(granule) and self._template.selection is not None
        )
        return Job(self._ledger, sending, arrival, planned, stretch.new, sent)


def _ends_of(granule: Granule) -> set[int]:
    return {run.last_ns for run in granule.timeline.runs}
