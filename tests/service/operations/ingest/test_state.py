"""Ingest's state, and how it goes on from that after a restart."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from ffsar_service.errors import UserError
from ffsar_service.operations.ingest import inbox, ledger
from tests.support.granules import Crash, assert_whole
from tests.support.l1a import L1A


def test_a_state_in_the_watched_folder_keeps_its_lock(make_station, tmp_path):
    make_station(state="in/state.sqlite").run()
    reading = "import sqlite3, sys; sqlite3.connect(sys.argv[1], timeout=0).execute('SELECT * FROM runs')"
    other = subprocess.run(
        [sys.executable, "-c", reading, tmp_path / "in/state.sqlite"], capture_output=True, check=False
    )
    assert b"database is locked" in other.stderr


@pytest.mark.parametrize("closed_meanwhile", [False, True])
def test_a_restart_sends_only_a_margin_again_which_mends_a_pass_that_was_closed(
    station, granules, whole, closed_meanwhile
):
    station.land(*granules[:3])
    station.run()
    station.now_s += 5000
    station.log += [None] * closed_meanwhile
    station.land(*granules[3:])
    station.restart()
    assert_whole(station, whole)
    assert len(station.bursts) == 1800 + 401


def test_the_state_is_bounded_and_forgets_the_files_that_have_gone(station, source, tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "MOST_RUNS", 5)
    holed = L1A(source).take(slice(600))
    holed["q_meas_ku"][::20] = 0
    station.land(holed.write(tmp_path / "a.nc"))
    station.run(15)
    assert len(station.bursts) == 570
    (station.folder / "a.nc").unlink()
    station.run()
    station.close()
    with closing(sqlite3.connect(tmp_path / "state.sqlite")) as state:
        counts = [state.execute(f"SELECT count(*) FROM {table}").fetchone()[0] for table in ("files", "runs", "passes")]
    assert counts == [0, 5, 0]


def test_a_state_that_is_not_its_own_is_refused_and_left_alone(station, tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "_LOCK_TIMEOUT_S", 0.01)
    state, text, foreign = (tmp_path / name for name in ("state.sqlite", "notes.txt", "other.db"))
    with pytest.raises(UserError, match="another ingest is using it"):
        ledger.Ledger(state, "ffsar.bursts")
    station.close()
    with pytest.raises(UserError, match="and not to elsewhere"):
        ledger.Ledger(state, "elsewhere")
    text.write_text("Somebody's notes, which are no database")
    with closing(sqlite3.connect(foreign)) as database:
        database.execute("CREATE TABLE theirs (x)")
    for path, words in ((text, "not a database"), (foreign, "not ingest's state")):
        before = path.read_bytes()
        with pytest.raises(UserError, match=words):
            ledger.Ledger(path, "ffsar.bursts")
        assert path.read_bytes() == before


def test_after_a_restart_a_backlog_is_read_only_as_its_turn_comes(station, granules, whole, monkeypatch):
    station.land(*granules)
    station.crash_after(1)
    with pytest.raises(Crash):
        station.run()
    read, survey = [], inbox.survey_inputs
    monkeypatch.setattr(
        inbox, "survey_inputs", lambda paths, *rest, **named: read.append(paths) or survey(paths, *rest, **named)
    )
    station.restart()
    station.crash_after(1)
    with pytest.raises(Crash):
        station.run()
    assert (len(read), station.metric("waiting_granules")) == (1, 6)
    station.restart()
    assert_whole(station, whole)
    assert len(station.ends) == 1
