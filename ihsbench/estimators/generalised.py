"""The estimators of generalised linear models: classes, counts and positive amounts."""

import numbers
import time
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ihsbench.errors import InputError, flag, integer, limit, number
from ihsbench.estimators.base import Sample, Sketched, checked_l1_ratio, one_target
from ihsbench.estimators.cross_validated import ChoosesAlpha, CrossValidated, listed
from ihsbench.kernels.arrays import Array
from ihsbench.losses import LOSSES
from ihsbench.losses.api import data_for, loss_named
from ihsbench.losses.family import Family
from ihsbench.losses.tweedie import Tweedie
from ihsbench.matrices.inputs import MatrixLike, row_weights, vector
from ihsbench.models import scores
from ihsbench.models.fit import Fit, FitSpec, fit_data


@dataclass(kw_only=True, repr=False, eq=False)
class _Fixed(Sketched):
    """One given penalty."""

    l1_ratio: float = 0.0
    penalty_weights: ArrayLike | None = None
    warm_start: bool = False

    def _fit_with(self, sample: Sample, loss: Family, strength: float) -> list[Fit]:
        began, ratio = time.perf_counter(), checked_l1_ratio(self.l1_ratio)
        statement = self._statement(strength * ratio, strength * (1 - ratio))
        spec = FitSpec(statement, self._settings(), self.fit_intercept, loss=loss)
        X, y, weights, offset, _ = sample
        data = data_for(loss, X, one_target(y), weights, offset, self.fit_intercept)
        old = np.atleast_2d(getattr(self, "coef_", [])).T
        fits = len(getattr(self, "classes_", [])) if loss is LOSSES["multinomial"] else 1
        is_warm = flag("warm_start", self.warm_start) and old.shape == (data.d, fits)
        return [fit_data(data, spec, began, old if is_warm else None)]


class _Classifier(ClassifierMixin, Sketched):
    class_weight: Any

    def _checked(self, sample: Sample) -> Sample:
        """The classes are counted from 0, and their weights are in those of the rows."""
        labels, weights = column_or_1d(np.asarray(sample.y), warn=True), sample.weights
        self.classes_, codes = _classes_of(labels)
        if weights is not None:
            weights = row_weights("sample_weight", weights, len(codes))
        if self.class_weight is not None:
            each = self._class_weights(labels, np.bincount(codes, weights))[codes]
            weights = each if weights is None else each * weights
        if weights is not None and self.fit_intercept:
            self._require_weight(np.bincount(codes, weights))
        return sample._replace(y=codes, weights=weights)

    def _class_weights(self, labels: Array, totals: Array) -> Array:
        if self.class_weight != "balanced":
            return compute_class_weight(self.class_weight, classes=self.classes_, y=labels)
        self._require_weight(totals)
        return totals.mean() / totals

    def _require_weight(self, totals: Array) -> None:
        for label in self.classes_[totals == 0].tolist():
            raise InputError(f"the class {label!r} has no weight. Drop its rows, or give it some.")

    def _loss(self) -> Family:
        return LOSSES["multinomial" if len(self.classes_) > 2 else "logistic"]

    def _keep(self, fits: list[Fit], sample: Sample) -> None:
        self.coef_ = np.atleast_2d(fits[0].x.T)
        self.intercept_ = np.atleast_1d(fits[0].result.intercept)

    def decision_function(self, X: MatrixLike) -> Array:
        """The log-odds of the second of two classes, or else a column for each class."""
        eta = self._linear_predictor(X)
        return eta[:, 0] if len(self.coef_) == 1 else eta

    def predict(self, X: MatrixLike) -> Array:
        """The likeliest class."""
        guesses = scores.guesses(self.decision_function(X))
        return self.classes_[guesses]

    def predict_proba(self, X: MatrixLike) -> Array:
        """A column for each of `classes_`."""
        eta = self.decision_function(X)
        return scores.probabilities(self._loss(), eta)

    def predict_log_proba(self, X: MatrixLike) -> Array:
        eta = self.decision_function(X)
        return log_softmax(eta, axis=1) if eta.ndim == 2 else log_expit(np.outer(eta, [-1, 1]))


def _classes_of(labels: Array) -> tuple[Array, Array]:
    """The distinct labels, and each row's place among them. Two numbers need no sort."""
    if labels.dtype.kind in "biuf" and len(labels):
        classes = np.array([labels.min(), labels.max()])
        codes = labels == classes[1]
        are_whole = np.isfinite(classes).all() and (classes == classes.astype(float).round()).all()
        if are_whole and classes[0] < classes[1] and (codes | (labels == classes[0])).all():
            return classes, codes.astype(np.int8)
    check_classification_targets(labels)
    return np.unique(labels, return_inverse=True)


@dataclass(repr=False, eq=False)
class SketchedLogisticRegression(_Classifier, _Fixed):
    """Minimise C Σ log loss + l1_ratio · ‖w‖₁ + ½(1 − l1_ratio) · ‖w‖².

    It is like `sklearn.linear_model.LogisticRegression`: the labels may be anything, more than two
    classes make it multinomial, and `C=np.inf` is no penalty. See `SketchedLasso` for the rest.

    >>> model = SketchedLogisticRegression().fit([[0.0], [1.0], [2.0], [3.0]], list("aabb"))
    >>> print(model.predict([[3.0]]), model.predict_proba([[1.5]]).round(6))
    ['b'] [[0.5 0.5]]
    """

    C: float = 1.0
    class_weight: Any = field(default=None, kw_only=True)

    def _fit(self, sample: Sample) -> list[Fit]:
        return self._fit_with(sample, self._loss(), 1 / limit("C", self.C, strict=True))


@dataclass(kw_only=True, repr=False, eq=False)
class SketchedLogisticRegressionCV(_Classifier, CrossValidated):
    """`SketchedLogisticRegression` with C chosen by the held-out log loss.

    `Cs` is a list, or a count to space from 1e-4 to 1e4; those go on at either end until they
    hold the best, and stop once the loss has turned. `cv` is a number of stratified folds, by
    default 5, or any splitter. After `fit` there are also `C_`, `Cs_` and `log_loss_path_`, by C
    and fold. `l1_ratio` may be a list to choose from, and the choice is `l1_ratio_`.

    >>> X, y = [[0.0], [1.0], [2.0], [3.0], [4.0], [5.0]], [0, 0, 0, 1, 1, 1]
    >>> SketchedLogisticRegressionCV(Cs=[0.01, 1.0], cv=3).fit(X, y).C_
    1.0
    """

    Cs: int | ArrayLike = 10
    l1_ratio: ArrayLike = 0.0
    class_weight: Any = None
    _to_go_further = "Give larger Cs."

    def _makes_its_grid(self) -> bool:
        return isinstance(self.Cs, numbers.Integral)

    def _fit(self, sample: Sample) -> list[Fit]:
        if isinstance(self.Cs, numbers.Integral):
            Cs = np.logspace(-4, 4, integer("Cs", self.Cs))
        else:
            Cs = np.sort([number("C", C, strict=True) for C in listed("Cs", self.Cs)])
        choice = self._choose(sample, self._loss(), lambda *_: 1 / Cs, by_row=False)
        self.Cs_ = Cs if np.array_equal(choice.curve.lambdas, 1 / Cs) else 1 / choice.curve.lambdas
        self.C_, self.l1_ratio_ = float(self.Cs_[choice.curve.best]), choice.l1_ratio
        self.log_loss_path_ = choice.errors / 2
        return [choice.fit]


class _Generalised(RegressorMixin, Sketched):
    loss: str | Tweedie
    _needs_offset = False  # whether the fit had one

    def _checked(self, sample: Sample) -> Sample:
        self._needs_offset = sample.offset is not None
        return super()._checked(sample)

    def _offsets(self, given: ArrayLike | None, n: int) -> Array:
        if given is None and self._needs_offset:
            remedy = "Give offset=, or offset=0 for the mean at an exposure of 1."
            raise InputError(f"the fit had an offset, so its predictions need one. {remedy}")
        given = 0.0 if given is None else given
        return vector("offset", given if np.ndim(given) else np.full(n, given), n, "row of X")

    def _loss(self) -> Family:
        loss = loss_named(self.loss)
        if loss is LOSSES["multinomial"]:
            raise InputError("for several classes, use SketchedLogisticRegression")
        return loss

    def fit(
        self,
        X: MatrixLike,
        y: MatrixLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> Self:
        """`offset` is added to each row's Xw + c. For an exposure, it is the logarithm."""
        return self._fitted(Sample(X, y, sample_weight, offset))

    def predict(self, X: MatrixLike, offset: ArrayLike | None = None) -> Array:
        """The mean. A fit that had an offset needs one here too, which may be a single number."""
        eta = self._linear_predictor(X)
        return self._loss().mean(eta + self._offsets(offset, len(eta)))

    def score(
        self,
        X: MatrixLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
    ) -> float:
        """D², the share of the deviance that is explained."""
        eta, loss = self._linear_predictor(X), self._loss()
        b, offsets = vector("y", y, len(eta), "row of X"), self._offsets(offset, len(eta))
        loss.check(b)
        weights = row_weights(
            "sample_weight", 1.0 if sample_weight is None else sample_weight, len(b)
        )
        b = np.maximum(b, 0) if loss.classifies else b
        return scores.scores(loss, eta + offsets, b, weights, offsets)[0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.loss != "squared"
        return tags


@dataclass(repr=False, eq=False)
class SketchedGLM(_Generalised, _Fixed):
    """Minimise the mean of half the deviance + alpha · (l1_ratio · ‖w‖₁ + ½(1 − l1_ratio) · ‖w‖²).

    It is like scikit-learn's `PoissonRegressor`, `GammaRegressor` and `TweedieRegressor`. `loss` is
    as in `ihsbench.solve`. See `SketchedLasso` for the rest.

    >>> SketchedGLM(alpha=0).fit([[0.0], [1.0]], [1, 3]).predict([[2.0]]).round(6)
    array([9.])
    """

    loss: str | Tweedie = "poisson"
    alpha: float = field(default=1.0, kw_only=True)

    def _fit(self, sample: Sample) -> list[Fit]:
        strength = number("alpha", self.alpha) * sample.total_weight
        return self._fit_with(sample, self._loss(), strength)


@dataclass(repr=False, eq=False)
class SketchedGLMCV(_Generalised, ChoosesAlpha):
    """`SketchedGLM` with alpha chosen by the held-out deviance. See `SketchedElasticNetCV`.

    After `fit` there are `alpha_`, `alphas_`, `l1_ratio_` and `deviance_path_`, by alpha and fold.

    >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [1, 2, 4, 8]
    >>> SketchedGLMCV(alphas=[0.01, 1.0], cv=2).fit(X, y).alpha_
    0.01
    """

    loss: str | Tweedie = "poisson"
    l1_ratio: ArrayLike = field(default=0.0, kw_only=True)

    def fit(
        self,
        X: MatrixLike,
        y: MatrixLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Rows that have the same value in `groups` are held out together."""
        return self._fitted(Sample(X, y, sample_weight, offset, groups))

    def _fit(self, sample: Sample) -> list[Fit]:
        choice = self._choose_alpha(sample, self._loss(), by_row=True)
        self.deviance_path_, self.l1_ratio_ = choice.errors, choice.l1_ratio
        return [choice.fit]
