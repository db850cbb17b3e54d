"""A connection that tells slowness from silence, renews its login in time, and reports a refused token."""

import asyncio
import logging
import math
import time
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, TypeAlias

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, conn
from aiokafka.abc import AbstractTokenProvider
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import IllegalSaslStateError, SaslAuthenticationFailed
from aiokafka.protocol.admin import SaslAuthenticateRequest, SaslHandShakeRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.produce import ProduceRequest

from ffsar_service.kafka.silence import Silence

Client: TypeAlias = AIOKafkaProducer | AIOKafkaConsumer | AIOKafkaAdminClient
#: The base class that aiokafka demands of `sasl_oauth_token_provider`.
TokenProvider: Any = AbstractTokenProvider

# Buffers along the way hide how far a request has come, so it is allowed the time that it takes at 64 kbit/s.
_SLOWEST_BYTES_PER_S = 8000
# A reply that is still arriving after this long shows a slow link. A quicker one excuses no other request's silence.
_SLOW_REPLY_S = 1.0
_RENEWAL_FRACTION = 0.8
_LEAST_LOGGED_THROTTLE_S, _THROTTLE_LOG_INTERVAL_S = 0.5, 300.0
_PROBE_TIMEOUT_MS = 5000

log = logging.getLogger(__name__)


class _Connection(conn.AIOKafkaConnection):  # type: ignore[misc]
    _request_timeout: float | None
    _asked_s = _heard_s = _muted_until_s = _sending_until_s = 0.0
    _renewal_s = math.inf
    _throttle_logged_s = -math.inf

    def busy_until_s(self) -> float:
        if self._reader is None:
            return self._heard_s
        return max(self._heard_s, self._muted_until_s, self._sending_until_s)

    async def connect(self) -> Any:
        reader, writer = await super().connect()
        feed = reader.feed_data

        def note_and_feed(data: bytes) -> None:
            if (now_s := time.monotonic()) - self._asked_s > _SLOW_REPLY_S:
                self._heard_s = now_s
            feed(data)

        reader.feed_data, reader.readexactly = note_and_feed, partial(_read_in_parts, reader)
        return reader, writer

    def connected(self) -> bool:
        """Close an idle connection whose login is near its end, so that the client makes another.

        aiokafka cannot log in again on the same one. The broker would cut it, and lose the request that came too late.
        """
        if not self._requests and time.monotonic() > self._renewal_s:
            self.close(conn.CloseReason.IDLE_DROP)
        return bool(super().connected())

    def send(self, request: Any, expect_response: bool = True) -> Awaitable[Any]:
        """aiokafka limits the time until the whole reply is in. Here that limit is on silence alone."""
        now_s = time.monotonic()
        if not self._requests:
            self._asked_s = now_s
        limit_s, self._request_timeout = self._request_timeout, None
        try:
            reply = super().send(request, expect_response)
        finally:
            self._request_timeout = limit_s
        if isinstance(request, ProduceRequest):
            size = sum(len(batch) for _, partitions in request._topics for _, batch in partitions)
            self._sending_until_s = max(now_s, self._muted_until_s) + size / _SLOWEST_BYTES_PER_S
        return self._await_reply(request, reply, limit_s or math.inf)

    async def _await_reply(self, request: Any, arriving: Awaitable[Any], limit_s: float) -> Any:
        async with Silence(self.busy_until_s).timeout(limit_s):
            reply = await arriving
        if isinstance(request, ProduceRequest):
            self._sending_until_s = 0.0
            if reply and not any(code for _, partitions in reply.topics for _, code, *_ in partitions):
                self._heard_s = time.monotonic()
        elif isinstance(request, SaslAuthenticateRequest):
            self._note_login(reply)
        if throttle_ms := getattr(reply, "throttle_time_ms", 0):
            self._note_throttle(throttle_ms / 1000)
        return reply

    def _note_login(self, reply: Any) -> None:
        # A refusal comes as a challenge with no error code (RFC 7628, 3.2.2), which aiokafka takes for success.
        if self._sasl_mechanism == "OAUTHBEARER" and reply.sasl_auth_bytes:
            self._sasl_oauth_token_provider.note_refusal()
            raise SaslAuthenticationFailed(reply.sasl_auth_bytes.decode(errors="replace"))
        if lifetime_ms := getattr(reply, "session_lifetime_ms", 0):
            self._renewal_s = self._asked_s + _RENEWAL_FRACTION * lifetime_ms / 1000

    def _note_throttle(self, throttle_s: float) -> None:
        """Over its quota, a client gets this reply at once, and then the broker ignores the connection for so long."""
        now_s = time.monotonic()
        self._muted_until_s = now_s + throttle_s
        if throttle_s >= _LEAST_LOGGED_THROTTLE_S and now_s - self._throttle_logged_s > _THROTTLE_LOG_INTERVAL_S:
            _Connection._throttle_logged_s = now_s
            log.warning(
                "Kafka at %s:%d holds this client back for %.1f s, by a quota", self.host, self.port, throttle_s
            )


async def _read_in_parts(reader: asyncio.StreamReader, size: int) -> bytes:
    """Like `readexactly`, whose buffer would be copied again and again as it grows to the size of a fetch."""
    parts, left = list[bytes](), size
    while left:
        if not (part := await reader.read(left)):
            raise asyncio.IncompleteReadError(b"".join(parts), size)
        parts.append(part)
        left -= len(part)
    return b"".join(parts)


def use_own_connections() -> None:
    """For every later connection of this process. No option of a client sets their class."""
    conn.AIOKafkaConnection = _Connection


def _network(client: Client) -> Any:
    return client.client if isinstance(client, AIOKafkaProducer) else client._client


def busy_until_s(client: Client) -> float:
    """Until when, on the monotonic clock, a slow transfer or a quota explains why the client has to wait."""
    return max((connection.busy_until_s() for connection in _network(client)._conns.values()), default=0.0)


async def close_connections(client: Client) -> None:
    """Close a client's sockets. `stop()` does that last, so one that was cut short leaves them open.

    Calling `stop()` again does nothing.
    """
    await _network(client).close()


def bootstrap_addresses(bootstrap: str) -> list[tuple[str, int]]:
    """The hosts and ports that a client tries, in the order given. No public function parses them as clients do."""
    return [(host, port) for host, port, _ in conn.collect_hosts(bootstrap, randomize=False)]


async def probe_broker(host: str, port: int, **security: Any) -> None:
    """Connect, log in and make one request, and raise whatever goes wrong.

    A client's `start()` only logs why each address failed, and raises the same error for every cause.
    """
    async with _probe_connection(host, port, **security) as connection:
        await connection.send(MetadataRequest([]))


async def listener_uses_sasl(host: str, port: int, mechanism: str, **security: Any) -> bool:
    """Ask by a SASL handshake alone. A public client would go on to send the password."""
    async with _probe_connection(host, port, **security) as connection:
        reply = await connection.send(SaslHandShakeRequest(mechanism))
    return bool(reply.error_code != IllegalSaslStateError.errno)


@asynccontextmanager
async def _probe_connection(host: str, port: int, **security: Any) -> AsyncIterator[_Connection]:
    connection = _Connection(host, port, client_id="ffsar", request_timeout_ms=_PROBE_TIMEOUT_MS, **security)
    try:
        await connection.connect()
        yield connection
    finally:
        closed = connection.close()
        if connection._protocol:  # If no socket was opened, `closed` never completes.
            await asyncio.wait([closed], timeout=_PROBE_TIMEOUT_MS / 1000)
