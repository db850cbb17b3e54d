"""Runs the planner's steps against Kafka, and keeps the metrics and the probes."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from itertools import pairwise
from typing import TypeAlias

from aiokafka import AIOKafkaProducer

from ffsar_kernels.constants import SECOND_NS
from ffsar_schemas import EndMarker
from ffsar_service.auxiliary.corrections import warn_of_gaps
from ffsar_service.bursts.messages import Encoded, encoded
from ffsar_service.config import Settings
from ffsar_service.formats.sources import remove_unpacked
from ffsar_service.inputs.selection import TimeSpan
from ffsar_service.kafka.clients import KAFKA_FAULTS, admin_client, partition_counts, producer_client
from ffsar_service.kafka.retry import Backoff, attempt
from ffsar_service.operations.ingest.coverage import LONGEST_GAP_NS, SHORTEST_GAP_NS, Spans
from ffsar_service.operations.ingest.intake import Intake
from ffsar_service.operations.ingest.job import InputChangedError, Job, when
from ffsar_service.operations.ingest.ledger import SendingPass
from ffsar_service.operations.ingest.planner import SPARE_TIMEOUT_S, Planner
from ffsar_service.operations.sending import Pacer, Routing, is_retriable, kafka_deadline

#: Sends messages to a partition, and returns once Kafka has acknowledged them all.
Send: TypeAlias = Callable[[Sequence[Encoded], int], Awaitable[None]]

_IDLE_S = 0.1
_PROBE_S = 2.0
_REFRESH_S = 5.0

log = logging.getLogger(__name__)


class Ingest:
    def __init__(
        self, settings: Settings, intake: Intake, routing: Routing, clock: Callable[[], float] = time.time
    ) -> None:
        self._settings, self._routing, self._clock = settings, routing, clock
        self._ledger, self._inbox, self._template, self._wait_s, self.metrics = intake
        self._partitions, self._was_busy, self._next_refresh_s = 1, False, 0.0
        self._ticked_s, self._is_connected = time.monotonic(), False
        self.metrics.broker_up.set_function(lambda: self._is_connected)
        self.metrics.folders_up.set_function(lambda: not self._inbox.watcher.is_blind)
        for satellite, last_ns in self._ledger.latest_ns().items():
            self._note_coverage(satellite, last_ns)

    def why_stuck(self) -> str | None:
        """Waiting for Kafka is no stall, since that has its deadlines. A folder's server that hangs is one."""
        limit_s = self._settings.stall_timeout_s
        return f"nothing has moved for {limit_s:g} s" if time.monotonic() - self._ticked_s > limit_s else None

    def why_not_ready(self) -> str | None:
        if not self._is_connected:
            return "waiting for Kafka"
        return "a folder cannot be read" if self._inbox.watcher.is_blind else self.why_stuck()

    async def run(self) -> None:
        """Run until cancelled. After a fault of Kafka's it goes on from the ledger, as it does after a crash."""
        backoff, ticking = Backoff(self._settings), asyncio.create_task(self._keep_ticking())
        try:
            while True:
                try:
                    async with attempt():
                        await self._session()
                except KAFKA_FAULTS as error:
                    if not is_retriable(error):
                        raise
                    self._is_connected = False
                    await backoff.pause(error)
        finally:
            ticking.cancel()

    async def _keep_ticking(self) -> None:
        while True:
            self._tick()
            await asyncio.sleep(_IDLE_S)

    def _tick(self) -> None:
        self._ticked_s = time.monotonic()

    async def _session(self) -> None:
        settings, pacer = self._settings, Pacer(self._routing.speed)
        async with admin_client(settings) as admin, producer_client(settings) as producer:

            async def send(messages: Sequence[Encoded], partition: int) -> None:
                await self._send(producer, pacer, messages, partition)

            planner, next_probe_s = None, 0.0
            while True:
                if time.monotonic() >= next_probe_s:
                    async with kafka_deadline(settings, admin, self._note_outage):
                        counts = await partition_counts(admin, [settings.bursts_topic])
                    if planner and counts[settings.bursts_topic] != self._partitions:
                        return  # The producer knows only the partitions that there were.
                    self._partitions, next_probe_s = counts[settings.bursts_topic], time.monotonic() + _PROBE_S
                    self._routing.check(settings, self._partitions)
                    self._is_connected = True
                    self._drop_passes_of_lost_partitions()
                planner = planner or self.new_planner()
                await asyncio.sleep(0 if await self.step(planner, send) else _IDLE_S)

    def _drop_passes_of_lost_partitions(self) -> None:
        """The topic was made anew, and smaller. The next granule begins a new pass, with a margin."""
        for sending in self._ledger.passes():
            if sending.partition >= self._partitions:
                log.warning("The partition of %s has gone. What the service had not read is lost", sending.pass_id)
                self._ledger.remove_pass(sending)

    def _note_outage(self) -> None:
        self._is_connected = False

    async def _send(
        self, producer: AIOKafkaProducer, pacer: Pacer, messages: Sequence[Encoded], partition: int
    ) -> None:
        receipts = []
        # A deadline's timers cost as much as a burst's sending, so there is one for all, unless pauses lie between.
        for together in [[message] for message in messages] if self._routing.speed else [messages]:
            await pacer.wait_for(together[0])
            async with kafka_deadline(self._settings, producer, self._note_outage):
                topic = self._settings.bursts_topic
                receipts += [await producer.send(topic, each.value, each.key, partition) for each in together]
        for receipt in receipts:
            if not receipt.done():
                async with kafka_deadline(self._settings, producer, self._note_outage):
                    await receipt
            receipt.result()

    def new_planner(self) -> Planner:
        def partition_of(pass_id: str, satellite: str) -> int:
            return self._routing.partition_of(pass_id, satellite, self._partitions)

        self._scan()
        return Planner(self._ledger, self._inbox, self._template, self._wait_s, partition_of, self._clock())

    def _scan(self) -> None:
        self._inbox.scan(self._clock(), self._tick)

    async def step(self, planner: Planner, send: Send) -> bool:
        """Do what is due, and say whether there was anything."""
        if self._inbox.watcher.is_due(self._clock()):
            self._scan()
        step = planner.next_step(self._clock())
        if self._template.corrections and (isinstance(step, Job) or time.monotonic() >= self._next_refresh_s):
            self._template.corrections.refresh()
            self._next_refresh_s = time.monotonic() + _REFRESH_S
        if isinstance(step, SendingPass):
            await send(encoded(EndMarker(pass_id=step.pass_id)), step.partition)
            self._ledger.remove_pass(step)
            log.info("%s has ended", step.pass_id, extra={"pass_id": step.pass_id})
        elif step:
            try:
                await self._do(step, send)
            except InputChangedError:
                log.info("A file changed while %s was sent. It goes on once that is whole", step.sending.pass_id)
                planner.note_interruption(step, self._clock())
                self._scan()
        elif self._was_busy:
            remove_unpacked()
        self._was_busy = step is not None
        self.metrics.open_passes.set(len(self._ledger.passes()))
        return step is not None

    async def _do(self, job: Job, send: Send) -> None:
        sending, metrics = job.sending, self.metrics
        for batch in job.batches(self._wait_s + SPARE_TIMEOUT_S):
            await send(encoded(batch), sending.partition)
            new, margins = job.new_bursts, job.margin_bursts
            job.acknowledge(batch, self._clock())
            metrics.bursts.labels("new").inc(job.new_bursts - new)
            metrics.bursts.labels("margin").inc(job.margin_bursts - margins)
        job.finish(self._settings.aperture_s, self._clock())

        for path, cause in job.damaged_files().items():
            self._inbox.note_fault(path, cause, self._clock())
        first_ns, last_ns = job.new.spans[0].first_ns, job.new.spans[-1].last_ns
        is_mending = bool(sending.mends or job.is_late)
        log.info(
            "%s %s to %s from %s, as %s bursts of %s",
            "Mended" if is_mending else "Sent",
            when(first_ns),
            when(last_ns),
            job.arrival.granule.source.label,
            f"{job.new_bursts:,}",
            sending.pass_id,
            extra={"pass_id": sending.pass_id, "partition": sending.partition},
        )
        if skipped := job.report.skipped:
            causes = ", ".join(f"{count} with {cause}" for cause, count in skipped.items())
            log.warning("Bursts left out of %s: %s", sending.pass_id, causes, extra={"pass_id": sending.pass_id})
            metrics.bursts.labels("unusable").inc(skipped.total())
        warn_of_gaps(self._template.corrections, job.report.coverage)
        metrics.gaps_mended.inc(is_mending)
        self._note_coverage(sending.satellite, last_ns)

    def _note_coverage(self, satellite: str, sent_ns: int) -> None:
        newest_ns = self.metrics.note_sent(satellite, sent_ns)
        runs = self._ledger.runs_over(TimeSpan(newest_ns - LONGEST_GAP_NS, newest_ns))
        spans = Spans(run.span for run in runs if run.satellite == satellite).spans
        gaps_ns = [after.first_ns - before.last_ns for before, after in pairwise(spans)]
        self.metrics.set_gaps(satellite, [gap_ns / SECOND_NS for gap_ns in gaps_ns if gap_ns > SHORTEST_GAP_NS])
