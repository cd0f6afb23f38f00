"""`lasso_path`, and how the path solver's solutions are certified."""

import time
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ihsbench.errors import ConvergenceWarning, InputError, flag
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import data_for, loss_named
from ihsbench.losses.family import Family
from ihsbench.losses.tweedie import Tweedie
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.inputs import MatrixLike, real_array
from ihsbench.models.folds import is_summed
from ihsbench.problems.separable import L1, lambda_max
from ihsbench.sketches.function import SketchFunction
from ihsbench.solvers.driver import Solution
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.path.batch import Batch, ByGrams, ByPasses, Moments, Roles, Shortcuts
from ihsbench.solvers.path.solve import solve_path
from ihsbench.solvers.path.values import PenaltyPath
from ihsbench.solvers.result import Result
from ihsbench.solvers.settings import Settings, checked_settings, checked_sketching
from ihsbench.solvers.solve import in_turn, in_variables, null_descent
from ihsbench.solvers.together import solve_together


class LassoPath(NamedTuple):
    """`coefs[k]` solves LASSO for `lambdas[k]`, and `results[k]` tells how."""

    lambdas: Array
    coefs: Array
    results: list[Result]

    @property
    def intercepts(self) -> Array:
        return np.array([result.intercept for result in self.results])


def lasso_path(  # noqa: PLR0913 (a public function, whose options are keywords)
    A: MatrixLike,
    b: ArrayLike,
    lambdas: ArrayLike | None = None,
    *,
    loss: str | Tweedie = "squared",
    intercept: bool = False,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    positive: bool = False,
    method: str = Settings.method,
    sketch: str | SketchFunction | None = None,
    gamma: float | None = None,
    tol: float = Settings.tol,
    max_iter: int = Settings.max_iter,
    seed: int | None = 0,
) -> LassoPath:
    """Minimise the loss + λ‖x‖₁ for many λ, which share their Hessians.

    `lambdas` defaults to 50 values from λ_max down to λ_max / 1000. They are solved from the
    largest down, each from the last solution (Friedman, Hastie and Tibshirani, 2010), and returned
    in the order given. `method` is "auto", "exact" or "ihs-fixed". The other arguments are those
    of `solve`, and so is the promise of each result.

    >>> import ihsbench as ib
    >>> ib.lasso_path([[1.0]], [5.0], [4.0, 1.0]).coefs.round(6)
    array([[1.],
           [4.]])
    """
    began, family = time.perf_counter(), loss_named(loss)
    settings = checked_settings(method, tol, max_iter, checked_sketching(sketch, gamma, seed=seed))
    if settings.method not in ("auto", "exact", "ihs-fixed"):
        allowed = "'auto', 'exact' or 'ihs-fixed'"
        raise InputError(f"a path keeps one Hessian, so its method is {allowed}, not {method!r}")
    data = data_for(family, A, b, weights, offset, flag("intercept", intercept))
    family, unit = family.bind(data), L1(1.0, positive=positive).with_weights(data.d)
    with threads.serial_blas():
        sketches = settings.method == "ihs-fixed" or settings.sketching.is_asked_for
        batch = None if sketches else batch_of_one(data, family, settings)
        if lambdas is None:
            top = lambda_max(null_descent(in_variables(data, unit, family)), unit)
            lambdas = np.geomspace(1, 1e-3, 50) * top
        values = _listed(lambdas)
        order, penalties = np.argsort(-values), PenaltyPath.of(unit)
        objectives = [
            in_variables(data, penalties.at(lam), family) for lam in values[order].tolist()
        ]
        found = list(_solved(batch, objectives, penalties, values[order], settings, began))
    for message in filter(None, (each.warning for each in found)):
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    results = [found[k].result for k in np.argsort(order)]
    return LassoPath(values, np.array([result.x for result in results]), results)


def batch_of_one(data: Matrix, loss: Family, settings: Settings) -> Batch:
    if not is_summed(data, loss):
        return ByPasses(data, loss, Roles.alike(1), shortcuts=Shortcuts.of(settings.method))
    G, (means, target_mean) = data.gram(), data.means()
    return ByGrams([Moments(data.summary().with_gram(G), means, float(target_mean))])


def _solved(
    batch: Batch | None,
    objectives: Sequence[Objective],
    penalties: PenaltyPath,
    lambdas: Array,
    settings: Settings,
    began: float,
) -> Iterable[Solution]:
    """Each is certified, from its Gram matrix if that will do, and else by an ordinary solve."""
    if batch is None:
        return in_turn(objectives, settings, began=began)
    (path,) = solve_path(batch, [penalties], lambdas)
    starts = [None if doubt else path.model(k, batch.d) for k, doubt in enumerate(path.unsure)]
    if not isinstance(batch, ByGrams):
        return in_turn(objectives, settings, starts, began)
    each = [penalties.at(lam) for lam in lambdas.tolist()]
    return solve_together(objectives[0].data, each, starts, settings, began, batch.each[0].gram)


def _listed(lambdas: ArrayLike) -> Array:
    values = np.atleast_1d(real_array("lambdas", lambdas)).astype(float)
    if values.ndim != 1 or not values.size:
        raise InputError(
            f"lambdas must be a list of at least one number, but its shape is {values.shape}"
        )
    for value in values.tolist():
        L1(value)  # It checks the value.
    return values
