"""Cross-validate along a path, and fit all the rows at one of its λ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels import memory, threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.views import Scaled
from ihsbench.models.fit import Fit, FitSpec, fit_data
from ihsbench.models.folds import WEIGHTLESS, Fold, Folds
from ihsbench.problems.base import Regulariser
from ihsbench.problems.separable import Separable
from ihsbench.solvers.path.batch import Batch
from ihsbench.solvers.path.solve import Watch, solve_path
from ihsbench.solvers.path.values import Path, PenaltyPath
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import in_turn, in_variables

FLAT = 1e-4  # An error that falls by less than this share has stopped falling.
MOST_IN_A_BATCH = 31  # folds, beside the whole
MOST_SUMMED = 10  # and if each has Gram matrices of its own
GOOD_ENOUGH = 1e-4  # an error that hardly shows in a held-out score
BY_PASSES = Settings(tol=1e-8)
BY_STEPS = Settings(tol=1e-6)  # for a loss that is not quadratic, each of whose digits costs passes
ABSENT = -700.0  # the intercept of a class that a fold never saw
MEND = "Drop columns that all but repeat others, or that separate the classes."

# Another measure than the deviance, of which more is better: for each λ of a fold's path.
Scorer = Callable[[int, Path], Array]


@dataclass(frozen=True)
class Curve:
    """The held-out errors along one path."""

    penalty_path: PenaltyPath
    lambdas: Array  # falling, for all the rows, with no factor of 1/n
    errors: Array  # the mean deviance, or squared error, by λ and fold
    unsure: Array  # marks the λ that were not solved in every fold
    # Near the solutions on all the rows. With Gram matrices they are those of one of the folds.
    solutions: Sequence[Path]
    shares: Array | None = None  # how much each fold counts, if not equally
    scores: Array | None = None  # a `Scorer`'s, by λ and fold, which then decide what is best

    @property
    def mean_errors(self) -> Array:
        return np.average(self.errors, axis=1, weights=self.shares)

    @property
    def margins(self) -> Array:
        """The standard error of each of `mean_errors`."""
        squares = np.average(
            (self.errors - self.mean_errors[:, None]) ** 2, axis=1, weights=self.shares
        )
        return np.sqrt(squares / (self.errors.shape[1] - 1))

    @property
    def best(self) -> int:
        return int(np.argmin(self.demerits))

    @property
    def demerits(self) -> Array:
        """For each λ, what the best one has least of."""
        if self.scores is None:
            return self.mean_errors
        return np.nan_to_num(-np.average(self.scores, axis=1, weights=self.shares), nan=np.inf)

    @property
    def simplest(self) -> int:
        """The largest λ within one standard error of the best (Breiman and others, 1984)."""
        return int(np.argmax(self.mean_errors <= (self.mean_errors + self.margins)[self.best]))

    @property
    def is_still_falling(self) -> bool:
        """Whether the last λ wins, and has gained over one that is ten times as large."""
        earlier = max(int(np.sum(self.lambdas >= 10 * self.lambdas[-1])) - 1, 0)
        is_last = self.best == len(self.lambdas) - 1 and self.lambdas[-1] > 0
        return bool(is_last and self.mean_errors[-1] < (1 - FLAT) * self.mean_errors[earlier])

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
        scores = [each.scores for each in (self, other) if each.scores is not None]
        return replace(
            self,
            lambdas=np.append(self.lambdas, other.lambdas),
            errors=np.vstack([self.errors, other.errors]),
            unsure=np.append(self.unsure, other.unsure),
            solutions=[*self.solutions, *other.solutions],
            scores=np.vstack(scores) if scores else None,
        )


def cross_validate(
    folds: Folds,
    penalty_path: PenaltyPath,
    lambdas: Array,
    by_row: bool,
    scorer: Scorer | None = None,
    watch: Watch = lambda _: None,
) -> Curve:
    """A penalty that is `by_row` shrinks with a fold's share of the rows, as LASSO's alpha does.

    `watch` may end the path early, but only if it is shown a batch that has every fold.
    """
    size, count, found = _batch_size(folds), len(folds.each), []
    for lo in range(0, count, size):
        numbers = range(lo, min(lo + size, count))
        made = [folds.each[k]() for k in numbers]
        made += [folds.whole] * (numbers.stop == count and not folds.whole.moments)
        batch = folds.batch(numbers, made)
        if not batch.weights.all():
            raise InputError(WEIGHTLESS)
        shares = batch.weights / folds.data.summary().weight if by_row else np.ones(len(made))
        penalties = [
            penalty_path.on_scaled(folds.scale_of(fold)).times(share)
            for fold, share in zip(made, shares, strict=True)
        ]
        paths = solve_path(batch, penalties, lambdas, watch)
        lambdas = lambdas[: len(paths[0].coefs)]

        def of_fold(k: int) -> tuple[Array, ...]:
            paths[k] = _settled(folds, made[k], paths[k], penalties[k], lambdas)  # noqa: B023
            return _tested(folds, made[k], numbers[k], paths[k], scorer)  # noqa: B023

        found += threads.each(of_fold, len(numbers), in_parallel=not folds.data.streamed)
    return _curve(folds, penalty_path, lambdas, found, paths[-1])


def _batch_size(folds: Folds) -> int:
    if not folds.whole.moments:
        return MOST_IN_A_BATCH
    return int(np.clip(memory.ALWAYS_FITS // folds.data.d**2, 1, MOST_SUMMED))


def of_whole(folds: Folds, penalty_path: PenaltyPath, lambdas: Array) -> Path:
    """The path on all the rows."""
    batch: Batch = folds.batch(range(0), [folds.whole])
    penalties = penalty_path.on_scaled(folds.scale_of(folds.whole))
    return _settled(
        folds, folds.whole, solve_path(batch, [penalties], lambdas)[0], penalties, lambdas
    )


def of_problem(folds: Folds, h: Regulariser, scorer: Scorer | None) -> Curve:
    """For one with no penalty. Its curve has one λ, of zero."""

    def of_fold(k: int) -> tuple[Array, ...]:
        fold = folds.each[k]()
        scale = folds.scale_of(fold)
        path = _by_solver(folds, Scaled(fold.training(), scale), [h])
        return _tested(folds, fold, k, path._replace(coefs=path.coefs / scale[:, None]), scorer)

    found = threads.each(of_fold, len(folds.each), in_parallel=not folds.data.streamed)
    return _curve(folds, PenaltyPath.of(Separable()), np.zeros(1), found, None)


def _settled(folds: Folds, fold: Fold, path: Path, penalties: PenaltyPath, lambdas: Array) -> Path:
    """With an ordinary solve at each λ that the path solver was unsure of."""
    if not (doubtful := path.unsure.copy()).any():
        return path
    solved = _by_solver(folds, fold.training(), [penalties.at(lam) for lam in lambdas[doubtful]])
    path = path.on_all(folds.data.d)
    for own, new in zip(path[1:], solved[1:], strict=True):
        own[doubtful] = new
    return path


def _by_solver(folds: Folds, data: Matrix, problems: Sequence[Regulariser]) -> Path:
    try:
        loss = folds.loss.bind_to_fold(data)
    except InputError as error:
        raise InputError(f"in one of the folds, {error} Other folds may do.") from None
    objectives = [in_variables(data, problem, loss) for problem in problems]
    results = [x.result for x in in_turn(objectives, BY_PASSES if loss.quadratic else BY_STEPS)]
    seen = folds.loss.coded(getattr(loss, "labels", np.zeros(1))).astype(int)
    coefs = np.zeros((len(results), data.d, folds.loss.classes))
    intercepts = np.full((len(results), folds.loss.classes), ABSENT)
    for x, intercept, result in zip(coefs, intercepts, results, strict=True):
        x[:, seen], intercept[seen] = result.x.reshape(data.d, -1), result.intercept
    unsure = np.array([not result.error_estimate <= GOOD_ENOUGH for result in results])
    return Path(np.arange(data.d), coefs, intercepts, unsure)


def _tested(
    folds: Folds, fold: Fold, number: int, path: Path, scorer: Scorer | None
) -> tuple[Array, ...]:
    """Its errors, its doubts and perhaps its scores."""
    path = fold.for_new_rows(path, folds.data.d)
    return fold.held_out(path), path.unsure, *([scorer(number, path)] if scorer else [])


def _curve(
    folds: Folds, penalty_path: PenaltyPath, lambdas: Array, by_fold: list, path: Path | None
) -> Curve:
    errors, unsure, *scores = map(np.column_stack, zip(*by_fold, strict=True))
    if not np.isfinite(errors).all(axis=1).any():
        raise InputError("a fold's error is not finite. Check the weights, or use other folds.")
    errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf)
    solutions = [path.at(slice(k, k + 1)) for k in range(len(lambdas))] if path else []
    return Curve(
        penalty_path, lambdas, errors, unsure.sum(axis=1) > 0, solutions, folds.shares, *scores
    )


def fit_at(folds: Folds, curve: Curve, place: int, settings: Settings, began: float) -> Fit:
    """An ordinary solve on all the rows at one of the curve's λ, certified against the data."""
    penalty = curve.penalty_path.on_scaled(folds.scale_of(folds.whole)).at(curve.lambdas[place])
    spec, near = (
        FitSpec(penalty, settings, folds.data.centred, loss=folds.loss),
        curve.solutions[place],
    )
    is_near = not (folds.whole.moments or near.unsure[0])
    return fit_data(folds.data, spec, began, near.model(0, folds.data.d)[0] if is_near else None)
