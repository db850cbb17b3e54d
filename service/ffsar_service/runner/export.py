"""Reads the committed records of both output topics, and joins them for the writer."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Callable

from aiokafka import AIOKafkaConsumer, TopicPartition

from ffsar_schemas import DecodeError, Parameters, PassEnd, PassStart, Waveform, decode_output
from ffsar_service.config import KafkaSettings
from ffsar_service.errors import UserError
from ffsar_service.output.writer import Destination, RecordWriter
from ffsar_service.runner.files import OutputReport
from ffsar_service.runner.kafka import DEADLINE_S, admin_client, consumer_client, partition_counts
from ffsar_service.stream.records import Records
from ffsar_service.stream.wire import from_messages

_POLL_MS = 200

log = logging.getLogger(__name__)


async def export(
    settings: KafkaSettings, destination: Destination, pass_id: str | None, advance: Callable[[int], None]
) -> OutputReport:
    """Up to where the log ended when the export began."""
    topics = settings.waveforms_topic, settings.parameters_topic
    async with admin_client(settings) as admin:
        count = min((await partition_counts(admin, topics)).values())
    report, left_out = OutputReport(), Counter[str]()
    latest_ns: dict[str, int] = {}
    with RecordWriter(destination) as writer:
        async with consumer_client(settings) as consumer:
            partitions = [TopicPartition(topic, number) for number in range(count) for topic in topics]
            consumer.assign(partitions)
            consumer.pause(*partitions)
            for partition in partitions:
                consumer.seek(partition, 0)
            async with asyncio.timeout(DEADLINE_S):
                starts, ends = (await consumer.beginning_offsets(partitions), await consumer.end_offsets(partitions))
            readers = [_read(consumer, p, starts[p], ends[p], pass_id, left_out) for p in partitions]
            for waveforms, parameters in zip(readers[::2], readers[1::2], strict=True):
                async for output in _join(waveforms, parameters, left_out):
                    if isinstance(output, Records):
                        time_ns = int(output.columns["time_tai_ns"][0])
                        if time_ns <= latest_ns.get(output.origin.pass_id, -1):
                            left_out["records of a pass that was published more than once"] += 1
                            continue
                        latest_ns[output.origin.pass_id] = time_ns
                        advance(1)
                    writer.add(output)
                    report.note(output)
        for what, number in left_out.items():
            log.warning("Left out %d %s", number, what)
        if not writer.records:
            which = f"of the pass {pass_id}" if pass_id else "yet"
            raise UserError(f"{settings.waveforms_topic} and {settings.parameters_topic} hold no record {which}.")
        for name in writer.open_passes:
            log.warning("The pass %s has not ended yet, so more of its records may come", name)
        report.files = writer.finish()
    return report


_Message = Waveform | Parameters | PassStart | PassEnd


async def _read(
    consumer: AIOKafkaConsumer,
    partition: TopicPartition,
    start: int,
    end: int,
    pass_id: str | None,
    left_out: Counter[str],
) -> AsyncIterator[_Message]:
    consumer.seek(partition, start)
    consumer.resume(partition)
    position = start
    while position < end:
        # Transaction markers take offsets and give no message, so progress shows in the position alone.
        async with asyncio.timeout(DEADLINE_S):
            before, batch = position, []
            while position == before:
                batch = (await consumer.getmany(partition, timeout_ms=_POLL_MS)).get(partition, [])
                position = await consumer.position(partition)
        for record in batch:
            if record.offset >= end or (pass_id and not (record.key or b"").startswith(f"{pass_id}/".encode())):
                continue
            try:
                message = decode_output(record.value)
            except DecodeError as error:
                if error.cause == "version":
                    raise UserError(f"Cannot read {partition.topic}: {error}.") from error
                left_out["messages that are not ffsar's"] += 1
                continue
            if isinstance(message, _Message):
                yield message
    consumer.pause(partition)


async def _join(
    waveforms: AsyncIterator[_Message], parameters: AsyncIterator[_Message], left_out: Counter[str]
) -> AsyncIterator[PassStart | Records | PassEnd]:
    """Both topics have the same keys in the same order, but retention may have cut them at different places.

    So they are read in step, and a match shows that all which waited before it will never find one.
    """
    readers = [waveforms, parameters]
    waiting: list[dict[bytes, _Message]] = [{}, {}]
    active = [0, 1]
    while active:
        side = min(active, key=lambda side: len(waiting[side]))
        message = await anext(readers[side], None)
        if message is None:
            active.remove(side)
        elif message.key not in waiting[1 - side]:
            waiting[side][message.key] = message
        else:
            other, unmatched = waiting[1 - side], list(waiting[side].values())
            waiting[side] = {}
            while (key := next(iter(other))) != message.key:
                unmatched.append(other.pop(key))
            first, second = (message, other.pop(key)) if side == 0 else (other.pop(key), message)
            _count_unmatched(unmatched, left_out)
            if isinstance(first, PassStart | PassEnd):
                yield first
            elif isinstance(first, Waveform) and isinstance(second, Parameters):
                yield from_messages(first, second)
    _count_unmatched([*waiting[0].values(), *waiting[1].values()], left_out)


def _count_unmatched(messages: list[_Message], left_out: Counter[str]) -> None:
    if count := sum(isinstance(message, Waveform | Parameters) for message in messages):
        left_out["records that only one of the two topics has"] += count
