"""Each time of a satellite is archived once, with its best record, and no file ever holds less."""

import json
import logging
import random
import shutil

import netCDF4
import numpy as np
import pytest
import xarray

from ffsar_service.errors import UserError
from ffsar_service.output.reader import read_records
from ffsar_service.records.columns import Records
from tests.support import ROOT, comparing
from tests.support.archive import archived, as_process_writes, assert_holds_exactly, attributes, names_in, published
from tests.support.commands import assert_same_variables, read_variables
from tests.support.l1a import run
from tests.support.messages import to_messages

SAMPLES = ROOT / "tests/samples/format-1"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return as_process_writes(tmp_path_factory.mktemp("whole") / "whole.nc", published("p"))


def passes_with_a_late_granule():
    """A pass with a gap, a mending with a gap of its own, its mending, a dump that overlaps, and a repeat."""
    return [
        published("p", [*range(100), *range(260, 380)]),
        published("p+mend1", [*range(50, 150), *range(190, 310)], mends="p"),
        published("p+mend2", range(110, 240), mends="p+mend1"),
        published("q", range(330, 480)),
        published("again", range(10, 90)),
    ]


@pytest.mark.parametrize("seed", [1, *map(comparing.full, range(2, 20))])
@pytest.mark.parametrize(("name", "granule_s"), [("out.nc", None), ("passes", None), ("granules", 4)])
def test_any_order_of_passes_and_runs_gives_the_records_of_process(tmp_path, whole, name, granule_s, seed):
    passes, output = passes_with_a_late_granule(), tmp_path / name
    (luck := random.Random(seed)).shuffle(passes)
    first_run = luck.randrange(1, len(passes))
    archived(output, *passes[:first_run], granule_s=granule_s)
    if seed % 2 and output.is_dir():
        shutil.rmtree(output / ".ffsar-export")
    archived(output, *passes[first_run:], granule_s=granule_s)
    assert_holds_exactly(output.glob("*.nc") if output.is_dir() else [output], whole)


def test_mendings_go_into_the_file_of_their_pass_and_a_second_stays_where_it_was_first(tmp_path, caplog):
    assert archived(tmp_path, *passes_with_a_late_granule()) == ["p.nc", "p.nc", "p.nc", "q.nc", "p.nc"]
    assert [len(read_variables(tmp_path / name)["time"]) for name in names_in(tmp_path)] == [100, 23]
    assert "The pass again gets no file, since all its times are in p.nc" in caplog.text
    (described,) = json.loads(attributes(tmp_path / "p.nc")["passes"])
    assert described["pass_id"] == "p"
    assert [start["pass_id"] for start in described["starts"]] == ["p", "p+mend1", "p+mend2", "q"]
    run("retrack", tmp_path / "p.nc", "-o", tmp_path / "again.nc", "--retracker", "ocog", "--coastline", "none")
    assert_same_variables(tmp_path / "again.nc", tmp_path / "p.nc")


def test_a_pass_id_includes_its_mendings_even_if_they_are_read_first(tmp_path):
    passes = passes_with_a_late_granule()
    other = published("other+mend", range(60), mends="other", later_s=100)
    archived(tmp_path / "p.nc", other, *reversed(passes), pass_id="p")
    assert_same_variables(tmp_path / "p.nc", as_process_writes(tmp_path / "expected.nc", published("p", range(380))))


@pytest.mark.parametrize(
    ("earlier", "later", "winner"),
    [
        ({"aperture_bursts": 30, "aperture_fraction": 0.9}, {"aperture_bursts": 31, "aperture_fraction": 0.5}, 2),
        ({"aperture_bursts": 31, "aperture_fraction": 0.5}, {"aperture_bursts": 31, "aperture_fraction": 0.9}, 1),
        ({"aperture_bursts": 0, "aperture_fraction": 0.9}, {"aperture_bursts": 31, "aperture_fraction": 0.5}, 1),
        ({"aperture_bursts": 31, "aperture_fraction": 0.5}, {"aperture_bursts": 0, "aperture_fraction": 0.9}, 2),
        ({"aperture_bursts": 9, "aperture_fraction": 1.0}, {"aperture_fraction": 0.5, "aperture_s": 0.6}, 1),
    ],
)
def test_the_rule(tmp_path, earlier, later, winner):
    passes = published("a", range(60), swh_m=1.0, **earlier), published("b", range(60), swh_m=2.0, **later)
    archived(tmp_path / "out.nc", *passes)
    assert set(read_variables(tmp_path / "out.nc")["swh"]) == {winner}


@pytest.mark.parametrize("name", ["out.nc", "out/p.nc"])
def test_the_rest_of_a_pass_does_not_replace_the_whole(tmp_path, whole, name):
    (path := tmp_path / name).parent.mkdir(exist_ok=True)
    shutil.copy(whole, path)
    assert archived(tmp_path / name.partition("/")[0], published("p")[60:]) == ["out.nc"] * (name == "out.nc")
    assert_same_variables(path, whole)


def test_other_settings_add_what_the_file_lacks_and_leave_the_rest(tmp_path, caplog):
    archived(tmp_path, published("p", range(200)))
    archived(tmp_path, published("p", retracker="peak"))
    file = read_variables(tmp_path / "p.nc")
    assert file["setup_index"].tolist() == [0] * 47 + [1] * 76
    assert "keeps its own values of 47 records" in caplog.text
    assert "settings" not in attributes(tmp_path / "p.nc")


@pytest.mark.parametrize("sample", ["methods", comparing.full("plain"), comparing.full("river")])
def test_a_file_of_the_last_release_keeps_every_value(tmp_path, sample):
    old_path = SAMPLES / f"records.{sample}.nc"
    with netCDF4.Dataset(old_path) as dataset:
        *_, last = (output for output in read_records(dataset, old_path) if isinstance(output, Records))
    path = shutil.copyfile(old_path, tmp_path / f"{last.origin.pass_id}.nc")
    *_, repeated = to_messages(last)
    last.columns["time_tai_ns"] += 5 * 10**9
    assert archived(tmp_path, [repeated, *to_messages(last)]) == [path.name]
    old, new = read_variables(old_path), read_variables(path)
    assert len(new["time"]) == len(old["time"]) + len(last.columns)
    for name in (name for name in old if not name.endswith("_1hz")):
        np.testing.assert_array_equal(new[name][: len(old[name])], old[name], name, strict=True)
    assert attributes(path)["input_files"] == attributes(old_path)["input_files"]


@pytest.mark.parametrize(("name", "granule_s"), [("out.nc", None), ("passes", None), ("granules", 60)])
def test_one_id_or_one_name_of_a_satellite_does_not_cost_another_track(tmp_path, caplog, name, granule_s):
    passes = [
        published("orbit-17", range(100)),
        published("orbit-17", range(100), satellite="S3B"),
        published("elsewhere", range(100), east_deg=0.01),
    ]
    archived(output := tmp_path / name, *passes, granule_s=granule_s)
    files = [read_variables(path) for path in (output.glob("*.nc") if output.is_dir() else [output])]
    assert [sum(len(file[time]) for file in files) for time in ("time", "time_1hz")] == [3 * 26, 3 * 2]
    assert "The passes orbit-17 and elsewhere have S3A in different places" in caplog.text
    if name == "passes":
        assert names_in(output) == ["elsewhere.nc", "orbit-17.nc", "orbit-17~S3B.nc"]


def test_a_file_without_waveforms_opens_everywhere_and_retrack_says_why_not(tmp_path, whole):
    archived(path := tmp_path / "light.nc", published("p"), waveforms=False)
    light, full = read_variables(path), read_variables(whole)
    assert full.keys() - light.keys() == {"waveform", "mask"}
    np.testing.assert_equal(light, {name: full[name] for name in light})
    with xarray.open_dataset(path) as dataset:
        assert set(dataset.sizes) == {"time", "time_1hz"}
    run("plot", path, "-o", tmp_path / "light.svg")
    assert "The file has no waveforms" in (tmp_path / "light.svg").read_text()
    agency = comparing.write_agency(tmp_path / "agency.nc")
    with_them, without = (comparing.run(records, agency).output for records in (whole, path))
    assert without == with_them.replace(str(whole), str(path))
    assert "has no waveforms" in run("retrack", path, "-o", tmp_path / "again.nc", status=1)


def test_changing_the_option_of_waveforms_loses_none(tmp_path, whole, caplog):
    archived(path := tmp_path / "out.nc", published("p", range(200)), waveforms=False)
    archived(path, published("p")[21:])
    assert np.isnan(read_variables(path)["waveform"]).all(axis=1).tolist() == [True] * 20 + [False] * 103
    assert "20 records of" in caplog.text
    archived(path, published("p"), waveforms=False)
    assert_same_variables(path, whole)


def test_what_cannot_be_merged_with_is_never_replaced(tmp_path, whole, caplog):
    with netCDF4.Dataset(shutil.copy(whole, tmp_path / "p.nc"), "a") as dataset:
        dataset.createVariable("my_own", "f8", ("time",))
    (tmp_path / "q.nc").write_text("notes")
    before = [(tmp_path / name).read_bytes() for name in ("p.nc", "q.nc")]
    passes = published("p", range(60)), published("q", range(60), later_s=100)
    assert archived(tmp_path, *passes) == ["p~supplement1.nc", "q~supplement1.nc"]
    assert "has my_own, which this release does not write. So 16 further records are in" in caplog.text
    with pytest.raises(UserError, match="replaces only what it can merge with"):
        archived(tmp_path / "p.nc", *passes)
    assert [(tmp_path / name).read_bytes() for name in ("p.nc", "q.nc")] == before


def test_a_record_that_no_file_can_hold_is_counted_and_stops_nothing(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    pairs = published("p", range(60))
    for row, side, fault in ((3, 0, {"power": b"abc"}), (4, 1, {"retracker": "later"}), (5, 0, {"settings_hash": "x"})):
        pairs[row] = tuple(own.model_copy(update=fault if n == side else {}) for n, own in enumerate(pairs[row]))
    archived(tmp_path, pairs)
    assert len(read_variables(tmp_path / "p.nc")["time"]) == 13
    assert "Left out 3 records that are damaged" in caplog.text
