"""Least squares and ridge in a few lines of NumPy and SciPy, as an expert would write them.

NumPy and SciPy each bring a BLAS, whose idle threads spin. A recipe that woke both could take twice
as long, so one that multiplies with NumPy factors with it too.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg, lsmr

from ihsbench.bench.experiments.rivals.data import Data, Forms
from ihsbench.bench.experiments.rivals.libraries import MANY
from ihsbench.errors import Skipped
from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

SHIFTS = (0.0, 1e-14, 1e-12, 1e-9, 1e-6)  # of the diagonal, until a singular Gram matrix factors
MOST_REFINEMENTS = 30
SINGULAR = 1e-12
SKETCH_SIZES = (8, 24)  # rows for each column


def cholesky_forms(data: Data, problem: Separable) -> Forms:
    """The normal equations. Each step of refinement takes its gradient from the residual."""
    n, d = data.A.shape
    ridge = float(problem.ridge)
    if n < d and ridge and memory.fits_square(n):
        yield "of the rows", partial(_by_row_system, data.by_rows(), ridge)
        return
    if not memory.fits_square(d):
        raise Skipped("cholesky needs a d × d matrix, which would not fit in memory")
    for layout, laid_out in data.layouts_for_gram():
        yield f"refined, {layout}", partial(_by_cholesky, laid_out, ridge, MOST_REFINEMENTS)
        yield f"not refined, {layout}", partial(_by_cholesky, laid_out, ridge, 0)


def _by_cholesky(data: Data, ridge: float, refinements: int, tol: float) -> Array:
    G = data.gram()
    G[np.diag_indices_from(G)] += ridge
    solve = partial(la.cho_solve, _factor(G), check_finite=False)
    descent = data.correlations(data.b)
    x = solve(descent)
    fit = np.vdot(x, descent)
    for _ in range(refinements):
        descent = data.correlations(data.b - data.A @ x) - ridge * x
        step = solve(descent)
        x += step
        if np.vdot(step, descent) <= tol**2 * fit:
            break
    return x


def _factor(G: Array) -> tuple[Array, bool]:
    diagonal = np.maximum(G.diagonal(), 1e-12 * G.diagonal().max())  # A column may be constant.
    for shift in SHIFTS:
        G[np.diag_indices_from(G)] = (1 + shift) * diagonal
        with suppress(la.LinAlgError):
            return np.linalg.cholesky(G).T, False
    return np.diag(np.sqrt(diagonal)), False  # It gets nowhere, and the race shows that.


def _by_row_system(data: Data, ridge: float, _tol: float) -> Array:
    K = data.A @ data.A.T
    K = data.centred(data.centred(K.toarray() if sp.issparse(K) else K).T)
    K[np.diag_indices_from(K)] += ridge
    return data.correlations(la.cho_solve(_factor(K), data.centred(data.b), check_finite=False))


def cg_forms(data: Data, problem: Separable) -> Forms:
    """Conjugate gradients on the normal equations, preconditioned by their diagonal."""
    data = data.by_rows()
    yield "on A", partial(_by_cg, data, float(problem.ridge), False)
    if sp.issparse(data.A) and memory.fits(
        4.0 * np.square(np.diff(data.A.indptr), dtype=float).sum()
    ):
        yield "on a sparse Gram matrix", partial(_by_cg, data, float(problem.ridge), True)


def _by_cg(data: Data, ridge: float, forms_gram: bool, tol: float) -> Array:
    A, means, (n, d) = data.A, data.means(), data.A.shape
    G = A.T @ A if forms_gram else None

    def times(x: Array) -> Array:
        return (A.T @ (A @ x) if G is None else G @ x) - n * (means @ x) * means + ridge * x

    H, jacobi = LinearOperator((d, d), times, dtype=float), 1 / _column_scale(data, ridge) ** 2
    return cg(H, data.correlations(data.b), rtol=tol, maxiter=MANY, M=sp.diags_array(jacobi))[0]


def _column_scale(data: Data, ridge: float) -> Array:
    """A constant column gets infinity, which keeps its coefficient at zero."""
    A = data.A
    if sp.issparse(A):
        squares = np.bincount(A.indices, A.data**2, A.shape[1])
    else:
        squares = np.einsum("ij,ij->j", A, A)
    spreads = squares - len(data.b) * data.means() ** 2
    return np.sqrt(np.where(spreads > SINGULAR * squares, spreads + ridge, np.inf))


def lsmr_forms(data: Data, problem: Separable) -> Forms:
    data, ridge = data.by_rows(), float(problem.ridge)

    def scaled(tol: float) -> Array:
        return _by_lsmr(data, ridge, sp.diags_array(1 / _column_scale(data, ridge)), tol)

    yield "scaled columns", scaled
    yield "plain", partial(_by_lsmr, data, ridge, sp.eye_array(data.A.shape[1]))


def _by_lsmr(data: Data, ridge: float, N: Any, tol: float) -> Array:
    """LSMR on [A; √ridge · I] N, where N is the preconditioner."""
    A, means, root, (n, d) = data.A, data.means(), np.sqrt(ridge), data.A.shape

    def times(y: Array) -> Array:
        x = N @ y
        return np.concatenate([A @ x - means @ x, root * x])

    def transpose_times(r: Array) -> Array:
        return (r[:n] @ A - means * r[:n].sum() + root * r[n:]) @ N

    stacked = LinearOperator((n + d, d), times, transpose_times, dtype=float)
    b = np.concatenate([data.centred(data.b), np.zeros(d)])
    return N @ lsmr(stacked, b, atol=tol, btol=tol, conlim=0, maxiter=MANY)[0]


def sketched_lsmr_forms(data: Data, problem: Separable) -> Forms:
    """LSMR, preconditioned by the QR factor of SciPy's CountSketch."""
    data, (n, d) = data.by_rows(), data.A.shape
    if data.intercept or SKETCH_SIZES[0] * d > max(n, 32) or not memory.fits_square(2 * d):
        raise Skipped("lsmr-sketched needs a tall A, and no intercept on sparse data")

    def solve(gamma: int, tol: float) -> Array:
        SA = la.clarkson_woodruff_transform(data.A, gamma * d, np.random.default_rng(0))
        SA = SA.toarray() if sp.issparse(SA) else SA
        R = np.asarray(np.linalg.qr(SA, mode="r"))
        is_regular = (np.abs(R.diagonal()) > SINGULAR * la.norm(R, axis=0)).all()
        inverse = np.linalg.inv(R) if is_regular else np.linalg.pinv(R, SINGULAR)
        return _by_lsmr(data, 0.0, inverse, tol)

    for gamma in SKETCH_SIZES:
        yield f"γ = {gamma}", partial(solve, gamma)


def lstsq_forms(data: Data, problem: Separable) -> Forms:
    dense = data.dense()
    if dense is None:
        raise Skipped("lstsq needs a dense copy of A, which would not fit in memory")
    A, b = dense.A - dense.means() if dense.intercept else dense.A, dense.centred(dense.b)

    def by_qr(_tol: float) -> Array:
        room = int(la.lapack.dgels_lwork(*A.shape, 1)[0])
        return la.lapack.dgels(A, b, lwork=room)[1][: A.shape[1]]

    def by_driver(driver: str, _tol: float) -> Array:
        return la.lstsq(A, b, 1e-13, check_finite=False, lapack_driver=driver)[0]

    if A.shape[0] >= A.shape[1]:
        yield "QR", by_qr
    for driver in ("gelsd", "gelsy"):
        yield driver, partial(by_driver, driver)
