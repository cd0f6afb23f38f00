"""Standard errors for plain least squares, with independent noise of one variance.

A row's weight counts as the inverse of its variance.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.qr import triangular_factor
from ihsbench.matrices.base import Matrix
from ihsbench.solvers.curvature import from_qr
from ihsbench.solvers.diagnosis import Case, column_scale, diagnose

MOST_COLUMNS = 6000  # The inverse of AᵀA would take longer than any fit.
INVOLVED = 1e-7  # A column with a larger share in a null direction has no coefficient of its own.


class StandardErrors(NamedTuple):
    """NaN where the data does not determine the coefficient, or leaves no degree of freedom."""

    x: Array
    intercept: float


def standard_errors(A: Matrix, rss: float, rows: int) -> StandardErrors | None:
    """`rows` counts those of a weight above zero. None if there are too many columns."""
    if A.d > MOST_COLUMNS:
        return None
    with threads.serial_blas():
        kept, R, null = _independent_part(A)
        with threads.blas_for_factor(len(R)):
            root = la.solve_triangular(R, np.eye(len(R)), check_finite=False)  # of (AᵀA)⁻¹
    scale, means = column_scale(A, 0.0), A.means()[0]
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
    G, scale = A.gram(), column_scale(A, 0.0)
    diagnosis, rows = diagnose(A, G, 0.0, least=1e-7), None
    if diagnosis.case is Case.ILL_CONDITIONED:
        curvature = from_qr(A, 0.0)
        diagnosis, rows = curvature.diagnosis, curvature.rows
    empty = np.eye(A.d, dtype=bool)[:, A.norms() == 0]
    found = np.empty((A.d, 0)) if diagnosis.null is None else diagnosis.null * scale[:, None]
    null = la.orth(np.hstack([found, empty])) if found.size or empty.size else found
    spare = la.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]] if null.size else []
    kept = np.setdiff1d(np.arange(A.d), spare)
    if not len(kept):
        return kept, np.empty((0, 0)), null
    R = la.cholesky(G[np.ix_(kept, kept)]) if rows is None else triangular_factor(rows[:, kept])
    return kept, R, null
