"""What users stored with the first release opens whole, and today's files still have all that those had."""

import hashlib
import json
from collections import Counter

import msgpack
import netCDF4
import numpy as np
import pytest
from matplotlib.image import imread

from ffsar_schemas import PassEnd, PassStart, Waveform, decode_output
from ffsar_service.output.destination import Destination
from ffsar_service.output.reader import read_records
from ffsar_service.output.writer import RecordWriter
from ffsar_service.records.messages import from_messages
from ffsar_service.stream.checkpoint import Checkpoint
from ffsar_service.stream.processor import Processor
from tests.samples import checkpoint_log
from tests.support import ROOT
from tests.support.commands import read_variables
from tests.support.l1a import run
from tests.support.messages import to_messages

SAMPLES, MESSAGES = ROOT / "tests/samples/format-1", ROOT / "schemas/samples/format-1"
SEAS = ["plain", "methods", "corrections", "bias_fraction"]
RECORDS = [*SEAS, "leads", "river", "passes"]
#: The attributes that tell a program what a number means. The wording of a `long_name` may improve.
MEANING = ("units", "standard_name", "calendar", "axis", "coordinates", "_FillValue")


def sample(name):
    return SAMPLES / f"records.{name}.nc"


def frozen_json(name):
    return json.loads((SAMPLES / name).read_text())


def flag_names(variable):
    """Each bit's or code's name, by its value."""
    values = getattr(variable, "flag_masks", getattr(variable, "flag_values", ()))
    return dict(zip(np.atleast_1d(values).tolist(), getattr(variable, "flag_meanings", "").split(), strict=True))


def fields(value, place=""):
    """The place and the type of all that some JSON holds, but for nulls. A list's items share one place."""
    if isinstance(value, dict):
        return {field for name, item in value.items() for field in fields(item, f"{place}.{name}")}
    if isinstance(value, list):
        return {f"{place}: list"} | {field for item in value for field in fields(item, f"{place}[]")}
    return {place} | (set() if value is None else {f"{place}: {type(value).__name__}"})


def assert_holds(actual, expected):
    """`actual` may have gained fields."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_holds(actual[name], value)
    elif isinstance(expected, list):
        for actual_item, expected_item in zip(actual, expected, strict=True):
            assert_holds(actual_item, expected_item)
    else:
        assert actual == expected


def assert_keeps_layout(path, frozen_path, but_attributes=()):
    with netCDF4.Dataset(path) as today, netCDF4.Dataset(frozen_path) as frozen:
        assert set(frozen.ncattrs()) - set(today.ncattrs()) <= set(but_attributes)
        for name in [name for name in frozen.ncattrs() if name.endswith(("format_version", "ellipsoid"))]:
            assert today.getncattr(name) == frozen.getncattr(name)
        for name, old in frozen.variables.items():
            new = today[name]
            assert (new.dtype, new.dimensions) == (old.dtype, old.dimensions), name
            for attribute in set(MEANING) & set(old.ncattrs()):
                np.testing.assert_equal(new.getncattr(attribute), old.getncattr(attribute), f"{name}.{attribute}")
            assert flag_names(old).items() <= flag_names(new).items(), name


def json_attribute(path, name):
    with netCDF4.Dataset(path) as dataset:
        return json.loads(dataset.getncattr(name))


def write(path, outputs):
    with RecordWriter(Destination(path, False, ())) as writer:
        for output in outputs:
            writer.add(output)
        writer.finish()
    return path


def test_no_sample_has_changed_and_each_is_listed():
    listed = dict(line.split()[::-1] for line in (SAMPLES / "SHA256SUMS").read_text().splitlines())
    samples = [path for path in SAMPLES.iterdir() if path.name not in ("README.md", "SHA256SUMS", "make.sh")]
    assert {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in samples} == listed


@pytest.mark.parametrize("name", RECORDS)
def test_records_come_back_with_every_value_and_meaning(name, tmp_path):
    with netCDF4.Dataset(sample(name)) as dataset:
        path = write(tmp_path / "again.nc", read_records(dataset, sample(name)))
    assert_keeps_layout(path, sample(name), but_attributes=("input_files", "input_settings"))
    again = read_variables(path)
    for variable, values in read_variables(sample(name)).items():
        # The writer makes the 1 Hz values anew, by today's choice of records. Over a sea it takes them all.
        if name in SEAS or not variable.endswith("_1hz"):
            np.testing.assert_array_equal(again[variable], values, variable, strict=True)
    for attribute in ("passes", "setups", "settings"):
        assert_holds(json_attribute(path, attribute), json_attribute(sample(name), attribute))


@pytest.mark.parametrize("name", ["corrections", "bias_fraction", "leads", "passes"])
def test_stored_bits_and_codes_are_published_under_the_names_that_their_file_gives(name):
    with netCDF4.Dataset(sample(name)) as dataset:
        outputs = [
            output for output in read_records(dataset, sample(name)) if not isinstance(output, PassStart | PassEnd)
        ]
        for row, (_, message) in enumerate(pair for records in outputs for pair in to_messages(records)):
            bits = dataset["corrections_applied"]
            assert set(message.corrections_applied) == {n for bit, n in flag_names(bits).items() if bits[row] & bit}
            assert ("sea_state_bias_fraction" in message.corrections_applied) == (name == "bias_fraction")
            for code in ("retracker", "surface_class"):
                assert getattr(message, code) == flag_names(dataset[code])[dataset[code][row]]
        assert row + 1 == len(dataset["time"])


@pytest.mark.parametrize("name", RECORDS)
def test_retrack_keeps_the_waveforms_and_all_that_was_stored_beside_them(name, tmp_path):
    run("retrack", sample(name), "-o", path := tmp_path / "again.nc", "--wave-velocity", 0)
    assert_keeps_layout(path, sample(name))
    again, frozen = read_variables(path), read_variables(sample(name))
    corrections = (SAMPLES / "corrections.csv").read_text().partition("\n")[0].split(",")[1:]
    for variable in ("time_tai_ns", "latitude", "longitude", "altitude", "waveform", "mask", "coherence", *corrections):
        np.testing.assert_array_equal(again[variable], frozen[variable], variable)
    if name in SEAS:
        whole = frozen["flags"] == 0
        np.testing.assert_array_equal(again["flags"], frozen["flags"])
        np.testing.assert_array_equal(again["corrections_applied"], frozen["corrections_applied"])
        # A later fit may weigh the samples otherwise, so it agrees within one record's noise.
        for variable, noise in (("height", 0.03), ("ssha", 0.03), ("swh", 0.16), ("sigma0", 0.05)):
            np.testing.assert_allclose(again[variable][whole].mean(), frozen[variable][whole].mean(), atol=noise)


@pytest.mark.parametrize("name", ["methods", "leads", "passes"])
def test_plot_draws_them(name, tmp_path):
    run("plot", sample(name), "-o", tmp_path / "plot.png")
    assert imread(tmp_path / "plot.png").std() > 0.1


def test_seaice_finds_the_same_leads_and_freeboards(tmp_path):
    run("seaice", sample("leads"), "-o", path := tmp_path / "ice.nc")
    assert_keeps_layout(path, SAMPLES / "seaice.nc")
    today = read_variables(path)
    for name, values in read_variables(SAMPLES / "seaice.nc").items():
        np.testing.assert_allclose(today[name], values, rtol=0, atol=1e-3, err_msg=name)
    for name in ("passes", "settings"):
        assert fields(json_attribute(SAMPLES / "seaice.nc", name)) <= fields(json_attribute(path, name))


def test_swell_still_writes_all_that_it_did(ocean_file, tmp_path):
    run("swell", ocean_file, "--bbox", "-31,39.999,-29,40.001", "-o", path := tmp_path / "swell.nc")
    assert_keeps_layout(path, SAMPLES / "swell.nc")
    today, frozen = read_variables(path), read_variables(SAMPLES / "swell.nc")
    for name in ("wavenumber_along", "wavenumber_across"):
        np.testing.assert_array_equal(today[name], frozen[name])
    for name in ("passes", "settings"):
        assert fields(json_attribute(SAMPLES / "swell.nc", name)) <= fields(json_attribute(path, name))


@pytest.mark.parametrize("is_raw", [False, True])
def test_water_finds_the_same_rivers_in_stored_waveforms_and_in_raw_echoes(is_raw, simulated, tmp_path):
    source = simulated("river", seconds=3, second_river_m=92, second_rise_m=0.5) if is_raw else sample("river")
    run("water", source, "-o", path := tmp_path / "water.geojson")
    today, frozen = json.loads(path.read_text()), frozen_json("water.geojson" if is_raw else "water.stored.geojson")
    assert fields(frozen) <= fields(today)
    assert today["ffsar"]["format_version"] == 1
    for new, old in zip(today["features"], frozen["features"], strict=True):
        assert new["properties"]["height_m"] == pytest.approx(old["properties"]["height_m"], abs=0.01)
        assert new["geometry"]["coordinates"] == pytest.approx(old["geometry"]["coordinates"], abs=1e-4)


def test_process_still_writes_all_that_it_did(simulated, tmp_path):
    echoes = simulated("ocean", seconds=0.5, start="2024-05-17T09:30:01", wave_velocity_m_s=0)
    options = "--extra-methods", "delay-doppler,plrm", "--corrections", SAMPLES / "corrections.csv"
    run("process", echoes, "-o", path := tmp_path / "records.nc", *options)
    for name in ("methods", "corrections"):
        assert_keeps_layout(path, sample(name))
        for attribute in ("passes", "setups", "settings", "input_files", "input_settings"):
            # A setting that always had a value may now be unset.
            places = {field for field in fields(json_attribute(sample(name), attribute)) if ":" not in field}
            assert places <= fields(json_attribute(path, attribute))


def test_transponder_still_gives_every_field(simulated):
    frozen = frozen_json("transponder.json")
    echoes = simulated("point", across_track_m=2400, range_bias_m=0.05, time_bias_s=0.0002)
    place = "--lat", frozen["latitude_deg"], "--lon", frozen["longitude_deg"], "--height", frozen["height_m"]
    said = run("transponder", echoes, *place, "--json")
    today = json.loads(said[said.index("{") :])
    assert fields(frozen) <= fields(today)
    for name in ("format_version", "range_bias_m", "time_bias_s", "along_track_width_m", "range_width_m"):
        assert today[name] == pytest.approx(frozen[name], rel=0.02)


@pytest.mark.full
def test_validate_still_gives_every_field_and_result(tmp_path):
    run("validate", "-o", tmp_path, "--only", "point", "--jobs", 1)
    today, frozen = json.loads((tmp_path / "report.json").read_text()), frozen_json("validate.json")
    assert fields(frozen) <= fields(today)
    assert today["format_version"] == 1
    new, old = (
        {result["id"]: result["unit"] for result in report["sections"][0]["results"]} for report in (today, frozen)
    )
    assert old.items() <= new.items()


@pytest.mark.parametrize("name", ["parameters", "parameters.level2", "parameters.failed"])
def test_messages_become_records_that_hold_all_their_fields(name, tmp_path):
    payloads = {
        kind: (MESSAGES / f"{kind}.msgpack").read_bytes() for kind in ("pass_start", "waveform", name, "pass_end")
    }
    start, waveform, parameters, end = map(decode_output, payloads.values())
    sent = {kind: msgpack.unpackb(payload) for kind, payload in payloads.items()}
    # Only one record has its waveform among the samples. It lends that to the others.
    sent["waveform"] |= {field: sent[name][field] for field in Waveform.model_fields.keys() & sent[name].keys()}
    sent["waveform"]["type"] = "waveform"
    waveform = decode_output(msgpack.packb(sent["waveform"]))

    path = write(tmp_path / "exported.nc", [start, from_messages(waveform, parameters), end])
    assert_keeps_layout(path, sample("plain"), but_attributes=("input_files", "input_settings"))
    with netCDF4.Dataset(path) as dataset:
        start, end, records = read_records(dataset, path)
    for message, expected in zip((start, *next(to_messages(records)), end), sent.values(), strict=True):
        assert_holds(message.model_dump(), expected)


@pytest.mark.parametrize("name", ["first_start", "between_passes", "mid_pass"])
def test_a_worker_resumes_from_a_checkpoint_and_publishes_each_cell_once(name):
    frozen, length = frozen_json("checkpoints.json")[name], len(checkpoint_log.payloads())
    checkpoint = Checkpoint.decode(frozen["metadata"])
    assert checkpoint.offset == frozen["offset"]
    assert_holds(checkpoint_log.described(checkpoint), frozen["fields"])

    resumed = Processor(checkpoint_log.SETTINGS, checkpoint, one_hertz=True)
    after = checkpoint_log.feed(resumed, range(checkpoint.offset, length))
    assert after == frozen["published_after"]
    unbroken = checkpoint_log.feed(Processor(checkpoint_log.SETTINGS, one_hertz=True), range(length))
    assert frozen["published_before"] + after == unbroken
    assert set(Counter(line.partition(" of ")[0] for line in unbroken if ": cell " in line).values()) == {1}
