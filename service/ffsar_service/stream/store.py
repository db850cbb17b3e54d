"""One pass's bursts in the form that the focuser reads, each prepared once for all the cells that it sees."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.focus.bursts import BURST_STATE, RawBursts
from ffsar_kernels.focus.multilook import Multilooker
from ffsar_kernels.focus.vitals import take_vitals
from ffsar_kernels.lanes import Buffer, allocate_rows
from ffsar_schemas import Burst

_FEWEST_SLOTS = 1024
_COUNT_TYPES = {"int8": "i1", "int16": "<i2"}
# The layout of a state, with only the fields that a burst gives.
_GIVEN = BURST_STATE[[name for name in BURST_STATE.names or () if name != "vitals"]]
_time_ns = attrgetter("time_tai_ns")


class Cell(NamedTuple):
    number: int
    #: Those of its aperture, and their places in the store.
    bursts: list[Burst]
    slots: NDArray[np.int64]


def raw_bursts(bursts: Sequence[Burst]) -> RawBursts:
    """Bursts of one instrument, as arrays."""
    pulses, samples = bursts[0].instrument.pulses, bursts[0].instrument.samples
    state = np.array(
        [
            (
                burst.time_tai_ns,
                burst.position_m,
                burst.velocity_m_s,
                burst.tracker_range_m,
                burst.pulse_interval_s,
                burst.burst_interval_s,
                burst.pitch_deg,
                burst.roll_deg,
                burst.radar_constant_db,
                burst.valid_gates or samples,
                burst.cut_follows_migration,
                burst.uncalibrated,
            )
            for burst in bursts
        ],
        _GIVEN,
    ).view(BURST_STATE)
    # Joined first, since NumPy hands the GIL to any waiting thread for each copy.
    parts = [(b.i_counts, b.count_type) for b in bursts] + [(b.q_counts, b.count_type) for b in bursts]
    runs = groupby(parts, itemgetter(1))
    joined = [np.frombuffer(b"".join(part for part, _ in run), _COUNT_TYPES[kind]) for kind, run in runs]
    counts = np.concatenate(joined, dtype=np.int16)

    def table(name: str, size: int, absent: float) -> NDArray[np.float32]:
        neutral = np.full(size, absent, "<f4").tobytes()
        joined = b"".join(getattr(burst, name) or neutral for burst in bursts)
        return np.frombuffer(joined, "<f4").reshape(-1, size).astype(np.float32)

    i_counts, q_counts = counts.reshape(2, -1, pulses, samples)
    raw = RawBursts(
        state,
        i_counts,
        q_counts,
        np.array([burst.gain_db for burst in bursts]),
        np.array([burst.phase_rad for burst in bursts]),
        table("cal1_amplitude", pulses, 1.0),
        table("cal1_phase_rad", pulses, 0.0),
        table("cal2_amplitude", samples, 1.0),
    )
    take_vitals(raw, bursts[0].instrument.needs_fftshift)
    return raw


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

    def advance(self, apertures: Sequence[Sequence[Burst]]) -> list[int]:
        """Prepare the new bursts of these apertures. Returns the slots of those before them, to be given to `free`.

        Apertures come in order of time, also from call to call. Where two overlap, they hold the same bursts.
        """
        passed = bisect_left(self._times_ns, apertures[0][0].time_tai_ns)
        spent: list[int] = self._slots[:passed].tolist()
        del self._times_ns[:passed]
        new: list[Burst] = []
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
            raw = raw_bursts(new)
            self.states.put(slots, raw.state)
            for key, method in self._preparers.items():
                method.prepare(raw, self._prepared[key], slots)
        return spent

    def free(self, slots: list[int]) -> None:
        self._free += slots

    def slots(self, bursts: Sequence[Burst]) -> NDArray[np.int64]:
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
