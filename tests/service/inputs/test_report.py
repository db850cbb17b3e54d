"""Counts are results, so work that is done in another process loses none."""

import pickle

from ffsar_service.auxiliary.corrections import read_corrections
from ffsar_service.config import Inputs, Settings
from ffsar_service.inputs import InputReport, PassReading, plan_inputs
from tests.support.bursts import as_messages
from tests.support.corrections import write_table


def test_a_reading_gives_its_counts_and_leaves_the_plan_and_the_table_as_they_were(ocean_file, tmp_path):
    table = read_corrections([write_table(tmp_path / "short.csv", ocean_file, seconds=range(-1, 3))])
    (planned,), surveyed = plan_inputs(Inputs([ocean_file, tmp_path / "absent.nc"]), Settings(), table)
    reports = []
    for _ in range(2):
        bursts = len(list(as_messages(reading := PassReading(planned))))
        reports.append(pickle.loads(pickle.dumps(reading.report())))
    assert reports[0] == reports[1]
    (coverage,) = reports[0].coverage
    (uncovered,) = coverage.uncovered.values()
    assert coverage.asked == bursts
    assert bursts / 3 < uncovered.number < 2 * bursts / 3

    total = sum(reports, surveyed)
    assert (total.whole_files, len(total.errors), len(total.coverage)) == (2, 1, 2)
    assert surveyed + InputReport() == surveyed
