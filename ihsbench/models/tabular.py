"""Fit a dataset whose columns have names, as `ihsbench solve` does."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ihsbench.datasets.dataset import Dataset
from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.centred import Centred, spreads
from ihsbench.models import selection
from ihsbench.models.fit import Fit, Recipe, fit, fit_data
from ihsbench.models.folds import consecutive, folds_of
from ihsbench.models.paths import Family, path
from ihsbench.models.uncertainty import StandardErrors, standard_errors
from ihsbench.problems.base import Statement
from ihsbench.problems.separable import Penalty, Separable


@dataclass(frozen=True)
class Request:
    recipe: Recipe
    weights: Array | None = None
    unpenalised: tuple[str, ...] = ()  # names of columns
    folds: int | None = None  # To choose λ with. The recipe's penalty then has λ = 1.
    wants_path: bool = False


@dataclass(frozen=True)
class Model:
    fit: Fit
    curve: selection.Curve | None = None
    path: Array | None = None  # coefficients for each of the curve's λ
    errors: StandardErrors | None = None


def fit_dataset(dataset: Dataset, request: Request) -> Model:
    recipe = replace(request.recipe, statement=_statement(dataset, request))
    if request.folds:
        return _cross_validated(dataset, replace(request, recipe=recipe), request.folds)
    if type(recipe.statement) is Separable and dataset.A.shape[1] <= 10 * dataset.A.shape[0]:
        return _least_squares(dataset, recipe, request.weights)
    return Model(fit(dataset.A, dataset.b, recipe, request.weights))


def _statement(dataset: Dataset, request: Request) -> Statement:
    statement = request.recipe.statement
    if not request.unpenalised:
        return statement
    if not isinstance(statement, Penalty):
        raise InputError(
            "--unpenalised needs a penalty. Add --problem lasso, ridge or elastic-net."
        )
    weights = np.ones(dataset.A.shape[1])
    for name in request.unpenalised:
        weights[dataset.positions(name)] = 0.0
    return replace(statement, weights=weights)


def _least_squares(dataset: Dataset, recipe: Recipe, weights: Array | None) -> Model:
    """With an intercept, each text column's first level is its baseline, and is left at zero."""
    began, (n, d) = time.perf_counter(), dataset.A.shape
    used = np.setdiff1d(np.arange(d), dataset.baselines() if recipe.intercept else [])
    used = used if len(used) else np.arange(d)
    A = dataset.A[:, used] if len(used) < d else dataset.A
    data = as_problem_data(A, dataset.b, weights, recipe.intercept)
    fitted = fit_data(data, recipe, began)
    errors = None
    if not fitted.warning:
        rows = n if weights is None else int(np.count_nonzero(weights))
        errors = standard_errors(data, fitted.rss, rows)
    if errors:
        errors = errors._replace(x=_spread_out(errors.x, used, d, np.nan))
    return Model(replace(fitted, x=_spread_out(fitted.x, used, d, 0.0)), errors=errors)


def _spread_out(values: Array, places: Array, size: int, otherwise: float) -> Array:
    out = np.full(size, otherwise)
    out[places] = values
    return out


def _cross_validated(dataset: Dataset, request: Request, count: int) -> Model:
    began, recipe = time.perf_counter(), request.recipe
    raw = as_problem_data(dataset.A, dataset.b, request.weights)
    family = _family(raw, recipe)
    with threads.serial_blas():
        folds = folds_of(raw, consecutive(raw.n, count), recipe.intercept)
        grid = selection.default_grid(folds, family)
        (curve,) = selection.cross_validate(folds, [family], [grid])
        fitted = selection.fit_best(folds, curve, recipe.settings, began)
        return Model(fitted, curve, path(folds.whole, family, grid) if request.wants_path else None)


def _family(raw: Matrix, recipe: Recipe) -> Family:
    """λ is the ℓ1 weight if there is one. Scaling a column is the same as scaling its penalty."""
    assert isinstance(recipe.statement, Penalty)
    unit = recipe.statement.with_weights(raw.d)
    scale = spreads(Centred(raw)) if recipe.scale else 1.0
    lam, ridge = unit.lam * scale, unit.ridge * scale**2
    if np.any(lam):
        return Family(Separable(0.0, ridge, unit.lower, unit.upper), Separable(lam))
    return Family(Separable(0.0, 0.0, unit.lower, unit.upper), Separable(0.0, ridge))
