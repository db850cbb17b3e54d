"""`--resume` skips what is whole and current, makes all else again, and takes up a run that was killed."""

import os
import re
import shutil
import signal
import time
from functools import partial

import pytest
import xarray

import ffsar
from ffsar_service.auxiliary.sources import open_corrections
from ffsar_service.batch import tasks
from ffsar_service.batch.resume import kept, origins
from ffsar_service.config import Inputs, Settings
from ffsar_service.errors import UserError
from ffsar_service.inputs.selection import Selection
from ffsar_service.scratch import remove_abandoned
from tests.support.commands import read_variables
from tests.support.corrections import write_table
from tests.support.l1a import L1A, QUICK, run
from tests.support.reprocessing import (
    QUICKLY,
    contents_of,
    finished_parts,
    is_alive,
    jobs_of,
    started,
    wait_until,
    write_failing_halfway,
    write_passes,
)

SHORT = slice(0, 60)


def skipped(said):
    return (
        int(found[1]) if (found := re.search(r"Passes skipped, which an earlier run had finished: (\d+)", said)) else 0
    )


@pytest.fixture
def process(ocean_file, tmp_path, monkeypatch):
    """Processes in/, which has three passes."""
    monkeypatch.chdir(tmp_path)
    write_passes(ocean_file, tmp_path / "in", 3, SHORT)
    return partial(run, "process", "in", *QUICK)


def flip_a_bit(path):
    contents = bytearray(path.read_bytes())
    contents[len(contents) // 2] ^= 1
    path.write_bytes(contents)


def truncate(path):
    os.truncate(path, path.stat().st_size - 1)


@pytest.mark.parametrize("harm", [flip_a_bit, pytest.param(truncate, marks=pytest.mark.full)])
def test_only_a_damaged_output_is_made_again(process, tmp_path, harm):
    process("-o", "out")
    whole, (first, second, third) = contents_of(tmp_path / "out"), sorted((tmp_path / "out").iterdir())
    harm(second)
    before = first.stat(), third.stat()
    said = process("-o", "out", "--resume")
    assert (skipped(said), f"records to out/{second.name}." in said) == (2, True)
    assert contents_of(tmp_path / "out") == whole
    assert [path.stat().st_mtime_ns for path in (first, third)] == [status.st_mtime_ns for status in before]


@pytest.mark.full
def test_an_output_can_be_appended_to_and_is_then_no_longer_taken_for_finished(process, tmp_path):
    process("-o", "out.nc")
    before = xarray.load_dataset("out.nc")
    xarray.Dataset({"own": ("row", [1.0, 2.0])}).to_netcdf("out.nc", mode="a")
    after = xarray.load_dataset("out.nc")
    assert (after.own.values.tolist(), after.drop_vars("own").equals(before)) == ([1.0, 2.0], True)
    assert not skipped(process("-o", "out.nc", "--resume"))


def test_a_pass_is_made_again_if_a_file_of_it_is_replaced_or_added(process, ocean_file, tmp_path):
    process("-o", "out")
    before, other = (replaced := tmp_path / "in" / "pass-001.nc").stat(), L1A(replaced)
    other["i_meas_ku"][:] //= 2
    other.write(replaced)
    os.utime(replaced, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert replaced.stat().st_size == before.st_size
    assert skipped(process("-o", "out", "--resume")) == 2
    L1A(ocean_file).take(slice(60, 120)).write(tmp_path / "in" / "late.nc")
    assert skipped(process("-o", "out", "--resume")) == 2
    process("-o", "fresh")
    assert contents_of(tmp_path / "out") == contents_of(tmp_path / "fresh")
    assert skipped(process("-o", "out", "--resume", "--threads", 2)) == 3


def test_a_file_whose_pass_has_joined_an_earlier_one_is_named(ocean_file, tmp_path, caplog):
    arguments = "process", tmp_path / "in", *QUICK, "-o", tmp_path / "out", "--resume"
    for rows in (slice(0, 60), slice(400, 460)):
        L1A(ocean_file).take(rows).write(tmp_path / "in" / f"{rows.start}.nc")
    (tmp_path / "in" / "0.nc").rename(tmp_path / "late.nc")
    run(*arguments)
    (old,) = (tmp_path / "out").iterdir()
    assert "earlier run" not in caplog.text
    (tmp_path / "late.nc").rename(tmp_path / "in" / "0.nc")
    run(*arguments)
    (new,) = set((tmp_path / "out").iterdir()) - {old}
    assert f"{old} is from an earlier run, and its pass is now part of {new.name}." in caplog.text


def test_all_that_decides_the_contents_is_part_of_the_origin(ocean_file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "aux").mkdir()
    (tmp_path / "orbits").mkdir()
    write_table(tmp_path / "table.csv", ocean_file)
    for name in ("region.json", "land.shp", "land.dbf", "calibration"):
        (tmp_path / name).write_text(name)

    def origin(inputs=None, corrections=(), aux=None, **settings):
        inputs, settings = Inputs([], **inputs or {}), Settings(**settings)
        selection = Selection.of(inputs._replace(region=None), settings.aperture_s)
        return origins.origin_of_run(inputs, selection, settings, open_corrections(corrections, aux))

    ways = [
        {},
        {"aperture_s": 1},
        {"gain_offset_db": 1},
        {"coastline": "none"},
        {"inputs": {"start": "2020-01-01"}},
        {"inputs": {"bbox": "0,0,1,1"}},
        {"inputs": {"bbox": "0,0,1,2"}},
        with_files := {"inputs": {"region": tmp_path / "region.json"}, "corrections": [tmp_path / "table.csv"]}
        | {"aux": tmp_path / "aux", "orbit": "orbits", "coastline": "land.shp", "calibration": "calibration"},
    ]
    found = [origin(**way) for way in ways]
    assert found == [origin(**way, threads=3, jobs=5) for way in ways]
    for name in ("region.json", "table.csv", "aux/new", "orbits/new", "land.shp", "land.dbf", "calibration"):
        with (tmp_path / name).open("a") as file:
            file.write("\n")
        found.append(origin(**with_files))
    monkeypatch.setattr(origins, "release", lambda: "another")
    found.append(origin())
    assert len(set(found)) == len(found)


def test_one_file_is_skipped_only_if_it_has_all_the_passes_with_these_settings(process, tmp_path):
    process("-o", "out.nc")
    assert process("-o", "out.nc", "--resume") == "Passes skipped, which an earlier run had finished: 3.\n"
    assert not skipped(process("-o", "out.nc", "--resume", "--threshold", 0.3))
    (tmp_path / "in" / "pass-002.nc").unlink()
    assert not skipped(process("-o", "out.nc", "--resume", "--threshold", 0.3))
    assert set(read_variables(tmp_path / "out.nc")["pass_index"]) == {0, 1}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in", "out.nc"]


@pytest.mark.full
def test_a_table_is_skipped_only_for_the_same_rows(process, tmp_path):
    counts = [skipped(process("-o", "out.csv", "--resume", *flags)) for flags in ([], [], ["--one-hertz"])]
    assert counts == [0, 3, 0]
    assert b"receipt" not in (tmp_path / "out.csv").read_bytes()


def test_a_pass_of_which_a_file_failed_halfway_is_not_finished(process, ocean_file, tmp_path):
    write_failing_halfway(ocean_file, tmp_path / "in" / "failing.nc")
    process("-o", "out", status=1)
    assert len(list((tmp_path / "out").iterdir())) == 3
    assert skipped(said := process("-o", "out", "--resume", status=1)) == 2
    assert "the file is damaged" in said


@pytest.mark.full
def test_python_gets_the_records_of_a_file_that_is_skipped(process, tmp_path):
    call = partial(ffsar.process, "in", output="out.nc", aperture_s=0.4, retracker="threshold")
    first, written_ns = call(), (tmp_path / "out.nc").stat().st_mtime_ns
    assert call(resume=True).identical(first)
    assert (tmp_path / "out.nc").stat().st_mtime_ns == written_ns


@pytest.fixture
def stopped(process, monkeypatch):
    """Runs until the third pass, which raises the error."""

    def run_until(error, *arguments):
        def stopping(workshop, part, origin, make_part=tasks.make_part):
            if part.granules[0].source.path.name == "pass-002.nc":
                raise error
            return make_part(workshop, part, origin)

        with monkeypatch.context() as patch:
            patch.setattr(tasks, "make_part", stopping)
            process("-o", "out.nc", *arguments, status=1)

    return run_until


def test_an_interrupt_keeps_finished_passes_only_for_a_run_that_resumes(process, stopped, tmp_path):
    stopped(KeyboardInterrupt)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
    stopped(KeyboardInterrupt, "--resume")
    flip_a_bit(finished_parts(tmp_path)[0])
    process("-o", "other.nc")
    assert skipped(process("-o", "out.nc", "--resume")) == 1
    assert contents_of(tmp_path / "out.nc") == contents_of(tmp_path / "other.nc")
    assert not list(tmp_path.glob(".*"))


@pytest.mark.full
def test_kept_passes_serve_no_other_settings_and_go_with_the_next_run_or_after_a_week(process, stopped, tmp_path):
    stopped(UserError("The disk is full."))
    assert not skipped(process("-o", "out.nc", "--resume", "--threshold", 0.3))
    assert not list(tmp_path.glob(".*"))
    stopped(UserError("The disk is full."))
    (folder,) = tmp_path.glob(".*")
    for days, stays in ((6.9, True), (7.1, False)):
        os.utime(folder, (time.time() - days * 86_400,) * 2)
        remove_abandoned(tmp_path)
        assert folder.exists() == stays


def test_what_another_machine_kept_is_taken_up_and_removed(process, stopped, tmp_path):
    stopped(UserError("The time is up."))
    next(tmp_path.glob(".*")).rename(tmp_path / ".ffsar-00000000-other.part")
    assert skipped(process("-o", "out.nc", "--resume")) == 2
    assert not list(tmp_path.glob(".*"))


def test_the_drafts_for_a_new_folder_lie_where_the_next_run_looks_for_them(process, tmp_path, monkeypatch):
    places = []

    def stopping(workshop, _source):
        places.append(workshop.folder.parents[1])
        raise KeyboardInterrupt

    monkeypatch.setattr(tasks, "survey", stopping)
    process("-o", "out", status=1)
    assert places == [tmp_path / "out"]
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a folder to another user")
def test_another_users_pickles_are_not_read(process, stopped, tmp_path):
    stopped(UserError("The disk is full."))
    shutil.chown(next(tmp_path.glob(".*")), 12345)
    assert not skipped(process("-o", "out.nc", "--resume"))


@pytest.mark.full
def test_the_files_that_an_unfinished_run_surveyed_are_not_opened_again(process, stopped, tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "_LEAST_SOURCES", 2)
    stopped(UserError("The disk is full."))
    (tmp_path / "in" / "pass-001.nc").touch()
    surveyed, survey = [], tasks.survey
    monkeypatch.setattr(tasks, "survey", lambda shop, source: surveyed.append(source.path.name) or survey(shop, source))
    assert (skipped(process("-o", "out.nc", "--resume")), surveyed) == (1, ["pass-001.nc"])


@pytest.fixture(scope="module")
def long_run(ocean_file, tmp_path_factory):
    """The arguments of a run that takes some seconds, and its output."""
    folder = tmp_path_factory.mktemp("long")
    write_passes(ocean_file, folder / "in", 10, slice(0, 236))
    run("process", folder / "in", *QUICK, "-o", folder / "expected.nc")
    return (folder / "in", *QUICKLY), contents_of(folder / "expected.nc")


def kill_the_parent(running):
    running.kill()


def kill_a_job(running):
    jobs_of(running)[0].kill()


@pytest.mark.parametrize("kill", [kill_the_parent, pytest.param(kill_a_job, marks=pytest.mark.full)])
def test_after_a_kill_no_job_lives_on_and_no_finished_pass_is_made_again(long_run, tmp_path, monkeypatch, kill):
    (arguments, expected), scratch, output = long_run, tmp_path / "tmp", tmp_path / "out.nc"
    with started(*arguments, "-o", output, "--jobs", 2, scratch=scratch) as running:
        wait_until(lambda: len(finished_parts(tmp_path)) >= 2)
        children = running.children()
        kill(running)
        said = running.communicate(timeout=60)[0]
        wait_until(lambda: not any(map(is_alive, children)), 30)
    assert "Traceback" not in said
    if kill is kill_a_job:
        assert (running.returncode, "A job was killed" in said, "--resume" in said) == (1, True, True)
    finished = len(finished_parts(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    assert skipped(run("process", *arguments, "-o", output, "--jobs", 1, "--resume")) == finished < 10
    assert contents_of(output) == expected
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["out.nc", "tmp"]


@pytest.mark.full
@pytest.mark.parametrize("send", [os.kill, os.killpg], ids=["to the command", "to all its processes"])
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 1), (signal.SIGTERM, 143), (signal.SIGHUP, 129)])
def test_a_signal_ends_the_jobs_and_leaves_nothing(long_run, tmp_path, send, number, status):
    with started(*long_run[0], "-o", tmp_path / "out.nc", "--jobs", 2, scratch=tmp_path / "tmp") as running:
        wait_until(lambda: finished_parts(tmp_path))
        children = running.children()
        send(running.pid, number)
        said = running.communicate(timeout=60)[0]
        wait_until(lambda: not any(map(is_alive, children)), 30)
    assert (running.returncode, said.replace("Aborted!", "").strip()) == (status, "")
    assert [path.name for path in tmp_path.rglob("*")] == ["tmp"]
