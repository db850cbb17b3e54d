"""One pass's sliding buffer: which bursts are believed, and when a cell's aperture is final.

Invariants:

- The held bursts are in order of time, and none lies within another's guard, 0.9 of a burst interval.
- A burst is admitted only after the horizon, which is the reorder window behind the latest one.
- A cell is released only when no burst could still be admitted into its aperture. So its bursts do not depend
  on the order of arrival.
- Offering the same log again, from the oldest held offset and leaving out times before the first held burst,
  rebuilds the same buffer. A checkpoint therefore needs no measurement.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from enum import StrEnum
from operator import add
from typing import NamedTuple

from ffsar_kernels.options import CELL_NS
from ffsar_schemas import Burst
from ffsar_service.stream.logged import LoggedBurst
from ffsar_service.stream.orbit_check import (
    LEAST_BURSTS_OF_CLOCK,
    LEAST_DISTANCE_BEYOND_CHECK_M,
    LONGEST_ORBIT_CHECK_S,
    fits_orbit,
)
from ffsar_service.stream.steady import GUARD_INTERVALS

# So many bursts on one orbit begin a pass, or confirm a gap that is too long for the orbit to vouch for.
_CONFIRMING_BURSTS = 4
_MOST_SUSPECTS = 2 * LEAST_BURSTS_OF_CLOCK


class Outcome(StrEnum):
    """What became of an input message. Each has exactly one."""

    ACCEPTED = "accepted"
    DUPLICATE = "duplicate"
    LATE = "late"
    WILD = "wild"
    INVALID = "invalid"
    REFUSED = "refused"


class HeldGap(NamedTuple):
    before: LoggedBurst
    after: LoggedBurst
    missing: int


def on_one_orbit(a: LoggedBurst, b: LoggedBurst) -> bool:
    """Whether the time between two bursts agrees with the distance flown."""
    elapsed_s = (b.time_tai_ns - a.time_tai_ns) * 1e-9
    return fits_orbit(elapsed_s, a.position_m, a.velocity_m_s, b.position_m, b.velocity_m_s)


def contradict(a: LoggedBurst, b: LoggedBurst) -> bool:
    """Whether the distance between two bursts shows that one of their times is wrong."""
    if abs(b.time_tai_ns - a.time_tai_ns) * 1e-9 < LONGEST_ORBIT_CHECK_S:
        return not on_one_orbit(a, b)
    return math.dist(a.position_m, b.position_m) <= LEAST_DISTANCE_BEYOND_CHECK_M


def of_one_instrument(a: Burst | LoggedBurst, b: Burst | LoggedBurst) -> bool:
    return a.satellite == b.satellite and (a.instrument is b.instrument or vars(a.instrument) == vars(b.instrument))


def aperture_span_ns(cell: int, aperture_ns: int) -> tuple[int, int]:
    """The first time in a cell's aperture, and the first after it."""
    start_ns = cell * CELL_NS + (CELL_NS - aperture_ns) // 2
    return start_ns, start_ns + aperture_ns


def _guard_ns(burst: LoggedBurst) -> int:
    return int(burst.burst_interval_s * GUARD_INTERVALS * 1e9)


class PassBuffer:
    def __init__(self, aperture_ns: int, reorder_window_ns: int, next_cell: int, to_begin: int | None = None) -> None:
        """`to_begin` is how many bursts must agree before any is held."""
        self.aperture_ns, self._to_begin = aperture_ns, to_begin or _CONFIRMING_BURSTS
        self._reorder_window_ns = reorder_window_ns
        self.next_cell = next_cell
        self.held: list[LoggedBurst] = []
        #: Bursts that the orbit does not vouch for, in order of arrival. Their outcome is still open.
        self.suspects: list[LoggedBurst] = []
        #: Of the held bursts.
        self._times_ns: list[int] = []
        self._guards_ns: list[int] = []

    @property
    def oldest_offset(self) -> int:
        return min(held.offset for held in self.held + self.suspects)

    @property
    def reference(self) -> LoggedBurst:
        """The latest burst, or while none is held the first suspect."""
        return self.held[-1] if self.held else self.suspects[0]

    def offer(self, arrival: LoggedBurst) -> list[Outcome]:
        """The outcomes that this arrival decides: none, its own, or also those of suspects."""
        time_ns = arrival.time_tai_ns
        if not self.held:
            return [Outcome.LATE] if time_ns < self.next_cell * CELL_NS else self._suspect(arrival)
        place = bisect_left(self._times_ns, time_ns)
        for neighbour in range(max(place - 1, 0), min(place + 1, len(self.held))):
            if abs(time_ns - self._times_ns[neighbour]) < self._guards_ns[neighbour]:
                return [Outcome.DUPLICATE]
        if time_ns <= self._horizon_ns:
            return [Outcome.LATE]
        is_latest = place == len(self.held)
        if not on_one_orbit(self.held[-1], arrival):
            return self._suspect(arrival) if is_latest else [Outcome.WILD]
        if is_latest:
            return self.advance(arrival)
        self._hold(place, arrival)
        return [Outcome.ACCEPTED]

    @property
    def is_steady(self) -> bool:
        """Whether no burst is in doubt, and none could still be admitted before the latest."""
        return bool(self.held) and not self.suspects and self._settled_ns() == self._times_ns[-1] + self._guards_ns[-1]

    def extend(self, arrivals: list[LoggedBurst]) -> list[int]:
        """Accept bursts that follow the latest of a steady buffer steadily. Gives up to when each settles it."""
        times_ns = [arrival.time_tai_ns for arrival in arrivals]
        guards_ns = [*map(_guard_ns, arrivals)]
        self.held += arrivals
        self._times_ns += times_ns
        self._guards_ns += guards_ns
        return [*map(add, times_ns, guards_ns)]

    def advance(self, arrival: LoggedBurst) -> list[Outcome]:
        """Accept a burst as the latest, and count all suspects as wild."""
        self._hold(len(self.held), arrival)
        return [Outcome.ACCEPTED, *self._dismiss_suspects()]

    def settle_suspects(self) -> list[Outcome]:
        """Decide on the suspects as the pass ends. If it was too short to confirm, those that agree are accepted.

        Not in a later segment: when a pass is sent again, its wild bursts are the only ones that are not late.
        So are those whose times go straight on, as they do after a clock was set back.
        """
        outcomes = []
        if not self.held and not self.next_cell:
            outcomes = self._confirm(max(map(self._agreeing_with, self.suspects), key=len))
        elif self.held and self.suspects:
            agreeing = self._agreeing_with(self.suspects[-1])
            step_ns = agreeing[0].time_tai_ns - self._times_ns[-1]
            if len(agreeing) >= _CONFIRMING_BURSTS and step_ns < 2 * self._guards_ns[-1]:
                outcomes = self._confirm(agreeing)
        return outcomes + self._dismiss_suspects()

    def _hold(self, place: int, arrival: LoggedBurst) -> None:
        self.held.insert(place, arrival)
        self._times_ns.insert(place, arrival.time_tai_ns)
        self._guards_ns.insert(place, _guard_ns(arrival))

    def _suspect(self, arrival: LoggedBurst) -> list[Outcome]:
        self.suspects.append(arrival)
        agreeing = self._agreeing_with(arrival)
        needed = self._to_begin
        if self.held:
            needed = LEAST_BURSTS_OF_CLOCK if contradict(self.reference, arrival) else _CONFIRMING_BURSTS
        if len({held.time_tai_ns for held in agreeing}) >= needed:
            return self._confirm(agreeing)
        if len(self.suspects) > _MOST_SUSPECTS:
            del self.suspects[0]
            return [Outcome.WILD]
        return []

    def _agreeing_with(self, suspect: LoggedBurst) -> list[LoggedBurst]:
        return [other for other in self.suspects if of_one_instrument(suspect, other) and on_one_orbit(suspect, other)]

    def _confirm(self, agreeing: list[LoggedBurst]) -> list[Outcome]:
        """Accept the first of these suspects, and offer the later ones again, as a recovery would."""
        first = agreeing[0]
        later = [s for s in self.suspects if s.offset > first.offset and of_one_instrument(first, s)]
        taken = {suspect.offset for suspect in (first, *later)}
        self.suspects = [suspect for suspect in self.suspects if suspect.offset not in taken]
        outcomes = self.advance(first)
        for suspect in later:
            outcomes += self.offer(suspect)
        return outcomes

    def _dismiss_suspects(self) -> list[Outcome]:
        dismissed, self.suspects = self.suspects, []
        return [Outcome.WILD] * len(dismissed)

    @property
    def _horizon_ns(self) -> int:
        return self._times_ns[-1] - self._reorder_window_ns

    def _settled_ns(self) -> int:
        """The earliest time at which a burst could still be admitted."""
        settled_ns = self._horizon_ns + 1
        first = max(bisect_right(self._times_ns, settled_ns) - 1, 0)
        for time_ns, guard_ns in zip(self._times_ns[first:], self._guards_ns[first:], strict=True):
            if time_ns - guard_ns >= settled_ns:
                break
            if time_ns + guard_ns > settled_ns:
                settled_ns = time_ns + guard_ns
        return settled_ns

    def release(self, *, everything: bool = False) -> Iterator[tuple[int, list[LoggedBurst]]]:
        """Each cell whose aperture is final, or with `everything` each remaining one, with its bursts.

        A cell exists if it holds a burst, or if its aperture has bursts on both sides of it.
        """
        times_ns, settled_ns = self._times_ns, None
        while (place := bisect_left(times_ns, self.next_cell * CELL_NS)) < len(times_ns):
            cell = self.next_cell
            start_ns, end_ns = aperture_span_ns(cell, self.aperture_ns)
            if everything:
                settled_ns = times_ns[-1]
            elif end_ns > times_ns[-1] + self._guards_ns[-1]:
                return
            else:
                settled_ns = settled_ns or self._settled_ns()
                if end_ns > settled_ns:
                    return
            seen_before = place > 0 and times_ns[place - 1] >= start_ns
            self.next_cell += 1
            if times_ns[place] < (end_ns if seen_before else self.next_cell * CELL_NS):
                yield cell, self.held[bisect_left(times_ns, start_ns) : bisect_left(times_ns, end_ns)]
            elif not seen_before:
                self.next_cell = max(self.next_cell, min(times_ns[place], settled_ns) // CELL_NS)

    def released(self, first_cell: int, stop_cell: int) -> tuple[list[int], list[LoggedBurst]]:
        """The cells of this range that `release` has given, and the bursts of their apertures that are still held."""
        times_ns, cells, spans_ns = self._times_ns, [], list[int]()
        for cell in range(first_cell, min(stop_cell, self.next_cell)):
            start_ns, end_ns = aperture_span_ns(cell, self.aperture_ns)
            place = bisect_left(times_ns, cell * CELL_NS)
            seen_before = place > 0 and times_ns[place - 1] >= start_ns
            if place < len(times_ns) and times_ns[place] < (end_ns if seen_before else (cell + 1) * CELL_NS):
                cells.append(cell)
                spans_ns += start_ns, end_ns
        inside = self.held[bisect_left(times_ns, spans_ns[0]) : bisect_left(times_ns, spans_ns[-1])] if cells else []
        return cells, inside

    def gaps(self, count: int | None = None) -> list[HeldGap]:
        """Those that follow the first `count` held bursts, or any."""
        times_ns, guards_ns = self._times_ns, self._guards_ns
        places = range(len(times_ns) - 1 if count is None else count)
        wide = (self.held[i : i + 2] for i in places if times_ns[i + 1] - times_ns[i] > 1.5 * guards_ns[i])
        gaps = (HeldGap(a, b, round((b.time_tai_ns - a.time_tai_ns) * 1e-9 / a.burst_interval_s) - 1) for a, b in wide)
        return [gap for gap in gaps if gap.missing > 0]

    def spent(self, first_cell: int, *, everything: bool = False) -> int:
        """How many bursts no cell from this one on needs. Nothing can come between them and their successors.

        One burst before the limit stays, to tell duplicates and gaps by, and so does the latest.
        """
        limit_ns = min(aperture_span_ns(first_cell, self.aperture_ns)[0], self._horizon_ns)
        return len(self.held) - 1 if everything else max(bisect_left(self._times_ns, limit_ns) - 1, 0)

    def drop(self, count: int) -> None:
        del self.held[:count], self._times_ns[:count], self._guards_ns[:count]
