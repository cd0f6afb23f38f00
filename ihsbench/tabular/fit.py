"""Fit a table whose columns have names, for `ihsbench solve` and `fit` alike."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ihsbench.datasets.sources import Source
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array, spread_out
from ihsbench.losses.api import data_for
from ihsbench.losses.family import Family
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.labels import by_label
from ihsbench.models import scores
from ihsbench.models.fit import Fit, FitSpec, fit, fit_data, prepared
from ihsbench.models.inference import (
    Influences,
    StandardErrors,
    errors_of_classes,
    predictions,
    standard_errors,
)
from ihsbench.problems.separable import Penalty, Separable
from ihsbench.solvers.result import Record, Status
from ihsbench.solvers.solve import objective_of
from ihsbench.tables.dataset import Dataset
from ihsbench.tabular import validation
from ihsbench.tabular.request import Request
from ihsbench.tabular.sample import Sample, better_loss, for_request
from ihsbench.tabular.validation import Validated, Watch

RAREST_SPREAD = 0.1  # that of a level which 1% of the rows have


class Listener(NamedTuple):
    note: Callable[[str], None]  # hears how the table was read, and what may make a better model
    watch: Watch = lambda _: None


class Fitted(NamedTuple):
    label: str
    request: Request
    sample: Sample
    spec: FitSpec
    fit: Fit
    scores: scores.AnyScores  # on the rows that were fitted
    errors: StandardErrors | None
    baselines: list[int]  # the columns that were left at zero as such
    validated: Validated | None


def read_sample(source: Source, request: Request, listener: Listener) -> tuple[Sample, Request]:
    sample, request = for_request(source, request)
    for note in (f"the target is {sample.dataset.target}", *sample.dataset.notes):
        listener.note(note)
    if request.may_choose_loss and (hint := better_loss(sample.dataset.b)):
        listener.note(hint)
    return sample, request


def fit_sample(label: str, sample: Sample, request: Request, listener: Listener) -> Fitted:
    dataset = sample.dataset
    spec = _spec_for(sample, request).watched_by(lambda last: listener.watch(_state(last)))
    errors, baselines, validated = None, list[int](), None
    if request.chooses:
        fitted, validated = validation.choose(sample, spec, request, listener.watch)
    elif type(spec.statement) is Separable and dataset.A.shape[1] <= 10 * dataset.A.shape[0]:
        fitted, errors, baselines = _unpenalised(sample, spec, request.is_robust)
    else:
        fitted = fit(dataset.A, dataset.b, spec, sample.weights, sample.offsets)
    if request.is_robust and not (errors or fitted.warning):
        raise InputError("there are too many columns for standard errors. Leave some out.")
    if request.validation and not request.chooses and not fitted.warning:
        validated = validation.score(sample, spec, fitted, request, listener.watch)
    for note in validated.notes if validated else []:
        listener.note(note)
    found = _scores(sample, fitted, spec.loss)
    return Fitted(label, request, sample, spec, fitted, found, errors, baselines, validated)


def _state(last: Record) -> str:
    return f"solving: iteration {last.iteration}, estimated error {last.error_estimate:.0e}"


def _spec_for(sample: Sample, request: Request) -> FitSpec:
    """The request's spec, with the bounds and unpenalised columns that were given by name."""
    dataset, names = sample.dataset, sample.dataset.names()
    spec = replace(request.spec, least_spreads=_least_spreads(dataset))
    changes: dict[str, Any] = {
        key: by_label(names, "column", key, _by_text(values, names))
        for key, values in request.bounds.items()
    }
    if request.roles.unpenalised:
        if not isinstance(spec.statement, Penalty):
            remedy = "Add --problem lasso, ridge or elastic-net."
            raise InputError(f"--unpenalised needs a penalty. {remedy}")
        changes["weights"] = np.ones(len(names))
        for name in request.roles.unpenalised:
            changes["weights"][dataset.positions(name)] = 0.0
    statement: Any = spec.statement
    statement = replace(statement, **changes) if changes else statement
    if request.l1_ratio and statement.relative:  # Its ℓ2 weight is a multiple of its ℓ1 weight.
        data = prepared(dataset.A, dataset.b, spec, sample.weights, sample.offsets)
        l1 = float(np.max(getattr(objective_of(data, statement, spec.loss).h, "lam", 0.0)))
        statement = replace(statement, l1=l1, l2=l1 * statement.l2, relative=False)
    return replace(spec, statement=statement, settings=replace(spec.settings, names=names))


def _least_spreads(dataset: Dataset) -> Array:
    """A floor on each column's standard deviation, for standardising.

    Scaled to unit variance, a rare level would go all but unpenalised, and fit noise.
    """
    least = np.zeros(dataset.A.shape[1])
    if encoding := dataset.encoding:
        for feature, span in zip(encoding.features, encoding.spans().values(), strict=True):
            least[span] = RAREST_SPREAD if feature.levels else 0.0
    return least


def _by_text(values: pd.Series, names: list[str]) -> pd.Series:
    """With labels such as 0 and 1 as text, which is how a frame's columns are named here."""
    return values.rename(str) if set(map(str, values.index)) == set(names) else values


def _unpenalised(
    sample: Sample, spec: FitSpec, is_robust: bool
) -> tuple[Fit, StandardErrors | None, list[int]]:
    """The fit, its standard errors, and the columns that were left at zero as baselines.

    With an intercept, each text column's first level is its baseline.
    """
    began, (A, b) = time.perf_counter(), (sample.dataset.A, sample.dataset.b)
    d, baselines = A.shape[1], sample.dataset.baselines() if spec.intercept else []
    baselines = baselines if len(baselines) < d else []
    used = np.setdiff1d(np.arange(d), baselines)
    part = replace(sample, dataset=replace(sample.dataset, A=A[:, used] if baselines else A))
    data = data_for(spec.loss, part.dataset.A, b, sample.weights, sample.offsets, spec.intercept)
    fitted = fit_data(data, spec.on_columns(used), began)
    if fitted.result.status == Status.UNBOUNDED and baselines:  # One of those may be to blame.
        return fit(A, b, spec, sample.weights, sample.offsets), None, []
    errors = None if fitted.warning else _standard_errors(part, data, fitted, spec.loss, is_robust)
    if errors:
        errors = errors._replace(x=spread_out(errors.x, used, d, np.nan))
    return replace(fitted, x=spread_out(fitted.x, used, d, 0.0)), errors, baselines


def _standard_errors(
    sample: Sample, data: Matrix, fitted: Fit, loss: Family, is_robust: bool
) -> StandardErrors | None:
    """Classical ones come from the expected information, and robust ones from the observed."""
    A, b = sample.dataset.A, np.asarray(sample.dataset.b)
    w = np.ones(len(b)) if sample.weights is None else sample.weights
    rows, robust = (
        int(np.count_nonzero(w)),
        _influences(sample, fitted, loss) if is_robust else None,
    )
    if loss.quadratic:
        return standard_errors(data, fitted.deviance, rows, True, robust)
    if fitted.x.ndim == 2:
        return errors_of_classes(objective_of(data, None, loss), fitted.x, fitted.intercept, robust)
    eta, pearson = _linear_predictor(sample, fitted), None
    information = w * (loss.derivatives(eta, b)[1] if is_robust else loss.information(eta))
    if loss.has_dispersion:
        pearson = float(information @ (b / loss.mean(eta) - 1) ** 2)
    weighted = as_problem_data(A, b, information, data.centred)
    return standard_errors(weighted, pearson, rows, False, robust)


def _influences(sample: Sample, fitted: Fit, loss: Family) -> Influences:
    """What robust errors need: the derivative of each row's weighted loss in its prediction."""
    eta, b = _linear_predictor(sample, fitted), np.asarray(sample.dataset.b)
    slopes = loss.derivatives(eta, b)[0].reshape(len(b), -1)
    slopes = slopes if sample.weights is None else slopes * sample.weights[:, None]
    A, clusters = sample.dataset.A, sample.clusters
    if sample.weights is not None and not sample.weights.all():  # Such rows count for nothing.
        rows = np.flatnonzero(sample.weights)
        A, slopes, clusters = A[rows], slopes[rows], None if clusters is None else clusters[rows]
    if clusters is not None and not np.ptp(clusters):
        raise InputError("--cluster needs a column with at least two values")
    return Influences(A, slopes, clusters)


def _linear_predictor(sample: Sample, fitted: Fit) -> Array:
    added = (part for part in (fitted.intercept, sample.offsets) if part is not None)
    return sum(added, predictions(sample.dataset.A, fitted.x))


def _scores(sample: Sample, fitted: Fit, loss: Family) -> scores.AnyScores:
    b, weights, offsets = sample.dataset.b, sample.weights, sample.offsets
    if loss.quadratic and offsets is None:  # The solver has the sum, and no pass is needed.
        return scores.of_squares(fitted.deviance, b, weights)
    return scores.scores(loss, _linear_predictor(sample, fitted), b, weights, offsets)
