"""What the processor asks for, and what it counts."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ffsar_schemas import DeadLetter, PassEnd, PassStart
from ffsar_service.stream.buffer import Outcome, aperture_span_ns
from ffsar_service.stream.logged import LoggedBurst


class CellJob(NamedTuple):
    """A cell to focus, and the bursts of its aperture in order of time."""

    #: The id that it is published under. A mending's differs from that of its bursts.
    pass_id: str
    cell: int
    bursts: list[LoggedBurst]
    #: The log time of the message that released the cell.
    released_ms: int

    @property
    def is_mending(self) -> bool:
        """Whether the service opened the mending, or the sender did."""
        first = self.bursts[0]
        return self.pass_id != first.pass_id or first.header.mends is not None


class OneHertzJob(NamedTuple):
    """A TAI second to average. It follows the jobs of its cells, some of which an earlier worker may have done."""

    pass_id: str
    cells: list[int]
    #: Of all their apertures, in order of time.
    bursts: list[LoggedBurst]

    def aperture_of(self, cell: int, aperture_ns: int) -> list[LoggedBurst]:
        start_ns, end_ns = aperture_span_ns(cell, aperture_ns)
        return [burst for burst in self.bursts if start_ns <= burst.time_tai_ns < end_ns]


Event: TypeAlias = PassStart | CellJob | OneHertzJob | PassEnd | DeadLetter


@dataclass
class MessageCounts:
    """The processor's counts since the last call of `take`."""

    bursts: Counter[Outcome] = field(default_factory=Counter)
    reordered_bursts: int = 0
    missing_bursts: int = 0
    mended_records: int = 0
    end_markers: int = 0
    #: Of types that this release does not know.
    skipped_messages: int = 0
    #: The time of each satellite's last accepted burst.
    sensing_tai_ns: dict[str, int] = field(default_factory=dict)
