"""The problems that people bring, through the estimators, with an intercept."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import lstsq, qr_multiply, solve_triangular

import ihsbench as ib
from benchmarks.peers import Task, contenders, race, usual_forms
from benchmarks.timing import Row, faster, medians
from ihsbench.kernels.arrays import Array

FRACTION = 0.01  # of λ_max


def real_task(name: str, fraction: float | None = FRACTION) -> Task:
    X, y = ib.load(name)
    if name == "blog":  # Its columns' scales differ so much that a few would take the whole fit.
        X = X / np.where(X.std(axis=0) > 0, X.std(axis=0), 1.0)
    return Task(X, y, fraction)


def correlated(n: int, d: int, seed: int = 0) -> tuple[Array, Array]:
    """A synthetic design whose neighbouring columns are correlated, with nonzero means."""
    X, y = ib.load(f"gaussian:n={n},d={d},correlation=0.7,seed={seed}")
    X += np.random.default_rng(seed).uniform(-10, 10, d)
    return X, y + 50


def _row(work: str, task: Task, target: float) -> Row:
    return faster(work, *race(task, contenders(task, usual_forms(task))), target)


def tables() -> Iterator[Row]:
    yield _row("flights, one-hot 327346 × 4544, LASSO", real_task("flights"), 5)
    yield _row("flights, ridge", real_task("flights", None), 8)
    yield _row("news20, 15935 × 62061, LASSO", real_task("news20"), 3)
    yield _row("blog, LASSO", real_task("blog"), 2)
    yield _row("fashion-mnist, LASSO", real_task("fashion-mnist"), 2.5)
    yield _row("fashion-mnist, ridge", real_task("fashion-mnist", None), 1.5)
    yield _row("w8a, LASSO", real_task("w8a"), 15)


def layouts() -> Iterator[Row]:
    X, y = correlated(500_000, 90)
    rng, lasso = np.random.default_rng(1), partial(Task, y=y, fraction=FRACTION, given=True)
    yield _row("synthetic 500000 × 90, LASSO, C order", lasso(X), 4)
    yield _row("the same as a DataFrame", lasso(pd.DataFrame(dict(enumerate(X.T)))), 2.5)
    yield _row("the same in float32", lasso(X.astype(np.float32)), 2.5)
    yield _row("the same with sample weights", lasso(X, weights=rng.uniform(0.5, 2, len(y))), 3)
    yield _row("the same, ridge", Task(X, y), 2.5)
    Y = X @ rng.standard_normal((90, 20)) + rng.standard_normal((len(y), 20))
    yield _row("the same, ridge, 20 targets", Task(X, Y), 1.5)
    yield _row("synthetic 100 × 3000, ridge", Task(*correlated(100, 3000)), 0.5)


def ill_conditioned(n: int, d: int, condition: float) -> tuple[Array, Array]:
    """Singular values spread evenly in the logarithm, and a residual of a hundredth of the fit."""
    rng = np.random.default_rng(0)
    V = np.linalg.qr(rng.standard_normal((d, d)))[0]
    A = rng.standard_normal((n, d)) @ (np.geomspace(1, 1 / condition, d)[:, None] * V)
    fit = A @ rng.standard_normal(d)
    return A, fit + 0.01 * fit.std() * rng.standard_normal(n)


def conditioning() -> Iterator[Row]:
    A, b = ill_conditioned(200_000, 500, 1e9)
    by_columns = np.asfortranarray(A)

    def by_qr() -> Array:
        rotated, R = qr_multiply(by_columns, b)
        return solve_triangular(R, rotated)

    lapack = {"LAPACK QR": by_qr, "LAPACK gelsd": partial(lstsq, by_columns, b, check_finite=False)}
    times = medians({"ours": partial(ib.solve, A, b)} | lapack)
    peer = min(lapack, key=times.__getitem__)
    work = "synthetic 200000 × 500, condition 1e9, least squares"
    yield faster(work, times["ours"], peer, times[peer], 5)
