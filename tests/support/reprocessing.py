"""Inputs of several passes, and a way to watch and disturb a run of `ffsar process`."""

import os
import signal
import subprocess
import time
import zipfile
from contextlib import contextmanager, suppress

import psutil

from tests.support.commands import FFSAR
from tests.support.l1a import L1A

QUICKLY = ("--aperture", 0.4, "--retracker", "threshold")


def write_passes(source, folder, count, rows=slice(None)):
    """Copies an hour apart, so each is a pass."""
    file, paths = L1A(source).take(rows), []
    for number in range(count):
        paths.append(file.write(folder / f"pass-{number:03}.nc"))
        file["time"][:] += 3600
    return paths


def write_failing_halfway(source, path):
    """Its survey succeeds, and its echoes cannot be read from about row 400 on."""
    file = L1A(source)
    file.write(path, chunk_rows=16, fletcher32=True)
    contents = bytearray(path.read_bytes())
    contents[contents.index(file["i_meas_ku"][400].tobytes())] ^= 1
    path.write_bytes(contents)
    return path


def zipped(path):
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.write(path, path.name)
    path.unlink()
    return path.with_suffix(".zip")


def contents_of(output):
    """The bytes of a file, or of all in a folder."""
    return {path.name: path.read_bytes() for path in output.iterdir()} if output.is_dir() else output.read_bytes()


def wait_until(condition, seconds=120):
    deadline_s = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline_s, "waited in vain"
        time.sleep(0.02)


def finished_parts(folder):
    return list(folder.glob(".ffsar-*/*-*-[0-9]*"))


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def started(*arguments, scratch):
    """`ffsar process` in a process group of its own, as a shell would start it."""

    def as_in_a_terminal():
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    scratch.mkdir(exist_ok=True)
    with psutil.Popen(
        [FFSAR, "process", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"TMPDIR": str(scratch)},
        process_group=0,
        preexec_fn=as_in_a_terminal,
    ) as run:
        try:
            yield run
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)


def jobs_of(run):
    return [child for child in run.children() if "--process-name" in child.cmdline()]
