"""A type-1 non-uniform FFT along the track: rows at any Doppler frequencies in, equally spaced looks out."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels import fft
from ffsar_kernels.arrays import Floats
from ffsar_kernels.jit import inline
from ffsar_kernels.lanes import LANES, Buffer, Vector, clear, load, load_real, padded, prefetch, store, where_positive

_HALF_WIDTH = 2.0
# Four for each lane, and one because the lanes differ in frequency.
USUAL_TAPS = 5
# Only points far outside a cell need more. They would take too long.
_MOST_TAPS = 1024
# With this much grid per look, the four taps keep aliases below -45 dB.
_OVERSAMPLING = 1.4


class GridPlan(NamedTuple):
    #: c of the spreading function t (c0 + c1 t + c2 t² + t³), t = max(0, 1 - (x/2)²), x in grid steps.
    coefficients: NDArray[np.float32]
    #: (look,), padded to a multiple of LANES: each look's element of the transformed grid, and the factor that undoes
    #: the spreading.
    element: NDArray[np.int64]
    gain: Buffer
    twiddles: NDArray[np.complex64]


@lru_cache(maxsize=16)
def plan_grid(looks: int) -> GridPlan:
    """For looks numbered from `-(looks // 2)`. The spreading function has the least aliasing over them."""
    size = max(16, 1 << int(np.ceil(np.log2(_OVERSAMPLING * looks))))
    x, weight = np.polynomial.legendre.leggauss(64)
    terms = (1 - x[:, None] ** 2) ** np.arange(1, 5) * (_HALF_WIDTH * weight[:, None])

    def spectra(frequency: Floats) -> Floats:
        transformed: Floats = np.cos(2 * np.pi * _HALF_WIDTH * np.outer(frequency, x)) @ terms
        return transformed

    band = np.linspace(-0.5, 0.5, 65) * looks / size
    coefficients = np.array([0.0, 0.0, 0.0, 1.0])
    for _ in range(4):  # Aliases count relative to the wanted response, which depends on the answer.
        wanted = spectra(band) / (spectra(band) @ coefficients)[:, None]
        aliases = np.vstack([spectra(band + k) / (spectra(band) @ coefficients)[:, None] for k in (1, 2, 3)])
        coefficients = np.linalg.solve(aliases.T @ aliases, wanted.sum(axis=0))
        coefficients /= coefficients.sum()
    coefficients /= coefficients[-1]
    look = np.minimum(np.arange(padded(looks)), looks - 1) - looks // 2
    plan = fft.plan(size)
    gain = 1 / (spectra(look / size) @ coefficients)
    return GridPlan(
        coefficients[:-1].astype(np.float32), plan.order[-look % size], gain.astype(np.float32), plan.twiddles
    )


@inline
def sum_rows(
    rows: Buffer,
    first: int,
    pitch: int,
    frequency: Buffer,
    fastest: Buffer,
    scale: Buffer,
    plan: GridPlan,
    grid: Buffer,
) -> None:
    """Leave Σ row · exp(2πj · frequency · look) / plan.gain[look] in `grid`, at `plan.element[look]`.

    The rows lie in runs of LANES, from the element `first` and `pitch` apart. In turns per look, a row's frequency in
    one lane is `frequency[row] · scale[lane]`. `fastest` is the largest size of a frequency in each run. The grid has
    USUAL_TAPS elements beyond the plan's size, for the taps that pass its end.
    """
    size, coefficients = len(plan.twiddles), (plan.coefficients[0], plan.coefficients[1], plan.coefficients[2])
    first_scale, last_scale = np.float32(scale[0] * size), np.float32(scale[LANES - 1] * size)
    starts = np.empty(len(frequency), np.int32)
    for row in range(len(frequency)):  # Ahead of the sums, so that no load or store waits for its address.
        lowest = min(frequency[row] * first_scale, frequency[row] * last_scale)
        starts[row] = np.int32(np.ceil(lowest - np.float32(_HALF_WIDTH)))
    clear(grid, 0, size + USUAL_TAPS)

    scales = load_real(scale, 0) * (size / _HALF_WIDTH)
    for run in range(len(fastest)):
        taps = int(np.ceil(min(fastest[run] * abs(first_scale - last_scale) + 2 * _HALF_WIDTH, _MOST_TAPS)))
        for lane in range(LANES):
            row, at = run * LANES + lane, first + run * pitch + lane
            prefetch(rows, at + 2 * pitch)
            value, start = load(rows, at), starts[np.uint64(row)]
            x = np.float32(start) * np.float32(1 / _HALF_WIDTH) - scales * frequency[np.uint64(row)]
            for tap in range(USUAL_TAPS):  # A fixed count unrolls.
                _spread(value, x + tap / _HALF_WIDTH, coefficients, grid, (start & (size - 1)) + tap)
            for tap in range(USUAL_TAPS, taps):
                _spread(value, x + tap / _HALF_WIDTH, coefficients, grid, (start + tap) & (size - 1))
    for element in range(USUAL_TAPS):
        store(grid, element, load(grid, element) + load(grid, size + element))
    fft.forward(grid, plan.twiddles, size)


@inline
def _spread(row: Vector, x: Vector, c: tuple[float, float, float], grid: Buffer, element: int) -> None:
    t = 1.0 - x * x
    t = where_positive(t, t)
    store(grid, element, load(grid, element) + row * (t * (c[0] + t * (c[1] + t * (c[2] + t)))))
