"""What `replay` and `ingest` share in sending bursts: the partition, the pace and the deadlines."""

import asyncio
import math
import time
import zlib
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from dataclasses import dataclass

from aiokafka import errors

from ffsar_service.bursts.messages import Encoded
from ffsar_service.config import KafkaSettings
from ffsar_service.errors import UserError
from ffsar_service.kafka.clients import deadline, silence
from ffsar_service.kafka.internals.connection import Client
from ffsar_service.kafka.retry import NOTICE_S, warn_of_no_answer

# Pacing passes over a longer step in time, which is a gap or a wild time tag.
_LONGEST_PACED_STEP_S = 60.0
# Kafka marks these as final, but they end only the producer that met them.
_PRODUCER_FAULTS = (errors.OutOfOrderSequenceNumber, errors.UnknownProducerId, errors.UnknownError)


@dataclass(frozen=True)
class Routing:
    #: In multiples of the sensing pace. None is as fast as it can.
    speed: float | None = None
    #: By default the satellite's name picks the partition, or with `spread` the pass's id.
    partition: int | None = None
    spread: bool = False

    def __post_init__(self) -> None:
        if self.speed is not None and not 0 < self.speed < math.inf:
            raise UserError(f"--speed is {self.speed:g}, but must be above 0.")
        if self.spread and self.partition is not None:
            raise UserError("--spread and --partition both choose the partition. Give one of them.")

    def check(self, settings: KafkaSettings, partitions: int) -> None:
        if self.partition is not None and self.partition >= partitions:
            raise UserError(
                f"{settings.bursts_topic} has the partitions 0 to {partitions - 1}, and no partition {self.partition}."
            )

    def partition_of(self, pass_id: str, satellite: str, partitions: int) -> int:
        """A hash, not round robin: a pass that is sent again must reach the partition that remembers it."""
        name = pass_id if self.spread else satellite
        return zlib.crc32(name.encode()) % partitions if self.partition is None else self.partition


class Pacer:
    def __init__(self, speed: float | None) -> None:
        self._speed = speed
        self._latest_ns, self._due_s = 0, -math.inf

    async def wait_for(self, message: Encoded) -> None:
        if not self._speed or message.time_tai_ns is None:
            return
        step_s, self._latest_ns = (message.time_tai_ns - self._latest_ns) * 1e-9, message.time_tai_ns
        if 0 <= step_s < _LONGEST_PACED_STEP_S:
            self._due_s += step_s / self._speed
        else:
            self._due_s = time.monotonic()
        await asyncio.sleep(max(self._due_s - time.monotonic(), 0))


def is_retriable(error: BaseException) -> bool:
    return not isinstance(error, errors.BrokerResponseError) or error.retriable or isinstance(error, _PRODUCER_FAULTS)


@asynccontextmanager
async def kafka_deadline(
    settings: KafkaSettings, client: Client, when_away: Callable[[], None] = lambda: None
) -> AsyncIterator[None]:
    """Warn if Kafka is silent for a while, and raise TimeoutError at the deadline."""
    loop, quiet = asyncio.get_running_loop(), silence(client)
    checking: asyncio.TimerHandle

    def check() -> None:
        nonlocal checking
        if (left_s := NOTICE_S - quiet.seconds()) > 0:
            checking = loop.call_later(left_s, check)
        else:
            warn_of_no_answer(settings)
            when_away()

    checking = loop.call_later(NOTICE_S, check)
    try:
        async with deadline(client):
            yield
    finally:
        checking.cancel()
