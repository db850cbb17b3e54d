"""The product's bounds, applied alike to our own simulations and to independent ones."""

import numpy as np
import pytest
from pyproj import Transformer

from ffsar_kernels.focus.aperture import FocalPoints
from ffsar_kernels.options import RETRACKERS
from ffsar_kernels.retrack import retrack
from ffsar_service.batch.process import process_files
from ffsar_service.config import Inputs, Settings
from ffsar_service.output.destination import Destination
from tests.support.commands import read_variables
from tests.support.focusing import Cell, abeam_ns, decibels, distance_m, half_power_width, read_bursts, truth_of


def process(path, folder, **options):
    settings, target = Settings(**options), folder / "records.nc"
    process_files(Inputs([path]), Destination(target, False), settings)
    return read_variables(target)


def along_track_m(records, truth):
    """Signed distance from the true target, which is on the track."""
    away_m = distance_m(records["latitude"], records["longitude"], truth)
    step_m = np.abs(np.diff(away_m)).max()
    return (np.arange(len(away_m)) - away_m.argmin()) * step_m + away_m.min() * np.sign(
        away_m[away_m.argmin() + 1] - away_m[away_m.argmin() - 1]
    )


def check_place_and_height(path, folder, **settings):
    """Of a point. Returns the places of the single looks from it, and their waveforms."""
    truth, records = truth_of(path), process(path, folder, posting_rate_hz=20_000, retracker="ptr", **settings)
    along_m, power = along_track_m(records, truth), records["waveform"].max(axis=1)
    top = power.argmax()
    before, peak, after = np.log(power[top - 1 : top + 2])
    place_m = np.interp(top + (before - after) / (2 * (before - 2 * peak + after)), np.arange(len(power)), along_m)
    error_m = records["height"][top] - truth["height_m"]
    print(f"Point: {place_m * 100:+.1f} cm along track, {error_m * 1000:+.1f} mm in height")
    assert abs(place_m) < 0.1
    assert abs(error_m) < 0.01
    assert records["flags"][top] == 0
    return along_m, records["waveform"]


def check_point(path, folder):
    """Its place, height, width and grating lobes. Returns the width, and where the two lobes peak."""
    truth, bursts = truth_of(path), read_bursts(path)
    along_m, waveforms = check_place_and_height(path, folder)
    cell = Cell(bursts, abeam_ns(bursts, truth))
    geometry = cell.aperture.geometry
    scale_m_s = cell.instrument.wavelength_m * geometry.cell_range_m / (2 * geometry.speed_m_s)
    # A lobe is smeared over 2 m of track and in range, so theory (eq. 35) gives its centre of energy.
    spacing_m, energy = scale_m_s / geometry.burst_interval_s, waveforms.sum(axis=1)
    envelope = np.sinc(cell.instrument.pulses * geometry.pulse_interval_s / geometry.burst_interval_s) ** 2
    for side in (-1, 1):
        near = np.abs(along_m - side * spacing_m) < 10
        assert np.average(along_m[near], weights=energy[near]) == pytest.approx(side * spacing_m, abs=0.3)
        assert energy[near].sum() / energy[np.abs(along_m) < 10].sum() == pytest.approx(envelope, abs=0.05)

    points = cell.track(np.linspace(-0.015, 0.015, 4001))
    fine_m = np.linalg.norm(points.position_m - points.position_m[0], axis=1)
    looks = np.abs(cell.looks("fast", points)) ** 2
    cut = looks[:, looks.max(axis=0).argmax()]
    fine_m -= fine_m[cut.argmax()]
    width_m = half_power_width(fine_m, cut)
    lobes_m = [abs(fine_m[(cut * (side * fine_m > 50)).argmax()]) for side in (-1, 1)]
    print(f"{width_m:.3f} m wide; lobes centred at {spacing_m:.1f} m, peaks at {lobes_m[0]:.1f} and {lobes_m[1]:.1f} m")
    # Theory: the transform of the antenna's pattern, over the bursts whose window holds the point.
    stack, gate = cell.aperture.setup.stack, looks.max(axis=0).argmax() / cell.options.zero_padding
    time_s = stack.time_s[gate + stack.shift_gates < cell.instrument.samples]
    angle_deg = np.degrees(time_s * np.ptp(fine_m) / 0.03 / geometry.cell_range_m)
    pattern = np.exp(-4 * np.log(2) * (angle_deg / cell.instrument.beamwidth_along_deg) ** 2)
    offset_m = np.linspace(-0.5, 0.5, 101)
    theory = np.abs(np.exp(2j * np.pi * np.outer(offset_m, time_s) / scale_m_s) @ pattern) ** 2
    assert width_m == pytest.approx(half_power_width(offset_m, theory), rel=0.02)
    return width_m, lobes_m


def check_point_off_track(path):
    """Focused on its own position, a point has no bias in range or along the track."""
    truth, bursts = truth_of(path), read_bursts(path)
    cell = Cell(bursts, abeam_ns(bursts, truth))
    target_m = np.array(
        Transformer.from_crs(4979, 4978).transform(truth["lat_deg"], truth["lon_deg"], truth["height_m"])
    )
    satellite_m, velocity_m_s = cell.aperture.orbit[:2]
    offsets_m = np.linspace(-0.2, 0.2, 41)
    down = (target_m - satellite_m) / np.linalg.norm(target_m - satellite_m)
    ahead = velocity_m_s - down * (velocity_m_s @ down)
    points_m = target_m + offsets_m[:, None] * ahead / np.linalg.norm(ahead)
    range_m = np.linalg.norm(points_m - satellite_m, axis=1)
    power = np.abs(cell.looks("exact", FocalPoints(points_m, range_m))) ** 2
    top = power.max(axis=1).argmax()
    bias_m = retrack(power, range_m, cell.aperture.setup, "ptr")["offset_m"][top]
    print(f"Point off the track: {offsets_m[top] * 100:+.0f} cm along track, {bias_m * 1000:+.1f} mm in range")
    assert abs(offsets_m[top]) < 0.1
    assert abs(bias_m) < 0.002


def check_river(path, folder):
    """A peak at the river, ghosts about every 92 m, and darkness between them."""
    truth = truth_of(path)
    records = process(path, folder, posting_rate_hz=1280)
    along_m, power = along_track_m(records, truth), records["waveform"].max(axis=1)

    def level(centre_m, reach_m=15):
        return power[np.abs(along_m - centre_m) < reach_m].mean()

    on_river = np.abs(along_m) < 15
    assert abs(along_m[power.argmax()]) < truth["width_m"] / 2
    assert (records["retracker"][on_river] == RETRACKERS.index("ptr")).all()
    assert np.abs(records["height"][on_river] - truth["height_m"]).max() < 0.03
    for side in (-1, 1):
        assert 0.1 * level(0) < level(side * 92) < level(0)
        assert level(side * 46, 8) < 0.1 * level(side * 92)


def ocean_errors(paths, folder, **options):
    """Of the records with a whole aperture, none of which may fail. The seas are frozen unless the options say not."""
    parts, options = [], {"wave_velocity_m_s": 0} | options
    for path in paths:
        truth, records = truth_of(path), process(path, folder, **options)
        whole = records["aperture_fraction"] == 1
        assert (records["flags"][whole] == 0).all()
        assert (records["retracker"] == RETRACKERS.index(options.get("retracker", "ocean"))).all()
        records["height"] -= truth["height_m"]
        records["swh"] -= truth["swh_m"]
        records["sigma0"] -= truth.get("sigma0_db", np.nan)
        parts.append({name: values[whole] for name, values in records.items() if values.shape == whole.shape})
    errors = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    print(f"Sea of {truth['swh_m']:g} m, {len(errors['height'])} records: ", end="")
    for name, spread in (("height", "range"), ("swh", "swh")):
        values, reported = 100 * errors[name], 100 * errors[f"{spread}_uncertainty"].mean()
        print(f"{name} {values.mean():+.2f} ± {values.std(ddof=1):.2f} cm (reported {reported:.2f}), ", end="")
    print(f"sigma0 {errors['sigma0'].mean():+.2f} dB")
    return errors


def check_bias(errors, method="fast"):
    allowed = 2 if method == "plrm" else 1
    assert abs(errors["height"].mean()) < 0.015 * allowed
    assert abs(errors["swh"].mean()) < 0.10 * allowed


def check_uncertainties(errors):
    assert errors["range_uncertainty"].mean() == pytest.approx(errors["height"].std(), rel=0.2)
    assert errors["swh_uncertainty"].mean() == pytest.approx(errors["swh"].std(), rel=0.2)


def check_scatter(errors):
    assert errors["height"].std(ddof=1) <= 0.036
    assert errors["swh"].std(ddof=1) <= 0.20


def check_fast_waveform(bursts, centre_ns):
    cell = Cell(bursts, centre_ns)
    exact = cell.power("exact")
    error = 10 ** (decibels(cell.power("fast") - exact, exact) / 20)
    print(f"Fast against exact, 20 Hz waveform: {error:.2%} of the peak")
    assert error < 0.005
