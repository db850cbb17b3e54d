"""A seed keeps its scene. Many tests hold bounds that were tuned on seeded scenes, and users publish their seeds."""

import numpy as np
import pytest

from ffsar_kernels.simulate import outlines, scenes
from ffsar_kernels.simulate.patches import Texture
from ffsar_kernels.simulate.sea_state import SeaState
from ffsar_kernels.simulate.synthesis import Synthesiser
from tests.kernels.simulate.test_simulate import ORBIT, RADAR, error_db, window_m
from tests.kernels.simulate.test_waves import surface_of

SCENES = {
    "frozen sea": lambda: scenes.Surface(ORBIT, scenes.Relief(20.0, 0.5), Texture(10.0), 10.0, seed=1),
    "moving coast": lambda: surface_of(
        SeaState(3.0, 45.0, 2.0, patches_db=0.3), 10.0, 2, outlines.half_plane(0.1, 500.0, -0.6, 0.8, 6650.0)
    ),
    "moving river": lambda: scenes.water_body(
        ORBIT, 0.3, 40.0, scenes.river_rows(100.0, 20.0), Texture(1e3, 1e-5, velocity_m_s=0.3), seed=3
    ),
}
# From a synthesis that summed every column with its exact carrier phase, in a matrix product.
GATES = {
    "frozen sea": [-324.1 - 507.5j, 803.0 + 126.5j, 1206.4 + 840.1j, -660.1 - 569.2j, 286.5 - 1546.6j, 1111.3 - 248.5j],
    "moving coast": [559.8 - 195.4j, -763.5 + 580.4j, 312.7 - 147.8j, 158.3 + 37.4j, -780.7 - 242.3j, -238.6 + 337.2j],
    "moving river": [0.2 + 1.4j, -9.4 + 3.7j, 202.1 + 313.1j, -29.1 + 30.1j, -2.0 - 1.1j, 0.1 - 0.5j],
}


def gates_of(scene):
    """Six gates behind the leading edge, each of another pulse."""
    time_s = np.array([0.05])
    (echo,) = Synthesiser(RADAR, ORBIT).echoes(scene, time_s, window_m(time_s, 20.0))
    return np.fft.fft(echo * np.hanning(RADAR.samples))[range(0, 60, 10), range(-20, -8, 2)]


@pytest.mark.parametrize("name", SCENES)
def test_a_seed_gives_the_echoes_that_it_always_gave(name):
    """The receiver's noise is at -20 dB."""
    assert error_db(gates_of(SCENES[name]()), np.array(GATES[name])) < -60
