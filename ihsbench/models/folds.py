"""The folds of a cross-validation: what each trains on, and how its held-out error is found.

With few columns, one pass gives the Gram matrix of each held-out part, and a fold's own is the sum
of the others. Nothing is subtracted, so nothing cancels. With many, or with another loss than the
squared, a fold is a view of the data.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import accumulate, pairwise
from operator import add
from typing import NamedTuple

import numpy as np

from ihsbench.errors import InputError, integer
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

MOST_COLUMNS = 2500  # for which whole Gram matrices are formed
TRUSTED = 1e-7  # A sum that has cancelled to less than this share of its terms is found again.


class Split(NamedTuple):
    train: Group
    test: Group


def consecutive(n: int, count: int) -> list[Split]:
    """As scikit-learn's `KFold`: the first parts take the rows that are left over."""
    if integer("cv", count, 2) > n:
        raise InputError(f"cannot make {count} folds of n_samples={n} rows. Use fewer folds.")
    edges = [k * (n // count) + min(k, n % count) for k in range(count + 1)]
    return [Split(np.r_[:lo, hi:n], range(lo, hi)) for lo, hi in pairwise(edges)]


def stratified(labels: Array, count: int) -> list[Split]:
    """The same within each class, so that every fold has its share of each."""
    consecutive(len(labels), count)  # It checks the count.
    order = np.argsort(labels, kind="stable")
    owners = np.empty(len(labels), int)
    dealt = np.arange(len(labels)) % count  # Dealing out the rows says how many each fold gets.
    owners[order] = dealt[np.lexsort((dealt, labels[order]))]
    return [Split(np.flatnonzero(owners != k), np.flatnonzero(owners == k)) for k in range(count)]


@dataclass(frozen=True)
class Moments:
    """Some rows by their sums alone. With an intercept, the sums are about the rows' own means."""

    summary: Summary
    means: Array
    target_mean: float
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


class Folds(NamedTuple):
    data: Matrix  # all the rows, for the final fit
    whole: Training
    each: Sequence[Callable[[], Fold]]  # made when needed, so that few are in memory at once
    loss: Family = SQUARED


def folds_of(
    raw: Matrix, splits: Sequence[Split], intercept: bool, loss: Family = SQUARED
) -> Folds:
    """`raw` is the data with its weights, and not centred."""
    _check(splits, raw.n)
    data = Centred(raw) if intercept else raw
    if raw.d > min(MOST_COLUMNS, max(raw.n, 400)) or not loss.quadratic:
        views = [partial(_viewed, raw, split, intercept, loss) for split in splits]
        return Folds(data, View(data, loss.on(data)), views, loss)
    is_partition = _is_partition(splits, raw.n) and memory.fits(12.0 * len(splits) * raw.d**2)
    parts = _first_pass(data, [split.test for split in splits] if is_partition else [range(raw.n)])
    moments = partial(_moments, data)
    whole = moments(reduce(add, parts))
    if is_partition:
        pairs = zip(splits, _all_but_one(parts), parts, strict=True)
        each = [partial(_summed, raw, data, *pair) for pair in pairs]
    else:
        each = [partial(_read, raw, data, split) for split in splits]
    return Folds(groups.Summarised(data, whole.summary), whole, each)


def _check(splits: Sequence[Split], n: int) -> None:
    if not splits:
        raise InputError("the splitter gave no folds")
    for group in (group for split in splits for group in split):
        if not len(group) or group[0] < 0 or group[-1] >= n:
            raise InputError(f"each fold needs rows to train and to test on, from 0 to {n - 1}")


def _is_partition(splits: Sequence[Split], n: int) -> bool:
    """Whether each row is held out once, and trained on in every other fold."""
    owner = np.full(n, -1, np.int32)
    for k, (_, test) in enumerate(splits):
        owner[slice(test.start, test.stop) if isinstance(test, range) else test] = k
    if sum(len(test) for _, test in splits) != n or owner.min() < 0:
        return False
    return all(
        len(train) + len(test) == n and np.array_equal(train, np.flatnonzero(owner != k))
        for k, (train, test) in enumerate(splits)
    )


def _first_pass(data: Matrix, wanted: Sequence[Group]) -> list[Summary]:
    measure = partial(groups.summaries, groups=wanted)
    return data.first_pass(measure) if isinstance(data, Centred) else measure(data)


def _all_but_one(parts: list[Summary]) -> Iterator[Summary]:
    before, after = list(accumulate(parts)), list(accumulate(parts[::-1]))[::-1]
    yield after[1]
    yield from map(add, before[:-2], after[2:])
    yield before[-2]


def _moments(data: Matrix, shifted: Summary) -> Moments:
    if not shifted.weight:
        raise InputError("every row of a fold has a weight of zero. Use other folds.")
    if not isinstance(data, Centred):
        return Moments(shifted, np.zeros(data.d), 0.0)
    means, target_mean = data.means_from(shifted)
    return Moments(data.centred_from(shifted), means, float(target_mean))


def _viewed(raw: Matrix, split: Split, intercept: bool, loss: Family) -> Fold:
    rows = groups.within(raw, split.train)
    data = Centred(rows) if intercept else rows
    try:
        training = View(data, loss.on(data))
    except InputError as error:
        raise InputError(f"in one of the folds, {error} Other folds may do.") from None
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
    return np.array(deviances) / weight


def _read(raw: Matrix, data: Matrix, split: Split) -> Fold:
    return _summed(raw, data, split, *_first_pass(data, split))


def _summed(raw: Matrix, data: Matrix, split: Split, train: Summary, test: Summary) -> Fold:
    training = _moments(data, train)
    if (training.summary.squares < TRUSTED * train.squares)[data.norms() > 0].any():
        own = Centred(groups.within(raw, split.train))  # Its means are far from those of the whole.
        summary, (means, target_mean) = own.summarise(np.float64), own.means()
        training = Moments(summary, means, float(target_mean))
    by_pass = partial(_error_by_pass, raw, split.test, training)
    return Fold(training, partial(_error_by_sums, training, _moments(data, test), by_pass))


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
    squares, weight = raw.reduce(task)
    return squares / weight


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
