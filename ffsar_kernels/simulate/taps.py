"""The two innermost steps of the gridding, as generic LLVM vectors. Numba would leave such short loops scalar.

`stamps` is flat, and holds (beat bin, Doppler tap, real and imaginary part). So what a tone adds to it is four
aligned vectors. With NUMBA_BOUNDSCHECK=1, loads and stores are checked like any other index.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ffsar_kernels.arrays import Singles
from ffsar_kernels.jit import inline

TAPS = 4
_WIDTH = 2 * TAPS
_I32, _I64 = ir.IntType(32), ir.IntType(64)

_operation: Callable[[Callable[..., Any]], Callable[..., None]] = intrinsic


class _Vectors:
    """Writes the code for one operation, whose arguments are pairs of a float32 array and an index."""

    def __init__(self, context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> None:
        self._context, self._builder, self._kinds, self._arguments = context, builder, signature.args, arguments

    def pointer(self, pair: int, stride: int, lanes: int, shift: int = 0) -> ir.Value:
        """To the floats from index · stride + shift."""
        context, builder, kinds, arguments = self._context, self._builder, self._kinds, self._arguments
        array = context.make_array(kinds[2 * pair])(context, builder, arguments[2 * pair])
        index = context.cast(builder, arguments[2 * pair + 1], kinds[2 * pair + 1], types.int64)
        offset = builder.add(builder.mul(index, _I64(stride)), _I64(shift))
        if context.enable_boundscheck:
            for end in (offset, builder.add(offset, _I64(lanes - 1))):
                cgutils.do_boundscheck(context, builder, end, array.nitems)
        return builder.bitcast(builder.gep(array.data, [offset]), ir.VectorType(ir.FloatType(), lanes).as_pointer())

    def load(self, pair: int, stride: int, lanes: int, shift: int = 0) -> ir.Value:
        return self._builder.load(self.pointer(pair, stride, lanes, shift), align=4)

    def pick(self, vector: ir.Value, lanes: list[int]) -> ir.Value:
        return self._builder.shuffle_vector(vector, vector, ir.VectorType(_I32, len(lanes))(lanes))

    def times(self, first: ir.Value, second: ir.Value) -> ir.Value:
        return self._builder.fmul(first, second, flags=("contract",))

    def add_to(self, target: ir.Value, term: ir.Value) -> None:
        total = self._builder.fadd(self._builder.load(target, align=4), term, flags=("contract",))
        self._builder.store(total, target, align=4)


@_operation
def add_stamp(
    _: Any, stamps: Any, first: Any, beat_taps: Any, beat: Any, doppler_taps: Any, doppler: Any, values: Any, row: Any
) -> Any:
    """Add one complex value, times a row of each table of taps, from the beat bin `first` on."""

    def generate(*arguments: Any) -> None:
        code = _Vectors(*arguments)
        value = code.times(code.pick(code.load(3, 2, 2), [0, 1] * TAPS), code.load(2, _WIDTH, _WIDTH))
        for tap in range(TAPS):
            weight = code.pick(code.load(1, TAPS, 1, tap), [0] * _WIDTH)
            code.add_to(code.pointer(0, _WIDTH, _WIDTH, tap * _WIDTH), code.times(weight, value))

    return types.void(stamps, first, beat_taps, beat, doppler_taps, doppler, values, row), generate


@_operation
def _move_block(_: Any, stamps: Any, first: Any, lines: Any, start: Any, step: Any) -> Any:
    """Add four beat bins of the stamps to four lines, at flat places `step` apart, and clear them."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> None:
        arguments = list(arguments)
        code = _Vectors(context, builder, signature, arguments)
        source = code.pointer(0, _WIDTH, TAPS * _WIDTH)
        block = builder.load(source, align=4)
        builder.store(block.type(None), source, align=4)
        for tap in range(TAPS):
            lanes = [beat * _WIDTH + 2 * tap + part for beat in range(TAPS) for part in range(2)]
            code.add_to(code.pointer(1, 1, _WIDTH), code.pick(block, lanes))
            arguments[3] = builder.add(arguments[3], arguments[4])

    return types.void(stamps, first, lines, types.int64, types.int64), generate


@inline
def move_to_lines(stamps: Singles, lines: Singles, first_line: int, burst: int) -> None:
    """Add the stamps to four of `lines`, which is (line, burst, beat bin as two parts), and clear them."""
    _, bursts, length = lines.shape
    for first in range(0, length // 2, TAPS):
        _move_block(stamps, first, lines, (first_line * bursts + burst) * length + 2 * first, bursts * length)
