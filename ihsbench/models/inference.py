"""What a fitted model tells: predictions, scores and standard errors."""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.qr import triangular_factor
from ihsbench.matrices.api import as_matrix
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.inputs import MatrixLike
from ihsbench.matrices.rows import Rows
from ihsbench.matrices.sparse import Sparse
from ihsbench.solvers import rank
from ihsbench.solvers.hessians import from_qr
from ihsbench.solvers.objective import TrueHessian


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


class Scores(NamedTuple):
    r2: float  # against the mean of b, with or without an intercept; NaN if b is constant
    rmse: float

    def __str__(self) -> str:
        r2 = f"{self.r2:.6g}" if np.isfinite(self.r2) else "undefined"
        return f"R² {r2}, RMSE {self.rmse:.6g}"


def scores(rss: float, b: Array, weights: Array | None = None) -> Scores:
    """From the weighted sum of squared residuals."""
    mse = rss / (len(b) if weights is None else weights.sum())
    variance = np.average((b - np.average(b, weights=weights)) ** 2, weights=weights)
    return Scores(float(1 - mse / variance) if variance else np.nan, float(np.sqrt(mse)))


MOST_COLUMNS = 6000  # The inverse of AᵀA would take longer than any fit.
INVOLVED = 1e-7  # A column with a larger share in a null direction has no coefficient of its own.


class StandardErrors(NamedTuple):
    """NaN where the data does not determine the coefficient, or leaves no degree of freedom."""

    x: Array
    intercept: float


def standard_errors(A: Matrix, rss: float, rows: int) -> StandardErrors | None:
    """For plain least squares, with independent noise whose variance is inverse to a row's weight.

    `rows` counts those of a weight above zero. None if there are too many columns.
    """
    if A.d > MOST_COLUMNS:
        return None
    with threads.serial_blas():
        kept, R, null = _independent_part(A)
        with threads.blas_for_factor(len(R)):
            root = la.solve_triangular(R, np.eye(len(R)), check_finite=False)  # of (AᵀA)⁻¹
    scale, means = TrueHessian(A).scale, A.means()[0]
    freedom = rows - len(kept) - A.centred
    spread = np.sqrt(rss / freedom) if freedom > 0 else np.nan
    errors = np.full(A.d, np.nan)
    errors[kept] = spread * np.linalg.norm(root, axis=1)
    errors[np.linalg.norm(null, axis=1) > INVOLVED] = np.nan
    intercept = spread * np.hypot(A.summary().weight ** -0.5, np.linalg.norm(means[kept] @ root))
    shifts = np.linalg.norm(means / scale @ null) > INVOLVED * np.linalg.norm(means / scale)
    return StandardErrors(errors, np.nan if shifts or not A.centred else float(intercept))


def _independent_part(A: Matrix) -> tuple[Array, Array, Array]:
    """Columns that are a basis, their triangular factor, and the null space of unit columns."""
    G, true = A.gram(), TrueHessian(A)
    info, rows = rank.of_gram(true, G, least=rank.CLEAR_OF_DAMPING), None
    if info.case is rank.Case.ILL_CONDITIONED:
        model = from_qr(true)
        info, rows = model.rank, model.rows
    empty = np.eye(A.d, dtype=bool)[:, true.empty]
    found = info.null.basis * true.scale[:, None] if info.null else np.empty((A.d, 0))
    null = la.orth(np.hstack([found, empty])) if found.size or empty.size else found
    spare = la.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]] if null.size else []
    kept = np.setdiff1d(np.arange(A.d), spare)
    if not len(kept):
        return kept, np.empty((0, 0)), null
    R = la.cholesky(G[np.ix_(kept, kept)]) if rows is None else triangular_factor(rows[:, kept])
    return kept, R, null
