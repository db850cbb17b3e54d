"""An open pass, or a mending of one: its buffer, its counts, and the events that its bursts give."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

from ffsar_kernels.constants import WGS84_FLATTENING, WGS84_SEMI_MAJOR_AXIS_M
from ffsar_kernels.options import CELL_NS, CELL_RATE_HZ
from ffsar_schemas import Gap, PassEnd, PassStart
from ffsar_service import __version__
from ffsar_service.config import Settings
from ffsar_service.stream.buffer import Outcome, PassBuffer, aperture_span_ns, of_one_instrument
from ffsar_service.stream.checkpoint import MOST_GAPS, OpenPass, Totals
from ffsar_service.stream.events import CellJob, Event, MessageCounts, OneHertzJob
from ffsar_service.stream.history import History, PassKey, pass_key
from ffsar_service.stream.logged import LoggedBurst
from ffsar_service.stream.orbit_check import LEAST_BURSTS_OF_CLOCK
from ffsar_service.stream.segments import MS_NS, Segment, end_ms, start_ms, with_at_most

_COUNTED = Outcome.ACCEPTED, Outcome.DUPLICATE, Outcome.LATE, Outcome.WILD
_MOST_REMEMBERED_GAPS = 16
_FILES_OF = attrgetter("header.auxiliary_files", "header.reader_overrides")
_TIME_OF = attrgetter("time_tai_ns")
# With an offset of 17 digits, a mending's id is then within the 100 characters of any.
_LONGEST_MENDED_ID = 78


class Context(NamedTuple):
    """What the passes of a partition share."""

    settings: Settings
    settings_hash: str
    one_hertz: bool
    history: History


@dataclass
class Output:
    """What has come of the messages since it was last taken."""

    events: list[Event] = field(default_factory=list)
    counts: MessageCounts = field(default_factory=MessageCounts)
    #: The Kafka timestamp of the last burst or marker.
    timestamp_ms: int = 0


class PassState:
    def __init__(self, context: Context, pass_id: str, next_cell: int, opened_at: int | None = None) -> None:
        """With `opened_at`, it is a mending of that pass, which publishes under an id of its own."""
        self._context, self.pass_id, self.opened_at = context, pass_id, opened_at
        self._published_as = f"{pass_id[:_LONGEST_MENDED_ID]}+mend{opened_at}" if self.is_mending else pass_id
        aperture_ns, window_ns = (
            round(s * 1e9) for s in (context.settings.aperture_s, context.settings.reorder_window_s)
        )
        # A few late bursts are stragglers, or have a wrong time.
        self.buffer = PassBuffer(aperture_ns, window_ns, next_cell, LEAST_BURSTS_OF_CLOCK if self.is_mending else None)
        self.totals, self.announced = Totals(), False
        self.last_activity_ms = self.stamp_ms = 0
        self.rejoined_ns: int | None = None
        self._last_cell = -1
        #: Of the runs that have left the buffer. The last of them has no end yet.
        self._edges_ms: Segment = ()

    @classmethod
    def restored(cls, context: Context, saved: OpenPass, *, settings_are_same: bool) -> "PassState":
        """With an empty buffer, to be refilled."""
        state = cls(context, saved.pass_id, saved.next_cell, saved.opened_at)
        state.totals, state.announced = replace(saved.totals), saved.announced and settings_are_same
        state.last_activity_ms, state.stamp_ms = saved.last_activity_ms, saved.stamp_ms
        state.rejoined_ns, state._last_cell = saved.rejoined_ns, saved.last_cell
        if saved.earliest_ns is not None:
            # The later edges come back with the bursts. The earliest burst lies in a run, even one that was forgotten.
            earliest_ms = saved.earliest_ns // MS_NS
            edges_ms = saved.edges_ms[: bisect_right(saved.edges_ms[:-1], earliest_ms)]
            state._edges_ms = edges_ms if len(edges_ms) % 2 else (*edges_ms, earliest_ms)
        return state

    def saved(self) -> OpenPass:
        held = self.buffer.held
        return OpenPass(
            self.pass_id,
            self.buffer.oldest_offset,
            held[0].time_tai_ns if held else None,
            self.buffer.next_cell,
            self.last_activity_ms,
            self.announced,
            replace(self.totals),
            self.stamp_ms,
            self.key.satellite_tag,
            self._last_cell,
            self.segment() or (),
            self.opened_at,
            self.rejoined_ns,
        )

    @property
    def is_mending(self) -> bool:
        return self.opened_at is not None

    @property
    def key(self) -> PassKey:
        return pass_key(self.pass_id, self.buffer.reference.satellite)

    @property
    def timeout_s(self) -> float:
        return max(self._context.settings.pass_timeout_s, self.buffer.reference.header.keep_open_s or 0)

    def segment(self) -> Segment | None:
        """All the bursts that it has accepted."""
        if not (bursts := self.buffer.held):
            return None
        gaps_ms = (edge for before, after, _ in self.buffer.gaps() for edge in (end_ms(before), start_ms(after)))
        return *self._edges_from(bursts[0]), *gaps_ms, end_ms(bursts[-1])

    def takes(self, burst: LoggedBurst) -> bool:
        """A pass has the instrument of the bursts that confirm it, and a mending that of its first."""
        is_settled = self.buffer.held or (self.is_mending and self.buffer.suspects)
        return not is_settled or of_one_instrument(self.buffer.reference, burst)

    def offer(self, arrival: LoggedBurst) -> list[Outcome]:
        return self.count(self.buffer.offer(arrival))

    def extend(self, output: Output, arrivals: list[LoggedBurst], timestamps_ms: Sequence[int]) -> None:
        """Accept bursts that go on steadily, and give the events that they would give one by one."""
        first, aperture_ns = len(output.events), self.buffer.aperture_ns
        self.totals.accepted += len(arrivals)
        settled_ns = self.buffer.extend(arrivals)
        self.release(output)
        for place, event in enumerate(output.events[first:], first):
            if isinstance(event, CellJob):
                releasing = bisect_left(settled_ns, aperture_span_ns(event.cell, aperture_ns)[1])
                output.events[place] = CellJob(event.pass_id, event.cell, event.bursts, timestamps_ms[releasing])

    def count(self, outcomes: list[Outcome]) -> list[Outcome]:
        for outcome in outcomes:
            setattr(self.totals, outcome, getattr(self.totals, outcome) + 1)
        return outcomes

    def begin_again_from(self, mending: "PassState") -> None:
        """Give up the few bursts so far as wild, for those that seemed late beside them."""
        self.buffer, self._edges_ms = mending.buffer, ()
        self.totals = replace(mending.totals, wild=mending.totals.wild + self.totals.accepted + self.totals.wild)

    def release(
        self,
        output: Output,
        is_wanted: Callable[[int, Sequence[LoggedBurst]], bool] | None = None,
        *,
        everything: bool = False,
    ) -> None:
        """Give the cells that are final and wanted, and their seconds, but none that has only margins."""
        buffer = self.buffer
        if not (self.announced or self.is_mending):
            self._announce(output)
        second = buffer.next_cell // CELL_RATE_HZ
        for cell, bursts in buffer.release(everything=everything):
            if cell // CELL_RATE_HZ > second:
                self._finish_second(second, output)
                second = cell // CELL_RATE_HZ
            for burst in self._with_other_files(cell) if self.announced else ():
                self._announce(output, burst)
            if is_wanted is None or is_wanted(cell, bursts):
                self._last_cell = cell
                self._publish(CellJob(self._published_as, cell, bursts, output.timestamp_ms), output)
        if everything or buffer.next_cell // CELL_RATE_HZ > second:
            self._finish_second(second, output)
        first_needed = buffer.next_cell - (buffer.next_cell % CELL_RATE_HZ if self._context.one_hertz else 0)
        if spent := buffer.spent(first_needed, everything=everything):
            self._edges_ms = self._edges_from(buffer.held[0])
            for before, after, missing in buffer.gaps(spent):
                self._note_gap(before, after, missing)
                output.counts.missing_bursts += 0 if self.is_mending else missing
            buffer.drop(spent)

    def end(self, reason: str) -> PassEnd:
        totals = self.totals
        return PassEnd(
            **self._origin(),
            reason=reason,
            records=totals.records,
            bursts={str(kind): getattr(totals, kind) for kind in _COUNTED},
            missing_bursts=totals.missing,
            gap_count=totals.gap_count,
            gaps=tuple(Gap(start_tai_ns=start, end_tai_ns=end) for start, end in totals.gaps_ns),
        )

    def _publish(self, job: CellJob | OneHertzJob, output: Output) -> None:
        if all(burst.header.is_margin for burst in job.bursts):
            return
        if not self.announced:
            self._announce(output)
        output.events.append(job)
        if isinstance(job, OneHertzJob):
            return
        records = self._context.settings.posting_rate_hz // CELL_RATE_HZ
        self.totals.records += records
        if job.is_mending:
            output.counts.mended_records += records

    def _with_other_files(self, cell: int) -> list[LoggedBurst]:
        """The cell's bursts whose auxiliary files, or overrides such as the orbit's files, differ from those before."""
        held = self.buffer.held
        first, stop = (bisect_left(held, edge * CELL_NS, key=_TIME_OF) for edge in (cell, cell + 1))
        pairs = pairwise(held[max(first - 1, 0) : stop])
        return [b for a, b in pairs if a.header is not b.header and _FILES_OF(a) != _FILES_OF(b)]

    def _announce(self, output: Output, burst: LoggedBurst | None = None) -> None:
        first, self.announced = (burst or self.buffer.held[0]).header, True
        start = PassStart(
            **self._origin(),
            source=first.source,
            corrections_source=", ".join(filter(None, (first.corrections_source, *first.auxiliary_files))),
            sea_state_bias_table=first.sea_state_bias_table,
            ellipsoid="WGS84",
            semi_major_axis_m=WGS84_SEMI_MAJOR_AXIS_M,
            flattening=WGS84_FLATTENING,
            settings=self._context.settings.values(),
            reader_overrides=first.reader_overrides,
            mends=first.mends or (self.pass_id if self.is_mending else None),
        )
        output.events.append(start)

    def _finish_second(self, second: int, output: Output) -> None:
        first_cell = second * CELL_RATE_HZ
        if not self._context.one_hertz or self._last_cell < first_cell:
            return
        # Where an earlier segment of the pass ended within the second, the second was published then.
        if self.is_mending or first_cell >= self._context.history.of(self.key).next_cell:
            cells, bursts = self.buffer.released(first_cell, first_cell + CELL_RATE_HZ)
            self._publish(OneHertzJob(self._published_as, cells, bursts), output)

    def _edges_from(self, first: LoggedBurst) -> Segment:
        """The edges so far. A burst that came out of order may have moved the first."""
        return min((*self._edges_ms[:1], start_ms(first))), *self._edges_ms[1:]

    def _note_gap(self, before: LoggedBurst, after: LoggedBurst, missing: int) -> None:
        totals = self.totals
        totals.missing += missing
        totals.gap_count += 1
        gaps_ns = [*totals.gaps_ns, (before.time_tai_ns, after.time_tai_ns)]
        totals.gaps_ns = tuple(sorted(sorted(gaps_ns, key=lambda gap: gap[0] - gap[1])[:MOST_GAPS]))
        self._edges_ms = with_at_most(_MOST_REMEMBERED_GAPS, (*self._edges_ms, end_ms(before), start_ms(after)))

    def _origin(self) -> dict[str, Any]:
        return {
            "pass_id": self._published_as,
            "satellite": self.buffer.reference.satellite,
            "software_version": __version__,
            "settings_hash": self._context.settings_hash,
        }
