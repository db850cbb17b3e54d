"""What every command that talks to Kafka shares: connecting, checking topics, and closing in bounded time."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError, for_code

from ffsar_service.config import KafkaSettings
from ffsar_service.errors import UserError

#: What waiting and connecting anew may mend.
KAFKA_FAULTS = (KafkaError, OSError, TimeoutError)
#: For one exchange. Under the request timeout, so that we give up on a commit before aiokafka sends it again.
DEADLINE_S = 30.0
_REQUEST_TIMEOUT_MS = 40_000
_CLOSE_DEADLINE_S = 1.5


class MissingTopicError(UserError):
    pass


def _common(settings: KafkaSettings) -> dict[str, Any]:
    return {
        "bootstrap_servers": settings.bootstrap.split(","),
        "client_id": "ffsar",
        "request_timeout_ms": _REQUEST_TIMEOUT_MS,
    }


@asynccontextmanager
async def _started(client: Any, *closers: Any) -> AsyncIterator[Any]:
    """aiokafka's own stop() waits for ever when the broker is away, so each closer gets a deadline."""
    try:
        async with asyncio.timeout(DEADLINE_S):
            await client.start()
        yield client
    finally:
        for close in closers:
            with suppress(*KAFKA_FAULTS):
                async with asyncio.timeout(_CLOSE_DEADLINE_S):
                    await close()


@asynccontextmanager
async def admin_client(settings: KafkaSettings) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**_common(settings))
    async with _started(admin, admin.close):
        yield admin


@asynccontextmanager
async def producer_client(settings: KafkaSettings, **options: Any) -> AsyncIterator[AIOKafkaProducer]:
    """Leaving drops whatever has not been acknowledged, so await the sends first."""
    producer = AIOKafkaProducer(
        **_common(settings), enable_idempotence=True, max_batch_size=512 * 1024, retry_backoff_ms=10, **options
    )

    async def abandon() -> None:
        # stop() would first flush, and nothing public ends the task that retries.
        if task := producer._sender.sender_task:
            task.cancel()
            await asyncio.wait([task])
        await producer.stop()

    async with _started(producer, abandon, producer.client.close):
        yield producer


@asynccontextmanager
async def consumer_client(settings: KafkaSettings, **options: Any) -> AsyncIterator[AIOKafkaConsumer]:
    """It reads committed messages only, commits nothing, and never moves by itself: seek first."""
    consumer = AIOKafkaConsumer(
        **_common(settings),
        enable_auto_commit=False,
        auto_offset_reset="none",
        isolation_level="read_committed",
        max_partition_fetch_bytes=4 << 20,
        # A broker serves one fetch at a time, so waiting on idle partitions holds up the busy ones.
        fetch_max_wait_ms=50,
        **options,
    )
    async with _started(consumer, consumer.stop, consumer._client.close):
        yield consumer


async def partition_counts(admin: AIOKafkaAdminClient, topics: Sequence[str]) -> dict[str, int]:
    """Lists all topics, since asking for a missing one by name would create it on some clusters."""
    async with asyncio.timeout(DEADLINE_S):
        found = {topic["topic"]: topic for topic in await admin.describe_topics()}
    if missing := [name for name in topics if name not in found]:
        raise MissingTopicError(f"Kafka has no topic {', '.join(missing)}. Create it, or check the settings.")
    for name in topics:
        if found[name]["error_code"]:
            raise for_code(found[name]["error_code"])(name)
    return {name: len(found[name]["partitions"]) for name in topics}


def describe_fault(error: BaseException) -> str:
    return "no answer in time" if isinstance(error, TimeoutError) else str(error) or type(error).__name__


@contextmanager
def faults_as_user_errors(settings: KafkaSettings) -> Iterator[None]:
    """For the commands that give up, where the service would wait."""
    try:
        yield
    except KafkaConnectionError as error:
        raise UserError(f"Cannot reach Kafka at {settings.bootstrap}. Is the broker running?") from error
    except KAFKA_FAULTS as error:
        raise UserError(f"Kafka at {settings.bootstrap} failed: {describe_fault(error)}.") from error
