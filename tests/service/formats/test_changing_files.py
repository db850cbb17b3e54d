"""Inputs that are locked or that change during a run, and what a run leaves when it is ended."""

import fcntl
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import zipfile

import netCDF4
import pytest

from ffsar_service.batch.retrack import retrack_file
from ffsar_service.config import InputSettings, Settings
from ffsar_service.errors import UserError
from ffsar_service.formats.sources import find_sources, on_disk, remove_unpacked
from ffsar_service.inputs import PassReading, plan_passes
from ffsar_service.missions.registry import open_reader
from ffsar_service.output.atomic import replacing
from ffsar_service.output.destination import Destination
from tests.support.bursts import as_messages
from tests.support.l1a import L1A, QUICK, SHORT_PASS, run

CHANGED = "was changed or replaced during the run"


@pytest.fixture(scope="module")
def versions(simulated, tmp_path_factory):
    """Two files of one size, of which each burst differs."""
    folder, file = tmp_path_factory.mktemp("versions"), L1A(simulated(**SHORT_PASS))
    first = file.write(folder / "first.nc")
    file["i_meas_ku"][:] //= 2
    return first, file.write(folder / "second.nc")


def overwrite_and_keep_the_time(source, target):
    before = target.stat()
    shutil.copyfile(source, target)
    os.utime(target, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace(source, target):
    shutil.copy(source, target.with_name("new")).replace(target)


def zipped(source, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.write(source, "pass.nc")
    return path


@pytest.mark.parametrize("change", [shutil.copyfile, overwrite_and_keep_the_time, replace])
@pytest.mark.parametrize("is_zip", [False, True])
def test_a_file_that_changes_after_the_survey_gives_no_burst(versions, tmp_path, change, is_zip):
    first, second = (zipped(path, tmp_path / f"{path.stem}.zip") if is_zip else path for path in versions)
    (planned,), _ = plan_passes([latest := shutil.copy(first, tmp_path / "latest")])
    change(second, latest)
    assert not list(as_messages(reading := PassReading(planned)))
    assert [CHANGED in error and str(latest) in error for error in reading.report().errors] == [True]
    remove_unpacked()


@pytest.mark.parametrize("change", [shutil.copyfile, replace, lambda _, target: os.truncate(target, 9000)])
def test_no_burst_comes_from_a_file_once_it_has_changed(versions, tmp_path, change):

    (source,) = find_sources(shutil.copy(versions[0], tmp_path / "latest.nc"), [])
    bursts = []

    def read():
        with open_reader(source, InputSettings()) as reader:
            for burst in as_messages(reader.read("pass", None, 32)):
                if not bursts:
                    change(versions[1], source.path)
                bursts.append(burst)

    with pytest.raises(UserError, match=CHANGED):
        read()
    assert [burst.i_counts for burst in bursts] == [row.tobytes() for row in L1A(versions[0])["i_meas_ku"][:32]]


def test_retrack_writes_nothing_from_a_file_that_changed(versions, tmp_path):
    run("process", versions[0], "-o", records := tmp_path / "records.nc", *QUICK)
    settings, data = Settings(retracker="threshold"), records.read_bytes()
    with pytest.raises(UserError, match=CHANGED):
        retrack_file(
            records, Destination(tmp_path / "out.nc", False), settings, advance=lambda _: records.write_bytes(data)
        )
    assert list(tmp_path.iterdir()) == [records]


def test_a_locked_file_is_not_called_damaged(tmp_path):

    netCDF4.Dataset(path := tmp_path / "open.nc", "w").close()
    with path.open("r+b") as writer:
        fcntl.flock(writer, fcntl.LOCK_EX)  # As HDF5 does.
        assert "another program has it open for writing" in run("retrack", path, "-o", tmp_path / "o.nc", status=1)


def test_a_binary_product_is_found_by_its_contents_and_its_header_is_passed_over(tmp_path):
    (folder := tmp_path / "in").mkdir()
    product, header = b'PRODUCT="CS_OFFL_SIR1SAR_FR', b'<?xml version="1.0"?>\n<Earth_Explorer_Header>'
    (folder / "renamed").write_bytes(product)
    (folder / "a.HDR").write_bytes(header)
    with zipfile.ZipFile(folder / "b.zip", "w") as archive:
        archive.writestr("b.DBL", product)
        archive.writestr("b.HDR", header)
    sources = find_sources(folder, errors := [])
    assert ([source.label for source in sources], errors) == ([folder / "b.zip" / "b.DBL", folder / "renamed"], [])
    with on_disk(sources[0]) as path:
        assert path.read_bytes() == product
    remove_unpacked()
    assert "Give the .DBL" in run("inspect", folder / "a.HDR", status=1)


HALFWAY = """
import select, sys
from pathlib import Path
from ffsar_service.cli import interrupts
from ffsar_service.output.atomic import replacing
from ffsar_service.scratch import scratch_folder

interrupts.install()
with scratch_folder() as scratch, replacing(Path(sys.argv[1])) as draft:
    (scratch / "unpacked").write_text("large")
    draft.write_text("whole")
    print(flush=True)
    # A signal that comes just before a blocking read is handled only after it, so this wait must return often.
    while not select.select([sys.stdin], [], [], 0.05)[0]:
        pass
"""


@pytest.fixture
def halfway(tmp_path, monkeypatch):
    """Starts a run that waits for the end of its input, with a draft in out/ and a scratch file in tmp/."""
    for name in ("tmp", "out"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))

    def start(on_hangup=signal.SIG_DFL):
        command, pipe = [sys.executable, "-c", HALFWAY, tmp_path / "out" / "first.nc"], subprocess.PIPE
        child = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, preexec_fn=lambda: signal.signal(signal.SIGHUP, on_hangup)
        )
        assert child.stdout.readline()
        return child

    return start


def left_in(folder):
    return sorted(path.name for path in folder.glob("*/*"))


def run_beside(folder):
    with replacing(folder / "out" / "second.nc") as draft:
        draft.touch()
    remove_unpacked()


def test_a_hangup_leaves_nothing(halfway, tmp_path):
    with halfway() as child:
        child.send_signal(signal.SIGHUP)
        assert child.wait(60) == 128 + signal.SIGHUP
    assert not left_in(tmp_path)


WRAPPED = """
import signal, sys
import click
from ffsar_service import cli

@click.command()
def kernel():
    try:
        signal.raise_signal(number)
    except BaseException as error:
        raise SystemError("returned a result with an exception set") from error

number = int(sys.argv[1])
signal.signal(number, signal.SIG_DFL)
cli.ffsar.get_command = lambda *_: kernel
cli.main()
"""


@pytest.mark.parametrize(
    ("number", "status", "said"), [(signal.SIGHUP, 129, ""), (signal.SIGTERM, 143, ""), (signal.SIGINT, 1, "Aborted!")]
)
def test_a_signal_that_a_library_turns_into_another_error_ends_the_run_as_any_does(number, status, said):
    child = subprocess.run([sys.executable, "-c", WRAPPED, str(number)], capture_output=True, text=True, check=False)
    assert (child.returncode, child.stderr.strip()) == (status, said)


def test_a_run_under_nohup_goes_on_and_another_run_leaves_its_files_alone(halfway, tmp_path):
    with halfway(signal.SIG_IGN) as child:
        child.send_signal(signal.SIGHUP)
        run_beside(tmp_path)
        assert len(left_in(tmp_path)) == 3
    assert (child.returncode, left_in(tmp_path)) == (0, ["first.nc", "second.nc"])


def test_the_next_run_removes_what_a_killed_one_left(halfway, tmp_path):
    with halfway() as child:
        child.kill()
    assert len(left_in(tmp_path)) == 2
    run_beside(tmp_path)
    assert left_in(tmp_path) == ["second.nc"]
