"""Sends passes to Kafka as bursts."""

import asyncio
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from aiokafka import AIOKafkaProducer

from ffsar_schemas import Burst, EndMarker, encode
from ffsar_service.config import KafkaSettings
from ffsar_service.errors import UserError
from ffsar_service.missions.passes import InputReport, Pass, read_pass
from ffsar_service.runner.kafka import DEADLINE_S, admin_client, partition_counts, producer_client

_READ_BURSTS = 64
_MOST_UNACKNOWLEDGED = 512
# Pacing passes over a longer step in time, which is a gap or a wild time tag.
_LONGEST_PACED_STEP_S = 60.0


async def replay(
    passes: Sequence[Pass],
    settings: KafkaSettings,
    report: InputReport,
    advance: Callable[[int], None],
    speed: float | None = None,
    partition: int | None = None,
) -> list[tuple[str, int, int]]:
    """Returns each pass's id, partition and bursts sent. By default, a satellite's name picks the partition."""
    topic = settings.bursts_topic
    async with admin_client(settings) as admin:
        partitions = (await partition_counts(admin, [topic]))[topic]
    if partition is not None and partition >= partitions:
        raise UserError(f"{topic} has the partitions 0 to {partitions - 1}, and no partition {partition}.")
    sent = []
    async with producer_client(settings) as producer:
        for one in passes:
            satellite = one.granules[0].first.satellite
            number = zlib.crc32(satellite.encode()) % partitions if partition is None else partition
            sender, errors_before = _Sender(producer, topic, number), len(report.errors)
            count = await _send_bursts(read_pass(one, report, advance), sender, speed)
            # After a file that broke off, the pass stays open, so that a good copy can still complete it.
            if len(report.errors) == errors_before:
                await sender.send(EndMarker(pass_id=one.pass_id))
            await sender.settle(0)
            sent.append((one.pass_id, number, count))
    return sent


class _Sender:
    def __init__(self, producer: AIOKafkaProducer, topic: str, partition: int) -> None:
        self._producer, self._topic, self._partition = producer, topic, partition
        self._unacknowledged: deque[asyncio.Future[object]] = deque()

    async def send(self, message: Burst | EndMarker) -> None:
        await self.settle(_MOST_UNACKNOWLEDGED)
        self._unacknowledged.append(
            await self._producer.send(self._topic, encode(message), message.key, self._partition)
        )

    async def settle(self, allowed: int) -> None:
        """Raise the error of any failed send, and wait until at most `allowed` are on their way."""
        waiting = self._unacknowledged
        while waiting and (waiting[0].done() or len(waiting) > allowed):
            async with asyncio.timeout(DEADLINE_S):
                await waiting.popleft()


async def _send_bursts(bursts: Iterator[Burst], sender: _Sender, speed: float | None) -> int:
    count, latest_ns, due_s = 0, None, 0.0
    while batch := await asyncio.to_thread(lambda: list(islice(bursts, _READ_BURSTS))):
        for burst in batch:
            if speed and latest_ns is None:
                latest_ns, due_s = burst.time_tai_ns, time.monotonic()
            if speed and latest_ns is not None:
                step_s = (burst.time_tai_ns - latest_ns) * 1e-9
                if abs(step_s) < _LONGEST_PACED_STEP_S:
                    due_s += step_s / speed
                latest_ns = burst.time_tai_ns
                await asyncio.sleep(due_s - time.monotonic())
            await sender.send(burst)
        count += len(batch)
    return count
