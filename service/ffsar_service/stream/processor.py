"""One partition's state machine: messages in, events out.

Invariants:

- The events follow from the log and the settings alone. Every decision is the one that would be made message by
  message, so it matters neither how they are batched nor when the events are taken.
- A pass's events are its PassStart, its cells in order of time, each once, and its PassEnd. Where the auxiliary
  files change, another PassStart comes before that cell.
- With `one_hertz`, a second's job follows its last cell, once. The buffer keeps the bursts of the unfinished second,
  so that whoever finishes it can compute its published cells again.
- Bursts that are late for their pass change none of its events. They may give a mending, which is a pass of its own.
- A processor restored from `checkpoint()` and fed from the checkpoint's offset gives exactly the events that
  this one has yet to give. Below the frontier it only refills its buffers.
"""

import hashlib
import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TypeAlias

from ffsar_kernels.options import CELL_NS
from ffsar_schemas import DeadLetter, DecodeError, EndMarker
from ffsar_service import __version__
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.bursts.decoding import decode_batch
from ffsar_service.config import Settings, hash_settings
from ffsar_service.stream.buffer import Outcome, contradict
from ffsar_service.stream.checkpoint import MOST_MENDINGS, MOST_OPEN_PASSES, Checkpoint
from ffsar_service.stream.events import Event, MessageCounts
from ffsar_service.stream.history import pass_key
from ffsar_service.stream.logged import LoggedBurst, logged_bursts
from ffsar_service.stream.mending import began_wild, is_better, is_over
from ffsar_service.stream.open_pass import Context, Output, PassState
from ffsar_service.stream.steady import steady_stops

#: A message's offset, its timestamp in ms, and its value.
LogEntry: TypeAlias = tuple[int, int, bytes | None]

# Fewer bursts are taken sooner one by one.
_FEWEST_AT_ONCE = 16
_LETTER_PAYLOAD_BYTES = 1024
# A pass that has had no burst for this long gives its place to any other.
_IDLE_PASS_MS = 10_000
# At the end of a backlog, a sender that is alive has this long to show it.
_GRACE_S = 2.0
_LEFT_TO_A_MENDING = [Outcome.LATE], [Outcome.REFUSED]


class Processor:
    def __init__(
        self, settings: Settings, checkpoint: Checkpoint | None = None, partition: int = 0, *, one_hertz: bool = False
    ) -> None:
        checkpoint = checkpoint or Checkpoint()
        self._settings, self._partition, self._history = settings, partition, checkpoint.history.copy()
        self._context = context = Context(settings, hash_settings(settings.values()), one_hertz, self._history)
        #: The next offset to be fed, and the first that has never been processed.
        self._position, self.frontier = checkpoint.offset, checkpoint.frontier
        self._log_clock_ms, self._output = checkpoint.log_clock_ms, Output(timestamp_ms=checkpoint.last_timestamp_ms)
        is_same = (checkpoint.software_version, checkpoint.settings_hash) == (__version__, context.settings_hash)
        self._restored = [
            (saved, PassState.restored(context, saved, settings_are_same=is_same))
            for saved in checkpoint.open_passes + checkpoint.mendings
        ]
        #: By the id of the pass, the least recently active first.
        self._open = {state.pass_id: state for _, state in self._restored if not state.is_mending}
        self._mendings = {state.pass_id: state for _, state in self._restored if state.is_mending}
        #: Valid bursts and markers beyond the checkpoint's frontier.
        self.valid_messages = 0

    @property
    def is_refilling(self) -> bool:
        return self._position < self.frontier

    @property
    def has_events(self) -> bool:
        return bool(self._output.events)

    @property
    def open_passes(self) -> int:
        return len(self._open)

    @property
    def held_bursts(self) -> int:
        return sum(len(state.buffer.held) for state in self._states())

    @property
    def undecided_bursts(self) -> int:
        return sum(len(state.buffer.suspects) for state in self._open.values())

    def receive(self, entries: Sequence[LogEntry]) -> None:
        """Take the next messages of the log."""
        for place, message in decode_batch([payload for *_, payload in entries]):
            if isinstance(message, BurstBlock):
                self._take_block(message, entries[place : place + len(message)])
            else:
                self._step(entries[place], message)

    def accept(self, message: BurstBlock | EndMarker) -> None:
        """Take what needs no decoding and has no place in a log, as from a file."""
        if isinstance(message, EndMarker):
            self._step((self.frontier, 0, None), message)
        else:
            self._take_block(message, [(self.frontier + row, 0, None) for row in range(len(message))])

    def pass_over(self, position: int) -> None:
        """Note that the log has no further message before this offset. A transaction's marker takes one."""
        self._position = max(self._position, position)
        self.frontier = max(self.frontier, position)

    def silent_passes(self, idle_s: float, now_ms: int) -> list[str]:
        """Those to close at the end of the log, which has had no burst or marker for `idle_s`.

        Senders' clocks may differ, so another's later timestamp counts only if the worker's own clock agrees.
        """
        latest_ms = min(now_ms, self._output.timestamp_ms) if idle_s >= _GRACE_S else 0
        return [s.pass_id for s in self._states() if max(idle_s, (latest_ms - s.stamp_ms) / 1000) >= s.timeout_s]

    def close_silent_passes(self, idle_s: float = math.inf, now_ms: int = 0) -> None:
        self._close(self.silent_passes(idle_s, now_ms), "silence")

    def take(self) -> tuple[list[Event], MessageCounts]:
        """What has come of the messages since the last call."""
        taken, self._output = self._output, Output(timestamp_ms=self._output.timestamp_ms)
        return taken.events, taken.counts

    def checkpoint(self) -> Checkpoint:
        """Valid once all events so far are published, and not while refilling."""
        return Checkpoint(
            __version__,
            self._context.settings_hash,
            self.frontier,
            self._log_clock_ms,
            self._output.timestamp_ms,
            tuple(state.saved() for state in self._open.values()),
            tuple(state.saved() for state in self._mendings.values()),
            self._history.copy(),
        )

    def _states(self) -> list[PassState]:
        return [*self._open.values(), *self._mendings.values()]

    def _take_block(self, block: BurstBlock, entries: Sequence[LogEntry]) -> None:
        """Steady stretches at once, and the rest burst by burst."""
        offsets, timestamps_ms, _ = zip(*entries, strict=True)
        arrivals, row = logged_bursts(block, offsets), 0
        stops = steady_stops(block.rows) if len(block) > _FEWEST_AT_ONCE else []
        while row < len(arrivals):
            arrival = arrivals[row]
            # Or one burst that is held would keep its whole block in memory.
            arrival.block, arrival.row = block.take([row]), 0
            self._step(entries[row], arrival)
            row += 1
            if stops and (stop := stops[bisect_left(stops, row)]) - row >= _FEWEST_AT_ONCE:
                row += self._take_steady(arrival, arrivals[row:stop], timestamps_ms[row:stop])

    def _take_steady(self, last: LoggedBurst, arrivals: list[LoggedBurst], timestamps_ms: Sequence[int]) -> int:
        """Take bursts that follow the last steadily, as far as each would only be accepted. Returns how many."""
        state = self._open.get(last.pass_id)
        if state is None or self.is_refilling or last.pass_id in self._mendings:
            return 0
        if not (state.buffer.is_steady and state.buffer.reference is last):
            return 0
        others = (other for other in self._states() if other is not state)
        closing_ms = min((other.last_activity_ms + other.timeout_s * 1000 for other in others), default=math.inf)
        count = 0
        for timestamp_ms in timestamps_ms:
            if self._log_clock_ms + max(timestamp_ms - state.stamp_ms, 0) + 1 >= closing_ms:
                break
            self._output.timestamp_ms, count = timestamp_ms, count + 1
            self._note_activity(state)
        if count:
            self._position = self.frontier = arrivals[count - 1].offset + 1
            self.valid_messages, self._restored = self.valid_messages + count, []
            state.extend(self._output, arrivals[:count], timestamps_ms)
            self._count(last.pass_id, [Outcome.ACCEPTED], times=count)
        return count

    def _step(self, entry: LogEntry, message: LoggedBurst | EndMarker | DecodeError | None) -> None:
        offset, timestamp_ms, payload = entry
        self._position = offset + 1
        if offset < self.frontier:
            if isinstance(message, LoggedBurst):
                self._refill(message)
            return
        self.frontier, self._restored = offset + 1, []
        if isinstance(message, LoggedBurst) and (state := self._open.get(message.pass_id)) and not state.takes(message):
            message = DecodeError("mismatch", "the satellite or instrument differs from that of the pass")
        if isinstance(message, DecodeError):
            self._reject(offset, message, payload or b"")
        elif message is None:
            self._output.counts.skipped_messages += 1
        else:
            self._process_valid(timestamp_ms, message)

    def _process_valid(self, timestamp_ms: int, message: LoggedBurst | EndMarker) -> None:
        """Take a burst or a marker. Only these move the log clock, so that an invalid message changes no record."""
        self.valid_messages += 1
        self._output.timestamp_ms, clock_ms = timestamp_ms, self._log_clock_ms
        if isinstance(message, LoggedBurst):
            outcomes = self._admit(message)
            self._count(message.pass_id, outcomes)
            if self._mendings or outcomes in _LEFT_TO_A_MENDING:
                self._mend(message, outcomes)
        else:
            self._output.counts.end_markers += 1
            self._close([message.pass_id], "marker")
        if self._log_clock_ms > clock_ms:
            silent = (s for s in self._states() if self._log_clock_ms - s.last_activity_ms >= s.timeout_s * 1000)
            self._close([state.pass_id for state in silent], "silence")

    def _refill(self, burst: LoggedBurst) -> None:
        for saved, state in self._restored:
            if saved.pass_id == burst.pass_id and burst.offset >= saved.oldest_offset and state.takes(burst):
                if saved.earliest_ns is not None and not state.buffer.held:
                    state.buffer.advance(burst)
                elif burst.time_tai_ns >= (saved.earliest_ns or 0):
                    state.buffer.offer(burst)

    def _reject(self, offset: int, error: DecodeError, payload: bytes) -> None:
        self._output.counts.bursts[Outcome.INVALID] += 1
        self._output.events.append(
            DeadLetter(
                topic=self._settings.bursts_topic,
                partition=self._partition,
                offset=offset,
                cause=error.cause,
                reason=str(error),
                size=len(payload),
                sha256=hashlib.sha256(payload).hexdigest(),
                payload=payload[:_LETTER_PAYLOAD_BYTES],
            )
        )

    def _admit(self, burst: LoggedBurst) -> list[Outcome]:
        if (state := self._open.pop(burst.pass_id, None)) is None:
            key, mending = pass_key(burst.pass_id, burst.satellite), self._mendings.get(burst.pass_id)
            if burst.time_tai_ns < (next_cell := self._history.of(key).next_cell) * CELL_NS:
                return [Outcome.LATE]
            # As a pass is sent again, its wild bursts are the only ones that are not late.
            if mending and mending.takes(burst) and contradict(mending.buffer.reference, burst):
                return [Outcome.WILD]
            if len(self._open) == MOST_OPEN_PASSES:
                least_active = next(iter(self._open.values()))
                # If a pass could take a place back at once, all would evict each other in turn.
                if self._history.has_seen(key) and self._output.timestamp_ms - least_active.stamp_ms < _IDLE_PASS_MS:
                    return [Outcome.REFUSED]
                self._close([least_active.pass_id], "evicted")
            state = self._new_state(burst.pass_id, next_cell)
        self._open[burst.pass_id] = state
        self._note_activity(state)
        outcomes = state.offer(burst)
        if outcomes == [Outcome.ACCEPTED] and state.buffer.held[-1] is not burst:
            self._output.counts.reordered_bursts += 1
        if state.buffer.held:
            self._release(state)
        return outcomes

    def _mend(self, burst: LoggedBurst, outcomes: list[Outcome]) -> None:
        is_late = outcomes in _LEFT_TO_A_MENDING
        if (mending := self._mendings.get(burst.pass_id)) and is_over(self._context, mending, burst, outcomes):
            self._close_mending(burst.pass_id, "marker")
        if (mending := self._mendings.pop(burst.pass_id, None)) is None:
            if not is_late or (outcomes == [Outcome.REFUSED] and len(self._mendings) == MOST_MENDINGS):
                return
            if len(self._mendings) == MOST_MENDINGS:
                least = min(self._mendings.values(), key=lambda other: other.totals.records > 0)
                self._close_mending(least.pass_id, "evicted")
            mending = self._new_state(burst.pass_id, 0, burst.offset)
        self._mendings[burst.pass_id] = mending
        self._note_activity(mending)
        if is_late:
            mending.rejoined_ns = None
        elif Outcome.ACCEPTED in outcomes and mending.rejoined_ns is None:
            mending.rejoined_ns = burst.time_tai_ns
        mending.offer(burst)
        if not mending.buffer.held:
            return
        if (state := self._open.get(burst.pass_id)) and began_wild(self._context, mending, state):
            state.begin_again_from(self._mendings.pop(burst.pass_id))
            mending = state
        self._release(mending)

    def _new_state(self, pass_id: str, next_cell: int, opened_at: int | None = None) -> PassState:
        state = PassState(self._context, pass_id, next_cell, opened_at)
        state.last_activity_ms, state.stamp_ms = self._log_clock_ms, self._output.timestamp_ms
        return state

    def _note_activity(self, state: PassState) -> None:
        """The log clock goes on by the steps between one pass's timestamps, so no sender's clock need be right.

        A long step may be that of a clock being set, and is not counted.
        """
        step_ms = self._output.timestamp_ms - state.stamp_ms
        if abs(step_ms) > self._settings.pass_timeout_s * 500:
            state.stamp_ms += step_ms
        elif step_ms > 0:
            state.stamp_ms += step_ms
            self._log_clock_ms = max(self._log_clock_ms, state.last_activity_ms + step_ms)
        state.last_activity_ms = self._log_clock_ms

    def _count(self, pass_id: str, outcomes: list[Outcome], state: PassState | None = None, times: int = 1) -> None:
        counts = self._output.counts
        for outcome in outcomes:
            counts.bursts[outcome] += times
        if (
            Outcome.ACCEPTED in outcomes
            and (latest := (state or self._open[pass_id]).buffer.reference).header.mends is None
        ):
            counts.sensing_tai_ns[latest.satellite] = latest.time_tai_ns

    def _release(self, state: PassState, *, everything: bool = False) -> None:
        is_wanted = (
            partial(is_better, self._context, state, self._open.get(state.pass_id)) if state.is_mending else None
        )
        state.release(self._output, is_wanted, everything=everything)

    def _close(self, pass_ids: Iterable[str], reason: str) -> None:
        for pass_id in pass_ids:
            if state := self._open.pop(pass_id, None):
                key = state.key
                self._count(pass_id, state.count(state.buffer.settle_suspects()), state)
                if state.buffer.held:
                    self._release(state, everything=True)
                    self._output.events.append(state.end(reason))
                    self._history.add(state.key, state.buffer.next_cell, state.segment())
                elif reason == "evicted":
                    self._history.add(key, 0, None)
            if pass_id in self._mendings:
                self._close_mending(pass_id, reason)

    def _close_mending(self, pass_id: str, reason: str) -> None:
        mending = self._mendings.pop(pass_id)
        if mending.buffer.held:
            self._release(mending, everything=True)
        if mending.announced or mending.totals.records:
            self._output.events.append(mending.end(reason))
            self._history.add(mending.key, 0, mending.segment())
