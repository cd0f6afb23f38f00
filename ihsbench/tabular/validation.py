"""Cross-validate a table's fit: its folds, its λ, and what the user should hear of them."""

import time
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import Change
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import data_for
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.views import Centred, Plus, spreads
from ihsbench.models import cv, grid, scores, splits
from ihsbench.models.fit import Fit, FitSpec
from ihsbench.models.folds import Fold, Folds, fold_of, folds_of
from ihsbench.models.inference import predictions
from ihsbench.problems.separable import Penalty, Separable
from ihsbench.solvers.path.batch import Fills, Shortcuts
from ihsbench.solvers.path.values import Path, PenaltyPath
from ihsbench.tables.dataset import Dataset
from ihsbench.tabular.request import Request, Validation
from ihsbench.tabular.sample import Sample

FOLDS = 5
UNLIKE = 100  # Columns whose spreads differ by this factor do not share a penalty fairly.
Watch = Callable[[str], None]  # is told what is being done


class Validated(NamedTuple):
    curve: cv.Curve
    chosen: int | None  # the place of the λ that was chosen, if one was
    notes: list[str]
    auc: float | None  # the mean over the folds, for two classes
    effects: Callable[[], Array] | None = None  # by λ: each coefficient times its column's spread


def choose(sample: Sample, spec: FitSpec, request: Request, watch: Watch) -> tuple[Fit, Validated]:
    """Choose λ by cross-validation, and fit all rows with it. The spec's penalty has λ = 1."""
    began, raw, how = time.perf_counter(), _raw(sample, spec), request.validation
    assert how
    centred, parts = Centred(raw), _splits(sample, spec, how)
    penalty_path = _penalty_path(spec, raw.d, request)
    has_l1 = bool(np.any(penalty_path.varying.lam))
    notes = [] if spec.scale else _unlike_scales(sample.dataset, centred, penalty_path)

    def progress(lam: float) -> None:
        watch(f"solving: {len(parts)} folds, λ = {lam:.3g}")

    with threads.serial_blas():
        watch(f"solving: {len(parts)} folds")
        folds = _folds(raw, sample, spec, parts)
        lambdas = grid.default_grid(folds, penalty_path)
        (curve,) = grid.search(folds, [penalty_path], [lambdas], has_l1, progress=progress)
        chosen = curve.simplest if how.one_se else curve.best
        fitted, auc = cv.fit_at(folds, curve, chosen, spec.settings, began), None
        if scorer := _auc_scorer(sample, spec, parts):
            alone = curve.lambdas[[chosen]]
            auc = _mean_score(cv.cross_validate(folds, penalty_path, alone, has_l1, scorer))

    def effects() -> Array:
        coefs = cv.of_whole(folds, penalty_path, curve.lambdas).on_all(raw.d).coefs
        scaled = coefs * spreads(centred)[:, None]
        return scaled if scaled.shape[2] > 1 else scaled[:, :, 0]

    if curve.is_still_falling:
        notes.append("the held-out error was still falling at the smallest λ tried")
    return fitted, Validated(curve, chosen, notes + _doubts(curve), auc, effects)


def score(sample: Sample, spec: FitSpec, fitted: Fit, request: Request, watch: Watch) -> Validated:
    """Cross-validate a problem that has been fitted already, and has no λ to choose."""
    assert request.validation
    raw, statement, parts = (
        _raw(sample, spec),
        spec.statement,
        _splits(sample, spec, request.validation),
    )
    scorer = _auc_scorer(sample, spec, parts)
    watch(f"solving: {len(parts)} folds")
    with threads.serial_blas():
        folds = _folds(raw, sample, spec, parts)
        if isinstance(statement, Penalty):
            multiple = fitted.l1 / np.max(statement.with_weights(raw.d).lam) if fitted.l1 else 1.0
            penalty_path, lambdas = _penalty_path(spec, raw.d, request), np.array([multiple])
            curve = cv.cross_validate(folds, penalty_path, lambdas, bool(fitted.l1), scorer)
        else:
            curve = cv.of_problem(folds, statement.bind(raw.d, raw.correlations), scorer)
    return Validated(curve, None, _doubts(curve), _mean_score(curve))


def _raw(sample: Sample, spec: FitSpec) -> Matrix:
    return data_for(spec.loss, sample.dataset.A, sample.dataset.b, sample.weights, sample.offsets)


def _splits(sample: Sample, spec: FitSpec, how: Validation) -> list[splits.Split]:
    b, groups = sample.dataset.b, sample.groups
    count = how.cv or max(2, min(FOLDS, len(b) if groups is None else len(np.unique(groups))))
    order = np.random.default_rng(spec.settings.sketching.seed).permutation(len(b))
    if groups is not None:
        parts = splits.grouped(groups, count)
    elif sample.classes:
        parts = splits.stratified(b[order] if how.shuffle else b, count)
    else:
        parts = splits.consecutive(len(b), count)
    parts = splits.in_order(parts, order) if how.shuffle else parts
    return splits.for_classes(parts, b, sample.weights) if sample.classes else parts


def _folds(raw: Matrix, sample: Sample, spec: FitSpec, parts: list[splits.Split]) -> Folds:
    """Folds with their own fills, scales and levels, as if each had only its training rows.

    Groups can make the folds very unequal, so each then counts by its rows' weight.
    """
    folds = folds_of(raw, parts, spec.intercept, spec.loss, Shortcuts.of(spec.settings.method))
    dataset = sample.dataset

    def fold(k: int) -> Fold:
        train = np.asarray(parts[k].training(raw.n))
        if dataset.filled:
            made = fold_of(_filled_from(raw, dataset, train), parts[k], spec.intercept, folds.loss)
        else:
            made = folds.each[k]()
        return made._replace(unseen=_unseen_levels(dataset, train))

    weights = np.ones(raw.n) if sample.weights is None else sample.weights
    shares = None if sample.groups is None else np.array([weights[x.test].sum() for x in parts])
    each = [partial(fold, k) for k in range(len(parts))]
    filled = cache(partial(_with_indicators, sample, spec, parts)) if dataset.filled else None
    least = spec.least_spreads if spec.scale else None
    return folds._replace(each=each, shares=shares, least_spreads=least, filled=filled)


def _gaps(dataset: Dataset) -> tuple[Array, sp.csc_array]:
    """The columns that have had empty cells filled, and an indicator of those cells for each."""
    names, n = dataset.names(), len(dataset.b)
    filled = [name for name in names if name in dataset.filled]
    rows = [np.asarray(dataset.filled[name]) for name in filled]
    at, starts = np.concatenate([np.zeros(0, int), *rows]), np.cumsum([0, *map(len, rows)])
    indicators = sp.csc_array((np.ones(len(at)), at, starts), shape=(n, len(filled)))
    return np.array([names.index(name) for name in filled], int), indicators


def _differences(dataset: Dataset, train: Array) -> Array:
    """For each filled column: its mean over the training rows, less the value now in its gaps."""
    (columns, gaps), counts = _gaps(dataset), np.bincount(train, minlength=len(dataset.b)) * 1.0
    firsts = gaps.indices[gaps.indptr[:-1]]
    stored, empty = np.ravel(dataset.A[firsts, columns]), counts @ gaps
    sums = (counts @ dataset.A)[columns] - stored * counts.sum()
    return np.where(empty < counts.sum(), sums / np.maximum(counts.sum() - empty, 1), -stored)


def _filled_from(A: Matrix, dataset: Dataset, train: Array) -> Matrix:
    """A, with its gaps filled by the means of the training rows."""
    (columns, gaps), differences = _gaps(dataset), _differences(dataset, train)
    places = np.arange(len(columns)), columns
    return Plus(A, sp.csr_array(gaps @ sp.csr_array((differences, places), (len(columns), A.d))))


def _with_indicators(
    sample: Sample, spec: FitSpec, parts: list[splits.Split]
) -> tuple[Matrix, Fills]:
    """A with an indicator of each filled column's gaps, and how each fold's fills differ.

    A fold's own column is then a sum of two of these, so all folds can share one matrix.
    """
    dataset, (columns, gaps) = sample.dataset, _gaps(sample.dataset)
    is_sparse, n = sp.issparse(dataset.A), len(dataset.b)
    A = sp.hstack([dataset.A, gaps], "csr") if is_sparse else np.hstack([dataset.A, gaps.toarray()])
    data = data_for(spec.loss, A, dataset.b, sample.weights, sample.offsets, spec.intercept)
    differences = [_differences(dataset, np.asarray(part.training(n))) for part in parts]
    return data, Fills(columns, np.column_stack(differences))


def _unseen_levels(dataset: Dataset, train: Array) -> list[tuple[Array, Array, Array]]:
    """For each text column that lacks a level in the training rows: its columns of A, each
    level's count there, and which are unseen.

    An unseen level gets the mean effect of the others. Empty cells have no part in that mean.
    """
    if not (encoding := dataset.encoding):
        return []
    found, spans = [], encoding.spans()
    rows = np.bincount(train, minlength=len(dataset.b)) @ dataset.A
    for feature in (each for each in encoding.features if each.counts):
        columns = np.asarray(spans[feature.name])
        counts = rows[columns] * (np.array(feature.counts) > 0)
        if counts.any() and not rows[columns].all():
            found.append((columns, counts, rows[columns] == 0))
    return found


def _auc_scorer(sample: Sample, spec: FitSpec, parts: list[splits.Split]) -> cv.Scorer | None:
    dataset = sample.dataset

    def score(k: int, path: Path) -> Array:
        train, test = np.asarray(parts[k].training(len(dataset.b))), np.asarray(parts[k].test)
        A = _raw(sample, spec)
        A = _filled_from(A, dataset, train) if dataset.filled else A
        eta = predictions(A, path.model(0, A.d)[0]) + (
            0.0 if sample.offsets is None else sample.offsets
        )
        weights = np.ones(len(test)) if sample.weights is None else sample.weights[test]
        return np.array([scores.auc(eta[test], dataset.b[test], weights)])

    return score if sample.classes and spec.loss.name == "logistic" else None


def _mean_score(curve: cv.Curve) -> float | None:
    """The mean AUC of the folds that have one."""
    found = np.empty(0) if curve.scores is None else curve.scores[np.isfinite(curve.scores)]
    return float(found.mean()) if len(found) else None


def _penalty_path(spec: FitSpec, d: int, request: Request) -> PenaltyPath:
    """λ multiplies the whole penalty, but for an elastic net whose ℓ2 weight was given."""
    assert isinstance(spec.statement, Penalty)
    unit = spec.statement.with_weights(d)
    fixed = unit.ridge if np.any(unit.lam) and request.l1_ratio is None else 0.0
    bounded = Separable(0.0, fixed, unit.lower, unit.upper)
    return PenaltyPath(bounded, Separable(unit.lam, unit.ridge - fixed))


def _unlike_scales(dataset: Dataset, centred: Matrix, penalty_path: PenaltyPath) -> list[str]:
    """A note, if the penalised columns' spreads differ widely.

    A level counts as a column of ordinary size, however rare. So does any column of sparse data.
    """
    if sp.issparse(dataset.A) and not dataset.encoding:
        return []
    sizes, unit = spreads(centred), penalty_path.varying
    if encoding := dataset.encoding:
        for feature, span in zip(encoding.features, encoding.spans().values(), strict=True):
            sizes[span] = 0.5 if feature.levels else sizes[span]
    penalised = np.flatnonzero((unit.lam + unit.ridge) * centred.norms())
    if not len(penalised) or sizes[penalised].max() < UNLIKE * sizes[penalised].min():
        return []
    wide, narrow = penalised[sizes[penalised].argmax()], penalised[sizes[penalised].argmin()]
    ratio, names = sizes[wide] / sizes[narrow], dataset.names()
    fault = f"{names[wide]!r} varies {ratio:,.0f} times as much as {names[narrow]!r}"
    return [Change(f"{fault}, so the penalty falls unevenly. --scale makes it even")]


def _doubts(curve: cv.Curve) -> list[str]:
    return [Change(curve.warning)] if curve.warning else []
