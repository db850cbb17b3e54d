"""Where two parts of a pass meet, so that each gives exactly what the whole pass would.

A seam is the first whole second, from a given time on, around which the bursts are steady. There the processor has
forgotten whatever came before, no burst is in doubt, and no gap lies across. Both parts find it for themselves.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise

from ffsar_kernels.constants import SECOND_NS
from ffsar_kernels.options import CELL_NS
from ffsar_service.bursts.block import BurstBlock, blank_rows
from ffsar_service.records.columns import join_columns
from ffsar_service.stream.buffer import aperture_span_ns
from ffsar_service.stream.orbit_check import LEAST_BURSTS_OF_CLOCK
from ffsar_service.stream.steady import steady_stops

# More than outvote any clock, also where the interval changes.
_SETTLING_BURSTS = LEAST_BURSTS_OF_CLOCK * 5 // 4


class Seam:
    def __init__(self, earliest_ns: int, aperture_s: float, burst_interval_s: float) -> None:
        aperture_ns = round(aperture_s * SECOND_NS)
        #: The steady bursts reach so far before and after it.
        self._before_ns = round(_SETTLING_BURSTS * burst_interval_s * SECOND_NS) + aperture_ns // 2
        self._after_ns = aperture_span_ns(0, aperture_ns)[1] - CELL_NS
        self._earliest_ns, self._last, self._steady_since_ns = earliest_ns, blank_rows(0), 0
        #: None until it is found, or if there is none.
        self.time_ns: int | None = None
        #: How many of the bursts that were given lie on its other side.
        self.margin_bursts = 0

    @property
    def read_from_ns(self) -> int:
        """The search must see the bursts from this time on."""
        return self._earliest_ns - self._before_ns - SECOND_NS // 4

    def up_to(self, blocks: Iterable[BurstBlock]) -> Iterator[BurstBlock]:
        """The bursts that the cells before it need: all, if there is no seam."""
        for block, recent in self._searched(blocks):
            if self.time_ns is None:
                yield block
                continue
            stop_ns = self.time_ns + self._after_ns
            self.margin_bursts = sum(_count(seen, self.time_ns, stop_ns) for seen in recent)
            if needed := block.where(block.times_ns < stop_ns):
                yield needed
            return

    def on_from(self, blocks: Iterable[BurstBlock]) -> Iterator[BurstBlock]:
        """The bursts that the cells after it need: none, if there is no seam."""
        blocks = iter(blocks)
        for _, recent in self._searched(blocks):
            if self.time_ns is not None:
                first_ns = self.time_ns - self._before_ns
                self.margin_bursts = sum(_count(seen, first_ns, self.time_ns) for seen in recent)
                yield from filter(None, (seen.where(seen.times_ns >= first_ns) for seen in recent))
                break
        yield from blocks

    def _searched(self, blocks: Iterable[BurstBlock]) -> Iterator[tuple[BurstBlock, deque[BurstBlock]]]:
        """Each block once it has been searched, and the latest ones, as far back as a seam in it could reach."""
        recent: deque[BurstBlock] = deque()
        for block in blocks:
            while recent and recent[0].times_ns[-1] < recent[-1].times_ns[-1] - self._before_ns - self._after_ns:
                recent.popleft()
            recent.append(block)
            self._search(block)
            yield block, recent

    def _search(self, block: BurstBlock) -> None:
        rows = join_columns([self._last, block.rows])
        times_ns = rows["time_tai_ns"].tolist()
        for start, stop in pairwise([0, *steady_stops(rows)]):
            if start or not len(self._last):
                self._steady_since_ns = times_ns[start]
            seam_ns = -(-max(self._earliest_ns, self._steady_since_ns + self._before_ns) // SECOND_NS) * SECOND_NS
            if times_ns[stop - 1] >= seam_ns + self._after_ns:
                self.time_ns = seam_ns
                return
        self._last = rows[-1:]


def _count(block: BurstBlock, first_ns: int, stop_ns: int) -> int:
    return int(((first_ns <= block.times_ns) & (block.times_ns < stop_ns)).sum())
