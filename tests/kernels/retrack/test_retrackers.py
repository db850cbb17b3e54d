from dataclasses import replace
from typing import get_args

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ffsar_kernels.echo import Stack
from ffsar_kernels.options import RETRACKERS, SURFACE_CLASSES, Retracker, RetrackOptions
from ffsar_kernels.retrack import FIT_DTYPE, retrack
from ffsar_kernels.retrack.registry import FIT_FUNCTIONS
from tests.kernels.retrack.test_reference import (
    RANGE_M,
    SENTINEL_3,
    SENTINEL_6,
    complex_noise,
    fit,
    make_setup,
    masks,
    ocean_waveform,
    point_waveform,
)

SETUP = make_setup(bursts=range(-90, 91, 3))
SEA = ocean_waveform(SETUP)
STEP_M = SENTINEL_3.gate_m / 2
ESTIMATES = ["offset_m", "swh_m", "amplitude", *(name for name in FIT_DTYPE.names if "uncertainty" in name)]
each_retracker = pytest.mark.parametrize("retracker", get_args(Retracker))


def assert_failed(fits):
    assert fits["failed"].all()
    for name in ESTIMATES:
        assert np.isnan(fits[name]).all()


def assert_failed_or_whole(fits):
    assert_failed(fits[fits["failed"]])
    for name in ("offset_m", "amplitude", "peakiness"):
        assert np.isfinite(fits[name][~fits["failed"]]).all()


def test_stored_codes_never_change():
    assert RETRACKERS[:6] == ("none", "ocean", "threshold", "ocog", "ptr", "peak")
    assert RETRACKERS[6:11] == ("samosa", "samosa-zero-doppler", "brown", "multi-ptr", "tfmra")
    assert SURFACE_CLASSES[:4] == ("unknown", "ocean", "lead", "floe")


def test_threshold_and_ocog_on_a_box():
    box = np.zeros(256)
    box[100:120] = 5.0
    ocog, half = fit(box, SETUP, "ocog"), fit(box, SETUP, "threshold", threshold=0.5)
    assert ocog["offset_m"] == pytest.approx((99.5 - 88) * STEP_M)
    assert half["offset_m"] == pytest.approx((99.5 - 88) * STEP_M)
    assert fit(box, SETUP, "threshold")["offset_m"] == pytest.approx((99.8 - 88) * STEP_M)
    assert (ocog["amplitude"], ocog["peakiness"]) == pytest.approx((5.0, 256 / 20))
    assert np.isnan([half["swh_m"], half["misfit"], half["range_uncertainty_m"]]).all()


def test_peak_is_exact_on_a_gaussian():
    result = fit(7 * np.exp(-((np.arange(256) - 120.3) ** 2) / 4), SETUP, "peak")
    assert (result["offset_m"], result["amplitude"]) == pytest.approx(((120.3 - 88) * STEP_M, 7))


@pytest.mark.parametrize("instrument", [SENTINEL_3, SENTINEL_6], ids=["128 gates", "256 gates"])
@pytest.mark.parametrize("window", ["none", "hamming", "hann"])
@pytest.mark.parametrize("zero_padding", [1, 2, 4])
def test_auto_places_a_point_by_its_response(instrument, window, zero_padding):
    setup = make_setup(instrument, zero_padding=zero_padding, range_window=window)
    offsets_m = np.linspace(-15, 30, 41)
    fits = fit([point_waveform(setup, offset_m, 40.0) for offset_m in offsets_m], setup, "auto")
    assert (fits["retracker"] == RETRACKERS.index("ptr")).all()
    # Without padding or window, a point on a gate leaves almost nothing in the other samples.
    np.testing.assert_allclose(fits["offset_m"], offsets_m, atol=1e-4 if zero_padding > 1 else 2e-3)
    np.testing.assert_allclose(fits["amplitude"], 40.0, rtol=0.01)
    assert fits["misfit"].max() < 1e-3


@pytest.mark.parametrize(("window", "looks"), [("none", 1), ("none", 16), ("hann", 16)])
def test_ptr_uncertainty_is_of_the_size_of_its_scatter(window, looks):
    setup = make_setup(bursts=range(looks), range_window=window)
    tone = np.exp(2j * np.pi * 50.3 * np.arange(128) / 128)
    pulses = (tone + complex_noise(np.random.default_rng(1), 400, looks, 128)) * SENTINEL_3.range_weights(window)
    fits = fit(np.mean(np.abs(np.fft.fft(pulses, 256)) ** 2, axis=1), setup, "ptr")
    assert 2 / 3 < fits["range_uncertainty_m"].mean() / fits["offset_m"].std() < 3 / 2


def test_tfmra_times_the_first_maximum_above_the_noise():
    # Linear edges, which smoothing leaves where they are: 1 to 5 over samples 80 to 90, and a higher echo later.
    samples = [0, 80, 90, 96, 110, 140, 150, 160, 255]
    waveform = np.interp(np.arange(256), samples, [1, 1, 5, 5, 2, 2, 12, 2, 1])
    setup = make_setup(bursts=[0])
    for level in (0.25, 0.5, 0.8):
        result = fit(waveform, setup, "tfmra", tfmra_level=level)
        assert result["offset_m"] == pytest.approx((80 + 10 * level - 88) * STEP_M, abs=1e-6)
        assert result["amplitude"] == pytest.approx(4)


def test_tfmra_passes_over_sidelobes_and_ripples():
    for zero_padding in (1, 2, 4):
        setup = replace(SETUP, zero_padding=zero_padding)
        # The main lobe begins a gate before the point, and is at half power by 0.44 gate.
        assert -1.05 < (fit(point_waveform(setup, 3.0), setup, "tfmra")["offset_m"] - 3.0) / SENTINEL_3.gate_m < -0.44
    rough = ocean_waveform(SETUP, swh_m=8.0)
    rippled = rough.copy()
    rippled[80:82] = 0.9 * rough[79]
    assert fit(rippled, SETUP, "tfmra")["amplitude"] == pytest.approx(rough.max(), rel=0.02)


@pytest.mark.parametrize("window", ["none", "hann"])
def test_multi_ptr_finds_three_points_and_no_sidelobe(window):
    setup, points = replace(SETUP, range_window=window), [(4.03, 10.0), (-6.11, 3.0), (6.2, 1.0)]
    echoes = np.cumsum([point_waveform(setup, *point) for point in points], axis=0)
    fits = fit(echoes, setup, "multi-ptr")
    np.testing.assert_array_equal(fits["offset_m"], fit(echoes, setup, "ptr")["offset_m"])
    for rank, (prefix, (offset_m, amplitude)) in enumerate(zip(("", "second_", "third_"), points, strict=True)):
        np.testing.assert_allclose(fits[f"{prefix}offset_m"][rank:], offset_m, atol=2e-3)
        np.testing.assert_allclose(fits[f"{prefix}amplitude"][rank:], amplitude, rtol=0.02)
        assert np.isnan(fits[f"{prefix}offset_m"][:rank]).all()


def test_multi_ptr_takes_no_noise_for_a_point():
    setup, tone = make_setup(bursts=range(16)), np.exp(2j * np.pi * 50.3 * np.arange(128) / 128)
    pulses = (tone + 2 * complex_noise(np.random.default_rng(1), 100, 16, 128)) / 128
    fits = fit(np.mean(np.abs(np.fft.fft(pulses, 256)) ** 2, axis=1), setup, "multi-ptr")
    assert not fits["failed"].any()
    assert np.isnan(fits["second_offset_m"]).all()


def test_auto_records_its_pick():
    coverage = SETUP.stack.weight @ masks(SETUP)
    dome = np.maximum(1 - ((np.arange(256) - 90) / 25) ** 2, 1e-3)
    faint_point = point_waveform(SETUP) + 0.1 * coverage
    fits = fit([SEA, point_waveform(SETUP), faint_point, dome, coverage], SETUP, "auto")
    assert [RETRACKERS[code] for code in fits["retracker"]] == ["ocean", "ptr", "ptr", "tfmra", "none"]
    assert fits["offset_m"][3] == fit(dome, SETUP, "tfmra")["offset_m"]
    assert RETRACKERS[fit(dome, SETUP, "auto", specular_peakiness=5)["retracker"]] == "ptr"


@each_retracker
def test_waveforms_without_an_echo_fail(retracker):
    not_finite = np.tile(SEA, (3, 1))
    not_finite[:, 200] = np.nan, np.inf, -np.inf
    outside = [ocean_waveform(SETUP, -23.0), point_waveform(SETUP, -20.3), point_waveform(SETUP, 38.8)]
    assert_failed(fit([np.zeros(256), np.ones(256), -SEA, *not_finite, *outside], SETUP, retracker))


@each_retracker
@pytest.mark.parametrize("window", ["none", "hann"])
@pytest.mark.parametrize("looks", [1, 30])
def test_noise_fails(retracker, window, looks):
    setup = replace(SETUP, range_window=window)
    pulses = complex_noise(np.random.default_rng(looks), 200, looks, 128) * SENTINEL_3.range_weights(window)
    noise = np.mean(np.abs(np.fft.fft(pulses, 256)) ** 2, axis=1)
    assert_failed(fit(noise, setup, retracker))
    assert_failed(fit(noise * (setup.stack.weight @ masks(setup)), setup, retracker))


@each_retracker
def test_an_empty_stack_or_unknown_range_fails(retracker):
    time_s, shift_gates, weight = SETUP.stack
    for stack in (
        Stack(*np.zeros((3, 0))),
        Stack(time_s, shift_gates, 0 * weight),
        Stack(time_s, shift_gates + 500, weight),
    ):
        assert_failed(fit([SEA], replace(SETUP, stack=stack), retracker))
    assert_failed(fit([SEA], SETUP, retracker, range_m=np.nan))
    assert retrack(np.zeros((0, 256), np.float32), np.zeros(0), SETUP, retracker).shape == (0,)


@each_retracker
@given(added=arrays(np.float32, 256, elements=st.floats(width=32)), scale=st.sampled_from([0, 1e-42, 1, 1e38]))
def test_no_waveform_raises(retracker, added, scale):
    with np.errstate(all="ignore"):
        power = (scale * SEA).astype(np.float32) + added
    assert_failed_or_whole(fit([power], SETUP, retracker))


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 0, -1, 1e-300, 1e-5, 0.04, 1.3, 4.9, 120, 3e5, 1e300])
def test_no_setup_raises(value):
    scalars = ["pulse_interval_s", "burst_interval_s", "speed_m_s", "pitch_deg", "roll_deg", "record_duration_s"]
    setups = [replace(SETUP, **{name: value}) for name in scalars]
    for name in Stack._fields:
        for bursts in (slice(None), slice(7, 8)):
            values = getattr(SETUP.stack, name).copy()
            values[bursts] = value
            setups.append(replace(SETUP, stack=SETUP.stack._replace(**{name: values})))
    waveforms = [SEA, point_waveform(SETUP)]
    for setup in setups:
        assert_failed_or_whole(fit(waveforms, setup, "auto"))
    assert_failed_or_whole(fit(waveforms, SETUP, "auto", range_m=value))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stack_deviation": np.ones(2)}, "stack deviations"),
        ({"power": np.ones((1, 128))}, r"shape \(record, 256\)"),
        ({"tracker_range_m": np.ones(2)}, "tracker ranges"),
        ({"setup": replace(SETUP, stack=SETUP.stack._replace(weight=np.ones(2)))}, "stack"),
        ({"setup": [SETUP, SETUP]}, "equal shares"),
        (
            {"power": [SEA, SEA], "tracker_range_m": [RANGE_M] * 2, "setup": [SETUP, replace(SETUP, method="plrm")]},
            "alike",
        ),
    ],
)
def test_wrong_arguments_are_named(changes, message):
    arguments = {"power": SEA[None], "tracker_range_m": [RANGE_M], "setup": SETUP, "retracker": "auto"}
    with pytest.raises(ValueError, match=message):
        retrack(**arguments | changes)


@pytest.mark.parametrize("retracker", ["auto", "ptr", "samosa"])
def test_cells_give_the_same_bytes_together_as_alone(retracker):
    shorter = SETUP.stack._make(values[2:] for values in SETUP.stack)
    changes = (
        {},
        {"pitch_deg": 0.1},
        {"speed_m_s": np.nan},
        {"stack": shorter},
        {"valid_gates": 100},
        {"speed_m_s": 7e3},
    )
    setups = [replace(SETUP, **change) for change in changes]
    power, range_m = np.array([SEA, SEA + point_waveform(SETUP, 9.0), point_waveform(SETUP)]), np.full(3, RANGE_M)
    deviation = np.array([50.0, 20.0, 2.0])
    alone = [retrack(power, range_m, setup, retracker, stack_deviation=deviation) for setup in setups]
    assert len({fits.tobytes() for fits in alone}) >= 3
    *given, deviation = (np.concatenate([values] * len(setups)) for values in (power, range_m, deviation))
    assert retrack(*given, setups, retracker, stack_deviation=deviation).tobytes() == np.concatenate(alone).tobytes()


def test_every_name_has_a_function_and_an_unknown_one_is_an_error():
    assert FIT_FUNCTIONS.keys() == set(RETRACKERS[1:])
    with pytest.raises(LookupError, match="unknown retracker 'ice-1'"):
        retrack(SEA[None], [RANGE_M], SETUP, "ice-1")


@pytest.mark.parametrize("name", ["threshold", "tfmra_level"])
def test_a_wrong_level_is_named(name):
    with pytest.raises(ValueError, match=f"{name.replace('_', ' ')} must be"):
        RetrackOptions(**{name: 1.5})


def test_flight_waveforms_give_smaps_ranges(reference_data):
    with netCDF4.Dataset(reference_data / "flight" / "smap_inland_l1b.nc") as l1b:
        power, tracker_m = np.array(l1b["multilook_ffsar"][:], np.float32), np.array(l1b["tracker_ffsar"][:])
    with netCDF4.Dataset(reference_data / "flight" / "smap_inland_l2.nc") as l2:
        threshold_m, ptr_m = np.array(l2["range_ocog_ffsar"][:]), np.array(l2["range_ptr_ffsar"][:])
        specular = np.array(l2["pulse_peakiness_ffsar"][:]) > 30
    setup = make_setup(range_window="hann", burst_window="hann", record_duration_s=1 / 640)
    assert (len(power), specular.sum()) == (288, 12)
    offset_m = retrack(power, tracker_m, setup, "threshold")["offset_m"]
    np.testing.assert_allclose(tracker_m + offset_m, threshold_m, rtol=0, atol=1e-3)
    offset_m = retrack(power, tracker_m, setup, "ptr")["offset_m"]
    np.testing.assert_allclose((tracker_m + offset_m)[specular], ptr_m[specular], rtol=0, atol=2e-3)
