"""What ingest sends, judged by the service's own processor. test_chain.py has the same on real Kafka."""

import random
import shutil
from itertools import pairwise

import numpy as np
import pytest

from ffsar_schemas import PassStart
from ffsar_service.missions.simulation import Simulation
from tests.support.granules import READING, SETTINGS, Crash, assert_whole, bursts_in, cut, times
from tests.support.l1a import L1A, run
from tests.support.mending import events_of
from tests.support.orbits import orbit_through, raised, sp3

LONGITUDE_DEG = Simulation(scene="point").longitude_deg


def test_granules_in_any_order_within_the_wait_are_one_pass_with_each_burst_once(station, granules, whole):
    for number in (0, 2, 1, 5, 4, 3):
        station.land(granules[number])
        station.run(3)
    assert (times(station.bursts), station.ends) == (times(whole), [])
    station.run(10)
    assert station.ends == [whole[0].pass_id] == list({burst.pass_id for burst in station.bursts})
    assert [b.model_copy(update={"keep_open_s": None}) for b in station.bursts] == whole
    assert station.metric("gaps_open", satellite="S3A") == station.metric("gaps_mended_total") == 0


def test_overlapping_dumps_repeats_and_zips_send_a_stretch_once(station, source, whole, tmp_path):
    first, second, third = cut(source, tmp_path / "dumps", [(0, 900), (400, 1300), (1200, 1800)])
    for path, name in ((first, None), (second, None), (first, "again.nc"), (second, None)):
        station.land(path, name=name)
        station.run()
    shutil.make_archive(station.folder / "third", "zip", third.parent, third.name)
    station.run(15)
    assert times(station.bursts) == times(whole)
    assert station.metric("granules_total", outcome="nothing_new") == 2


@pytest.mark.parametrize(("late", "pause_s"), [([0], 0), ([4], 0), ([5], 15), ([1, 2], 15), ([3, 2, 1], 0)])
def test_a_granule_that_comes_later_still_is_mended_in(station, granules, whole, late, pause_s):
    station.land(*(path for number, path in enumerate(granules) if number not in late))
    station.run(13 + pause_s)
    for number in late:
        station.land(granules[number])
        station.run()
    assert_whole(station, whole)
    assert times(sorted((b for b in station.bursts if not b.is_margin), key=lambda b: b.time_tai_ns)) == times(whole)
    assert station.metric("gaps_open", satellite="S3A") == 0


def test_a_gap_is_waited_for_then_counted_then_mended(station, granules, whole, caplog):
    station.land(*granules[:2], *granules[3:])
    station.run(10)
    assert times(station.bursts) == times(whole[:600])
    station.run(15)
    assert "goes on without" in caplog.text
    assert station.metric("gaps_open", satellite="S3A") == 1
    assert station.metric("gaps_open_seconds", satellite="S3A") == pytest.approx(3.82, abs=0.02)
    sent = len(station.bursts)
    station.land(granules[2])
    station.run()
    mending = station.bursts[sent:]
    assert times(mending) == [
        t for t in times(whole) if whole[600].time_tai_ns - 51e8 <= t <= whole[899].time_tai_ns + 51e8
    ]
    starts = [event for event in events_of(station.log, SETTINGS) if isinstance(event, PassStart)]
    assert [(start.pass_id, start.mends) for start in starts] == [
        (whole[0].pass_id, None),
        (f"{whole[0].pass_id}+mend20200101T000007", whole[0].pass_id),
    ]
    assert station.ends == [start.pass_id for start in starts]
    assert (station.metric("gaps_open", satellite="S3A"), station.metric("gaps_mended_total")) == (0, 1)


def test_satellites_and_tracks_share_a_folder(station, granules, whole, simulated, tmp_path):
    other = simulated("point", seconds=3.0, satellite="S3B", longitude_deg=60.0)
    elsewhere = simulated("point", seconds=3.0, longitude_deg=100.0)
    station.land(granules[0], granules[2])
    for number, path in enumerate(cut(other, tmp_path, [(0, 100), (100, None)])):
        station.land(path, name=f"other-{number}.nc")
    station.land(elsewhere)
    station.run()
    assert times(b for b in station.bursts if b.satellite == "S3B") == times(bursts_in(other))
    station.land(granules[1])
    station.run(25)
    sent = sorted((burst.pass_id, burst.time_tai_ns) for burst in station.bursts)
    assert sent == sorted((b.pass_id, b.time_tai_ns) for b in [*whole[:900], *bursts_in(other), *bursts_in(elsewhere)])


def test_a_granule_of_the_far_future_makes_no_other_seem_late(station, granules, whole, tmp_path):
    future = L1A(granules[5])
    future["time"][:] += 400 * 86_400
    station.land(granules[0], future.write(tmp_path / "future.nc"))
    station.run(25)
    sent = len(station.bursts)
    for path in granules[1:3]:
        station.land(path)
        station.run()
    assert (sent, times(station.bursts[sent:])) == (600, times(whole[:900]))
    assert station.metric("gaps_mended_total") == 0


def test_a_precise_orbit_some_metres_from_the_files_own_leaves_no_seam(make_station, granules, whole, tmp_path):
    times_s = whole[0].time_tai_ns // 10**9 + np.arange(-600, 600, 60)
    (tmp_path / "a.sp3").write_text(sp3(times_s, raised(orbit_through(whole[0], LONGITUDE_DEG)(times_s), 5.0)))
    station = make_station(reading=READING.model_copy(update={"orbit": (tmp_path / "a.sp3",)}))
    for name, number in enumerate((0, 1, 1, 2)):
        station.land(granules[number], name=f"{name}.nc")
        station.run()
    assert times(station.bursts) == times(whole[:900])
    assert len({burst.pass_id for burst in station.bursts}) == 1
    assert np.linalg.norm(np.subtract(station.bursts[0].position_m, whole[0].position_m)) == pytest.approx(5, abs=0.1)


def test_a_first_file_that_names_only_its_mission_takes_its_neighbours_name(station, source, whole, tmp_path):
    first, second = cut(source, tmp_path, [(0, 50), (50, 100)])
    vague = L1A(first)
    vague.global_attributes = {name: text for name, text in vague.global_attributes.items() if "3A" not in str(text)}
    assert bursts_in(vague.write(first))[0].satellite == "S3"
    station.land(first, second)
    station.run()
    sent = [(burst.satellite, burst.pass_id, burst.time_tai_ns) for burst in station.bursts]
    assert sent == [("S3A", whole[0].pass_id, burst.time_tai_ns) for burst in whole[:100]]


def test_a_margin_whose_file_was_removed_is_mended_when_that_comes_back(station, granules, whole, caplog):
    station.land(*granules[:2], *granules[3:])
    station.run(25)
    (station.folder / granules[1].name).unlink()
    station.land(granules[2])
    station.run()
    assert "stay partial" in caplog.text
    station.land(granules[1])
    assert_whole(station, whole, once=False)


@pytest.mark.full
@pytest.mark.parametrize("seed", range(40))
def test_any_order_lateness_repeats_and_crashes_give_the_unbroken_pass(station, source, whole, tmp_path, seed):
    rng = random.Random(seed)
    edges = [0, *sorted(rng.sample(range(30, 1790), rng.randrange(3, 9))), 1800]
    rows = [(first, stop + rng.choice([0, 0, 100]) * (stop < 1700)) for first, stop in pairwise(edges)]
    files = cut(source, tmp_path / "all", rows)
    arrivals = files + rng.sample(files, 2)
    for path in sorted(arrivals, key=lambda path: files.index(path) + rng.uniform(0, rng.choice([0, 3, 9]))):
        if rng.random() < 0.3 and not (station.folder / path.name).exists():
            (station.folder / path.name).write_bytes(path.read_bytes()[:200_000])
            station.run(rng.choice([1, 15]))
        station.land(path)
        for _ in range(2):
            station.crash_after(rng.choice([0, 1, 100, 300, 600, 10**6]))
            try:
                station.run(rng.choice([1, 3, 15]))
            except Crash:
                station.log += [None] * rng.randrange(2)
                station.now_s += rng.choice([0, 1000])
                station.restart()
        station.crash_after(10**6)
    assert_whole(station, whole)


def test_a_selection_sends_what_replay_would_and_ends_its_pass_at_once(make_station, granules, whole):
    station = make_station(start="2020-01-01T00:00:06", end="2020-01-01T00:00:13")
    station.land(*granules)
    station.run()
    offsets_s = [(burst.time_tai_ns - whole[0].time_tai_ns) * 1e-9 for burst in station.bursts]
    assert (offsets_s[0], offsets_s[-1]) == pytest.approx((4.8, 14.2), abs=0.02)
    assert len(offsets_s) == pytest.approx(9.4 / 0.012733875, abs=2)
    assert len(station.ends) == 1


@pytest.mark.parametrize(
    ("arguments", "words"), [(["--wait", "nan"], "--wait is nan"), (["--speed", 0], "above 0"), (["none"], "no folder")]
)
def test_a_wrong_argument_is_named(tmp_path, arguments, words, monkeypatch):
    monkeypatch.setattr("ffsar_service.cli.ingest.configure_logs", lambda _: None)
    assert words in run("ingest", tmp_path, "--state", tmp_path / "state", *arguments, status=1)
