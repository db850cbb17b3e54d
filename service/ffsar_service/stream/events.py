"""What the processor asks for, and what it counts."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ffsar_schemas import Burst, DeadLetter, PassEnd, PassStart
from ffsar_service.stream.buffer import Outcome


class CellJob(NamedTuple):
    """A cell to focus, and the bursts of its aperture in order of time."""

    cell: int
    bursts: list[Burst]
    #: The log time of the message that released the cell.
    released_ms: int


Event: TypeAlias = PassStart | CellJob | PassEnd | DeadLetter


@dataclass
class Tally:
    """What happened since the last one was taken."""

    bursts: Counter[Outcome] = field(default_factory=Counter)
    reordered_bursts: int = 0
    missing_bursts: int = 0
    end_markers: int = 0
    #: Of types that this release does not know.
    skipped_messages: int = 0
    #: The time of each satellite's last accepted burst.
    sensing_tai_ns: dict[str, int] = field(default_factory=dict)
