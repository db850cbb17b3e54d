"""How finely passes are cut for the jobs, and what each part takes along."""

import math
from collections.abc import Sequence

import numpy as np

from ffsar_kernels.constants import SECOND_NS
from ffsar_service.batch.parts import split_pass
from ffsar_service.config import Settings
from ffsar_service.formats.sources import Source
from ffsar_service.inputs import Pass

# In seconds of data. A part's margins and the opening of its files cost as much as about 5 s of it.
_SHORTEST_PART_S, _BALANCING_PART_S, _LONGEST_PART_S = 2.0, 60.0, 300.0
# The parts of a zip wait for the one that unpacks it.
_LONGEST_ZIPPED_PART_S = 1200.0
# So many parts for each job even out passes of unlike lengths.
_BALANCING_ROUNDS = 4
# A pass that is this little longer than a part is not cut once more.
_SLACK = 0.1
# A part reads on to its seam, which takes seconds unless the bursts are never steady.
_USUAL_REACH_NS, _LONGEST_REACH_NS = 10 * SECOND_NS, 3600 * SECOND_NS


def part_counts(passes: Sequence[Pass], jobs: int) -> list[int]:
    """Into how many parts to cut each pass, so that all jobs end at about the same time, and no task is long."""
    lengths_s = [planned.length * planned.granules[0].first.burst_interval_s for planned in passes]
    share_s = max(sum(lengths_s) / jobs, _SHORTEST_PART_S)
    least_rounds = min(max(int(share_s / _BALANCING_PART_S), 1), _BALANCING_ROUNDS) if len(passes) > 1 else 1
    counts = []
    for planned, length_s in zip(passes, lengths_s, strict=True):
        is_zipped = any(granule.source.member for granule in planned.granules)
        rounds = math.ceil(share_s / (_LONGEST_ZIPPED_PART_S if is_zipped else _LONGEST_PART_S))
        counts.append(max(math.ceil(length_s * max(rounds, least_rounds) / share_s - _SLACK), 1))
    return counts


def light_parts(planned: Pass, count: int, settings: Settings) -> list[Pass]:
    """Those of `split_pass`, without the granules that are far from each. A satellite's year can be one pass."""
    if count == 1:
        return [planned]
    granules, parts = planned.granules, []
    firsts_ns, lasts_ns = np.array([granule.timeline.landmarks["time_ns"][[0, -1]] for granule in granules]).T
    for part in split_pass(planned, count, settings):
        cut_ns, reach_ns = part.share.last_ns + 1, part.share.last_ns + _LONGEST_REACH_NS
        is_near = (lasts_ns >= part.read_from_ns - _USUAL_REACH_NS) & (firsts_ns <= reach_ns)
        is_near[0] = True  # It describes the pass.
        own = [granules[index] for index in np.flatnonzero(is_near)]
        beyond_ns = firsts_ns[firsts_ns > reach_ns]
        goes_on = len(beyond_ns) and any(span.first_ns <= cut_ns and reach_ns < span.last_ns for span in planned.spans)
        parts.append(part._replace(granules=own, lacks_from_ns=int(beyond_ns.min()) if goes_on else None))
    return parts


def sources_of(part: Pass) -> list[Source]:
    """The files that a pass or a part can be expected to open."""
    return [
        granule.source
        for granule in part.granules
        if (times_ns := granule.timeline.landmarks["time_ns"])[-1] >= part.read_from_ns
        and times_ns[0] <= part.share.last_ns + _USUAL_REACH_NS
    ]
