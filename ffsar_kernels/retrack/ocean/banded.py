"""The fit's linear algebra, mostly of a symmetric band matrix, without BLAS and its threads."""

import numpy as np

from ffsar_kernels.arrays import Floats, Singles
from ffsar_kernels.jit import inline, reducing_kernel
from ffsar_kernels.lanes import LANES, load_real, store_real


@reducing_kernel
def dot_product(left: Floats | Singles, right: Floats | Singles) -> float:
    total: float = left.dtype.type(0)  # type: ignore[assignment]
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inline
def empty_factor(count: int, lags: int) -> Singles:
    """Room for a banded Cholesky factor. Its rows end in zeros, so that a vector may start at any lag."""
    return np.zeros((count, 2 * lags + LANES), np.float32)


@inline
def factorise(band: Singles, diagonal: Floats, start: int, stop: int, factor: Singles) -> None:
    """Factorise rows and columns start to stop of the matrix whose entry (i, i - lag) is band[lag, i].

    `diagonal` is added to that matrix first. factor[i, lag] becomes entry (i + lag, i) of the lower factor, with
    the diagonal inverted. A matrix that is not positive definite gives NaN.
    """
    lags, width = len(band), factor.shape[1]
    # Unsigned indices spare the loops Numba's test for negative ones.
    for lag in range(lags):
        for i in range(start, stop):
            factor[np.uintp(i), lag] = band[lag, np.uintp(i + lag)] if i + lag < stop else 0.0
    for i in range(start, stop):
        for k in range(0, lags - 1, LANES):
            # The nearest column comes last, since the CPU is still at work on it.
            total = load_real(factor, i * width + k)
            for lag in range(min(lags - 1 - k, i - start), 0, -1):
                total -= load_real(factor, (i - lag) * width + lag + k) * factor[np.uintp(i - lag), np.uintp(lag)]
            store_real(factor, i * width + k, total)
        inverse = np.float32(1) / np.sqrt(factor[np.uintp(i), 0] + np.float32(diagonal[np.uintp(i)]))
        for k in range(0, lags, LANES):
            store_real(factor, i * width + k, load_real(factor, i * width + k) * inverse)
        factor[np.uintp(i), 0] = inverse


@inline
def whiten(factor: Singles, lags: int, start: int, stop: int, terms: Floats) -> None:
    """Multiply the five rows of `terms` by the inverse of the lower factor's first `lags` diagonals, in place."""
    # A sample's terms are the lanes of one vector. Single precision is that of the factor and of the model too.
    lanes = np.zeros((stop, LANES), np.float32)
    for i in range(start, stop):
        for term in range(5):
            lanes[np.uintp(i), term] = terms[term, np.uintp(i)]
    for i in range(start, stop):
        total = load_real(lanes, i * LANES)
        for lag in range(min(lags - 1, i - start), 0, -1):
            total -= load_real(lanes, (i - lag) * LANES) * factor[np.uintp(i - lag), np.uintp(lag)]
        store_real(lanes, i * LANES, total * factor[np.uintp(i), 0])
    for i in range(start, stop):
        for term in range(5):
            terms[term, np.uintp(i)] = lanes[np.uintp(i), term]


@inline
def invert(matrix: Floats) -> None:
    """Invert a small positive definite matrix in place, by Gauss-Jordan elimination."""
    size = len(matrix)
    for pivot in range(size):
        inverse = 1 / matrix[pivot, pivot]
        matrix[pivot, pivot] = 1.0
        for k in range(size):
            matrix[pivot, k] *= inverse
        for row in range(size):
            if row != pivot:
                share = matrix[row, pivot]
                matrix[row, pivot] = 0.0
                for k in range(size):
                    matrix[row, k] -= share * matrix[pivot, k]
