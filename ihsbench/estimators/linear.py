"""The estimators that fit one given penalty, to one or several targets."""

import time
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin

from ihsbench.errors import InputError, flag, number
from ihsbench.estimators.base import Regressor, Sample, checked_l1_ratio
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.inputs import Targets
from ihsbench.models.fit import Fit, FitSpec, fit_data, fit_each


@dataclass(kw_only=True, repr=False, eq=False)
class _Linear(MultiOutputMixin, Regressor):
    warm_start: bool = False
    _keeps_target_axis = False  # whether a y of one column gives a `coef_` of one row

    def _penalties(self, targets: int, samples: float) -> list[tuple[float, float]]:
        """l1 and l2 of `ihsbench.ElasticNet`, for each target."""
        raise NotImplementedError

    def _fit(self, sample: Sample) -> list[Fit]:
        began, (X, y, weights, *_) = time.perf_counter(), sample
        targets = y.shape[1] if y.ndim == 2 else 1
        penalties = self._penalties(max(targets, 1), sample.total_weight)
        distinct = {pair: self._statement(*pair) for pair in set(penalties)}
        settings = self._settings()
        data = as_problem_data(X, Targets(y) if targets > 1 else y, weights, self.fit_intercept)
        starts = self._warm_starts(targets, data.d)
        if targets == 1:
            return [fit_data(data, FitSpec(distinct[penalties[0]], settings), began, starts[0])]
        bound = {pair: statement.with_weights(data.d) for pair, statement in distinct.items()}
        return fit_each(data, [bound[pair] for pair in penalties], starts, settings, began)

    def _keep(self, fits: list[Fit], sample: Sample) -> None:
        coefs = np.array([each.x for each in fits])
        intercepts = np.array([each.intercept or 0.0 for each in fits])
        has_rows = len(fits) > 1 or (self._keeps_target_axis and sample.y.ndim == 2)
        self.coef_ = coefs if has_rows else coefs[0]
        self.intercept_ = intercepts if sample.y.ndim == 2 else intercepts[0]

    def _warm_starts(self, targets: int, d: int) -> list[Array | None]:
        old = np.atleast_2d(getattr(self, "coef_", []))
        is_warm = flag("warm_start", self.warm_start) and old.shape == (targets, d)
        return list(old) if is_warm else [None] * targets


class SketchedLinearRegression(_Linear):
    """Minimise ‖y − Xw‖², like `sklearn.linear_model.LinearRegression`.

    With dependent columns, w is the shortest solution. See `SketchedLasso` for the rest.

    >>> SketchedLinearRegression().fit([[0.0], [1.0], [2.0]], [1.0, 3.0, 5.0]).coef_.round(6)
    array([2.])
    """

    _keeps_target_axis = True

    def _penalties(self, targets: int, samples: float) -> list[tuple[float, float]]:
        return [(0.0, 0.0)] * targets


@dataclass(repr=False, eq=False)
class _Penalised(_Linear):
    alpha: ArrayLike = 1.0
    penalty_weights: ArrayLike | None = field(default=None, kw_only=True)


class SketchedRidge(_Penalised):
    """Minimise ‖y − Xw‖² + alpha · ‖w‖², like `sklearn.linear_model.Ridge`.

    `alpha` may have a value for each target. See `SketchedLasso` for the rest.

    >>> SketchedRidge(alpha=2.0).fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0]).coef_.round(6)
    array([0.5])
    """

    def _penalties(self, targets: int, samples: float) -> list[tuple[float, float]]:
        alphas = np.ravel(self.alpha).tolist()
        if len(alphas) not in (1, targets):
            counts = f"{len(alphas)} values of alpha for {targets} target(s)"
            raise InputError(f"there are {counts}. Give one, or one for each target.")
        return [(0.0, number("alpha", alpha)) for alpha in alphas * (targets // len(alphas))]


class _WithL1(_Penalised):
    l1_ratio = 1.0

    def _penalties(self, targets: int, samples: float) -> list[tuple[float, float]]:
        whole, ratio = number("alpha", self.alpha) * samples, checked_l1_ratio(self.l1_ratio)
        return [(whole * ratio, whole * (1 - ratio))] * targets

    def _fit(self, sample: Sample) -> list[Fit]:
        fits = super()._fit(sample)
        gaps = np.array([each.gap() for each in fits]) / sample.total_weight
        self.dual_gap_ = gaps if len(gaps) > 1 else float(gaps[0])
        return fits


class SketchedLasso(_WithL1):
    """Minimise ‖y − Xw‖² / (2n) + alpha · ‖w‖₁, like `sklearn.linear_model.Lasso`.

    `penalty_weights` multiply each column's penalty, and may be 0. `bounds` is (lower, upper).
    `method`, `sketch`, `gamma`, `tol` and `max_iter` are those of `ihsbench.solve`. After `fit`
    there are `coef_`, `sparse_coef_`, `intercept_`, `n_iter_`, `dual_gap_`, and `results_` with a
    `Result` for each target.

    >>> SketchedLasso(alpha=0.1).fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0]).coef_.round(6)
    array([0.85])
    """


@dataclass(kw_only=True, repr=False, eq=False)
class SketchedElasticNet(_WithL1):
    """Minimise ‖y − Xw‖² / (2n) + alpha · (l1_ratio · ‖w‖₁ + ½(1 − l1_ratio) · ‖w‖²).

    It is like `sklearn.linear_model.ElasticNet`. See `SketchedLasso` for the rest.

    >>> model = SketchedElasticNet(alpha=0.1, l1_ratio=1.0)
    >>> model.fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 2.0]).coef_.round(6)
    array([0.85])
    """

    l1_ratio: float = 0.5
