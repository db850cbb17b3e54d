"""A pass, and the granules that it is made of."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ffsar_schemas import Burst
from ffsar_service.auxiliary.coastline import Coastline
from ffsar_service.auxiliary.corrections import CorrectionTable
from ffsar_service.config import InputSettings
from ffsar_service.formats.sources import Source
from ffsar_service.inputs.echo_checks import EchoFinding
from ffsar_service.inputs.selection import ALL_TIME, Selection, TimeSpan
from ffsar_service.inputs.timeline import RowRun, Timeline
from ffsar_service.missions.reader import Mission, Reader

_FIRST, _LAST = attrgetter("first_ns"), attrgetter("last_ns")


class Granule(NamedTuple):
    """One input file, as the survey found it."""

    source: Source
    settings: InputSettings
    mission: Mission
    baseline: str
    calibration: str
    #: Its first usable burst, without its counts. If it begins with fill, the first that a selection needs.
    first: Burst
    timeline: Timeline
    finding: EchoFinding
    #: When it is over the selection.
    selected: Sequence[TimeSpan] = (ALL_TIME,)
    #: The names of the precise orbits that it is read with then.
    orbit_names: Sequence[str] = ()

    def pieces(self, spans: Sequence[TimeSpan]) -> list["Piece"]:
        return pieces_of(self.timeline, spans)


class Piece(NamedTuple):
    """The part of a run that lies in a span."""

    run: RowRun
    first_ns: int
    last_ns: int

    @property
    def length(self) -> int:
        share = (self.last_ns - self.first_ns + 1) / (self.run.last_ns - self.run.first_ns + 1)
        return round(len(self.run.rows) * share)

    def rows(self, reader: Reader) -> range:
        times_ns = reader.times_tai_ns[self.run.rows.start : self.run.rows.stop]
        inside = np.flatnonzero((self.first_ns <= times_ns) & (times_ns <= self.last_ns))
        return self.run.rows[inside[0] : inside[-1] + 1] if len(inside) else range(0)


def pieces_of(timeline: Timeline, spans: Sequence[TimeSpan]) -> list[Piece]:
    """The parts of the runs that lie in these spans, which are in order and apart. They come by their first times."""
    pieces = (
        Piece(run, max(run.first_ns, span.first_ns), min(run.last_ns, span.last_ns))
        for run in timeline.runs
        for span in spans[bisect_left(spans, run.first_ns, key=_LAST) : bisect_right(spans, run.last_ns, key=_FIRST)]
    )
    return sorted(pieces, key=lambda piece: piece.first_ns)


class Pass(NamedTuple):
    pass_id: str
    #: In order of time.
    granules: list[Granule]
    #: The times of the bursts to read: the selection with its margins.
    spans: Sequence[TimeSpan] = (ALL_TIME,)
    selection: Selection | None = None
    corrections: CorrectionTable | None = None
    coastline: Coastline | None = None
    #: Of a part of the pass: the times that it counts, and from when it reads.
    share: TimeSpan = ALL_TIME
    read_from_ns: int = 0
    #: Where the granules begin that a part was not given. To read that far is an error.
    lacks_from_ns: int | None = None

    @property
    def length(self) -> int:
        """About how many bursts it has."""
        clipped = (TimeSpan(max(a, self.share.first_ns), min(b, self.share.last_ns)) for a, b in self.spans)
        spans = [span for span in clipped if span.first_ns <= span.last_ns]
        return sum(piece.length for granule in self.granules for piece in granule.pieces(spans))


def full_name(named: str, satellite: str) -> str:
    """A file that names only its mission, as S3, takes the name of a satellite of that mission, as S3A."""
    return satellite if satellite.startswith(named) else named


def with_satellite(burst: Burst, satellite: str) -> Burst:
    name = full_name(burst.satellite, satellite)
    return burst if name == burst.satellite else burst.model_copy(update={"satellite": name})
