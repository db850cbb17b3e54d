import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from ffsar_kernels import lanes
from ffsar_kernels.lanes import LANES, allocate, unpack
from tests.kernels.buffers import pack


def random_complex(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]


def test_arithmetic_equals_numpy():
    @numba.njit
    def compute(source, counts, out):
        a, b, real = lanes.load(source, 0), lanes.load(source, 1), lanes.load_real(counts, 1)
        lanes.store(out, 0, a * b - lanes.times_j(a) + b * (2 - 1j))
        lanes.store(out, 1, 0.5 * a * real)
        lanes.store(out, 2, lanes.join(lanes.power(a), lanes.where_positive(b.imag, 3.0 - lanes.lane_numbers())))

    (a, b), counts, out = random_complex(2, LANES), np.arange(-4, LANES, dtype=np.int16), allocate(3)
    compute(pack(np.stack([a, b])), counts, out)
    expected = [
        a * b - 1j * a + b * (2 - 1j),
        0.5 * a * counts[1 : LANES + 1],
        abs(a) ** 2 + 1j * np.where(b.imag > 0, 3 - np.arange(LANES), 0),
    ]
    np.testing.assert_allclose(unpack(out).reshape(3, LANES), expected, atol=1e-5)


def test_phasor_is_as_close_as_it_says():
    @numba.njit
    def compute(turns, out):
        for element in range(len(turns) // LANES):
            lanes.store(out, element, lanes.phasor(lanes.load_real(turns, element * LANES)))

    turns, out = np.linspace(-3, 3, 512 * LANES, dtype=np.float32), allocate(512)
    compute(turns, out)
    assert np.abs(unpack(out) - np.exp(2j * np.pi * turns.astype(float))).max() < 1e-5


def test_transpose_with_steps():
    source, target = random_complex(2 * LANES, LANES), pack(np.zeros((3 * LANES, LANES), complex))
    numba.njit(lambda a, b: lanes.transpose(a, 1, 2, b, 2, 3))(pack(source), target)
    expected = np.zeros((3 * LANES, LANES), np.complex64)
    expected[2::3] = source[1::2].T
    np.testing.assert_array_equal(unpack(target).reshape(-1, LANES), expected)


def test_buffers_start_on_a_cache_line():
    buffers = [allocate(size) for size in range(1, 20)]
    assert {buffer.ctypes.data % 64 for buffer in buffers} == {0}


@pytest.mark.skipif(numba.config.BOUNDSCHECK != 1, reason="needs NUMBA_BOUNDSCHECK=1, as `make test` sets it")
@pytest.mark.parametrize("element", [-1, 2])
def test_bounds_checks_cover_vectors(element):
    with pytest.raises(IndexError):
        numba.njit(lambda buffer, at: lanes.store(buffer, 0, lanes.load(buffer, at)))(allocate(2), element)


@pytest.mark.parametrize(
    ("chosen", "expected"),
    [
        ({"NUMBA_CPU_NAME": "generic"}, 8),
        ({"NUMBA_CPU_FEATURES": "+avx2"}, 8),
        ({"NUMBA_CPU_FEATURES": "+avx512f"}, 16),
    ],
)
def test_the_lanes_follow_the_cpu_that_is_compiled_for_and_not_the_host(chosen, expected):
    """Or a cache that two kinds of host share would hold kernels whose buffers have another layout."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_CPU")} | chosen
    program = "from ffsar_kernels.lanes import LANES; print(LANES)"
    assert int(subprocess.check_output([sys.executable, "-c", program], env=environment)) == expected
