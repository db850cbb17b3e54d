"""One stretch of one granule, with its margins, on its way to Kafka."""

import logging
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from ffsar_kernels.constants import SECOND_NS
from ffsar_service.bursts.block import BurstBlock, blank_rows
from ffsar_service.bursts.messages import header_of
from ffsar_service.inputs import InputReport, Pass, PassReading
from ffsar_service.inputs.selection import TimeSpan
from ffsar_service.operations.ingest.coverage import MARGIN_NS, Spans, on_own_orbit, runs_of
from ffsar_service.operations.ingest.inbox import Arrival
from ffsar_service.operations.ingest.ledger import Ledger, SendingPass, SentRun
from ffsar_service.records.columns import join_columns
from ffsar_service.timescale import tai_to_datetime

log = logging.getLogger(__name__)


class InputChangedError(Exception):
    """A file was written to or removed while it was read. The job's pass stays unfinished."""


def when(time_ns: int) -> str:
    return f"{tai_to_datetime(time_ns):%Y-%m-%dT%H:%M:%S.%f}"[:-4]


class Job:
    """Send each of `batches`, call `acknowledge` once Kafka has it, and call `finish` after the last."""

    def __init__(
        self, ledger: Ledger, sending: SendingPass, arrival: Arrival, planned: Pass, new: Spans, sent: list[SentRun]
    ) -> None:
        """`planned` reads all of it. `new` is what no pass has had, and `sent` what the track has near that."""
        self._ledger, self.sending, self.arrival, self.new = ledger, sending, arrival, new
        self._planned, self._reading = planned, PassReading(planned)
        self._of_others = [run for run in sent if run.pass_id != sending.pass_id]
        self._margins, self._covered = (Spans(run.span for run in runs) for runs in (self._of_others, sent))
        #: Whether the track had been sent beyond its start.
        self.is_late = any(run.last_ns > new.spans[0].first_ns + SECOND_NS // 10 for run in sent)
        self.new_bursts = self.margin_bursts = 0
        self._header = header_of(arrival.granule.first)._replace(pass_id=planned.pass_id, satellite=sending.satellite)
        self._unrecorded = blank_rows(0)
        self._acknowledged: list[TimeSpan] = []

    def batches(self, keep_open_s: float) -> Iterator[BurstBlock]:
        of_pass = {"satellite": self.sending.satellite, "mends": self.sending.mends, "keep_open_s": keep_open_s}
        errors = 0
        for block in chain(self._reading, [None]):
            # Damage is there to stay, so the reading goes on past it, as that of `process` does.
            if len(self.report.errors) > errors and any(not g.source.is_unchanged for g in self._planned.granules):
                raise InputChangedError
            errors = len(self.report.errors)
            if block:
                wanted = block.where(self.new.holds(block.times_ns) | self._covered.holds(block.times_ns))
                for row, run in wanted.runs(is_margin := self._margins.holds(wanted.times_ns)):
                    yield run.with_header(**of_pass, is_margin=bool(is_margin[row]))

    @property
    def report(self) -> InputReport:
        return self._reading.report()

    def damaged_files(self) -> dict[Path, str]:
        sources = [granule.source for granule in self._planned.granules]
        return {s.path: error for error in self.report.errors for s in sources if str(s.label) in error}

    def acknowledge(self, batch: BurstBlock, now_s: float) -> None:
        """The last new burst is entered only with the margin after it, so that a crash in between sends both again."""
        new_bursts = int(self.new.holds(batch.times_ns).sum())
        self.new_bursts += new_bursts
        self.margin_bursts += len(batch) - new_bursts
        self.arrival.sent_bursts += new_bursts
        self._acknowledged = [*Spans([*self._acknowledged, *(run.span for run in runs_of(self._header, batch.rows))])]
        self._unrecorded = join_columns([self._unrecorded, batch.rows])
        is_new = self.new.holds(self._unrecorded["time_tai_ns"])
        if len(followed := np.flatnonzero(is_new[:-1] & is_new[1:])):
            with self._ledger.together():
                self._record(int(followed[-1]) + 1, now_s)

    def finish(self, aperture_s: float, now_s: float) -> None:
        self.sending.unfinished = None
        self.arrival.tried += self.new
        # What follows is another pass's, so nothing can continue this one.
        ahead_ns = self.new.spans[-1].last_ns + MARGIN_NS
        self.sending.is_ending |= ahead_ns in self._margins
        with self._ledger.together():
            self._record(len(self._unrecorded), now_s)
            self._reopen_where_margins_lacked(round(aperture_s * SECOND_NS))

    def _record(self, count: int, now_s: float) -> None:
        rows, self._unrecorded = self._unrecorded[:count], self._unrecorded[count:]
        for run in runs_of(self._header, rows[self.new.holds(rows["time_tai_ns"])]):
            self._ledger.add_run(on_own_orbit(run, self.arrival.granule))
        self.sending.last_ns = max([self.sending.last_ns, *rows["time_tai_ns"][-1:].tolist()])
        self.sending.active_s = now_s
        self._ledger.save_pass(self.sending)

    def _reopen_where_margins_lacked(self, aperture_ns: int) -> None:
        """Count the nearest burst of a lacking margin as not sent. If its file comes back, the seam is then mended."""
        interval_ns = round(self.arrival.granule.first.burst_interval_s * SECOND_NS)
        lacking = self._margins.within(*self._planned.spans[0]) - Spans(self._acknowledged)
        for first_ns, last_ns in lacking:
            ends = TimeSpan(first_ns, first_ns + interval_ns), TimeSpan(last_ns - interval_ns, last_ns)
            near = [end for end in ends if self.new.within(end.first_ns - aperture_ns, end.last_ns + aperture_ns)]
            if near and last_ns - first_ns > interval_ns:
                text = "The records of %s near %s stay partial, until the granule there is put back in the folder"
                log.warning(text, self.sending.satellite, when(near[0].first_ns))
                self._remove(Spans(near))

    def _remove(self, spans: Spans) -> None:
        passes = {run.pass_id for run in self._of_others}
        for run in [run for span in spans for run in self._ledger.runs_over(span) if run.pass_id in passes]:
            self._ledger.remove_run(run)
            for first_ns, last_ns in Spans([run.span]) - spans:
                self._ledger.add_run(run._replace(first_ns=first_ns, last_ns=last_ns))
