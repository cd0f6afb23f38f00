"""Fit a dataset whose columns have names, as `ihsbench solve` does."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.views import Centred, spreads
from ihsbench.models import cv
from ihsbench.models.fit import Fit, FitSpec, fit, fit_data
from ihsbench.models.folds import consecutive, folds_of
from ihsbench.models.inference import StandardErrors, standard_errors
from ihsbench.models.path import PenaltyPath, path
from ihsbench.problems.base import Statement
from ihsbench.problems.separable import Penalty, Separable
from ihsbench.tables.dataset import Dataset


@dataclass(frozen=True)
class Request:
    spec: FitSpec
    weights: Array | None = None
    unpenalised: tuple[str, ...] = ()  # names of columns
    folds: int | None = None  # To choose λ with. The spec's penalty then has λ = 1.
    wants_path: bool = False


@dataclass(frozen=True)
class Model:
    fit: Fit
    curve: cv.Curve | None = None
    path: Array | None = None  # coefficients for each of the curve's λ
    errors: StandardErrors | None = None


def fit_dataset(dataset: Dataset, request: Request) -> Model:
    spec = replace(request.spec, statement=_statement(dataset, request))
    if request.folds:
        return _cross_validated(dataset, replace(request, spec=spec), request.folds)
    if type(spec.statement) is Separable and dataset.A.shape[1] <= 10 * dataset.A.shape[0]:
        return _least_squares(dataset, spec, request.weights)
    return Model(fit(dataset.A, dataset.b, spec, request.weights))


def _statement(dataset: Dataset, request: Request) -> Statement:
    statement = request.spec.statement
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


def _least_squares(dataset: Dataset, spec: FitSpec, weights: Array | None) -> Model:
    """With an intercept, each text column's first level is its baseline, and is left at zero."""
    began, (n, d) = time.perf_counter(), dataset.A.shape
    used = np.setdiff1d(np.arange(d), dataset.baselines() if spec.intercept else [])
    used = used if len(used) else np.arange(d)
    A = dataset.A[:, used] if len(used) < d else dataset.A
    data = as_problem_data(A, dataset.b, weights, spec.intercept)
    fitted = fit_data(data, spec, began)
    errors = None
    if not fitted.warning:
        rows = n if weights is None else int(np.count_nonzero(weights))
        errors = standard_errors(data, fitted.deviance, rows)
    if errors:
        errors = errors._replace(x=_spread_out(errors.x, used, d, np.nan))
    return Model(replace(fitted, x=_spread_out(fitted.x, used, d, 0.0)), errors=errors)


def _spread_out(values: Array, places: Array, size: int, otherwise: float) -> Array:
    out = np.full(size, otherwise)
    out[places] = values
    return out


def _cross_validated(dataset: Dataset, request: Request, count: int) -> Model:
    began, spec = time.perf_counter(), request.spec
    raw = as_problem_data(dataset.A, dataset.b, request.weights)
    penalty_path = _penalty_path(raw, spec)
    with threads.serial_blas():
        folds = folds_of(raw, consecutive(raw.n, count), spec.intercept)
        grid = cv.default_grid(folds, penalty_path)
        (curve,) = cv.cross_validate(folds, [penalty_path], [grid])
        fitted = cv.fit_best(folds, curve, spec.settings, began)
        return Model(
            fitted, curve, path(folds.whole, penalty_path, grid) if request.wants_path else None
        )


def _penalty_path(raw: Matrix, spec: FitSpec) -> PenaltyPath:
    """λ is the ℓ1 weight if there is one. Scaling a column is the same as scaling its penalty."""
    assert isinstance(spec.statement, Penalty)
    unit = spec.statement.with_weights(raw.d)
    scale = spreads(Centred(raw)) if spec.scale else 1.0
    lam, ridge = unit.lam * scale, unit.ridge * scale**2
    if np.any(lam):
        return PenaltyPath(Separable(0.0, ridge, unit.lower, unit.upper), Separable(lam))
    return PenaltyPath(Separable(0.0, 0.0, unit.lower, unit.upper), Separable(0.0, ridge))
