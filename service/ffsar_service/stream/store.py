"""One pass's bursts in the form that the focuser reads, each prepared once for all the cells that it sees."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.focus.bursts import BURST_STATE, RawBursts
from ffsar_kernels.focus.multilook import Multilooker
from ffsar_kernels.focus.vitals import take_vitals
from ffsar_kernels.lanes import Buffer, allocate_rows
from ffsar_service.bursts.block import NEUTRAL_TABLES, ROW, BurstBlock
from ffsar_service.stream.logged import LoggedBurst, gathered

_FEWEST_SLOTS = 1024
_COPIED_TO_STATE = [name for name in BURST_STATE.names or () if name in (ROW.names or ()) and name != "valid_gates"]
_time_ns = attrgetter("time_tai_ns")


class Cell(NamedTuple):
    number: int
    #: Those of its aperture, and their places in the store.
    bursts: list[LoggedBurst]
    slots: NDArray[np.int64]


def raw_bursts(block: BurstBlock) -> RawBursts:
    """In the types that the kernels were compiled for, with what is absent filled in."""
    rows, instrument, state = block.rows, block.header.instrument, np.zeros(len(block), BURST_STATE)
    for name in _COPIED_TO_STATE:
        state[name] = rows[name]
    state["time_ns"], state["valid_gates"] = block.times_ns, np.fmin(rows["valid_gates"], instrument.samples)
    raw = RawBursts(
        state,
        block.i_counts.astype(np.int16, order="C"),
        block.q_counts.astype(np.int16, order="C"),
        rows["gain_db"].copy(),
        rows["phase_rad"].copy(),
        **{name: _filled(getattr(block, name), neutral) for name, neutral in NEUTRAL_TABLES.items()},
    )
    take_vitals(raw, instrument.needs_fftshift)
    return raw


def _filled(tables: NDArray[np.float32], neutral: float) -> NDArray[np.float32]:
    filled = tables.astype(np.float32, order="C")
    filled[np.isnan(filled[:, 0])] = neutral
    return filled


class BurstStore:
    """One thread advances it. Others may meanwhile read the slots that it gave them, until those are freed."""

    def __init__(self, methods: Mapping[str, Multilooker]) -> None:
        self.methods = methods
        # Methods that prepare a burst alike share the result.
        self._preparers = {type(method).prepare: method for method in self.methods.values()}
        self._prepared = {
            key: np.empty((0, method.prepared_size), np.float32) for key, method in self._preparers.items()
        }
        self.states = np.empty(0, BURST_STATE)
        self._times_ns: list[int] = []
        self._slots = np.empty(0, np.int64)
        self._free: list[int] = []

    def prepared(self, method: str) -> Buffer:
        """What that method reads, a row for each slot."""
        return self._prepared[type(self.methods[method]).prepare]

    def advance(self, apertures: Sequence[Sequence[LoggedBurst]]) -> list[int]:
        """Prepare the new bursts of these apertures. Returns the slots of those before them, to be given to `free`.

        Apertures come in order of time, also from call to call. Where two overlap, they hold the same bursts.
        """
        passed = bisect_left(self._times_ns, apertures[0][0].time_tai_ns)
        spent: list[int] = self._slots[:passed].tolist()
        del self._times_ns[:passed]
        new: list[LoggedBurst] = []
        for bursts in apertures:
            unseen = bursts[bisect_right(bursts, self._times_ns[-1], key=_time_ns) :] if self._times_ns else bursts
            self._times_ns += map(_time_ns, unseen)
            new += unseen
        if len(new) > len(self._free):
            # Growing copies, so it is done seldom. A slot takes no memory until it is first used.
            self._grow(max((len(self.states) + len(new)) * 3 // 2, _FEWEST_SLOTS))
        slots = np.array([self._free.pop() for _ in new], np.int64)
        self._slots = np.append(self._slots[passed:], slots)
        if new:
            raw = raw_bursts(gathered(new))
            self.states.put(slots, raw.state)
            for key, method in self._preparers.items():
                method.prepare(raw, self._prepared[key], slots)
        return spent

    def free(self, slots: list[int]) -> None:
        self._free += slots

    def slots(self, bursts: Sequence[LoggedBurst]) -> NDArray[np.int64]:
        """The slots of consecutive bursts that the store holds."""
        first = bisect_left(self._times_ns, bursts[0].time_tai_ns)
        return self._slots[first : first + len(bursts)]

    def _grow(self, capacity: int) -> None:
        before = len(self.states)
        for key, kept in self._prepared.items():
            grown = allocate_rows(capacity, kept.shape[1])
            grown[:before] = kept
            self._prepared[key] = grown  # Only now, since other threads are reading.
        self.states = np.resize(self.states, capacity)
        self._free[:0] = range(capacity - 1, before - 1, -1)
