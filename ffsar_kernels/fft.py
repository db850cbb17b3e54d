"""In-place FFTs of LANES signals at once, for sizes that are powers of two, from 16.

A spectrum is kept in bit-reversed order, since callers multiply it by a table or gather from it and so
need no reordering pass. Neither direction scales its result.

The first pass leaves two or four shorter transforms. Each is finished before the next, while it is in the cache.
No `range` here has a variable step: its check for zero makes Numba count references, at 3% of a cell's time.
"""

from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.jit import inline, kernel
from ffsar_kernels.lanes import Buffer, Vector, clear, load, store, times_j

# The bits of the sizes 2, 8, 32, ..., whose first pass has radix 2. All other passes have radix 4.
_ODD_POWERS = 0x2AAAAAAAAAAAAAAA

_Four: TypeAlias = tuple[Vector, Vector, Vector, Vector]


class FftPlan(NamedTuple):
    #: exp(-2πj k/size)
    twiddles: NDArray[np.complex64]
    #: Element i of a spectrum holds the bin order[i], and bin k is the element order[k].
    order: NDArray[np.int64]


@cache
def plan(size: int) -> FftPlan:
    if size < 16 or size & (size - 1):
        raise ValueError(f"an FFT's size must be a power of two from 16, not {size}")
    order = np.zeros(1, np.int64)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    return FftPlan(np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64), order)


@inline
def _split(a: Vector, b: Vector, c: Vector, d: Vector) -> _Four:
    """The bins 0, 2, 1 and 3 of a four-point transform."""
    even, odd, difference, turned = a + c, b + d, a - c, times_j(b - d)
    return even + odd, even - odd, difference - turned, difference + turned


@inline
def _merge(a: Vector, b: Vector, c: Vector, d: Vector) -> _Four:
    """The inverse of `_split`, times four."""
    even, odd, difference, turned = a + b, a - b, c + d, times_j(c - d)
    return even + difference, odd + turned, even - difference, odd - turned


@inline
def _load_four(x: Buffer, i: int, step: int) -> _Four:
    return load(x, i), load(x, i + step), load(x, i + 2 * step), load(x, i + 3 * step)


@inline
def _store_four(x: Buffer, i: int, step: int, values: _Four) -> None:
    store(x, i, values[0])
    store(x, i + step, values[1])
    store(x, i + 2 * step, values[2])
    store(x, i + 3 * step, values[3])


@inline
def _twiddles_at(twiddles: NDArray[np.complex64], k: int) -> tuple[complex, complex, complex]:
    return twiddles[np.uint64(k)], twiddles[np.uint64(2 * k)], twiddles[np.uint64(3 * k)]


@inline
def _merge_turned(x: Buffer, i: int, step: int, twiddles: NDArray[np.complex64], k: int) -> _Four:
    (a, b, c, d), (w1, w2, w3) = _load_four(x, i, step), _twiddles_at(twiddles, k)
    return _merge(a, b * w2.conjugate(), c * w1.conjugate(), d * w3.conjugate())


@inline
def _split_turned(x: Buffer, i: int, step: int, twiddles: NDArray[np.complex64], k: int) -> None:
    (a, b, c, d), (w1, w2, w3) = _split(*_load_four(x, i, step)), _twiddles_at(twiddles, k)
    _store_four(x, i, step, (a, b * w2, c * w1, d * w3))


@inline
def _first_pass(x: Buffer, twiddles: NDArray[np.complex64], filled: int) -> tuple[int, int]:
    """Returns the shorter transforms' number and size. The usual padding, of half the size, is never read."""
    half, quarter = len(twiddles) // 2, len(twiddles) // 4
    if filled != half:
        clear(x, filled, len(twiddles))
    if len(twiddles) & _ODD_POWERS:
        for n in range(half):
            a = load(x, n)
            if filled != half:
                b = load(x, n + half)
                store(x, n, a + b)
                a -= b
            store(x, n + half, a * twiddles[np.uint64(n)])
        return 2, half
    for n in range(quarter):
        if filled != half:
            _split_turned(x, n, quarter, twiddles, n)
        else:
            a, b, (w1, w2, w3) = load(x, n), load(x, n + quarter), _twiddles_at(twiddles, n)
            _store_four(x, n, quarter, (a + b, (a - b) * w2, (a - times_j(b)) * w1, (a + times_j(b)) * w3))
    return 4, quarter


@inline
def _middle_passes(x: Buffer, twiddles: NDArray[np.complex64], first: int, size: int) -> None:
    """Split one of the shorter transforms into spans of four."""
    step, stride, spans = size // 4, 2 if len(twiddles) == 2 * size else 4, 1
    while step > 1:
        for span in range(spans):
            for n in range(step):
                _split_turned(x, first + 4 * step * span + n, step, twiddles, n * stride)
        step, stride, spans = step // 4, 4 * stride, 4 * spans


@kernel
def forward(x: Buffer, twiddles: NDArray[np.complex64], filled: int) -> None:
    """Σ x[n] exp(-2πj kn/size), in bit-reversed order. The elements from `filled` on count as zero."""
    parts, size = _first_pass(x, twiddles, filled)
    for part in range(parts):
        first = part * size
        _middle_passes(x, twiddles, first, size)
        for i in range(first, first + size, 4):
            _store_four(x, i, 1, _split(*_load_four(x, i, 1)))


@kernel
def convolve(x: Buffer, twiddles: NDArray[np.complex64], filled: int, response: Buffer) -> None:
    """Transform, multiply by the bit-reversed `response`, and transform back the first `filled` elements."""
    (parts, size), needs_all = _first_pass(x, twiddles, filled), 2 * filled > len(twiddles)
    for part in range(parts):
        first = part * size
        _middle_passes(x, twiddles, first, size)
        for i in range(first, first + size, 4):
            (a, b, c, d), (e, f, g, h) = _split(*_load_four(x, i, 1)), _load_four(response, i, 1)
            _store_four(x, i, 1, _merge(a * e, b * f, c * g, d * h))
        step, stride, spans = 4, len(twiddles) // 16, size // 16
        while spans:
            for span in range(spans):
                for n in range(step):
                    i = first + 4 * step * span + n
                    _store_four(x, i, step, _merge_turned(x, i, step, twiddles, n * stride))
            step, stride, spans = 4 * step, stride // 4, spans // 4
    for n in range(size):
        if parts == 2:
            a, b = load(x, n), load(x, n + size) * twiddles[np.uint64(n)].conjugate()
            store(x, n, a + b)
            if needs_all:
                store(x, n + size, a - b)
        else:
            a, b, c, d = _merge_turned(x, n, size, twiddles, n)
            store(x, n, a)
            store(x, n + size, b)
            if needs_all:
                store(x, n + 2 * size, c)
                store(x, n + 3 * size, d)
