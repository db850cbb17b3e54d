"""Whatever some bursts suffer, a record without a flag keeps its values. True changes are not taken for wild."""

import netCDF4
import numpy as np
import pytest
from click.testing import CliRunner

from ffsar_kernels.focus.radar import RadarConstants
from ffsar_kernels.focus.screening import screen_bursts
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_schemas import Flag
from ffsar_service.batch.threads import compute_threads
from ffsar_service.cli.process import command
from ffsar_service.stream.store import raw_bursts
from tests.service.analysis.test_transponder import POINT, assert_biases, measured
from tests.service.stream.test_engine import column, process, wire
from tests.support.burst_faults import (
    changed,
    counts_of,
    interfered,
    overdriven,
    raised,
    scaled_by_pulse,
    suffering,
    table_changed,
    with_counts,
)
from tests.support.bursts import as_block, make_burst
from tests.support.commands import read_variables
from tests.support.focusing import read_bursts
from tests.support.l1a import L1A
from tests.support.water import assert_is_the_river, find_water

MIDDLE = 60
OPTIONS = {"extra_methods": ("delay-doppler", "plrm"), "wave_velocity_m_s": 0.0, "threads": 1}
VALUES = ("height_m", "swh_m", "sigma0_db")
FAULTS = {
    "gain up": raised("gain_db", 30),
    "gain a little up": raised("gain_db", 3),
    "gain down": raised("gain_db", -20),
    "radar constant": raised("radar_constant_db", 1),
    "pitch": raised("pitch_deg", 0.3),
    "roll": raised("roll_deg", -0.1),
    "CAL1 zeroed": table_changed("cal1_amplitude", lambda table, _: 0 * table),
    "CAL1 large": table_changed("cal1_amplitude", lambda table, _: 10 * table),
    "CAL1 uneven": table_changed("cal1_amplitude", lambda table, x: table * (0.95 + 0.5 * np.sin(40 * x))),
    "CAL1 phase erratic": table_changed("cal1_phase_rad", lambda _, x: 3 * np.sin(999 * x**2)),
    "CAL1 phase sloping": table_changed("cal1_phase_rad", lambda table, x: table + 0.15 * x),
    "CAL1 phase turned": table_changed("cal1_phase_rad", lambda table, _: table + 2),
    "CAL2 zeroed": table_changed("cal2_amplitude", lambda table, _: 0 * table),
    "CAL2 with a spike": table_changed("cal2_amplitude", lambda table, x: np.where(x == x[40], 2, table)),
    "CAL2 tilted": table_changed("cal2_amplitude", lambda table, x: table * (1 + 0.1 * x)),
    "noise": interfered(0),
    "tone": interfered(6, -0.17),
    "no echo": lambda burst: with_counts(burst, 0 * counts_of(burst)),
    "clipped hard": overdriven(0.3),
}


@pytest.fixture(scope="module")
def sea_file(simulated):
    return simulated("ocean", seconds=3.0, wave_velocity_m_s=0.0)


@pytest.fixture(scope="module")
def sea(sea_file):
    return read_bursts(sea_file)[: 2 * MIDDLE]


@pytest.fixture(scope="module")
def clean(sea):
    return process(sea, **OPTIONS)


def screened(bursts):
    instrument = InstrumentSpec(**bursts[0].instrument.model_dump())
    return screen_bursts(
        RadarConstants.of(instrument), raw_bursts(as_block(bursts)).state, instrument.beamwidth_across_deg
    )


def left_out(bursts):
    return np.flatnonzero(~screened(bursts).is_kept).tolist()


def assert_is_believed(bursts):
    found = screened(bursts)
    assert (found.is_kept.all(), found.has_wild, found.saturated) == (True, False, 0)


def assert_every_aperture_is_believed(bursts):
    instrument, states = InstrumentSpec(**bursts[0].instrument.model_dump()), raw_bursts(as_block(bursts)).state
    for middle in range(len(states)):
        found = screen_bursts(RadarConstants.of(instrument), states[max(middle - 90, 0) : middle + 90], 1.34)
        assert (found.has_wild, found.saturated) == (False, 0), middle


def of_each_method(blocks):
    yield np.concatenate([block.columns for block in blocks])
    for name in blocks[0].methods:
        yield np.concatenate([block.methods[name].columns for block in blocks])


@pytest.mark.parametrize("fault", FAULTS)
def test_a_lone_wild_burst_is_as_if_it_had_never_come(sea, clean, fault):
    # The one nearest to a cell's centre, from which the cell would take its attitude and its radar constant.
    row = min(range(MIDDLE - 2, MIDDLE + 2), key=lambda row: abs(sea[row].time_tai_ns % 50_000_000 - 25_000_000))
    blocks, without = process(suffering(sea, FAULTS[fault], [row]), **OPTIONS), sea[:row] + sea[row + 1 :]
    holds_it = np.abs(column(clean, "time_tai_ns") - sea[row].time_tai_ns) < 0.25e9
    for found, expected in zip(of_each_method(blocks), of_each_method(process(without, **OPTIONS)), strict=True):
        np.testing.assert_array_equal(found["flags"] & Flag.WILD_BURSTS != 0, holds_it)
        np.testing.assert_allclose(found["aperture_fraction"], expected["aperture_fraction"])
        for name in VALUES:  # Its position still serves the orbit's fit.
            np.testing.assert_allclose(found[name], expected[name], atol=2e-3)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("rows", [[0], range(50, 57), range(30, 60), range(3, 120, 9), [118, 119]])
def test_just_the_wild_bursts_are_left_out(sea, fault, rows):
    assert left_out(suffering(sea, FAULTS[fault], rows)) == list(rows)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_run_nearly_as_long_as_the_aperture_changes_no_unflagged_record(sea, clean, fault):
    blocks = process(suffering(sea, FAULTS[fault], range(40, 76)), **OPTIONS)
    for found, expected in zip(of_each_method(blocks), of_each_method(clean), strict=True):
        is_unflagged = found["flags"] & Flag.WILD_BURSTS == 0
        assert 5 < is_unflagged.sum() < 15
        assert found[is_unflagged].tobytes() == expected[is_unflagged].tobytes()


@pytest.mark.parametrize("length", [1, 6])
def test_a_brief_tone_at_the_edge_of_the_window_is_no_target(sea, length):
    steady = [changed(burst, tracker_range_m=sea[0].tracker_range_m) for burst in sea]
    rows = range(MIDDLE, MIDDLE + length)
    assert left_out(suffering(steady, interfered(20, 0.49), rows)) == list(rows)


def test_where_neither_side_of_a_break_is_clearly_right_all_is_kept_and_flagged(sea):
    for rows in (range(MIDDLE, 2 * MIDDLE), range(0, 2 * MIDDLE, 2)):
        found = screened(suffering(sea, raised("gain_db", 6), rows))
        assert (found.has_wild, found.is_kept.all()) == (True, True)


@pytest.mark.parametrize("fault", ["CAL1 zeroed", "CAL1 uneven", "CAL1 phase erratic", "CAL2 zeroed", "no echo"])
def test_an_impossible_burst_needs_no_sound_neighbour(sea, fault):
    flags = column(process([FAULTS[fault](burst) for burst in sea[:50]], **OPTIONS), "flags")
    assert (flags & Flag.WILD_BURSTS).all()


def test_a_beam_that_misses_nadir_is_wild_throughout(sea):
    assert screened([changed(burst, roll_deg=2.0) for burst in sea]).has_wild


def test_wild_bursts_leave_the_bytes_independent_of_batching_threads_and_start(sea):
    bursts = suffering(suffering(sea, FAULTS["CAL2 tilted"], range(30, 36)), FAULTS["clipped hard"], [70])
    expected = wire(process(bursts, threads=1))
    assert wire(process(bursts, batch=1, threads=1)) == expected
    with compute_threads(3) as run:
        assert wire(process(bursts, batch=37, run=run, threads=3)) == expected
    later = wire(process(bursts[33:], threads=1)[6:])
    assert len(later) > 10
    assert later.items() <= expected.items()


@pytest.mark.parametrize("limit", [127, 2047, 32767])
@pytest.mark.parametrize(("deviations", "is_saturated"), [(4.0, False), (2.5, False), (2.0, True), (0.3, True)])
def test_clipping_is_flagged_before_it_takes_a_quarter_of_a_decibel(sea, clean, limit, deviations, is_saturated):
    blocks = process(list(map(overdriven(deviations, limit), sea)), **OPTIONS)
    for found, expected in zip(of_each_method(blocks), of_each_method(clean), strict=True):
        assert ((found["flags"] & Flag.SATURATED != 0) == is_saturated).all()
        assert (np.nanmedian(expected["sigma0_db"] - found["sigma0_db"]) > 0.25) == is_saturated
    if not is_saturated:
        assert np.abs(column(blocks, "height_m") - column(clean, "height_m"))[5:-5].max() < 0.015


@pytest.mark.parametrize("turns", [0.0123, 0.17, 0.2501, -0.4])
def test_a_tone_that_fills_the_converter_is_not_saturated_until_it_is_clipped(sea, turns):
    phase_rad = 2 * np.pi * turns * np.arange(64 * 128).reshape(64, 128)
    tone = np.array([np.cos(phase_rad), np.sin(phase_rad)])
    noise = np.random.default_rng(0).normal(0, 0.5, tone.shape)
    assert [screened([with_counts(sea[0], peak * tone + noise, 127)]).saturated for peak in (125, 150)] == [0, 1]


def test_a_faint_echo_on_a_few_levels_is_not_saturated():
    assert_is_believed([make_burst(number) for number in range(200)])


def test_true_steps_of_the_agc_and_true_changes_of_tables_and_attitude_are_believed(sea):
    def attenuated_less(burst):  # CryoSat-2's AGC steps by 18 dB in its flight file.
        return with_counts(burst, 8 * counts_of(burst), gain_db=burst.gain_db - 20 * np.log10(8))

    assert_is_believed(suffering(sea, attenuated_less, [20, *range(MIDDLE, 100)]))
    for change in (
        table_changed("cal2_amplitude", lambda table, x: table * (1 + 0.03 * np.sin(9 * x))),
        table_changed("cal1_amplitude", lambda table, x: table * (1.02 + 0.05 * x)),
        table_changed("cal1_phase_rad", lambda table, _: 0.5 * table),
        raised("radar_constant_db", 0.1),
    ):
        assert_is_believed(suffering(sea, change, range(MIDDLE, 2 * MIDDLE)))
    assert_is_believed([changed(b, pitch_deg=0.005 * row, roll_deg=-0.005 * row) for row, b in enumerate(sea)])


def test_a_change_of_telemetry_that_cuts_off_half_of_the_window_is_believed(sea):
    def cut(burst):
        i, q = counts_of(burst)
        echo = np.fft.ifft(np.fft.fft(i + 1j * q) * (np.arange(128) >= 64))
        return with_counts(burst, np.array([echo.real, echo.imag]), valid_gates=64)

    assert_is_believed(suffering(sea, cut, range(MIDDLE, 2 * MIDDLE)))


@pytest.mark.parametrize("mission", ["sentinel-3", "cryosat-2", "sentinel-6"])
def test_a_point_that_enters_the_window_is_believed_and_its_wild_gain_is_not(simulated, mission):
    bursts = read_bursts(simulated("point", mission=mission, seconds=3.0))
    assert_is_believed(bursts)
    assert_is_believed(list(map(scaled_by_pulse, bursts)))
    assert left_out(suffering(bursts, raised("gain_db", 5), [120])) == [120]


@pytest.mark.parametrize(
    "mission", ["sentinel-3", *(pytest.param(name, marks=pytest.mark.full) for name in ("cryosat-2", "sentinel-6"))]
)
@pytest.mark.parametrize(
    "scene",
    [
        {"scene": "river"},
        pytest.param({"scene": "river", "mean_square_slope": 1e-8, "land_sigma0_db": 0.0}, marks=pytest.mark.full),
        {"scene": "river", "mean_square_slope": 1e-6, "second_river_m": 700.0, "second_rise_m": 8.0},
        {"scene": "leads"},
        pytest.param({"scene": "coast", "bright_target_db": 95.0, "coast_angle_deg": 90.0}, marks=pytest.mark.full),
    ],
)
def test_bright_water_that_comes_into_view_is_believed(simulated, mission, scene):
    bursts = read_bursts(simulated(**scene, mission=mission, seconds=2.8, wave_velocity_m_s=0.0))
    assert_every_aperture_is_believed(bursts)
    assert_every_aperture_is_believed(list(map(scaled_by_pulse, bursts)))


@pytest.mark.parametrize("name", ["point", "point_offtrack", "river", "ocean", "wind_sea", "swell", "patchy_sea"])
def test_the_independently_simulated_passes_are_believed(reference_data, name):
    assert_every_aperture_is_believed(read_bursts(reference_data / "simulated" / f"s3_{name}.nc"))


def test_the_flight_burst_and_the_flight_tables_are_believed(reference_data, sea):
    flight = np.load(reference_data / "flight" / "s3a_burst.npz")
    tables = {"cal1_amplitude": flight["cal1_power"] ** 0.5, "cal1_phase_rad": flight["cal1_phase"]}
    counts, mean_cal2 = np.array([flight["i"], flight["q"]]), reference_data / "flight" / "S3A_CAL2_Ku_10days.txt"
    assert_is_believed(
        [
            with_counts(burst, counts, 127, gain_db=0.0, cal2_amplitude=np.roll(cal2, 1) ** -0.5, **tables)
            for burst, cal2 in zip(sea, (flight["cal2_gprw"], np.loadtxt(mean_cal2).ravel()), strict=False)
        ]
    )
    with netCDF4.Dataset(reference_data / "flight" / "cs_users_characterization_C002.nc") as file:
        tables = [file[f"{name}_sar"][:].data for name in ("cal1_p2p_amplitude", "cal1_p2p_phase", "cal2_lpf")]
    assert_is_believed([changed(sea[0], cal1_amplitude=tables[0], cal1_phase_rad=tables[1], cal2_amplitude=tables[2])])


def overdriven_file(path, copy, rows, factor, agc_db=0.0, scale=None):
    file = L1A(path)
    file.unpack("agc_ku")
    file["agc_ku"][rows] -= agc_db
    for name in ("i_meas_ku", "q_meas_ku"):
        file[name][rows] = np.clip(file[name][rows].astype(int) * factor, -127, 126)
        if scale:
            file.unpack(name)
            file[name][:] *= scale
    return file.write(copy)


def processed(path, output, *flags):
    result = CliRunner().invoke(command, [str(path), "-o", str(output), *flags], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return read_variables(output), result.stdout


def test_a_file_with_one_burst_of_interference_keeps_its_heights_and_says_so(sea_file, tmp_path):
    expected, _ = processed(sea_file, tmp_path / "clean.nc")
    found, summary = processed(overdriven_file(sea_file, tmp_path / "one.nc", 118, 100), tmp_path / "out.nc")
    is_whole = expected["aperture_fraction"] == 1
    assert is_whole.sum() > 10
    assert (found["flags"][is_whole] == Flag.PARTIAL_APERTURE | Flag.WILD_BURSTS | Flag.SATURATED).all()
    np.testing.assert_allclose(found["aperture_fraction"][is_whole], 1 - 1 / 180.5, atol=1e-4)
    np.testing.assert_allclose(found["height"][is_whole], expected["height"][is_whole], atol=0.01)
    assert "46 wild_bursts, 46 saturated" in summary
    assert "The apertures of 46 records have bursts with a wild gain" in summary


@pytest.mark.parametrize("scale", [None, 3.7e-3])
def test_a_file_with_too_little_attenuation_is_flagged_throughout_even_in_floats(sea_file, tmp_path, scale):
    path = overdriven_file(sea_file, tmp_path / "all.nc", slice(None), 30, 20 * np.log10(30), scale)
    found, summary = processed(path, tmp_path / "out.nc", "--no-check-echoes")
    assert (found["flags"] & Flag.SATURATED).all()
    assert "at the converter's limits" in summary


def test_a_transponder_is_measured_without_a_wild_burst_and_with_a_caution(simulated, tmp_path):
    found = measured(overdriven_file(simulated(**POINT), tmp_path / "point.nc", 80, 100, -20))
    assert_biases(found, 0, 0)
    wild, saturated = found["cautions"]
    assert ("Bursts left out: 1." in wild, "converter's limits" in saturated) == (True, True)


@pytest.mark.full
def test_a_river_is_found_without_a_wild_burst_and_with_a_flag(simulated, tmp_path):
    path = simulated("river", mission="sentinel-3", seconds=2.8, wave_velocity_m_s=0.0)
    (feature,) = find_water(tmp_path, overdriven_file(path, tmp_path / "river.nc", 100, 100, -20))
    assert_is_the_river(feature, path)
    assert {"wild_bursts", "saturated"} <= set(feature["properties"]["flags"])
    assert feature["properties"]["quality"] == "fair"
