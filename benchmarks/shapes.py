"""The sweep's awkward shapes: dependent, weighted, wide and small. Each row has its peak memory."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import nnls
from scipy.sparse.linalg import lsqr
from sklearn import linear_model

import ihsbench as ib
from benchmarks.everyday import correlated
from benchmarks.growth import peak
from benchmarks.peers import Task, contenders, race
from benchmarks.timing import Call, Row, within
from ihsbench import estimators
from ihsbench.kernels.arrays import Array


def _row(work: str, ours: Call, theirs: dict[str, Call], target: float) -> Row:
    our_time, rival, their_time = race(ours, theirs, 1.0)
    row = within(f"synthetic {work}", our_time, rival, their_time, target)
    memory = f"{peak(ours) / 1e6:.3g} MB against {peak(theirs[rival]) / 1e6:.3g} MB"
    return replace(row, measured=f"{row.measured}; {memory}")


def _solving(*arguments: object, **options: object) -> Call:
    def solve() -> None:
        assert ib.solve(*arguments, **options).status == "converged"

    return solve


def _factors(n: int, *levels: int) -> tuple[sp.csr_array, Array]:
    """A full set of dummies for each factor."""
    rng = np.random.default_rng(0)
    A = sp.hstack([sp.eye_array(k, format="csr")[rng.integers(0, k, n)] for k in levels], "csr")
    return A, A @ rng.standard_normal(A.shape[1]) + rng.standard_normal(n)


def _scattered(n: int, d: int, density: float) -> tuple[sp.csr_array, Array]:
    rng = np.random.default_rng(0)
    A = sp.random_array((n, d), density=density, rng=rng, format="csr")
    return A, A @ rng.random(d) + 0.1 * rng.standard_normal(n)


def dependent() -> Iterator[Row]:
    A, b = _factors(200_000, 5, 40)
    weighted = _solving(A, b, intercept=True, weights=np.full(len(b), 1 / len(b)))
    plain = {"ours, with no weights": _solving(A, b, intercept=True)}
    yield _row("dummies, 200000 × 45, with weights of 1/n", weighted, plain, 1.5)

    A, b = _factors(100_000, 3000, 2000)
    task = Task(A, b, ridge=0, intercept=False)
    by_lsqr = iter([("LSQR", lambda tol: lsqr(A, b, atol=tol, btol=tol)[0])])
    _ = task.best_fit
    theirs = contenders(by_lsqr, task.error, goal=1e-10)
    yield _row("two-way fixed effects, 100000 × 5000, to 1e-10", _solving(A, b), theirs, 1.5)

    A, b = _scattered(20_000, 4000, 2e-3)
    repeated = sp.hstack([A, A[:, :1]], "csr")
    for name, problem in {"NNLS": ib.Box(0), "LASSO": ib.L1(0.01, relative=True)}.items():
        without = {"ours, without it": _solving(A, b, problem)}
        work = f"sparse 20000 × 4000 with a repeated column, {name}"
        yield _row(work, _solving(repeated, b, problem), without, 1.5)

    ratings = Task(*_factors(100_000, 3000, 2000), fraction=0.01)
    yield _row("ratings, 100000 × 5000, LASSO at 0.01 λ_max", ratings.ours, ratings.rivals(), 1)

    blur = sp.csr_array(la.toeplitz(np.exp(-((np.arange(600) / 6) ** 2)) * (np.arange(600) < 40)))
    A, b = blur[:, :300] @ sp.random_array((300, 500), density=0.01, rng=0), np.ones(600)
    svd = {"a dense SVD": partial(la.svd, A.toarray(), full_matrices=False)}
    yield _row(
        "sparse 600 × 500, whose singular values fade to nothing", partial(ib.solve, A, b), svd, 2
    )


def wide() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((100, 2000)) + rng.standard_normal((100, 5)) @ rng.standard_normal(
        (5, 2000)
    )
    b = A[:, :10].sum(axis=1) + rng.standard_normal(100)
    by_scipy = {"SciPy's `nnls`": partial(nnls, A, b)}
    yield _row("100 × 2000, NNLS that fits exactly", _solving(A, b, ib.Box(0)), by_scipy, 1.5)

    A, b = _scattered(2000, 60_000, 1e-3)
    ridge, free = ib.L2(10.0), np.append(0.0, np.ones(A.shape[1] - 1))
    huge = sp.hstack([A, 1e9 * rng.standard_normal((len(b), 1))], "csr")
    cases = {
        "ridge with an unpenalised column": _solving(A, b, ib.L2(10.0, weights=free)),
        "ridge with bounds": _solving(A, b, ib.L2(10.0, lower=-0.1, upper=0.5)),
        "ridge with one huge column": _solving(huge, b, ridge),
        "least squares with a repeated row": _solving(
            sp.vstack([A, A[:1]], "csr"), np.append(b, 0)
        ),
    }
    for name, ours in cases.items():
        yield _row(
            f"sparse 2000 × 60000, {name}", ours, {"our plain ridge": _solving(A, b, ridge)}, 20
        )


def _like_scikit_learn(work: str, name: str, X: Array, y: Array, *arguments: object) -> Row:
    """Each at its defaults."""
    make: list[Callable] = [getattr(estimators, f"Sketched{name}"), getattr(linear_model, name)]
    ours, theirs = (partial(each(*arguments).fit, X, y) for each in make)
    return _row(work, ours, {f"scikit-learn's `{name}`": theirs}, 1)


def targets() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    tall, powers = rng.standard_normal((2000, 500)), rng.random((20_000, 1)) ** np.arange(1, 11)
    for work, name, X, *alpha in (
        ("2000 × 500, ridge", "Ridge", tall),
        ("2000 × 500, ridge with an alpha each", "Ridge", tall, np.geomspace(1, 100, 200)),
        ("200 × 5000, ridge", "Ridge", rng.standard_normal((200, 5000))),
        ("20000 × 10, a polynomial", "LinearRegression", powers),
    ):
        Y = X[:, :1] + rng.standard_normal((len(X), 200))
        yield _like_scikit_learn(f"{work}, 200 targets", name, X, Y, *alpha)


def small() -> Iterator[Row]:
    for n, d in ((300, 10), (2000, 20)):
        X, y = correlated(n, d)
        yield _like_scikit_learn(f"{n} × {d}, LASSO", "Lasso", X, y, Task(X, y, 0.01).alpha)
        yield _like_scikit_learn(f"{n} × {d}, ridge", "Ridge", X, y)
        yield _like_scikit_learn(f"{n} × {d}, least squares", "LinearRegression", X, y)
