"""Fit a table whose columns have names, for `ihsbench solve` and `fit` alike."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ihsbench.datasets.sources import Source
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import data_for
from ihsbench.losses.family import Family
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.labels import by_label
from ihsbench.models import scores
from ihsbench.models.fit import Fit, FitSpec, fit, fit_data, spread_out
from ihsbench.models.inference import (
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
from ihsbench.tabular.sample import Sample, better_loss, load
from ihsbench.tabular.validation import Validated, Watch


class Listener(NamedTuple):
    note: Callable[[str], None]  # hears how the table was read,
    advise: Callable[[str], None]  # and what may make a better model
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


def read_sample(source: Source, request: Request, listener: Listener) -> Sample:
    loss = request.spec.loss
    sample = load(source, loss, request.roles)
    for note in (f"the target is {sample.dataset.target}", *sample.dataset.notes):
        listener.note(note)
    if loss.quadratic and request.problem.kind != "svm" and (hint := better_loss(sample.dataset.b)):
        listener.advise(hint)
    return sample


def fit_sample(label: str, sample: Sample, request: Request, listener: Listener) -> Fitted:
    dataset, how = sample.dataset, request.validation
    spec = _spec_for(dataset, request).watched_by(lambda last: listener.watch(_state(last)))
    errors, baselines, validated = None, list[int](), None
    if how and request.chooses:
        fitted, validated = validation.choose(sample, spec, how, listener.watch)
    elif type(spec.statement) is Separable and dataset.A.shape[1] <= 10 * dataset.A.shape[0]:
        fitted, errors, baselines = _unpenalised(sample, spec)
    else:
        fitted = fit(dataset.A, dataset.b, spec, sample.weights, sample.offsets)
    if how and not request.chooses and not fitted.warning:
        validated = validation.score(sample, spec, fitted, how, listener.watch)
    for advice in validated.advice if validated else []:
        listener.advise(advice)
    found = _scores(sample, fitted, spec.loss)
    return Fitted(label, request, sample, spec, fitted, found, errors, baselines, validated)


def _state(last: Record) -> str:
    return f"solving: iteration {last.iteration}, estimated error {last.error_estimate:.0e}"


def _spec_for(dataset: Dataset, request: Request) -> FitSpec:
    """With whatever was given by the names of columns put in its place."""
    spec, names = request.spec, dataset.names()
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
    return replace(spec, statement=statement, settings=replace(spec.settings, names=names))


def _by_text(values: pd.Series, names: list[str]) -> pd.Series:
    """A frame's columns may be called by numbers, and are known here by their text."""
    return values.rename(str) if set(map(str, values.index)) == set(names) else values


def _unpenalised(sample: Sample, spec: FitSpec) -> tuple[Fit, StandardErrors | None, list[int]]:
    """With an intercept, each text column's first level is its baseline, and is left at zero."""
    began, (A, b) = time.perf_counter(), (sample.dataset.A, sample.dataset.b)
    d, baselines = A.shape[1], sample.dataset.baselines() if spec.intercept else []
    baselines = baselines if len(baselines) < d else []
    used = np.setdiff1d(np.arange(d), baselines)
    part = replace(sample, dataset=replace(sample.dataset, A=A[:, used] if baselines else A))
    data = data_for(spec.loss, part.dataset.A, b, sample.weights, sample.offsets, spec.intercept)
    fitted = fit_data(data, spec.on_columns(used), began)
    if fitted.result.status == Status.UNBOUNDED and baselines:  # One of those may be to blame.
        return fit(A, b, spec, sample.weights, sample.offsets), None, []
    errors = None if fitted.warning else _standard_errors(part, data, fitted, spec.loss)
    if errors:
        errors = errors._replace(x=spread_out(errors.x, used, d, np.nan))
    return replace(fitted, x=spread_out(fitted.x, used, d, 0.0)), errors, baselines


def _standard_errors(
    sample: Sample, data: Matrix, fitted: Fit, loss: Family
) -> StandardErrors | None:
    A, b, weights = sample.dataset.A, sample.dataset.b, sample.weights
    rows = len(b) if weights is None else int(np.count_nonzero(weights))
    if loss.quadratic:
        return standard_errors(data, fitted.deviance, rows)
    if fitted.x.ndim == 2:
        return errors_of_classes(objective_of(data, None, loss), fitted.x, fitted.intercept)
    eta, pearson = _linear_predictor(sample, fitted), None
    information = loss.information(eta) * (1.0 if weights is None else weights)
    if loss.has_dispersion:
        pearson = float(information @ (b / loss.mean(eta) - 1) ** 2)
    return standard_errors(as_problem_data(A, b, information, data.centred), pearson, rows)


def _linear_predictor(sample: Sample, fitted: Fit) -> Array:
    added = (part for part in (fitted.intercept, sample.offsets) if part is not None)
    return sum(added, predictions(sample.dataset.A, fitted.x))


def _scores(sample: Sample, fitted: Fit, loss: Family) -> scores.AnyScores:
    b, weights, offsets = sample.dataset.b, sample.weights, sample.offsets
    if loss.quadratic and offsets is None:  # The solver has the sum, and no pass is needed.
        return scores.of_squares(fitted.deviance, b, weights)
    return scores.scores(loss, _linear_predictor(sample, fitted), b, weights, offsets)
