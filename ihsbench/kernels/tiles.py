"""The inner loop of a matrix product: one tile of the result, held in the processor's registers.

It works on *panels*: a few columns of a matrix, stored row after row. A panel is two of the
processor's widest vectors across, so it holds twice as many columns of float32 as of float64.
"""

from itertools import chain

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from ihsbench.kernels.vectors import Intrinsic, Values, broadcast, emit_prefetch

TILE_ROWS = 6  # With two vectors across, that is twelve sums: as many as AVX2's registers hold.
VECTOR_BYTES = 64 if binding.get_host_cpu_features().get("avx512f") else 32
_INDEX = ir.IntType(64)


def panel_width(dtype: type[np.floating]) -> int:
    return 2 * VECTOR_BYTES // np.dtype(dtype).itemsize


@intrinsic
def add_tile(
    _: Context,
    panels: types.Array,
    starts: types.UniTuple,
    depth: types.Integer,
    out: types.Array,
    ahead: types.UniTuple,
) -> Intrinsic:
    """Add the products of six columns with one panel, over `depth` rows, to the float64 `out`.

    `starts` has the position in `panels` of each of the six columns, then that of the panel, and
    then the position of the tile in `out`. `ahead` is an address and a step in bytes: each row
    prefetches one step further, so that the next rows arrive while these are multiplied.
    """
    return types.void(panels, starts, types.intp, out, ahead), _emit_tile


def _emit_tile(context: BaseContext, builder: ir.IRBuilder, sig: Signature, args: Values) -> None:
    panels = context.make_array(sig.args[0])(context, builder, args[0]).data
    out = context.make_array(sig.args[3])(context, builder, args[3])
    *columns, panel, corner = cgutils.unpack_tuple(builder, args[1])
    address, step = cgutils.unpack_tuple(builder, args[4])
    scalar = context.get_value_type(sig.args[0].dtype)
    lanes = 8 * VECTOR_BYTES // sig.args[0].dtype.bitwidth
    vector = ir.VectorType(scalar, lanes)
    zero = ir.Constant(vector, None)
    sums = [[cgutils.alloca_once_value(builder, zero) for _ in range(2)] for _ in columns]

    width = builder.extract_value(out.shape, 1)
    offsets = [builder.mul(width, _INDEX(i)) for i in range(len(columns))]
    out_rows = [builder.gep(out.data, [builder.add(corner, offset)]) for offset in offsets]
    doubles = ir.VectorType(ir.DoubleType(), lanes)
    targets = [_halves(builder, row, doubles) for row in out_rows]
    for half in chain(*targets):
        emit_prefetch(builder, half)

    with cgutils.for_range(builder, args[2]) as loop:
        upcoming = builder.add(address, builder.mul(loop.index, step))
        emit_prefetch(builder, builder.inttoptr(upcoming, cgutils.voidptr_t))
        row = builder.gep(panels, [builder.mul(loop.index, _INDEX(2 * lanes))])
        halves = _halves(builder, builder.gep(row, [panel]), vector)
        right = [builder.load(half, align=1, typ=vector) for half in halves]
        for column, pair in zip(columns, sums, strict=True):
            left = broadcast(builder, builder.load(builder.gep(row, [column])), lanes)
            for half, total in zip(right, pair, strict=True):
                product = builder.fmul(left, half, flags=("contract",))
                builder.store(
                    builder.fadd(builder.load(total), product, flags=("contract",)), total
                )

    for half, total in zip(chain(*targets), chain(*sums), strict=True):
        value = builder.load(total)
        value = value if vector == doubles else builder.fpext(value, doubles)
        old = builder.load(half, align=1, typ=doubles)
        builder.store(builder.fadd(old, value), half, align=1)


def _halves(builder: ir.IRBuilder, start: ir.Value, vector: ir.VectorType) -> list[ir.Value]:
    """Pointers to the two vectors that begin at `start`."""
    second = builder.gep(start, [_INDEX(vector.count)])
    return [builder.bitcast(pointer, vector.as_pointer()) for pointer in (start, second)]
