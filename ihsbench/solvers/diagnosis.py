"""Tell the rank and conditioning of the data from its Gram matrix, or from that of a sketch.

All thresholds are for columns scaled to unit length.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
import scipy.linalg as la
from scipy.linalg import lapack

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix
from ihsbench.problems.hessian import cholesky, plus_diagonal

PROXIMAL = 1e-9  # the proximal term, as a share of the diagonal of AᵀA
CLEAR_OF_PROXIMAL = 1e-7  # Eigenvalues above this hardly feel it.
CLEAR_OF_ROUNDING = 1e-11  # Eigenvalues above this survive in a Gram matrix.
NULL = 1e-13  # Singular values below this count as zero.


class Case(Enum):
    # Every eigenvalue is well above rounding. A Gram matrix serves.
    DEFINITE = auto()
    # The small eigenvalues are all zero. A Gram matrix serves, with a proximal term.
    SINGULAR = auto()
    # Some direction is weak but real. A Gram matrix would hide it, so QR is needed.
    ILL_CONDITIONED = auto()


@dataclass(frozen=True)
class Diagnosis:
    """A sketch can lose a direction that A has. CountSketch does when it puts two rows of
    leverage one in one bucket. It is then not `trusted`: it gives steps, but no verdict.
    """

    case: Case
    trusted: bool = True


def column_scale(A: Matrix, ridge: float) -> Array:
    """The roots of the Hessian's diagonal. An empty column borrows the smallest."""
    scale = np.sqrt(A.norms() ** 2 + ridge)
    smallest = scale[scale > 0].min() if scale.any() else 1.0
    return np.where(scale > 0, scale, smallest)


def empty_columns(A: Matrix, ridge: float) -> Array:
    """Where the Hessian's diagonal is zero."""
    return A.norms() + ridge == 0


def diagnose(
    A: Matrix, G: Array, ridge: float, SA: Array | None = None, least: float = CLEAR_OF_ROUNDING
) -> Diagnosis:
    """G is the Gram matrix of SA, or else of A. It is definite if its eigenvalues pass `least`."""
    scale = column_scale(A, ridge)
    filling = ridge + empty_columns(A, ridge) * scale**2
    if cholesky(plus_diagonal(G, filling - least * scale**2)) is not None:
        return Diagnosis(Case.DEFINITE)
    strong, factor = _strong_columns(plus_diagonal(G, filling) / scale / scale[:, None])
    if len(strong) == A.d or not _is_well_conditioned(factor):
        return Diagnosis(Case.ILL_CONDITIONED)
    # Mix the weak columns at random, and cancel the mixture with the strong ones. If the data
    # itself sends the result to zero, all the weak directions are null.
    v = np.random.default_rng(0).standard_normal(A.d) / scale
    v[strong] = 0.0
    Gv = G @ v
    for _ in range(3):
        if len(strong):
            left = (Gv + ridge * v)[strong] / scale[strong]
            v[strong] -= la.cho_solve((factor, True), left) / scale[strong]
        Gv, energy = A.times(v) if SA is None else _gram_times(SA, v)
        if energy + ridge * (v @ v) <= (NULL * np.linalg.norm(scale * v)) ** 2:
            return Diagnosis(Case.SINGULAR, trusted=SA is None or is_null(A, v, scale))
    return Diagnosis(Case.ILL_CONDITIONED)


def is_null(A: Matrix, v: Array, scale: Array) -> bool:
    """Whether A sends v to zero. It takes a pass."""
    return bool(A.times(v)[1] <= (100 * NULL * np.linalg.norm(scale * v)) ** 2)


def _strong_columns(unit: Array) -> tuple[Array, Array]:
    """Columns that are far from dependent, and their lower Cholesky factor. Overwrites `unit`."""
    lower, pivots, rank, _ = lapack.dpstrf(
        unit.T, tol=CLEAR_OF_PROXIMAL, lower=True, overwrite_a=True
    )
    return pivots[:rank] - 1, np.asfortranarray(lower[:rank, :rank])


def _is_well_conditioned(factor: Array) -> bool:
    """Large pivots do not prove it, so LAPACK estimates the condition number."""
    if not len(factor):
        return True
    return bool(lapack.dtrcon(factor, uplo="L")[0] >= 1e-3 * np.sqrt(CLEAR_OF_PROXIMAL))


def _gram_times(B: Array, v: Array) -> tuple[Array, float]:
    """BᵀBv and ‖Bv‖²."""
    Bv = B @ v
    return Bv @ B, float(Bv @ Bv)
