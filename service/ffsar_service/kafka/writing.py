"""Sends many messages to one partition."""

import asyncio
from collections.abc import Sequence
from typing import TypeAlias

from aiokafka import AIOKafkaProducer

#: A message's key and value.
KeyedValue: TypeAlias = tuple[bytes, bytes]


async def send_in_batches(
    producer: AIOKafkaProducer, topic: str, partition: int, messages: Sequence[KeyedValue]
) -> list[asyncio.Future[object]]:
    """Queue at least one message, in order. Each batch has a receipt, where `send` would make one for each message."""
    receipts, batch = [], producer.create_batch()
    for key, value in messages:
        if batch.append(key=key, value=value, timestamp=None) is None:
            receipts.append(await producer.send_batch(batch, topic, partition=partition))
            batch = producer.create_batch()
            batch.append(key=key, value=value, timestamp=None)  # An empty batch takes a message of any size.
    return [*receipts, await producer.send_batch(batch, topic, partition=partition)]
