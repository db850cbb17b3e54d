"""`--orbit` on raw echoes and on stored records."""

import json

import netCDF4
import numpy as np
import pytest

from ffsar_schemas import EndMarker, PassStart
from ffsar_service.config import InputSettings, Settings
from ffsar_service.config.loading import load_settings
from ffsar_service.formats.sources import Source
from ffsar_service.missions.registry import open_reader
from ffsar_service.stream.processor import Processor
from tests.support.bursts import accept, as_messages, make_burst
from tests.support.commands import read_variables
from tests.support.l1a import SHORT_PASS, assert_same_records, process, run
from tests.support.orbits import earth_explorer, orbit_through, raised, sp3


@pytest.fixture(scope="module")
def l1a(simulated):
    return simulated(**SHORT_PASS)


@pytest.fixture(scope="module")
def flown(l1a):
    """Gives TAI at some seconds from the pass's start, and the true positions then."""
    with open_reader(Source(l1a), InputSettings()) as reader:
        first = next(as_messages(reader.read("pass")))
    position_m = orbit_through(first, SHORT_PASS["longitude_deg"])
    return lambda elapsed_s: (times_s := first.time_tai_ns // 10**9 + np.array(elapsed_s), position_m(times_s))


@pytest.fixture(scope="module")
def plain(l1a, tmp_path_factory):
    process(folder := tmp_path_factory.mktemp("plain"), l1a, "--extra-methods", "delay-doppler")
    return folder / "records.nc"


def write_raised(path, flown, by_m, elapsed_s=range(-600, 600, 60)):
    times_s, position_m = flown(elapsed_s)
    path.write_text(sp3(times_s, raised(position_m, by_m), scale="GPS"))
    return path


def attributes(path):
    with netCDF4.Dataset(path) as dataset:
        return dataset.__dict__


def test_a_higher_orbit_raises_the_heights_and_leaves_the_ranges(l1a, flown, plain, tmp_path, caplog):
    orbit, before = write_raised(tmp_path / "final.sp3", flown, 0.25), read_variables(plain)
    focused, _ = process(tmp_path, l1a, "--orbit", orbit, "--extra-methods", "delay-doppler")
    run("retrack", plain, "-o", tmp_path / "moved.nc", "--retracker", "threshold", "--orbit", orbit)
    run("retrack", tmp_path / "moved.nc", "-o", tmp_path / "again.nc", "--retracker", "threshold")
    is_whole = before["flags"] == 0
    assert is_whole.sum() > 30
    for path in ("records.nc", "moved.nc", "again.nc"):
        after = read_variables(tmp_path / path)
        for name, step_m in (("altitude", 0.25), ("height", 0.25), ("height_delay_doppler", 0.25), ("range", 0)):
            assert (after[name] - before[name])[is_whole] == pytest.approx(step_m, abs=0.002)
        assert attributes(tmp_path / path)["orbit_source"] == "final.sp3"
    assert focused["flags"].tolist() == before["flags"].tolist()
    (described,) = json.loads(attributes(tmp_path / "records.nc")["passes"])
    assert described["starts"][0]["reader_overrides"] == {"orbit": "final.sp3"}
    assert caplog.text.count("from which it lies 0.250 m") == 2
    assert "orbit_source" not in attributes(plain)


def test_a_folder_gives_each_satellite_its_own_orbit(l1a, flown, tmp_path):
    (folder := tmp_path / "orbits").mkdir()
    right = write_raised(folder / "a.sp3", flown, 0.1)
    (folder / "b.EOF").write_text(earth_explorer(flown(range(-600, 600, 10))[0], flown(range(-570, 630, 10))[1]))
    expected = process(tmp_path, l1a, "--orbit", right)[0]
    assert_same_records(process(tmp_path, l1a, "--orbit", folder)[0], expected)
    assert attributes(tmp_path / "records.nc")["orbit_source"] == "a.sp3"


@pytest.mark.parametrize("command", ["process", "retrack", "replay", "inspect"])
def test_a_wrong_orbit_is_refused_with_its_distance(l1a, flown, plain, tmp_path, command):
    orbit = write_raised(tmp_path / "wrong.sp3", flown, 35.0)
    output = ("-o", tmp_path / "out.nc") if command in ("process", "retrack") else ()
    said = run(command, plain if command == "retrack" else l1a, *output, "--orbit", orbit, status=1)
    assert "wrong.sp3 lies 35.0 m or more" in said
    assert "--orbit-tolerance" in said
    assert list(tmp_path.iterdir()) == [orbit]


def test_an_orbit_of_another_day_is_refused_with_both_spans(l1a, flown, tmp_path):
    orbit = write_raised(tmp_path / "old.sp3", flown, 0, range(-90_000, -88_000, 60))
    said = run("process", l1a, "-o", tmp_path / "out.nc", "--orbit", orbit, status=1)
    assert ("does not cover" in said, said.count(" UTC")) == (True, 2)


def test_what_the_orbit_does_not_cover_is_left_out_and_counted(l1a, flown, plain, tmp_path, caplog):
    orbit = write_raised(tmp_path / "late.sp3", flown, 0.25, range(2, 300, 10))
    records, said = process(tmp_path, l1a, "--orbit", orbit)
    run("retrack", plain, "-o", tmp_path / "moved.nc", "--retracker", "threshold", "--orbit", orbit)
    assert "with no precise orbit" in said
    assert ("bursts with a time beyond its ends" in caplog.text, "records with a time" in caplog.text) == (True, True)
    for variables in (records, read_variables(tmp_path / "moved.nc")):
        assert variables["time_tai"][0] == pytest.approx(flown([2])[0][0], abs=0.05)
    ids = (json.loads(attributes(path)["passes"])[0]["pass_id"] for path in (plain, tmp_path / "records.nc"))
    assert len(set(ids)) == 1


def test_a_pass_is_announced_again_when_its_orbit_changes():
    processor = Processor(Settings(aperture_s=0.4))
    for number in range(200):
        accept(processor, make_burst(number, reader_overrides={"orbit": "day1" if number < 100 else "day2"}))
    processor.accept(EndMarker(pass_id="one"))
    starts = [event for event in processor.take()[0] if isinstance(event, PassStart)]
    assert [start.reader_overrides["orbit"] for start in starts] == ["day1", "day2"]


def test_the_setting_is_one_path_or_several(tmp_path, monkeypatch):
    (config := tmp_path / "ffsar.toml").write_text('orbit = ["a.sp3", "b"]')
    assert [path.name for path in load_settings(config).orbit] == ["a.sp3", "b"]
    monkeypatch.setenv("FFSAR_ORBIT", "c.sp3")
    assert [path.name for path in load_settings(config).orbit] == ["c.sp3"]
    assert "c.sp3: No such file" in run("retrack", "records.nc", "-o", tmp_path / "out.nc", status=1)
