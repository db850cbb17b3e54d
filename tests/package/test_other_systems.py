"""The file commands use nothing that Windows or macOS lacks. This imitates those systems, and is no run on them."""

import json
import os
import sys
import tomllib
import zipfile
from pathlib import Path, PureWindowsPath

import pytest

from ffsar_service.output.destination import file_name
from ffsar_service.scratch import plainly_named
from tests.package.environments import assert_demo_found_the_truth, run
from tests.support import ROOT, comparing
from tests.support.commands import assert_same_variables
from tests.support.l1a import QUICK, SHORT_PASS
from tests.support.l1a import run as run_here

SAMPLES = ROOT / "tests" / "samples" / "format-1"
# Text has a code page there, in files and in redirected output.
NOT_UTF_8 = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": "cp1252"}
COMMANDS = """
import sys
from ffsar_service import cli
for words in {commands!r}:
    sys.argv[1:] = words
    try:
        cli.main()
    except SystemExit as end:
        assert not end.code, words
"""


@pytest.fixture
def as_on_windows(tmp_path):
    """Runs a program in tmp_path, and checks that it leaves no draft and no temporary file."""
    if sys.platform != "linux":
        pytest.skip("the imitation of Windows needs Linux")
    (scratch := tmp_path / "tmp").mkdir()

    def run_program(program):
        command = sys.executable, Path(__file__).with_name("as_on_windows.py"), program
        environment = os.environ | NOT_UTF_8 | {"TMPDIR": str(scratch)}
        printed = run(*command, cwd=tmp_path, env=environment, encoding="utf-8")
        assert [*scratch.iterdir(), *tmp_path.rglob(".ffsar-*")] == []
        return printed

    return run_program


def commands(*lines):
    return COMMANDS.format(commands=[[str(word) for word in line] for line in lines])


def test_a_zip_is_processed_over_an_old_output_and_retracked(as_on_windows, simulated, tmp_path):
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        archive.write(simulated(**SHORT_PASS), "pass.nc")
    (tmp_path / "out.nc").write_text("old")
    retrack = "retrack", "out.nc", "-o", "again.nc", "--retracker", "threshold"
    as_on_windows(commands(("process", "in.zip", "-o", "out.nc", *QUICK), retrack))
    run_here("process", tmp_path / "in.zip", "-o", tmp_path / "expected.nc", *QUICK)
    assert_same_variables(tmp_path / "out.nc", tmp_path / "expected.nc")
    assert_same_variables(tmp_path / "again.nc", tmp_path / "expected.nc")


def test_redirected_settings_are_utf_8_as_toml_must_be(as_on_windows):
    printed = as_on_windows(commands(["config"]))
    assert not printed.isascii()
    assert tomllib.loads(printed) == tomllib.loads(run_here("config"))


def test_what_a_killed_run_left_is_removed(as_on_windows, tmp_path):
    killed = "import os; from ffsar_service.scratch import scratch_folder\nwith scratch_folder(): os._exit(0)"
    run(sys.executable, "-c", killed, env=os.environ | {"TMPDIR": str(tmp_path / "tmp")})
    assert list((tmp_path / "tmp").iterdir())
    as_on_windows("from ffsar_service.scratch import remove_abandoned; remove_abandoned()")


def test_the_backslashes_of_a_windows_path_need_no_link():
    class AbsolutePath(PureWindowsPath):
        def absolute(self):
            return self

    with plainly_named(path := AbsolutePath(r"C:\data\pass.nc")) as name:
        assert name == path


def test_the_file_of_a_pass_has_no_character_that_windows_refuses():
    refused = '<>:"/\\|?*\0\n'
    assert set(file_name(f"S3A{refused}")).isdisjoint(refused)


@pytest.mark.full
def test_every_other_file_command(as_on_windows, tmp_path):
    comparing.write_records(tmp_path / "ours.nc", comparing.our_values())
    comparing.write_agency(tmp_path / "theirs.nc")
    site = "--lat", 39.99466253, "--lon", -30.02723365, "--height", 20
    printed = as_on_windows(
        commands(
            ("simulate", "point", "-o", "point.nc", "--across-track", 2400, "--range-bias", 0.05),
            ("simulate", "point", "-o", "point.DBL", "--mission", "cryosat-2", "--seconds", 1),
            ("inspect", "point.nc", "point.DBL"),
            ("process", "point.DBL", "-o", "passes", *QUICK),
            ("transponder", "point.nc", *site),
            ("plot", SAMPLES / "records.plain.nc", "-o", "records.svg"),
            ("compare", "ours.nc", "theirs.nc"),
            ("water", SAMPLES / "records.river.nc", "-o", "water.geojson"),
            ("seaice", SAMPLES / "records.leads.nc", "-o", "ice.nc"),
            ("validate", "-o", "report", "--only", "point", "--jobs", 1),
            ("demo", "-o", "demo"),
        )
    )
    assert all(words in printed for words in ("° N", "µs", "± 95%", "are within them"))
    assert len(list(tmp_path.glob("passes/*.nc"))) == 1
    assert "σ⁰" in (tmp_path / "records.svg").read_text("utf-8")
    assert len(json.loads((tmp_path / "water.geojson").read_text("utf-8"))["features"]) == 2
    assert (tmp_path / "ice.nc").read_bytes().startswith(b"\x89HDF")
    assert_demo_found_the_truth(tmp_path / "demo")


@pytest.mark.full
def test_jobs_and_resuming(as_on_windows, ocean_file):
    arguments = "process", ocean_file, "-o", "out.nc", *QUICK, "--jobs", 2, "--resume"
    printed = as_on_windows(commands(arguments, arguments))
    assert (printed.count("Wrote 120 records"), printed.count("had finished: 1.")) == (1, 1)


@pytest.mark.full
def test_the_python_function(as_on_windows, simulated):
    call = f"ffsar.process({str(simulated(**SHORT_PASS))!r}, aperture_s=0.4, retracker='threshold')"
    assert as_on_windows(f"import ffsar; print({call}.sizes['time'])") == "60\n"


@pytest.mark.full
@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("import fcntl", "No module named 'fcntl'"),
        ("import signal; signal.SIGHUP", "no attribute 'SIGHUP'"),
        ("import os; file = open('a', 'x'); os.fsync(os.open('a', os.O_RDONLY))", "Bad file descriptor"),
        ("import os; file = open('a', 'x'); os.replace('a', 'b')", "being used"),
        ("import os, shutil; os.mkdir('d'); file = open('d/a', 'x'); shutil.rmtree('d')", "being used"),
        ("open('a', 'x').write('\\u00b0')", "UnicodeEncodeError"),
    ],
)
def test_the_imitation_refuses_what_windows_does(as_on_windows, program, words):
    with pytest.raises(AssertionError, match=words):
        as_on_windows(program)
