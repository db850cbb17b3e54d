"""One input partition, from recovery to commit. docs/operations.md explains the order of the steps."""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, OffsetAndMetadata, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import CoordinatorNotAvailableError, OffsetOutOfRangeError

from ffsar_schemas import DeadLetter, encode
from ffsar_service.config import CELL_RATE_HZ, Settings
from ffsar_service.errors import UserError
from ffsar_service.monitoring.metrics import Fill, Metrics, Published, StageClock
from ffsar_service.runner.kafka import DEADLINE_S, producer_client
from ffsar_service.stream.checkpoint import Checkpoint
from ffsar_service.stream.engine import Engine, Output, Runner
from ffsar_service.stream.events import CellJob
from ffsar_service.stream.processor import Processor
from ffsar_service.stream.records import Records
from ffsar_service.stream.wire import to_messages

_POLL_MS = 100
# Input that gives no output is committed at this pace, so that the metrics and the lag stay true.
_QUIET_COMMIT_S = 0.25
# A transaction ends after this many bursts or about this many records, whichever comes first.
_MOST_BURSTS = 256
_MOST_RECORDS = 4096
_BURSTS_PER_CELL = 4
_FINISH_COMMIT_S = 2.0

log = logging.getLogger(__name__)


class Clients(NamedTuple):
    consumer: AIOKafkaConsumer
    admin: AIOKafkaAdminClient


class _Outgoing(NamedTuple):
    topic: str
    key: bytes
    value: bytes


class _Transaction(NamedTuple):
    messages: list[_Outgoing]
    checkpoint: Checkpoint
    published: Published


class PartitionWorker:
    """Serves a paused partition until it is cancelled or fails. Nothing of it may be used again after that."""

    def __init__(self, partition: TopicPartition, clients: Clients, settings: Settings, run: Runner, metrics: Metrics):
        self._partition, self._settings, self._metrics = partition, settings, metrics
        self._consumer, self._admin = clients
        self._clock = StageClock()
        self._engine = Engine(settings, run, self._clock)
        cells = _MOST_RECORDS * CELL_RATE_HZ // settings.posting_rate_hz
        if settings.method == "exact":
            cells = settings.threads
        self._batch_size = min(cells * _BURSTS_PER_CELL, _MOST_BURSTS)
        self._commit: asyncio.Task[None] | None = None
        self._committed_frontier = 0

    async def run(self) -> None:
        topic, number = self._partition
        transactional_id = f"{self._settings.group}-{topic}-{number}"
        try:
            # Starting the producer fences the last owner and settles its transaction. Only after that is the
            # checkpoint final.
            async with producer_client(self._settings, transactional_id=transactional_id) as producer:
                processor = await self._recover()
                try:
                    await self._stream(processor, producer)
                finally:
                    await self._finish_commit()
        except OffsetOutOfRangeError as error:
            raise UserError(
                f"{topic}, partition {number}, no longer has the messages from which the group "
                f"{self._settings.group} must go on. Retention or a reset of the topic removed them. To go on "
                "without them, reset the group's offsets."
            ) from error
        finally:
            self._metrics.forget(number)

    async def _recover(self) -> Processor:
        partition = self._partition
        async with asyncio.timeout(DEADLINE_S):
            offsets = await self._admin.list_consumer_group_offsets(self._settings.group, partitions=[partition])
            if partition not in offsets:  # aiokafka hides the error of a coordinator that is loading or has moved.
                raise CoordinatorNotAvailableError("the group's coordinator gave no checkpoint")
            offset, metadata = offsets[partition]
            if offset < 0:
                offset, metadata = (await self._consumer.beginning_offsets([partition]))[partition], ""
                self._metrics.first_starts.inc()
                log.info("Partition %d has no checkpoint: starting at its earliest offset, %d", partition[1], offset)
        checkpoint = Checkpoint.decode(metadata or "", offset)
        if metadata:
            log.info("Partition %d resumes at offset %d, refilling from %d", partition[1], checkpoint.frontier, offset)
        self._committed_frontier = checkpoint.frontier
        self._metrics.set_fill(partition.partition, Fill(0, 0, len(checkpoint.open_passes)))
        self._consumer.seek(partition, checkpoint.offset)
        self._consumer.resume(partition)
        return Processor(self._settings, checkpoint, partition.partition)

    async def _stream(self, processor: Processor, producer: AIOKafkaProducer) -> None:
        partition = self._partition
        heard_s = taken_s = time.monotonic()
        taken_frontier = processor.frontier
        while True:
            fetched = await self._consumer.getmany(partition, timeout_ms=_POLL_MS, max_records=self._batch_size)
            if self._commit and self._commit.done():
                self._commit.result()
            if batch := fetched.get(partition):
                await asyncio.to_thread(self._feed, processor, batch)
                heard_s = time.monotonic()
            elif processor.open_passes and time.monotonic() - heard_s > self._settings.pass_timeout_s:
                if await self._is_at_the_end() and not processor.is_refilling:
                    processor.close_silent_passes()
                heard_s = time.monotonic()
            await self._report_lag(processor)

            is_due = processor.frontier > taken_frontier and time.monotonic() - taken_s > _QUIET_COMMIT_S
            if (processor.has_events or is_due) and not processor.is_refilling:
                # The last transaction commits while this one is computed.
                transaction = await asyncio.to_thread(self._compute, processor)
                if self._commit:
                    await asyncio.shield(self._commit)
                self._commit = asyncio.create_task(self._publish(transaction, producer))
                taken_s, taken_frontier = time.monotonic(), processor.frontier

    async def _is_at_the_end(self) -> bool:
        """Asks the broker, because its absence is no silence."""
        async with asyncio.timeout(DEADLINE_S):
            ends = await self._consumer.end_offsets([self._partition])
            return bool(await self._consumer.position(self._partition) >= ends[self._partition])

    async def _report_lag(self, processor: Processor) -> None:
        """From the frontier, since the committed offset stays behind for as long as a pass is open."""
        if (end := self._consumer.highwater(self._partition)) is not None:
            done = self._committed_frontier
            if done == processor.frontier:  # Step over the markers of a sender's transactions.
                done = max(done, await self._consumer.position(self._partition))
            self._metrics.set_lag(self._partition.partition, max(end - done, 0))

    def _feed(self, processor: Processor, batch: Sequence[ConsumerRecord]) -> None:
        with self._clock("decode"):
            for record in batch:
                processor.receive(record.offset, record.timestamp, record.value)

    def _compute(self, processor: Processor) -> _Transaction:
        events, tally = processor.take()
        fill = Fill(processor.held_bursts, processor.undecided_bursts, processor.open_passes)
        published = Published(tally, fill, [event.released_ms for event in events if isinstance(event, CellJob)])
        messages = []
        for output in self._engine.realise(events):
            published.note(output)
            with self._clock("encode"):
                messages += self._encode(output)
        return _Transaction(messages, processor.checkpoint(), published)

    def _encode(self, output: Output) -> list[_Outgoing]:
        settings = self._settings
        if isinstance(output, Records):
            messages = []
            for waveform, parameters in to_messages(output):
                messages.append(_Outgoing(settings.waveforms_topic, waveform.key, encode(waveform)))
                messages.append(_Outgoing(settings.parameters_topic, parameters.key, encode(parameters)))
            return messages
        if isinstance(output, DeadLetter):
            return [_Outgoing(settings.deadletter_topic, output.key, encode(output))]
        return [
            _Outgoing(topic, output.key, encode(output))
            for topic in (settings.waveforms_topic, settings.parameters_topic)
        ]

    async def _publish(self, transaction: _Transaction, producer: AIOKafkaProducer) -> None:
        number, checkpoint = self._partition.partition, transaction.checkpoint
        with self._clock("commit"):
            async with asyncio.timeout(DEADLINE_S):
                await producer.begin_transaction()
                sends = [await producer.send(topic, value, key, number) for topic, key, value in transaction.messages]
                # aiokafka would commit in spite of a failed send.
                await asyncio.gather(*sends)
                offsets = {self._partition: OffsetAndMetadata(checkpoint.offset, checkpoint.encode())}
                await producer.send_offsets_to_transaction(offsets, self._settings.group)
                await producer.commit_transaction()
        self._committed_frontier = checkpoint.frontier
        self._metrics.committed(number, transaction.published, self._clock.take(), time.time())
        if letters := transaction.published.letters:
            log.warning("Partition %d: %d dead letters (%s)", number, letters.total(), ", ".join(letters))
        for end in transaction.published.ends:
            log.info("Partition %d: %s closed (%s) with %d records", number, end.pass_id, end.reason, end.records)

    async def _finish_commit(self) -> None:
        """Give a commit under way a moment. If it is abandoned, the next owner's producer settles it."""
        if self._commit:
            try:
                await asyncio.wait([self._commit], timeout=_FINISH_COMMIT_S)
            finally:
                self._commit.cancel()
            await asyncio.gather(self._commit, return_exceptions=True)
