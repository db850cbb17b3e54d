"""Turns one partition's events into transactions, and commits each while the next is computed."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaError

from ffsar_kernels.options import CELL_RATE_HZ
from ffsar_schemas import DeadLetter, OneHertz, PassEnd, PassStart, encode
from ffsar_service.kafka.clients import deadline
from ffsar_service.kafka.group import commit
from ffsar_service.kafka.internals.batches import LONGEST_FIELD_BYTES, CutValue
from ffsar_service.kafka.writing import KeyedValue, send_in_batches
from ffsar_service.monitoring.metrics import BufferLevels, Published, StageClock
from ffsar_service.records.columns import OneHertzRecord, Records
from ffsar_service.records.messages import encode_records, one_hertz_message
from ffsar_service.stream.buffer import Outcome
from ffsar_service.stream.checkpoint import MOST_MENDINGS, MOST_OPEN_PASSES, Checkpoint
from ffsar_service.stream.engine import Engine, Publication
from ffsar_service.stream.processor import Processor
from ffsar_service.worker.service import Service

# A transaction ends after this many bursts or about this many records, whichever comes first.
_MOST_BURSTS = 256
_MOST_RECORDS = 4096
_BURSTS_PER_CELL = 4
# Kafka aborts a transaction after 60 s, so each is sized by how long the last one took. The first has about as many
# records as the end of a pass, which cannot be split.
_FIRST_BURSTS, _FEWEST_BURSTS, _LONGEST_COMMIT_S = 128, 8, 10.0
_FINISH_COMMIT_S = 2.0
_REFUSAL_WARNING_S = 60.0

log = logging.getLogger(__name__)


class _Transaction(NamedTuple):
    #: By topic.
    messages: dict[str, list[KeyedValue]]
    checkpoint: Checkpoint
    published: Published


class Publisher:
    def __init__(
        self,
        partition: TopicPartition,
        consumer: AIOKafkaConsumer,
        producer: AIOKafkaProducer,
        service: Service,
        checkpoint: Checkpoint,
        *,
        has_one_hertz: bool,
    ) -> None:
        self._partition, self._consumer, self._producer, self._service = partition, consumer, producer, service
        self._settings = settings = service.settings
        self._has_one_hertz = has_one_hertz
        self._log_fields: dict[str, object] = {"partition": partition.partition}
        self._clock = StageClock(service.health)
        cells = _MOST_RECORDS * CELL_RATE_HZ // settings.posting_rate_hz
        if settings.method == "exact":
            cells = settings.threads
        self._most_bursts = min(cells * _BURSTS_PER_CELL, _MOST_BURSTS)
        #: How many messages to feed for the next transaction.
        self.batch_size = min(_FIRST_BURSTS, self._most_bursts)
        self.committed = checkpoint
        self._commit: asyncio.Task[None] | None = None
        #: By offset, the size and digest of each message that was fed only in part.
        self._cut: dict[int, tuple[int, str]] = {}
        self._next_refusal_warning_s = 0.0

    def new_processor(self) -> Processor:
        """At the last commit. It holds no burst until it is refilled."""
        return Processor(self._settings, self.committed, self._partition.partition, one_hertz=self._has_one_hertz)

    def new_engine(self) -> Engine:
        return Engine(self._settings, self._service.run, self._clock, one_hertz=self._has_one_hertz)

    def feed(self, processor: Processor, batch: Sequence[ConsumerRecord]) -> None:
        with self._clock("decode"):
            for record in batch:
                if isinstance(record.value, CutValue) and record.offset >= processor.frontier:
                    self._cut[record.offset] = record.value.size, record.value.sha256
            processor.receive([(record.offset, record.timestamp, record.value) for record in batch])

    async def publish(self, transaction: _Transaction) -> None:
        """Begin to commit it, once the last one has committed."""
        await self.flush()
        self._commit = asyncio.create_task(self._send(transaction))

    async def flush(self) -> None:
        if self._commit:
            await asyncio.shield(self._commit)

    def raise_failure(self) -> None:
        if self._commit and self._commit.done():
            self._commit.result()

    async def finish(self) -> None:
        """Give a commit under way a moment. If it is abandoned, the next owner's producer settles it."""
        if self._commit:
            try:
                await asyncio.wait([self._commit], timeout=_FINISH_COMMIT_S)
            finally:
                self._commit.cancel()
            await asyncio.gather(self._commit, return_exceptions=True)

    def compute(self, processor: Processor, engine: Engine) -> _Transaction:
        events, counts = processor.take()
        levels = BufferLevels(processor.held_bursts, processor.undecided_bursts, processor.open_passes)
        published = Published.of(events, counts, levels)
        messages = defaultdict[str, list[KeyedValue]](list)
        for output in engine.compute(events):
            published.note(output)
            with self._clock("encode"):
                for topic, encoded in self._encode(output):
                    messages[topic] += encoded
        return _Transaction(messages, processor.checkpoint(), published)

    def _encode(self, output: Publication) -> list[tuple[str, list[KeyedValue]]]:
        """Topics, each with its messages."""
        settings = self._settings
        if isinstance(output, Records):
            encoded = list(encode_records(output))
            return [
                (settings.waveforms_topic, [(record.key, record.waveform) for record in encoded]),
                (settings.parameters_topic, [(record.key, record.parameters) for record in encoded]),
            ]
        message: OneHertz | PassStart | PassEnd | DeadLetter
        if isinstance(output, DeadLetter):
            message, topics = self._of_whole_message(output), [settings.deadletter_topic]
        elif isinstance(output, OneHertzRecord):
            message, topics = one_hertz_message(output), [settings.one_hertz_topic_name]
        else:  # A pass's start and end go to every topic that has its records.
            message, topics = output, [settings.waveforms_topic, settings.parameters_topic]
            topics += [settings.one_hertz_topic_name] * self._has_one_hertz
        return [(topic, [(message.key, encode(message))]) for topic in topics]

    def _of_whole_message(self, letter: DeadLetter) -> DeadLetter:
        if letter.offset not in self._cut:
            return letter
        size, sha256 = self._cut.pop(letter.offset)
        reason = letter.reason.replace(str(LONGEST_FIELD_BYTES), str(size))
        return letter.model_copy(update={"size": size, "sha256": sha256, "reason": reason})

    async def _send(self, transaction: _Transaction) -> None:
        producer, topic, number = self._producer, self._service.input_topic, self._partition.partition
        began_s = time.monotonic()
        with self._clock("commit"):
            async with deadline(producer):
                await producer.begin_transaction()
                sends = [
                    (name, send)
                    for name, messages in transaction.messages.items()
                    for send in await send_in_batches(producer, name, number, messages)
                ]
                await topic.check(self._consumer, number)  # While the messages travel.
                # aiokafka would commit in spite of a failed send.
                for name, send in sends:
                    try:
                        await send
                    except KafkaError as error:
                        error.add_note(f"in writing to {name}")
                        raise
                await commit(producer, self._settings.group, self._partition, transaction.checkpoint, topic.id)
        self.committed = transaction.checkpoint
        if cells := len(transaction.published.released_ms):
            bursts_per_s = cells * _BURSTS_PER_CELL / (time.monotonic() - began_s)
            self.batch_size = min(max(int(bursts_per_s * _LONGEST_COMMIT_S), _FEWEST_BURSTS), self._most_bursts)
        self._service.metrics.committed(number, transaction.published, self._clock.take(), time.time())
        self._log(transaction.published)

    def _log(self, published: Published) -> None:
        if letters := published.dead_letters:
            count = letters.total()
            log.warning("%d dead letter%s (%s)", count, "s" * (count != 1), ", ".join(letters), extra=self._log_fields)
        if published.counts.bursts[Outcome.REFUSED] and time.monotonic() > self._next_refusal_warning_s:
            self._next_refusal_warning_s = time.monotonic() + _REFUSAL_WARNING_S
            text = "Over %d passes are active. %d more go on as mendings, and any others are lost. Use more partitions"
            log.warning(text, MOST_OPEN_PASSES, MOST_MENDINGS, extra=self._log_fields)
        for start in published.starts:
            purpose = f", to mend {start.mends}" if start.mends else ""
            log.info("%s opened%s", start.pass_id, purpose, extra=self._log_fields | {"pass_id": start.pass_id})
        for end in published.ends:
            fields = self._log_fields | {"pass_id": end.pass_id}
            log.info("%s closed (%s) with %d records", end.pass_id, end.reason, end.records, extra=fields)
            if end.missing_bursts or end.bursts[Outcome.WILD]:
                counts = end.missing_bursts, end.bursts[Outcome.LATE], end.bursts[Outcome.WILD]
                log.warning("%s lacks %d bursts. It had %d late and %d wild ones", end.pass_id, *counts, extra=fields)
