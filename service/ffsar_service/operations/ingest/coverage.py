"""What has been sent of one granule's track, and what has not."""

import zlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.constants import SECOND_NS
from ffsar_schemas import Burst, Instrument
from ffsar_service.bursts.block import Header, blank_rows
from ffsar_service.bursts.messages import header_of
from ffsar_service.formats.times import Times
from ffsar_service.inputs.passes import Granule
from ffsar_service.inputs.selection import TimeSpan, merged
from ffsar_service.inputs.timeline import STATE, States, fit_one_orbit
from ffsar_service.operations.ingest.ledger import LONGEST_RUN_NS, SentRun

#: A cell's aperture reaches 2 s from a burst at most, its second 1 s further, and their apertures 2 s more.
MARGIN_NS = 5_100_000_000
#: A shorter pause is a few bursts lost, and no granule that could still come.
SHORTEST_GAP_NS = SECOND_NS // 5
#: What was sent beyond a longer one may have had a wrong date, and makes nothing before it late.
LONGEST_GAP_NS = 86_400 * SECOND_NS
# Of a burst interval. Two bursts are at least 0.9 apart.
_REACH_INTERVALS = 0.75


class Spans:
    """A set of times."""

    def __init__(self, spans: Iterable[TimeSpan]) -> None:
        self.spans = merged(spans)
        self._edges_ns = [edge_ns for first_ns, last_ns in self.spans for edge_ns in (first_ns, last_ns + 1)]

    def __iter__(self) -> Iterator[TimeSpan]:
        return iter(self.spans)

    def __bool__(self) -> bool:
        return bool(self.spans)

    def __contains__(self, time_ns: int) -> bool:
        return bisect_right(self._edges_ns, time_ns) % 2 == 1

    def holds(self, times_ns: Times) -> NDArray[np.bool_]:
        return np.asarray(np.searchsorted(np.array(self._edges_ns, np.int64), times_ns, side="right") % 2 == 1)

    def __sub__(self, other: "Spans") -> "Spans":
        edges_ns = sorted({*self._edges_ns, *other._edges_ns})
        pieces = (TimeSpan(first_ns, stop_ns - 1) for first_ns, stop_ns in pairwise(edges_ns))
        return Spans(piece for piece in pieces if piece.first_ns in self and piece.first_ns not in other)

    def within(self, first_ns: int, last_ns: int) -> "Spans":
        clipped = (TimeSpan(max(first, first_ns), min(last, last_ns)) for first, last in self.spans)
        return Spans(span for span in clipped if span.first_ns <= span.last_ns)


def instrument_checksum(instrument: Instrument) -> int:
    return zlib.crc32(instrument.model_dump_json().encode())


def is_on_track(run: SentRun, granule: Granule) -> bool:
    """Two files of one satellite's name may overlap in time and not in place. One that names only its mission fits."""
    names = sorted([run.satellite, granule.first.satellite], key=len)
    if not names[1].startswith(names[0]) or run.instrument != instrument_checksum(granule.first.instrument):
        return False
    return bool(fit_one_orbit(np.array([(0, *run.state)], STATE), _landmark_near(run, granule))[0])


def on_own_orbit(run: SentRun, granule: Granule) -> SentRun:
    """With a state from the file, as other files are compared with it. Bursts may be on a precise orbit, metres off."""
    _, time_ns, position_m, velocity_m_s = _landmark_near(run, granule)[0]
    return run._replace(state=(int(time_ns), tuple(position_m.tolist()), tuple(velocity_m_s.tolist())))


def _landmark_near(run: SentRun, granule: Granule) -> States:
    landmarks = granule.timeline.landmarks
    return landmarks[[np.abs(landmarks["time_ns"] - run.state[0]).argmin()]]


def run_of(granule: Granule) -> SentRun:
    """Its start, to be given to `is_on_track` with another granule."""
    first = granule.first
    rows = blank_rows(1)
    for name in ("time_tai_ns", "burst_interval_s", "position_m", "velocity_m_s"):
        rows[name] = getattr(first, name)
    return next(runs_of(header_of(first), rows))


def reach_ns(burst: Burst) -> int:
    return round(_REACH_INTERVALS * burst.burst_interval_s * SECOND_NS)


def runs_of(header: Header, rows: NDArray[np.void]) -> Iterator[SentRun]:
    """Of a pass's bursts in order of time."""
    times_ns, reaches_ns = rows["time_tai_ns"], np.rint(_REACH_INTERVALS * rows["burst_interval_s"] * SECOND_NS)
    starts_ns, lasts_ns = times_ns - reaches_ns.astype(np.int64), times_ns + reaches_ns.astype(np.int64)
    is_last, first = np.append(starts_ns[1:] > lasts_ns[:-1], True), 0
    while first < len(rows):
        last = first + int((is_last[first:] | (lasts_ns[first:] - starts_ns[first] > LONGEST_RUN_NS)).argmax())
        state = (
            int(times_ns[last]),
            tuple(rows["position_m"][last].tolist()),
            tuple(rows["velocity_m_s"][last].tolist()),
        )
        span_ns = int(starts_ns[first]), int(lasts_ns[last])
        yield SentRun(header.pass_id, header.satellite, instrument_checksum(header.instrument), *span_ns, state)
        first = last + 1
