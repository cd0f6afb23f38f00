"""The estimators that choose alpha by cross-validation, at little more than the price of a fit."""

import copy
import numbers
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing, indexable

from ihsbench.errors import InputError, integer, number
from ihsbench.estimators.base import Regressor, Sample, Sketched, checked_l1_ratio, one_target
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import data_for
from ihsbench.losses.family import Family
from ihsbench.losses.squared import SQUARED
from ihsbench.matrices.inputs import MatrixLike, real_array
from ihsbench.models.cv import Curve, Scorer, cross_validate, fit_at
from ihsbench.models.fit import Fit
from ihsbench.models.folds import Folds, folds_of
from ihsbench.models.grid import COUNT, default_grid, search
from ihsbench.models.splits import Split, consecutive, for_classes, grouped
from ihsbench.solvers.path.batch import Shortcuts
from ihsbench.solvers.path.values import Path, PenaltyPath

AT_THE_EDGE = "the weakest penalty tried was the best, and the held-out error is still falling."
Grid = Callable[[Folds, PenaltyPath], Array]  # gives the values of λ


class Choice(NamedTuple):
    fit: Fit
    curves: list[Curve]  # for each l1_ratio
    curve: Curve  # the best of those
    l1_ratio: float

    @property
    def errors(self) -> Array:
        """By λ and fold, and first by l1_ratio if there are several."""
        errors = np.array([curve.errors for curve in self.curves])
        return errors if len(errors) > 1 else errors[0]


@dataclass(kw_only=True, repr=False, eq=False)
class CrossValidated(Sketched):
    cv: Any = None
    scoring: Any = None
    penalty_weights: ArrayLike | None = None
    _to_go_further: ClassVar[str]  # how to get a longer grid
    __metadata_request__fit = {"groups": True}  # noqa: RUF012 (scikit-learn's way to ask for them)

    def _l1_ratios(self) -> list[float]:
        """Those to choose among. Ridge has 0."""
        return [
            checked_l1_ratio(ratio) for ratio in listed("l1_ratio", self.get_params()["l1_ratio"])
        ]

    def fit(
        self,
        X: MatrixLike,
        y: MatrixLike,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Rows that have the same value in `groups` are held out together."""
        return self._fitted(Sample(X, y, sample_weight, groups=groups))

    def _choose(self, sample: Sample, loss: Family, grid: Grid, by_row: bool) -> Choice:
        began, settings, ratios = time.perf_counter(), self._settings(), self._l1_ratios()
        raw = data_for(loss, sample.X, one_target(sample.y), sample.weights, sample.offset)
        penalty_paths = [self._penalty_path(ratio, raw.d) for ratio in ratios]
        with threads.serial_blas():
            splits = self._splits(sample, loss, raw.n)
            folds = folds_of(raw, splits, self.fit_intercept, loss, Shortcuts.of(settings.method))
            scorer = self._scorer(sample, splits)
            grids = [grid(folds, x) for x in penalty_paths]
            if self._may_change_its_grid():
                curves = search(folds, penalty_paths, grids, by_row, scorer)
            else:
                pairs = zip(penalty_paths, grids, strict=True)
                curves = [cross_validate(folds, *pair, by_row, scorer) for pair in pairs]
            best = int(np.argmin([curve.demerits.min() for curve in curves]))
            curve = curves[best]
            fitted = fit_at(folds, curve, curve.best, settings, began)
        if self.scoring is not None:
            scores = np.array([-x.errors / 2 if x.scores is None else x.scores for x in curves])
            self.scores_ = scores if len(scores) > 1 else scores[0]
        if doubt := next(filter(None, (each.warning for each in curves)), ""):
            warnings.warn(doubt, ConvergenceWarning, stacklevel=6)
        if curve.is_still_falling and self._makes_its_grid():
            warnings.warn(f"{AT_THE_EDGE} {self._to_go_further}", stacklevel=6)
        return Choice(fitted, curves, curve, ratios[best])

    def _scorer(self, sample: Sample, splits: list[Split]) -> Scorer | None:
        """It scores a copy of this estimator that holds a fold's model, on that fold's test rows.

        The log loss is what a classifier goes by anyway, even where the test rows lack a class.
        """
        if self.scoring is None or (is_classifier(self) and self.scoring == "neg_log_loss"):
            return None
        score, (rows,) = check_scoring(self, self.scoring), indexable(sample.X)

        def scorer(k: int, path: Path) -> Array:
            test, model = np.asarray(splits[k].test), copy.copy(self)
            X, y, found = _safe_indexing(rows, test), np.asarray(sample.y)[test].ravel(), []
            weights = {} if sample.weights is None else {"sample_weight": sample.weights[test]}
            offsets = 0.0 if sample.offset is None else np.asarray(sample.offset)[test]
            if is_classifier(self):
                y = self.classes_[y]
            model._needs_offset = False
            for x, intercept in (
                path.model(j, self.n_features_in_) for j in range(len(path.coefs))
            ):
                model.coef_ = np.atleast_2d(x.T) if is_classifier(self) else x
                model.intercept_ = intercept + offsets
                found.append(score(model, X, y, **weights))
            return np.array(found)

        return scorer

    def _makes_its_grid(self) -> bool:
        raise NotImplementedError

    def _may_change_its_grid(self) -> bool:
        return self._makes_its_grid()

    def _penalty_path(self, l1_ratio: float, d: int) -> PenaltyPath:
        return PenaltyPath.of(self._statement(l1_ratio, 1 - l1_ratio).with_weights(d))

    def _splits(self, sample: Sample, loss: Family, n: int) -> list[Split]:
        splits = self._splits_of_cv(sample, loss, n)
        if not is_classifier(self):
            return splits
        return for_classes(splits, sample.y, sample.weights)

    def _splits_of_cv(self, sample: Sample, loss: Family, n: int) -> list[Split]:
        count = 5 if self.cv is None else self.cv
        groups = None if sample.groups is None else _checked_groups(sample.groups, n)
        if isinstance(count, numbers.Integral) and groups is not None:
            return grouped(groups, int(count))
        if isinstance(count, numbers.Integral) and not loss.classifies:
            return consecutive(n, int(count))
        rows, y = np.arange(n), np.asarray(sample.y)
        y = self.classes_[y] if is_classifier(self) else y
        splitter = check_cv(self.cv, y, classifier=loss.classifies)
        try:
            pairs = splitter.split(sample.X, y, groups)
            return [Split.of(rows[train], rows[test], n) for train, test in pairs]
        except IndexError as error:
            raise InputError(f"cv must give the numbers of rows: {error}") from None


def _checked_groups(groups: ArrayLike, n: int) -> Array:
    values = np.asarray(groups)
    if values.shape != (n,):
        wanted = f"one value for each row of X ({n})"
        raise InputError(f"groups must have {wanted}, but its shape is {values.shape}")
    return values.astype(str) if values.dtype == object else values


def listed(name: str, values: ArrayLike) -> list[Any]:
    if not np.size(values):
        raise InputError(f"{name} must have at least one value")
    return np.ravel(values).tolist()


@dataclass(kw_only=True, repr=False, eq=False)
class ChoosesAlpha(CrossValidated):
    alphas: int | ArrayLike | None = COUNT
    eps: float | None = None
    _to_go_further = "Scale the columns, or give a smaller eps."

    def _choose_alpha(self, sample: Sample, loss: Family, by_row: bool) -> Choice:
        unit = sample.total_weight if by_row else 1.0  # λ for an alpha of 1
        choice = self._choose(sample, loss, partial(self._grid, unit), by_row)
        alphas = np.array([curve.lambdas for curve in choice.curves]) / unit
        self.alpha_ = float(choice.curve.lambdas[choice.curve.best] / unit)
        self.alphas_ = alphas if len(alphas) > 1 and self._makes_its_grid() else alphas[0]
        return choice

    def _makes_its_grid(self) -> bool:
        return self.alphas is None or isinstance(self.alphas, numbers.Integral)

    def _may_change_its_grid(self) -> bool:
        return self._makes_its_grid() and self.eps is None

    def _grid(self, unit: float, folds: Folds, penalty_path: PenaltyPath) -> Array:
        if self._makes_its_grid():
            count = COUNT if self.alphas is None else integer("alphas", self.alphas)
            span = None if self.eps is None else number("eps", self.eps, strict=True)
            return default_grid(folds, penalty_path, count, span)
        alphas = real_array("alphas", self.alphas).astype(float)
        if alphas.ndim != 1 or not len(alphas) or not (np.isfinite(alphas) & (alphas >= 0)).all():
            raise InputError("alphas must be a count, or a list of numbers that are not negative")
        return np.sort(alphas)[::-1] * unit


class _LeastSquaresCV(Regressor, ChoosesAlpha):
    def _fit(self, sample: Sample) -> list[Fit]:
        choice = self._choose_alpha(sample, SQUARED, by_row=any(self._l1_ratios()))
        self.mse_path_ = choice.errors
        if choice.l1_ratio:
            self.l1_ratio_, self.dual_gap_ = choice.l1_ratio, choice.fit.gap() / sample.total_weight
        return [choice.fit]


class SketchedLassoCV(_LeastSquaresCV):
    """`SketchedLasso` with alpha chosen as by `sklearn.linear_model.LassoCV`.

    `alphas` is a count or a list. A count of them fall from the least alpha that gives w = 0 to
    `eps` times that. With no `eps` they fall to 1e-3 of it, and further if the best lies there.
    `cv` is a number of folds, by default 5, or any splitter.
    After `fit` there are also `alpha_`, `alphas_` and `mse_path_`, by alpha and fold. With a
    `scoring`, that decides, and `scores_` has its values.

    >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.0, 2.0, 4.0, 6.0]
    >>> SketchedLassoCV(alphas=[0.01, 1.0], cv=2).fit(X, y).alpha_
    0.01
    """

    def _l1_ratios(self) -> list[float]:
        return [1.0]


class SketchedRidgeCV(_LeastSquaresCV):
    """`SketchedRidge` with alpha chosen by cross-validation, as in `SketchedLassoCV`.

    Ridge has no largest useful alpha, so by default they cover the eigenvalues of XᵀX.

    >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.0, 2.0, 4.0, 6.0]
    >>> SketchedRidgeCV(alphas=[0.01, 1.0], cv=2).fit(X, y).alpha_
    0.01
    """

    def _l1_ratios(self) -> list[float]:
        return [0.0]


@dataclass(kw_only=True, repr=False, eq=False)
class SketchedElasticNetCV(_LeastSquaresCV):
    """`SketchedElasticNet` with alpha chosen as by `sklearn.linear_model.ElasticNetCV`.

    `l1_ratio` may be a list to choose from, and the choice is `l1_ratio_`. See `SketchedLassoCV`.

    >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.0, 2.0, 4.0, 6.0]
    >>> SketchedElasticNetCV(l1_ratio=[0.5, 1.0], eps=0.01, cv=2).fit(X, y).l1_ratio_
    1.0
    """

    l1_ratio: ArrayLike = 0.5

    def _l1_ratios(self) -> list[float]:
        ratios = super()._l1_ratios()
        if not all(ratios):
            raise InputError("l1_ratio must be above 0. For ridge use SketchedRidgeCV.")
        return ratios
