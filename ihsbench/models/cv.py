"""Choose λ by cross-validation, and fit all the rows with it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg as la

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.views import Scaled
from ihsbench.models.fit import Fit, FitSpec, fit_data
from ihsbench.models.folds import Folds, Moments, Training
from ihsbench.models.path import Path, PenaltyPath, by_solver, path
from ihsbench.problems.base import Regulariser
from ihsbench.problems.separable import Separable, lambda_max
from ihsbench.solvers.rank import CLEAR_OF_ROUNDING, nonzero
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import in_variables, null_descent, start_at

COUNT, SPAN = 100, 1e-3  # of the default grid: its values, and its last over its first
LEAST = 1e-15  # stands for a λ_max of zero
FLAT = 1e-4  # An error that falls by less than this share has stopped falling.
EXTENSIONS, ADDED = 5, 30  # the most times that a grid grows by another `SPAN`, and by how many λ
MEND = "Drop columns that all but repeat others, or that separate the classes."


Progress = Callable[[int, float], None]  # is told each fold, from 0, and λ that is begun
# Another measure than the deviance, of which more is better. From a fold's number, and its
# coefficients and intercepts for each λ.
Scorer = Callable[[int, Array, Array], Array]


@dataclass(frozen=True)
class Curve:
    """The held-out errors along one path."""

    penalty_path: PenaltyPath
    lambdas: Array  # falling, for all the rows, with no factor of 1/n
    errors: Array  # the mean deviance, or squared error, by λ and fold
    unsure: Array  # marks the λ that were not solved in every fold
    shares: Array | None = None  # how much each fold counts, if not equally
    scores: Array | None = None  # a `Scorer`'s, by λ and fold, which then decide what is best

    @property
    def mse(self) -> Array:
        return np.average(self.errors, axis=1, weights=self.shares)

    @property
    def margins(self) -> Array:
        """The standard error of each `mse`."""
        squares = np.average((self.errors - self.mse[:, None]) ** 2, axis=1, weights=self.shares)
        return np.sqrt(squares / (self.errors.shape[1] - 1))

    @property
    def best(self) -> int:
        return int(np.argmin(self.demerits))

    @property
    def demerits(self) -> Array:
        """For each λ, what the best one has least of."""
        if self.scores is None:
            return self.mse
        return np.nan_to_num(-np.average(self.scores, axis=1, weights=self.shares), nan=np.inf)

    @property
    def simplest(self) -> int:
        """The largest λ within one standard error of the best (Breiman and others, 1984)."""
        return int(np.argmax(self.mse <= (self.mse + self.margins)[self.best]))

    @property
    def is_still_falling(self) -> bool:
        """Whether the last λ wins, and has gained over one that is ten times as large."""
        earlier = max(int(np.sum(self.lambdas >= 10 * self.lambdas[-1])) - 1, 0)
        is_last = self.best == len(self.lambdas) - 1 and self.lambdas[-1] > 0
        return bool(is_last and self.mse[-1] < (1 - FLAT) * self.mse[earlier])

    @property
    def warning(self) -> str:
        """Empty if every error can be trusted."""
        if not self.unsure.any():
            return ""
        count = f"{self.unsure.sum()} of the {len(self.unsure)} penalties"
        return (
            f"some fold did not converge for {count}, so their held-out errors may be wrong. {MEND}"
        )

    def followed_by(self, other: "Curve") -> "Curve":
        lambdas = np.append(self.lambdas, other.lambdas)
        errors = np.vstack([self.errors, other.errors])
        unsure = np.append(self.unsure, other.unsure)
        return replace(self, lambdas=lambdas, errors=errors, unsure=unsure)


def default_grid(
    folds: Folds, penalty_path: PenaltyPath, count: int = COUNT, span: float | None = None
) -> Array:
    """From λ_max down. Ridge has none, so its grid covers the eigenvalues of AᵀA."""
    penalty_path = penalty_path.on_scaled(folds.scale_of(folds.whole))
    unit = penalty_path.at(1.0)
    objective = in_variables(folds.data, unit, folds.whole.loss)
    if np.any(penalty_path.varying.lam):
        top = max(
            lambda_max(null_descent(objective), unit),
            LEAST * folds.whole.summary.weight,
        )
        return np.geomspace(top, top * (span or SPAN), count)
    least, most = _spectrum(folds, penalty_path.varying.ridge)
    if start := start_at(objective).point:  # The rows then weigh their curvature.
        least, most = np.array([least, most]) * start.fit_squares / folds.whole.summary.weight
    return np.geomspace(10 * most, 10 * most * span if span else least / 1000, count)


def _spectrum(folds: Folds, weights: Array | float) -> tuple[float, float]:
    """Its ends, less the zeros, for the penalised columns. With many, they are estimates."""
    squares, weights = folds.whole.summary.squares, np.broadcast_to(weights, folds.data.d)
    penalised = np.flatnonzero(squares * weights > 0)
    if not len(penalised):
        return 1.0, 1.0
    diagonal = squares[penalised] / weights[penalised]
    if not isinstance(folds.whole, Moments):
        return diagonal.min(), max(diagonal.max(), _largest_eigenvalue(folds, weights))
    norms = np.sqrt(squares[penalised])
    unit = folds.whole.gram_of(penalised) / norms / norms[:, None]
    values = la.eigvalsh(unit * np.sqrt(diagonal) * np.sqrt(diagonal)[:, None])
    if values[0] > CLEAR_OF_ROUNDING * values[-1]:
        return values[0], values[-1]
    of_unit = la.eigvalsh(unit)  # These tell which are zero, whatever the columns' scales.
    first = np.argmax(nonzero(of_unit))
    return values[first] if nonzero(values)[first] else of_unit[first] * diagonal.min(), values[-1]


def _largest_eigenvalue(folds: Folds, weights: Array) -> float:
    """From below, by a few steps of the power method."""
    factors = np.divide(1, np.sqrt(weights), out=np.zeros(len(weights)), where=weights > 0)
    v = np.random.default_rng(0).standard_normal(len(weights))
    for _ in range(8):
        v = factors * folds.data.times(factors * v / np.linalg.norm(v))[0]
    return float(np.linalg.norm(v))


def cross_validate(
    folds: Folds,
    penalty_path: PenaltyPath,
    lambdas: Array,
    by_row: bool,
    progress: Progress = lambda *_: None,
    scorer: Scorer | None = None,
) -> Curve:
    """A penalty that is `by_row` shrinks with a fold's share of the rows, as LASSO's alpha does."""

    def solve(training: Training, k: int) -> Path:
        share = training.summary.weight / folds.whole.summary.weight if by_row else 1.0
        own = penalty_path.on_scaled(folds.scale_of(training))
        return path(training, own, share * lambdas, lambda lam: progress(k, lam / share))

    return _held_out(folds, solve, penalty_path, lambdas, scorer)


def extended(folds: Folds, curve: Curve, by_row: bool, goal: float, progress: Progress) -> Curve:
    """With smaller λ for as long as the last one wins; and in any case down to `goal`.

    That takes it across a plateau, where the large columns are fitted and the small have yet to be.
    """
    for _ in range(EXTENSIONS):
        is_promising = curve.is_still_falling or curve.lambdas[-1] > goal
        if not is_promising or curve.unsure[-1]:
            break
        lambdas = curve.lambdas[-1] * np.geomspace(1, SPAN, ADDED + 1)[1:]
        more = cross_validate(folds, curve.penalty_path, lambdas, by_row, progress)
        curve = curve.followed_by(more)
    return curve


def of_problem(folds: Folds, h: Regulariser, progress: Progress, scorer: Scorer | None) -> Curve:
    """For one with no penalty. Its curve has one λ, of zero."""

    def solve(training: Training, k: int) -> Path:
        view, scale = training.view(), folds.scale_of(training)
        view = replace(view, data=Scaled(view.data, scale))
        X, unsure = by_solver(view, [h], partial(progress, k), np.zeros(1))
        X[0, : len(scale)] = (X[0, : len(scale)].T / scale).T
        return Path(X, unsure)

    return _held_out(folds, solve, PenaltyPath(Separable(), Separable()), np.zeros(1), scorer)


def _held_out(
    folds: Folds,
    solve: Callable[[Training, int], Path],
    penalty_path: PenaltyPath,
    lambdas: Array,
    scorer: Scorer | None,
) -> Curve:
    def of_fold(k: int) -> tuple[Array, ...]:
        fold = folds.each[k]()
        X, unsure = solve(fold.training, k)
        X = fold.for_new_rows(X)
        return fold.held_out(X), unsure, *([scorer(k, *fold.models(X))] if scorer else [])

    with threads.serial_blas():
        by_fold = threads.each(of_fold, len(folds.each), in_parallel=not folds.data.streamed)
    errors, unsure, *scores = map(np.column_stack, zip(*by_fold, strict=True))
    if not np.isfinite(errors).all(axis=1).any():
        raise InputError("a fold's error is not finite. Check the weights, or use other folds.")
    errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
    return Curve(penalty_path, lambdas, errors, unsure.sum(axis=1) > 0, folds.shares, *scores)


def fit_at(folds: Folds, curve: Curve, place: int, settings: Settings, began: float) -> Fit:
    """An ordinary solve on all the rows at one of the curve's λ, certified against the data."""
    penalty = curve.penalty_path.on_scaled(folds.scale_of(folds.whole)).at(curve.lambdas[place])
    spec = FitSpec(penalty, settings, folds.data.centred, loss=folds.loss)
    return fit_data(folds.data, spec, began)
