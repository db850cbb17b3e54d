"""Cuts a pass into parts that can be processed apart, and joins what they give into what the whole pass gives."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import chain, pairwise

import numpy as np

from ffsar_kernels.constants import SECOND_NS
from ffsar_service.auxiliary.corrections import Coverage
from ffsar_service.batch.pass_records import Output, framed, seam_near
from ffsar_service.config import Settings
from ffsar_service.inputs import InputReport, Pass
from ffsar_service.inputs.selection import ALL_TIME, TimeSpan, merged


def split_pass(planned: Pass, count: int, settings: Settings) -> list[Pass]:
    """At most so many parts of about equal length, in order of time. It reads no file."""
    pieces = (piece for granule in planned.granules for piece in granule.pieces(planned.spans))
    covered = np.array(merged(TimeSpan(piece.first_ns, piece.last_ns) for piece in pieces))
    reached_ns = np.cumsum(covered[:, 1] - covered[:, 0])
    wanted_ns = np.arange(1, count) * (reached_ns[-1] // count)
    places = np.searchsorted(reached_ns, wanted_ns)
    cuts_ns = (covered[places, 1] - (reached_ns[places] - wanted_ns) + SECOND_NS // 2) // SECOND_NS * SECOND_NS
    inner_ns = sorted({cut_ns for cut_ns in cuts_ns.tolist() if covered[0, 0] < cut_ns <= covered[-1, 1]})
    return (
        [
            planned._replace(
                share=TimeSpan(first_ns, stop_ns - 1), read_from_ns=seam_near(first_ns, planned, settings).read_from_ns
            )
            for first_ns, stop_ns in pairwise([ALL_TIME.first_ns, *inner_ns, ALL_TIME.last_ns + 1])
        ]
        if inner_ns
        else [planned]
    )


def joined_outputs(parts: Sequence[Pass], outputs: Iterable[Iterable[Output]]) -> Iterator[Output]:
    """From what `pass_records` gave for each of `split_pass`."""
    in_order = chain.from_iterable(outputs)
    return framed(in_order, parts[0].selection) if len(parts) > 1 else in_order


def joined_reports(reports: Sequence[InputReport]) -> InputReport | None:
    """None if one of several parts failed. Only the whole pass can tell how much of a damaged file counts."""
    total = sum(reports, InputReport())
    if total.errors and len(reports) > 1:
        return None
    return replace(total, coverage=(reduce(Coverage.joined, total.coverage),) if total.coverage else ())
