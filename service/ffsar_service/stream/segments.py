"""Which bursts a pass has had, in little room, and whether a cell is better now than it was then."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

from ffsar_kernels.options import CELL_NS
from ffsar_service.stream.logged import LoggedBurst

#: The bursts that were focused together, as the rising edges of their runs in ms of TAI: start, end, start, end.
Segment: TypeAlias = tuple[int, ...]

MS_NS = 1_000_000
#: For want of room, a shorter gap is forgotten. A longer one never is, since that would lose what comes late for it.
SHORT_GAP_MS = 250
# Two dumps may tag one burst a little apart. Bursts are at least 5 ms apart.
_PAD_MS = 2


def start_ms(burst: LoggedBurst) -> int:
    return burst.time_tai_ns // MS_NS - _PAD_MS


def end_ms(burst: LoggedBurst) -> int:
    return burst.time_tai_ns // MS_NS + _PAD_MS


def gap_count(edges_ms: Sequence[int]) -> int:
    return (len(edges_ms) - 1) // 2


def least_detail(edges_ms: Sequence[int]) -> tuple[bool, int, int] | None:
    """The interval that is best forgotten: whether it is a run, its length, and its first edge's index.

    That is the shortest gap if it is short, and else the shortest run between two gaps, whose cells would then be
    published again if they were sent again.
    """
    inner = range(1, 2 * gap_count(edges_ms))
    lengths = ((index % 2 == 0, edges_ms[index + 1] - edges_ms[index], index) for index in inner)
    return min((item for item in lengths if item[0] or item[1] < SHORT_GAP_MS), default=None)


def with_at_most(gaps: int, edges_ms: Segment) -> Segment:
    """With no more gaps than that, or else with one. The last edge may be missing, as in a pass that is still open."""
    while gap_count(edges_ms) > gaps and (detail := least_detail(edges_ms)):
        edges_ms = edges_ms[: detail[2]] + edges_ms[detail[2] + 2 :]
    return edges_ms


def _runs(segment: Segment) -> list[tuple[int, int]]:
    return list(zip(segment[::2], segment[1::2], strict=True))


def lies_within(inner: Segment, outer: Segment) -> bool:
    return all(any(start <= first and last <= end for start, end in _runs(outer)) for first, last in _runs(inner))


def improves(
    cell: int, span_ns: tuple[int, int], bursts: Sequence[LoggedBurst], earlier: Segment, slack_ms: float
) -> bool:
    """Whether the earlier segment gave no such cell, or these bursts of its aperture are all that it had and more.

    They may lack `slack_ms` of what it seems to have had, which allows for the gaps that were forgotten.
    """
    first_ms, stop_ms = span_ns[0] / MS_NS, span_ns[1] / MS_NS
    had = [(start, end) for start, end in _runs(earlier) if start + _PAD_MS < stop_ms and end - _PAD_MS + 1 > first_ms]
    if not had or (had[0][0] + _PAD_MS) * MS_NS // CELL_NS > cell or (had[-1][1] - _PAD_MS) * MS_NS // CELL_NS < cell:
        return True
    times_ms = [burst.time_tai_ns / MS_NS for burst in bursts]
    if all(bisect_right(earlier, time_ms) % 2 for time_ms in times_ms):
        return False
    interval_ms = bursts[0].burst_interval_s * 1000
    holes = [(a, b) for a, b in pairwise([first_ms, *times_ms, stop_ms]) if b - a > 1.5 * interval_ms]
    return sum(max(min(b, end) - max(a, start) - interval_ms, 0) for a, b in holes for start, end in had) <= slack_ms
