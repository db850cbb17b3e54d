"""Whatever form a file has, it gives the same bursts. What is damaged costs only its own."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ffsar_kernels.constants import SECOND_NS
from ffsar_service.auxiliary.coastline import open_coastline
from ffsar_service.config import InputSettings
from ffsar_service.errors import UserError
from ffsar_service.formats.sources import Source
from ffsar_service.inputs import PassReading, plan_passes, timeline
from ffsar_service.missions.registry import open_reader
from tests.support.bursts import as_messages
from tests.support.l1a import L1A, SHORT_PASS, SUFFIX

COUNTS = ("i_meas_ku", "q_meas_ku")
#: The leap second of 2016 ended at this count of UTC seconds since 2000.
MIDNIGHT_S = (datetime(2017, 1, 1) - datetime(2000, 1, 1)).total_seconds()


def read(*paths, **options):
    passes, report = plan_passes(paths, InputSettings(**options))
    report.raise_errors()
    assert len(passes) == 1
    reading = PassReading(passes[0]._replace(pass_id="one"))
    return list(as_messages(reading)), report + reading.report()


@pytest.fixture(scope="module")
def clean_file(simulated):
    return simulated(**SHORT_PASS)


@pytest.fixture(scope="module")
def clean(clean_file):
    return read(clean_file)[0]


@pytest.fixture
def file(clean_file):
    return L1A(clean_file)


def tables_once(file):
    for name in ("burst_power_cor_ku", "burst_phase_cor_ku", "gprw_meas_ku"):
        file.drop_axis(name, 0)


def one_cal2_table_once(file):
    tables_once(file)
    file.drop_axis("gprw_meas_ku", 0)


def one_cal2_table_per_burst(file):
    file.drop_axis("gprw_meas_ku", 1)


def counts_as(dtype, fill=None):
    def change(file):
        for name in COUNTS:
            file.retype(name, dtype, fill)

    return pytest.param(change, id=f"counts as {dtype}, fill {fill}")


def packed_counts(file):
    for name in COUNTS:
        file.retype(name, "i2", 32767)
        file.values[name] = file[name] * 4 + 8
        file.attributes[name] |= {"scale_factor": 0.25, "add_offset": -2.0}


def plain_floats(file):
    for name in list(file.values):
        file.unpack(name)


def longitudes_from_minus_180(file):
    file["lon"][file["lon"] > 180_000_000] -= 360_000_000


def extra_variables(file):
    for name, values in (("new_flag", file["loss_track"] + 1), ("i_meas_c", file["i_meas_ku"][:, 0])):
        file.values[name], file.attributes[name] = values, {}
        file.dimensions[name] = (file.dimensions["time"][0], "c_band_sample")[: values.ndim]


def repeated_bursts(file):
    file.take(np.r_[0, 0:50, 49, 49, 50:150, 20:236, 235])


def bursts_out_of_order(file):
    file.take(np.r_[150:236, 0:100, 110:99:-1, 111:150])


@pytest.mark.parametrize(
    "change",
    [
        tables_once,
        one_cal2_table_once,
        one_cal2_table_per_burst,
        counts_as("i1", 127),
        counts_as("i1"),
        counts_as("i2", 32767),
        counts_as("i4"),
        counts_as("f4", np.nan),
        packed_counts,
        plain_floats,
        longitudes_from_minus_180,
        extra_variables,
        repeated_bursts,
        bursts_out_of_order,
    ],
)
def test_another_form_gives_the_same_bursts(file, clean, tmp_path, change):
    change(file)
    bursts, report = read(file.write(tmp_path / "file.nc"))
    assert bursts == clean
    assert not report.skipped
    assert report.repeated == len(file["time"]) - len(clean)


def test_times_may_have_other_units_and_another_epoch(file, clean, tmp_path):
    file.values["time"] = np.rint((file["time"] - 7305 * 86_400) * 1e6).astype("i8")
    file.attributes["time"]["units"] = "microseconds since 2020-01-01T00:00:00"
    bursts, _ = read(file.write(tmp_path / "file.nc"))
    assert max(abs(a.time_tai_ns - b.time_tai_ns) for a, b in zip(bursts, clean, strict=True)) < 1000


def test_fractional_counts_keep_their_values(file, clean, tmp_path):
    for name in COUNTS:
        file.retype(name, "f8")
        file.values[name] *= 0.003
    for burst, expected in zip(read(file.write(tmp_path / "file.nc"), gain_offset_db=50)[0], clean, strict=True):
        values = np.frombuffer(burst.q_counts, "<i2") * 10 ** ((burst.gain_db - expected.gain_db) / 20)
        np.testing.assert_allclose(values, 0.003 * np.frombuffer(expected.q_counts, "i1"), atol=2e-5)


def test_a_burst_does_not_depend_on_its_neighbours_or_the_chunks(file, clean, tmp_path):
    for name in COUNTS:
        file.retype(name, "i2", 32767)
    file["q_meas_ku"][70, 3, 5] = 128
    with open_reader(Source(file.write(tmp_path / "file.nc")), InputSettings()) as reader:
        coastline = open_coastline(reader.settings)
        whole = list(as_messages(reader.read("one", coastline=coastline)))
        assert [row for row, burst in enumerate(whole) if burst != clean[row]] == [70]
        assert np.frombuffer(whole[70].q_counts, "<i2")[3 * 128 + 5] == 128
        for rows, chunk in ((range(236), 37), (range(69, 72), 1), (range(71, 200), 256)):
            assert list(as_messages(reader.read("one", rows, chunk, coastline))) == whole[rows.start : rows.stop]


def test_a_saturated_8_bit_count_is_no_fill(file, tmp_path):
    for name in COUNTS:
        file.retype(name, "i1", 127)
    file["i_meas_ku"][10, 0, :100] = 127
    file["i_meas_ku"][20, 5] = 127
    bursts, report = read(file.write(tmp_path / "file.nc"))
    assert (len(bursts), report.skipped) == (235, {"no echo": 1})


@settings(max_examples=6)
@given(data=st.data())
def test_granules_in_any_order_give_each_burst_once(clean_file, clean, tmp_path_factory, data):
    cuts = [0, *sorted(data.draw(st.sets(st.integers(1, 235), min_size=1, max_size=3))), 236]
    folder, paths = tmp_path_factory.mktemp("granules"), []
    for start, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
        overlap = data.draw(st.sampled_from([0, 1, 70, 236]))
        paths.append(L1A(clean_file).take(slice(max(start - overlap, 0), stop)).write(folder / f"{start}.nc"))
    assert read(*data.draw(st.permutations(paths)))[0] == clean


def test_an_overlap_makes_up_for_what_one_granule_lacks(clean_file, clean, tmp_path):
    first, second = L1A(clean_file).take(slice(200)), L1A(clean_file).take(slice(40, None))
    first.fill("i_meas_ku", slice(50, 60))
    second.fill("range_ku", slice(100, 130))
    assert read(second.write(tmp_path / "b.nc"), first.write(tmp_path / "a.nc"))[0] == clean


@pytest.mark.parametrize("shift_s", [-4e8, -3600, -1, 0.004, 1, 100, 3600, 1e9, np.nan, 1e30])
def test_wild_tags_at_the_cut_do_not_break_the_joining(clean_file, clean, tmp_path, shift_s):
    first, second = L1A(clean_file).take(slice(120)), L1A(clean_file).take(slice(120, None))
    first["time"][[0, -1]] += shift_s
    second["time"][:6] += shift_s
    bursts, report = read(second.write(tmp_path / "b.nc"), first.write(tmp_path / "a.nc"))
    assert bursts == clean[1:119] + clean[126:]
    assert report.skipped.total() == 8


def test_the_chunks_of_the_survey_change_nothing(file, tmp_path, monkeypatch):
    file["time"][[19, 20, 39, 100]] += 50
    file.fill("x_pos", slice(55, 85))
    path = file.write(tmp_path / "file.nc")
    expected = read(path)
    monkeypatch.setattr(timeline, "_CHUNK_ROWS", 20)
    assert read(path) == expected
    assert expected[1].skipped == {"a time that does not fit the orbit": 4, "fill values": 30}


def test_files_at_one_time_in_two_places_are_two_passes(clean_file, simulated):
    elsewhere = simulated("ocean", seconds=0.2, latitude_deg=-10.0)
    passes, _ = plan_passes([clean_file, elsewhere, clean_file])
    assert sorted(planned.pass_id for planned in passes) == [
        "S3A_20200101T030000_10S030W",
        "S3A_20200101T030000_40N180W",
    ]
    assert [len(planned.granules) for planned in passes] == [1, 1]


LEAP_TAGS = {
    "the last second twice": lambda s: np.where(s < 0, s, s - 1),
    "the first second twice": lambda s: np.where(s < 1, s, s - 1),
    "a stall at midnight": lambda s: np.where(s < 0, s, np.maximum(s - 1, 0)),
    "a stall before midnight": lambda s: np.where(s < 1, np.minimum(s, -1e-6), s - 1),
    "no step": lambda s: s,
}


@pytest.mark.parametrize("style", LEAP_TAGS)
@pytest.mark.parametrize("before_s", [0.5, 1.5])
def test_a_leap_second_loses_no_burst_and_moves_none(file, clean, tmp_path, style, before_s):
    elapsed_s = file["time"] - file["time"][0] - before_s
    file["time"][:] = MIDNIGHT_S + LEAP_TAGS[style](elapsed_s)
    paths = [file.write(tmp_path / "whole.nc")]
    if style == "no step" and before_s < 1:
        # With no tag from before the step, this file cannot be told from one that begins a second later.
        elapsed_s = elapsed_s + 1
    bursts, report = read(*paths)
    expected_ns = (round(MIDNIGHT_S) + 36) * SECOND_NS + np.rint(elapsed_s * 1e9).astype(int)
    # A tag is rounded to 0.06 µs, and in 0.5 µs the satellite moves by 4 mm along its track.
    assert np.abs([burst.time_tai_ns for burst in bursts] - expected_ns).max() < 500
    assert [burst.position_m for burst in bursts] == [burst.position_m for burst in clean]
    assert not report.skipped


@pytest.mark.parametrize("style", ["the last second twice", "the first second twice"])
def test_a_cut_inside_a_leap_second_changes_no_burst(clean_file, tmp_path, style):
    def part(name, rows):
        file = L1A(clean_file)
        file["time"][:] = MIDNIGHT_S + LEAP_TAGS[style](file["time"] - file["time"][0] - 0.8 - 0.4 * ("last" in style))
        return file.take(rows).write(tmp_path / name)

    assert read(part("a.nc", slice(120)), part("b.nc", slice(120, None)))[0] == read(part("all.nc", slice(None)))[0]


def test_a_missing_variable_is_named_with_the_closest_and_can_be_renamed(file, clean, tmp_path, caplog):
    for table in (file.values, file.attributes, file.dimensions):
        table["agc_total_ku"] = table.pop("agc_ku")
    path = file.write(tmp_path / "file.nc")
    with pytest.raises(UserError, match=f"lacks the variable agc_ku{SUFFIX}. The closest .*agc_total_ku{SUFFIX}"):
        read(path)
    renamed = read(path, variable_names=f"agc_ku{SUFFIX} = agc_total_ku{SUFFIX}, x_poss{SUFFIX}=x")[0]
    assert [burst.model_copy(update={"reader_overrides": None}) for burst in renamed] == clean
    assert caplog.messages == [
        f"--variable-names has x_poss{SUFFIX}, which is not a name that is read. Did you mean x_pos{SUFFIX}?"
    ]
    with pytest.raises(UserError, match="lacks the variable roll"):
        read(path, variable_names={f"agc_ku{SUFFIX}": f"agc_total_ku{SUFFIX}", f"loss_track{SUFFIX}": "roll"})


def test_settings_override_the_phase_constants(clean_file, file, clean):
    phases = {"burst_phase_step_deg": 90, "tracker_step_phase_rad": 0, "tagged_pulse": 31.5}
    bursts, _ = read(clean_file, iq_order="qi", check_echoes=False, **phases)
    assert [(b.q_counts, b.i_counts) for b in bursts] == [(b.i_counts, b.q_counts) for b in clean]
    np.testing.assert_allclose(
        np.exp(1j * np.array([b.phase_rad for b in bursts])), 1j ** file["burst_count_cycle"], atol=1e-9
    )
    assert bursts[0].instrument == clean[0].instrument.model_copy(update={"tagged_pulse": 31.5})
    with pytest.raises(UserError, match="must lie inside a Sentinel-3 burst"):
        read(clean_file, zero_time_sample=200)
