"""From a user's problem to its objective, and the solves of one objective or of several in turn."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest

import numpy as np
from numpy.typing import ArrayLike

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.losses.base import Loss
from ihsbench.losses.curved import shifts
from ihsbench.losses.squared import SQUARED
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.classes import ByClass
from ihsbench.problems.base import Regulariser, Statement
from ihsbench.problems.separable import Penalty, Separable
from ihsbench.solvers import driver, hessians
from ihsbench.solvers.driver import Solution
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import WarmStart

Model = tuple[Array, Array]  # coefficients and an intercept, shaped as in a `Result`


def objective_of(data: Matrix, statement: Statement | None, loss: Loss = SQUARED) -> Objective:
    """The user's problem, checked against the data, with any relative weight made absolute."""
    if isinstance(statement, type) or not isinstance(statement, Statement | None):
        raise InputError(
            f"problem must be None or a problem such as ihsbench.L1(5.0), not {statement!r}"
        )
    loss = loss.bind(data)
    if isinstance(statement, Penalty):
        unit = partial(statement.with_weights, data.d)
        h = statement.bind(data.d, lambda: null_descent(in_variables(data, unit(), loss)))
    else:
        h = (statement or Separable()).bind(data.d, data.correlations)
    return in_variables(data, h, loss)


def in_variables(data: Matrix, h: Regulariser, loss: Loss) -> Objective:
    """The objective, for a loss that is bound to this data. With several classes, each has h."""
    seen = loss.in_variables(data)
    if not isinstance(seen, ByClass):
        return Objective(data, h, loss)
    if not isinstance(h, Separable):
        remedy = "Use a penalty such as L1 or L2, which may have bounds."
        raise InputError(f"the {loss.name} loss takes no {h.name}. {remedy}")
    return Objective(seen, h.for_classes(data.d, seen.classes, data.centred), loss)


def null_descent(objective: Objective) -> Array:
    """Minus the gradient at the solution for an infinite λ, from which λ_max follows.

    The penalised coefficients are then as near zero as their bounds allow, and the rest are fitted.
    """
    h, data, loss = objective.h, objective.data, objective.loss
    assert isinstance(h, Separable)
    if objective.covers_coefficients(h.lam) and h.favours_zeros:
        return loss.coefficients(data, objective.evaluate(loss.variables(data, None)).descent)
    held = replace(objective, h=h.holding_the_penalised(data.d))
    learned = minimise(held, Settings()).learned
    return loss.coefficients(data, held.descent(held.evaluate(learned.nearest, learned.point)))


def start_at(objective: Objective, x0: ArrayLike | None = None) -> WarmStart:
    """The feasible point nearest to x0, or to zero."""
    A = objective.data
    x = objective.loss.variables(A, x0)
    if x0 is not None and objective.h.is_smooth:  # No step would ever move these.
        x[A.norms() == 0] = 0.0
    x = objective.h.project(x)
    if objective.loss.quadratic:
        return WarmStart(x)
    point = objective.evaluate(x)
    if x0 is not None:  # Newton's method would come back from afar by about 1 in η a step.
        cold = start_at(objective)
        assert cold.point is not None
        return WarmStart(x, point) if objective.value(point) < objective.value(cold.point) else cold
    if not np.isfinite(point.deviance + point.descent.sum() + point.curved.sums.squares.sum()):
        fault = f"the {objective.loss.name} loss overflows at the feasible point nearest zero"
        raise InputError(f"{fault}. Rescale the columns or the offset, which is on the scale of η.")
    return WarmStart(x, point)


def minimise(
    objective: Objective,
    settings: Settings,
    x0: ArrayLike | None = None,
    began: float | None = None,
) -> Solution:
    return driver.run(objective, start_at(objective, x0), settings, began)


def in_turn(
    objectives: Sequence[Objective],
    settings: Settings,
    starts: Sequence[Model | None] = (),
    began: float | None = None,
    G: Array | None = None,
    earlier: Solution | None = None,
) -> Iterator[Solution]:
    """Problems on one A, which share what they can of a Hessian. G is AᵀA, if that is at hand.

    Each starts from its own start, or else from the last solution if that had the same target.
    """
    if have_one_ridge([each.h for each in objectives]):
        settings = replace(settings, solves=max(len(objectives), settings.solves))
    last, data, gram, ranked_for = earlier.learned if earlier else None, None, None, None
    for objective, start in zip_longest(objectives, starts):
        warm = _start_after(objective, start, last if objective.data is data else None)
        warm = _with_hessian(objective, warm, last or warm)
        if G is not None and not warm.model:  # Its test of rank holds for as long as the ridge.
            if not (ranked_for and have_one_ridge([ranked_for, objective.h])):
                gram, ranked_for = hessians.with_rank(objective.hessian(), G, False), objective.h
            warm = warm._replace(gram=gram)
        solution = driver.run(objective, warm, settings, began)
        yield solution
        last, data, began = solution.learned, objective.data, None


def _start_after(objective: Objective, start: Model | None, last: WarmStart | None) -> WarmStart:
    data, loss = objective.data, objective.loss
    if start is None:
        warm = WarmStart(last.x, last.point, guess=last.guess) if last else start_at(objective)
    elif loss.quadratic:
        warm = start_at(objective, start[0])
    else:
        x = loss.variables(data, start[0])
        if isinstance(data, ByClass) and data.base.centred:
            x[data.intercepts] = start[1] + shifts(data.base) @ start[0]
        warm = WarmStart(objective.h.project(x))
    if warm.point or (loss.quadratic and start is None):
        return warm
    return warm._replace(point=objective.evaluate(warm.x, last and last.point))


def _with_hessian(objective: Objective, warm: WarmStart, last: WarmStart) -> WarmStart:
    """With the last solve's factor if that had the same ridge, and else with what may remake it."""
    model, ridge = last.model, objective.h.ridge
    if model and np.array_equal(model.true.ridge, ridge):
        return warm._replace(model=model)
    if objective.loss.quadratic:
        return warm._replace(rows=last.rows)
    if model is None or (stale := model.gram) is None:
        return warm
    rough = hessians.roughly(replace(model.true, ridge=ridge), lambda _: stale)
    return warm._replace(model=rough and replace(rough, m=model.m))


def have_one_ridge(penalties: Sequence[Regulariser]) -> bool:
    return all(h is penalties[0] or np.all(h.ridge == penalties[0].ridge) for h in penalties)
