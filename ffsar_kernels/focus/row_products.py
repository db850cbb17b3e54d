"""The fast method's stack, at little cost.

A burst's power toward any look is a quadratic form in its few rows. So the products of those rows with each other,
added over the samples, are all that need be kept: (block of bursts, node, node), with the bursts along the lanes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ffsar_kernels.arrays import Floats
from ffsar_kernels.jit import inline
from ffsar_kernels.lanes import (
    LANES,
    Buffer,
    allocate,
    conjugate,
    join,
    load,
    load_real,
    padded,
    phasor,
    store,
    store_real,
    times_j,
    where_positive,
)


@inline
def multiply_rows(rows: Buffer, nodes: int, samples: int, first: int, products: Buffer) -> None:
    """Store the products of `rows` (node, sample) with each other, with the bursts from `first` along the lanes."""
    for node in range(nodes):
        own, at = node * samples, (first // LANES * nodes + node) * nodes
        # Several sums at a time, since each must wait for its last term.
        even = odd = join(0.0, 0.0)
        for sample in range(own, own + samples, 2):
            a, b = load(rows, sample), load(rows, sample + 1)
            even = join(even.real + a.real * a.real, even.imag + a.imag * a.imag)
            odd = join(odd.real + b.real * b.real, odd.imag + b.imag * b.imag)
        store(products, at + node, join((even + odd).real + (even + odd).imag, 0.0) * float(samples))
        for other in range(node):
            by_real = by_imag = next_by_real = next_by_imag = join(0.0, 0.0)
            for sample in range(0, samples, 2):
                a, b = load(rows, own + sample), load(rows, other * samples + sample)
                by_real, by_imag = by_real + a * b.real, by_imag + a * b.imag
                a, b = load(rows, own + sample + 1), load(rows, other * samples + sample + 1)
                next_by_real, next_by_imag = next_by_real + a * b.real, next_by_imag + a * b.imag
            store(products, at + other, (by_real + next_by_real - times_j(by_imag + next_by_imag)) * float(samples))


@inline
def describe_stacks(
    products: Buffer, offset: Buffer, energy: NDArray[np.float32], stack: NDArray[np.float32], coherence: Floats
) -> None:
    """Fill the `stack` and the `coherence` of a Multilook."""
    bursts, nodes, per_record = stack.shape[1], len(offset), len(energy) // len(stack)
    toward, turned = np.empty(padded(bursts), np.float32), allocate(nodes)
    for record in range(len(stack)):
        first = record * per_record
        _power_toward(first + (per_record - 1) / 2 - len(energy) // 2, products, offset, turned, toward)
        for burst in range(bursts):
            stack[record, burst] = toward[burst]
        brightest = first
        for look in range(first, first + per_record):
            brightest = look if energy[look] > energy[brightest] else brightest
        _power_toward(float(brightest - len(energy) // 2), products, offset, turned, toward)
        in_phase = 0.0
        for burst in range(bursts):
            in_phase += math.sqrt(toward[burst])
        coherence[record] = min(math.sqrt(energy[brightest]) / in_phase, 1.0) if in_phase > 0 else np.nan


@inline
def _power_toward(look: float, products: Buffer, offset: Buffer, turned: Buffer, out: Buffer) -> None:
    """Each burst's Σ |Σ row · exp(2πj · offset · look)|², over the samples and the nodes, from its rows' products."""
    nodes, count = offset.shape
    for first in range(0, count, LANES):
        total = join(0.0, 0.0)
        for node in range(nodes):
            turn, at = phasor(load_real(offset, node * count + first) * look), (first // LANES * nodes + node) * nodes
            store(turned, node, conjugate(turn) * 2.0)
            total += load(products, at + node)
            for other in range(node):
                total += load(products, at + other) * turn * load(turned, other)
        store_real(out, first, where_positive(total.real, total.real))
