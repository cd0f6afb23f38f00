"""Race our estimators, at their defaults, against each peer's best form, with an intercept."""

import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import celer
import numpy as np
import scipy.sparse as sp
import skglm
from skglm.penalties import L1
from skglm.solvers import GramCD
from sklearn import linear_model

from benchmarks.timing import Call, medians
from ihsbench.estimators import SketchedLasso, SketchedRidge
from ihsbench.kernels.arrays import Array

ERROR = 1e-6  # the prediction error that a peer must reach; we run to our default of 1e-10
LADDER = [10.0**-k for k in range(2, 15)]
MANY = 10**5
Fitted = Callable[[float], tuple[Array, Any]]  # from a tolerance to coefficients and intercept
Forms = Iterator[tuple[str, Fitted]]


@dataclass
class Task:
    """LASSO at a fraction of λ_max, or else ridge with alpha = 1.

    Peers get the data in their favourite layout, off the clock, unless the layout is `given`.
    """

    X: Any
    y: Array
    fraction: float | None = None
    weights: Array | None = None
    given: bool = False

    @cached_property
    def values(self) -> Any:
        return self.X if sp.issparse(self.X) else np.asarray(self.X, float)

    @cached_property
    def alpha(self) -> float:
        if self.fraction is None:
            return 1.0
        share = np.ones(len(self.y)) if self.weights is None else self.weights
        centred = self.y - np.average(self.y, weights=share)
        return self.fraction * np.abs(self.values.T @ (share * centred)).max() / share.sum()

    def ours(self, **options: Any) -> Any:
        model = SketchedRidge if self.fraction is None else SketchedLasso
        return model(self.alpha, **options).fit(self.X, self.y, self.weights)

    @cached_property
    def best_fit(self) -> Array:
        """Ours. That the peers' answers approach it is the check."""
        model = self.ours()
        return self.values @ model.coef_.T + model.intercept_

    def error(self, coef: Array, intercept: Any) -> float:
        miss = self.values @ np.asarray(coef, float).T + intercept - self.best_fit
        return float(np.linalg.norm(miss) / np.linalg.norm(self.best_fit - self.best_fit.mean(0)))

    def fitted(self, model: Callable[..., Any], X: Any) -> Fitted:
        weights = {} if self.weights is None else {"sample_weight": self.weights}

        def fit(tol: float) -> tuple[Array, Any]:
            data = X() if callable(X) else X
            with warnings.catch_warnings(action="ignore"):
                done = model(alpha=self.alpha, tol=tol).fit(data, self.y, **weights)
            return done.coef_, done.intercept_

        return fit


def _lasso_forms(task: Task) -> Forms:
    sparse, X = sp.issparse(task.X), task.X
    if not task.given:
        X = sp.csc_matrix(X) if sparse else np.asfortranarray(X)
    n, d = X.shape
    lasso = partial(linear_model.Lasso, max_iter=MANY)
    if not sparse and n > d:
        yield "scikit-learn precompute", task.fitted(partial(lasso, precompute=True), X)
    if getattr(X, "dtype", None) == np.float32:
        widened = partial(X.astype, float, order="F")
        in_place = partial(lasso, precompute=True, copy_X=False)
        yield "scikit-learn precompute, as float64", task.fitted(in_place, widened)
    if task.weights is None:  # The other two take no weights.
        if not sparse and n > d:
            yield "skglm GramCD", partial(_gram_cd, task, X)
        yield "skglm", task.fitted(partial(skglm.Lasso, max_iter=MANY), X)
        yield "celer", task.fitted(partial(celer.Lasso, max_iter=MANY), X)
    if sparse and n > d and n * d < 10**8:
        dense = X.toarray(order="F")
        yield "scikit-learn precompute, dense", task.fitted(partial(lasso, precompute=True), dense)
    yield "scikit-learn", task.fitted(lasso, X)


def _gram_cd(task: Task, X: Any, tol: float) -> tuple[Array, float]:
    """It fits no intercept and divides by each column's norm, so it gets centred, varying ones."""
    X = np.asarray(X)
    means = X.mean(axis=0, dtype=float)
    centred = X - means
    varying = centred[:64].any(axis=0)
    varying[~varying] = centred[:, ~varying].any(axis=0)
    used = centred if varying.all() else centred[:, varying]
    solver = GramCD(tol=tol, max_iter=MANY, fit_intercept=False)
    coef = np.zeros(len(means))
    with warnings.catch_warnings(action="ignore"):
        coef[varying] = solver.solve(used, task.y - task.y.mean(), None, L1(task.alpha))[0]
    return coef, task.y.mean() - means @ coef


def _ridge_forms(task: Task) -> Forms:
    solvers = ["sparse_cg", "lsqr"]
    if not sp.issparse(task.X):
        solvers.insert(0, "cholesky")
    for solver in solvers[: 1 if task.y.ndim == 2 else None]:
        model = partial(linear_model.Ridge, solver=solver)
        yield f"scikit-learn {solver}", task.fitted(model, task.X)


class Contender(NamedTuple):
    name: str
    seconds: float
    call: Call


def loosest(task: Task, name: str, fit: Fitted, budget: float) -> Contender | None:
    """The form at the loosest tolerance that gets there, unless one takes over `budget` seconds.

    Some forms would run for hours, so the ladder is climbed in a child, which can be stopped.
    """
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    child = context.Process(target=_climb, args=(task, fit, writer.send))
    child.start()
    try:
        for tol in LADDER:
            if not reader.poll(2 * budget + 0.3):
                break
            seconds, error = reader.recv()
            if error <= ERROR:
                return Contender(f"{name}, tol {tol:g}", seconds, partial(fit, tol))
            if seconds > budget:
                break
        return None
    finally:
        child.kill()
        child.join()


def _climb(task: Task, fit: Fitted, report: Callable[[tuple[float, float]], None]) -> None:
    for tol in LADDER:
        began = time.perf_counter()
        answer = fit(tol)
        report((time.perf_counter() - began, task.error(*answer)))


def contenders(task: Task, forms: Forms, budget: float = 60.0) -> dict[str, Call]:
    """The forms that are within 1.5× of the quickest."""
    found = []
    _ = task.best_fit  # before any child needs it
    for name, fit in forms:
        if contender := loosest(task, name, fit, budget):
            found.append(contender)
            budget = min(budget, contender.seconds)
    cutoff = 1.5 * min((each.seconds for each in found), default=0.0) + 0.02
    return {each.name: each.call for each in found if each.seconds <= cutoff}


def usual_forms(task: Task) -> Forms:
    """Those of scikit-learn, skglm and celer. skglm compiles first, on a corner of the data."""
    if task.fraction is None:
        return _ridge_forms(task)
    corner = task.X[:2000, :50] if sp.issparse(task.X) else np.asarray(task.X)[:2000, :50].copy()
    for name, fit in _lasso_forms(replace(task, X=corner, y=task.y[:2000], weights=None)):
        if name.startswith("skglm"):
            fit(1e-2)
    return _lasso_forms(task)


def race(task: Task, peers: dict[str, Call], seconds: float = 3.0) -> tuple[float, str, float]:
    """Our median time, and the name and time of the quickest peer."""
    times = medians({"ours": task.ours} | peers, seconds)
    best = min(peers, key=times.__getitem__)
    return times["ours"], best, times[best]
