"""Sends passes to Kafka as bursts."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from aiokafka import AIOKafkaProducer

from ffsar_schemas import EndMarker, encode
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.bursts.messages import Encoded, encoded
from ffsar_service.config import KafkaSettings, Settings
from ffsar_service.errors import UserError
from ffsar_service.inputs import InputReport, Pass, PassReading
from ffsar_service.kafka.auth_errors import HandshakeError
from ffsar_service.kafka.clients import (
    KAFKA_FAULTS,
    OutgoingMessage,
    admin_client,
    partition_counts,
    producer_client,
)
from ffsar_service.kafka.retry import Backoff, attempt
from ffsar_service.operations.seams import checkpoints_if_known, seam_left_by
from ffsar_service.operations.sending import Pacer, Routing, is_retriable, kafka_deadline

_MOST_UNACKNOWLEDGED = 512
# A broker that has never answered is most often a wrong address.
_FIRST_CONTACT_S = 7.0


@dataclass(frozen=True)
class ReplayOptions:
    routing: Routing = field(default_factory=Routing)
    #: Send no end marker, so that a later run can continue the pass.
    keep_open: bool = False
    #: Keep trying even if the broker has never answered.
    wait: bool = False


class SentPass(NamedTuple):
    pass_id: str
    partition: int
    bursts: int
    read: InputReport


async def replay(
    passes: Sequence[Pass],
    settings: Settings,
    advance: Callable[[int], None],
    options: ReplayOptions,
) -> list[SentPass]:
    """Send each pass's bursts and its end marker, and return once Kafka has acknowledged them all."""
    partitions = await _count_partitions(settings, options.wait)
    options.routing.check(settings, partitions)
    checkpoints = list((await checkpoints_if_known(settings, partitions)).values())
    sent = []

    async def messages() -> AsyncIterator[OutgoingMessage]:
        for planned in passes:
            number = options.routing.partition_of(planned.pass_id, planned.granules[0].first.satellite, partitions)
            count, reading = 0, PassReading(planned, advance)
            async for burst in _paced(iter(reading), options.routing.speed):
                count += 1
                yield OutgoingMessage(settings.bursts_topic, burst.value, burst.key, number)
            # After a file that broke off, the pass stays open, so that a good copy can still complete it.
            if not (reading.report().errors or options.keep_open):
                marker = EndMarker(pass_id=planned.pass_id)
                yield OutgoingMessage(settings.bursts_topic, encode(marker), marker.key, number)
            seam = seam_left_by(planned, checkpoints)
            read = reading.report() + InputReport(errors=(seam,) if seam else ())
            sent.append(SentPass(planned.pass_id, number, count, read))

    await _Sender(settings, messages()).run()
    return sent


async def _count_partitions(settings: KafkaSettings, wait: bool) -> int:
    backoff, began_s = Backoff(settings), time.monotonic()
    while True:
        try:
            async with attempt(), admin_client(settings) as admin:
                return (await partition_counts(admin, [settings.bursts_topic]))[settings.bursts_topic]
        except KAFKA_FAULTS as error:
            if not is_retriable(error):
                raise
            if not wait and time.monotonic() - began_s > _FIRST_CONTACT_S:
                if isinstance(error, HandshakeError):
                    raise
                raise UserError(
                    f"Cannot reach Kafka at {settings.bootstrap}. Is the broker running? To wait for it, add --wait."
                ) from error
            await backoff.pause(error)


async def _paced(blocks: Iterator[BurstBlock], speed: float | None) -> AsyncIterator[Encoded]:
    pacer, batches = Pacer(speed), map(encoded, blocks)
    while batch := await asyncio.to_thread(lambda: next(batches, None)):
        for burst in batch:
            await pacer.wait_for(burst)
            yield burst


class _Sender:
    """Sends messages at least once: after a fault, a new producer resends those that were not acknowledged.

    The service drops any second copy.
    """

    def __init__(self, settings: KafkaSettings, messages: AsyncIterator[OutgoingMessage]) -> None:
        self._settings, self._messages = settings, messages
        self._unacknowledged: deque[OutgoingMessage] = deque()
        #: The present producer's futures, one for each unacknowledged message that it has been given.
        self._receipts: deque[asyncio.Future[object]] = deque()

    async def run(self) -> None:
        backoff = Backoff(self._settings)
        while True:
            try:
                async with attempt(), producer_client(self._settings) as producer:
                    return await self._send_all(producer)
            except KAFKA_FAULTS as error:
                if not is_retriable(error):
                    raise
                await backoff.pause(error)

    async def _send_all(self, producer: AIOKafkaProducer) -> None:
        self._receipts.clear()
        for message in self._unacknowledged:
            await self._send(producer, message)
        async for message in self._messages:
            self._unacknowledged.append(message)
            await self._send(producer, message)
            while self._receipts and (self._receipts[0].done() or len(self._receipts) > _MOST_UNACKNOWLEDGED):
                await self._await_oldest_ack(producer)
        while self._receipts:
            await self._await_oldest_ack(producer)

    async def _send(self, producer: AIOKafkaProducer, message: OutgoingMessage) -> None:
        async with kafka_deadline(self._settings, producer):
            self._receipts.append(await producer.send(*message))

    async def _await_oldest_ack(self, producer: AIOKafkaProducer) -> None:
        async with kafka_deadline(self._settings, producer):
            await self._receipts.popleft()
        self._unacknowledged.popleft()
