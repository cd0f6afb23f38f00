"""Tell the rank and conditioning of the data: from a few rows, its Gram matrix, or its QR factor.

The thresholds below are for columns scaled to unit length.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, lru_cache, partial

import numpy as np
import scipy.linalg as la
from scipy.linalg import blas, lapack

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.levels import native
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.dense import gram
from ihsbench.problems.separable import Separable
from ihsbench.qp.hessian import Hessian, cholesky, plus_diagonal
from ihsbench.solvers.objective import TrueHessian

NULL = 1e-13  # Singular values below this count as zero.
CLEAR_OF_ROUNDING = 1e-11  # Eigenvalues above this survive in a Gram matrix,
CLEAR_OF_FLOAT32 = 1e-4  # and those above this in one of float32, with digits to spare.
RIDGE_OVER_FLOAT32 = 1e-6  # A ridge of this much keeps one of float32 good enough for a step.
FLOAT32_ERROR = 1e-6  # in one entry of that: five times that of rows which all round alike
DAMPING = 1e-9  # what makes a singular Hessian definite, as a share of its diagonal
CLEAR_OF_DAMPING = 1e-7  # Eigenvalues above this hardly feel it.
TAME = 1e4  # the most that the shortest x may magnify the columns' shares of Ax

SAMPLED_ROWS = 2  # for each column
SAMPLED_RUNS = 16  # of consecutive rows, spread over the matrix
FEWEST_VALUES = 30  # A column that has fewer in the sample tells nothing.


class Conditioning(Enum):
    """A guess, which decides only what is tried first. Whatever is built gets its `RankInfo`."""

    UNKNOWN = auto()
    GOOD = auto()  # A Gram matrix in float32 should serve,
    FAIR = auto()  # or one in float64,
    ILL = auto()  # or not even that.


class Case(Enum):
    """Which Hessian to build. The data sets it, and a solver may then move on to a safer one."""

    DEFINITE = auto()  # Every eigenvalue is well above rounding. A Gram matrix serves.
    SINGULAR = auto()  # The small eigenvalues are all zero. A Gram matrix serves, with damping.
    ILL_CONDITIONED = auto()  # A Gram matrix would hide a weak but real direction. QR is needed.


@dataclass(frozen=True)
class NullSpace:
    basis: Array  # columns that span the directions which A sends to zero
    scale: Array  # of A's columns

    @cached_property
    def shortest(self) -> "Shortest":
        return Shortest(self.basis, self.scale)


@dataclass(frozen=True)
class RankInfo:
    """What a stand-in for AᵀA shows of A.

    A sketch can lose a direction that A has, as CountSketch does when it puts two rows of leverage
    one in one bucket. Unless it `keeps_rank`, it gives steps but no verdict.
    """

    case: Case
    keeps_rank: bool = True
    damping: float = DAMPING  # for singular data; well below its weakest real eigenvalue
    entry_error: float = 0.0  # in a definite AᵀA, for unit columns. Zero if it is not known.
    null: NullSpace | None = None


class Shortest(Separable):
    """Least squares, with x orthogonal to the null directions."""

    def __init__(self, null: Array, scale: Array) -> None:
        super().__init__()
        self._null = null / np.linalg.norm(null, axis=0)
        self._coordinates = _left_inverse(self._null)
        if not self._is_tame(scale):  # Settle for the shortest x of the scaled columns.
            self._null = null
            self._coordinates = _left_inverse(null * scale[:, None]) * scale

    @np.errstate(all="ignore")
    def _is_tame(self, scale: Array) -> bool:
        lengths = np.linalg.norm(self._null * scale[:, None], axis=0)
        gains = lengths * np.linalg.norm(self._coordinates / scale, axis=1)
        is_inverse = np.allclose(self._coordinates @ self._null, np.eye(len(lengths)), atol=1e-9)
        return is_inverse and gains.max() < TAME

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        z = x + H.solve(g - (g @ self._null) @ self._coordinates)
        return z - (z @ self._coordinates.T) @ self._null.T


@np.errstate(all="ignore")
def _left_inverse(columns: Array) -> Array:
    Q, R = la.qr(columns, mode="economic", check_finite=False)
    return blas.dtrsm(1.0, R, Q.T)


def nonzero(eigenvalues: Array) -> Array:
    """Marks those of a Gram matrix that are more than its rounding."""
    return eigenvalues > CLEAR_OF_ROUNDING * eigenvalues.max()


# From a few rows.


@np.errstate(all="ignore")
def sample_conditioning(true: TrueHessian) -> Conditioning:
    A, sample = true.A, _sample(true.A)
    squares = sample**2
    sums = squares.sum(axis=0)
    telling = np.flatnonzero(sums**2 > FEWEST_VALUES * np.einsum("ij,ij->j", squares, squares))
    if not len(telling):
        return Conditioning.FAIR
    own_ridge = np.broadcast_to(true.ridge, A.d)[telling] * len(sample) / A.n
    G = plus_diagonal(gram(sample)[np.ix_(telling, telling)], own_ridge)
    scale = np.sqrt(np.diag(G))
    unit = G / scale / scale[:, None]
    # So few rows make the weakest direction look about ten times weaker than it is.
    if cholesky(plus_diagonal(unit, -CLEAR_OF_FLOAT32 / 4)) is not None:
        return Conditioning.GOOD
    factor, _, rank, _ = lapack.dpstrf(unit.T, tol=NULL, lower=True, overwrite_a=True)
    weak_but_real = rank and factor[rank - 1, rank - 1] ** 2 < CLEAR_OF_ROUNDING
    return Conditioning.ILL if weak_but_real else Conditioning.FAIR


def _sample(A: Matrix) -> Array:
    rows = A.some_rows()
    width = min(A.d, max(128, A.n // 50))  # So many columns cost a few percent of AᵀA.
    run = min(SAMPLED_ROWS * width // SAMPLED_RUNS + 1, max(1, rows.n // SAMPLED_RUNS))
    firsts = np.linspace(0, rows.n - run, SAMPLED_RUNS).astype(int).tolist()
    sample = np.concatenate([rows.dense(i, i + run)[:, :width] for i in firsts], dtype=np.float64)
    return sample - sample.mean(axis=0) if A.centred else sample


# From a Gram matrix.


def of_gram(
    true: TrueHessian, G: Array, SA: Array | None = None, least: float = CLEAR_OF_ROUNDING
) -> RankInfo:
    """G is the Gram matrix of SA, or else of A. It is definite if its eigenvalues pass `least`."""
    A, ridge, scale = true.A, true.ridge, true.scale
    entry_error = float64_error(A) if SA is None else 0.0
    least = max(least, entry_error)
    if np.all(ridge > least * scale**2) or _factor_above(true, G, least) is not None:
        return RankInfo(Case.DEFINITE, entry_error=entry_error)
    unit = true.from_gram(G, true.empty * scale**2 - A.column_rounding() ** 2)
    unit /= scale
    unit /= scale[:, None]
    strong, factor, null = split_columns(unit, min(CLEAR_OF_DAMPING, 10 * least))
    weakest = least_eigenvalue(partial(_solve, factor), len(factor))
    if len(strong) == A.d or weakest < 10 * CLEAR_OF_ROUNDING:
        return RankInfo(Case.ILL_CONDITIONED)
    # Mix the weak columns at random, and cancel the mixture with the strong ones. If the data
    # itself sends the result to zero, all the weak directions are null.
    v = np.random.default_rng(0).standard_normal(A.d) / scale
    v[strong] = 0.0
    Gv = G @ v
    for _ in range(3):
        if len(strong):
            left = (Gv + ridge * v)[strong] / scale[strong]
            v[strong] -= _solve(factor, left) / scale[strong]
        Gv, quad_form = A.times(v) if SA is None else _gram_times(SA, v)
        if quad_form + ridge * v @ v <= _as_good_as_zero(A, v, NULL * scale) ** 2:
            keeps_rank, damping = SA is None or is_null(true, v), min(DAMPING, weakest / 100)
            space = NullSpace(null / scale[:, None], scale)
            return RankInfo(Case.SINGULAR, keeps_rank, damping, null=space)
    return RankInfo(Case.ILL_CONDITIONED)


def of_float32_gram(true: TrueHessian, G: Array) -> RankInfo | None:
    """None unless A is so well-conditioned that this Gram matrix serves."""
    serves = fits_float32(true.A) and _factor_above(true, G, CLEAR_OF_FLOAT32) is not None
    return RankInfo(Case.DEFINITE, entry_error=FLOAT32_ERROR) if serves else None


def float64_error(A: Matrix) -> float:
    """In an entry of AᵀA, if its terms all round alike. Dense rows are first summed in blocks."""
    depth = native.gram_depth(1)
    return EPS * (depth + (A.n if A.sparse else A.n / depth)) / 4


def fits_float32(A: Matrix) -> bool:
    """Whether products of A's values neither overflow nor underflow there."""
    norms = A.norms()[A.norms() > 0]
    return bool(((norms > 1e-12 * np.sqrt(A.n)) & (norms < 1e18)).all())


def _factor_above(true: TrueHessian, G: Array, least: float) -> Array | None:
    """Cholesky's factor of the Hessian less `least` · I, or None if an eigenvalue is under that.

    The columns count as having unit length, and empty ones are ignored.
    """
    shift = (true.empty - least) * true.scale**2 - true.A.column_rounding() ** 2
    return cholesky(true.from_gram(G, shift))


def split_columns(unit: Array, least: float) -> tuple[Array, Array, Array]:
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


def least_eigenvalue(solve: Callable[[Array], Array], size: int) -> float:
    """Of the matrix that `solve` inverts, by inverse iteration. Large pivots do not bound it."""
    if not size:
        return 1.0
    v = normals(size)[0]
    for _ in range(3):
        v = solve(v / np.sqrt(v @ v))
    return float(1 / np.sqrt(v @ v))


@lru_cache(8)
def normals(size: int) -> Array:
    """Three rows of standard normal draws, which are the same each time."""
    return np.random.default_rng(1).standard_normal((3, size))


def _solve(factor: Array, v: Array) -> Array:
    """(LLᵀ)⁻¹v."""
    return blas.dtrsv(factor, blas.dtrsv(factor, v, lower=True), lower=True, trans=True)


def _gram_times(B: Array, v: Array) -> tuple[Array, float]:
    """BᵀBv and ‖Bv‖²."""
    Bv = B @ v
    return Bv @ B, float(Bv @ Bv)


# From a triangular factor, and from A itself.


def null_directions(true: TrueHessian, R: Array) -> tuple[Array, float]:
    """Orthonormal rows that R sends to zero and, if there are any, its weakest other gain.

    Both are for columns of unit length.
    """
    unit, rounding = R / true.scale, true.A.column_rounding() / true.scale
    if lapack.dtrcon(unit)[0] >= 10 * max(NULL, rounding.max()):
        return np.empty((0, len(R))), 1.0
    try:
        _, sigma, Vt = la.svd(unit, check_finite=False)
    except la.LinAlgError:  # Divide and conquer is several times quicker, but may not converge.
        _, sigma, Vt = la.svd(unit, lapack_driver="gesvd")
    real = sigma >= np.maximum(NULL * max(1.0, sigma[0] / 4), np.abs(Vt) @ rounding)
    return Vt[~real], float(sigma[real].min(initial=1.0))


def is_null(true: TrueHessian, v: Array) -> bool:
    """Whether A sends v to zero. It takes a pass."""
    return bool(true.A.times(v)[1] <= _as_good_as_zero(true.A, v, 100 * NULL * true.scale) ** 2)


def _as_good_as_zero(A: Matrix, v: Array, least: Array) -> float:
    """A size of Av that is under the rank threshold, or comes only from the rounding of A."""
    return max(float(np.linalg.norm(least * v)), float(A.column_rounding() @ np.abs(v)))
