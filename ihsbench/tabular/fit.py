"""Fit a dataset whose columns have names, as `ihsbench solve` does."""

import time
from dataclasses import dataclass, replace

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_columns
from ihsbench.losses.api import data_for
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.views import Centred, spreads
from ihsbench.models import cv, scores
from ihsbench.models.fit import Fit, FitSpec, fit, fit_data, spread_out
from ihsbench.models.folds import consecutive, folds_of, stratified
from ihsbench.models.inference import (
    StandardErrors,
    errors_of_classes,
    predictions,
    standard_errors,
)
from ihsbench.models.path import PenaltyPath, path
from ihsbench.problems.base import Statement
from ihsbench.problems.separable import Penalty, Separable
from ihsbench.solvers.result import Status
from ihsbench.solvers.solve import objective_of
from ihsbench.tables.dataset import Dataset


@dataclass(frozen=True)
class Request:
    spec: FitSpec
    weights: Array | None = None
    offsets: Array | None = None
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
    require_columns(dataset.A.shape[1])
    settings = replace(request.spec.settings, names=dataset.names())
    spec = replace(request.spec, statement=_statement(dataset, request), settings=settings)
    if request.folds:
        return _cross_validated(dataset, replace(request, spec=spec), request.folds)
    if type(spec.statement) is Separable and dataset.A.shape[1] <= 10 * dataset.A.shape[0]:
        return _unpenalised(dataset, replace(request, spec=spec))
    return Model(fit(dataset.A, dataset.b, spec, request.weights, request.offsets))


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


def _unpenalised(dataset: Dataset, request: Request) -> Model:
    """With an intercept, each text column's first level is its baseline, and is left at zero."""
    began, spec, d = time.perf_counter(), request.spec, dataset.A.shape[1]
    used = np.setdiff1d(np.arange(d), dataset.baselines() if spec.intercept else [])
    used = used if len(used) else np.arange(d)
    whole, dataset = dataset, replace(dataset, A=dataset.A[:, used] if len(used) < d else dataset.A)
    data = data_for(
        spec.loss, dataset.A, dataset.b, request.weights, request.offsets, spec.intercept
    )
    fitted = fit_data(data, spec.on_columns(used), began)
    if fitted.result.status == Status.UNBOUNDED and len(used) < d:  # A baseline may be to blame.
        return Model(fit(whole.A, whole.b, spec, request.weights, request.offsets))
    errors = None if fitted.warning else _standard_errors(dataset, data, fitted, request)
    if errors:
        errors = errors._replace(x=spread_out(errors.x, used, d, np.nan))
    return Model(replace(fitted, x=spread_out(fitted.x, used, d, 0.0)), errors=errors)


def _standard_errors(
    dataset: Dataset, data: Matrix, fitted: Fit, request: Request
) -> StandardErrors | None:
    loss, weights = request.spec.loss, request.weights
    rows = len(dataset.b) if weights is None else int(np.count_nonzero(weights))
    if loss.quadratic:
        return standard_errors(data, fitted.deviance, rows)
    if fitted.x.ndim == 2:
        return errors_of_classes(objective_of(data, None, loss), fitted.x, fitted.intercept)
    eta = linear_predictor(dataset, fitted, request.offsets)
    information = loss.information(eta) * (1.0 if weights is None else weights)
    pearson = None
    if loss.has_dispersion:
        pearson = float(information @ (dataset.b / loss.mean(eta) - 1) ** 2)
    informed = as_problem_data(dataset.A, dataset.b, information, data.centred)
    return standard_errors(informed, pearson, rows)


def linear_predictor(dataset: Dataset, fitted: Fit, offsets: Array | None) -> Array:
    eta = predictions(dataset.A, fitted.x) + (0.0 if fitted.intercept is None else fitted.intercept)
    return eta if offsets is None else eta + offsets


def scores_of(dataset: Dataset, fitted: Fit, request: Request) -> scores.AnyScores:
    """On the rows that were fitted."""
    loss, weights, offsets = request.spec.loss, request.weights, request.offsets
    if loss.quadratic and offsets is None:  # The solver has the sum, and no pass is needed.
        return scores.of_squares(fitted.deviance, dataset.b, weights)
    return scores.scores(
        loss, linear_predictor(dataset, fitted, offsets), dataset.b, weights, offsets
    )


def _cross_validated(dataset: Dataset, request: Request, count: int) -> Model:
    began, spec = time.perf_counter(), request.spec
    raw = data_for(spec.loss, dataset.A, dataset.b, request.weights, request.offsets)
    splits = stratified(dataset.b, count) if spec.loss.classifies else consecutive(raw.n, count)
    penalty_path = _penalty_path(raw, spec)
    with threads.serial_blas():
        folds = folds_of(raw, splits, spec.intercept, spec.loss)
        grid = cv.default_grid(folds, penalty_path)
        (curve,) = cv.cross_validate(folds, [penalty_path], [grid])
        fitted = cv.fit_best(folds, curve, spec.settings, began)
        paths = path(folds.whole, penalty_path, grid)[:, : raw.d] if request.wants_path else None
    return Model(fitted, curve, paths)


def _penalty_path(raw: Matrix, spec: FitSpec) -> PenaltyPath:
    """λ is the ℓ1 weight if there is one. Scaling a column is the same as scaling its penalty."""
    assert isinstance(spec.statement, Penalty)
    unit = spec.statement.with_weights(raw.d)
    scale = spreads(Centred(raw)) if spec.scale else 1.0
    lam, ridge = unit.lam * scale, unit.ridge * scale**2
    if np.any(lam):
        return PenaltyPath(Separable(0.0, ridge, unit.lower, unit.upper), Separable(lam))
    return PenaltyPath(Separable(0.0, 0.0, unit.lower, unit.upper), Separable(0.0, ridge))
