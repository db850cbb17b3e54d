import numpy as np
import pytest
import scipy.fft

from ffsar_kernels import fft
from ffsar_kernels.lanes import LANES, unpack
from tests.kernels.buffers import pack

SIZES = [16, 32, 64, 128, 256, 512, 1024, 2048]


def signals(size, seed=0):
    return np.random.default_rng(seed).normal(size=(size, LANES, 2)) @ [1, 1j]


def assert_close(actual, expected):
    assert np.abs(actual - expected).max() < 1e-6 * np.abs(expected).max()  # A few float32 roundings.


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("share", [1, 1 / 2, 1 / 4])
def test_forward_equals_scipy_and_ignores_the_padding(size, share):
    x, plan, filled = signals(size), fft.plan(size), int(size * share)
    buffer = pack(x)
    fft.forward(buffer, plan.twiddles, filled)
    assert_close(unpack(buffer).reshape(size, LANES)[plan.order], scipy.fft.fft(x[:filled], size, axis=0))


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("share", [1, 3 / 4, 1 / 2, 1 / 4])
def test_convolve_equals_scipy_and_ignores_the_padding(size, share):
    x, response, plan = signals(size), signals(size, seed=1), fft.plan(size)
    buffer, filled = pack(x), int(size * share)
    fft.convolve(buffer, plan.twiddles, filled, pack(response[plan.order]))
    expected = scipy.fft.ifft(scipy.fft.fft(x[:filled], size, axis=0) * response, axis=0, norm="forward")
    assert_close(unpack(buffer).reshape(size, LANES)[:filled], expected[:filled])


@pytest.mark.parametrize("size", [0, 8, 48])
def test_other_sizes_are_refused(size):
    with pytest.raises(ValueError, match="power of two"):
        fft.plan(size)
