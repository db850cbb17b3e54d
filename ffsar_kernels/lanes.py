"""Short vectors of float32 as Numba values, so that a kernel works on LANES signals at once.

This is the only module that emits LLVM code, and the code is generic: it assumes no instruction set.
A kernel treats a vector as one number. `+`, `-` and `*` mix real vectors, complex vectors and scalars,
and a complex vector has `.real` and `.imag`.

A buffer is a flat float32 array. Its complex element i is LANES real parts, then LANES imaginary parts.
With NUMBA_BOUNDSCHECK=1, loads and stores are checked like any other index.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, make_attribute_wrapper, models, overload, register_model
from numpy.typing import NDArray

from ffsar_kernels.jit import inline, kernel

# The features of the CPU that Numba compiles for, which also key its cache. NUMBA_CPU_NAME=generic has none.
_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8

Buffer: TypeAlias = NDArray[np.float32]
#: Vectors exist only inside kernels, so Python has no class for them.
Vector: TypeAlias = Any

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_FLAGS = ("contract", "nsz")
_LINE_FLOATS = 16


class _RealLanes(types.Type):  # type: ignore[misc]
    pass


class _ComplexLanes(types.Type):  # type: ignore[misc]
    pass


_REAL, _COMPLEX = _RealLanes("real_lanes"), _ComplexLanes("complex_lanes")
register_model(_RealLanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_ComplexLanes)(
    lambda manager, kind: models.StructModel(manager, kind, [("real", _REAL), ("imag", _REAL)])
)
make_attribute_wrapper(_ComplexLanes, "real", "real")
make_attribute_wrapper(_ComplexLanes, "imag", "imag")


class _Pair(NamedTuple):
    real: ir.Value
    imag: ir.Value


class _Emitter:
    """Writes the LLVM code of one operation."""

    def __init__(self, context: Any, builder: ir.IRBuilder) -> None:
        self.context, self.builder = context, builder

    def unwrap(self, kind: Any, value: ir.Value) -> Any:
        """Integers stay indices, and other scalars fill every lane."""
        if kind == _REAL:
            return value
        if kind == _COMPLEX:
            return _Pair(*cgutils.unpack_tuple(self.builder, value, 2))
        if isinstance(kind, types.Array):
            return self.context.make_array(kind)(self.context, self.builder, value)
        if isinstance(kind, types.Integer):
            return self.context.cast(self.builder, value, kind, types.int64)
        if isinstance(kind, types.Complex):
            parts = cgutils.unpack_tuple(self.builder, value, 2)
            return _Pair(*(self.unwrap(kind.underlying_float, part) for part in parts))
        scalar = self.context.cast(self.builder, value, kind, types.float32)
        first = self.builder.insert_element(_VECTOR(None), scalar, _I32(0))
        return self.shuffle(first, first, [0] * LANES)

    def wrap(self, value: Any) -> ir.Value:
        if isinstance(value, _Pair):
            return cgutils.make_anonymous_struct(self.builder, list(value))
        return self.context.get_dummy_value() if value is None else value

    def shuffle(self, a: ir.Value, b: ir.Value, picks: list[int]) -> ir.Value:
        return self.builder.shuffle_vector(a, b, ir.VectorType(_I32, LANES)(picks))

    def offset(self, index: ir.Value, scale: int, shift: int = 0) -> ir.Value:
        return self.builder.add(self.builder.mul(index, _I64(scale)), _I64(shift))

    def pointer(self, array: Any, offset: ir.Value) -> ir.Value:
        if self.context.enable_boundscheck:
            for index in (offset, self.offset(offset, 1, LANES - 1)):
                cgutils.do_boundscheck(self.context, self.builder, index, array.nitems)
        vector = ir.VectorType(array.data.type.pointee, LANES)
        return self.builder.bitcast(self.builder.gep(array.data, [offset]), vector.as_pointer())

    def load(self, array: Any, offset: ir.Value) -> ir.Value:
        value = self.builder.load(self.pointer(array, offset), align=1)
        return value if value.type == _VECTOR else self.builder.sitofp(value, _VECTOR)

    def store(self, array: Any, offset: ir.Value, value: ir.Value) -> None:
        self.builder.store(value, self.pointer(array, offset), align=1)

    def add(self, a: Any, b: Any) -> Any:
        return _Pair(*map(self.add, a, b)) if isinstance(a, _Pair) else self.builder.fadd(a, b, flags=_FLAGS)

    def sub(self, a: Any, b: Any) -> Any:
        return _Pair(*map(self.sub, a, b)) if isinstance(a, _Pair) else self.builder.fsub(a, b, flags=_FLAGS)

    def mul(self, a: Any, b: Any) -> Any:
        if isinstance(a, _Pair):
            real, imag = self.mul(a.real, b), self.mul(a.imag, b)
            if isinstance(b, _Pair):
                return _Pair(self.sub(real.real, imag.imag), self.add(real.imag, imag.real))
            return _Pair(real, imag)
        if isinstance(b, _Pair):
            return _Pair(self.mul(a, b.real), self.mul(a, b.imag))
        return self.builder.fmul(a, b, flags=_FLAGS)


def _signature(result: Any, arguments: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """What an intrinsic returns: its types, and `emit(emitter, *values)` as its code."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: list[ir.Value]) -> ir.Value:
        emitter = _Emitter(context, builder)
        return emitter.wrap(emit(emitter, *map(emitter.unwrap, signature.args, values)))

    return result(*arguments), generate


_operation: Callable[[Callable[..., Any]], Callable[..., Vector]] = intrinsic


def _define_operator(symbols: tuple[Any, Any], emit: Callable[..., Any]) -> None:
    @_operation
    def apply(_: Any, a: Any, b: Any) -> Any:
        is_complex = any(isinstance(kind, _ComplexLanes | types.Complex) for kind in (a, b))
        return _signature(_COMPLEX if is_complex else _REAL, (a, b), emit)

    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if {a, b} & {_REAL, _COMPLEX} else None

    for symbol in symbols:
        overload(symbol, strict=False, jit_options={"forceinline": True})(choose)


_define_operator((operator.add, operator.iadd), _Emitter.add)
_define_operator((operator.sub, operator.isub), _Emitter.sub)
_define_operator((operator.mul, operator.imul), _Emitter.mul)


@_operation
def join(_: Any, real: Any, imag: Any) -> Any:
    """A complex vector from its parts, each a real vector or a float."""
    return _signature(_COMPLEX, (real, imag), lambda _, real, imag: _Pair(real, imag))


@_operation
def times_j(_: Any, z: Any) -> Any:
    return _signature(_COMPLEX, (z,), lambda e, z: _Pair(e.builder.fneg(z.imag, flags=_FLAGS), z.real))


@_operation
def conjugate(_: Any, z: Any) -> Any:
    return _signature(_COMPLEX, (z,), lambda e, z: _Pair(z.real, e.builder.fneg(z.imag, flags=_FLAGS)))


@_operation
def load_real(_: Any, array: Any, start: Any) -> Any:
    """LANES values of a contiguous float32 or signed integer array, from a flat position."""
    return _signature(_REAL, (array, start), _Emitter.load)


@_operation
def store_real(_: Any, buffer: Any, start: Any, value: Any) -> Any:
    return _signature(types.void, (buffer, start, value), _Emitter.store)


@_operation
def load(_: Any, buffer: Any, element: Any) -> Any:
    def emit(e: _Emitter, buffer: Any, element: ir.Value) -> _Pair:
        return _Pair(*(e.load(buffer, e.offset(element, 2 * LANES, part)) for part in (0, LANES)))

    return _signature(_COMPLEX, (buffer, element), emit)


@_operation
def store(_: Any, buffer: Any, element: Any, z: Any) -> Any:
    def emit(e: _Emitter, buffer: Any, element: ir.Value, z: _Pair) -> None:
        for part, value in zip((0, LANES), z, strict=True):
            e.store(buffer, e.offset(element, 2 * LANES, part), value)

    return _signature(types.void, (buffer, element, z), emit)


@_operation
def prefetch(_: Any, buffer: Any, element: Any) -> Any:
    """Ask for an element that will soon be loaded. It is only a hint, so any index is safe."""

    def emit(e: _Emitter, buffer: Any, element: ir.Value) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(e.builder.module, kind, "llvm.prefetch.p0")
        for line in range(0, 2 * LANES, _LINE_FLOATS):
            address = e.builder.gep(buffer.data, [e.offset(element, 2 * LANES, line)])
            # For reading, into the second level of the data cache.
            e.builder.call(function, [e.builder.bitcast(address, cgutils.voidptr_t), _I32(0), _I32(2), _I32(1)])

    return _signature(types.void, (buffer, element), emit)


@_operation
def where_positive(_: Any, test: Any, value: Any) -> Any:
    """The real `value` in the lanes where `test` is above zero, and zero in the others."""

    def emit(e: _Emitter, test: ir.Value, value: ir.Value) -> ir.Value:
        return e.builder.select(e.builder.fcmp_ordered(">", test, _VECTOR(None)), value, _VECTOR(None))

    return _signature(_REAL, (test, value), emit)


@_operation
def _nearest_whole(_: Any, x: Any) -> Any:
    def emit(e: _Emitter, x: ir.Value) -> ir.Value:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return e.builder.call(cgutils.get_or_insert_function(e.builder.module, kind, f"llvm.rint.v{LANES}f32"), [x])

    return _signature(_REAL, (x,), emit)


def _interleave(e: _Emitter, a: ir.Value, b: ir.Value, width: int, group: int) -> list[ir.Value]:
    """Runs of `width` lanes from `a` and `b` in turn: of the first half of each `group` of lanes, and of the second."""
    picks = [
        source + start + run + lane
        for start in range(0, LANES, group)
        for run in range(0, group // 2, width)
        for source in (0, LANES)
        for lane in range(width)
    ]
    return [e.shuffle(a, b, [pick + half for pick in picks]) for half in (0, group // 2)]


@_operation
def _transpose_part(_: Any, source: Any, first: Any, step: Any, target: Any, to: Any, to_step: Any) -> Any:
    def emit(e: _Emitter, source: Any, first: Any, step: Any, target: Any, to: Any, to_step: Any) -> None:
        rows = [e.load(source, e.builder.add(first, e.offset(step, k))) for k in range(LANES)]
        # Each round is a shuffle that CPUs have as one instruction. The first two transpose squares of four lanes.
        for k in range(0, LANES, 4):
            (a, b), (c, d) = _interleave(e, rows[k], rows[k + 1], 1, 4), _interleave(e, rows[k + 2], rows[k + 3], 1, 4)
            rows[k : k + 4] = _interleave(e, a, c, 2, 4) + _interleave(e, b, d, 2, 4)
        for width in (1 << bit for bit in range(2, LANES.bit_length() - 1)):
            for k in (k for k in range(LANES) if not k & width):
                rows[k], rows[k + width] = _interleave(e, rows[k], rows[k + width], width, 2 * width)
        for k, row in enumerate(rows):
            e.store(target, e.builder.add(to, e.offset(to_step, k)), row)

    return _signature(types.void, (source, first, step, target, to, to_step), emit)


@inline
def transpose(source: Buffer, first: int, step: int, target: Buffer, to: int, to_step: int) -> None:
    """Lane l of the element `first + k·step` becomes lane k of the element `to + l·to_step`."""
    size = 2 * LANES
    for part in range(0, size, LANES):
        _transpose_part(source, first * size + part, step * size, target, to * size + part, to_step * size)


_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)


@inline
def lane_numbers() -> Vector:
    return load_real(_LANE_NUMBERS, 0)


@inline
def padded(count: int) -> int:
    """The next multiple of LANES."""
    return -(-count // LANES) * LANES


@inline
def lane_sum(buffer: Buffer, start: int) -> float:
    """The sum of the lanes of the real vector at a flat position."""
    total = np.float32(0.0)
    for lane in range(LANES):
        total += buffer[np.uint64(start + lane)]
    return float(total)


@inline
def lane_of(buffer: Buffer, index: int) -> complex:
    """One value of a buffer, counted in C order as by `unpack`."""
    at = np.uint64(index + index // LANES * LANES)
    return complex(buffer[at], buffer[at + np.uint64(LANES)])


@inline
def power(z: Vector) -> Vector:
    return z.real * z.real + z.imag * z.imag


@inline
def phasor(turns: Vector) -> Vector:
    """exp(2πj·turns), within 1e-5 for small `turns`: Taylor series at half the angle, then squared."""
    x = (turns - _nearest_whole(turns)) * np.pi
    y = x * x
    sin = x * (1.0 + y * (-1 / 6 + y * (1 / 120 + y * (-1 / 5040 + y * (1 / 362880)))))
    cos = 1.0 + y * (-1 / 2 + y * (1 / 24 + y * (-1 / 720 + y * (1 / 40320 - y * (1 / 3628800)))))
    return join(cos * cos - sin * sin, sin * cos * 2.0)


@kernel
def allocate(elements: int) -> Buffer:
    """An unfilled buffer that starts on a cache line, so that no vector straddles two."""
    size = elements * 2 * LANES
    memory = np.empty(size + _LINE_FLOATS, np.float32)
    start = (64 - int(memory.ctypes.data % 64)) // 4
    return memory[start : start + size]


def allocate_rows(rows: int, size: int) -> Buffer:
    """Like `allocate`, for a large table of `size` floats a row. NumPy asks for huge pages, and Numba does not."""
    memory = np.empty(rows * size + _LINE_FLOATS, np.float32)
    start = -memory.ctypes.data // 4 % _LINE_FLOATS
    return memory[start : start + rows * size].reshape(rows, size)


@inline
def clear(buffer: Buffer, start: int, stop: int) -> None:
    for element in range(start, stop):
        store(buffer, element, join(0.0, 0.0))


def unpack(buffer: Buffer) -> NDArray[np.complex64]:
    """The values of a buffer in C order, LANES to an element."""
    parts = buffer.reshape(-1, 2, LANES)
    return np.ascontiguousarray(parts.transpose(0, 2, 1)).view(np.complex64).ravel()
