"""`--scheduler` on a real Dask cluster, whose processes listen on the loopback alone."""

import os
import socket
import subprocess
import sys
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
import xarray
from dask import config
from distributed import Client

import ffsar
from ffsar_service.batch.jobs import dispatch
from tests.support.l1a import QUICK, run
from tests.support.reprocessing import QUICKLY, contents_of, finished_parts, started, wait_until, write_passes, zipped

DASK = Path(sys.executable).with_name("dask")
LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


class Cluster:
    """Its processes have a working directory and a temporary folder of their own, and a setting that is wrong."""

    def __init__(self, folder):
        self.address, self._folder, self.stack = free_address(), folder, ExitStack()
        self.scheduler = self._start("scheduler", "--port", self.address.rpartition(":")[2])

    def add_worker(self, threads=1, **environment):
        return self._start("worker", self.address, "--no-nanny", "--nthreads", str(threads), **environment)

    def _start(self, *arguments, **environment):
        environment = os.environ | {"TMPDIR": str(self._folder), "FFSAR_APERTURE_S": "1"} | environment
        command = DASK, *arguments, *LOCAL
        process = subprocess.Popen(command, cwd=self._folder, env=environment, stderr=subprocess.DEVNULL)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process


@pytest.fixture
def dask(tmp_path_factory):
    with (started_cluster := Cluster(tmp_path_factory.mktemp("node"))).stack:
        yield started_cluster


@pytest.fixture(scope="module")
def inputs(ocean_file, tmp_path_factory):
    """Eight passes in in/, of which one is zipped, and what one job makes of them in expected/."""
    folder = tmp_path_factory.mktemp("inputs")
    zipped(write_passes(ocean_file, folder / "in", 8, slice(0, 236))[0])
    run("process", folder / "in", *QUICK, "-o", folder / "expected")
    return folder


def test_a_worker_is_killed_in_mid_run_and_the_files_are_those_of_one_job(dask, inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, output = dask.add_worker(), tmp_path / "out"
    arguments = os.path.relpath(inputs / "in"), *QUICKLY, "-o", "out", "--scheduler", dask.address
    with started(*arguments, scratch=tmp_path / "tmp") as running:
        wait_until(lambda: list(output.glob("*.nc")))
        first.kill()
        assert len(list(output.glob("*.nc"))) < 8
        dask.add_worker(threads=2)
        said = running.communicate(timeout=300)[0]
    assert (running.returncode, "8 files in out" in said) == (0, True), said
    assert contents_of(output) == contents_of(inputs / "expected")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "tmp"]


@pytest.mark.full
def test_python_takes_an_address_or_a_clients_executor(dask, inputs, caplog):
    dask.add_worker(threads=2)
    keywords = {"inputs": inputs / "in" / "pass-000.zip", "aperture_s": 0.4, "retracker": "threshold"}
    expected = ffsar.process(**keywords)
    xarray.testing.assert_identical(ffsar.process(**keywords, scheduler=dask.address, jobs=3), expected)
    assert "--nthreads 1" in caplog.text
    with Client(dask.address, set_as_default=False) as client:
        xarray.testing.assert_identical(ffsar.process(**keywords, executor=client.get_executor()), expected)
        with pytest.raises(ffsar.Error, match=r"give client\.get_executor\(\)"):
            ffsar.process(**keywords, executor=client)


@pytest.mark.full
def test_a_lost_scheduler_ends_the_run_and_resume_finishes_it(dask, inputs, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "15s")
    dask.add_worker()
    arguments = inputs / "in", *QUICKLY, "-o", tmp_path / "out.nc"
    with started(*arguments, "--scheduler", dask.address, scratch=tmp_path / "tmp") as running:
        wait_until(lambda: finished_parts(tmp_path))
        dask.scheduler.kill()
        said = running.communicate(timeout=120)[0]
    assert (running.returncode, "Traceback" in said, "Run again with --resume" in said) == (1, False, True), said
    finished = len(finished_parts(tmp_path))
    assert f"had finished: {finished}." in run("process", *arguments, "--resume", "--jobs", 1)


@pytest.mark.full
def test_a_worker_without_ffsar_is_named_as_the_cause(dask, inputs, tmp_path):
    (tmp_path / "ffsar_service.py").touch()
    dask.add_worker(PYTHONPATH=str(tmp_path))
    said = run("process", inputs / "in", "-o", tmp_path / "out.nc", "--scheduler", dask.address, status=1)
    assert "A worker cannot load this release of ffsar" in said


def test_an_unreachable_scheduler_and_a_missing_extra_are_named(ocean_file, tmp_path, monkeypatch):
    arguments = "process", ocean_file, "-o", tmp_path / "out.nc", "--scheduler"
    for address in (free_address(), "pigeon://127.0.0.1:1"):
        with config.set({"distributed.comm.timeouts.connect": "0.2s"}):
            assert f"Cannot reach a Dask scheduler at {address}" in run(*arguments, address, status=1)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[dask]"' in run(*arguments, free_address(), status=1)
    assert not list(tmp_path.iterdir())


def test_a_worker_of_another_release_is_refused(ocean_file, monkeypatch):
    monkeypatch.setattr(dispatch, "release", lambda: "9.9")
    with ThreadPoolExecutor(1) as pool, pytest.raises(ffsar.Error, match=r"has ffsar 0\..*, and this command 9\.9"):
        ffsar.process(ocean_file, executor=pool)


@pytest.mark.parametrize(("hidden", "words"), [("in", "cannot see .*in/pass-000.nc"), ("out", "the output's folder")])
def test_a_worker_that_lacks_a_file_system_is_named_as_the_cause(ocean_file, tmp_path, hidden, words):
    class WithoutMount(Executor):
        def submit(self, function, *arguments):
            (tmp_path / hidden).rename(tmp_path / "unmounted")
            with ThreadPoolExecutor(1) as pool:
                future = pool.submit(function, *arguments)
            (tmp_path / "unmounted").rename(tmp_path / hidden)
            return future

    write_passes(ocean_file, tmp_path / "in", 1, slice(0, 60))
    (tmp_path / "out").mkdir()
    with pytest.raises(ffsar.Error, match=f"A worker on .*{words}"):
        ffsar.process(tmp_path / "in", output=tmp_path / "out" / "records.nc", executor=WithoutMount())
