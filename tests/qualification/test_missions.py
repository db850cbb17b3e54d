"""CryoSat-2 and Sentinel-6 on simulated passes. `make qualify` runs the long forms and prints the figures."""

import netCDF4
import numpy as np
import pytest
from pyproj import Transformer

from ffsar_kernels.options import RETRACKERS, OceanOptions, RetrackOptions
from ffsar_kernels.retrack import retrack
from ffsar_kernels.retrack.ocean import retracker as ocean
from ffsar_schemas import Flag
from ffsar_service.missions.simulation import Simulation
from ffsar_service.missions.simulation.cryosat2 import CryoSat2
from ffsar_service.missions.simulation.flight import fly
from ffsar_service.missions.simulation.sentinel6 import Sentinel6
from tests.qualification import checks
from tests.support.focusing import Cell, abeam_ns, decibels, half_power_width, truth_of
from tests.support.mission_files import cut_flat, cut_to_rmc, read, rewritten, write_characterisation

full = pytest.mark.full
WAVELENGTH_M = 299_792_458 / 13.575e9
MISSIONS = ["cryosat-2", "sentinel-6"]
# Both satellites climb or sink at close to their fastest over the first two.
ANTIMERIDIAN = {"latitude_deg": -38.0, "longitude_deg": 180.0, "ascending": False}
MID_LATITUDE = {"latitude_deg": 45.0, "longitude_deg": 10.0}
EQUATOR = {"latitude_deg": 0.0, "longitude_deg": 0.0, "ascending": False}
FAR_NORTH = {"latitude_deg": 66.1, "longitude_deg": -179.9}
PLACES = {"antimeridian": ANTIMERIDIAN, "mid-latitude": MID_LATITUDE, "equator": EQUATOR, "far north": FAR_NORTH}


@pytest.fixture(scope="module")
def characterisation(tmp_path_factory):
    return write_characterisation(tmp_path_factory.mktemp("characterisation") / "tables.nc")


@pytest.fixture
def flown(simulated, characterisation):
    """A mission's file, and the settings that it needs."""

    def file_and_settings(mission, scene, **options):
        settings = {"calibration": characterisation} if mission == "cryosat-2" else {}
        return simulated(scene, mission=mission, **settings, **options), settings

    return file_and_settings


@pytest.fixture
def point(flown):
    def file_and_settings(mission, place=ANTIMERIDIAN, **options):
        return flown(
            mission, "point", **{"seconds": 2.6, "height_m": 312.345, "along_track_m": 123.4} | place | options
        )

    return file_and_settings


def check_point(path, folder, **settings):
    """Returns the places of the single looks from the target, and their waveforms over the target's peak."""
    along_m, waveforms = checks.check_place_and_height(path, folder, **settings)
    return along_m, waveforms / waveforms.max()


def check_ocean(path, folder, **settings):
    truth, records = truth_of(path), checks.process(path, folder, wave_velocity_m_s=0, **settings)
    whole = records["aperture_fraction"] == 1
    assert (records["flags"][whole] == 0).all()
    assert (records["retracker"][whole] == RETRACKERS.index("ocean")).all()
    height, swh, sigma0 = (
        records[name][whole] - truth[f"{name}_{unit}"]
        for name, unit in (("height", "m"), ("swh", "m"), ("sigma0", "db"))
    )
    print(
        f"Sea of {truth['swh_m']:g} m, {whole.sum()} records: height {100 * height.mean():+.2f} ± "
        f"{100 * height.std(ddof=1):.2f} cm, swh {100 * swh.mean():+.1f} ± {100 * swh.std(ddof=1):.1f} cm, "
        f"sigma0 {sigma0.mean():+.2f} dB"
    )
    checks.check_bias({"height": height, "swh": swh})
    assert abs(sigma0.mean()) < 0.3


def width_over_theory(path, settings, lit_s=None, **options):
    """Eq. 27: 0.886 λ R0 / (2 vs Ti), with the antenna compensated."""
    bursts, _ = read(path, **settings)
    truth = truth_of(path)
    cell = Cell(bursts, abeam_ns(bursts, truth), antenna_compensation=True, **options)
    points = cell.track(np.linspace(-2e-4, 2e-4, 81))
    along_m = np.linalg.norm(points.position_m - points.position_m[0], axis=1)
    width_m = half_power_width(along_m, (np.abs(cell.looks("fast", points)) ** 2).max(axis=1))
    range_m, speed_m_s = cell.aperture.geometry.cell_range_m, cell.aperture.geometry.speed_m_s
    theory_m = 0.886 * WAVELENGTH_M * range_m / (2 * speed_m_s * (lit_s or cell.options.aperture_s))
    print(f"Width at -3 dB: {width_m:.3f} m, against {theory_m:.3f} m")
    return width_m / theory_m


@pytest.mark.parametrize("mission", MISSIONS)
@pytest.mark.parametrize(
    "place",
    [pytest.param(place, id=name, marks=[full] * (place is not ANTIMERIDIAN)) for name, place in PLACES.items()],
)
def test_a_point_has_its_place_width_and_lobes(point, tmp_path, mission, place):
    path, settings = point(mission, place)
    along_m, waveforms = check_point(path, tmp_path, **settings)
    power, energy = waveforms.max(axis=1), waveforms.sum(axis=1)
    assert width_over_theory(path, settings) == pytest.approx(1, abs=0.05)

    bursts, _ = read(path, **settings)
    burst = bursts[len(bursts) // 2]
    # Eq. 35
    spacing_m = WAVELENGTH_M * burst.tracker_range_m / (2 * np.linalg.norm(burst.velocity_m_s) * burst.burst_interval_s)
    for side in (-1, 1):
        near = np.abs(along_m - side * spacing_m) < 20
        lobe_m, level_db = np.average(along_m[near], weights=power[near] ** 2), 10 * np.log10(power[near].max())
        print(f"Grating lobe at {lobe_m:+.1f} m, against {spacing_m:.1f} m: {level_db:.1f} dB")
        if mission == "cryosat-2":
            assert lobe_m == pytest.approx(side * spacing_m, abs=0.3)
            # A lobe is smeared in range. Its energy is that of a burst's Doppler beam in its direction.
            share = energy[near].sum() / energy[np.abs(along_m) < 20].sum()
            assert share == pytest.approx(np.sinc(64 * burst.pulse_interval_s / burst.burst_interval_s) ** 2, rel=0.05)
    if mission == "sentinel-6":
        assert power[np.abs(along_m) > 20].max() < 0.01


@pytest.mark.parametrize("mission", MISSIONS)
@pytest.mark.parametrize("offset_ms", [24.9, *(pytest.param(ms, marks=full) for ms in (0, 12, -24.9))])
def test_fast_equals_exact_in_the_looks_of_a_point(point, mission, offset_ms):
    path, settings = point(mission)
    bursts, _ = read(path, **settings)
    cell = Cell(bursts, abeam_ns(bursts, truth_of(path)) + round(offset_ms * 1e6))
    fast = cell.looks("fast")
    some = np.arange(len(fast))
    if offset_ms == 24.9:  # The short form: the looks around the target, and a few across the cell.
        some = np.union1d(np.abs(fast).max(axis=1).argsort()[-16:], some[:: len(some) // 16 + 1])
    exact = cell.looks("exact", cell.track(cell.look_times_s[some]))
    error_db = decibels(fast[some] - exact, exact)
    print(f"Fast against exact, a point {offset_ms} ms from the cell's centre: {error_db:.1f} dB")
    assert error_db < -38


@pytest.fixture
def sea(flown):
    return lambda mission: flown(
        mission, "ocean", seconds={"cryosat-2": 8.0, "sentinel-6": 4.6}[mission], **ANTIMERIDIAN
    )


@full
@pytest.mark.parametrize("mission", ["cryosat-2", "sentinel-6"])
def test_the_ocean_has_no_bias(sea, tmp_path, mission):
    path, settings = sea(mission)
    check_ocean(path, tmp_path, **settings)


@pytest.mark.parametrize(
    "rows", [slice(None), pytest.param(slice(320, None), marks=pytest.mark.full)], ids=["throughout", "from mid-pass"]
)
def test_an_rmc_window_does_not_bias_the_ocean(sea, tmp_path, rows):
    check_ocean(cut_to_rmc(sea("sentinel-6")[0], tmp_path / "rmc.nc", rows), tmp_path)


@full
@pytest.mark.parametrize("swh_m", [2.0, 8.0])
def test_rmc_without_its_flag_gives_the_same_records(simulated, tmp_path, swh_m):
    flagged = simulated("ocean", mission="sentinel-6", telemetry="rmc", seconds=3.0, swh_m=swh_m)
    assert read(rewritten(flagged, tmp_path / "bare.nc", without=["p4_mode_flag"]))[0] == read(flagged)[0]


@full
def test_a_cut_that_ignores_the_migration_does_not_bias_the_ocean(sea, tmp_path):
    check_ocean(cut_flat(sea("sentinel-6")[0], tmp_path / "flat.nc", slice(None)), tmp_path)


def test_every_look_of_rmc_is_whole_up_to_its_cut(sea, tmp_path):
    raw = read(sea("sentinel-6")[0])[0]
    rmc = read(cut_to_rmc(sea("sentinel-6")[0], tmp_path / "rmc.nc", slice(None)))[0]
    whole, cut = (Cell(bursts, bursts[320].time_tai_ns) for bursts in (raw, rmc))
    ratio = cut.power("fast")[0] / whole.power("fast")[0].clip(1e-9)
    assert ratio[2 * 47 : 2 * 115] == pytest.approx(1, abs=0.05)
    assert ratio[2 * 135 : 2 * 180].mean() < 0.1
    assert cut.aperture.geometry.valid_gates == 122
    assert np.abs(cut.aperture.setup.stack.shift_gates).max() < 2 < 50 < whole.aperture.setup.stack.shift_gates.max()


def test_the_ocean_fit_ends_before_the_aliases(sea, monkeypatch):
    """With the default aperture they begin 140 gates behind the leading edge, at gate 187."""
    # The samples are raised without the sidelobes that would wrap from them, so none may be taken out.
    plan = ocean.plan_model
    monkeypatch.setattr(
        ocean, "plan_model", lambda *given: (planned := plan(*given))._replace(wrapped=0 * planned.wrapped)
    )
    bursts, _ = read(sea("sentinel-6")[0])
    cell = Cell(bursts, bursts[320].time_tai_ns)
    plain, late_raised, early_raised = power = cell.power("fast").repeat(3, axis=0)
    late_raised[2 * 187 :] *= 1.5
    early_raised[2 * 150 : 2 * 170] *= 1.5
    assert plain[2 * 187 :].any()
    no_coasts = RetrackOptions(ocean=OceanOptions(contamination_sigmas=1e3))  # They would end the fit earlier still.
    range_m = np.full(3, cell.aperture.geometry.cell_range_m)
    offset_m = retrack(power, range_m, cell.aperture.setup, "ocean", no_coasts)["offset_m"]
    assert offset_m[1] == offset_m[0]
    assert abs(offset_m[2] - offset_m[0]) > 0.001


@full
def test_a_point_focuses_in_an_rmc_window(point, tmp_path):
    path, _ = point("sentinel-6", telemetry="rmc")
    check_point(path, tmp_path)
    assert width_over_theory(path, {}) == pytest.approx(1, abs=0.05)


class Stepping(Sentinel6):
    """The pulse interval jumps by 2% in the middle of the pass."""

    def pri_words(self, cycle):
        return np.where(cycle < cycle[-1] // 2, 10_650, 10_860)


def fly_stepping(folder, **options):
    altimeter = Stepping(Simulation(mission="sentinel-6", wave_velocity_m_s=0, **options))
    fly(altimeter, altimeter.orbit.through(45.0, 10.0, True), folder / "stepping.nc")
    return folder / "stepping.nc"


@full
def test_a_point_focuses_across_a_jump_of_the_pulse_interval(tmp_path):
    path = fly_stepping(tmp_path, scene="point", seconds=2.6)
    intervals_s = sorted({burst.pulse_interval_s for burst in read(path)[0]})
    assert intervals_s == pytest.approx([4 * 10_650 / 395e6, 4 * 10_860 / 395e6])
    check_point(path, tmp_path)
    assert width_over_theory(path, {}) == pytest.approx(1, abs=0.05)


def test_the_aliased_doppler_band_is_left_out(point):
    """However long the aperture, only the bursts within half the pulse rate of zero Doppler are summed."""
    path, _ = point("sentinel-6", seconds=4.2)
    bursts, _ = read(path)
    aperture = Cell(bursts, abeam_ns(bursts, truth_of(path)), aperture_s=4.0).aperture
    unaliased_s = 1 / (aperture.geometry.pulse_interval_s * aperture.doppler_rate_hz_s)
    assert unaliased_s < 3.6
    assert np.ptp(aperture.bursts.time_s) == pytest.approx(unaliased_s, rel=0.015)
    assert width_over_theory(path, {}, lit_s=unaliased_s, aperture_s=4.0) == pytest.approx(1, abs=0.05)


def test_without_its_tables_cryosat2_is_processed_and_flagged(point, tmp_path):
    path, _ = point("cryosat-2")
    records = checks.process(path, tmp_path, retracker="ptr")
    assert (records["flags"] & Flag.UNCALIBRATED).all()
    assert records["height"][records["waveform"].max(axis=1).argmax()] == pytest.approx(312.345, abs=0.02)


class FlownOrbit:
    """A polynomial through a product's positions, which it follows to their rounding."""

    def __init__(self, time_s, position_m):
        self._axes = [np.polynomial.Polynomial.fit(time_s, axis, 6) for axis in position_m]
        assert np.abs(self.state(time_s)[0] - np.transpose(position_m)).max() < 0.02

    def state(self, time_s):
        time_s = np.asarray(time_s, float)
        return tuple(np.stack([axis.deriv(order)(time_s) for axis in self._axes], axis=-1) for order in (0, 1))


@pytest.mark.parametrize(("scene", "seconds"), [("point", 2.6), pytest.param("ocean", 5.5, marks=full)])
def test_cryosat2_on_a_real_orbit_with_its_real_tracker(reference_data, tmp_path, scene, seconds):
    """Off Antarctica, where the satellite sinks at 19 m/s and the tracker wanders by 10 m over a sea at -45.6 m."""
    (product,) = (reference_data / "flight").glob("CS_LTA__SIR_SAR_1B_*.nc")
    with netCDF4.Dataset(product) as dataset:
        names = "time", "lat", "lon", "alt", "h0_lai_word", "h0_fai_word"
        time_s, *place, coarse_s, fine_s = (np.asarray(dataset[f"{name}_20_ku"][960:]) for name in names)
    time_s -= time_s[len(time_s) // 2]

    class RealTracker(CryoSat2):
        window_depth_m = 60.0

        def commanded_delay_s(self, run):
            return np.interp(run.time_s, time_s, coarse_s + fine_s)

    tables = reference_data / "flight" / "cs_users_characterization_C002.nc"
    simulation = Simulation(
        scene=scene,
        mission="cryosat-2",
        seconds=seconds,
        height_m=-45.6,
        wave_velocity_m_s=0,
        calibration=tables,
        pitch_deg=0.083,
        roll_deg=0.117,
    )
    orbit = FlownOrbit(time_s, Transformer.from_crs(4979, 4978).transform(*place))
    fly(RealTracker(simulation), orbit, tmp_path / "pass.nc")
    (check_point if scene == "point" else check_ocean)(tmp_path / "pass.nc", tmp_path, calibration=tables)


@full
@pytest.mark.parametrize("mission", MISSIONS)
def test_fast_equals_exact_on_the_ocean(sea, mission):
    path, settings = sea(mission)
    bursts, _ = read(path, **settings)
    checks.check_fast_waveform(bursts, bursts[len(bursts) // 2].time_tai_ns + 3_000_000)


@full
def test_fast_equals_exact_in_an_rmc_window(sea, tmp_path):
    bursts, _ = read(cut_to_rmc(sea("sentinel-6")[0], tmp_path / "rmc.nc", slice(None)))
    checks.check_fast_waveform(bursts, bursts[300].time_tai_ns)


@full
@pytest.mark.parametrize("mission", MISSIONS)
@pytest.mark.parametrize(
    ("swh_m", "place"), [(1.0, MID_LATITUDE), (2.0, FAR_NORTH), (4.0, EQUATOR), (8.0, ANTIMERIDIAN)], ids=str
)
def test_the_ocean_has_no_bias_over_many_records(flown, tmp_path, mission, swh_m, place):
    seconds = {"cryosat-2": 28.0, "sentinel-6": 14.0}[mission]
    path, settings = flown(mission, "ocean", seconds=seconds, swh_m=swh_m, seed=round(10 + swh_m), **place)
    # The map has land under some of these places.
    check_ocean(path, tmp_path, coastline="none", **settings)
    if mission == "sentinel-6":
        rmc = cut_to_rmc(path, tmp_path / "rmc.nc", slice(None))
        for name, file, aperture_s in (("RMC", rmc, 2.3), ("RAW", path, 4.0), ("RMC", rmc, 4.0)):
            print(f"{name}, {aperture_s} s. ", end="")
            check_ocean(file, tmp_path, coastline="none", aperture_s=aperture_s)


@full
def test_the_ocean_has_no_bias_across_a_jump_of_the_pulse_interval(tmp_path):
    check_ocean(fly_stepping(tmp_path, scene="ocean", seconds=4.8), tmp_path)
