import re
from datetime import UTC, datetime, timedelta, timezone
from itertools import pairwise

import netCDF4
import numpy as np
import pyproj
import pytest
from pydantic import ValidationError

from ffsar_service.missions.simulation import Simulation, write_simulation
from tests.support.l1a import run
from tests.support.mission_files import write_characterisation

C = 299_792_458.0
SUFFIX = "_l1a_echo_sar_ku"
TO_CARTESIAN = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)


def simulate(folder, **options):
    """The file's variables by their short names, and its global attributes."""
    write_simulation(Simulation(**options), folder / "pass.nc")
    with netCDF4.Dataset(folder / "pass.nc") as file:
        variables = {name.removesuffix(SUFFIX): variable[:] for name, variable in file.variables.items()}
        assert not any(np.ma.is_masked(values) for values in variables.values())
        return {name: np.asarray(values) for name, values in variables.items()} | file.__dict__


def vector(data, kind):
    return np.stack([data[f"{axis}_{kind}"] for axis in "xyz"], axis=-1)


def calibrated_spectra(data):
    """(burst, pulse, gate), by the mission's rules."""
    steps = np.rint(data["range_ku"] / (C * 6.25e-9))
    burst = np.where(data["burst_count_cycle"] % 2, -1, 1) * np.exp(2.567j * steps)
    burst *= 10 ** ((data["agc_ku"] + data["sig0_cal_ku"]) / 20)
    pulse = np.sqrt(data["burst_power_cor_ku"]) * np.exp(1j * data["burst_phase_cor_ku"])
    echoes = (data["i_meas_ku"] + 1j * data["q_meas_ku"]) * (burst[:, None] * pulse)[..., None]
    spectra = np.fft.fftshift(np.fft.fft(echoes), axes=-1) / 128
    return spectra / np.sqrt(np.roll(data["gprw_meas_ku"][0, 0], 1))


@pytest.fixture(scope="module")
def ocean(tmp_path_factory):
    return simulate(
        tmp_path_factory.mktemp("ocean"), scene="ocean", seconds=1.0, wave_velocity_m_s=0, longitude_deg=180.0
    )


def test_the_layout_is_that_of_an_independent_simulator(tmp_path, reference_data):
    def layout(path):
        with netCDF4.Dataset(path) as file:
            variables = {name: (v.dtype, v.dimensions, v.__dict__) for name, v in file.variables.items()}
            return variables, set(file.ncattrs()) - {"truth_sigma0_db", "truth_wave_velocity_m_s"}

    for scene in ("point", "river", "ocean"):
        write_simulation(Simulation(scene=scene, seconds=0.1, wave_velocity_m_s=0), tmp_path / "pass.nc")
        assert layout(tmp_path / "pass.nc") == layout(reference_data / "simulated" / f"s3_{scene}.nc")


def test_the_file_says_what_it_is(tmp_path):
    start = datetime(2022, 3, 4, 7, 6, 7, tzinfo=timezone(timedelta(hours=2)))
    data = simulate(tmp_path, scene="river", seconds=0.2, satellite="S3B", start=start, pitch_deg=0.1, roll_deg=-0.2)
    pattern = r"S3B_SR_1_SRA_A__20220304T050607(_\d{8}T\d{6}){2}_\d{4}_\d{3}_\d{3}_{6}\w{3}_\w_NT_\d{3}\.SEN3"
    assert re.fullmatch(pattern, data["product_name"])
    assert data["mission_name"] == "Sentinel 3B"
    assert "Simulated" in data["comment"]
    assert data["time"][0] == (start - datetime(2000, 1, 1, tzinfo=UTC)).total_seconds()
    assert np.diff(data["time"]) == pytest.approx(1_018_710 / 80e6, abs=2e-7)
    assert data["pitch_sral_mispointing"] == pytest.approx(0.1)
    assert data["roll_sral_mispointing"] == pytest.approx(-0.2)
    assert (data["truth_scene"], data["truth_width_m"]) == ("river", 40.0)


def test_the_orbit_variables_agree_across_the_antimeridian(ocean):
    assert ocean["lon"].min() < 180 < ocean["lon"].max()
    position = np.stack(TO_CARTESIAN.transform(ocean["lon"], ocean["lat"], ocean["alt"]), axis=-1)
    # Half a microdegree of rounding is 6 cm.
    assert np.abs(position - vector(ocean, "pos")).max() < 0.1
    assert np.gradient(ocean["alt"], ocean["time"]) == pytest.approx(ocean["orb_alt_rate"], abs=0.02)


def test_the_tracker_follows_its_words_and_the_surface(ocean):
    per_burst = np.trunc(ocean["cor2_applied"] / 4) // 16
    delay = ocean["h0_applied"] + (ocean["burst_count_cycle"] - 1) * per_burst
    assert ocean["range_ku"] == pytest.approx((delay + 128) // 256 * C * 6.25e-9, abs=1e-4)
    assert len(set(ocean["range_ku"])) > 3
    assert np.abs(ocean["alt"] - ocean["range_ku"] - ocean["cog_cor"] - ocean["truth_height_m"]).max() < 1.4


def test_the_ocean_has_its_level_and_fills_the_counts_without_clipping(ocean):
    power = (np.abs(calibrated_spectra(ocean)) ** 2).mean(axis=(0, 1))
    height_m = ocean["alt"].mean()
    ring_m2 = 2 * np.pi * height_m * C / 640e6 / (1 + height_m / 6371e3)
    plateau = 10 ** ((186.7 + ocean["truth_sigma0_db"]) / 10) * ring_m2 / height_m**4
    decay = 8 * np.log(2) / (height_m * np.radians(1.34)) ** 2 * ring_m2 / np.pi
    noise = power[10:30].mean()
    assert 0.01 < noise / plateau < 0.02
    expected = plateau * np.exp(-decay * (np.arange(52, 124) - 44))
    assert (power[52:124] - noise).sum() == pytest.approx(expected.sum(), rel=0.03)
    assert set(ocean["agc_ku"]) <= {23, 24, 25}
    assert len(set(ocean["agc_ku"])) > 1
    assert ocean["i_meas_ku"].std() > 4
    assert max(np.abs(ocean["i_meas_ku"]).max(), np.abs(ocean["q_meas_ku"]).max()) < 60


@pytest.mark.parametrize(
    "options", [{}, {"across_track_m": -4000.0, "along_track_m": 700.0, "height_m": 1049.0, "ascending": False}]
)
def test_a_calibrated_point_keeps_the_phase_of_its_true_place(tmp_path, options):
    data = simulate(tmp_path, scene="point", seconds=1.5, **options)
    target = TO_CARTESIAN.transform(data["truth_lon_deg"], data["truth_lat_deg"], data["truth_height_m"])
    sight = vector(data, "pos") - target
    distance = np.linalg.norm(sight, axis=1)
    doppler_hz = 2 * 13.575e9 / C * (sight * vector(data, "vel")).sum(axis=1) / distance
    delay = 2 * (distance - data["range_ku"] - data["cog_cor"]) / C - 20 / 320e6
    chirp_rate, fast_s = 320e6 / 44.8e-6, (np.arange(128) - 63.307) * 0.35e-6
    turns = np.outer(chirp_rate * delay - doppler_hz, fast_s)
    turns -= (13.575e9 * delay + chirp_rate * delay**2 / 2)[:, None]
    tagged_pulse = np.fft.ifft(np.fft.ifftshift(calibrated_spectra(data)[:, 32], axes=-1))
    matched = (tagged_pulse * np.exp(-2j * np.pi * turns)).sum(axis=1)
    # Thermal noise alone gives 0.015 rad. Rounding the range to 0.1 mm adds up to 0.03 rad.
    assert np.angle(matched).std() < 0.04
    assert abs(np.angle(matched.sum())) < 0.03


def test_the_seed_decides_the_echoes(tmp_path):
    first, again, other = (simulate(tmp_path, scene="ocean", seconds=0.1, seed=seed) for seed in (7, 7, 8))
    assert np.array_equal(first["i_meas_ku"], again["i_meas_ku"])
    assert abs(np.corrcoef(first["i_meas_ku"].ravel(), other["i_meas_ku"].ravel())[0, 1]) < 0.05


@pytest.mark.parametrize(
    ("mission", "scene", "seconds"),
    [("sentinel-3", "ocean", 1.7), ("cryosat-2", "river", 1), ("sentinel-6", "river", 1)],
)
def test_the_file_is_the_same_for_any_number_of_threads(tmp_path, mission, scene, seconds):
    simulation = Simulation(scene=scene, mission=mission, seconds=seconds)
    for threads in (1, 3):
        write_simulation(simulation, tmp_path / f"{threads}.nc", threads=threads)
    assert (tmp_path / "1.nc").read_bytes() == (tmp_path / "3.nc").read_bytes()


def test_passes_start_hours_apart():
    scenes, seeds = ("point", "ocean", "river", "leads", "coast"), [*range(200), 10**12]
    starts = sorted(Simulation(scene=scene, seed=seed).start_utc for scene in scenes for seed in seeds)
    assert min(later - earlier for earlier, later in pairwise(starts)) >= timedelta(hours=3)
    assert [Simulation(scene=scene, seed=1).start_utc.hour for scene in scenes] == [0, 3, 6, 9, 12]
    assert 2020 <= starts[0].year <= starts[-1].year <= 2024


def test_progress_adds_up_to_one(tmp_path):
    fractions = []
    write_simulation(Simulation(scene="point", seconds=1.0), tmp_path / "pass.nc", fractions.append)
    assert len(fractions) > 1
    assert sum(fractions) == pytest.approx(1)


@pytest.mark.full
@pytest.mark.parametrize(
    "options",
    [
        {"scene": "ocean", "swh_m": 0, "sigma0_db": 60, "latitude_deg": 81.4, "height_m": -500},
        {"scene": "ocean", "swh_m": 20, "sigma0_db": -20, "latitude_deg": -81.4, "height_m": 9000},
        {"scene": "ocean", "swh_m": 20, "swell_height_m": 20, "swell_wavelength_m": 50, "patches_db": 3},
        {"scene": "ocean", "swh_m": 0.001, "wave_velocity_m_s": 3, "mean_square_slope": 1e-5},
        {"scene": "river", "river_width_m": 1, "across_track_m": 15_000, "roll_deg": -1},
        {"scene": "point", "along_track_m": 1e6, "longitude_deg": 360},
        {"scene": "river", "pond_m": 1, "wave_velocity_m_s": 3, "land_sigma0_db": -40, "land_rise_m": -20},
        {"scene": "leads", "along_track_m": 1e5, "lead_spacing_m": 1e7, "floe_roughness_m": 0},
        {"scene": "leads", "lead_width_m": 1, "lead_spacing_m": 100, "mean_square_slope": 1e-8},
        {"scene": "coast", "coast_distance_m": -1e5, "land_roughness_m": 10, "bright_target_db": 120},
    ],
)
def test_the_extremes_give_usable_counts(tmp_path, options):
    counts = simulate(tmp_path, seconds=0.1, **options)["q_meas_ku"]
    assert counts.std() > 3
    assert np.abs(counts).max() < 126


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("scene", "desert"),
        ("seconds", 0.0),
        ("seconds", 3001),
        ("seed", -1),
        ("height_m", float("nan")),
        ("swh_m", -0.1),
        ("swh_m", 21),
        ("latitude_deg", 82),
        ("longitude_deg", float("inf")),
        ("satellite", "CS2"),
        ("start", datetime(1999, 1, 1)),
        ("river_width_m", 0),
        ("swh", 2),
    ],
)
def test_values_out_of_bounds_are_refused_by_name(name, value):
    with pytest.raises(ValidationError) as refusal:
        Simulation(**{"scene": "ocean", name: value})
    assert refusal.value.errors()[0]["loc"] == (name,)


def test_the_calibration_file_is_not_overwritten(tmp_path):
    tables = write_characterisation(tmp_path / "tables.nc")
    before = tables.read_bytes()
    said = run("simulate", "point", "--mission", "cryosat-2", "--calibration", tables, "-o", tables, status=1)
    assert "also an input" in said
    assert tables.read_bytes() == before
