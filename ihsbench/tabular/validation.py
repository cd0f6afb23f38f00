"""Cross-validate a table's fit: its folds, its λ, and what the user should hear of them."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import data_for
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.views import Centred, spreads
from ihsbench.models import cv, splits
from ihsbench.models.fit import Fit, FitSpec
from ihsbench.models.folds import Folds, folds_of
from ihsbench.models.path import PenaltyPath, path
from ihsbench.problems.separable import Penalty, Separable
from ihsbench.tables.dataset import Dataset
from ihsbench.tabular.request import Validation
from ihsbench.tabular.sample import Sample

UNLIKE = 100  # Columns whose spreads differ by this factor do not share a penalty fairly.
SORTED = 0.8  # the correlation of the targets' ranks with the rows' order
Watch = Callable[[str], None]  # is told what is being done


class Validated(NamedTuple):
    curve: cv.Curve
    chosen: int | None  # the place of the λ that was chosen, if one was
    advice: list[str]
    effects: Callable[[], Array] | None = None  # by λ: each coefficient times its column's spread


def choose(sample: Sample, spec: FitSpec, how: Validation, watch: Watch) -> tuple[Fit, Validated]:
    """The spec's penalty has λ = 1."""
    began, raw, progress = time.perf_counter(), _raw(sample, spec), _progress(how, watch)
    centred = Centred(raw)
    penalty_path = _penalty_path(spec, raw.d, spreads(centred) if spec.scale else 1.0)
    has_l1, parts = bool(np.any(penalty_path.varying.lam)), _splits(sample, spec, how)
    ratio, advice = (
        (1.0, []) if spec.scale else _unlike_scales(sample.dataset, centred, penalty_path)
    )
    with threads.serial_blas():
        folds = _folds(raw, sample, spec, parts)
        grid = cv.default_grid(folds, penalty_path)
        curve = cv.cross_validate(folds, penalty_path, grid, has_l1, progress)
        curve = cv.extended(folds, curve, has_l1, grid[-1] / ratio if has_l1 else np.inf, progress)
        chosen = curve.simplest if how.one_se else curve.best
        fitted = cv.fit_at(folds, penalty_path.at(curve.lambdas[chosen]), spec.settings, began)

    def effects() -> Array:
        with threads.serial_blas():
            X = path(folds.whole, penalty_path, curve.lambdas).X[:, : raw.d]
        return (X.swapaxes(1, -1) * spreads(centred)).swapaxes(1, -1)

    if curve.is_still_falling:
        advice.append("the held-out error was still falling at the smallest λ tried")
    elif curve.best == len(curve.lambdas) - 1:
        advice.append("the smallest λ tried was the best, so this data needs little penalty")
    advice += _doubts(sample, spec, curve, how, parts)
    return fitted, Validated(curve, chosen, advice, effects)


def score(sample: Sample, spec: FitSpec, fitted: Fit, how: Validation, watch: Watch) -> Validated:
    """For a problem that leaves nothing to choose, and has been fitted."""
    raw, statement, progress = _raw(sample, spec), spec.statement, _progress(how, watch, False)
    scale, parts = spreads(Centred(raw)) if spec.scale else 1.0, _splits(sample, spec, how)
    with threads.serial_blas():
        folds = _folds(raw, sample, spec, parts)
        if isinstance(statement, Penalty):
            multiple = fitted.l1 / np.max(statement.with_weights(raw.d).lam) if fitted.l1 else 1.0
            penalty_path, lambdas = _penalty_path(spec, raw.d, scale), np.array([multiple])
            curve = cv.cross_validate(folds, penalty_path, lambdas, bool(fitted.l1), progress)
        else:
            curve = cv.of_problem(folds, statement.bind(raw.d, raw.correlations), scale, progress)
    return Validated(curve, None, _doubts(sample, spec, curve, how, parts))


def _raw(sample: Sample, spec: FitSpec) -> Matrix:
    return data_for(spec.loss, sample.dataset.A, sample.dataset.b, sample.weights, sample.offsets)


def _progress(how: Validation, watch: Watch, chooses: bool = True) -> cv.Progress:
    def tell(k: int, lam: float) -> None:
        watch(f"solving: fold {k + 1} of {how.cv}" + f", λ = {lam:.3g}" * chooses)

    return tell


def _splits(sample: Sample, spec: FitSpec, how: Validation) -> list[splits.Split]:
    def split(b: Array) -> list[splits.Split]:
        if sample.classes:
            return splits.stratified(b, how.cv)
        return splits.consecutive(len(b), how.cv)

    b = sample.dataset.b
    if sample.groups is not None:
        return splits.grouped(sample.groups, how.cv)
    if not how.shuffle:
        return split(b)
    order = np.random.default_rng(spec.settings.sketching.seed).permutation(len(b))
    return splits.in_order(split(b[order]), order)


def _folds(raw: Matrix, sample: Sample, spec: FitSpec, parts: list[splits.Split]) -> Folds:
    """Groups can make the folds very unequal, so each then counts by its rows' weight."""
    folds = folds_of(raw, parts, spec.intercept, spec.loss)
    if sample.groups is None:
        return folds
    weights = np.ones(raw.n) if sample.weights is None else sample.weights
    return folds._replace(shares=np.array([weights[part.test].sum() for part in parts]))


def _penalty_path(spec: FitSpec, d: int, scale: Array | float) -> PenaltyPath:
    """λ is the ℓ1 weight if there is one. Scaling a column is the same as scaling its penalty."""
    assert isinstance(spec.statement, Penalty)
    unit = spec.statement.with_weights(d)
    lam, ridge = unit.lam * scale, unit.ridge * scale**2
    if np.any(lam):
        return PenaltyPath(Separable(0.0, ridge, unit.lower, unit.upper), Separable(lam))
    return PenaltyPath(Separable(0.0, 0.0, unit.lower, unit.upper), Separable(0.0, ridge))


def _unlike_scales(
    dataset: Dataset, centred: Matrix, penalty_path: PenaltyPath
) -> tuple[float, list[str]]:
    """The ratio of the penalised columns' spreads if it is large, or else 1; and what to do then.

    A level counts as a column of ordinary size, however rare. So does any column of sparse data.
    """
    if sp.issparse(dataset.A) and not dataset.encoding:
        return 1.0, []
    sizes, unit = spreads(centred), penalty_path.varying
    if encoding := dataset.encoding:
        for feature, span in zip(encoding.features, encoding.spans().values(), strict=True):
            sizes[span] = 0.5 if feature.levels else sizes[span]
    penalised = np.flatnonzero((unit.lam + unit.ridge) * centred.norms())
    if not len(penalised) or sizes[penalised].max() < UNLIKE * sizes[penalised].min():
        return 1.0, []
    wide, narrow = penalised[sizes[penalised].argmax()], penalised[sizes[penalised].argmin()]
    ratio, names = sizes[wide] / sizes[narrow], dataset.names()
    fault = f"{names[wide]!r} varies {ratio:,.0f} times as much as {names[narrow]!r}"
    return ratio, [f"{fault}, so the penalty falls unevenly. Add --scale to make it even"]


def _doubts(
    sample: Sample, spec: FitSpec, curve: cv.Curve, how: Validation, parts: list[splits.Split]
) -> list[str]:
    doubts = [curve.warning] if curve.warning else []
    is_consecutive = not (how.shuffle or sample.classes or sample.groups is not None)
    if is_consecutive and _is_sorted(np.asarray(sample.dataset.b)):
        fault = "the rows are in the order of the target, so each fold is unlike the others"
        doubts.append(
            f"{fault}, and the held-out error misleads. Add --shuffle, unless it is a time series"
        )
    if not spec.intercept and (count := _strangers(sample.dataset, parts)):
        fault = f"{count:,} held-out row(s) have a level that the other folds lack"
        doubts.append(f"{fault}. It counts as 0 there, which inflates the error. Add --intercept")
    return doubts


def _strangers(dataset: Dataset, parts: list[splits.Split]) -> int:
    """The most rows, for any text column, whose level occurs in their own fold alone."""
    encoding = dataset.encoding
    texts = [each.name for each in encoding.features if each.levels] if encoding else []
    if not (encoding and texts):
        return 0
    counts = np.array([dataset.A[part.test].sum(axis=0) for part in parts])
    alone, spans = counts.sum(axis=0) * (np.count_nonzero(counts, axis=0) == 1), encoding.spans()
    return int(max(alone[spans[name]].sum() for name in texts))


def _is_sorted(b: Array) -> bool:
    if b.min() == b.max():
        return False
    ranks, steps = np.searchsorted(np.sort(b), b), np.diff(b)
    is_monotone = steps.min() >= 0 or steps.max() <= 0
    return bool(is_monotone or abs(np.corrcoef(ranks, np.arange(len(b)))[0, 1]) > SORTED)
