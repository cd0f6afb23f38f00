"""What a fitted model tells: predictions, scores and standard errors."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.memory import require_memory
from ihsbench.kernels.qr import triangular_factor
from ihsbench.losses.curved import shifts
from ihsbench.matrices.api import as_matrix
from ihsbench.matrices.base import Matrix, Rows
from ihsbench.matrices.classes import ByClass
from ihsbench.matrices.inputs import MatrixLike
from ihsbench.solvers import rank
from ihsbench.solvers.hessians import from_qr
from ihsbench.solvers.objective import Objective, TrueHessian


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
    values = rows.fits(x)
    if not np.isfinite(values).all():
        rows.check_finite()
    return [(rows.start, values)]


MOST_COLUMNS = 6000  # The inverse of AᵀA would take longer than any fit.
INVOLVED = 1e-7  # A share in a null direction that is never mere rounding.


class StandardErrors(NamedTuple):
    """NaN where the data does not determine the coefficient, or leaves no degree of freedom."""

    x: Array
    intercept: Any  # a number, or one for each class
    freedom: int | None = None  # the degrees of Student's t; None for the normal distribution


class Influences(NamedTuple):
    """For errors that allow each row, or each cluster of rows, its own variance (White, 1980)."""

    A: Any
    pulls: Array  # each row's −wℓ′, with a column for each class
    clusters: Array | None  # each row's, counting from 0

    def variances(self, effects: Array, centres: Array) -> Array:
        """Of the estimates that move by `effects` times the gradient.

        That has, for each class, the sums for A's columns less their `centres`, and then for ones.
        """
        (n, d), classes = self.A.shape, self.pulls.shape[1]
        require_memory(3.0 * classes * self.A.size, "robust errors", "Use fewer rows.")
        owners = np.arange(n) if self.clusters is None else self.clusters
        ones, effects = np.ones((n, 1)), effects.reshape(-1, classes, d + 1).copy()
        if sp.issparse(self.A):  # Centring would fill it in.
            rows, stack = sp.hstack([self.A, ones], "csr"), sp.hstack
            effects[:, :, d] -= effects[:, :, :d] @ centres
        else:
            rows, stack = np.hstack([self.A - centres, ones]), np.hstack
        sums = stack([sp.csr_array((own, (owners, np.arange(n)))) @ rows for own in self.pulls.T])
        effects = effects.reshape(len(effects), -1)
        return np.sum(effects @ (sums.T @ sums) * effects, axis=1).clip(0)

    def correction(self, rows: int, freedom: int, is_linear: bool) -> float:
        """For a small sample, as in statsmodels: HC1 for least squares, and otherwise HC0."""
        if self.clusters is None:
            return rows / freedom if is_linear else 1.0
        return self.cluster_count / (self.cluster_count - 1) * (rows - 1) / freedom

    @property
    def cluster_count(self) -> int:
        return 0 if self.clusters is None else len(np.unique(self.clusters))


def standard_errors(
    A: Matrix, rss: float | None, rows: int, is_linear: bool, robust: Influences | None
) -> StandardErrors | None:
    """For a fit with no penalty. Each row of A weighs the information that it has about its η.

    The dispersion is estimated from Pearson's `rss` and the `rows` of a weight above zero, or is 1
    if that is None. `robust` errors need none. None if there are too many columns.
    """
    if A.d > MOST_COLUMNS:
        return None
    with threads.serial_blas():
        kept, R, null = _independent_part(A)
        with threads.blas_for_factor(len(R)):
            root = la.solve_triangular(R, np.eye(len(R)), check_finite=False)  # of (AᵀA)⁻¹
    scale, means = TrueHessian(A).scale, A.means()[0]
    freedom = rows - len(kept) - A.centred
    spread = 1.0
    if rss is not None:
        spread = np.sqrt(rss / freedom) if freedom > 0 else np.nan
    errors = np.full(A.d, np.nan)
    errors[kept] = spread * np.linalg.norm(root, axis=1)
    intercept = spread * np.hypot(A.summary().weight ** -0.5, np.linalg.norm(means[kept] @ root))
    if robust and freedom > 0:
        slopes = np.pad(root @ root.T, [(0, 0), (0, 1)])
        own = np.append(-means[kept] @ slopes[:, :-1], 1 / A.summary().weight)
        part = robust._replace(A=robust.A[:, kept] if len(kept) < A.d else robust.A)
        variances = part.variances(np.vstack([slopes, own]), means[kept])
        sizes = np.sqrt(robust.correction(rows, freedom, is_linear) * variances)
        errors[kept], intercept = sizes[:-1], sizes[-1]
        freedom = freedom if robust.clusters is None else robust.cluster_count - 1
    # A column with a share in a null direction has no coefficient of its own.
    gains = np.ones(A.d)
    gains[kept] = np.linalg.norm(root, axis=1) * scale[kept]
    rounding = 30 * gains * (EPS * gains.max() + (A.column_rounding() / scale).max())
    errors[np.linalg.norm(null, axis=1) > np.minimum(rounding, INVOLVED)] = np.nan
    shifts = np.linalg.norm(means / scale @ null) > INVOLVED * np.linalg.norm(means / scale)
    intercept = np.nan if shifts or not A.centred else float(intercept)
    return StandardErrors(errors, intercept, freedom if is_linear else None)


def errors_of_classes(
    objective: Objective, coefficients: Array, intercepts: Any, robust: Influences | None
) -> StandardErrors | None:
    """For several classes with no penalty. Each column's coefficients sum to zero."""
    data = objective.data
    assert isinstance(data, ByClass)
    if data.d > MOST_COLUMNS / 2:
        return None
    x, d = objective.loss.variables(data, coefficients), data.base.d
    if data.base.centred:
        x[data.intercepts] = intercepts + shifts(data.base) @ coefficients
    true = objective.hessian(objective.evaluate(x))
    values, vectors = la.eigh(true.A.gram() / true.scale / true.scale[:, None])
    directions = (vectors.T / true.scale).reshape(data.d, data.classes, data.width)
    directions -= directions.mean(axis=1, keepdims=True)
    sizes = np.tile(true.scale.reshape(data.classes, -1).mean(axis=0), (data.classes, 1))
    if data.base.centred:
        directions[:, :, d] -= directions[:, :, :d] @ shifts(data.base)
        sizes[:, d] = 1 / (1 / sizes[:, d] + np.abs(shifts(data.base)) @ (1 / sizes[0, :d]))
    real = rank.nonzero(values)
    errors = np.sqrt(np.tensordot(1 / values[real], directions[real] ** 2, 1))
    if robust:
        weighted = (vectors.T / true.scale)[real] / values[real, None]
        effects = np.tensordot(directions[real], weighted, (0, 0)).reshape(data.d, data.classes, -1)
        effects = np.pad(effects, [(0, 0), (0, 0), (0, d + 1 - data.width)])
        centres = shifts(data.base) if data.base.centred else np.zeros(d)
        n, used = len(robust.pulls), real.sum()
        variances = robust.variances(effects, centres) * robust.correction(
            n, max(n - used, 1), False
        )
        errors = np.sqrt(variances).reshape(data.classes, -1)
    errors[np.linalg.norm(directions[~real], axis=0) * sizes > np.sqrt(INVOLVED)] = np.nan
    intercepts = errors[:, d] if data.base.centred else np.full(data.classes, np.nan)
    return StandardErrors(errors[:, :d].T, intercepts)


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
