import numba
import numpy as np
import pytest

from ffsar_kernels.focus.gridding import USUAL_TAPS, plan_grid, sum_rows
from ffsar_kernels.lanes import LANES, allocate, unpack
from tests.kernels.buffers import pack

compiled = numba.njit(lambda *arguments: sum_rows(*arguments))


@pytest.mark.parametrize(
    ("looks", "turns_per_look", "spread"),
    [(672, 0.5, 0.001), (731, 0.5, 0.003), (2, 170.0, 0.01)],
    ids=["a cell", "more taps than usual", "more taps than grid"],
)
def test_the_sum_equals_the_direct_one(looks, turns_per_look, spread):
    random, plan = np.random.default_rng(0), plan_grid(looks)
    rows = random.normal(size=(4 * LANES, LANES, 2)) @ [1, 1j]
    frequency = random.uniform(-turns_per_look, turns_per_look, len(rows)).astype(np.float32)
    frequency[0] = 0  # Its taps pass the grid's end.
    scale, grid = np.linspace(1, 1 - spread, LANES, dtype=np.float32), allocate(len(plan.twiddles) + USUAL_TAPS)
    compiled(pack(rows), 0, LANES, frequency, np.abs(frequency).reshape(-1, LANES).max(axis=1), scale, plan, grid)

    summed = (unpack(grid).reshape(-1, LANES)[plan.element] * plan.gain[:, None])[:looks]
    turns = (np.arange(looks) - looks // 2)[:, None, None] * np.outer(frequency.astype(float), scale)
    expected = (rows * np.exp(2j * np.pi * turns)).sum(axis=1)
    assert np.linalg.norm(summed - expected) < 10 ** (-45 / 20) * np.linalg.norm(expected)
