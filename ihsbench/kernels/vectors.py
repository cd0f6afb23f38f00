"""Eight-lane float64 vectors for Numba kernels.

LLVM's own vectoriser leaves long scalar tails on rows of 50 to 300 values. These few operations
let a kernel walk a row eight values at a time and mask the tail. LLVM lowers them to whatever the
processor has. Positions count elements from the start of a contiguous array, and are not checked.

An `intrinsic` runs while its caller compiles. It is given the types of the arguments, and returns
a signature and a function that emits the LLVM instructions.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.types import Integer
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, models, overload, register_model

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import inlined

Vector = Any  # It exists only inside a kernel, so Python has no type for it.
Values = Sequence[ir.Value]
Emitter = Callable[[BaseContext, ir.IRBuilder, Signature, Values], ir.Value | None]
Intrinsic = tuple[Signature, Emitter]

LANES = 8
CACHE_LINE = 64  # bytes
_INT32 = ir.IntType(32)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


def ceil_div(size: int, part: int) -> int:
    """How many parts it takes to cover `size`."""
    return (size + part - 1) // part


def padded(rows: int, d: int, dtype: type[np.floating] = np.float64) -> Array:
    """Zeros, in rows that start on cache lines and hold d values rounded up to whole vectors."""
    width = ceil_div(d, LANES) * LANES
    raw = np.zeros(rows * width + 2 * LANES, dtype)
    bytes_to_line = -raw.ctypes.data % CACHE_LINE
    skip = bytes_to_line // raw.itemsize
    return raw[skip : skip + rows * width].reshape(rows, width)


class _VectorType(types.Type):
    """Numba's type for a `Vector`."""


_vector = _VectorType("float64x8")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))


def _address(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    """The address of array[at], where those are the first two arguments."""
    array = context.make_array(sig.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


def _declare(builder: ir.IRBuilder, name: str, result: ir.Type, args: Values) -> ir.Function:
    """One of LLVM's built-in functions, ready to be called with `args`."""
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return cgutils.get_or_insert_function(builder.module, kind, name)


def broadcast(builder: ir.IRBuilder, value: ir.Value, lanes: int = LANES) -> ir.Value:
    """Emit a vector with `value` in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    in_lane_zero = builder.insert_element(empty, value, _INT32(0))
    from_lane_zero = ir.Constant(ir.VectorType(_INT32, lanes), [0] * lanes)
    return builder.shuffle_vector(in_lane_zero, empty, from_lane_zero)


def emit_prefetch(builder: ir.IRBuilder, address: ir.Value) -> None:
    for_reading = _INT32(0)
    low_locality = _INT32(1)
    data_cache = _INT32(1)
    operands = [builder.bitcast(address, cgutils.voidptr_t), for_reading, low_locality, data_cache]
    builder.call(_declare(builder, "llvm.prefetch.p0", ir.VoidType(), operands), operands)


def _first_lanes(builder: ir.IRBuilder, count: ir.Value) -> ir.Value:
    """A mask that is true in the first `count` lanes."""
    lanes = ir.Constant(ir.VectorType(count.type, LANES), list(range(LANES)))
    return builder.icmp_signed("<", lanes, broadcast(builder, count))


def _load(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
    dtype = sig.args[0].dtype
    kind = ir.VectorType(context.get_value_type(dtype), LANES)
    source = builder.bitcast(_address(context, builder, sig, args), kind.as_pointer())
    if len(args) == 2:
        value = builder.load(source, align=1, typ=kind)
    else:
        name = f"llvm.masked.load.v{LANES}f{dtype.bitwidth}.p0"
        alignment = _INT32(1)
        zeros = ir.Constant(kind, None)
        operands = [source, alignment, _first_lanes(builder, args[2]), zeros]
        value = builder.call(_declare(builder, name, kind, operands), operands)
    return value if dtype.bitwidth == 64 else builder.fpext(value, _DOUBLES)


@intrinsic
def load(_: Context, array: types.Array, at: Integer) -> Intrinsic:
    """Eight values of a float32 or float64 array."""
    return _vector(array, types.intp), _load


@intrinsic
def load_first(_: Context, array: types.Array, at: Integer, count: Integer) -> Intrinsic:
    """Like `load`, but only the first `count` values are read; the rest are zero."""
    return _vector(array, types.intp, types.intp), _load


@intrinsic
def store(_: Context, array: types.Array, at: Integer, value: _VectorType) -> Intrinsic:
    """Write eight values into a float64 array, or round them into a float32 one."""

    def emit(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> None:
        kind = ir.VectorType(context.get_value_type(sig.args[0].dtype), LANES)
        value = args[2] if kind == _DOUBLES else builder.fptrunc(args[2], kind)
        target = builder.bitcast(_address(context, builder, sig, args), kind.as_pointer())
        builder.store(value, target, align=1)

    return types.void(array, types.intp, _vector), emit


@intrinsic
def add_four(
    _: Context, array: types.Array, at: Integer, factor: types.Float, values: types.UniTuple
) -> Intrinsic:
    """Add `factor` times four values to a float64 array, as one short vector."""

    def emit(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> None:
        kind = ir.VectorType(ir.DoubleType(), 4)
        four = ir.Constant(kind, ir.Undefined)
        for lane, value in enumerate(cgutils.unpack_tuple(builder, args[3])):
            four = builder.insert_element(four, value, _INT32(lane))
        target = builder.bitcast(_address(context, builder, sig, args), kind.as_pointer())
        product = builder.fmul(broadcast(builder, args[2], 4), four, flags=("contract",))
        old = builder.load(target, align=1, typ=kind)
        builder.store(builder.fadd(old, product, flags=("contract",)), target, align=1)

    return types.void(array, types.intp, types.float64, values), emit


@intrinsic
def prefetch(_: Context, array: types.Array, at: Integer) -> Intrinsic:
    """Ask for a line in the second-level cache, which can wait on far more lines than the first.

    A position outside the array is safe, but is slow if its page is not mapped.
    """

    def emit(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> None:
        emit_prefetch(builder, _address(context, builder, sig, args))

    return types.void(array, types.intp), emit


@intrinsic
def array_at(_: Context, address: Integer, like: types.Array) -> Intrinsic:
    """An array of the same type and shape as `like`, whose values are at this address."""

    def emit(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        array = context.make_array(sig.args[1])(context, builder, args[1])
        array.data = builder.inttoptr(args[0], array.data.type)
        return array._getvalue()

    return like(types.intp, like), emit


@intrinsic
def after(_: Context, k: Integer) -> Intrinsic:
    """k + 1, hidden from the optimiser, so that a loop which counts with it is not unrolled.

    Unrolled, a loop over a short row would mispredict three branches.
    """

    def emit(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        word = args[0].type
        successor = builder.add(args[0], word(1))
        # Empty assembly, whose output is the register of its input.
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [successor], False)

    return types.uintp(types.uintp), emit


@intrinsic
def splat(_: Context, value: types.Float) -> Intrinsic:
    """One number in every lane."""

    def emit(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        return broadcast(builder, args[0])

    return _vector(types.float64), emit


@intrinsic
def total(_: Context, value: _VectorType) -> Intrinsic:
    """The sum of the lanes."""

    def emit(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        double = ir.DoubleType()
        operands = [double(-0.0), args[0]]
        add_lanes = _declare(builder, f"llvm.vector.reduce.fadd.v{LANES}f64", double, operands)
        return builder.call(add_lanes, operands, fastmath=("reassoc",))

    return types.float64(_vector), emit


@intrinsic
def transposed(_: Context, vectors: types.UniTuple) -> Intrinsic:
    """The columns of the square whose rows are these eight vectors."""

    def emit(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        rows, half = cgutils.unpack_tuple(builder, args[0]), LANES // 2
        interleaved = [lane + side for lane in range(LANES) for side in (0, LANES)]
        kind = ir.VectorType(_INT32, LANES)
        masks = [ir.Constant(kind, interleaved[:LANES]), ir.Constant(kind, interleaved[LANES:])]
        for _ in range(3):  # Three perfect shuffles of 64 values transpose them.
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(a, b, mask) for a, b in pairs for mask in masks]
        return context.make_tuple(builder, sig.return_type, rows)

    return vectors(vectors), emit


def _define_operator(python_operator: Callable[..., object], instruction: str) -> None:
    """Make a Python operator on two vectors compile to this LLVM instruction."""

    def emit(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> ir.Value:
        return getattr(builder, instruction)(*args, flags=("contract",))

    @intrinsic
    def lane_by_lane(_: Context, a: _VectorType, b: _VectorType) -> Intrinsic:
        return _vector(_vector, _vector), emit

    @overload(python_operator, strict=False)
    def for_vectors(a: types.Type, b: types.Type) -> Callable[[Vector, Vector], Vector] | None:
        if a == b == _vector:
            return lambda a, b: lane_by_lane(a, b)
        return None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")


@inlined
def load_within(array: Array, at: int, count: int) -> Vector:
    """`load_first`, for where `count` is seldom short. Without AVX-512 a mask is slow."""
    return load(array, at) if count >= LANES else load_first(array, at, count)


@inlined
def add_scaled(out: Array, to: int, weight: float, source: Array, at: int, count: int) -> None:
    """out[to:] += weight * source[at : at + count]. `out` must have room for whole vectors."""
    weights = splat(weight)
    whole = count - count % LANES
    for j in range(0, whole, LANES):
        store(out, to + j, load(out, to + j) + weights * load(source, at + j))
    if whole < count:
        tail = load_first(source, at + whole, count - whole)
        store(out, to + whole, load(out, to + whole) + weights * tail)
