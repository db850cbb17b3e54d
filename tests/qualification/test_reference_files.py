"""Flight data, and passes from a simulator that shares nothing with ours, against their known answers."""

import numpy as np
import pytest

from ffsar_kernels.focus.bursts import calibrate, plan_calibration
from ffsar_kernels.instrument import InstrumentSpec
from ffsar_kernels.lanes import LANES, allocate, unpack
from ffsar_kernels.options import FocusOptions
from ffsar_service.missions.sentinel3 import instrument as sentinel3
from ffsar_service.stream.store import raw_bursts
from ffsar_service.timescale import seconds_to_ns, utc_to_tai_ns
from tests.qualification import checks
from tests.support.bursts import as_block, make_burst
from tests.support.commands import ffsar, read_variables
from tests.support.focusing import Cell, read_bursts


@pytest.mark.parametrize(
    ("retracker", "theirs", "least_peakiness", "count", "bound_m"),
    [("threshold", "range_ocog_ffsar", 0, 288, 0.001), ("ptr", "range_ptr_ffsar", 30, 12, 0.002)],
)
def test_retrack_reproduces_smap_on_flight_waveforms(
    reference_data, tmp_path, retracker, theirs, least_peakiness, count, bound_m
):
    flight = reference_data / "flight"
    ffsar("retrack", flight / "smap_inland_l1b.nc", "-o", tmp_path / "out.nc", "--retracker", retracker)
    ours, smap = read_variables(tmp_path / "out.nc"), read_variables(flight / "smap_inland_l2.nc")
    chosen = smap["pulse_peakiness_ffsar"] > least_peakiness
    error_m = np.abs(ours["range"] - smap[theirs])[chosen]
    print(f"{retracker} against SMAP: {len(error_m)} records, within {error_m.max() * 1000:.3f} mm")
    assert len(error_m) == count
    assert error_m.max() < bound_m
    np.testing.assert_array_equal(ours["time"], smap["time_ffsar"])


def test_the_flight_burst_has_its_leading_edge_near_gate_42_facing_low_gates(reference_data):
    flight = np.load(reference_data / "flight" / "s3a_burst.npz")
    burst = make_burst(
        0,
        instrument=sentinel3.INSTRUMENT,
        i_counts=flight["i"].tobytes(),
        q_counts=flight["q"].tobytes(),
        gain_db=float(flight["agc_db"]),
        cal1_amplitude=np.sqrt(flight["cal1_power"]).astype("<f4").tobytes(),
        cal1_phase_rad=flight["cal1_phase"].astype("<f4").tobytes(),
        cal2_amplitude=(np.roll(flight["cal2_gprw"], 1) ** -0.5).astype("<f4").tobytes(),
    )
    echoes, plan = (
        allocate(64 * 128 // LANES),
        plan_calibration(InstrumentSpec(**dict(burst.instrument)), FocusOptions()),
    )
    calibrate(raw_bursts(as_block([burst])), 0, plan, echoes)
    power = (np.abs(np.fft.fftshift(np.fft.fft(unpack(echoes).reshape(64, 128)), axes=1)) ** 2).mean(axis=0)
    plateau = power[44:56].mean()
    assert np.argmax(power > plateau / 2) == 42
    assert power[8:38].mean() < 0.03 * plateau
    assert 0.2 * plateau < power[100:120].mean() < plateau


def test_the_independent_point(reference_data, tmp_path):
    width_m, lobes_m = checks.check_point(reference_data / "simulated" / "s3_point.nc", tmp_path)
    assert width_m == pytest.approx(0.49, abs=0.01)
    assert lobes_m == pytest.approx([92.1, 92.1], abs=0.3)


def test_the_independent_river(reference_data, tmp_path):
    checks.check_river(reference_data / "simulated" / "s3_river.nc", tmp_path)


def test_the_independent_ocean(reference_data, tmp_path):
    errors = checks.ocean_errors([reference_data / "simulated" / "s3_ocean.nc"], tmp_path)
    checks.check_bias(errors)
    checks.check_scatter(errors)


def test_a_point_off_the_track_focuses_on_its_true_position(reference_data):
    checks.check_point_off_track(reference_data / "simulated" / "s3_point_offtrack.nc")


def test_smaps_looks_of_the_point_give_smaps_height_and_ours_agree(reference_data, tmp_path):
    folder = reference_data / "simulated"
    ffsar("retrack", folder / "smap_on_s3_point.nc", "-o", tmp_path / "out.nc", "--retracker", "peak")
    smap = read_variables(tmp_path / "out.nc")
    top = smap["waveform"].max(axis=1).argmax()
    assert smap["height"][top] == pytest.approx(39.995, abs=0.001)

    bursts = read_bursts(folder / "s3_point.nc")
    cell = Cell(bursts, int(smap["time_tai_ns"][453]))
    ours = np.abs(cell.looks("fast", cell.track(np.arange(-453, 452) * sentinel3.PULSE_INTERVAL_S))) ** 2
    sample = smap["waveform"][top].argmax()
    assert np.unravel_index(ours.argmax(), ours.shape) == (top, sample)
    ours, theirs = (power[top - 3 : top + 4, sample] / power[top, sample] for power in (ours, smap["waveform"]))
    print("Main lobe, ours and SMAP's:", ours.round(3), theirs.round(3))
    np.testing.assert_allclose(ours, theirs, atol=0.01)


def as_smap_sees_it(burst):
    """SMAP moves the zero of fast time to sample 64 by a circular shift, which wraps 0.7 of a sample around.

    We leave the samples in place. Their speckle then differs, by up to 0.55% of the peak at 20 Hz.
    """
    i, q = (np.frombuffer(counts, "i1").reshape(64, 128) for counts in (burst.i_counts, burst.q_counts))
    delay = np.exp(-2j * np.pi * np.fft.fftfreq(128) * (64 - burst.instrument.zero_time_sample))
    echo = 100 * np.fft.ifft(np.fft.fft(i + 1j * q) * delay)
    i, q = (np.rint(part).astype("<i2").tobytes() for part in (echo.real, echo.imag))
    instrument = burst.instrument.model_copy(update={"zero_time_sample": 64.0})
    return burst.model_copy(update={"instrument": instrument, "count_type": "int16", "i_counts": i, "q_counts": q})


@pytest.mark.parametrize("record", [0, 1])
def test_ocean_waveforms_match_smaps(reference_data, record):
    smap = read_variables(reference_data / "simulated" / "smap_on_s3_ocean.nc")
    bursts, middle = read_bursts(reference_data / "simulated" / "s3_ocean.nc"), 300 + 4 * record
    centre_ns, theirs = int(utc_to_tai_ns(seconds_to_ns(smap["time_ffsar"][record]))), smap["multilook_ffsar"][record]

    def difference(aperture):
        cell = Cell(aperture, centre_ns)
        ours = cell.power("fast", cell.track(np.arange(-453, 452) * sentinel3.PULSE_INTERVAL_S))[0, 80:140]
        return np.abs(ours * (ours @ theirs[80:140]) / (ours @ ours) - theirs[80:140]).max() / theirs.max()

    aperture = bursts[middle - 90 : middle + 90]
    alike = difference([as_smap_sees_it(burst) for burst in aperture])
    print(
        f"Against SMAP's waveform: {alike:.2%} of the peak with its circular shift, {difference(aperture):.2%} without"
    )
    assert alike < 0.004
