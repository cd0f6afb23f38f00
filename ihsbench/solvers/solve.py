"""From a user's problem to its objective, and the solves of one objective or of several in turn."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.losses.base import Loss
from ihsbench.losses.squared import SQUARED
from ihsbench.matrices.base import Matrix, Point
from ihsbench.matrices.classes import ByClass
from ihsbench.problems.base import Regulariser, Statement
from ihsbench.problems.separable import Penalty, Separable
from ihsbench.solvers import GRAM, driver, hessians
from ihsbench.solvers.costs import Factor
from ihsbench.solvers.driver import Solution
from ihsbench.solvers.hessians import Gram, HessianModel
from ihsbench.solvers.newton import is_negligible, solve_subproblem
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.plan import facts_of, plan
from ihsbench.solvers.rank import Conditioning
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import WarmStart

KEEP_THEIR_HESSIAN = ("auto", "exact", "ihs-fixed")  # methods
SHARED_PASSES = 4  # the most that several targets make together


def objective_of(data: Matrix, statement: Statement | None, loss: Loss = SQUARED) -> Objective:
    """The user's problem, checked against the data, with any relative weight made absolute."""
    if isinstance(statement, type) or not isinstance(statement, Statement | None):
        raise InputError(
            f"problem must be None or a problem such as ihsbench.L1(5.0), not {statement!r}"
        )
    loss = loss.on(data)
    if isinstance(statement, Penalty):
        unit = partial(statement.with_weights, data.d)
        h = statement.bind(data.d, lambda: null_descent(in_variables(data, unit(), loss)))
    else:
        h = (statement or Separable()).bind(data.d, data.correlations)
    return in_variables(data, h, loss)


def in_variables(data: Matrix, h: Regulariser, loss: Loss) -> Objective:
    """For a loss that is `on` this data. With several classes, each has h."""
    seen = loss.in_variables(data)
    if not isinstance(seen, ByClass):
        return Objective(data, h, loss)
    if not isinstance(h, Separable):
        remedy = "Use a penalty such as L1 or L2, which may have bounds."
        raise InputError(f"the {loss.name} loss takes no {h.name}. {remedy}")
    return Objective(seen, h.for_classes(data.d, seen.classes, data.centred), loss)


def null_descent(objective: Objective) -> Array:
    """The descent where an ℓ1 term would hold the penalised coefficients nearest zero."""
    h, data, loss = objective.h, objective.data, objective.loss
    assert isinstance(h, Separable)
    if objective.on_coefficients(h.lam).all() and h.favours_zeros:
        return loss.coefficients(data, objective.evaluate(loss.variables(data, None)).descent)
    held = replace(objective, h=h.holding_the_penalised(data.d))
    learned = minimise(held, Settings()).learned
    return loss.coefficients(data, held.descent(held.evaluate(learned.x, learned.point)))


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


def along_path(
    objectives: Sequence[Objective], settings: Settings, began: float | None = None
) -> Iterator[Solution]:
    """Penalties on one data, each solved from the last solution (Friedman and others, 2010).

    If they have one ridge, they also share one Gram matrix or sketch.
    """
    shares_hessian = _have_one_ridge(objectives)
    settings = replace(settings, solves=len(objectives) if shares_hessian else 1)
    warm = start_at(objectives[0])
    for objective, following in zip(objectives, [*objectives[1:], objectives[-1]], strict=True):
        solution = driver.run(objective, warm, settings, began)
        yield solution
        learned, began = solution.learned, None
        warm = learned if shares_hessian else _without_factors(learned, following)
        if not (warm.point or objective.loss.quadratic):
            warm = warm._replace(point=objective.evaluate(warm.x))


def _without_factors(learned: WarmStart, objective: Objective) -> WarmStart:
    """For another ridge. An old Hessian's Gram matrix may serve still."""
    old, warm = learned.model, WarmStart(learned.x, learned.point)
    if old is None or old.gram is None or objective.loss.quadratic:
        return warm
    gram = old.gram
    model = hessians.roughly(replace(old.true, ridge=objective.h.ridge), lambda _: gram)
    return warm._replace(model=model and replace(model, m=old.m))


def _have_one_ridge(objectives: Sequence[Objective]) -> bool:
    return not any(np.any(each.h.ridge != objectives[0].h.ridge) for each in objectives)


def for_each_target(
    A: Matrix, statements: Sequence[Statement], starts: Sequence[Array | None], settings: Settings
) -> list[Solution]:
    """A has a target for each statement. They share one Gram matrix, its factor and the passes."""
    began, settings = time.perf_counter(), replace(settings, solves=len(statements))
    with threads.serial_blas():
        gram = _shared_gram(A, statements[0], settings)
        objectives = [objective_of(A.target(k), each) for k, each in enumerate(statements)]
        warm = list(map(start_at, objectives, starts))
        first = driver.run(objectives[0], warm[0]._replace(gram=gram), settings, began)
        if settings.method in KEEP_THEIR_HESSIAN:
            warm = _informed(A, objectives, warm, first.learned, settings.tol)
    others = zip(objectives[1:], warm[1:], strict=True)
    return [first, *(driver.run(objective, start, settings) for objective, start in others)]


def _shared_gram(A: Matrix, statement: Statement, settings: Settings) -> Gram | None:
    """AᵀA, if the plan begins with it, so that the summary of every target shares its pass."""
    objective = Objective(A, statement.bind(A.d, lambda: np.zeros(A.d)))
    leader = plan(facts_of(objective, WarmStart(np.zeros(A.d))), settings).running
    if not leader or leader.solver != GRAM:
        return None
    return hessians.form_gram(objective.hessian(), Conditioning.UNKNOWN, settings.costs)


def _informed(
    A: Matrix, objectives: list[Objective], starts: list[WarmStart], learned: WarmStart, tol: float
) -> list[WarmStart]:
    """The starts, with what the first target's solve learned."""
    model = learned.model if learned.at_hand is Factor.GRAM else None
    if not _have_one_ridge(objectives):
        pairs = zip(objectives, starts, strict=True)
        return [start._replace(gram=_gram_for(objective, model)) for objective, start in pairs]
    if model is None or A.sparse:
        return [
            each._replace(model=learned.model, row_factor=learned.row_factor) for each in starts
        ]
    X = np.array([start.x for start in starts])
    points = A.evaluate_each(X) if X.any() else list(map(Objective.evaluate, objectives, X))
    points = _step_together(A, objectives, points, model, tol)
    return [WarmStart(point.x, point, model=model) for point in points]


def _gram_for(objective: Objective, model: HessianModel | None) -> Gram | None:
    """The Gram matrix that was learned, if there is one, tested again for another ridge."""
    if model is None or model.gram is None:
        return None
    return hessians.with_rank(objective.hessian(), model.gram, model.rank.gram_error > 0)


def _step_together(
    A: Matrix, objectives: list[Objective], points: list[Point], model: HessianModel, tol: float
) -> list[Point]:
    """Take every target's Newton step, with shared passes, until only a last is left for each."""
    for _ in range(SHARED_PASSES):
        pairs = list(zip(objectives, points, strict=True))
        Z = np.array([solve_subproblem(objective, model, point) for objective, point in pairs])
        steps = zip(pairs, Z, strict=True)
        if all(is_negligible(objective, model, point, z, tol) for (objective, point), z in steps):
            break
        points = A.evaluate_each(Z)
    return points
