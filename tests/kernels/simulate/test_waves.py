"""The simulator's moving sea, against linear wave theory and against a sum over its facets."""

import numpy as np
import pytest
from scipy.special import ndtr

from ffsar_kernels.simulate import outlines, scenes
from ffsar_kernels.simulate.orbit import ground_speed_m_s, track
from ffsar_kernels.simulate.patches import Patch, Texture
from ffsar_kernels.simulate.sea_state import SeaState
from ffsar_kernels.simulate.synthesis import Synthesiser
from ffsar_kernels.simulate.waves import SeaLattice, Waves
from tests.kernels.simulate.test_simulate import ORBIT, RADAR, direct_sum, error_db, in_view, places_of, window_m

CURVATURE, PATCH_M, DISPLACEMENT_S, FACET_M = 6.9e-7, 53.0, 108.0, (53.0 / 4, 16.0)
TILE = range(-128, 128)
WIND, SWELL = SeaState(4.0, wind_direction_deg=30), SeaState(3.0, swell_height_m=3.0, swell_direction_deg=60)


def waves_of(sea, seed=0):
    rows, edges_m = scenes._sea_rows(0.0, sea.swh_m / 4, CURVATURE, 20.0, 1)
    return Waves(sea, SeaLattice(edges_m, CURVATURE, PATCH_M, DISPLACEMENT_S), (seed,)), rows, edges_m


def surface_of(sea, depth_m=41.0, seed=0, outline=None):
    relief, texture = scenes.Relief(20.0, sea.swh_m / 4), Texture(10.0, velocity_m_s=sea.velocity_m_s)
    return scenes.Surface(ORBIT, relief, texture, depth_m, seed, outline=outline, sea=sea)


@pytest.mark.parametrize("sea", [WIND, SWELL, SeaState(2.0, -170, 1.2, 80.0, 175)])
def test_the_spectrum_holds_the_wave_height_and_the_velocity(sea):
    wavenumber, direction = np.geomspace(1e-3, 2 * np.pi, 2000), np.linspace(-np.pi, np.pi, 360, endpoint=False)
    plane = sea.spectrum(np.outer(wavenumber, np.cos(direction)), np.outer(wavenumber, np.sin(direction)))
    rings = 2 * np.pi * wavenumber * plane.mean(axis=1)
    assert 4 * np.trapezoid(rings, wavenumber) ** 0.5 == pytest.approx(sea.swh_m, rel=1e-3)
    assert np.trapezoid(9.81 * wavenumber * rings, wavenumber) ** 0.5 == pytest.approx(sea.velocity_m_s, rel=1e-3)


def test_a_wind_sea_has_the_velocity_and_the_period_of_an_independent_simulator():
    """The truth of s3_wind_sea.nc."""
    sea = SeaState(2.502)
    assert (sea.velocity_m_s, sea.mean_period_s) == pytest.approx((0.6947, 5.658), rel=2e-3)


def test_a_swell_has_its_height_length_and_direction_and_runs_forwards():
    height_m, rise_m_s, _ = waves_of(SWELL)[0].facets(0)
    assert (4 * height_m.std(), rise_m_s.std()) == pytest.approx(
        (3.0, 0.75 * (9.81 * 2 * np.pi / 300) ** 0.5), rel=0.01
    )
    # A wave that travels along k rises where its slope along k is negative.
    travel = [-np.mean(rise_m_s * slope) for slope in np.gradient(height_m, *FACET_M)]
    assert np.degrees(np.arctan2(travel[1], travel[0])) == pytest.approx(60, abs=1)
    assert 2 * np.pi * height_m.std() * rise_m_s.std() / np.hypot(*travel) == pytest.approx(300, rel=0.04)


@pytest.mark.parametrize(
    "sea",
    [
        SeaState(0.3),
        SeaState(2.0),
        SeaState(8.0),
        SWELL,
        SeaState(4.0, given_velocity_m_s=0.3),
        SeaState(0.0, given_velocity_m_s=0.5),
    ],
)
def test_the_mean_sea_has_gaussian_heights_and_its_velocity(sea):
    waves, rows, edges_m = waves_of(sea)
    width_m, rise_m_s = map(np.array, zip(*map(waves.scatterers, range(-128, 384)), strict=True))
    width_m, inner = width_m.mean(axis=1), edges_m[1:] < 18
    # The sea nearer than each range, against that of a uniform one. Near nadir, a tile holds few long waves.
    nearer_m, expected_m = np.cumsum(width_m.mean(axis=0))[inner], np.cumsum(rows.width_m)[inner]
    assert np.abs(nearer_m - expected_m).max() < 0.003 * expected_m[-1]
    # Steep facets rise fastest and return least, which takes up to a tenth from a high sea's velocity.
    velocity_m_s = np.average(rise_m_s[:, inner] ** 2, weights=width_m[:, inner]) ** 0.5
    assert 0.9 < velocity_m_s / sea.velocity_m_s < 1.01
    assert np.average(np.abs(rise_m_s) > 2 * velocity_m_s, weights=width_m) == pytest.approx(2 * ndtr(-2), abs=0.01)


@pytest.mark.parametrize("direction_deg", [0, 60, 90])
def test_a_facet_lights_its_own_range_and_appears_ahead_as_it_rises(direction_deg):
    waves, _, edges_m = waves_of(SeaState(3.0, swell_height_m=3.0, swell_direction_deg=direction_deg))
    height_m, rise_m_s, brightness = waves.facets(0)
    along, across = height_m.shape
    ahead_m, left_m = (
        FACET_M[0] * (np.arange(along)[:, None] + 0.5),
        FACET_M[1] * (np.arange(across) - across / 2 + 0.5),
    )
    got = np.add.reduceat([waves.scatterers(patch)[0].mean(axis=0) for patch in TILE], range(0, len(edges_m) - 1, 5), 1)

    def likeness(displacement_s, up):
        places = (
            (ahead_m + displacement_s * rise_m_s).ravel() % (256 * PATCH_M),
            (CURVATURE * left_m**2 - up * height_m).ravel(),
        )
        bins = PATCH_M * np.arange(257), edges_m[::5]
        summed = np.histogram2d(*places, bins, weights=brightness.ravel())[0]
        ripples = [(field - field.mean(axis=0))[:, : summed.shape[1]].ravel() for field in (got, summed)]
        return np.corrcoef(*ripples)[0, 1]

    assert likeness(DISPLACEMENT_S, 1) > 0.95
    # Waves along the track bunch by their velocity, and those across it by their height.
    assert (likeness(DISPLACEMENT_S, -1) if direction_deg else likeness(-DISPLACEMENT_S, 1)) < 0.7


def test_patches_have_their_depth_and_size_and_run_on_from_tile_to_tile():
    waves = waves_of(SeaState(0.0, patches_db=0.5))[0]
    decibels = np.concatenate([10 * np.log10(waves.facets(tile).brightness[:, ::16]) for tile in range(-4, 4)])
    assert decibels.mean() == pytest.approx(0, abs=0.15)
    assert decibels.std() == pytest.approx(0.5, rel=0.15)
    lag = round(3000 / FACET_M[0])
    assert np.corrcoef(decibels[lag:].ravel(), decibels[:-lag].ravel())[0, 1] == pytest.approx(np.exp(-1), abs=0.15)
    assert np.abs(np.diff(decibels, axis=0)).max() < 0.02


def test_the_sea_does_not_repeat():
    first, second, other = (waves_of(WIND, seed)[0].facets(tile).height_m for seed, tile in ((0, 0), (0, 1), (1, 0)))
    assert np.abs(np.corrcoef([field.ravel() for field in (first, second, other)]) - np.eye(3)).max() < 0.05


def test_a_moving_sea_keeps_its_scatterers_from_burst_to_burst():
    time_s = 2.1 + np.arange(8) * 0.0635
    synthesiser, windows = Synthesiser(RADAR, ORBIT), window_m(time_s, 20.0) - 31  # They end 8 m beyond the surface.
    whole, alone = (synthesiser.echoes(surface_of(WIND, 10.0), time_s[at:], windows[at:])[-1] for at in (0, 7))
    # The range walk is scaled by the speed of a batch's first burst, which leaves a trace.
    assert error_db(alone, whole) < -70


def test_what_moves_into_the_end_of_the_window_is_seen_in_any_batch():
    time_s, synthesiser = np.array([-0.2, 0.0, 0.2]), Synthesiser(RADAR, ORBIT)
    scene, windows = (
        scenes.Targets(surface_of(SeaState(2.0, given_velocity_m_s=2.0))._patches(100)),
        window_m(time_s, 20.0),
    )
    alone = synthesiser.echoes(scene, time_s[1:2], windows[1:2])[0]
    assert error_db(alone, synthesiser.echoes(scene, time_s, windows)[1]) < -70


def test_each_row_moves_at_its_own_velocity():
    """Rows with their own velocities echo as the same rows do one at a time, and unlike still ones."""
    (patch,) = surface_of(WIND, 1.0)._patches(0)
    rows = [
        Patch(patch.amplitude_m[:, [row]], patch.nodes_m[:, [row]], rise_m_s=float(rise_m_s))
        for row, rise_m_s in enumerate(patch.rise_m_s)
    ]
    time_s = np.array([0.7])
    synthesiser, window = Synthesiser(RADAR, ORBIT), window_m(time_s, 20.0)
    together, apart = (synthesiser.echoes(scenes.Targets(parts), time_s, window)[0] for parts in ([patch], rows))
    assert error_db(together, apart) < -80
    assert error_db(together, direct_sum(RADAR, [patch], time_s[0], window[0])) > -6


def test_motion_blurs_a_coast_across_the_track():
    sea, satellite = SeaState(1.0, given_velocity_m_s=0.8), track(ORBIT, 0.0)
    behind = outlines.half_plane(0.0, 0.0, -1.0, 0.0, ground_speed_m_s(ORBIT, 0.0))
    parts = in_view(surface_of(sea, 10.0, outline=behind))
    along_m, _, _, power = places_of(parts)
    blur_m = satellite.altitude_m[0] * 0.8 / np.linalg.norm(satellite.velocity_m_s)
    per_m = power[(along_m > -1500) & (along_m < -500)].sum() / 1000
    assert power[along_m > 0].sum() / per_m == pytest.approx(blur_m / np.sqrt(2 * np.pi), rel=0.1)
    # Only what rises can appear over the land.
    assert all((part.rise_m_s > 0).all() for part in parts if places_of([part])[0].min() > 1)
