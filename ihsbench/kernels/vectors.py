"""Eight-lane float64 vectors for Numba kernels.

LLVM's own vectoriser leaves long scalar tails on rows of 50 to 300 values. These few operations let a kernel walk a
row eight values at a time and mask the tail. LLVM lowers them to whatever the processor has. Positions count
elements from the start of a contiguous array, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import inlined

Vector = Any

LANES = 8
_I32 = ir.IntType(32)
_V = ir.VectorType(ir.DoubleType(), LANES)


def padded(rows: int, d: int) -> Array:
    """Zeros of `rows` rows that start on cache lines and hold d values rounded up to whole vectors."""
    width = -(-d // LANES) * LANES
    raw = np.zeros(rows * width + LANES)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + rows * width].reshape(rows, width)


class _VectorType(types.Type):
    pass


_vector = _VectorType("float64x8")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _V))


def _pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


def _call(builder: Any, name: str, result: Any, *args: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args, **flags)


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    lanes = ir.Constant(ir.VectorType(_I32, LANES), [0] * LANES)
    return builder.shuffle_vector(builder.insert_element(empty, value, _I32(0)), empty, lanes)


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    dtype = signature.args[0].dtype
    kind = ir.VectorType(context.get_value_type(dtype), LANES)
    pointer = builder.bitcast(_pointer(context, builder, signature, args), kind.as_pointer())
    if len(args) == 2:
        value = builder.load(pointer, align=1, typ=kind)
    else:
        lanes = ir.Constant(ir.VectorType(args[2].type, LANES), list(range(LANES)))
        mask = builder.icmp_signed("<", lanes, _broadcast(builder, args[2]))
        name = f"llvm.masked.load.v{LANES}f{dtype.bitwidth}.p0"
        value = _call(builder, name, kind, pointer, _I32(1), mask, ir.Constant(kind, None))
    return value if dtype.bitwidth == 64 else builder.fpext(value, _V)


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    """Eight values of a float32 or float64 array."""
    return _vector(array, types.intp), _load


@intrinsic
def load_first(_: Any, array: Any, at: Any, count: Any) -> Any:
    """Like `load`, but only the first `count` values are read; the rest are zero."""
    return _vector(array, types.intp, types.intp), _load


@intrinsic
def store(_: Any, array: Any, at: Any, value: Any) -> Any:
    """Write eight values into a float64 array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], builder.bitcast(_pointer(context, builder, signature, args), _V.as_pointer()), align=1)

    return types.void(array, types.intp, _vector), build


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Ask for a line in the second-level cache, which can wait on far more lines than the first.

    A position outside the array is harmless.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = builder.bitcast(_pointer(context, builder, signature, args), cgutils.voidptr_t)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _I32(0), _I32(1), _I32(1))

    return types.void(array, types.intp), build


@intrinsic
def after(_: Any, k: Any) -> Any:
    """k + 1, hidden from the optimiser. Unrolled, a loop over a short row would mispredict three branches."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = args[0].type
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [builder.add(args[0], word(1))], False)

    return types.uintp(types.uintp), build


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """One number in every lane."""
    return _vector(types.float64), lambda context, builder, signature, args: _broadcast(builder, args[0])


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.vector.reduce.fadd.v{LANES}f64"
        return _call(builder, name, ir.DoubleType(), ir.DoubleType()(-0.0), args[0], fastmath=("reassoc",))

    return types.float64(_vector), build


def _define(op: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return _vector(_vector, _vector), build

    overload(op, strict=False)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _vector else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@inlined
def add_scaled(out: Array, to: int, weight: float, source: Array, at: int, count: int) -> None:
    """out[to:] += weight * source[at : at + count]. `out` must have room for whole vectors."""
    w = splat(weight)
    whole = count - count % LANES
    for j in range(0, whole, LANES):
        store(out, to + j, load(out, to + j) + w * load(source, at + j))
    if whole < count:
        store(out, to + whole, load(out, to + whole) + w * load_first(source, at + whole, count - whole))
