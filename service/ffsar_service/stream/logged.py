"""What the state machine knows of a burst. The rest of it stays in its block."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, repeat
from operator import attrgetter

from ffsar_schemas import Instrument
from ffsar_service.bursts.block import BurstBlock, Header

_PLAIN_FIELDS = "time_tai_ns", "burst_interval_s", "position_m", "velocity_m_s"


@dataclass(slots=True)
class LoggedBurst:
    header: Header
    time_tai_ns: int
    burst_interval_s: float
    position_m: Sequence[float]
    velocity_m_s: Sequence[float]
    #: Its place in the partition.
    offset: int = field(compare=False)
    block: BurstBlock = field(compare=False, repr=False)
    row: int = field(compare=False)

    @property
    def pass_id(self) -> str:
        return self.header.pass_id

    @property
    def satellite(self) -> str:
        return self.header.satellite

    @property
    def instrument(self) -> Instrument:
        return self.header.instrument


def logged_bursts(block: BurstBlock, offsets: Sequence[int]) -> list[LoggedBurst]:
    plain = (block.rows[name].tolist() for name in _PLAIN_FIELDS)
    return [*map(LoggedBurst, repeat(block.header), *plain, offsets, repeat(block), range(len(block)))]


def gathered(bursts: Sequence[LoggedBurst]) -> BurstBlock:
    """These bursts of one instrument, as one block."""
    parts = []
    for block, of_block in groupby(bursts, attrgetter("block")):
        rows = [burst.row for burst in of_block]
        is_unbroken = rows == [*range(rows[0], rows[-1] + 1)]
        parts.append(block.take(slice(rows[0], rows[-1] + 1) if is_unbroken else rows))
    return BurstBlock.joined(parts)
