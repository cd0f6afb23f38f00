"""Ax for new rows, which are checked and streamed as they are for a fit."""

from functools import partial

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.api import as_matrix
from ihsbench.matrices.inputs import MatrixLike
from ihsbench.matrices.rows import Rows
from ihsbench.matrices.sparse import Sparse


def predictions(A: MatrixLike, x: Array) -> Array:
    """x may have a column for each of several targets."""
    matrix = as_matrix(A)
    if matrix.d != len(x):
        raise InputError(f"the model has {len(x)} columns, but the data has {matrix.d}")
    blocks = matrix.reduce(partial(_of_block, x))
    return np.concatenate([values for _, values in sorted(blocks, key=lambda block: block[0])])


@np.errstate(all="ignore")
def _of_block(x: Array, rows: Rows) -> list[tuple[int, Array]]:
    """The block's values, with the number of its first row."""
    if isinstance(rows, Sparse):
        values = rows.as_scipy() @ x
    else:
        with threads.serial_blas():
            values = np.concatenate(threads.split(partial(_dense, rows, x), rows.n, rows.pass_work))
    if not np.isfinite(values).all():
        rows.check_finite()
    return [(rows.start, values)]


def _dense(rows: Rows, x: Array, lo: int, hi: int) -> Array:
    return np.concatenate([block @ x for _, block in rows.dense_blocks(lo, hi, rows.block_rows())])
