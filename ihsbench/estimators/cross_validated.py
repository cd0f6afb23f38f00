"""The estimators that choose alpha by cross-validation, at little more than the price of a fit."""

import numbers
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.model_selection import check_cv

from ihsbench.errors import InputError, integer, number
from ihsbench.estimators.base import Regressor, Sample, Sketched, checked_l1_ratio, one_target
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import data_for
from ihsbench.losses.family import Family
from ihsbench.losses.squared import SQUARED
from ihsbench.matrices.groups import as_group
from ihsbench.matrices.inputs import real_array
from ihsbench.models.cv import COUNT, Curve, cross_validate, default_grid, fit_best
from ihsbench.models.fit import Fit
from ihsbench.models.folds import Folds, Split, consecutive, folds_of
from ihsbench.models.path import PenaltyPath
from ihsbench.problems.separable import Separable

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
    penalty_weights: ArrayLike | None = None

    def _l1_ratios(self) -> list[float]:
        """Those to choose among. Ridge has 0."""
        return [
            checked_l1_ratio(ratio) for ratio in listed("l1_ratio", self.get_params()["l1_ratio"])
        ]

    def _choose(self, sample: Sample, loss: Family, grid: Grid, by_row: bool) -> Choice:
        began, settings, ratios = time.perf_counter(), self._settings(), self._l1_ratios()
        raw = data_for(loss, sample.X, one_target(sample.y), sample.weights, sample.offset)
        penalty_paths = [self._penalty_path(ratio, raw.d) for ratio in ratios]
        with threads.serial_blas():
            folds = folds_of(raw, self._splits(sample, loss, raw.n), self.fit_intercept, loss)
            grids = [grid(folds, each) for each in penalty_paths]
            curves = cross_validate(folds, penalty_paths, grids, by_row)
            best = int(np.argmin([curve.mse.min() for curve in curves]))
            fitted = fit_best(folds, curves[best], settings, began)
        return Choice(fitted, curves, curves[best], ratios[best])

    def _penalty_path(self, l1_ratio: float, d: int) -> PenaltyPath:
        unit = self._statement(l1_ratio, 1 - l1_ratio).with_weights(d)
        return PenaltyPath(
            Separable(0.0, 0.0, unit.lower, unit.upper), Separable(unit.lam, unit.ridge)
        )

    def _splits(self, sample: Sample, loss: Family, n: int) -> list[Split]:
        """A splitter is shown y, and only the shape of X."""
        if not loss.classifies and (self.cv is None or isinstance(self.cv, numbers.Integral)):
            return consecutive(n, 5 if self.cv is None else int(self.cv))
        rows, y = np.arange(n), np.asarray(sample.y)
        pairs = check_cv(self.cv, y, classifier=loss.classifies).split(sp.csr_array((n, 1)), y)
        try:
            return [Split(as_group(rows[train]), as_group(rows[test])) for train, test in pairs]
        except IndexError as error:
            raise InputError(f"cv must give the numbers of rows: {error}") from None


def listed(name: str, values: ArrayLike) -> list[Any]:
    if not np.size(values):
        raise InputError(f"{name} must have at least one value")
    return np.ravel(values).tolist()


@dataclass(kw_only=True, repr=False, eq=False)
class ChoosesAlpha(CrossValidated):
    alphas: int | ArrayLike | None = COUNT
    eps: float | None = None

    def _choose_alpha(self, sample: Sample, loss: Family, by_row: bool) -> Choice:
        unit = sample.total_weight if by_row else 1.0  # λ for an alpha of 1
        choice = self._choose(sample, loss, partial(self._grid, unit), by_row)
        alphas = np.array([curve.lambdas for curve in choice.curves]) / unit
        self.alpha_ = float(choice.curve.lambdas[choice.curve.best] / unit)
        self.alphas_ = alphas if len(alphas) > 1 and self._counts_alphas() else alphas[0]
        return choice

    def _counts_alphas(self) -> bool:
        return self.alphas is None or isinstance(self.alphas, numbers.Integral)

    def _grid(self, unit: float, folds: Folds, penalty_path: PenaltyPath) -> Array:
        if self._counts_alphas():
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
            self.l1_ratio_, self.dual_gap_ = choice.l1_ratio, choice.fit.gap / sample.total_weight
        return [choice.fit]


class SketchedLassoCV(_LeastSquaresCV):
    """`SketchedLasso` with alpha chosen as by `sklearn.linear_model.LassoCV`.

    `alphas` is a count or a list. A count of them fall from the least alpha that gives w = 0 to
    `eps` times that, by default 1e-3. `cv` is a number of folds, by default 5, or any splitter.
    After `fit` there are also `alpha_`, `alphas_` and `mse_path_`, by alpha and fold.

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
    >>> SketchedElasticNetCV(l1_ratio=[0.5, 1.0], cv=2).fit(X, y).l1_ratio_
    1.0
    """

    l1_ratio: ArrayLike = 0.5

    def _l1_ratios(self) -> list[float]:
        ratios = super()._l1_ratios()
        if not all(ratios):
            raise InputError("l1_ratio must be above 0. For ridge use SketchedRidgeCV.")
        return ratios

    @property
    def penalty(self) -> str:
        """`SelectFromModel` keeps every column in use if this is "l1"."""
        return "l1" if np.isclose(getattr(self, "l1_ratio_", 0), 1) else "elasticnet"
