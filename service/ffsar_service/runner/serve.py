"""The service: a member of the consumer group, with a worker for each partition that it owns."""

import asyncio
import logging
import time
from collections.abc import Collection
from contextlib import suppress

from aiokafka import ConsumerRebalanceListener, TopicPartition

from ffsar_service.config import Settings
from ffsar_service.errors import UserError
from ffsar_service.monitoring.metrics import Metrics
from ffsar_service.runner.kafka import KAFKA_FAULTS, admin_client, consumer_client, describe_fault, partition_counts
from ffsar_service.runner.partition import Clients, PartitionWorker
from ffsar_service.runner.threads import compute_threads
from ffsar_service.stream.engine import Runner

_FIRST_BACKOFF_S, _LONGEST_BACKOFF_S = 0.25, 5.0
_WATCH_S = 0.1

log = logging.getLogger(__name__)


async def serve(settings: Settings, metrics: Metrics) -> None:
    """Run until cancelled. After any fault of Kafka's, all clients are made anew and recover from the checkpoints."""
    backoff_s = _FIRST_BACKOFF_S
    with compute_threads(settings.threads) as run:
        while True:
            began_s = time.monotonic()
            try:
                await _session(settings, run, metrics)
            except KAFKA_FAULTS as error:
                is_recurring = time.monotonic() - began_s < 2 * _LONGEST_BACKOFF_S
                backoff_s = min(2 * backoff_s, _LONGEST_BACKOFF_S) if is_recurring else _FIRST_BACKOFF_S
                log.warning(
                    "Kafka at %s: %s. Trying again in %.1f s", settings.bootstrap, describe_fault(error), backoff_s
                )
                metrics.recoveries.inc()
                await asyncio.sleep(backoff_s)


async def _session(settings: Settings, run: Runner, metrics: Metrics) -> None:
    timeout_ms = round(settings.session_timeout_s * 1000)
    async with admin_client(settings) as admin:
        _check_partitions(await partition_counts(admin, settings.topics), settings)
        async with consumer_client(
            settings, group_id=settings.group, session_timeout_ms=timeout_ms, heartbeat_interval_ms=1000
        ) as consumer:
            workers = _Workers(Clients(consumer, admin), settings, run, metrics)
            consumer.subscribe([settings.bursts_topic], listener=workers)
            try:
                await workers.watch()
            finally:
                await workers.stop()


def _check_partitions(counts: dict[str, int], settings: Settings) -> None:
    needed = counts[settings.bursts_topic]
    for topic, count in counts.items():
        if count < needed:
            raise UserError(
                f"{topic} has {count} partitions, and needs as many as {settings.bursts_topic}, which has {needed}."
            )


class _Workers(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, clients: Clients, settings: Settings, run: Runner, metrics: Metrics) -> None:
        self._clients, self._settings, self._run, self._metrics = clients, settings, run, metrics
        self._tasks: list[asyncio.Task[None]] = []
        self._failure: BaseException | None = None
        self._is_stopping = False

    async def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        """Heartbeats are off during this call, so the workers recover after it."""
        if self._is_stopping:
            return
        log.info("Serving the partitions %s", sorted(partition.partition for partition in assigned))
        for partition in assigned:
            self._clients.consumer.pause(partition)
            # A position, so that aiokafka does not look for one. The worker seeks before it resumes.
            self._clients.consumer.seek(partition, 0)
            worker = PartitionWorker(partition, self._clients, self._settings, self._run, self._metrics)
            self._tasks.append(task := asyncio.create_task(worker.run()))
            task.add_done_callback(self._note_failure)

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        await self._cancel()

    async def watch(self) -> None:
        """Raise the first failure, so that no partition stays assigned and idle."""
        # Polling a partition that does not exist takes no message. It keeps a member that owns nothing in the
        # group, and brings out the errors of aiokafka's background tasks.
        nothing = TopicPartition(self._settings.bursts_topic, -1)
        while self._failure is None:
            with suppress(TimeoutError):
                async with asyncio.timeout(_WATCH_S):  # During a rebalance, a poll outlasts its own timeout.
                    await self._clients.consumer.getmany(nothing)
            await asyncio.sleep(_WATCH_S)
        raise self._failure

    async def stop(self) -> None:
        self._is_stopping = True
        await self._cancel()

    def _note_failure(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            self._failure = self._failure or task.exception()

    async def _cancel(self) -> None:
        for task in self._tasks:
            if not task.cancelling():
                task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks)
        self._tasks = []
