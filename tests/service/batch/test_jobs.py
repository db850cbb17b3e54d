"""Several jobs give the bytes, the summary and the warnings of one, whatever runs them."""

import json
import multiprocessing
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import numpy as np
import psutil
import pytest
import xarray

import ffsar
from ffsar_service.batch import cutting, process
from ffsar_service.batch.jobs import crew, local
from ffsar_service.config import Settings
from ffsar_service.inputs import plan_passes
from tests.support import known_sea
from tests.support.commands import ffsar as command
from tests.support.corrections import write_table
from tests.support.granules import cut
from tests.support.l1a import L1A, run
from tests.support.orbits import orbit_through, raised, sp3
from tests.support.reprocessing import QUICKLY, contents_of, jobs_of, write_failing_halfway, write_passes, zipped

QUICK = {"aperture_s": 0.4, "retracker": "threshold"}


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    """Processes with another working directory, as a cluster's have."""
    folder = tmp_path_factory.mktemp("elsewhere")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), os.chdir, (folder,)) as pool:
        yield pool
    assert not list(folder.iterdir())


def one_pass(sea, folder):
    return [shutil.copy(sea, folder / "sea.nc").name]


def granules_and_other_passes(sea, folder):
    write_passes(sea, folder / "in", 3, slice(0, 150))[0].unlink()
    cut(sea, folder / "in", [(0, 130), (100, 230), (260, 471)])
    (folder / "in" / "empty.nc").touch()
    return ["in"]


def selected(sea, folder):
    boxes = [[[[-31, south], [-29, south], [-29, north], [-31, north], [-31, south]]] for south, north in BANDS]
    (folder / "region.json").write_text(json.dumps({"type": "MultiPolygon", "coordinates": boxes}))
    return [*one_pass(sea, folder), "--region", "region.json", "--coastline", "region.json"]


BANDS = (39.84, 39.9), (39.93, 40.15)


def corrected(sea, folder):
    """The table ends within the pass, and lies beside the track, of which each part warns."""
    values = {"ionosphere": -0.05, "latitude": 10.0, "longitude": 10.0}
    write_table(folder / "table.csv", sea, range(-1, 5), values)
    return [*one_pass(sea, folder), "--corrections", "table.csv"]


def modelled(sea, folder):
    known_sea.write_auxiliary_files(folder / "aux", known_sea.NOON_OF_OCEAN_FILE)
    (folder / "aux" / "notes.txt").write_text("no model")
    return [*corrected(sea, folder), "--aux", "aux"]


def on_a_precise_orbit(sea, folder):
    first = plan_passes([sea]).passes[0].granules[0].first
    times_s = first.time_tai_ns // 10**9 + np.arange(-600, 600, 60)
    (folder / "orbit.sp3").write_text(sp3(times_s, raised(orbit_through(first, -30.0)(times_s), 0.1)))
    return [*one_pass(sea, folder), "--orbit", "orbit.sp3"]


def one_zip(sea, folder):
    return [zipped(folder / one_pass(sea, folder)[0]).name]


def zips(sea, folder):
    return [zipped(path).name for path in cut(sea, folder, [(0, 200), (200, 471)])]


def failing_halfway(sea, folder):
    write_failing_halfway(sea, folder / "in" / "failing.nc")
    L1A(sea).take(slice(0, 60)).write(folder / "in" / "first.nc")
    return ["in"]


@pytest.mark.parametrize(
    ("inputs", "output", "status", "words"),
    [
        pytest.param(one_pass, ["out.nc"], 0, "Wrote 120 records", marks=pytest.mark.full),
        pytest.param(granules_and_other_passes, ["out.nc"], 1, "30 missing in 1 gap", marks=pytest.mark.full),
        (granules_and_other_passes, ["out"], 1, "3 files in out"),
        pytest.param(
            granules_and_other_passes, ["out.csv", "--one-hertz"], 1, "taken once: 30", marks=pytest.mark.full
        ),
        (selected, ["out.nc"], 0, "near_land"),
        pytest.param(corrected, ["out.nc"], 0, "km from the track", marks=pytest.mark.full),
        pytest.param(modelled, ["out.nc"], 0, "notes.txt", marks=pytest.mark.full),
        pytest.param(on_a_precise_orbit, ["out.nc"], 0, "Wrote 120 records", marks=pytest.mark.full),
        pytest.param(one_zip, ["out.nc"], 0, "Wrote 120 records", marks=pytest.mark.full),
        pytest.param(zips, ["out"], 0, "Wrote 120 records", marks=pytest.mark.full),
        (failing_halfway, ["out.nc"], 1, "the file is damaged"),
    ],
)
def test_three_jobs_give_what_one_gives(
    ocean_file, elsewhere, tmp_path, monkeypatch, caplog, inputs, output, status, words
):
    monkeypatch.chdir(tmp_path)
    (scratch := tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr(local, "local_processes", lambda *_: nullcontext(elsewhere))
    arguments = inputs(ocean_file, tmp_path)

    def outcome(jobs):
        caplog.clear()
        said = run("process", *arguments, *QUICKLY, "--jobs", jobs, "-o", *output, status=status)
        contents = contents_of(path := tmp_path / output[0])
        shutil.rmtree(path) if path.is_dir() else path.unlink()
        assert set(tmp_path.rglob("*")) == before
        return [line for line in said.splitlines() if "100%" not in line] + caplog.messages, contents

    before = set(tmp_path.rglob("*"))
    said, contents = outcome(1)
    assert sum(words in line for line in said) == 1, said
    assert outcome(3) == (said, contents)


@pytest.mark.parametrize(
    "lost_rows", [pytest.param([], marks=pytest.mark.full), [*range(20, 471, 40)]], ids=["steady", "never steady"]
)
def test_a_part_that_takes_only_the_granules_near_it_loses_nothing(ocean_file, tmp_path, monkeypatch, lost_rows):
    """As if the pass had hours, and not seconds."""
    monkeypatch.setattr(cutting, "_LONGEST_REACH_NS", 1_500_000_000)
    monkeypatch.setattr(cutting, "_USUAL_REACH_NS", 0)
    lossy = L1A(ocean_file).take(np.delete(np.arange(471), lost_rows)).write(tmp_path / "lossy.nc")
    inputs = cut(lossy, tmp_path / "in", [(0, 100), (100, 290), (290, 380), (380, 471)])
    (planned,), _ = plan_passes(inputs)
    assert len(cutting.light_parts(planned, 3, Settings(**QUICK))[0].granules) < 4
    with ThreadPoolExecutor(1) as pool:
        xarray.testing.assert_identical(
            ffsar.process(inputs, executor=pool, jobs=3, **QUICK), ffsar.process(inputs, jobs=1, **QUICK)
        )


@pytest.fixture(scope="module")
def passes(ocean_file, tmp_path_factory):
    folder = tmp_path_factory.mktemp("passes")
    write_passes(ocean_file, folder, 2, slice(0, 236))
    return folder


@pytest.fixture(scope="module")
def expected(passes):
    return ffsar.process(passes, jobs=1, **QUICK)


class Twice(Executor):
    """Runs each task twice, as a cluster may, and counts those that it is given."""

    tasks = 0

    def submit(self, function, *arguments):
        self.tasks += 1
        function(*arguments)
        (future := Future()).set_result(function(*arguments))
        return future


@pytest.mark.parametrize(
    "executor", [lambda: ThreadPoolExecutor(4), pytest.param(Twice, marks=pytest.mark.full)], ids=["threads", "twice"]
)
def test_any_executor_gives_the_same_and_is_left_running(passes, expected, executor):
    with executor() as pool:
        xarray.testing.assert_identical(ffsar.process(passes, executor=pool, jobs=5, **QUICK), expected)
        assert pool.submit(abs, -1).result() == 1


@pytest.mark.full
def test_forked_processes_serve_one_run_after_another(passes, expected):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        assert not ffsar.process(passes, executor=pool, **QUICK, threshold=0.3).height.equals(expected.height)
        xarray.testing.assert_identical(ffsar.process(passes, executor=pool, **QUICK), expected)


@pytest.mark.full
def test_a_job_names_keywords_to_a_caller_from_python(passes, elsewhere):
    with pytest.raises(ffsar.Error, match="Give iq_order='iq'"):
        ffsar.process(passes, executor=elsewhere, iq_order="qi", **QUICK)


def test_no_secret_reaches_a_job_or_the_disk(passes, tmp_path, monkeypatch):
    monkeypatch.setenv("FFSAR_SASL_PASSWORD", "hunter2")
    seen = []

    class Watching(Twice):
        def submit(self, function, payload):
            seen.extend([payload, *(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())])
            return super().submit(function, payload)

    ffsar.process(passes / "pass-000.nc", output=tmp_path / "out.nc", executor=Watching(), jobs=2, **QUICK)
    assert any(b"threshold" in contents for contents in seen)
    assert not any(b"hunter2" in contents for contents in seen)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"executor": 4}, "no concurrent.futures.Executor"),
        ({"executor": Twice(), "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"scheduler": " "}, "scheduler is empty"),
        ({"resume": True}, "needs output"),
        ({"jobs": 0}, "jobs is 0"),
    ],
)
def test_a_wrong_way_to_run_is_refused(passes, keywords, words):
    with pytest.raises(ffsar.Error, match=words):
        ffsar.process(passes, **keywords)


@pytest.mark.full
def test_a_long_run_starts_jobs_unasked(passes, expected, monkeypatch):
    started, start = [], local.local_processes
    monkeypatch.setattr(local, "local_processes", lambda count, scratch: started.append(count) or start(count, scratch))
    monkeypatch.setattr(crew, "usable_cores", lambda: 2)
    ffsar.process(passes, **QUICK)
    assert not started
    monkeypatch.setattr(process, "_SAMPLES_PER_S", 1e5)
    xarray.testing.assert_identical(ffsar.process(passes, **QUICK), expected)
    assert (started, jobs_of(psutil.Process())) == ([2], [])


@pytest.mark.full
@pytest.mark.parametrize("limit_bytes", [50_000, 195_000])
def test_a_disk_that_fills_up_under_the_jobs_leaves_the_old_file(ocean_file, tmp_path, limit_bytes):
    (output := tmp_path / "out.nc").write_text("precious")
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (limit_bytes, limit_bytes))
    done = command("process", ocean_file, "-o", output, "--jobs", 2, check=False, preexec_fn=limit)
    assert (done.returncode, output.read_text()) == (1, "precious")
    assert re.search(f"Cannot write (into {tmp_path}|{output}): ", done.stderr), done.stderr


UNGUARDED = """
import multiprocessing, sys, ffsar

def count():
    print(ffsar.process(sys.argv[1], jobs=2, aperture_s=0.4, retracker="threshold").sizes["time"], flush=True)

print("begun", flush=True)
(daemon := multiprocessing.get_context("fork").Process(target=count, daemon=True)).start()
daemon.join()
count()
"""


@pytest.mark.full
def test_jobs_are_safe_in_a_script_with_no_guard_and_in_a_daemon(passes, tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run([sys.executable, script, passes], capture_output=True, text=True, timeout=300)
    assert (done.stdout.split(), done.stderr) == (["begun", "120", "120"], "")


@pytest.mark.full
def test_the_kernels_are_compiled_by_one_job(ocean_file, tmp_path):
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
    done = command("process", ocean_file, "-o", tmp_path / "out.nc", "--jobs", 3, *QUICKLY, env=cold)
    saved = [line for line in done.stdout.splitlines() if "data saved to" in line]
    assert len(saved) == len(set(saved)) > 5
    assert done.stderr.count("Compiling the kernels") == 1
