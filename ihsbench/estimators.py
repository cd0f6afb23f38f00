"""scikit-learn estimators. `alpha`, `sample_weight` and `positive` mean what they do there."""

import warnings
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ihsbench.errors import InputError, number
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.inputs import MatrixLike, check_indices, vector
from ihsbench.models.fit import Recipe, fit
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

    def fit(self, X: MatrixLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X of shape (samples, features), dense or sparse, and one or several targets."""
        if hasattr(X, "nnz"):
            check_indices(X)
        X, Y = validate_data(self, X, y, accept_sparse="csr", multi_output=True, y_numeric=True)
        n, d = X.shape
        weights = None if sample_weight is None else _sample_weights(sample_weight, n)
        recipe = self._recipe(n if weights is None else weights.sum())
        targets = Y.reshape(n, -1).T
        starts = self._warm_starts(len(targets), d)
        fits = [fit(X, b, recipe, weights, x0) for b, x0 in zip(targets, starts, strict=True)]
        for message in filter(None, (each.warning for each in fits)):
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        coefs = np.array([each.x for each in fits])
        intercepts = np.array([each.intercept or 0.0 for each in fits])
        self.coef_ = coefs[0] if len(targets) == 1 else coefs
        self.intercept_ = intercepts[0] if Y.ndim == 1 else intercepts
        self.results_ = [each.result for each in fits]
        self.n_iter_ = max(result.iterations for result in self.results_)
        return self

    def _recipe(self, samples: float) -> Recipe:
        l1, l2 = self._penalties(number("alpha", self.alpha), samples)
        seed = int(check_random_state(self.random_state).randint(2**31))
        sketching = checked_sketching(self.sketch, self.gamma, seed=seed)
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


def _sample_weights(given: ArrayLike, n: int) -> Array:
    values = np.full(n, given) if np.isscalar(given) else given
    weights = vector("sample_weight", values, n, "sample")
    if weights.min() < 0 or not weights.any():
        raise InputError(
            "sample_weight must have no negative value, and at least one weight that is not zero"
        )
    return weights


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
