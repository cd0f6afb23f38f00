"""Which λ a cross-validation tries, unless the user says.

A grid grows at either end until it holds the best λ, and stops once the held-out loss has turned.
The loss may rest on a plateau, where the columns in large units are fitted and those in small units
have yet to be. So a path neither stops nor ends while some column still explains the residuals.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.linalg as la

from ihsbench.kernels.arrays import Array, or_nothing
from ihsbench.losses.curved import shifts
from ihsbench.losses.family import Family
from ihsbench.matrices.base import Rows
from ihsbench.models.cv import FLAT, Curve, Scorer, cross_validate
from ihsbench.models.folds import Folds
from ihsbench.problems.separable import lambda_max
from ihsbench.solvers.path.batch import ByPasses, Roles
from ihsbench.solvers.path.lockstep import Solutions
from ihsbench.solvers.path.solve import FarEnough
from ihsbench.solvers.path.values import Path, PenaltyPath
from ihsbench.solvers.rank import CLEAR_OF_ROUNDING, nonzero
from ihsbench.solvers.solve import in_variables, null_descent, start_at

COUNT, SPAN = 100, 1e-3  # of the default grid: its values, and its last over its first
LEAST = 1e-15  # stands for a λ_max of zero
EXTENSIONS, ADDED = 5, 30  # the most times that a grid grows by another `SPAN`, and by how many λ
# The held-out loss has turned once it is this share above its least, at a λ so many times smaller.
RISE, BEYOND = 0.01, 3.0
# A penalty's *hold* on a column is the squared score that the column would need in order to move,
# plus the ridge over its curvature. Past these two holds, it has had little chance, or none.
FIRM_HOLD, TOTAL_HOLD = 16.0, 1e6
HINT = 5.0  # a squared score that keeps the path going, if its column has had little chance
Progress = Callable[[float], None]  # is told each λ that is done


def search(
    folds: Folds,
    penalty_paths: Sequence[PenaltyPath],
    grids: Sequence[Array],
    by_row: bool,
    scorer: Scorer | None = None,
    progress: Progress = lambda _: None,
) -> list[Curve]:
    """A curve for each penalty, from its grid and beyond. They all have the same length."""

    def along(path: PenaltyPath, lambdas: Array, earlier: Curve | None, may_stop: bool) -> Curve:
        may_stop = may_stop and len(penalty_paths) == 1 and scorer is None
        watch = _Watch(folds, path, lambdas, earlier, progress, may_stop)
        return cross_validate(folds, path, lambdas, by_row, scorer, watch)

    curves = [along(*pair, None, True) for pair in zip(penalty_paths, grids, strict=True)]
    has_stopped, factors = len(curves[0].lambdas) < len(grids[0]), _factors(grids[0])
    for _ in range(EXTENSIONS):
        if not _should_rise(folds, _best_of(curves)):
            break
        above = (along(x.penalty_path, x.lambdas[0] / factors[::-1], None, False) for x in curves)
        curves = [new.followed_by(old) for new, old in zip(above, curves, strict=True)]
    for _ in range(EXTENSIONS):
        if has_stopped or not _should_fall(folds, _best_of(curves)):
            break
        below = [along(x.penalty_path, x.lambdas[-1] * factors, x, True) for x in curves]
        has_stopped = len(below[0].lambdas) < len(factors)
        curves = [old.followed_by(new) for old, new in zip(curves, below, strict=True)]
    return curves


def _best_of(curves: Sequence[Curve]) -> Curve:
    return min(curves, key=lambda curve: curve.demerits.min())


def _factors(grid: Array) -> Array:
    """That take a grid on by about `SPAN`, in steps no finer than its own."""
    step = min(grid[1] / grid[0] if len(grid) > 1 else 0.1, SPAN ** (1 / ADDED))
    return step ** np.arange(1, max(1, round(np.log(SPAN) / np.log(step))) + 1)


def _should_rise(folds: Folds, curve: Curve) -> bool:
    """Whether the largest λ is as good as any, and is too small to hold every coefficient back."""
    top = default_grid(folds, curve.penalty_path, 1)[0] if _is_as_good(curve, 0) else 0.0
    return bool(curve.lambdas[0] < 0.99 * top)


def _should_fall(folds: Folds, curve: Curve) -> bool:
    if curve.unsure[-1]:
        return False
    bottom = default_grid(folds, curve.penalty_path, 2)[-1] if _is_as_good(curve, -1) else np.inf
    if curve.is_still_falling or curve.lambdas[-1] > 1.01 * bottom:
        return True
    return _holds_back_a_signal(folds, curve.penalty_path, curve.lambdas[-1], curve.solutions[-1])


def _is_as_good(curve: Curve, place: int) -> bool:
    least = curve.demerits.min()
    return bool(curve.demerits[place] <= least + FLAT * abs(least))


class _Watch:
    """Tells of each λ, and ends the path once the held-out loss has clearly turned."""

    def __init__(
        self,
        folds: Folds,
        penalty_path: PenaltyPath,
        lambdas: Array,
        earlier: Curve | None,
        progress: Progress,
        may_stop: bool,
    ) -> None:
        self.folds, self.penalty_path, self.progress = folds, penalty_path, progress
        self.lambdas, self.may_stop, self.done = lambdas, may_stop, 0
        self.least: float = earlier.mean_errors.min() if earlier else np.inf
        self.best: float = earlier.lambdas[earlier.best] if earlier else 0.0
        self.next_look = np.inf  # the λ at which the columns may be asked again

    def __call__(self, solutions: Solutions) -> None:
        lam, batch = self.lambdas[self.done % len(self.lambdas)], solutions.chosen.batch
        self.done += 1
        self.progress(lam)
        if not (
            self.may_stop and isinstance(batch, ByPasses) and batch.fits > len(self.folds.each)
        ):
            return
        loss = np.average(batch.mean_held_out(solutions.near)[:-1], weights=self.folds.shares)
        if loss < self.least:
            self.least, self.best = loss, lam
        if loss <= (1 + RISE) * self.least or lam > min(self.best / BEYOND, self.next_look):
            return
        self.next_look = lam / BEYOND
        whole = solutions.by_fit().at([-1])
        if not _holds_back_a_signal(self.folds, self.penalty_path, lam, whole):
            raise FarEnough


@np.errstate(all="ignore")
def _holds_back_a_signal(folds: Folds, path: PenaltyPath, lam: float, solution: Path) -> bool:
    """Whether some penalised column may still explain the residuals, by a score test.

    Any column counts if its score is more than the largest of so many would be by chance. A far
    smaller score is enough if the penalty has given it no chance yet, as in small units. Near
    separation a few rows have all the residuals, so each column needs its own variance.
    """
    data, loss, h = folds.data, folds.loss, path.on_scaled(folds.scale_of(folds.whole)).at(lam)
    x, batch = solution.on_all(data.d).coefs[0], ByPasses(data, loss, Roles.alike(1))
    shift = shifts(data) if data.centred else np.zeros(data.d)
    X = np.zeros((data.d + 1, batch.lanes))
    X[:-1, : loss.classes], X[-1, : loss.classes] = x, solution.intercepts[0] + shift @ x
    descent = batch.evaluate(X).descent[:, : loss.classes]
    means = data.means()[0] - shift
    descent = (descent[:-1] - np.outer(means, descent[-1])).T
    has_room = np.where(descent > 0, h.upper > x.T, h.lower < x.T)
    sums = data.reduce(partial(_score_variances, loss, X[:, : loss.classes], means))
    spreads = data.summary().squares / data.summary().weight
    variances = np.maximum(sums[:, :-2], sums[:, -2:-1] * spreads)
    scores = np.where(has_room & (h.lam + h.ridge > 0), descent**2 / variances, 0.0)
    hold = h.lam**2 / variances + h.ridge / (sums[:, -1:] * spreads)
    beyond_chance = 2 * np.log(x.size) + 16
    needed = np.select([hold > TOTAL_HOLD, hold > FIRM_HOLD], [0.0, HINT], beyond_chance)
    return bool((np.nan_to_num(scores, posinf=0.0) > needed).any())


def _score_variances(loss: Family, X: Array, means: Array, rows: Rows) -> Array:
    """For each class: Σ (wℓ′)² (a − mean)² for each column, then Σ (wℓ′)², and last Σ wℓ″."""
    assert rows.b is not None
    eta, offsets = rows.fits(X[:-1]) + X[-1], or_nothing(rows.view.offsets)
    eta = eta + offsets[:, None] if len(offsets) else eta
    scores, bends = loss.derivatives(eta if loss.classes > 1 else eta[:, 0], loss.coded(rows.b))
    weights = rows.weights if len(rows.weights) else np.ones(rows.n)
    squares = np.where(weights > 0, weights * scores.reshape(rows.n, -1).T, 0.0) ** 2
    each = (rows.seen_with(weights=own.copy()).local_summary(None) for own in squares)
    sums = [np.append(x.squares - means * (2 * x.sums - means * x.weight), x.weight) for x in each]
    return np.column_stack([sums, weights[weights > 0] @ bends.reshape(rows.n, -1)[weights > 0]])


def default_grid(
    folds: Folds, penalty_path: PenaltyPath, count: int = COUNT, span: float | None = None
) -> Array:
    """From λ_max down. Ridge has none, so its grid covers the eigenvalues of AᵀA."""
    penalty_path = penalty_path.on_scaled(folds.scale_of(folds.whole))
    unit = penalty_path.at(1.0)
    objective = in_variables(folds.data, unit, folds.loss)
    if np.any(penalty_path.varying.lam):
        top = lambda_max(null_descent(objective), unit) or LEAST * folds.data.summary().weight
        return np.geomspace(top, top * (span or SPAN), count)
    least, most = _spectrum(folds, penalty_path.varying.ridge)
    if start := start_at(objective).point:  # The rows then weigh their curvature.
        least, most = np.array([least, most]) * start.fit_squares / folds.data.summary().weight
    return np.geomspace(10 * most, 10 * most * span if span else least / 1000, count)


def _spectrum(folds: Folds, weights: Array | float) -> tuple[float, float]:
    """Its ends, less the zeros, for the penalised columns. With many, they are estimates."""
    squares, weights = folds.data.summary().squares, np.broadcast_to(weights, folds.data.d)
    penalised = np.flatnonzero(squares * weights > 0)
    if not len(penalised):
        return 1.0, 1.0
    diagonal = squares[penalised] / weights[penalised]
    if not folds.whole.moments:
        return diagonal.min(), max(diagonal.max(), _largest_eigenvalue(folds, weights))
    norms = np.sqrt(squares[penalised])
    unit = folds.whole.moments.gram[np.ix_(penalised, penalised)] / norms / norms[:, None]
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
