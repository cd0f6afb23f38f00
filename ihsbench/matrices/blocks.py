"""Kernels that make a small dense block from stored rows, each in one sweep."""

import numpy as np
from numba import uintp

from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.compiler import kernel
from ihsbench.matrices.gradient import NOTHING


def transformed(
    block: Array, shift: Array | None, rest: Array | None, scale: Array | None, weights: Array
) -> Array:
    """√weights · (block − shift − rest) / scale. `weights` is empty if the rows have none."""
    out = np.empty(block.shape)
    parts = (NOTHING if part is None else frozen(part) for part in (shift, rest, scale))
    _transform(block, *parts, weights, out)
    return frozen(out)


@kernel
def _transform(
    A: Array, shift: Array, rest: Array, scale: Array, weights: Array, out: Array
) -> None:
    """Write to `out`."""
    for i in range(len(out)):
        source, row = A[i], out[i]
        for j in range(len(row)):
            row[j] = source[j] - shift[j] if len(shift) else source[j]
        for j in range(len(rest)):
            row[j] -= rest[j]
        for j in range(len(scale)):
            row[j] /= scale[j]
        if len(weights):
            root = np.sqrt(weights[i])
            for j in range(len(row)):
                row[j] *= root


def taken(block: Array, columns: Array) -> Array:
    """Those columns of a block of floats. NumPy's `take` is four times slower."""
    out = np.empty((len(block), len(columns)))
    _take(block, columns, out)
    return frozen(out)


@kernel
def _take(A: Array, columns: Array, out: Array) -> None:
    """Write to `out`."""
    for i in range(len(out)):
        source, row = A[i], out[i]
        for j in range(len(row)):
            row[j] = source[uintp(columns[j])]


def column_squares(B: Array) -> Array:
    out = np.zeros(B.shape[1])
    _add_squares(frozen(B), out)
    return out


@kernel
def _add_squares(B: Array, out: Array) -> None:
    """Add to `out`."""
    for i in range(len(B)):
        row = B[i]
        for j in range(len(row)):
            out[j] += row[j] * row[j]
