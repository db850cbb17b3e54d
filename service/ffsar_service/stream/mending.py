"""A mending: a second buffer for a pass whose bursts come again, which publishes only what is better now.

A late or refused burst opens it, and from then on it is offered all of the pass's bursts. Its records go out
as a pass of their own, so that no key is repeated.
"""

from collections.abc import Sequence

from ffsar_service.stream.buffer import Outcome, aperture_span_ns, contradict
from ffsar_service.stream.logged import LoggedBurst
from ffsar_service.stream.open_pass import Context, PassState
from ffsar_service.stream.orbit_check import LEAST_BURSTS_OF_CLOCK
from ffsar_service.stream.segments import SHORT_GAP_MS, improves


def is_better(
    context: Context, mending: PassState, mended: PassState | None, cell: int, bursts: Sequence[LoggedBurst]
) -> bool:
    """Whether a cell improves on every segment of the pass, the one that is still open among them."""
    settings = context.settings
    span_ns = aperture_span_ns(cell, round(settings.aperture_s * 1e9))
    # Less than a straggler's aperture lacks, which is at least the reorder window.
    slack_ms = min(SHORT_GAP_MS, settings.reorder_window_s * 1000 / 2, settings.aperture_s * 1000 / 8)
    earlier = [*context.history.of(mending.key).segments, mended and mended.segment()]
    return all(improves(cell, span_ns, bursts, segment, slack_ms) for segment in earlier if segment)


def is_over(context: Context, mending: PassState, burst: LoggedBurst, outcomes: list[Outcome]) -> bool:
    """Whether to close it before this burst, which had these outcomes in the pass itself.

    It is over when the sender has gone back once more, or has been at the pass's head for longer than a second's
    apertures reach.
    """
    if not mending.takes(burst):
        return True
    if outcomes == [Outcome.LATE] and mending.buffer.held:
        first = mending.buffer.held[0]
        has_gone_back = burst.time_tai_ns < first.time_tai_ns and not contradict(first, burst)
        return has_gone_back or mending.totals.late >= LEAST_BURSTS_OF_CLOCK
    reach_s = context.settings.aperture_s + context.settings.reorder_window_s + 1.1
    rejoined_ns = mending.rejoined_ns or burst.time_tai_ns
    return Outcome.ACCEPTED in outcomes and burst.time_tai_ns - rejoined_ns > reach_s * 1e9


def began_wild(context: Context, mending: PassState, mended: PassState) -> bool:
    """Whether a new pass took its time from a few bursts, which the many that followed contradict."""
    return (
        bool(mended.buffer.held)
        and not (mended.totals.records or mending.totals.records or context.history.of(mended.key).next_cell)
        and mending.totals.accepted > mended.totals.accepted
        and contradict(mended.buffer.reference, mending.buffer.reference)
    )
