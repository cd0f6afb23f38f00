"""Other libraries' solvers, each in every form that might be its fastest.

A form is a function from a tolerance to x. Its input is put in its favourite layout beforehand,
off the clock. To add a rival, write a generator of its forms and list it in `RIVALS`.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, lsmr

from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.inputs import as_rows
from ihsbench.problems.base import Problem
from ihsbench.problems.separable import Separable

MANY = 10**7  # an iteration limit that the tolerance or the clock will meet first
Solver = Callable[[float], Array]
Forms = Iterator[tuple[str, Solver]]


class Skipped(Exception):
    """A rival is not installed, or cannot take the problem."""


class Data(NamedTuple):
    A: Any
    b: Array
    intercept: bool = False  # Only sparse data comes with one: dense data is centred instead.

    def means(self) -> Array:
        return np.ravel(self.A.mean(axis=0)) if self.intercept else np.zeros(self.A.shape[1])

    def centred_target(self) -> Array:
        return self.b - self.b.mean() if self.intercept else self.b


def is_installed(name: str) -> bool:
    """Most rivals come with our own dependencies."""
    return name not in ("celer", "skglm") or bool(find_spec(name))


def forms(name: str, data: Data, problem: Problem) -> Forms:
    """The named forms of a rival, ready to run on this problem."""
    if not is_installed(name):
        raise Skipped(f"{name} is not installed; the extra 'peers' brings it")
    if not isinstance(problem, Separable) or np.ndim(problem.lower) or np.ndim(problem.upper):
        raise Skipped(f"{name} does not solve this problem")
    data, d = data._replace(b=np.array(data.b)), data.A.shape[1]
    used = np.flatnonzero(as_rows(data.A).norms())
    if len(used) == d:
        return RIVALS[name](data, problem)
    # Empty columns only slow a rival down, and skglm's GramCD divides by their zero norm.
    trimmed = RIVALS[name](data._replace(A=data.A[:, used]), problem)
    return ((form, partial(_padded, solve, used, d)) for form, solve in trimmed)


def warm_up(name: str, data: Data, problem: Problem) -> None:
    """Have the rival import and compile what it needs, on a tiny problem of the same types."""
    scale = getattr(problem, "lam", 0.0) or 1.0
    A = np.random.default_rng(0).standard_normal((30, 4))
    tiny = data._replace(A=sp.csr_array(A) if sp.issparse(data.A) else A, b=scale * A.sum(axis=1))
    for _, solve in forms(name, tiny, problem):
        solve(1e-6 * scale)


def _padded(solve: Solver, used: Array, d: int, tol: float) -> Array:
    """Solve for the used columns, and give the others zero."""
    x = np.zeros(d)
    x[used] = solve(tol)
    return x


def _penalty(name: str, data: Data, problem: Separable) -> dict[str, Any]:
    """The problem in the keywords of scikit-learn, which celer and skglm share."""
    positive = bool(problem.lower == 0)
    other_bounds = np.isfinite(problem.upper) or (problem.bounded and not positive)
    if not problem.lam or other_bounds:
        raise Skipped(f"{name} is raced on LASSO and the elastic net only")
    whole = problem.lam + problem.ridge
    keywords = {"alpha": whole / len(data.b), "positive": positive}
    if problem.ridge:
        keywords["l1_ratio"] = problem.lam / whole
    return keywords


def _by_columns(data: Data) -> Data:
    if sp.issparse(data.A):
        return data._replace(A=sp.csc_matrix(data.A, dtype=np.float64))
    return data._replace(A=np.asfortranarray(data.A, np.float64))


def _dense(data: Data) -> Data | None:
    """Dense by columns and centred, or None if that would take over a quarter of the memory."""
    if not sp.issparse(data.A):
        return _by_columns(data)
    if not memory.fits(4.0 * np.prod(data.A.shape)):
        return None
    A = data.A.toarray(order="F")
    A -= data.means()
    return Data(A, data.centred_target())


def _has_room_for_gram(data: Data) -> bool:
    return memory.fits_square(data.A.shape[1])


def _fitting(estimator: Callable[..., Any], data: Data, **fit_options: Any) -> Solver:
    """The form that fits `estimator(tol=...)`."""

    def solve(tol: float) -> Array:
        # The harness measures the true error, whatever the rival thinks of it.
        with warnings.catch_warnings(action="ignore"):
            model = estimator(tol=tol, fit_intercept=data.intercept)
            return np.ravel(model.fit(data.A, data.b, **fit_options).coef_)

    return solve


def _sklearn(data: Data, problem: Separable) -> Forms:
    from sklearn.linear_model import ElasticNet, Ridge

    if problem.is_smooth and problem.ridge:
        ridge = partial(Ridge, problem.ridge, max_iter=MANY)
        if _has_room_for_gram(data) and not data.intercept:
            yield "Ridge, Cholesky", _fitting(partial(ridge, solver="cholesky"), data)
        yield "Ridge, conjugate gradients", _fitting(partial(ridge, solver="sparse_cg"), data)
        return
    penalty = {"l1_ratio": 1.0} | _penalty("sklearn", data, problem)
    plain = partial(ElasticNet, max_iter=MANY, copy_X=False, **penalty)
    if _has_room_for_gram(data):
        yield "Gram matrix", partial(_sklearn_on_gram, data, penalty)
        if (
            sp.issparse(data.A)
            and data.A.nnz > 0.05 * np.prod(data.A.shape)
            and (dense := _dense(data))
        ):
            yield "Gram matrix, from dense", partial(_sklearn_on_gram, dense, penalty)
    yield "plain", _fitting(plain, _by_columns(data), check_input=False)


def _sklearn_on_gram(data: Data, penalty: dict[str, Any], tol: float) -> Array:
    """Its estimators ignore `precompute` on sparse data, so the Gram matrix is built for it."""
    from sklearn.linear_model import enet_path

    A, b, means = data.A, data.centred_target(), data.means()
    G = (A.T @ A).toarray() if sp.issparse(A) else A.T @ A
    G = np.ascontiguousarray(G - len(b) * np.outer(means, means) if data.intercept else G, float)
    options = {key: value for key, value in penalty.items() if key != "alpha"}
    options |= {"precompute": G, "Xy": b @ A, "tol": tol, "max_iter": MANY, "check_input": False}
    unread = np.broadcast_to(0.0, A.shape)
    with warnings.catch_warnings(action="ignore"):
        return enet_path(unread, b, alphas=[penalty["alpha"]], **options)[1].ravel()


def _celer(data: Data, problem: Separable) -> Forms:
    import celer

    penalty = _penalty("celer", data, problem)
    model = celer.ElasticNet if problem.ridge else celer.Lasso
    uncapped = partial(model, max_iter=10**5, max_epochs=MANY, **penalty)
    yield model.__name__, _fitting(uncapped, _by_columns(data))


def _skglm(data: Data, problem: Separable) -> Forms:
    import skglm
    from skglm.penalties import L1, L1_plus_L2
    from skglm.solvers import GramCD

    penalty = _penalty("skglm", data, problem)
    data = _by_columns(data)
    model, penalty_class = (skglm.ElasticNet, L1_plus_L2) if problem.ridge else (skglm.Lasso, L1)

    def gram_cd(tol: float, **settings: bool) -> Array:
        with warnings.catch_warnings(action="ignore"):
            solver = GramCD(tol=tol, max_iter=MANY, fit_intercept=False, **settings)
            return solver.solve(data.A, data.b, None, penalty_class(**penalty))[0]

    if _has_room_for_gram(data) and not data.intercept:
        yield "GramCD", gram_cd
        yield "GramCD, accelerated", partial(gram_cd, greedy_cd=False, use_acc=True)
    yield model.__name__, _fitting(partial(model, max_iter=MANY, max_epochs=MANY, **penalty), data)


def _lstsq(data: Data, problem: Separable) -> Forms:
    if problem.ridge or not problem.is_smooth:
        raise Skipped("lstsq solves plain least squares only")
    dense = _dense(data)
    if dense is None:
        raise Skipped("lstsq needs a dense copy of A, which would not fit in memory")
    A, b, _ = dense

    def by_qr(_tol: float) -> Array:
        room = int(la.lapack.dgels_lwork(*A.shape, 1)[0])
        return la.lapack.dgels(A, b, lwork=room)[1][: A.shape[1]]

    def by_driver(driver: str, _tol: float) -> Array:
        return la.lstsq(A, b, 1e-13, check_finite=False, lapack_driver=driver)[0]

    if A.shape[0] >= A.shape[1]:
        yield "QR", by_qr
    for driver in ("gelsd", "gelsy"):
        yield driver, partial(by_driver, driver)


def _lsmr(data: Data, problem: Separable) -> Forms:
    if not problem.is_smooth:
        raise Skipped("lsmr solves least squares and ridge only")
    ridge = float(problem.ridge)
    squares = as_rows(data.A).norms() ** 2 - len(data.b) * data.means() ** 2
    scale = np.sqrt(np.maximum(squares, 1e-12 * squares.max()) + ridge)
    yield "scaled columns", partial(_scaled_lsmr, data, ridge, scale)
    yield "plain", partial(_scaled_lsmr, data, ridge, np.ones(len(scale)))


def _scaled_lsmr(data: Data, ridge: float, scale: Array, tol: float) -> Array:
    """LSMR on [A; √ridge · I] / scale."""
    A, means, root, (n, d) = data.A, data.means(), np.sqrt(ridge), data.A.shape

    def times(y: Array) -> Array:
        x = y / scale
        return np.concatenate([A @ x - means @ x, root * x])

    def transpose_times(r: Array) -> Array:
        return (r[:n] @ A - means * r[:n].sum() + root * r[n:]) / scale

    stacked = LinearOperator((n + d, d), times, transpose_times, dtype=float)
    b = np.concatenate([data.centred_target(), np.zeros(d)])
    return lsmr(stacked, b, atol=tol, btol=tol, conlim=0, maxiter=MANY)[0] / scale


RIVALS: dict[str, Callable[[Data, Separable], Forms]] = {
    "sklearn": _sklearn,
    "celer": _celer,
    "skglm": _skglm,
    "lstsq": _lstsq,
    "lsmr": _lsmr,
}
