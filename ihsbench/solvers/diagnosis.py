"""Tell the rank and conditioning of the data from its Gram matrix, or from that of a sketch.

All thresholds are for columns scaled to unit length.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy.linalg import blas, lapack

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, Each
from ihsbench.matrices.base import Matrix
from ihsbench.problems.hessian import cholesky, plus_diagonal

PROXIMAL = 1e-9  # the proximal term, as a share of the diagonal of AᵀA
CLEAR_OF_PROXIMAL = 1e-7  # Eigenvalues above this hardly feel it.
CLEAR_OF_ROUNDING = 1e-11  # Eigenvalues above this survive in a Gram matrix.
CLEAR_OF_FLOAT32 = 1e-4  # Those above this survive in one of float32, with digits to spare.
FLOAT32_ERROR = 1e-6  # in one entry of that: five times that of rows which all round alike
NULL = 1e-13  # Singular values below this count as zero.


class Case(Enum):
    """Which Hessian to build. The data sets it, and a method may then move on to a safer one."""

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
    proximal: float = PROXIMAL  # for singular data; well below its weakest real eigenvalue
    # For a Gram matrix formed in float32: a step p misses Ax* by at most blur · ‖scale · p‖.
    blur: float = 0.0
    null: Array | None = None  # columns that span the directions which A sends to zero


def column_scale(A: Matrix, ridge: Each) -> Array:
    """The roots of the Hessian's diagonal. An empty column borrows the smallest."""
    scale = np.sqrt(A.norms() ** 2 + ridge)
    if scale.all():
        return scale
    smallest = scale[scale > 0].min() if scale.any() else 1.0
    return np.where(scale > 0, scale, smallest)


def empty_columns(A: Matrix, ridge: Each) -> Array:
    """Where the Hessian's diagonal is zero."""
    return A.norms() + ridge == 0


def diagnose(
    A: Matrix, G: Array, ridge: Each, SA: Array | None = None, least: float = CLEAR_OF_ROUNDING
) -> Diagnosis:
    """G is the Gram matrix of SA, or else of A. It is definite if its eigenvalues pass `least`."""
    scale = column_scale(A, ridge)
    if np.all(ridge > least * scale**2) or _factor_above(A, G, ridge, least) is not None:
        return Diagnosis(Case.DEFINITE)
    unit = plus_diagonal(G, ridge + empty_columns(A, ridge) * scale**2 - A.grain() ** 2)
    unit /= scale
    unit /= scale[:, None]
    strong, factor, null = _split_columns(unit, min(CLEAR_OF_PROXIMAL, 10 * least))
    weakest = _least_eigenvalue(factor)
    if len(strong) == A.d or weakest < 10 * CLEAR_OF_ROUNDING:
        return Diagnosis(Case.ILL_CONDITIONED)
    # Mix the weak columns at random, and cancel the mixture with the strong ones. If the data
    # itself sends the result to zero, all the weak directions are null.
    v = np.random.default_rng(0).standard_normal(A.d) / scale
    v[strong] = 0.0
    Gv = G @ v
    for _ in range(3):
        if len(strong):
            left = (Gv + ridge * v)[strong] / scale[strong]
            v[strong] -= _solve(factor, left) / scale[strong]
        Gv, energy = A.times(v) if SA is None else _gram_times(SA, v)
        if energy + ridge * v @ v <= _as_good_as_zero(A, v, NULL * scale) ** 2:
            trusted = SA is None or is_null(A, v, scale)
            proximal = min(PROXIMAL, weakest / 100)
            return Diagnosis(Case.SINGULAR, trusted, proximal, null=null / scale[:, None])
    return Diagnosis(Case.ILL_CONDITIONED)


def diagnose_rough(A: Matrix, G: Array, ridge: Each) -> Diagnosis | None:
    """For a Gram matrix formed in float32. None unless A is so strong that it serves."""
    factor = _factor_above(A, G, ridge, CLEAR_OF_FLOAT32) if fits_float32(A) else None
    if factor is None:
        return None
    weakest = CLEAR_OF_FLOAT32 + _least_eigenvalue((factor / column_scale(A, ridge)).T)
    return Diagnosis(Case.DEFINITE, blur=FLOAT32_ERROR * np.sqrt(A.d / weakest))


def fits_float32(A: Matrix) -> bool:
    """Whether products of A's values neither overflow nor underflow there."""
    norms = A.norms()[A.norms() > 0]
    return bool(((norms > 1e-12 * np.sqrt(A.n)) & (norms < 1e18)).all())


def _factor_above(A: Matrix, G: Array, ridge: Each, least: float) -> Array | None:
    """Cholesky's factor once `least` is taken from each eigenvalue, if they all pass it.

    Those of empty columns are let off.
    """
    shift = ridge + (empty_columns(A, ridge) - least) * column_scale(A, ridge) ** 2
    return cholesky(plus_diagonal(G, shift - A.grain() ** 2))


def is_null(A: Matrix, v: Array, scale: Array) -> bool:
    """Whether A sends v to zero. It takes a pass."""
    return bool(A.times(v)[1] <= _as_good_as_zero(A, v, 100 * NULL * scale) ** 2)


def _as_good_as_zero(A: Matrix, v: Array, least: Array) -> float:
    """A size of Av that is under the rank threshold, or comes only from the rounding of A."""
    return max(float(np.linalg.norm(least * v)), float(A.grain() @ np.abs(v)))


def _split_columns(unit: Array, least: float) -> tuple[Array, Array, Array]:
    """Columns that are far from dependent, and their lower Cholesky factor. Overwrites `unit`.

    The third array has a direction for each other column, in which the strong ones cancel it.
    """
    with threads.blas_for_factor(len(unit)):
        lower, pivots, rank, _ = lapack.dpstrf(unit.T, tol=least, lower=True, overwrite_a=True)
    strong, weak = pivots[:rank] - 1, pivots[rank:] - 1
    factor = np.asfortranarray(lower[:rank, :rank])
    null = np.zeros((len(unit), len(weak)))
    null[weak, np.arange(len(weak))] = 1.0
    if rank and len(weak):
        multiples = blas.dtrsm(1.0, factor, lower[rank:, :rank].T, lower=True, trans_a=True)
        null[strong] = np.where(np.abs(multiples) > NULL / 10, -multiples, 0.0)
    return strong, factor, null


def _least_eigenvalue(factor: Array) -> float:
    """Of LLᵀ, by inverse iteration. Large pivots do not prove that it is large."""
    if not len(factor):
        return 1.0
    v = np.random.default_rng(0).standard_normal(len(factor))
    for _ in range(3):
        v = _solve(factor, v / np.linalg.norm(v))
    return float(1 / np.linalg.norm(v))


def _solve(factor: Array, v: Array) -> Array:
    """(LLᵀ)⁻¹v."""
    return blas.dtrsv(factor, blas.dtrsv(factor, v, lower=True), lower=True, trans=True)


def _gram_times(B: Array, v: Array) -> tuple[Array, float]:
    """BᵀBv and ‖Bv‖²."""
    Bv = B @ v
    return Bv @ B, float(Bv @ Bv)
