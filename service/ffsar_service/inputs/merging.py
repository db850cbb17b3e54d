"""Merges feeds of bursts into one, in order of time and with each burst once."""

import math
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.constants import SECOND_NS
from ffsar_service.bursts.block import BurstBlock
from ffsar_service.formats.times import Times

#: In order of time, and none of them empty.
Blocks: TypeAlias = Generator[BurstBlock, None, None]


class Feed(NamedTuple):
    #: No later than its first burst.
    first_ns: int
    blocks: Blocks


@dataclass
class _Started:
    blocks: Blocks
    #: What is left of its last block.
    rest: BurstBlock | None = None


def each_once(feeds: Sequence[Feed], note_repeated: Callable[[Times], None]) -> Blocks:
    """No feed is started before it is due. Of two bursts at one time, the earlier feed's is kept."""
    waiting, started, due_ns = deque(sorted(feeds, key=lambda feed: feed.first_ns)), list[_Started](), 0
    try:
        while started or waiting:
            for feed in started:
                feed.rest = feed.rest or next(feed.blocks, None)
            started = [feed for feed in started if feed.rest]
            rests = [feed.rest for feed in started if feed.rest]
            if waiting and waiting[0].first_ns <= min((rest.times_ns[0] for rest in rests), default=math.inf):
                started.append(_Started(waiting.popleft().blocks))
            elif rests:
                last_ns = min(int(rest.times_ns[-1]) for rest in rests)
                last_ns = min(last_ns, waiting[0].first_ns - 1) if waiting else last_ns
                due = []
                for feed, rest in zip(started, rests, strict=True):
                    count = int(np.searchsorted(rest.times_ns, last_ns, side="right"))
                    due.append(rest.take(slice(count)))
                    feed.rest = rest.take(slice(count, None))
                due_ns, kept = _merge(due, due_ns, note_repeated)
                yield from kept
    finally:
        for feed in started:
            feed.blocks.close()


def _merge(
    blocks: list[BurstBlock], due_ns: int, note_repeated: Callable[[Times], None]
) -> tuple[int, Iterator[BurstBlock]]:
    """When the next burst is due after these, and those that are no repeats."""
    times_ns = np.concatenate([block.times_ns for block in blocks])
    intervals_s = np.concatenate([block.rows["burst_interval_s"] for block in blocks])
    order = times_ns.argsort(kind="stable")
    dues_ns = (times_ns + np.rint(intervals_s * SECOND_NS / 2).astype(np.int64))[order]
    is_new = _is_new(times_ns[order], dues_ns, due_ns)
    note_repeated(times_ns[order[~is_new]])
    return int(dues_ns[is_new].max(initial=due_ns)), _picked(blocks, order[is_new])


def _is_new(times_ns: Times, dues_ns: Times, due_ns: int) -> NDArray[np.bool_]:
    """Whether each burst comes when it is due after the last new one."""
    is_new = times_ns >= np.append(due_ns, dues_ns[:-1])
    if not is_new.all():
        for index, (time_ns, next_due_ns) in enumerate(zip(times_ns.tolist(), dues_ns.tolist(), strict=True)):
            is_new[index] = time_ns >= due_ns
            due_ns = next_due_ns if time_ns >= due_ns else due_ns
    return is_new


def _picked(blocks: list[BurstBlock], rows: NDArray[np.intp]) -> Iterator[BurstBlock]:
    """These rows, counted through all the blocks."""
    firsts = np.cumsum([0, *map(len, blocks)])
    sources = np.searchsorted(firsts, rows, side="right") - 1
    for start, stop in pairwise(np.flatnonzero(np.diff(sources, prepend=-1, append=-1)).tolist()):
        block = blocks[sources[start]]
        yield block if stop - start == len(block) else block.take(rows[start:stop] - firsts[sources[start]])
