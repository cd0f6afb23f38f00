"""Our methods and other people's plug-ins, as the harness sees them: x after each iteration."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ihsbench.bench.experiments import rivals
from ihsbench.bench.experiments.entries import NONE, PATHS, Entry, Series
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.isolation import watched
from ihsbench.bench.experiments.plugins import PlugIn
from ihsbench.bench.experiments.rivals.data import Data, coefficients
from ihsbench.bench.experiments.textbook import TEXTBOOK
from ihsbench.clock import now, off_the_clock
from ihsbench.errors import InputError, Skipped
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.losses.api import data_for
from ihsbench.models import cv, splits
from ihsbench.models.folds import folds_of
from ihsbench.problems.base import Regulariser, Statement
from ihsbench.problems.quadprog_backend import ViaQuadprog
from ihsbench.problems.separable import L1, Separable
from ihsbench.sketches import api as sketches
from ihsbench.sketches.function import checked
from ihsbench.solvers import driver
from ihsbench.solvers.path.hessians import can_sketch
from ihsbench.solvers.path.values import PenaltyPath
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings, Sketching
from ihsbench.solvers.solve import objective_of, start_at

PARTS = ("t_sketch", "t_gradient", "t_hessian", "t_solve")  # of an iteration's time


@dataclass(frozen=True)
class Progress:
    """A method's state after one iteration. Someone else's method gives x alone."""

    x: Array
    m: int = 0  # rows of the sketch
    times: Mapping[str, float] = field(default_factory=dict)  # seconds for each of PARTS
    status: Status | None = None  # Only the last iterate has one.
    reason: str = ""  # what `auto` chose, and why


def plug_in_of(entry: Entry) -> PlugIn:
    """A plug-in method gets its entry's `gamma` as a keyword. A sketch gets m, and so does not."""
    has_gamma = entry.kind == "method" and entry.gamma is not None
    gamma = {"gamma": _plain(entry.gamma)} if has_gamma else {}
    return PlugIn(entry.group, entry.name, entry.parameters | gamma)


def _plain(number: Any) -> float:
    """4 and not 4.0, so that γd can be a size."""
    return int(number) if number.is_integer() else number


def sketch_family(entry: Entry, patience: float) -> sketches.SketchFamily:
    if not entry.is_plug_in:
        kind, _, s = entry.name.partition(":")
        return sketches.family(TEXTBOOK.get(kind, kind), int(s) if s else None)
    return sketches.family(watched(patience)(plug_in_of(entry).load()))


def ours(instance: Instance, series: Series, seed: int) -> Iterator[Progress]:
    """The iterates of one of our solver's methods, with the series' sketch."""
    sketching, stop = Sketching(seed), series.stop
    if series.sketch.name != NONE:
        family = sketch_family(series.sketch, instance.config.patience)
        sketching = Sketching(seed, series.sketch.name, series.gamma, family)
    # The harness stops on the true error, so the method's own tolerance must not stop it first.
    settings = Settings(series.method.name, stop.error / 10, stop.iterations, sketching=sketching)
    by_quadprog = instance.config.subproblem == "quadprog"
    problem = ViaQuadprog(instance.problem) if by_quadprog else instance.problem
    return iterates(instance.data_for(series.sketch.name), problem, settings)


def iterates(
    data: Data,
    problem: Statement,
    settings: Settings,
    out_of_time: Callable[[], bool] = lambda: False,
) -> Iterator[Progress]:
    """Our solver's iterates, from the feasible point nearest 0.

    Nothing is done until the first is asked for, so the input checks are on the clock.
    """
    objective = objective_of(data.matrix(), problem, data.loss)
    for step in driver.iterate(objective, start_at(objective), settings, out_of_time):
        times, reason = dict.fromkeys(PARTS, 0.0) | dict(step.times), ""
        if step.plan and settings.method == "auto":
            reason = "chose {}: {}".format(*step.plan.choice(settings.method))
        x = objective.loss.coefficients(objective.data, step.x)
        yield Progress(x, step.m, times, step.status, reason)


def estimator(instance: Instance, series: Series, seed: int) -> Iterator[Progress]:
    """One whole call, as a user would make it."""
    yield Progress(by_estimator(instance.data, instance.problem), status=Status.CONVERGED)


def by_estimator(data: Data, problem: Regulariser) -> Array:
    """The answer of the scikit-learn estimator of ours that takes this problem, at its defaults."""
    from ihsbench import estimators

    if not isinstance(problem, Separable) or not rivals.kind_of(data, problem):
        raise Skipped("the estimator is raced only on the problems that rivals take")
    whole, n = float(problem.lam + problem.ridge), len(data.b)
    options: dict[str, Any] = {
        "fit_intercept": data.intercept,
        "positive": bool(problem.lower == 0),
    }
    if data.folds:
        with threads.limit(data.threads):
            return _by_cross_validation(data, options)
    if data.loss.quadratic and not problem.lam:
        return estimators.SketchedRidge(whole, **options).fit(data.A, data.b).coef_
    options["l1_ratio"] = float(problem.lam) / (whole or 1)
    if data.loss.quadratic:
        return estimators.SketchedElasticNet(whole / n, **options).fit(data.A, data.b).coef_
    if data.loss.classifies and rivals.generalised.require_labels("the estimator", data):
        model = estimators.SketchedLogisticRegression(1 / whole if whole else np.inf, **options)
        return coefficients(model.fit(data.A, data.b))
    glm = estimators.SketchedGLM(loss=data.loss.name, alpha=whole / n, **options)
    return glm.fit(data.A, data.b, offset=data.offset).coef_


def _by_cross_validation(data: Data, options: dict[str, Any]) -> Array:
    """The final x, followed by the mean held-out deviance at each λ."""
    from sklearn.model_selection import KFold

    from ihsbench import estimators

    alphas, options = data.lambdas / len(data.b), options | {"cv": KFold(data.folds)}
    if data.loss.quadratic:
        lasso = estimators.SketchedLassoCV(alphas=alphas, **options).fit(data.A, data.b)
        return np.append(lasso.coef_, lasso.mse_path_.mean(axis=1))
    if data.loss.name == "multinomial":  # A C stays the same in a fold, where a λ shrinks.
        Cs = data.folds / (data.folds - 1) / data.lambdas
        model = estimators.SketchedLogisticRegressionCV(Cs=Cs, l1_ratio=1, **options)
        return np.append(model.fit(data.A, data.b).coef_.T, 2 * model.log_loss_path_.mean(axis=1))
    glm = estimators.SketchedGLMCV(loss=data.loss.name, alphas=alphas, l1_ratio=1, **options)
    glm.fit(data.A, data.b, offset=data.offset)
    return np.append(glm.coef_, glm.deviance_path_.mean(axis=1))


def path(instance: Instance, series: Series, seed: int) -> Iterator[Progress]:
    """The work and the answer of `_by_cross_validation`, with the shortcuts that the name says."""
    data, shortcuts = instance.data, PATHS[series.method.name]
    if data.loss.quadratic:
        raise Skipped("least squares has one Hessian, so its paths take no shortcut")
    with threads.limit(data.threads), threads.serial_blas():
        raw = data_for(data.loss, data.A, data.b, None, data.offset)
        parts = splits.consecutive(raw.n, data.folds)
        folds = folds_of(raw, parts, data.intercept, data.loss, shortcuts)
        if shortcuts.may_sketch and not can_sketch(folds.data, folds.loss):
            raise Skipped("a path does not sketch sparse data, or many classes")
        lasso = PenaltyPath.of(L1(1.0).with_weights(raw.d))
        curve = cv.cross_validate(folds, lasso, data.lambdas, by_row=True)
        x = cv.fit_at(folds, curve, curve.best, Settings(), now()).x
    yield Progress(np.append(x, curve.mean_errors), status=Status.CONVERGED)


def foreign(instance: Instance, series: Series, seed: int) -> Iterator[Progress]:
    """A plug-in method's iterates. It gets read-only data or a copy, made off the clock."""
    method, data = plug_in_of(series.method).load(), instance.data
    A = frozen(data.A) if isinstance(data.A, np.ndarray) else data.A.copy()
    keywords = _keywords(series.method.name, method, data)
    call = partial(method, A, frozen(data.b), instance.statement, seed, **keywords)
    return _checked_iterates(call, instance.start.shape, instance.config.patience)


def _keywords(name: str, method: Callable[..., Any], data: Data) -> dict[str, Any]:
    """The keywords of `ihsbench.solve` that the problem needs. Without one, a method is skipped."""
    needed: dict[str, Any] = {} if data.loss.quadratic else {"loss": data.loss.name}
    needed |= {"intercept": True} if data.intercept else {}
    needed |= {} if data.offset is None else {"offset": frozen(data.offset)}
    for key in needed:
        try:
            inspect.signature(method).bind_partial(**{key: None})
        except (TypeError, ValueError):
            raise Skipped(f"{name} takes no keyword '{key}', which this problem needs") from None
    return needed


def _checked_iterates(
    call: Callable[[], Any], shape: tuple[int, ...], patience: float
) -> Iterator[Progress]:
    given = watched(patience)(call)()
    if not isinstance(given, Iterable) or isinstance(given, np.ndarray):
        raise InputError(f"it returned {type(given).__name__}, where it must yield each x")
    step, end, progress = watched(patience)(partial(next, iter(given))), object(), None
    while (x := step(end)) is not end:
        with off_the_clock():
            progress = Progress(checked("it", x, shape))
            if np.isnan(progress.x).any():  # A method that gives infinity has merely diverged.
                raise InputError("it gave NaN")
        yield progress
    if progress is None:
        raise InputError("it yielded nothing")
