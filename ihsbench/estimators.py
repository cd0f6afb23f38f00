"""scikit-learn estimators. `alpha`, `sample_weight` and `positive` mean what they do there."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state, check_X_y
from sklearn.utils.validation import check_is_fitted, validate_data

from ihsbench.errors import InputError, number
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.frames import is_dask
from ihsbench.matrices.inputs import MatrixLike, Targets, real_array, row_weights
from ihsbench.models.fit import Fit, Recipe, fit_data, fit_each
from ihsbench.problems.separable import ElasticNet
from ihsbench.solvers.settings import Settings, checked_settings, checked_sketching

__all__ = ["SketchedElasticNet", "SketchedLasso", "SketchedRidge"]


class _Sketched(MultiOutputMixin, RegressorMixin, BaseEstimator):
    def __init__(  # noqa: PLR0913 (scikit-learn reads the parameters from the signature)
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        method: str = "auto",
        sketch: str | None = None,
        gamma: float | None = None,
        tol: float = Settings.tol,
        max_iter: int = Settings.max_iter,
        warm_start: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.method = method
        self.sketch = sketch
        self.gamma = gamma
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.random_state = random_state

    def _penalties(self, alpha: float, samples: float) -> tuple[float, float]:
        """l1 and l2 of `ihsbench.ElasticNet`."""
        raise NotImplementedError

    def fit(self, X: MatrixLike, y: MatrixLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X of shape (samples, features), dense or sparse, and one or several targets."""
        with _in_familiar_words(X, y):
            validate_data(self, X, y, skip_check_array=True)
            y = y if is_dask(y) else real_array("y", y)
            fits = self._fit_each(X, y, _checked_weights(sample_weight, y))
        for message in filter(None, (each.warning for each in fits)):
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        coefs = np.array([each.x for each in fits])
        intercepts = np.array([each.intercept or 0.0 for each in fits])
        self.coef_ = coefs[0] if len(fits) == 1 else coefs
        self.intercept_ = intercepts[0] if y.ndim == 1 else intercepts
        self.results_ = [each.result for each in fits]
        self.n_iter_ = max(result.iterations for result in self.results_)
        return self

    def _fit_each(self, X: MatrixLike, y: Array, weights: Array | None) -> list[Fit]:
        began, targets = time.perf_counter(), y.shape[1] if y.ndim == 2 else 1
        data = as_problem_data(X, Targets(y) if targets > 1 else y, weights, self.fit_intercept)
        recipe = self._recipe(data.n if weights is None else float(weights.sum()))
        starts = self._warm_starts(targets, data.d)
        if targets > 1:
            return fit_each(data, recipe, [recipe.statement] * targets, starts)
        return [fit_data(data, recipe, began, starts[0])]

    def _recipe(self, samples: float) -> Recipe:
        l1, l2 = self._penalties(number("alpha", self.alpha), samples)
        sketching = checked_sketching(self.sketch, self.gamma, seed=_seed(self.random_state))
        settings = checked_settings(self.method, self.tol, self.max_iter, sketching)
        return Recipe(ElasticNet(l1, l2, positive=self.positive), settings, self.fit_intercept)

    def _warm_starts(self, targets: int, d: int) -> list[Array | None]:
        old = np.atleast_2d(getattr(self, "coef_", []))
        return list(old) if self.warm_start and old.shape == (targets, d) else [None] * targets

    def predict(self, X: MatrixLike) -> Array:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=("csr", "csc"), reset=False)
        return X @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


@contextmanager
def _in_familiar_words(X: MatrixLike, y: ArrayLike) -> Iterator[None]:
    """Our checks cost no pass of their own. Once they find a fault, scikit-learn's may word it."""
    try:
        yield
    except InputError:
        if not is_dask(X):  # which it would load
            check_X_y(X, y, accept_sparse=True, multi_output=True, y_numeric=True)
        raise


def _checked_weights(given: Any, y: Array) -> Array | None:
    if given is None or is_dask(given):
        return given
    return row_weights("sample_weight", given, len(y))


def _seed(random_state: Any) -> int:
    draw = _draw_seed_once if isinstance(random_state, int) else _draw_seed
    return draw(random_state)


def _draw_seed(random_state: Any) -> int:
    return int(check_random_state(random_state).randint(2**31))


_draw_seed_once = lru_cache(_draw_seed)  # Seeding a generator takes a tenth of a small fit.


class SketchedLasso(_Sketched):
    """Minimise ‖y − Xw‖² / (2n) + alpha · ‖w‖₁, like `sklearn.linear_model.Lasso`.

    `method`, `sketch`, `gamma`, `tol` and `max_iter` are those of `ihsbench.solve`. After `fit`
    there are `coef_`, `intercept_`, `n_iter_`, and `results_` with a `Result` for each target.

    >>> SketchedLasso(alpha=0.1).fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0]).coef_.round(6)
    array([0.85])
    """

    def _penalties(self, alpha: float, samples: float) -> tuple[float, float]:
        return alpha * samples, 0.0


class SketchedRidge(_Sketched):
    """Minimise ‖y − Xw‖² + alpha · ‖w‖², like `sklearn.linear_model.Ridge`.

    See `SketchedLasso` for the rest.

    >>> SketchedRidge(alpha=2.0).fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0]).coef_.round(6)
    array([0.5])
    """

    def _penalties(self, alpha: float, samples: float) -> tuple[float, float]:
        return 0.0, alpha


class SketchedElasticNet(_Sketched):
    """Minimise ‖y − Xw‖² / (2n) + alpha · (l1_ratio · ‖w‖₁ + ½(1 − l1_ratio) · ‖w‖²).

    It is like `sklearn.linear_model.ElasticNet`. See `SketchedLasso` for the rest.

    >>> model = SketchedElasticNet(alpha=0.1, l1_ratio=1.0)
    >>> model.fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0]).coef_.round(6)
    array([0.85])
    """

    def __init__(  # noqa: PLR0913 (scikit-learn reads the parameters from the signature)
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        positive: bool = False,
        method: str = "auto",
        sketch: str | None = None,
        gamma: float | None = None,
        tol: float = Settings.tol,
        max_iter: int = Settings.max_iter,
        warm_start: bool = False,
        random_state: Any = 0,
    ) -> None:
        super().__init__(
            alpha,
            fit_intercept=fit_intercept,
            positive=positive,
            method=method,
            sketch=sketch,
            gamma=gamma,
            tol=tol,
            max_iter=max_iter,
            warm_start=warm_start,
            random_state=random_state,
        )
        self.l1_ratio = l1_ratio

    def _penalties(self, alpha: float, samples: float) -> tuple[float, float]:
        if number("l1_ratio", self.l1_ratio) > 1:
            raise InputError(f"l1_ratio must lie between 0 and 1, not {self.l1_ratio}")
        return alpha * samples * self.l1_ratio, alpha * samples * (1 - self.l1_ratio)
