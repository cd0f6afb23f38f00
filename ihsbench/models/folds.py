"""What each fold of a cross-validation trains on, and how its held-out error is found.

With few columns, one pass gives the Gram matrix of each held-out part, and a fold's own is the sum
of the others. Nothing is subtracted, so nothing cancels. With many, or with another loss than the
squared, a fold is a view of the data.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array
from ihsbench.losses.family import Family
from ihsbench.losses.squared import SQUARED
from ihsbench.matrices import groups
from ihsbench.matrices.base import Matrix, Summary
from ihsbench.matrices.groups import Group
from ihsbench.matrices.rows import Rows
from ihsbench.matrices.sparse import Sparse
from ihsbench.matrices.views import Centred
from ihsbench.models.splits import Split, is_partition

MOST_COLUMNS = 2500  # for which whole Gram matrices are formed
TRUSTED = 1e-7  # A sum that has cancelled to less than this share of its terms is found again.
WEIGHTLESS = "every row of a fold has a weight of zero. Use other folds."


@dataclass(frozen=True)
class Moments:
    """Some rows by their sums alone. With an intercept, the sums are about the rows' own means."""

    summary: Summary
    means: Array
    target_mean: float
    view: Callable[[], "View"]  # the rows themselves, for what their sums cannot settle
    loss = SQUARED

    def gram_of(self, columns: Array) -> Array:
        G = self.summary.gram
        assert G is not None
        return G if len(columns) == len(G) else G[np.ix_(columns, columns)]

    def gradients(self, X: Array) -> Array:
        """Aᵀ(b − Ax) for each row x of X."""
        assert self.summary.gram is not None
        return self.summary.correlations - X @ self.summary.gram


@dataclass(frozen=True)
class View:
    """The same, by passes over the data."""

    data: Matrix
    loss: Family = SQUARED

    def view(self) -> "View":
        return self

    @property
    def summary(self) -> Summary:
        return self.data.summary()

    @property
    def means(self) -> Array:
        return self.data.means()[0]

    @property
    def target_mean(self) -> float:
        return float(self.data.means()[1])

    def gram_of(self, columns: Array) -> Array:
        return self.data.columns(columns).gram()

    def gradients(self, X: Array) -> Array:
        return np.array([self.data.evaluate(x).descent for x in X])


Training = Moments | View


class Fold(NamedTuple):
    training: Training
    held_out: Callable[[Array], Array]  # the mean deviance of each of `path`'s solutions
    # For each text column with levels that no training row has: its columns of A, how much each
    # counts in the mean effect, and which are those levels.
    unseen: Sequence[tuple[Array, Array, Array]] = ()

    def for_new_rows(self, X: Array) -> Array:
        """`path`'s solutions, with its column's mean effect for each unseen level."""
        X = X.copy()
        for columns, counts, is_unseen in self.unseen:
            X[:, columns[is_unseen]] = np.average(X[:, columns], axis=1, weights=counts)[:, None]
        return X

    def models(self, X: Array) -> tuple[Array, Array]:
        """The coefficients and the intercepts of `path`'s solutions."""
        if self.training.loss.quadratic:
            return X, self.training.target_mean - X @ self.training.means
        return X[:, :-1], X[:, -1]


class Folds(NamedTuple):
    data: Matrix  # all the rows, for the final fit
    whole: Training
    each: Sequence[Callable[[], Fold]]  # made when needed, so that few are in memory at once
    loss: Family = SQUARED
    shares: Array | None = None  # how much each one's error counts, if not equally
    standardised: bool = False  # whether each fit scales the columns, by its own rows alone

    def scale_of(self, training: Training) -> Array:
        if not self.standardised:
            return np.ones(self.data.d)
        is_centred = self.data.centred
        return (training.summary if is_centred else Centred(training.view().data).summary()).spreads


def folds_of(
    raw: Matrix, splits: Sequence[Split], intercept: bool, loss: Family = SQUARED
) -> Folds:
    """`raw` is the data with its weights, and not centred."""
    if not splits:
        raise InputError("the splitter gave no folds")
    data = loss.centred(raw) if intercept else raw
    if _is_viewed(raw, loss):
        views = [partial(_viewed, raw, split, intercept, loss) for split in splits]
        return Folds(data, View(data, loss.on(data)), views, loss)
    if is_partition(splits, raw.n) and memory.fits((1.5 * len(splits) + 16) * raw.d**2):
        parts = _first_pass(data, [split.test for split in splits])
        others = _all_but_one(parts)

        def fold(k: int) -> Fold:
            return _summed(raw, data, splits[k], others(k), parts[k])

        each = [partial(fold, k) for k in range(len(splits))]
    else:
        parts = _first_pass(data, [range(raw.n)])
        each = [partial(_read, raw, data, split) for split in splits]
    whole = _moments(data, reduce(add, parts), partial(View, data))
    return Folds(groups.Summarised(data, whole.summary), whole, each)


def fold_of(raw: Matrix, split: Split, intercept: bool, loss: Family) -> Fold:
    """One that shares nothing with the others, as its data differs from theirs."""
    if _is_viewed(raw, loss):
        return _viewed(raw, split, intercept, loss)
    return _read(raw, loss.centred(raw) if intercept else raw, split)


def _is_viewed(raw: Matrix, loss: Family) -> bool:
    return raw.d > min(MOST_COLUMNS, max(raw.n, 400)) or not loss.quadratic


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


def _moments(data: Matrix, shifted: Summary, view: Callable[[], View]) -> Moments:
    if not shifted.weight:
        raise InputError(WEIGHTLESS)
    if not isinstance(data, Centred):
        return Moments(shifted, np.zeros(data.d), 0.0, view)
    means, target_mean = data.means_from(shifted)
    return Moments(data.centred_from(shifted), means, float(target_mean), view)


def _training_view(raw: Matrix, split: Split, intercept: bool, loss: Family = SQUARED) -> View:
    rows = groups.within(raw, split.training(raw.n))
    data = loss.centred(rows) if intercept else rows
    try:
        return View(data, loss.on_fold(data))
    except InputError as error:
        raise InputError(f"in one of the folds, {error} Other folds may do.") from None


def _viewed(raw: Matrix, split: Split, intercept: bool, loss: Family) -> Fold:
    training = _training_view(raw, split, intercept, loss)
    if loss.quadratic:
        return Fold(training, partial(_error_by_pass, raw, split.test, training))
    return Fold(training, partial(_deviance_by_pass, raw, split.test, training.loss))


def _deviance_by_pass(raw: Matrix, test: Group, loss: Family, X: Array) -> Array:
    def totals(rows: Rows) -> Array:
        """The weighted deviance of each solution, and last the weight."""
        sums = np.zeros(len(X) + 1)
        for part in groups.parts_in(rows, test):
            assert part.b is not None
            w = part.weights if len(part.weights) else np.ones(part.n)
            b, offsets = loss.coded(part.b), part.view.offsets
            for k, x in enumerate(X):
                eta = part.fits(x[:-1]) + x[-1] + (0.0 if offsets is None else offsets)
                sums[k] += w[w > 0] @ loss.deviances(eta, b)[w > 0]
            sums[-1] += w.sum()
        return sums

    *deviances, weight = raw.reduce(totals)
    return _mean(np.array(deviances), weight)


def _mean(sums: Array, weight: float) -> Array:
    if not weight:
        raise InputError(WEIGHTLESS)
    return sums / weight


def _read(raw: Matrix, data: Matrix, split: Split) -> Fold:
    return _summed(raw, data, split, *_first_pass(data, [split.training(raw.n), split.test]))


def _summed(raw: Matrix, data: Matrix, split: Split, train: Summary, test: Summary) -> Fold:
    view = partial(_training_view, raw, split, data.centred)
    training = _moments(data, train, view)
    if (training.summary.squares < TRUSTED * train.squares)[data.norms() > 0].any():
        own = view().data  # Its means are far from those of the whole.
        summary, (means, target_mean) = own.summarise(np.float64), own.means()
        training = Moments(summary, means, float(target_mean), view)
    by_pass = partial(_error_by_pass, raw, split.test, training)
    return Fold(training, partial(_error_by_sums, training, _moments(data, test, view), by_pass))


def _error_by_sums(
    training: Moments, test: Moments, by_pass: Callable[[Array], Array], X: Array
) -> Array:
    sums = test.summary
    bias = test.target_mean - training.target_mean - X @ (test.means - training.means)
    rss = sums.target_squares - np.sum(X * (sums.correlations + test.gradients(X)), axis=1)
    errors = rss / sums.weight + bias**2
    terms = (sums.target_squares + np.sum((X * sums.norms) ** 2, axis=1)) / sums.weight
    doubtful = errors < TRUSTED * terms
    if doubtful.any():
        errors[doubtful] = by_pass(X[doubtful])
    return errors


def _error_by_pass(raw: Matrix, test: Group, training: Training, X: Array) -> Array:
    task = partial(_squared_errors, test, X, training.means, training.target_mean)
    return _mean(*raw.reduce(task))


def _squared_errors(
    test: Group, X: Array, means: Array, target_mean: float, rows: Rows
) -> tuple[Array, float]:
    """The weighted sums over the block's held-out rows, and their weight."""
    squares, weight = np.zeros(len(X)), 0.0
    for part in groups.parts_in(rows, test):
        assert part.b is not None
        weights = part.weights if len(part.weights) else np.ones(part.n)
        weight += weights.sum()
        for lo in range(0, part.n, 4096):
            hi = min(lo + 4096, part.n)
            if isinstance(part, Sparse):
                fits = part.as_scipy()[lo:hi] @ X.T - X @ means
            else:
                fits = (part.stored(lo, hi) - means) @ X.T
            squares += weights[lo:hi] @ (part.b[lo:hi, None] - target_mean - fits) ** 2
    return squares, weight
