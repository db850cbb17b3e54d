"""Sea surface height, its anomaly and wind: the formulas, and the way from a table to a file."""

import json
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray
from pydantic import ValidationError

from ffsar_kernels.options import SURFACE_CLASSES
from ffsar_schemas import CORRECTION_FIELDS, Corrections, EndMarker, Level2Flag, encode
from ffsar_service import __version__
from ffsar_service.auxiliary.corrections import PassCorrections, read_corrections
from ffsar_service.config import Level2Settings, Settings
from ffsar_service.inputs import PassReading, plan_passes
from ffsar_service.output.reader import read_records
from ffsar_service.records.columns import OneHertzRecord, Records, blank_columns
from ffsar_service.records.fields import APPLIED_NAMES
from ffsar_service.records.level2 import Level2Recipe
from ffsar_service.records.messages import from_messages
from ffsar_service.stream.carried import take_from_bursts
from ffsar_service.stream.checkpoint import Checkpoint
from ffsar_service.stream.engine import Engine
from ffsar_service.stream.logged import logged_bursts
from ffsar_service.stream.processor import Processor
from tests.support.bursts import INTERVAL_NS, START_NS, as_block, as_messages, make_burst
from tests.support.commands import assert_same_variables, ffsar, read_variables
from tests.support.corrections import SLOPE_M_S, VALUES, first_time_s, write_table
from tests.support.messages import to_messages

DELAYS_M, TIDES_AND_AIR_M = -2.55, 0.617


def derived(surface="ocean", without=(), sigma0_db=11.0, **settings):
    columns = blank_columns(1)
    columns[["height_m", "swh_m", "sigma0_db", "surface_class"]] = 20.0, 2.0, sigma0_db, SURFACE_CLASSES.index(surface)
    for name in VALUES.keys() - set(without):
        columns[CORRECTION_FIELDS[name]] = VALUES[name]
    Level2Recipe(Level2Settings(**settings), "S3A").fill_in(columns)
    return columns[0]


@np.vectorize
def wind_speed_m_s(sigma0_db):
    return derived(sigma0_db=sigma0_db)["wind_speed_m_s"]


def applied(record):
    return {name for bit, name in enumerate(APPLIED_NAMES) if record["corrections_applied"] >> bit & 1}


def test_each_surface_takes_its_own_corrections_and_names_them():
    ocean, lead = derived(), derived("lead")
    assert (ocean["ssh_m"], ocean["ssha_m"]) == pytest.approx((22.63, 22.63 - 22 - TIDES_AND_AIR_M))
    assert applied(ocean) == VALUES.keys() - {"geoid", "attenuation"} == applied(lead) | {"sea_state_bias"}
    assert lead["ssh_m"] == pytest.approx(20 - DELAYS_M)
    assert np.isnan(lead["wind_speed_m_s"])
    floe = derived("floe", floe_corrections="dry_troposphere pole_tide", lead_corrections="none")
    assert (floe["ssh_m"], floe["ssha_m"], floe["height_m"]) == pytest.approx((22.3, 0.293, 20))
    assert applied(floe) == {"dry_troposphere", "pole_tide", "mean_sea_surface"}


@pytest.mark.parametrize("name", VALUES)
def test_a_missing_correction_costs_just_the_values_that_need_it(name):
    record, is_needed = derived(without=[name]), name not in ("geoid", "attenuation")
    assert np.isnan(record["ssh_m"]) == (name in list(VALUES)[:4])
    assert np.isnan(record["ssha_m"]) == bool(record["level2_flags"] & Level2Flag.MISSING_CORRECTION) == is_needed
    assert name not in applied(record)


def test_sea_state_bias_from_the_wave_height_leaves_the_stored_one():
    record = derived(sea_state_bias_fraction=0.035)
    assert (record["ssh_m"], record["sea_state_bias_m"]) == pytest.approx((20 - DELAYS_M + 0.07, -0.08))
    assert applied(record) ^ applied(derived()) == {"sea_state_bias", "sea_state_bias_fraction"}


def test_wind_follows_the_model_and_takes_attenuation_only_if_it_is_chosen():
    sigma0_db = np.array([7.0, 10.0, 10.917, 12.0, 16.0])
    guess = np.array([21.3, 10.5, 7.1988, 4.18909, 0.566932])
    expected = guess + 1.4 * guess**0.096 * np.exp(-0.32 * guess**1.096)
    assert wind_speed_m_s(sigma0_db) == pytest.approx(expected, rel=1e-5)
    assert derived(ocean_corrections="attenuation")["wind_speed_m_s"] == wind_speed_m_s(np.array(11.25))
    assert np.isnan(derived(ocean_corrections="attenuation", without=["attenuation"])["wind_speed_m_s"])


def test_no_wind_is_given_beyond_the_model():
    assert np.isnan(wind_speed_m_s(np.array([-137.8, 4.5, 27.1, 79.1]))).all()
    assert wind_speed_m_s(np.array([4.584, 27.0])) == pytest.approx([30, 0.784], abs=0.003)


def test_the_internal_tide_counts_where_it_is_known():
    columns = np.stack([derived(), derived()])
    columns["internal_tide_m"][0] = 0.02
    Level2Recipe(Level2Settings(sigma0_offset_db=0), "S3A").fill_in(columns)
    assert columns["ssha_m"] == pytest.approx(derived()["ssha_m"] - np.array([0.02, 0]))
    assert applied(columns[0]) ^ applied(columns[1]) == {"internal_tide"}
    assert not columns["level2_flags"].any()


def test_an_offset_is_for_its_satellite_and_zero_counts_as_set():
    settings = Level2Settings(sigma0_offset_db={"s3": 1, "S3B": -0.5})
    assert [settings.offset_db_for(name) for name in ("S3A", "S3B", "CS2")] == [1, -0.5, None]
    assert settings == Level2Settings(sigma0_offset_db="S3B = -.5, S3=1.0")
    assert [derived(sigma0_offset_db=given)["level2_flags"] for given in ("", "S6=1", 0, "S3A=0")] == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"ocean_corrections": "dry"}, "Did you mean dry_troposphere"),
        ({"lead_corrections": ["dynamic_atmosphere", "inverse_barometer"]}, "a part of it"),
        ({"sigma0_offset_db": "0,5"}, "one for each satellite"),
        ({"sigma0_offset_db": "nan"}, "one number"),
    ],
)
def test_a_wrong_setting_is_named(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        Level2Settings(**settings)


@pytest.mark.parametrize("numbers", [range(20), range(9), range(11, 20), (0, 1, 18, 19)])
def test_each_record_gets_the_corrections_of_its_own_time(numbers):
    columns, places = blank_columns(5), np.linspace(8, 11.5, 5)
    columns["time_tai_ns"] = START_NS + (places * INTERVAL_NS).astype(np.int64)
    take_from_bursts(
        columns[None],
        [logged_bursts(as_block([make_burst(n, corrections=Corrections(geoid_m=0.1 * n)) for n in numbers]), numbers)],
    )
    assert columns["geoid_m"] == pytest.approx(0.1 * places)
    assert np.isnan(columns["ocean_tide_m"]).all()


def test_a_worker_that_takes_over_in_mid_second_publishes_the_same_seconds_and_no_cell_twice(ocean_file):
    (planned,), _ = plan_passes([ocean_file])
    bursts = list(as_messages(PassReading(planned)))[:200]
    log, settings = [*map(encode, [*bursts, EndMarker(pass_id=planned.pass_id)])], Settings(aperture_s=0.4, threads=1)

    def run(*stops):
        checkpoint, outputs = Checkpoint(), []
        for stop in (*stops, len(log)):
            processor = Processor(settings, checkpoint, one_hertz=True)
            for offset in range(checkpoint.offset, stop):
                processor.receive([(offset, 0, log[offset])])
            outputs += Engine(settings, one_hertz=True).compute(processor.take()[0])
            checkpoint = Checkpoint.decode(processor.checkpoint().encode())
        assert (
            np.isfinite([output.values["height_m"] for output in outputs if isinstance(output, OneHertzRecord)]).sum()
            >= 2
        )
        seconds = [output.values.tobytes() for output in outputs if isinstance(output, OneHertzRecord)]
        return seconds, b"".join(output.columns.tobytes() for output in outputs if isinstance(output, Records))

    assert run(60, 61, 150, 200) == run()


@pytest.fixture(scope="module")
def corrected(ocean_file, tmp_path_factory):
    """With a table that ends after 4 of the 6 seconds."""
    folder = tmp_path_factory.mktemp("level2")
    table, path = write_table(folder / "table.csv", ocean_file, range(-1, 4)), folder / "records.nc"
    options = "--sigma0-offset", "S3=-0.5", "--extra-methods", "plrm", "--threads", 1
    said = ffsar("process", ocean_file, "-o", path, "--corrections", table, *options).stderr
    assert "The corrections do not cover 33% of" in said
    return path


def test_a_table_reaches_the_file_as_far_as_it_goes(corrected, ocean_file):
    records = read_variables(corrected)
    time_s = records["time"] - first_time_s(ocean_file)
    covered, beyond = (time_s < 3) & (records["flags"] == 0), time_s > 4
    ssh_m = records["height"] - DELAYS_M + 0.08
    ssha_m = ssh_m - TIDES_AND_AIR_M - 22 - SLOPE_M_S * time_s
    assert covered.sum() > 30
    assert records["ssh"][covered] == pytest.approx(ssh_m[covered], abs=1e-9)
    assert records["ssha"][covered] == pytest.approx(ssha_m[covered], abs=1e-6)
    assert np.isnan([records[name][beyond] for name in ("ssh", "ssha", "dry_troposphere")]).all()
    assert (set(records["level2_flags"][covered]), set(records["level2_flags"][beyond])) == ({0}, {2})
    for method in ("", "_plrm"):
        unshifted_db = 10 * np.log10(records[f"amplitude{method}"]) + records["sigma0_scale"]
        assert records[f"sigma0{method}"][covered] == pytest.approx(unshifted_db[covered] - 0.5)
    assert records["wind_speed"][covered] == pytest.approx(wind_speed_m_s(records["sigma0"][covered]))
    assert records["height_1hz"][2:4] == pytest.approx(20, abs=0.03)
    assert records["records_1hz"].sum() == len(time_s)


def stored_records(path):
    with netCDF4.Dataset(path) as dataset:
        return [output for output in read_records(dataset, path) if isinstance(output, Records)]


def test_the_messages_carry_every_level_2_value(corrected):
    for records in stored_records(corrected)[::30]:
        ((waveform, parameters),) = to_messages(records)
        again = from_messages(waveform, parameters)
        for name in records.columns.dtype.names:
            np.testing.assert_array_equal(again.columns[name], records.columns[name], name)
        assert set(parameters.corrections_applied) == applied(records.columns[0])


def test_retracking_renews_the_values_from_the_stored_corrections(corrected, tmp_path):
    (tmp_path / "settings.toml").write_text("sigma0_offset_db = {S3 = -0.5}\n")
    ffsar("retrack", corrected, "-o", tmp_path / "again.nc", "--config", tmp_path / "settings.toml")
    assert_same_variables(tmp_path / "again.nc", corrected)


def test_a_file_without_level_2_values_opens_with_them_missing(corrected, tmp_path):
    with xarray.open_dataset(corrected, decode_cf=False) as records:
        later = [*CORRECTION_FIELDS, "ssh", "ssha", "wind_speed", "level2_flags", "corrections_applied"]
        records.drop_dims("time_1hz").drop_vars(later).to_netcdf(tmp_path / "old.nc")
    (record,) = stored_records(tmp_path / "old.nc")[50].columns
    assert np.isnan([record["ssh_m"], record["dry_troposphere_m"]]).all()
    assert (record["level2_flags"], record["height_m"]) == (3, read_variables(corrected)["height"][50])


def with_table(records, path):
    return PassCorrections(read_corrections([path]), *records.origin[:2]).apply([records])[0][0]


def test_a_new_table_replaces_only_the_corrections_that_it_has(corrected, ocean_file, tmp_path):
    records = stored_records(corrected)[50]
    before_m = records.columns["ssha_m"].copy()
    records = with_table(records, write_table(tmp_path / "tide.csv", ocean_file, values={"ocean_tide": 0.5}))
    Level2Recipe(Level2Settings(), "S3A").fill_in(records.columns)
    assert records.columns["ssha_m"] == pytest.approx(before_m + 0.1)


def test_a_load_tide_that_is_within_the_ocean_tide_is_counted_once_through_renewals(corrected, ocean_file, tmp_path):
    def renewed(records, **values):
        records.columns = with_table(records, write_table(tmp_path / "tide.csv", ocean_file, values=values)).columns
        return records.columns[["ocean_tide_m", "load_tide_m"]][0].tolist()

    records = stored_records(corrected)[50]
    assert renewed(records, geocentric_ocean_tide=0.5) == pytest.approx((0.47, 0.03))
    records.columns["load_tide_m"] = np.nan
    assert renewed(records, geocentric_ocean_tide=0.5) == (0.5, 0)
    assert renewed(records, load_tide=0.02) == pytest.approx((0.48, 0.02))
    records.columns["load_tide_m"] = 0
    assert renewed(records, ocean_tide=0.4) == pytest.approx((0.4, np.nan), nan_ok=True)


def test_xarray_decodes_both_times_and_finds_the_provenance(corrected, ocean_file):
    with xarray.open_dataset(corrected) as records:
        first = np.datetime64("2000-01-01") + np.timedelta64(round(first_time_s(ocean_file) * 1e3), "ms")
        assert abs(records.time[0] - first) < np.timedelta64(50, "ms")
        assert abs(records.time_1hz[0] - first) < np.timedelta64(1, "s")
        assert set(records.ssha_1hz.coords) == {"time_1hz", "latitude_1hz", "longitude_1hz"}
        assert json.loads(records.attrs["input_files"]) == [ocean_file.name, "table.csv"]
        assert (records.attrs["software_version"], records.attrs["corrections_source"]) == (__version__, "table.csv")
        assert json.loads(records.attrs["input_settings"])["iq_order"] == "iq"
        expected = Settings(sigma0_offset_db="S3=-0.5", extra_methods="plrm").values()
        assert json.loads(records.attrs["settings"]) == expected


@pytest.mark.full
def test_the_compliance_checker_finds_no_error(corrected, tmp_path):
    checker, path = Path(sys.executable).with_name("compliance-checker"), tmp_path / "report.json"
    subprocess.run([checker, "-t", "cf:1.11", "-f", "json", "-o", path, corrected], capture_output=True, timeout=600)
    report = json.loads(path.read_text())["cf:1.11"]
    assert report["scored_points"] > 100
    assert [fault for check in report["high_priorities"] for fault in check["msgs"]] == []
    advice = {check["name"]: check["msgs"] for check in report["medium_priorities"] if check["msgs"]}
    # It knows no version after 1.11, and would have a waveform's samples before its time.
    assert advice.pop("§2.6 Attributes") == ['§2.6.1 Conventions global attribute does not contain "CF-1.11"']
    assert set(advice) == {"§2.4 Dimensions"}
