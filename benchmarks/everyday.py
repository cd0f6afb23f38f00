"""The problems that people bring, through the estimators, with an intercept."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import ihsbench as ib
from benchmarks import adelie_race
from benchmarks.peers import Task, contenders, every_form, race
from benchmarks.timing import Row, faster
from ihsbench.datasets.prepare import unit_variance
from ihsbench.datasets.sources import find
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
    return faster(work, *race(task.ours, task.rivals()), target)


def _row_with_adelie(work: str, task: Task, target: float) -> Row:
    theirs = task.rivals()
    with adelie_race.best_form(task) as adelie:
        return faster(work, *race(task.ours, theirs | adelie), target)


def tables() -> Iterator[Row]:
    flights = unit_variance(find("flights").load())
    yield _row_with_adelie("flights, LASSO", real_task("flights"), 8)
    yield _row_with_adelie(
        "flights with unit variance, LASSO", Task(flights.A, flights.b, FRACTION), 1
    )
    yield _row("flights, ridge", real_task("flights", None), 8)
    yield _row_with_adelie("news20, LASSO", real_task("news20"), 3)
    yield _row_with_adelie("blog, LASSO", real_task("blog"), 2.5)
    yield _row_with_adelie("fashion-mnist, LASSO", real_task("fashion-mnist"), 3)
    yield _row("fashion-mnist, ridge", real_task("fashion-mnist", None), 1.5)
    yield _row_with_adelie("w8a, LASSO", real_task("w8a"), 6)


def layouts() -> Iterator[Row]:
    X, y = correlated(500_000, 90)
    rng, lasso = np.random.default_rng(1), partial(Task, y=y, fraction=FRACTION)
    Y = X @ rng.standard_normal((90, 20)) + rng.standard_normal((len(y), 20))
    tasks = {
        "LASSO": (lasso(X), 4),
        "LASSO on a DataFrame": (lasso(pd.DataFrame(dict(enumerate(X.T)))), 2.5),
        "LASSO in float32": (lasso(X.astype(np.float32)), 2.5),
        "LASSO with sample weights": (lasso(X, weights=rng.uniform(0.5, 2, len(y))), 3),
        "ridge": (Task(X, y), 2.5),
        "ridge, 20 targets": (Task(X, Y), 1.5),
    }
    for name, (task, target) in tasks.items():
        yield _row(f"synthetic 500000 × 90, {name}", task, target)
    yield _row("synthetic 100 × 3000, ridge", Task(*correlated(100, 3000)), 0.5)


def ill_conditioned(n: int, d: int, condition: float) -> tuple[Array, Array]:
    """Singular values spread evenly in the logarithm, and a residual of a hundredth of the fit."""
    rng = np.random.default_rng(0)
    V = np.linalg.qr(rng.standard_normal((d, d)))[0]
    A = rng.standard_normal((n, d)) @ (np.geomspace(1, 1 / condition, d)[:, None] * V)
    fit = A @ rng.standard_normal(d)
    return A, fit + 0.01 * fit.std() * rng.standard_normal(n)


def conditioning() -> Iterator[Row]:
    """The first is the problem of the config `race-conditioning`, and is raced to its 1e-10."""
    task = Task(*ib.load("gaussian:n=200000,d=300,condition=1e7"), ridge=0, intercept=False)
    _ = task.best_fit
    theirs = contenders(every_form(task.data, task.problem), task.error, goal=1e-10)
    work = "synthetic 200000 × 300, condition 1e7, least squares to 1e-10"
    yield faster(work, *race(task.ours, theirs), 1)
    task = Task(*ill_conditioned(200_000, 500, 1e9), ridge=0, intercept=False)
    yield _row("synthetic 200000 × 500, condition 1e9, least squares", task, 5)
