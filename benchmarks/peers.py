"""Race our estimators, at their defaults, against each rival's best form, with an intercept."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks.timing import Call, medians
from ihsbench.bench.experiments import rivals
from ihsbench.bench.experiments.isolation import isolated
from ihsbench.bench.experiments.rivals.data import Data, Skipped
from ihsbench.errors import Failure
from ihsbench.estimators import SketchedLasso, SketchedLinearRegression, SketchedRidge
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

ERROR = 1e-6  # the prediction error that a rival must reach; we run to our default of 1e-10
LADDER = [10.0**-k for k in range(2, 15)]
Forms = Iterator[tuple[str, Callable[[float], Any]]]  # each from a tolerance to an answer


@dataclass
class Task:
    """LASSO at a fraction of λ_max, or else ridge.

    We get X as it is. A rival gets it in float64 and its favourite layout, off the clock.
    """

    X: Any
    y: Array
    fraction: float | None = None
    weights: Array | None = None
    ridge: float = 1.0
    intercept: bool = True

    @cached_property
    def data(self) -> Data:
        values = self.X if sp.issparse(self.X) else np.asarray(self.X, float)
        return Data(values, self.y, self.intercept, self.weights)

    @cached_property
    def problem(self) -> Separable:
        if self.fraction is None:
            return Separable(ridge=self.ridge)
        return Separable(self.fraction * np.abs(self.data.correlations(self.y)).max())

    @cached_property
    def alpha(self) -> float:
        """That of LASSO, as scikit-learn scales it."""
        return self.problem.lam / self.data.total_weight

    def ours(self, **options: Any) -> Any:
        model = SketchedLinearRegression
        if self.fraction or self.ridge:
            model = (
                partial(SketchedLasso, self.alpha)
                if self.fraction
                else partial(SketchedRidge, self.ridge)
            )
        return model(fit_intercept=self.intercept, **options).fit(self.X, self.y, self.weights)

    @cached_property
    def best_fit(self) -> Array:
        """Ours. That the rivals' answers approach it is the check."""
        return self.data.centred(self.data.A @ self.ours().coef_.T)

    def error(self, x: Array) -> float:
        miss = self.data.centred(self.data.A @ x) - self.best_fit
        return float(np.linalg.norm(miss) / np.linalg.norm(self.best_fit))

    def rivals(self) -> dict[str, Call]:
        _ = self.best_fit  # before any child needs it
        return contenders(every_form(self.data, self.problem), self.error)


def every_form(data: Data, problem: Separable) -> Forms:
    """Those of each rival in the race's list that takes the problem. All must be installed."""
    for name, rival in rivals.RIVALS.items():
        if rival.package:
            __import__(rival.package)
        with suppress(Skipped):
            rivals.warm_up(name, data, problem)
            for form, solve in rivals.forms(name, data, problem):
                yield f"{name}: {form}", solve


class Contender(NamedTuple):
    name: str
    seconds: float
    call: Call


def contenders(
    forms: Forms, error: Callable[[Any], float], goal: float = ERROR, budget: float = 30.0
) -> dict[str, Call]:
    """Each form at the loosest tolerance that reaches the goal, if it is near the quickest."""
    found = []
    for name, solve in forms:
        if reached := _loosest(partial(_climb, solve, error), goal, budget):
            tol, seconds = reached
            found.append(Contender(f"{name}, tol {tol:g}", seconds, partial(solve, tol)))
            budget = min(budget, seconds + min(seconds / 2, 3) + 0.02)
    return {each.name: each.call for each in found if each.seconds <= budget}


def _loosest(
    climb: Callable[[], Iterator[tuple[float, float]]], goal: float, budget: float
) -> tuple[float, float] | None:
    """The tolerance and its time. Some forms would run for hours, so a child climbs the ladder."""
    previous = None
    with suppress(Failure):  # It ran far over the budget, or gave up.
        for tol, (seconds, error) in zip(
            LADDER, isolated(climb, budget + min(budget, 3) + 1), strict=True
        ):
            if error <= goal:
                return tol, seconds
            if seconds > budget or (error == previous and tol < 1e-9):
                break
            previous = error
    return None


def _climb(
    solve: Callable[[float], Any], error: Callable[[Any], float]
) -> Iterator[tuple[float, float]]:
    for tol in LADDER:
        seconds, answer = _timed(solve, tol)
        if tol == LADDER[0] and seconds < 0.4:  # The first call pays for the fork's page faults.
            seconds, answer = _timed(solve, tol)
        yield seconds, error(answer)


def _timed(solve: Callable[[float], Any], tol: float) -> tuple[float, Any]:
    began = time.perf_counter()
    answer = solve(tol)
    return time.perf_counter() - began, answer


def race(ours: Call, theirs: dict[str, Call], seconds: float = 3.0) -> tuple[float, str, float]:
    """Our median time, and the name and time of the quickest rival."""
    times = medians({"ours": ours} | theirs, seconds)
    best = min(theirs, key=times.__getitem__)
    return times["ours"], best, times[best]
