"""Which records are wanted, and so which bursts are needed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.constants import SECOND_NS
from ffsar_kernels.options import CELL_NS
from ffsar_service.config import Inputs
from ffsar_service.errors import UserError
from ffsar_service.formats.ellipsoid import geodetic
from ffsar_service.formats.times import LATEST_TIME_S, given_time
from ffsar_service.inputs.timeline import RowRun, States, read_states
from ffsar_service.missions.reader import Reader
from ffsar_service.option_names import option
from ffsar_service.timescale import since_2000_ns, utc_to_tai_ns

if TYPE_CHECKING:
    from ffsar_service.inputs.region import Region

_END_OF_TIME_NS = round(LATEST_TIME_S + 100) * SECOND_NS
# 11 m. A straight flight beyond a run's end strays from the track by at most 3 m.
_SLACK_DEG = 1e-4
_STEP_BEYOND_NS = CELL_NS // 2


class TimeSpan(NamedTuple):
    """An interval of TAI that includes both its ends."""

    first_ns: int
    last_ns: int

    def holds(self, time_ns: Any) -> Any:
        """Of one time, or of an array."""
        return (self.first_ns <= time_ns) & (time_ns <= self.last_ns)


ALL_TIME = TimeSpan(0, _END_OF_TIME_NS)


def merged(spans: Iterable[TimeSpan], margin_ns: int = 0) -> list[TimeSpan]:
    """The union of the spans, each widened at both ends, in order."""
    union: list[TimeSpan] = []
    for first_ns, last_ns in sorted(spans):
        if union and first_ns - margin_ns <= union[-1].last_ns:
            union[-1] = TimeSpan(union[-1].first_ns, max(union[-1].last_ns, last_ns + margin_ns))
        else:
            union.append(TimeSpan(first_ns - margin_ns, last_ns + margin_ns))
    return union


@dataclass(frozen=True)
class Selection:
    """A record is selected if its time lies in the period, and its nadir in every region."""

    aperture_s: float
    period: TimeSpan = ALL_TIME
    regions: tuple["Region", ...] = ()

    @classmethod
    def of(cls, inputs: Inputs, aperture_s: float) -> Self | None:
        """The selection that the user asked for, or None if all records are wanted."""
        _, bbox, region, start, end = inputs
        if bbox is None and region is None and start is None and end is None:
            return None
        first_ns = 0 if start is None else _tai_ns("start", start)
        end_ns = _END_OF_TIME_NS if end is None else _tai_ns("end", end)
        if start is not None and end is not None and end_ns <= first_ns:
            raise UserError(f"{option('end')} is {end}, but must be after {option('start')}, {start}.")
        regions = []
        if bbox is not None or region is not None:
            from ffsar_service.inputs.region import box_region, read_region

            regions += [] if bbox is None else [box_region(bbox)]
            regions += [] if region is None else [read_region(region)]
        return cls(aperture_s, TimeSpan(first_ns, end_ns - 1), tuple(regions))

    @property
    def margin_ns(self) -> int:
        """How far a record's bursts reach: an aperture is centred on the cell, and a record is anywhere in it."""
        return round(self.aperture_s * SECOND_NS / 2) + CELL_NS

    def holds(self, records: NDArray[np.void]) -> NDArray[np.bool_]:
        """Which of these records are selected."""
        inside: NDArray[np.bool_] = self.period.holds(records["time_tai_ns"])
        for region in self.regions:
            inside &= region.holds(records["latitude_deg"], records["longitude_deg"])
        return inside

    def spans(self, reader: Reader, runs: Iterable[RowRun]) -> list[TimeSpan]:
        """Times that hold every selected record along these runs, or in a gap next to them."""
        spans: list[TimeSpan] = []
        for run in runs:
            reach = TimeSpan(run.first_ns - self.margin_ns, run.last_ns + self.margin_ns)
            if reach.last_ns >= self.period.first_ns and reach.first_ns <= self.period.last_ns:
                spans += self._crossings(reader, run) if self.regions else [reach]
        clipped = (TimeSpan(max(first, self.period.first_ns), min(last, self.period.last_ns)) for first, last in spans)
        return merged(span for span in clipped if span.first_ns <= span.last_ns)

    def _crossings(self, reader: Reader, run: RowRun) -> Iterator[TimeSpan]:
        beyond_ns = np.arange(_STEP_BEYOND_NS, self.margin_ns, _STEP_BEYOND_NS)
        for states in read_states(reader, run.rows):
            if states["row"][0] == run.rows[0]:
                states = np.concatenate([_flown(states[:1], -beyond_ns[::-1]), states])
            if states["row"][-1] == run.rows[-1]:
                states = np.concatenate([states, _flown(states[-1:], beyond_ns)])
            place = geodetic(states["position_m"])[:2]
            inside = np.all([region.meets(*place, _SLACK_DEG) for region in self.regions], axis=0)
            edges_ns = states["time_ns"][np.flatnonzero(np.diff(inside, prepend=False, append=False))]
            yield from map(TimeSpan._make, edges_ns.reshape(-1, 2).tolist())


def _flown(state: States, elapsed_ns: NDArray[np.int64]) -> States:
    states = state.repeat(len(elapsed_ns))
    states["time_ns"] += elapsed_ns
    states["position_m"] += states["velocity_m_s"] * elapsed_ns[:, None] * 1e-9
    return states


def _tai_ns(name: str, time: str | date) -> int:
    utc_ns = since_2000_ns(given_time(name, time))
    return int(utc_to_tai_ns(min(max(utc_ns, -_END_OF_TIME_NS), _END_OF_TIME_NS)))
