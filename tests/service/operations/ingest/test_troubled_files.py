"""Granules that change, move or are damaged while ingest works on them."""

import os

import pytest

from ffsar_service.config import Settings
from ffsar_service.operations.ingest import canary
from tests.support.granules import Crash, assert_whole, bursts_in, cut, times
from tests.support.l1a import L1A


def test_a_file_is_taken_once_it_is_whole_and_again_if_it_changes(station, source, granules, whole, tmp_path, caplog):
    content = granules[0].read_bytes()
    for size in range(0, len(content), 1_000_000):
        (station.folder / "a.nc").write_bytes(content[:size])
        station.run(3)
    station.land(granules[1], name="b.nc.part")
    assert (station.log, caplog.messages) == ([], [])
    station.land(granules[0], name="a.nc")
    station.run()
    station.land(*cut(source, tmp_path, [(0, 600)]), name="a.nc")
    station.run()
    assert times(station.bursts) == times(whole[:600])


def test_bursts_that_a_file_lacked_are_mended_from_its_next_version(station, source, whole, tmp_path):
    holed = L1A(source).take(slice(1800))
    for rows in (slice(500, 501), slice(560, 600), slice(1500, 1503)):
        holed["q_meas_ku"][rows] = 0
    station.land(holed.write(tmp_path / "a.nc"))
    station.run(15)
    station.land(tmp_path / "a.nc")
    station.run(15)
    assert len(station.bursts) == 1800 - 44
    station.land(*cut(source, tmp_path, [(0, 1800)]), name="a.nc")
    assert_whole(station, whole)


def test_a_bad_file_is_reported_once_and_stops_nothing(station, granules, whole, caplog):
    (station.folder / "cut.nc").write_bytes(granules[0].read_bytes()[:100_000])
    (station.folder / "page.nc").write_text("<html>404</html>")
    (station.folder / "notes.txt").write_text("Neither an input nor a fault")
    (station.folder / "empty.SEN3").mkdir()
    station.land(granules[0])
    before = {path: path.read_bytes() for path in station.folder.glob("*.nc")}
    station.run(15)
    assert (station.metric("files_refused_total"), station.metric("bad_files")) == (3, 3)
    (station.folder / "empty.SEN3").rmdir()
    station.restart()
    station.run(200)
    refusals = sorted(message for message in caplog.messages if "Refused" in message)
    assert len(refusals) == 3
    for refusal, cause in zip(
        refusals, ("holds no netCDF", "cut.nc: the netCDF file is truncated", "HTML"), strict=True
    ):
        assert cause in refusal
    assert times(station.bursts) == times(whole[:300])
    assert {path: path.read_bytes() for path in station.folder.glob("*.nc")} == before
    station.land(granules[1], name="cut.nc")
    (station.folder / "page.nc").unlink()
    station.run()
    assert station.metric("bad_files") == 0


def test_a_file_that_is_written_again_as_it_is_sent_leaves_no_seam(station, source, whole, tmp_path):
    (big,) = cut(source, tmp_path, [(0, 1800)])
    station.land(big)
    station.before_each = lambda: len(station.log) == 600 and os.truncate(station.folder / big.name, 1000)
    station.run(6)
    assert 600 < len(station.log) < 1800
    station.land(big)
    assert_whole(station, whole)
    assert len(station.ends) == 1


def test_a_file_that_gains_earlier_bursts_as_it_is_sent_loses_none(station, source, whole, tmp_path):
    short, longer = cut(source, tmp_path, [(300, 900), (0, 900)])
    station.land(short, name="a.nc")
    station.before_each = lambda: len(station.log) == 100 and station.land(longer, name="a.nc")
    assert_whole(station, whole[:900])


def test_a_file_that_is_renamed_while_ingest_is_down_is_finished_at_once(make_station, source, whole, tmp_path):
    station, (big,) = make_station(wait_s=20.0), cut(source, tmp_path, [(0, 900)])
    station.land(big)
    station.crash_after(500)
    with pytest.raises(Crash):
        station.run()
    (station.folder / big.name).rename(station.folder / "renamed.nc")
    station.restart()
    station.run()
    assert station.bursts[-1].time_tai_ns == whole[899].time_tai_ns
    assert_whole(station, whole[:900])


def test_damage_in_mid_file_is_reported_once_and_tried_ever_more_seldom(station, source, tmp_path):
    echoes = L1A(source).take(slice(900))
    path = echoes.write(tmp_path / "a.nc", chunk_rows=100, fletcher32=True)
    content = bytearray(path.read_bytes())
    content[content.index(echoes["i_meas_ku"][850].tobytes())] ^= 0xFF
    (station.folder / "a.nc").write_bytes(content)
    for _ in range(16):
        station.run(2)
        station.now_s += 60
    assert 0 < len(station.bursts) < 900
    assert station.metric("files_refused_total") == 1
    assert station.metric("granules_total", outcome="nothing_new") == 4


def test_a_file_on_which_hdf5_never_returns_stops_nothing(station, granules, whole, caplog, monkeypatch):
    content = bytearray(granules[1].read_bytes())
    heap = content.index(b"GCOL")
    content[heap + 16 : heap + 32] = bytes(16)  # The global heap has no checksum, and this entry now has no length.
    (station.folder / "a.nc").write_bytes(content)
    with monkeypatch.context() as patch:
        patch.setattr(canary, "LONGEST_OPENING_S", 0.3)
        station.run(13)
    assert [message for message in caplog.messages if "a.nc" in message and "Download it again" in message]
    station.land(granules[0])
    station.run()
    assert times(station.bursts) == times(whole[:300])


def test_a_misread_granule_is_refused_as_its_turn_comes_and_mended_by_a_sound_copy(
    make_station, ocean_file, tmp_path, caplog
):
    station = make_station(reading=Settings(coastline="none"))
    first, second, third = cut(ocean_file, tmp_path / "all", [(0, 150), (150, 300), (300, None)])
    swapped = L1A(second)
    swapped.values |= {"i_meas_ku": swapped["q_meas_ku"], "q_meas_ku": swapped["i_meas_ku"]}
    station.land(first, swapped.write(tmp_path / "swapped.nc"), third)
    station.run(25)
    (refusal,) = (message for message in caplog.messages if "Refused" in message)
    assert "swapped.nc" in refusal
    assert "--iq-order qi" in refusal
    assert times(station.bursts) == times(bursts_in(first, third))
    station.land(second)
    assert_whole(station, bursts_in(ocean_file))
    sound = {burst.i_counts for burst in bursts_in(ocean_file)}
    assert all(burst.i_counts in sound for burst in station.bursts)
