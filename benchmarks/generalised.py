"""Generalised linear models, through the estimators at their defaults, with an intercept."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from sklearn.preprocessing import scale
from sklearn.svm import LinearSVC

import ihsbench as ib
from benchmarks import adelie_race
from benchmarks.everyday import FRACTION, correlated, real_task
from benchmarks.peers import contenders, every_form, race
from benchmarks.timing import Call, Row, faster, medians, timed, within
from ihsbench.bench.experiments.optimum import Optimum
from ihsbench.bench.experiments.ours import matrix_of
from ihsbench.bench.experiments.rivals.data import Data
from ihsbench.datasets.sources import find
from ihsbench.estimators import SketchedGLM, SketchedLogisticRegression
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import loss_named
from ihsbench.problems.separable import Separable
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import minimise, objective_of

PATIENCE = 20.0  # seconds that any rival is waited for, unless twenty times our own time is less


@dataclass
class Task:
    """An ℓ1 penalty at a fraction of λ_max, or else a ridge."""

    X: Any
    y: Array
    loss: str = "logistic"
    fraction: float = 0.0
    ridge: float = 1.0
    offset: Array | None = None

    @cached_property
    def data(self) -> Data:
        return Data(self.X, self.y, True, offset=self.offset, loss=loss_named(self.loss))

    @cached_property
    def problem(self) -> Separable:
        if not self.fraction:
            return Separable(ridge=self.ridge)
        return Separable(self.fraction * np.abs(self.data.correlations(self.y)).max())

    @property
    def alpha(self) -> float:
        return (self.problem.lam + self.problem.ridge) / len(self.y)

    def ours(self, **options: Any) -> Any:
        options["l1_ratio"] = float(self.fraction > 0)
        if self.loss == "poisson":
            return SketchedGLM(alpha=self.alpha, **options).fit(self.X, self.y, offset=self.offset)
        C = 1 / (self.problem.lam + self.problem.ridge)
        return SketchedLogisticRegression(C, **options).fit(self.X, self.y)

    @cached_property
    def optimum(self) -> Optimum:
        """Ours. That the rivals' answers approach it is the check."""
        objective = objective_of(matrix_of(self.data), self.problem, self.data.loss)
        return Optimum(objective, minimise(objective, Settings()).point)

    def error(self, x: Array) -> float:
        return self.optimum.errors_of(x).error

    def rivals(self, budget: float) -> dict[str, Call]:
        _ = self.optimum  # before any child needs it
        return contenders(every_form(self.data, self.problem), self.error, budget=budget)


def task_named(name: str, fraction: float = 0.0) -> Task:
    if name == "fremtpl2":
        policies, exposure = find(name).load().without("Exposure")
        return Task(policies.A, policies.b, "poisson", offset=np.log(exposure))
    X, y = real_task(name).X, find(name).in_two_classes().load().b
    if name == "covtype":  # Its other columns are dummies.
        X[:, :10] = scale(X[:, :10])
    return Task(X, 1.0 * (y > 0), fraction=fraction)


def _row(work: str, task: Task, target: float) -> Row:
    """A slow rival is waited for only until the target is met."""
    ours, rival, theirs = _race(task, enough=1.1 * target)
    row = faster(work, ours, rival or "none got there", theirs, target)
    return row if rival else replace(row, measured=f"over {row.measured}", is_bound=True)


def _race(task: Task, enough: float = 20.0) -> tuple[float, str, float]:
    """Our time, and the quickest rival's name and time: no name and a lower bound if none ends."""
    _ = task.optimum  # Finding it also warms our kernels up.
    first = timed(task.ours)
    ours = first if first > PATIENCE else medians({"ours": task.ours}, seconds=0)["ours"]
    budget = max(enough * ours, min(20 * ours, PATIENCE))
    theirs = task.rivals(budget)
    has_adelie = task.fraction and task.loss == "logistic"
    patience = min(map(timed, theirs.values()), default=budget) if has_adelie else 0.0
    with (
        adelie_race.best_form(task, "binomial", patience)
        if has_adelie
        else nullcontext({}) as adelie
    ):
        return race(task.ours, theirs | adelie) if theirs | adelie else (ours, "", budget)


def ridge() -> Iterator[Row]:
    targets = {"w8a": 8, "blog": 3, "covtype": 6, "fremtpl2": 3, "fashion-mnist": 8}
    for name, target in targets.items():
        task = task_named(name)
        yield _row(f"{name}, {task.loss} ridge", task, target)


def sparse() -> Iterator[Row]:
    for name, target in {"news20": 2, "flights": 4, "covtype": 3, "fashion-mnist": 6}.items():
        yield _row(f"{name}, logistic LASSO", task_named(name, FRACTION), target)


def kernel() -> Iterator[Row]:
    yield _row("covtype-kernel, logistic ridge", task_named("covtype-kernel"), 15)


def classes() -> Iterator[Row]:
    task = Task(*ib.load("fashion-mnist"), "multinomial")
    yield _row("fashion-mnist, ridge on ten classes", task, 4)


def sketching() -> Iterator[Row]:
    lasso = real_task("fashion-mnist")
    times = medians({"auto": lasso.ours, "exact": partial(lasso.ours, method="exact")}, 5)
    work = "auto, fashion-mnist, LASSO"
    yield faster(work, times["auto"], "our exact method", times["exact"], 1)
    for name in ("fashion-mnist", "covtype-kernel"):
        task = task_named(name)
        times = medians({"auto": task.ours, "exact": partial(task.ours, method="exact")}, 0)
        work = f"auto, {name}, logistic ridge"
        yield faster(work, times["auto"], "our exact method", times["exact"], 1.5)


def _synthetic(n: int, d: int, share: float = 0.5, **options: float) -> Task:
    """`share` of the rows are in the second class."""
    X, y = correlated(n, d)
    noisy = 2 * scale(y) + np.random.default_rng(0).logistic(size=n)
    return Task(X, 1.0 * (noisy > np.quantile(noisy, 1 - share)), **options)


def cliffs() -> Iterator[Row]:
    shapes = [(300, 10), (5000, 50), (1_000_000, 5), (100_000, 200), (5000, 1000)]
    cases = {f"{n} × {d}, ridge 1": partial(_synthetic, n, d) for n, d in shapes}
    for key, values in {"share": [0.002], "ridge": [1e-4, 1e5], "fraction": [0.5, 1e-3]}.items():
        cases |= {
            f"50000 × 100, {key} {v:g}": partial(_synthetic, 50_000, 100, **{key: v})
            for v in values
        }
    for name, make in cases.items():
        yield within(f"synthetic {name}, logistic", *_race(make()), 1.5)
    small, big = (_synthetic(n, 100).ours for n in (100_000, 1_000_000))
    times = medians({"small": small, "big": big}, 0)
    yield within(
        "synthetic 1000000 × 100, logistic", times["big"], "a tenth of the rows", times["small"], 12
    )
    task = _synthetic(4000, 8)
    rival = partial(LinearSVC(fit_intercept=False, dual=False, tol=1e-8).fit, task.X, task.y)
    times = medians({"ours": partial(ib.svm, task.X, task.y), "rival": rival}, 1)
    yield within("synthetic 4000 × 8, SVM", times["ours"], "`LinearSVC`", times["rival"], 1.5)
