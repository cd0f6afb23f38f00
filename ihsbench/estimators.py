"""scikit-learn estimators on `ihsbench.solve`. `alpha`, `sample_weight` and `positive` mean what they do there."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ihsbench.errors import InputError, number
from ihsbench.matrices.centred import standardise
from ihsbench.matrices.inputs import as_rows, check_indices, vector
from ihsbench.problems.separable import ElasticNet
from ihsbench.solvers.api import quiet_solve

__all__ = ["SketchedElasticNet", "SketchedLasso", "SketchedRidge"]


class _Sketched(MultiOutputMixin, RegressorMixin, BaseEstimator):
    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        method: str = "auto",
        sketch: str | None = None,
        gamma: float | None = None,
        tol: float = 1e-10,
        max_iter: int = 200,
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

    def _weights(self, alpha: float, samples: float) -> tuple[float, float]:
        """l1 and l2 of `ihsbench.ElasticNet`."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "_Sketched":
        """Fit to X of shape (samples, features), dense or sparse, and y of one or several targets."""
        if hasattr(X, "nnz"):
            check_indices(X)
        X, y = validate_data(self, X, y, accept_sparse="csr", multi_output=True, y_numeric=True)
        n, d = X.shape
        weights = None if sample_weight is None else _sample_weights(sample_weight, n)
        l1, l2 = self._weights(number("alpha", self.alpha), n if weights is None else weights.sum())
        targets = y.reshape(n, -1).T
        old = np.atleast_2d(getattr(self, "coef_", []))
        starts = old if self.warm_start and old.shape == (len(targets), d) else [None] * len(targets)
        options = {name: getattr(self, name) for name in ("method", "sketch", "gamma", "tol", "max_iter")}
        seed = int(check_random_state(self.random_state).randint(2**31))
        fits, self.results_ = [], []
        for target, x0 in zip(targets, starts, strict=True):
            data = standardise(as_rows(X, target), centre=self.fit_intercept, weights=weights)
            problem = ElasticNet(l1, l2, positive=self.positive)
            result, complaint = quiet_solve(data.matrix, None, problem, seed=seed, x0=x0, **options)
            if complaint:
                warnings.warn(complaint, ConvergenceWarning, stacklevel=2)
            fits.append(data.restore(result.x))
            self.results_.append(result)
        coefs, intercepts = map(np.array, zip(*fits, strict=True))
        self.coef_ = coefs[0] if len(targets) == 1 else coefs
        self.intercept_ = intercepts[0] if y.ndim == 1 else intercepts
        self.n_iter_ = max(result.iterations for result in self.results_)
        return self

    def predict(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, accept_sparse=("csr", "csc"), reset=False) @ self.coef_.T + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _sample_weights(given: Any, n: int) -> Any:
    weights = vector("sample_weight", np.full(n, given) if np.isscalar(given) else given, n, "sample")
    if weights.min() < 0 or not weights.any():
        raise InputError("sample_weight must have no negative value, and at least one weight that is not zero")
    return weights


class SketchedLasso(_Sketched):
    """Minimise ‖y − Xw‖² / (2n) + alpha · ‖w‖₁, like `sklearn.linear_model.Lasso`.

    `method`, `sketch`, `gamma`, `tol` and `max_iter` are those of `ihsbench.solve`. After `fit` there are `coef_`,
    `intercept_`, `n_iter_`, and `results_` with one `ihsbench.Result` for each target.

    >>> SketchedLasso(alpha=0.1).fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0]).coef_.round(6)
    array([0.85])
    """

    def _weights(self, alpha: float, samples: float) -> tuple[float, float]:
        return alpha * samples, 0.0


class SketchedRidge(_Sketched):
    """Minimise ‖y − Xw‖² + alpha · ‖w‖², like `sklearn.linear_model.Ridge`. See `SketchedLasso` for the rest.

    >>> SketchedRidge(alpha=2.0).fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0]).coef_.round(6)
    array([0.5])
    """

    def _weights(self, alpha: float, samples: float) -> tuple[float, float]:
        return 0.0, alpha


class SketchedElasticNet(_Sketched):
    """Minimise ‖y − Xw‖² / (2n) + alpha · (l1_ratio · ‖w‖₁ + ½(1 − l1_ratio) · ‖w‖²), like scikit-learn's `ElasticNet`.

    See `SketchedLasso` for the rest.

    >>> SketchedElasticNet(alpha=0.1, l1_ratio=1.0).fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0]).coef_.round(6)
    array([0.85])
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        positive: bool = False,
        method: str = "auto",
        sketch: str | None = None,
        gamma: float | None = None,
        tol: float = 1e-10,
        max_iter: int = 200,
        warm_start: bool = False,
        random_state: Any = 0,
    ) -> None:
        shared = {name: value for name, value in locals().items() if name not in ("self", "l1_ratio", "__class__")}
        super().__init__(**shared)
        self.l1_ratio = l1_ratio

    def _weights(self, alpha: float, samples: float) -> tuple[float, float]:
        if number("l1_ratio", self.l1_ratio) > 1:
            raise InputError(f"l1_ratio must lie between 0 and 1, not {self.l1_ratio}")
        return alpha * samples * self.l1_ratio, alpha * samples * (1 - self.l1_ratio)
