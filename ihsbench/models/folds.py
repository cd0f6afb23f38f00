"""What each fold of a cross-validation trains on, and how its held-out error is found.

With few columns, one pass gives the Gram matrix of each held-out part, and a fold's own is the sum
of the others. Nothing is subtracted, so nothing cancels. With many, or with another loss than the
squared, the folds are a batch whose passes are over all the rows.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array, Each
from ihsbench.losses.family import Family
from ihsbench.losses.squared import SQUARED
from ihsbench.matrices import groups
from ihsbench.matrices.base import Matrix, Rows
from ihsbench.matrices.groups import Group
from ihsbench.matrices.summary import Summary
from ihsbench.matrices.views import Centred
from ihsbench.models.splits import Split, is_partition, roles_of
from ihsbench.solvers.path.batch import (
    Batch,
    ByGrams,
    ByPasses,
    Fills,
    Moments,
    Roles,
    Shortcuts,
    zeros_by_lane,
)
from ihsbench.solvers.path.values import Path

MOST_COLUMNS = 2500  # for which whole Gram matrices are formed
TRUSTED = 1e-7  # A sum that has cancelled to less than this share of its terms is found again.
WEIGHTLESS = "every row of a fold has a weight of zero. Use other folds."


class Fold(NamedTuple):
    """Or all the rows, which are then tested on none."""

    training: Callable[[], Matrix]  # its rows as a view, which is centred if there is an intercept
    moments: Moments | None  # their sums, if those are enough for a path
    held_out: Callable[[Path], Array]  # the mean deviance at each λ
    # For each text column with levels that no training row has: its columns of A, how much each
    # counts in the mean effect, and which are those levels.
    unseen: Sequence[tuple[Array, Array, Array]] = ()

    def for_new_rows(self, path: Path, d: int) -> Path:
        """With its column's mean effect for each unseen level."""
        path = path.on_all(d) if self.unseen else path
        for columns, counts, is_unseen in self.unseen:
            effects = np.average(path.coefs[:, columns], axis=1, weights=counts, keepdims=True)
            path.coefs[:, columns[is_unseen]] = effects
        return path


class Folds(NamedTuple):
    data: Matrix  # all the rows, for the final fit
    loss: Family  # which is bound to them
    splits: Sequence[Split]
    whole: Fold
    each: Sequence[Callable[[], Fold]]  # made when needed, so that few are in memory at once
    shares: Array | None = None  # how much each one's error counts, if not equally
    # If each fit scales the columns, by its own rows alone: the least spread for each.
    least_spreads: Each | None = None
    # If each fills the empty cells in its own way: the data with their indicators, and the fills.
    filled: Callable[[], tuple[Matrix, Fills]] | None = None
    shortcuts: Shortcuts = Shortcuts()  # for a path that takes passes

    def scale_of(self, fold: Fold) -> Array:
        if self.least_spreads is None:
            return np.ones(self.data.d)
        if self.data.centred:
            summary = fold.moments.summary if fold.moments else fold.training().summary()
        else:
            summary = Centred(fold.training()).summary()
        return np.maximum(summary.spreads, self.least_spreads)

    def batch(self, numbers: range, made: Sequence[Fold]) -> Batch:
        """Of the folds with these numbers. If `made` has one more, that is the whole."""
        if self.whole.moments:
            return ByGrams([fold.moments for fold in made if fold.moments])
        with_whole = len(made) > len(numbers)
        roles = Roles(*roles_of([self.splits[k] for k in numbers], self.data.n, with_whole))
        if self.filled is None:
            return ByPasses(self.data, self.loss, roles, shortcuts=self.shortcuts)
        data, (columns, differences) = self.filled()
        own = np.pad(differences[:, numbers], [(0, 0), (0, int(with_whole))])
        return ByPasses(data, self.loss, roles, Fills(columns, own), self.shortcuts)


def folds_of(
    raw: Matrix, splits: Sequence[Split], intercept: bool, loss: Family, shortcuts: Shortcuts
) -> Folds:
    """`raw` is the data with its weights, and not centred."""
    if not splits:
        raise InputError("the splitter gave no folds")
    data, untested = loss.centred(raw) if intercept else raw, lambda path: np.zeros(len(path.coefs))
    if not is_summed(raw, loss):
        loss = loss.bind(data)
        views = [partial(fold_of, raw, split, intercept, loss) for split in splits]
        whole = Fold(lambda: data, None, untested)
        return Folds(data, loss, splits, whole, views, shortcuts=shortcuts)
    if is_partition(splits, raw.n) and memory.fits((1.5 * len(splits) + 16) * raw.d**2):
        parts = _first_pass(data, [split.test for split in splits])
        others = _all_but_one(parts)

        def fold(k: int) -> Fold:
            return _summed(raw, data, splits[k], others(k), parts[k])

        each = [partial(fold, k) for k in range(len(splits))]
    else:
        parts = _first_pass(data, [range(raw.n)])
        each = [partial(_read, raw, data, split) for split in splits]
    whole = Fold(lambda: data, moments := _moments(data, reduce(add, parts)), untested)
    return Folds(groups.Summarised(data, moments.summary), loss, splits, whole, each)


def fold_of(raw: Matrix, split: Split, intercept: bool, loss: Family) -> Fold:
    """One that shares no sums with the others. The loss is bound to all the rows."""
    if is_summed(raw, loss):
        return _read(raw, loss.centred(raw) if intercept else raw, split)
    training = partial(_training, raw, split, intercept, loss)
    return Fold(training, None, partial(_deviances_by_pass, raw, split.test, loss))


def is_summed(raw: Matrix, loss: Family) -> bool:
    """Whether Gram matrices stand in for the rows."""
    return loss.quadratic and raw.d <= min(MOST_COLUMNS, max(raw.n, 400))


def _first_pass(data: Matrix, wanted: Sequence[Group]) -> list[Summary]:
    measure = partial(groups.summaries, groups=wanted)
    return data.first_pass(measure) if isinstance(data, Centred) else measure(data)


def _all_but_one(parts: list[Summary]) -> Callable[[int], Summary]:
    """Gives the sum of all the parts but one. Sums of runs of them keep that quick and small."""
    length = math.isqrt(len(parts))
    runs = [reduce(add, parts[lo : lo + length]) for lo in range(0, len(parts), length)]

    def without(k: int) -> Summary:
        run = k // length
        beside = [*parts[run * length : k], *parts[k + 1 : (run + 1) * length]]
        return reduce(add, [*runs[:run], *beside, *runs[run + 1 :]])

    return without


def _moments(data: Matrix, shifted: Summary) -> Moments:
    if not shifted.weight:
        raise InputError(WEIGHTLESS)
    if not isinstance(data, Centred):
        return Moments(shifted, np.zeros(data.d), 0.0)
    means, target_mean = data.means_from(shifted)
    return Moments(data.centred_from(shifted), means, float(target_mean))


def _training(raw: Matrix, split: Split, intercept: bool, loss: Family = SQUARED) -> Matrix:
    rows = groups.within(raw, split.training(raw.n))
    return loss.centred(rows) if intercept else rows


def _read(raw: Matrix, data: Matrix, split: Split) -> Fold:
    return _summed(raw, data, split, *_first_pass(data, [split.training(raw.n), split.test]))


def _summed(raw: Matrix, data: Matrix, split: Split, train: Summary, test: Summary) -> Fold:
    training, moments = partial(_training, raw, split, data.centred), _moments(data, train)
    if (moments.summary.squares < TRUSTED * train.squares)[data.norms() > 0].any():
        own = training()  # Its means are far from those of the whole.
        summary, (means, target_mean) = own.summarise(np.float64), own.means()
        moments = Moments(summary, means, float(target_mean))
    by_pass = partial(_deviances_by_pass, raw, split.test, SQUARED)
    return Fold(training, moments, partial(_errors_by_sums, moments, _moments(data, test), by_pass))


def _errors_by_sums(
    training: Moments, test: Moments, by_pass: Callable[[Path], Array], path: Path
) -> Array:
    sums, X = test.summary, path.on_all(len(test.means)).coefs[:, :, 0]
    bias = test.target_mean - training.target_mean - X @ (test.means - training.means)
    rss = sums.target_squares - np.sum(X * (2 * sums.correlations - X @ test.gram), axis=1)
    errors = rss / sums.weight + bias**2
    terms = (sums.target_squares + np.sum((X * sums.norms) ** 2, axis=1)) / sums.weight
    doubtful = errors < TRUSTED * terms
    if doubtful.any():
        errors[doubtful] = by_pass(path.at(doubtful))
    return errors


def _deviances_by_pass(raw: Matrix, test: Group, loss: Family, path: Path) -> Array:
    """The solutions at all the λ are one batch, which is evaluated on the held-out rows."""
    count, width, classes = path.coefs.shape
    batch = ByPasses(raw, loss, Roles.alike(count))
    X = zeros_by_lane(width + 1, batch.lanes)
    X[:-1, : count * classes] = path.coefs.transpose(1, 2, 0).reshape(width, -1)
    X[-1, : count * classes] = path.intercepts.T.ravel()

    def totals(rows: Rows) -> tuple[Array, float]:
        losses, weight = np.zeros(count), 0.0
        for part in groups.parts_in(rows, test):
            assert part.b is not None
            weights = part.weights if len(part.weights) else np.ones(part.n)
            losses += batch.task.sums(X, part, with_descent=False)[1][0, :count]
            losses, weight = (
                losses + loss.deviance_constant(part.b, weights),
                weight + weights.sum(),
            )
        return losses, weight

    is_narrower = raw.sparse or 2 * width < raw.d
    if width < raw.d and not is_narrower:
        return _deviances_by_pass(raw, test, loss, path.on_all(raw.d))
    losses, weight = (raw if width == raw.d else raw.columns(path.columns)).reduce(totals)
    if not weight:
        raise InputError(WEIGHTLESS)
    return np.maximum(2 * losses / weight, 0.0)
