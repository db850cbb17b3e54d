from dataclasses import replace

import numpy as np
import pyproj
import pytest
from scipy.special import erf

from ffsar_kernels.simulate import outlines, scenes
from ffsar_kernels.simulate.orbit import FrozenOrbit, geodetic, ground_speed_m_s, track
from ffsar_kernels.simulate.patches import AcrossTrackRows, Texture, rough_patch, sites
from ffsar_kernels.simulate.radar import Radar
from ffsar_kernels.simulate.synthesis import Synthesiser

C = 299_792_458.0
RADAR = Radar(13.575e9, 320e6 / 44.8e-6, 0.35e-6, 128, 63.307, 56.1e-6, 64, 32, 1.34, 1.34, 186.7)
OTHER_RADAR = Radar(13.575e9, 1e13, 0.154e-6, 256, 128, 109e-6, 48, 23.5, 1.06, 1.2, 180.0, 0.15, -0.2)
ANY_PHASE = FrozenOrbit(7_180_000.0, 0.00115, 98.65)
ORBIT = ANY_PHASE.through(-40.0, 150.0, ascending=True)
TO_CARTESIAN = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)
TO_GEODETIC = pyproj.Transformer.from_crs(4978, 4979, always_xy=True)


def window_m(time_s, height_m, radar=RADAR):
    """Puts the surface 20 gates before zero beat."""
    return track(ORBIT, time_s).altitude_m - height_m + 20 * radar.gate_m


def in_view(scene):
    """The patches that the radar may see at time zero."""
    return [patch for draw, number in scene.pieces(0.0, 0.0) for patch in draw(number)]


def positions_m(patches):
    """(scatterer, 3), in the order of the flattened amplitudes."""
    return np.concatenate([np.tensordot(patch.weights.T, patch.nodes_m, axes=1).reshape(-1, 3) for patch in patches])


def direct_sum(radar, patches, time_s, zero_beat_m):
    """One burst, scatterer by scatterer and sample by sample."""
    places = positions_m(patches)
    amplitude = np.concatenate([patch.amplitude_m.ravel() for patch in patches])
    satellite = track(ORBIT, time_s + radar.slow_time_s)
    burst = []
    for position, velocity, _, _, ahead, left in zip(*satellite, strict=True):
        distance = np.linalg.norm(places - position, axis=1)
        sight = (places - position) / distance[:, None]
        along = (np.degrees(np.arcsin(sight @ ahead)) - radar.pitch_deg) / radar.beamwidth_along_deg
        across = (np.degrees(np.arcsin(sight @ left)) - radar.roll_deg) / radar.beamwidth_across_deg
        strength = 10 ** (radar.power_constant_db / 20) * 0.5 ** (4 * (along**2 + across**2)) / distance**2
        delay = 2 * (distance - zero_beat_m) / C
        beat = radar.chirp_rate_hz_s * delay + 2 * radar.carrier_hz * (sight @ velocity) / C
        turns = np.outer(radar.fast_time_s, beat) - radar.carrier_hz * delay
        turns -= radar.chirp_rate_hz_s * delay**2 / 2 * radar.has_residual_video_phase
        burst.append(np.exp(2j * np.pi * turns) @ (strength * amplitude))
    return np.array(burst)


def error_db(fast, exact):
    return 20 * np.log10(np.linalg.norm(fast - exact) / np.linalg.norm(exact))


def test_velocity_is_the_derivative_of_position():
    time_s = np.linspace(-3000, 3000, 61)
    slope = (ORBIT.state(time_s + 0.01)[0] - ORBIT.state(time_s - 0.01)[0]) / 0.02
    assert np.abs(slope - ORBIT.state(time_s)[1]).max() < 1e-5


def test_the_orbit_obeys_gravity_in_the_rotating_frame():
    time_s, spin = np.linspace(-3000, 3000, 61), np.array([0, 0, 7.292115e-5])
    position, velocity = ORBIT.state(time_s)
    acceleration = ORBIT.state(time_s + 0.5)[1] - ORBIT.state(time_s - 0.5)[1]
    gravity = -3.986004418e14 * position / np.linalg.norm(position, axis=1, keepdims=True) ** 3
    expected = gravity - 2 * np.cross(spin, velocity) - np.cross(spin, np.cross(spin, position))
    # The orbit is right to first order in its eccentricity, of which the square is 1e-6.
    assert np.abs(acceleration - expected).max() < 1e-4
    climb = (velocity * track(ORBIT, time_s).up).sum(axis=1)
    assert 20 < np.abs(climb).max() < 30


@pytest.mark.parametrize("ascending", [True, False])
@pytest.mark.parametrize(("latitude", "longitude"), [(0, 0), (45, -179.999), (-81.4, 180), (81.4, 300)])
def test_the_orbit_passes_over_the_chosen_place(latitude, longitude, ascending):
    position, _ = ANY_PHASE.through(latitude, longitude, ascending).state([0.0, 0.01])
    place = geodetic(position)
    expected = TO_CARTESIAN.transform(longitude, latitude, place.height_m[0])
    assert np.linalg.norm(position[0] - expected) < 1e-4
    assert (place.latitude_deg[1] > place.latitude_deg[0]) == ascending


def test_a_latitude_beyond_the_orbit_is_refused():
    with pytest.raises(ValueError, match=r"reaches latitudes of ±81\.40°"):
        ANY_PHASE.through(85.0, 0.0, ascending=True)


def test_ground_points_lie_at_their_height_on_their_side():
    points = track(ORBIT, [-200.0, 0.0, 1300.0]).ground([-15e3, 0.0, 15e3], [1049.0, 20.0, -30.0])
    longitude, _, height = TO_GEODETIC.transform(*np.moveaxis(points, -1, 0))
    assert np.abs(height - [1049.0, 20.0, -30.0]).max() < 1e-4
    # Flying north, the left is the west.
    assert (np.diff(longitude, axis=1) < 0).all()


@pytest.mark.parametrize("radar", [RADAR, OTHER_RADAR], ids=["closed bursts", "mispointed open bursts"])
def test_fast_synthesis_matches_the_direct_sum(radar):
    random = np.random.default_rng(1)
    rows = AcrossTrackRows(np.array([0.0, -2500.0, 3000.0]), np.array([21.0, 18.5, 20.2]), np.ones(3))
    time_s = np.array([0.0])
    synthesiser = Synthesiser(radar, ORBIT)
    for abeam_s in (-0.95, 0.0, 0.5):
        patch = rough_patch(sites(ORBIT, np.array([abeam_s]), 0.008)[0], rows, Texture(10.0), random)
        fast = synthesiser.echoes(scenes.Targets([patch]), time_s, window_m(time_s, 20.0))[0]
        assert error_db(fast, direct_sum(radar, [patch], 0.0, window_m(time_s, 20.0))) < -45


@pytest.mark.parametrize("columns", [1, 2, 3, 7, 8, 31, 77])
def test_a_short_patch_matches_the_direct_sum_out_to_where_its_spectrum_repeats(columns):
    """Columns 0.44 m apart alias 10 km from nadir, which a tracker set on far ground can see."""
    rows = AcrossTrackRows(np.array([-300.0, 500.0]), np.array([21.0, 19.5]), np.ones(2))
    (site,) = sites(ORBIT, np.zeros(1), 0.008 * columns / 120)
    patch = rough_patch(site, rows, Texture(10.0), np.random.default_rng(columns))
    time_s = np.array([-1.7, -0.002, 0.001, 0.9])
    windows = np.linalg.norm(ORBIT.state(time_s)[0] - patch.nodes_m[2, 0], axis=1) + 5
    echoes = Synthesiser(RADAR, ORBIT).echoes(scenes.Targets([patch]), time_s, windows)
    for echo, at_s, window in zip(echoes, time_s, windows, strict=True):
        assert error_db(echo, direct_sum(RADAR, [patch], at_s, window)) < -45


def test_rows_far_to_the_sides_keep_their_own_doppler():
    """The Earth's turn gives them another than the first row's, though all share their lines of the grid."""
    left_m = np.array([-13e3, 12.9e3])
    rows = AcrossTrackRows(left_m, 20.0 + 7e-7 * left_m**2, np.ones(2))
    patch = rough_patch(sites(ORBIT, np.zeros(1), 0.008 / 60)[0], rows, Texture(10.0), np.random.default_rng(0))
    time_s = 0.9 + 0.004 * np.arange(4)
    windows = window_m(time_s, 20.0)
    echoes = Synthesiser(OTHER_RADAR, ORBIT).echoes(scenes.Targets([patch]), time_s, windows)
    for echo, at_s, window in zip(echoes, time_s, windows, strict=True):
        assert error_db(echo, direct_sum(OTHER_RADAR, [patch], at_s, window)) < -45


def test_each_burst_may_have_its_own_pulse_interval_and_the_video_phase_may_be_absent():
    radar = replace(OTHER_RADAR, has_residual_video_phase=False)
    scene = scenes.point(track(ORBIT, 0.0).ground(2000.0, 20.0)[0, 0], 1e9)
    time_s, intervals_s = np.array([-0.9, 0.1, 0.8]), np.array([105e-6, 109e-6, 112e-6])
    windows = window_m(time_s, 20.0, radar)
    echoes = Synthesiser(radar, ORBIT).echoes(scene, time_s, windows, intervals_s)
    for echo, at_s, window, interval_s in zip(echoes, time_s, windows, intervals_s, strict=True):
        assert error_db(echo, direct_sum(replace(radar, pulse_interval_s=interval_s), scene.parts, at_s, window)) < -45


def test_a_point_follows_the_direct_sum_through_the_aperture():
    scene = scenes.point(track(ORBIT, 0.0).ground(2000.0, 20.0)[0, 0], 1e9)
    time_s = np.linspace(-1, 1, 41)
    windows = window_m(time_s, 20.0)
    echoes = Synthesiser(RADAR, ORBIT).echoes(scene, time_s, windows)
    for echo, at_s, window in zip(echoes, time_s, windows, strict=True):
        assert error_db(echo, direct_sum(RADAR, scene.parts, at_s, window)) < -50


@pytest.mark.parametrize(("gates", "seen"), [(-66, False), (-62, True), (62, True), (66, False)])
def test_nothing_folds_into_the_window(gates, seen):
    time_s = np.array([0.0])
    scene = scenes.point(track(ORBIT, 0.0).ground(0.0, 20.0)[0, 0], 1e9)
    zero_beat_m = track(ORBIT, time_s).altitude_m - 20.0 - gates * RADAR.gate_m
    assert Synthesiser(RADAR, ORBIT).echoes(scene, time_s, zero_beat_m).any() == seen


def test_each_burst_needs_a_range():
    with pytest.raises(ValueError, match="one time and one range"):
        Synthesiser(RADAR, ORBIT).echoes(scenes.Targets([]), np.zeros(3), np.zeros(2))


def test_the_mean_pulse_follows_brown_and_the_radar_equation():
    swh_m, sigma0, time_s = 4.0, 10**1.1, np.arange(-48, 48) * 0.0127
    ocean = scenes.Surface(ORBIT, scenes.Relief(20.0, swh_m / 4), Texture(sigma0), 41.0, seed=3)
    echoes = Synthesiser(RADAR, ORBIT).echoes(ocean, time_s, window_m(time_s, 20.0))
    power = np.fft.fftshift((np.abs(np.fft.fft(echoes) / 128) ** 2).mean(axis=(0, 1)))

    satellite = track(ORBIT, 0.0)
    height_m = satellite.altitude_m[0] - 20.0
    ring_m2 = 2 * np.pi * height_m * RADAR.gate_m / (1 + height_m / 6371e3)
    plateau = 10**18.67 * sigma0 * ring_m2 / height_m**4
    decay = 8 * np.log(2) / (height_m * np.radians(1.34)) ** 2 * ring_m2 / np.pi
    doppler_gates = 2 * (satellite.velocity_m_s[0] @ satellite.up[0]) / RADAR.wavelength_m * 44.8e-6
    gate = np.arange(128) - 44 + doppler_gates
    variance = 0.513**2 + (swh_m / 4 / RADAR.gate_m) ** 2
    edge = (1 + erf((gate - decay * variance) / np.sqrt(2 * variance))) / 2
    brown = plateau * edge * np.exp(-decay * (gate - decay * variance / 2))
    # Speckle leaves 2.5% of the plateau in a gate, and Brown's model has no sidelobes.
    assert np.abs(power - brown)[4:124].max() < 0.07 * plateau
    assert power[50:124].sum() == pytest.approx(brown[50:124].sum(), rel=0.015)


@pytest.mark.parametrize("swh_m", [0.0, 0.5, 2.0, 8.0, 20.0])
def test_the_rows_of_the_sea_echo_like_a_continuous_surface(swh_m):
    curvature, gate_m = 6.9e-7, RADAR.gate_m
    delay_m = np.arange(-20, 30, gate_m / 2)

    def mean_echo(density):
        rows, _ = scenes._sea_rows(0.0, swh_m / 4, curvature, 43.0, density)
        range_m = curvature * rows.left_m**2 - rows.height_m
        return np.sinc((delay_m[:, None] - range_m) / gate_m) ** 2 @ rows.width_m

    # The same echo from the Fourier transforms of the flat surface, the heights and the sinc².
    root = np.linspace(0, gate_m**-0.5, 20_001)
    frequency = root**2
    spectrum = gate_m * (1 - frequency * gate_m) * np.exp(-2 * (np.pi * frequency * swh_m / 4) ** 2)
    waves = np.cos(2 * np.pi * delay_m[:, None] * frequency - np.pi / 4)
    continuous = 4 * np.trapezoid(waves * spectrum, root) / np.sqrt(2 * curvature)
    for density in (1, 2):
        assert np.abs(mean_echo(density) - continuous).max() < 0.003 * continuous.max()


def test_the_sea_stays_fixed_on_the_ground():
    time_s = np.arange(40) * 0.0127
    synthesiser, windows = Synthesiser(RADAR, ORBIT), window_m(time_s, 20.0)

    def last_burst(first, seed):
        ocean = scenes.Surface(ORBIT, scenes.Relief(20.0, 0.5), Texture(10.0), 41.0, seed)
        return synthesiser.echoes(ocean, time_s[first:], windows[first:])[-1]

    whole = last_burst(0, seed=5)
    assert error_db(last_burst(39, seed=5), whole) < -100
    assert error_db(last_burst(39, seed=6), whole) > 0


def test_the_beam_points_ahead_and_to_the_left():
    time_s, offset_m = np.array([0.0]), 3000.0
    abeam_s = offset_m / ground_speed_m_s(ORBIT, 0.0)
    scene = scenes.point(track(ORBIT, abeam_s).ground(offset_m, 20.0)[0, 0], 1e9)

    def strength(**pointing):
        synthesiser = Synthesiser(replace(RADAR, **pointing), ORBIT)
        return np.linalg.norm(synthesiser.echoes(scene, time_s, window_m(time_s, 20.0)))

    assert min(strength(pitch_deg=0.2), strength(roll_deg=0.2)) > 1.05 * strength()


def test_a_river_has_its_width_and_cross_section():
    parts = scenes.water_body(ORBIT, 0.0, 130.0, scenes.river_rows(0.0, 20.0), Texture(100.0), seed=1).parts
    satellite = track(ORBIT, 0.0)
    places = positions_m(parts)
    along_m = (places - satellite.position_m[0]) @ satellite.ahead[0]
    assert (along_m.min(), along_m.max()) == pytest.approx((-65, 65), abs=0.3)
    cross_section_m2 = sum((np.abs(part.amplitude_m) ** 2).sum() for part in parts)
    assert cross_section_m2 == pytest.approx(100.0 * 130.0 * 60 * np.sqrt(2 * np.pi), rel=0.05)


def test_backscatter_falls_with_the_angle_of_incidence():
    target_m, time_s = track(ORBIT, 0.0).ground(300.0, 20.0)[0, 0], np.linspace(-0.1, 0.1, 9)
    (patch,) = scenes.point(target_m, 1e9).parts
    rough, smooth = (
        np.linalg.norm(
            Synthesiser(RADAR, ORBIT).echoes(scenes.Targets([part]), time_s, window_m(time_s, 20.0)), axis=(1, 2)
        )
        for part in (patch, replace(patch, mean_square_slope=5e-7))
    )
    sight = ORBIT.state(time_s)[0] - target_m
    incidence = np.arccos(sight @ geodetic(target_m).up / np.linalg.norm(sight, axis=1))
    assert (smooth / rough) ** 2 == pytest.approx(np.exp(-(incidence**2) / 5e-7), rel=0.01)


def test_a_rising_scatterer_has_the_envelope_of_its_place_and_the_phase_of_its_motion():
    rise_m_s, satellite, time_s = 0.8, track(ORBIT, 0.0), np.linspace(-0.9, 0.9, 7)
    ahead_m = (satellite.altitude_m[0] - 20.0) * rise_m_s / np.linalg.norm(satellite.velocity_m_s)
    true, apparent = (
        scenes.point(track(ORBIT, at_m / ground_speed_m_s(ORBIT, 0.0)).ground(0.0, 20.0)[0, 0], 1e9).parts[0]
        for at_m in (0.0, ahead_m)
    )
    windows = window_m(time_s, 20.0)
    fast = Synthesiser(RADAR, ORBIT).echoes(scenes.Targets([replace(apparent, rise_m_s=rise_m_s)]), time_s, windows)
    for echo, at_s, window in zip(fast, time_s, windows, strict=True):
        motion = np.exp(4j * np.pi * rise_m_s * RADAR.slow_time_s / RADAR.wavelength_m)
        exact = direct_sum(RADAR, [true], at_s, window) * motion[:, None]
        turn = np.vdot(exact, echo)
        assert error_db(echo, exact * turn / abs(turn)) < -30


def places_of(patches):
    """Each scatterer's metres ahead and to the left, its height and its cross-section."""
    satellite = track(ORBIT, 0.0)
    places = positions_m(patches)
    offsets = places - satellite.position_m[0]
    power = np.concatenate([np.abs(patch.amplitude_m.ravel()).astype(float) ** 2 for patch in patches])
    return offsets @ satellite.ahead[0], offsets @ satellite.left[0], geodetic(places).height_m, power


def test_wave_motion_blurs_a_river_and_keeps_its_cross_section():
    rows, satellite = scenes.pond_rows(0.0, 20.0, 1000.0), track(ORBIT, 0.0)
    parts = scenes.water_body(ORBIT, 0.0, 40.0, rows, Texture(100.0, velocity_m_s=0.5), seed=1).parts
    along_m, left_m, _, power = places_of(parts)
    blur_m = satellite.altitude_m[0] * 0.5 / np.linalg.norm(satellite.velocity_m_s)
    assert np.sqrt(np.average(along_m**2, weights=power)) == pytest.approx(np.hypot(blur_m, 40 / 12**0.5), rel=0.01)
    assert power.sum() == pytest.approx(100.0 * 40 * 1000, rel=0.02)
    assert np.abs(left_m).max() == pytest.approx(495, abs=0.1)
    rises, weights = [part.rise_m_s[0] for part in parts], [places_of([part])[3].sum() for part in parts]
    assert np.sqrt(np.average(np.square(rises), weights=weights)) == pytest.approx(0.5, rel=0.02)
    # What rises appears ahead.
    assert all(part.rise_m_s[0] * np.average(places_of([part])[0], weights=places_of([part])[3]) >= 0 for part in parts)


@pytest.mark.parametrize("angle_deg", [0, 30, 90, -90, 180])
def test_the_two_sides_of_a_coastline_share_the_surface(angle_deg):
    ahead, leftward, speed_m_s = (
        np.sin(np.radians(angle_deg)),
        np.cos(np.radians(angle_deg)),
        ground_speed_m_s(ORBIT, 0),
    )
    total = 0.0
    for sign in (1, -1, 0):
        outline = outlines.half_plane(0.05, 700.0, sign * ahead, sign * leftward, speed_m_s) if sign else None
        surface = scenes.Surface(ORBIT, scenes.Relief(20.0, 0.0), Texture(1.0), 2.0, 0, outline=outline)
        along_m, left_m, _, power = places_of(in_view(surface))
        beyond_m = (along_m - 0.05 * speed_m_s) * ahead + (left_m - 700) * leftward
        assert (sign * beyond_m[power > 0]).min() > -0.5
        total += power.sum() if sign else -power.sum()
    assert abs(total) < 1e-6 * power.sum()


def test_a_tilted_surface_lies_in_its_plane():
    relief = scenes.Relief(20.0, 0.0, slope_ahead=3e-4, slope_left=-5e-4)
    along_m, left_m, height_m, _ = places_of(in_view(scenes.Surface(ORBIT, relief, Texture(1.0), 2.0, 0)))
    assert np.abs(height_m - 20 - 3e-4 * along_m + 5e-4 * left_m).max() < 1e-3


@pytest.mark.parametrize("slope", [1e-8, 2e-7, 1e-5])
def test_the_rows_of_smooth_water_hold_its_whole_glint(slope):
    surface = scenes.Surface(ORBIT, scenes.Relief(20.0, 0.0), Texture(1.0, slope), 41.0, 0)
    altitude_m = track(ORBIT, 0.0).altitude_m[0]
    glint_m = np.sqrt(slope) / (1 / altitude_m + 1 / 6371e3)
    rows = surface._rows
    assert np.exp(-((rows.left_m / glint_m) ** 2)) @ rows.width_m == pytest.approx(np.sqrt(np.pi) * glint_m, rel=0.01)
