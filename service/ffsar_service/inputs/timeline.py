"""Which rows of a file have a time that can be believed, and their order.

The orbit vouches for the times: the distance between two bursts must agree with the time between them. The stream
can only trust what comes first. Here the whole file is known, so a few wild tags cannot cost the bursts after them.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.constants import SECOND_NS
from ffsar_service.missions.reader import FARTHEST_M, Reader
from ffsar_service.stream.orbit_check import (
    LEAST_BURSTS_OF_CLOCK,
    LEAST_DISTANCE_BEYOND_CHECK_M,
    LONGEST_ORBIT_CHECK_S,
    fits_orbit,
)

STATE = np.dtype([("row", "i8"), ("time_ns", "i8"), ("position_m", "f8", 3), ("velocity_m_s", "f8", 3)])
States = NDArray[np.void]

_CHUNK_ROWS = 8192
_ROWS_PER_LANDMARK = 512
_LONGEST_STEP_IN_RUN_NS = SECOND_NS // 5
_RECENT_CLOCKS = 4


class RowRun(NamedTuple):
    """Rows whose times rise along one orbit with no long gap. Rows of fill may lie among them."""

    rows: range
    first_ns: int
    last_ns: int


class Timeline(NamedTuple):
    #: In order of their first times. They overlap where the file repeats itself.
    runs: list[RowRun]
    #: Of STATE, in order of time: both ends of each run, and a burst every few seconds.
    landmarks: States
    #: The rows in no run, by cause.
    left_out: Counter[str]


@dataclass
class _Clock:
    """Runs whose times agree with each other. Each is given by its landmarks."""

    runs: list[States] = field(default_factory=list)
    bursts: int = 0


def read_states(reader: Reader, rows: range) -> Iterator[States]:
    """The rows that have a time and an orbit, in chunks. Each chunk begins with the last row of the one before."""
    last = np.empty(0, STATE)
    for first in range(rows.start, rows.stop, _CHUNK_ROWS):
        part = slice(first, min(first + _CHUNK_ROWS, rows.stop))
        states = np.empty(part.stop - first, STATE)
        states["row"], states["time_ns"] = np.arange(first, part.stop), reader.times_tai_ns[part]
        with np.errstate(all="ignore"):
            states["position_m"], states["velocity_m_s"] = reader.orbit(part)
        is_known = ((np.abs(states["position_m"]) < FARTHEST_M) & (np.abs(states["velocity_m_s"]) < FARTHEST_M)).all(
            axis=1
        )
        if len(states := np.concatenate([last, states[is_known & (states["time_ns"] >= 0)]])):
            last = states[-1:]
            yield states


def fit_one_orbit(a: States, b: States) -> NDArray[np.bool_]:
    """Whether each pair's times fit the distance flown. After a long time, it is enough that the distance is far."""
    elapsed_s = (b["time_ns"] - a["time_ns"]) * 1e-9
    fits = fits_orbit(elapsed_s, a["position_m"].T, a["velocity_m_s"].T, b["position_m"].T, b["velocity_m_s"].T)
    is_far = np.linalg.norm(b["position_m"] - a["position_m"], axis=1) > LEAST_DISTANCE_BEYOND_CHECK_M
    return np.where(np.abs(elapsed_s) < LONGEST_ORBIT_CHECK_S, fits, is_far)


def survey_times(reader: Reader) -> Timeline:
    clocks: list[_Clock] = []
    largest, dated_rows = _Clock(), 0
    for marks in _runs(reader):
        candidates = [largest, *reversed(clocks[-_RECENT_CLOCKS:])] if clocks else []
        clock = next((c for c in candidates if fit_one_orbit(c.runs[-1][-1:], marks[:1])[0]), None)
        if clock is None:
            clocks.append(clock := _Clock())
        clock.runs.append(marks)
        clock.bursts += len(_rows(marks))
        dated_rows += len(_rows(marks))
        largest = max(largest, clock, key=lambda c: c.bursts)

    kept, overrun = _trusted_runs(reader, clocks, largest.bursts)
    runs = [RowRun(_rows(marks), int(marks["time_ns"][0]), int(marks["time_ns"][-1])) for marks in kept]
    left_out = Counter(
        {
            "fill values": reader.length - dated_rows,
            "time running backwards": overrun,
            "a time that does not fit the orbit": dated_rows - overrun - sum(len(run.rows) for run in runs),
        }
    )
    landmarks = np.concatenate([np.empty(0, STATE), *kept])
    return Timeline(sorted(runs, key=lambda run: run.first_ns), landmarks[landmarks["time_ns"].argsort()], +left_out)


def _rows(marks: States) -> range:
    return range(marks["row"][0], marks["row"][-1] + 1)


def _runs(reader: Reader, rows: range | None = None) -> Iterator[States]:
    """The landmarks of each run, in the order of the file."""
    marks: list[States] = []
    for states in read_states(reader, range(reader.length) if rows is None else rows):
        step_ns = np.diff(states["time_ns"])
        goes_on = (step_ns >= 0) & (step_ns <= _LONGEST_STEP_IN_RUN_NS) & fit_one_orbit(states[:-1], states[1:])
        for index, piece in enumerate(np.split(states, np.flatnonzero(~goes_on) + 1)):
            if index:
                yield np.concatenate(marks)
                marks = []
            marks += [piece[:-1:_ROWS_PER_LANDMARK].copy(), piece[-1:].copy()]
    if marks:
        yield np.concatenate(marks)


def _trusted_runs(reader: Reader, clocks: list[_Clock], most_bursts: int) -> tuple[list[States], int]:
    """The runs to keep, and how many rows are lost where a clock was set back.

    The first substantial clock rules. Another counts only before or after it, in the file and in time alike.
    """
    if not clocks:
        return [], 0
    ruling = next(c for c in clocks if c.bursts >= min(max(most_bursts / 4, LEAST_BURSTS_OF_CLOCK), most_bursts))
    kept, overrun = list(ruling.runs), 0
    others = [clock for clock in clocks if clock is not ruling and clock.bursts >= LEAST_BURSTS_OF_CLOCK]
    for clock in sorted(others, key=lambda clock: -clock.bursts):
        known = np.concatenate(kept)
        for marks in clock.runs:
            rows, times_ns = _rows(marks), reader.times_tai_ns[marks["row"][0] : marks["row"][-1] + 1]
            if rows.start > known["row"].max():
                fitting = np.flatnonzero(times_ns > known["time_ns"].max())
            elif rows.stop <= known["row"].min():
                fitting = np.flatnonzero((times_ns >= 0) & (times_ns < known["time_ns"].min()))
            else:
                continue
            rest = list(_runs(reader, rows[fitting[0] : fitting[-1] + 1])) if len(fitting) else []
            overrun += len(rows) - sum(len(_rows(part)) for part in rest)
            kept += rest
    return kept, overrun
