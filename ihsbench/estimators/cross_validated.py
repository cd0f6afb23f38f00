"""The estimators that choose alpha by cross-validation, at little more than the price of a fit."""

import numbers
import time
import warnings
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.exceptions import DataConversionWarning
from sklearn.model_selection import check_cv

from ihsbench.errors import InputError, integer, number
from ihsbench.estimators.base import Bounds, Sample, Sketched, checked_l1_ratio
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.groups import as_group
from ihsbench.matrices.inputs import real_array
from ihsbench.models.cv import COUNT, cross_validate, default_grid, fit_best
from ihsbench.models.fit import Fit
from ihsbench.models.folds import Folds, Split, consecutive, folds_of
from ihsbench.models.path import PenaltyPath
from ihsbench.problems.separable import Separable
from ihsbench.solvers.settings import Settings


class _CrossValidated(Sketched):
    def __init__(  # noqa: PLR0913 (scikit-learn reads the parameters from the signature)
        self,
        *,
        alphas: int | ArrayLike | None = COUNT,
        eps: float | None = None,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: ArrayLike | None = None,
        bounds: Bounds = None,
        method: str = "auto",
        sketch: str | None = None,
        gamma: float | None = None,
        tol: float = Settings.tol,
        max_iter: int | None = Settings.max_iter,
        random_state: Any = 0,
    ) -> None:
        self.alphas = alphas
        self.eps = eps
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.penalty_weights = penalty_weights
        self.bounds = bounds
        self.method = method
        self.sketch = sketch
        self.gamma = gamma
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state

    def _l1_ratios(self) -> list[float]:
        """Those to choose among. Ridge has 0."""
        raise NotImplementedError

    def _fit(self, sample: Sample) -> list[Fit]:
        began, settings, ratios = time.perf_counter(), self._settings(), self._l1_ratios()
        raw = as_problem_data(sample.X, _one_target(sample.y), sample.weights)
        penalty_paths = [self._penalty_path(ratio, raw.d) for ratio in ratios]
        units = np.where(ratios, sample.total_weight, 1.0)  # λ for an alpha of 1
        with threads.serial_blas():
            folds = folds_of(raw, self._splits(sample, raw.n), self.fit_intercept)
            grids = [self._grid(folds, *pair) for pair in zip(penalty_paths, units, strict=True)]
            curves = cross_validate(folds, penalty_paths, grids)
            best = int(np.argmin([curve.mse.min() for curve in curves]))
            fitted = fit_best(folds, curves[best], settings, began)
        alphas = np.array(grids) / units[:, None]
        errors = np.array([curve.errors for curve in curves])
        self.alpha_ = float(alphas[best, curves[best].best])
        self.alphas_ = alphas if len(ratios) > 1 and self._counts_alphas() else alphas[0]
        self.mse_path_ = errors if len(ratios) > 1 else errors[0]
        if ratios[best]:
            self.l1_ratio_, self.dual_gap_ = ratios[best], fitted.gap / sample.total_weight
        return [fitted]

    def _penalty_path(self, l1_ratio: float, d: int) -> PenaltyPath:
        unit = self._statement(l1_ratio, 1 - l1_ratio).with_weights(d)
        return PenaltyPath(
            Separable(0.0, 0.0, unit.lower, unit.upper), Separable(unit.lam, unit.ridge)
        )

    def _counts_alphas(self) -> bool:
        return self.alphas is None or isinstance(self.alphas, numbers.Integral)

    def _grid(self, folds: Folds, penalty_path: PenaltyPath, unit: float) -> Array:
        if self._counts_alphas():
            count = COUNT if self.alphas is None else integer("alphas", self.alphas)
            span = None if self.eps is None else number("eps", self.eps, strict=True)
            return default_grid(folds, penalty_path, count, span)
        alphas = real_array("alphas", self.alphas).astype(float)
        if alphas.ndim != 1 or not len(alphas) or not (np.isfinite(alphas) & (alphas >= 0)).all():
            raise InputError("alphas must be a count, or a list of numbers that are not negative")
        return np.sort(alphas)[::-1] * unit

    def _splits(self, sample: Sample, n: int) -> list[Split]:
        """A splitter is shown y, and only the shape of X."""
        if self.cv is None or isinstance(self.cv, numbers.Integral):
            return consecutive(n, 5 if self.cv is None else int(self.cv))
        rows = np.arange(n)
        pairs = check_cv(self.cv).split(sp.csr_array((n, 1)), np.asarray(sample.y))
        try:
            return [Split(as_group(rows[train]), as_group(rows[test])) for train, test in pairs]
        except IndexError as error:
            raise InputError(f"cv must give the numbers of rows: {error}") from None


def _one_target(y: Array) -> Array:
    if y.ndim == 2 and y.shape[1] > 1:
        raise InputError("cross-validation takes one target. Fit each column of y apart.")
    if y.ndim == 2:
        message = "A column-vector y was passed when a 1d array was expected."
        warnings.warn(message, DataConversionWarning, stacklevel=4)
    return y


class SketchedLassoCV(_CrossValidated):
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


class SketchedRidgeCV(_CrossValidated):
    """`SketchedRidge` with alpha chosen by cross-validation, as in `SketchedLassoCV`.

    Ridge has no largest useful alpha, so by default they cover the eigenvalues of XᵀX.

    >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.0, 2.0, 4.0, 6.0]
    >>> SketchedRidgeCV(alphas=[0.01, 1.0], cv=2).fit(X, y).alpha_
    0.01
    """

    def _l1_ratios(self) -> list[float]:
        return [0.0]


class SketchedElasticNetCV(_CrossValidated):
    """`SketchedElasticNet` with alpha chosen as by `sklearn.linear_model.ElasticNetCV`.

    `l1_ratio` may be a list to choose from, and the choice is `l1_ratio_`. See `SketchedLassoCV`.

    >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.0, 2.0, 4.0, 6.0]
    >>> SketchedElasticNetCV(l1_ratio=[0.5, 1.0], cv=2).fit(X, y).l1_ratio_
    1.0
    """

    def __init__(  # noqa: PLR0913 (scikit-learn reads the parameters from the signature)
        self,
        *,
        l1_ratio: ArrayLike = 0.5,
        alphas: int | ArrayLike | None = COUNT,
        eps: float | None = None,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        penalty_weights: ArrayLike | None = None,
        bounds: Bounds = None,
        method: str = "auto",
        sketch: str | None = None,
        gamma: float | None = None,
        tol: float = Settings.tol,
        max_iter: int | None = Settings.max_iter,
        random_state: Any = 0,
    ) -> None:
        super().__init__(
            alphas=alphas,
            eps=eps,
            cv=cv,
            fit_intercept=fit_intercept,
            positive=positive,
            penalty_weights=penalty_weights,
            bounds=bounds,
            method=method,
            sketch=sketch,
            gamma=gamma,
            tol=tol,
            max_iter=max_iter,
            random_state=random_state,
        )
        self.l1_ratio = l1_ratio

    def _l1_ratios(self) -> list[float]:
        ratios = [checked_l1_ratio(ratio) for ratio in np.ravel(self.l1_ratio).tolist()]
        if not ratios or not all(ratios):
            raise InputError("l1_ratio must be above 0. For ridge use SketchedRidgeCV.")
        return ratios

    @property
    def penalty(self) -> str:
        """`SelectFromModel` keeps every column in use if this is "l1"."""
        return "l1" if np.isclose(getattr(self, "l1_ratio_", 0), 1) else "elasticnet"
