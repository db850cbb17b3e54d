"""When `replay` says that it leaves a seam. test_chain.py has it on real Kafka."""

import pytest

from ffsar_schemas import EndMarker
from ffsar_service.config import Settings
from ffsar_service.inputs import plan_passes
from ffsar_service.operations.seams import seam_left_by
from ffsar_service.stream.processor import Processor
from tests.support.bursts import accept
from tests.support.granules import READING, bursts_in, cut


@pytest.fixture(scope="module")
def granules(simulated, tmp_path_factory):
    rows = [(first, first + 40) for first in range(0, 160, 40)]
    return cut(simulated("point", seconds=23.0), tmp_path_factory.mktemp("granules"), rows)


@pytest.mark.parametrize(
    ("earlier_runs", "now", "is_seam"),
    [
        ([[0, 2]], [1], True),
        ([[0], [2]], [1], True),
        ([[0], [2]], [0, 1, 2], False),
        ([[0], [1]], [2], False),
        ([[0], [1], [2]], [1], False),
    ],
)
def test_a_gap_within_a_pass_or_between_two_needs_its_neighbours(granules, earlier_runs, now, is_seam):
    processor = Processor(Settings())
    for numbers in earlier_runs:
        bursts = bursts_in(*(granules[number] for number in numbers))
        for message in [*bursts, EndMarker(pass_id=bursts[0].pass_id)]:
            accept(processor, message)
    (planned,) = plan_passes([granules[number] for number in now], READING).passes
    assert ("came late for the gap" in (seam_left_by(planned, [processor.checkpoint()]) or "")) == is_seam
