"""A direct float64 sum checks the exact kernel, and the exact kernel checks the fast one."""

from dataclasses import astuple

import numba
import numpy as np
import pytest
import scipy.signal

from ffsar_kernels.constants import LIGHT_SPEED_M_S
from ffsar_kernels.focus.aperture import FocalPoints, survey_aperture, survey_apertures, tile_cell
from ffsar_kernels.focus.cell_geometry import MASK_ABSENT, echo_setup, steady_geometry
from ffsar_kernels.focus.gates import fill_response, plan_gates
from ffsar_kernels.focus.radar import RadarConstants, gate_correction
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.lanes import LANES, allocate, load_real, store
from ffsar_kernels.windows import taper
from tests.support.focusing import Cell, abeam_ns, decibels, half_power_width, read_bursts, truth_of

POINT = {"seconds": 3.4, "height_m": 40.0, "latitude_deg": 44.0, "ascending": False}


@pytest.fixture(scope="module")
def point(simulated):
    path = simulated("point", **POINT)
    bursts = read_bursts(path)
    return bursts, abeam_ns(bursts, truth_of(path))


def direct_look(cell, centre_ns, position_m, focal_range_m):
    """Equations 10 to 17 as they are written, from the messages."""
    radar, padding = cell.instrument, cell.options.zero_padding
    rate, wavenumber = radar.chirp_rate_hz_s, 4 * np.pi / radar.wavelength_m
    fast_s = (np.arange(radar.samples) - radar.zero_time_sample) / radar.sample_rate_hz
    beat_m = (np.arange(radar.samples * padding) / padding - radar.samples / 2) * radar.gate_m
    gate_range_m = focal_range_m + beat_m + (radar.samples / 2 - radar.reference_gate) * radar.gate_m
    total = 0
    for burst in cell.bursts:
        i, q = (np.frombuffer(c, "i1").reshape(radar.pulses, -1) for c in (burst.i_counts, burst.q_counts))
        cal1, phase, cal2 = (
            np.frombuffer(table, "<f4") for table in (burst.cal1_amplitude, burst.cal1_phase_rad, burst.cal2_amplitude)
        )
        echo = np.fft.ifft(np.fft.fft(i + 1j * q) * np.fft.ifftshift(cal2))
        echo *= (10 ** (burst.gain_db / 20) * cal1 * np.exp(1j * (phase.astype(float) + burst.phase_rad)))[:, None]
        time_s = (burst.time_tai_ns - centre_ns) * 1e-9
        time_s += (np.arange(radar.pulses) - radar.tagged_pulse) * burst.pulse_interval_s
        orbit, polynomial = cell.aperture.orbit, np.polynomial.polynomial
        line = polynomial.polyval(time_s, orbit).T - position_m
        range_m = np.linalg.norm(line, axis=1, keepdims=True)
        rate_m_s = (line * polynomial.polyval(time_s, polynomial.polyder(orbit)).T).sum(1, keepdims=True) / range_m
        shift_m = range_m - burst.tracker_range_m - radar.carrier_hz * rate_m_s / rate
        echo *= np.exp(-4j * np.pi * rate * shift_m / LIGHT_SPEED_M_S * fast_s)
        gates = np.fft.fftshift(np.fft.fft(echo, len(beat_m)), axes=1)
        gates *= np.abs(beat_m + shift_m) < radar.samples / 2 * radar.gate_m
        gates *= np.exp(1j * np.pi * rate * (2 * (beat_m + shift_m) / LIGHT_SPEED_M_S) ** 2)
        history_m = np.sqrt(range_m**2 + gate_range_m**2 - focal_range_m**2)
        total += (
            gates * np.exp(1j * wavenumber * (history_m - gate_range_m + focal_range_m - burst.tracker_range_m))
        ).sum(0)
    return total / (radar.pulses * radar.samples * np.sqrt(len(cell.bursts)))


def test_exact_equals_the_direct_sum_at_any_point(ocean_file):
    bursts = read_bursts(ocean_file)
    cell = Cell(bursts, centre_ns := bursts[200].time_tai_ns + 1_234_567)
    on_track = cell.track(np.array([-0.02, 0.011]))
    points = FocalPoints(on_track.position_m + np.array([[0, 0, 0], [3.0, -2.0, 1.0]]), on_track.range_m)
    expected = np.array([direct_look(cell, centre_ns, *point) for point in zip(*points, strict=True)])
    assert decibels(cell.looks("exact", points) - expected, expected) < -70  # float32 samples


@pytest.mark.parametrize(
    ("offset_ms", "options"),
    [
        (0, {}),
        (24.5, {}),
        (-24.5, {}),
        (12, {"range_window": "hann", "along_track_window": "hamming", "burst_window": "hann", "zero_padding": 4}),
        (-12, {"antenna_compensation": True, "zero_padding": 1}),
        (5, {"aperture_s": 0.1}),
        (5, {"aperture_s": 3.2}),
        (20, {"records_per_cell": 999}),
    ],
)
def test_fast_equals_exact_on_a_point(point, offset_ms, options):
    bursts, time_ns = point
    cell = Cell(bursts, time_ns + round(offset_ms * 1e6), **options)
    time_s = tile_cell(len(cell.look_times_s) * cell.options.records_per_cell)
    # The main lobe, and looks from all over the cell.
    chosen = np.r_[np.abs(time_s + offset_ms / 1000).argsort()[:8], np.linspace(0, len(time_s) - 1, 8, dtype=int)]
    exact = cell.looks("exact", cell.track(time_s[chosen]))
    assert decibels(cell.looks("fast", cell.track(time_s))[chosen] - exact, exact) < -38


def test_fast_equals_exact_across_a_gap_and_a_tracker_jump(point):
    bursts, time_ns = point
    bursts = [b.model_copy(update={"tracker_range_m": b.tracker_range_m + 70}) for b in bursts[:70]] + bursts[70:]
    cell = Cell(bursts[:100] + bursts[113:], time_ns)
    chosen = np.abs(cell.look_times_s).argsort()[:8]
    exact = cell.looks("exact", cell.track(cell.look_times_s[chosen]))
    assert decibels(cell.looks("fast")[chosen] - exact, exact) < -38
    assert cell.aperture.burst_counts.off_target == sum(b.time_tai_ns < bursts[70].time_tai_ns for b in cell.bursts)
    assert (cell.aperture.geometry.mask == MASK_ABSENT).sum() >= 13


@pytest.mark.parametrize(("records", "looks"), [(1, 672), (32, 21), (5, 3), (700, 1)])
def test_a_record_is_the_mean_power_of_its_looks(point, records, looks):
    cell = Cell(*point)
    points = cell.track(tile_cell(records * looks))
    expected = (np.abs(cell.looks("fast", points)) ** 2).reshape(records, looks, -1).mean(axis=1)
    np.testing.assert_allclose(cell.power("fast", points, records), expected, rtol=1e-4)


def test_the_width_is_that_of_theory_with_the_antenna_compensated(point):
    cell = Cell(*point, antenna_compensation=True, aperture_s=2.0)
    points = cell.track(np.linspace(-1e-4, 1e-4, 81))
    along_m = np.linalg.norm(points.position_m - points.position_m[0], axis=1)
    power = np.abs(cell.looks("fast", points)) ** 2
    geometry = cell.aperture.geometry
    theory_m = 0.886 * cell.instrument.wavelength_m * geometry.cell_range_m / (2 * geometry.speed_m_s * 2.0)
    assert half_power_width(along_m, power.max(axis=1)) == pytest.approx(theory_m, rel=0.02)


def test_the_range_width_is_that_of_theory(point):
    cell = Cell(*point, zero_padding=4)
    power = np.abs(cell.looks("exact", cell.track(np.zeros(1)))[0]) ** 2
    range_m = np.arange(8192) * cell.instrument.gate_m / 64
    assert half_power_width(range_m, scipy.signal.resample(power, 8192)) == pytest.approx(0.415, rel=0.02)


def test_windows_lower_the_sidelobes_that_they_are_for(point):
    def levels_db(**options):
        cell = Cell(*point, **options)
        power = np.abs(cell.looks("fast", cell.track(np.linspace(-0.024, 0.024, 1601)))) ** 2
        look, sample = np.unravel_index(power.argmax(), power.shape)
        along = power.max(axis=1)
        sidelobes = power[look, sample + 5 :].max(), along[look + 7 : look + 100].max()
        return 10 * np.log10(np.array(sidelobes) / power.max())

    plain = levels_db()
    assert levels_db(range_window="hann")[0] < -30 < plain[0]
    assert levels_db(along_track_window="hann")[1] < -30 < plain[1]


def test_the_stack_of_a_point_is_the_antenna_pattern(point):
    cell = Cell(*point, aperture_s=2.0)
    geometry, stack = cell.aperture.geometry, cell.aperture.setup.stack
    ground_speed_m_s = np.linalg.norm(np.diff(cell.track(np.array([0.0, 1.0])).position_m, axis=0))
    angle_deg = np.degrees(stack.time_s * ground_speed_m_s / geometry.cell_range_m)
    pattern = np.exp(-8 * np.log(2) * (angle_deg / cell.instrument.beamwidth_along_deg) ** 2)
    power = cell.multilook("fast").stack[0]
    np.testing.assert_allclose(power / power.mean(), pattern / pattern.mean(), rtol=0.05)


def test_a_steady_mask_stands_in_for_the_real_one(point):
    cell = Cell(*point)
    real = cell.aperture.geometry
    steady = steady_geometry(
        cell.instrument, cell.options, real.cell_range_m, real.speed_m_s, real.pulse_interval_s, real.burst_interval_s
    )
    # The real tracker moves in steps of four gates, and the real shift holds the Doppler shift too.
    assert np.abs(steady.mask - real.mask[:180]).max() / 16 < 6


@pytest.mark.parametrize("window", ["none", "hamming", "hann"])
def test_a_taper_keeps_the_peak(window):
    assert taper(window, np.arange(64) / 64 - 0.5).mean() == pytest.approx(1)


def test_the_response_is_each_gates_correction(point):
    @numba.njit
    def compute(radar, plan, shift_gates, gate_turns, response, expected):
        shift, turns = load_real(shift_gates, 0), load_real(gate_turns, 0)
        fill_response(radar, plan, shift, turns, response)
        for k in range(len(plan.gate)):
            store(expected, k, gate_correction(radar, plan.gate[k], shift, turns))

    radar = RadarConstants.of(InstrumentSpec(**point[0][0].instrument.model_dump()))
    shift_gates, gate_turns = np.linspace([-120.2, 0], [120.2, -0.01], LANES, dtype=np.float32).T.copy()
    response, expected = allocate(256), allocate(256)
    compute(radar, plan_gates(radar), shift_gates, gate_turns, response, expected)
    assert 0.4 < expected.astype(bool).mean() < 0.6
    np.testing.assert_allclose(256 * response, expected, atol=5e-5)  # Three phasors, of 1e-5 each.


def test_apertures_that_are_surveyed_together_are_as_if_alone(point):
    cell = Cell(*point, along_track_window="hann", antenna_compensation=True)
    inputs, states = (cell.instrument, cell.options), cell.store("fast").states
    whole = cell.aperture.bursts.slot
    runs = [whole, whole[7:8], np.r_[whole[:20], whole[150:]], whole[::2]]
    centres_ns = [point[1] + step * 10_000_000 for step in range(len(runs))]
    for together, slots, centre_ns in zip(
        survey_apertures(*inputs, states, runs, centres_ns), runs, centres_ns, strict=True
    ):
        alone = survey_aperture(*inputs, states[slots], slots, centre_ns)
        np.testing.assert_equal(astuple(together), astuple(alone))
        np.testing.assert_equal(together.bursts.slot, slots)
        np.testing.assert_equal(together.setup.stack, echo_setup(*inputs, together.geometry).stack)
    with pytest.raises(ValueError, match="order of time"):
        survey_apertures(*inputs, states, [whole[[0, 170, 1]]], centres_ns[:1])
