"""The parts of a pass give what the whole pass gives, wherever it is cut and whatever is wrong with it."""

import random
from collections import Counter
from datetime import datetime, timedelta

import numpy as np
import pytest

from ffsar_schemas import PassEnd
from ffsar_service.auxiliary.sources import open_corrections
from ffsar_service.batch.parts import joined_outputs, joined_reports, split_pass
from ffsar_service.batch.pass_records import pass_events, pass_records
from ffsar_service.config import Inputs, Settings
from ffsar_service.inputs import InputReport, PassReading, plan_inputs
from ffsar_service.inputs.selection import TimeSpan, merged
from ffsar_service.records.columns import Records, join_columns
from ffsar_service.stream.checkpoint import MOST_GAPS
from ffsar_service.stream.engine import Engine
from tests.support.bursts import INTERVAL_NS, circular_orbit
from tests.support.corrections import first_time_s, write_table
from tests.support.l1a import L1A

SETTINGS = Settings(aperture_s=0.5, coastline="none", check_echoes=False, threads=1)
BURSTS = 1600


def write_troubled_pass(template, folder, seed):
    """Granules of 20 s in all, which overlap or leave gaps, and have lost track, fill, wild tags and repeats."""
    rng, paths = random.Random(seed), []
    edges = [0, *sorted(rng.sample(range(100, BURSTS - 100), 2)), BURSTS]
    for number in range(3):
        rows = np.arange(edges[number], edges[number + 1] + rng.choice([0, 0, -40, 300]))
        rows = np.delete(rows, rng.sample(range(1, len(rows)), rng.choice([0, 1, 2])))
        rows = np.append(rows, rows[-rng.choice([1, 30]) :])
        file, time_s = L1A(template).take(rows % 400), rows * INTERVAL_NS * 1e-9
        file["time"][:] = first_time_s(template) + time_s
        for kind, vectors in zip(("pos", "vel"), circular_orbit(time_s), strict=True):
            for axis, values in zip("xyz", vectors.T, strict=True):
                file.unpack(f"{axis}_{kind}")
                file[f"{axis}_{kind}"][:] = values
        file["loss_track"][rng.randrange(len(rows)) :][: rng.choice([0, 5, 250])] = 1
        file.fill("x_pos", rng.sample(range(len(rows)), rng.randrange(2)))
        file["time"][rng.sample(range(len(rows)), rng.randrange(2))] += 7.0
        paths.append(file.write(folder / f"{number}.nc"))
    return paths


def longest(gaps):
    return sorted(gaps, key=lambda gap: gap.start_tai_ns - gap.end_tai_ns)[:MOST_GAPS]


def run(planned):
    told = []
    reading = PassReading(planned, told.append)
    events = list(pass_events(reading, SETTINGS))
    assert sum(told) == planned.length
    ends = [event for event in events if isinstance(event, PassEnd)]
    counts = sum((Counter(end.bursts) + Counter(missing=end.missing_bursts) for end in ends), Counter())
    gaps = [gap for end in ends for gap in end.gaps]
    return [event for event in events if not isinstance(event, PassEnd)], counts, gaps, reading.report()


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.full) for seed in range(1, 60))])
def test_parts_have_the_cells_and_the_counts_of_the_whole(ocean_file, tmp_path, seed):
    paths = write_troubled_pass(ocean_file, tmp_path, seed)
    table = open_corrections([write_table(tmp_path / "table.csv", ocean_file, range(2, 13))], None)
    (planned,) = plan_inputs(Inputs(paths), SETTINGS, table).passes
    if seed % 2:
        first_ns = planned.granules[0].first.time_tai_ns
        spans = [
            TimeSpan(first_ns + start * 10**9, first_ns + end * 10**9) for start, end in ((1, 3), (5, 14), (16, 19))
        ]
        granules = [granule._replace(selected=spans) for granule in planned.granules]
        planned = planned._replace(granules=granules, spans=merged(spans, 3 * 10**8))
    events, counts, gaps, report = run(planned)
    for count in (2, 7, 30):
        parts = [run(part) for part in split_pass(planned, count, SETTINGS)]
        assert [event for part in parts for event in part[0]] == events
        assert sum((part[1] for part in parts), Counter()) == counts
        assert longest(gap for part in parts for gap in part[2]) == longest(gaps)
        assert joined_reports([part[3] for part in parts]) == report
    assert sum(bool(part[0]) for part in parts) > 2


@pytest.mark.parametrize("is_selected", [False, True])
def test_joined_parts_are_the_records_of_the_whole_in_its_frame(ocean_file, is_selected):
    start = datetime(2000, 1, 1) + timedelta(seconds=first_time_s(ocean_file) + 0.7) if is_selected else None
    (planned,) = plan_inputs(Inputs([ocean_file], start=start), SETTINGS).passes

    def described(outputs):
        start, *records, end = outputs
        assert all(isinstance(output, Records) for output in records)
        return (
            start,
            join_columns([r.columns for r in records]).tobytes(),
            b"".join(r.power.tobytes() for r in records),
            end,
        )

    parts = split_pass(planned, 3, SETTINGS)
    outputs = [list(pass_records(PassReading(part), SETTINGS, Engine(SETTINGS))) for part in parts]
    assert len(parts) == 3
    assert all(any(isinstance(output, Records) for output in of_part) for of_part in outputs)
    whole = pass_records(PassReading(planned), SETTINGS, Engine(SETTINGS))
    assert described(joined_outputs(parts, outputs)) == described(whole)


def test_a_file_that_fails_in_a_part_leaves_the_pass_to_be_run_whole():
    failed = InputReport(errors=("damaged",))
    assert joined_reports([InputReport(), failed]) is None
    assert joined_reports([failed]) == failed
