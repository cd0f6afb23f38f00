"""What every estimator does: check its input, keep its fits, and predict."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, is_classifier
from sklearn.exceptions import ConvergenceWarning, DataConversionWarning
from sklearn.utils import check_array, check_random_state, check_X_y
from sklearn.utils.validation import check_is_fitted, validate_data

from ihsbench.errors import ColumnError, InputError, flag, number
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.api import as_matrix
from ihsbench.matrices.inputs import (
    MatrixLike,
    column_names,
    is_dask,
    is_pandas,
    real_array,
    row_weights,
    without_dask_frame,
)
from ihsbench.matrices.labels import by_label
from ihsbench.models.fit import Fit
from ihsbench.models.inference import predictions
from ihsbench.problems.separable import ElasticNet
from ihsbench.sketches.function import SketchFunction
from ihsbench.solvers.settings import Settings, settings_from

Bounds = tuple[ArrayLike | None, ArrayLike | None] | None


class Sample(NamedTuple):
    """The arguments of `fit`. Once they are checked, y and the weights are NumPy or Dask arrays."""

    X: MatrixLike
    y: Any
    weights: Any
    offset: ArrayLike | None = None
    groups: ArrayLike | None = None

    @property
    def total_weight(self) -> float:
        return len(self.y) if self.weights is None else float(self.weights.sum())


@dataclass(kw_only=True, repr=False, eq=False)
class Sketched(BaseEstimator):
    """The fields are parameters, which scikit-learn reads from the signature that they make."""

    fit_intercept: bool = True
    positive: bool = False
    bounds: Bounds = None
    method: str = "auto"
    sketch: str | SketchFunction | None = None
    gamma: float | None = None
    tol: float = Settings.tol
    max_iter: int | None = Settings.max_iter
    random_state: Any = 0

    def _fit(self, sample: Sample) -> list[Fit]:
        """One for each target."""
        raise NotImplementedError

    def _keep(self, fits: list[Fit], sample: Sample) -> None:
        """Set `coef_` and `intercept_`."""
        self.coef_, self.intercept_ = fits[0].x, fits[0].intercept or 0.0

    def _checked(self, sample: Sample) -> Sample:
        y, weights = without_dask_frame(sample.y), without_dask_frame(sample.weights)
        if not is_dask(y):
            y = real_array("y", y.toarray() if sp.issparse(y) else y)
        if y.ndim not in (1, 2):
            raise InputError(f"y must have one or two dimensions, but its shape is {y.shape}")
        if weights is not None and not is_dask(weights):
            weights = row_weights("sample_weight", weights, len(y))
        return sample._replace(y=y, weights=weights)

    def fit(self, X: MatrixLike, y: MatrixLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to X of shape (samples, features), which may be anything that `solve` takes."""
        return self._fitted(Sample(X, y, sample_weight))

    def _fitted(self, sample: Sample) -> Self:
        """Every argument goes with X by position."""
        X, y = sample.X, sample.y
        others: list[Any] = list(sample[2:])
        flag("fit_intercept", self.fit_intercept)
        flag("positive", self.positive)
        self._labels = column_names(X)
        with _in_familiar_words(X, y, numeric=not is_classifier(self)):
            validate_data(self, X, y, skip_check_array=True)
            sample = self._checked(
                Sample(X, y, *(x.to_numpy() if is_pandas(x) else x for x in others))
            )
            fits = self._fit(sample)
        for message in filter(None, (each.warning for each in fits)):
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        self._keep(fits, sample)
        self.results_ = [each.result for each in fits]
        self.n_iter_ = max(result.iterations for result in self.results_)
        return self

    def _linear_predictor(self, X: MatrixLike) -> Array:
        """Xw + c, as a NumPy array. X is streamed as in `fit`."""
        check_is_fitted(self)
        with _in_familiar_words(X):
            data = as_matrix(X)
            validate_data(self, X, reset=False, skip_check_array=True)
            return predictions(data, self.coef_.T) + self.intercept_

    @property
    def penalty(self) -> str:
        """`SelectFromModel` keeps every column in use if this is "l1"."""
        ratio = getattr(self, "l1_ratio_", getattr(self, "l1_ratio", 0))
        return {0.0: "l2", 1.0: "l1"}.get(float(np.mean(ratio)), "elasticnet")

    @property
    def sparse_coef_(self) -> sp.csr_array:
        """`coef_` as a sparse matrix, with a row for each target."""
        return sp.csr_array(np.atleast_2d(self.coef_))

    def _statement(self, l1: float, l2: float) -> ElasticNet:
        bounds = (None, None) if self.bounds is None else self.bounds
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise InputError(f"bounds must be a pair (lower, upper), not {self.bounds!r}")
        given = {"penalty_weights": getattr(self, "penalty_weights", None)}
        given |= dict(zip(("lower", "upper"), bounds, strict=True))
        weights, lower, upper = map(
            partial(by_label, self._labels, "column"), given, given.values()
        )
        return ElasticNet(l1, l2, positive=self.positive, weights=weights, lower=lower, upper=upper)

    def _settings(self) -> Settings:
        settings = settings_from(
            method=self.method,
            tol=self.tol,
            max_iter=Settings.max_iter if self.max_iter is None else self.max_iter,
            sketch=self.sketch,
            gamma=self.gamma,
            seed=_seed(self.random_state),
        )
        names = getattr(self, "feature_names_in_", None)
        return settings if names is None else replace(settings, names=list(names))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class Regressor(RegressorMixin, Sketched):
    def predict(self, X: MatrixLike) -> Array:
        """Xw + c, as a NumPy array. X is streamed as in `fit`."""
        return self._linear_predictor(X)


@contextmanager
def _in_familiar_words(X: MatrixLike, *y: MatrixLike, numeric: bool = True) -> Iterator[None]:
    """Our checks cost no pass of their own. Once they find a fault, scikit-learn's may word it."""
    try:
        yield
    except InputError as error:
        would_load = is_dask(without_dask_frame(X)) or isinstance(X, np.memmap)
        if would_load or isinstance(error, ColumnError):
            raise
        if y:
            check_X_y(X, *y, accept_sparse=True, multi_output=True, y_numeric=numeric)
        check_array(X, accept_sparse=True)
        raise


def checked_l1_ratio(value: object) -> float:
    ratio = number("l1_ratio", value)
    if ratio > 1:
        raise InputError(f"l1_ratio must lie between 0 and 1, not {value}")
    return ratio


def one_target(y: Array) -> Array:
    if y.ndim == 2 and y.shape[1] > 1:
        raise InputError("this estimator takes one target. Fit each column of y apart.")
    if y.ndim == 2:
        message = "A column-vector y was passed when a 1d array was expected."
        warnings.warn(message, DataConversionWarning, stacklevel=5)
    return y


def _seed(random_state: Any) -> int:
    draw = _draw_seed_once if isinstance(random_state, int) else _draw_seed
    return draw(random_state)


def _draw_seed(random_state: Any) -> int:
    return int(check_random_state(random_state).randint(2**31))


_draw_seed_once = lru_cache(_draw_seed)  # Seeding a generator takes a tenth of a small fit.
