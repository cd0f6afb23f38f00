"""Which rows each fold of a cross-validation holds out, and which it trains on."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ihsbench.errors import InputError, integer
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.groups import Group, as_group


class Split(NamedTuple):
    test: Group
    train: Group | None = None  # None for all the other rows, which then take no memory

    @classmethod
    def of(cls, train: Array, test: Array, n: int) -> "Split":
        """From a splitter's numbers of rows."""
        if not (len(train) and len(test)):
            raise InputError("each fold needs rows to train on, and rows to test on")
        is_the_rest = (np.bincount(np.append(train, test), minlength=n) == 1).all()
        return cls(as_group(test), None if is_the_rest else as_group(train))

    def training(self, n: int) -> Group:
        return np.delete(np.arange(n), self.test) if self.train is None else self.train


def consecutive(n: int, count: int) -> list[Split]:
    """As scikit-learn's `KFold`: the first parts take the rows that are left over."""
    if integer("cv", count, 2) > n:
        raise InputError(f"cannot make {count} folds of n_samples={n} rows. Use fewer folds.")
    edges = [k * (n // count) + min(k, n % count) for k in range(count + 1)]
    return [Split(range(lo, hi)) for lo, hi in pairwise(edges)]


def stratified(labels: Array, count: int) -> list[Split]:
    """The same within each class, so that every fold has its share of each."""
    consecutive(len(labels), count)  # It checks the count.
    order = np.argsort(labels, kind="stable")
    owners = np.empty(len(labels), int)
    dealt = np.arange(len(labels)) % count  # Dealing out the rows says how many each fold gets.
    owners[order] = dealt[np.lexsort((dealt, labels[order]))]
    return _by_owner(owners, count)


def in_order(splits: Sequence[Split], order: Array) -> list[Split]:
    """From folds that were made for the rows in this order, such as a shuffled one."""
    return [Split(as_group(order[split.test])) for split in splits]


def grouped(groups: Array, count: int) -> list[Split]:
    """As scikit-learn's `GroupKFold`: each group, the largest first, joins the smallest fold."""
    _, codes, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    if integer("cv", count, 2) > len(sizes):
        raise InputError(f"cannot make {count} folds of {len(sizes)} group(s). Use fewer folds.")
    owners, filled = np.empty(len(sizes), int), np.zeros(count)
    for group in np.argsort(sizes, kind="stable")[::-1]:
        owners[group] = filled.argmin()
        filled[owners[group]] += sizes[group]
    return _by_owner(owners[codes], count)


def _by_owner(owners: Array, count: int) -> list[Split]:
    return [Split(as_group(np.flatnonzero(owners == k))) for k in range(count)]


def for_classes(splits: Sequence[Split], labels: Array, weights: Array | None) -> list[Split]:
    """A fold is not tested on a class that it never saw, and is left out if it saw only one."""
    usable, counts = [], np.ones(len(labels), bool) if weights is None else weights > 0
    for split in splits:
        train, test = (np.asarray(rows) for rows in (split.training(len(labels)), split.test))
        seen = np.unique(labels[train[counts[train]]])
        known = np.isin(labels[test], seen)
        if len(seen) > 1 and known.any():
            usable.append(split if known.all() else Split(as_group(test[known]), as_group(train)))
    if not usable:
        raise InputError("no fold has two classes to train on, and one of those to test on")
    return usable


def roles_of(splits: Sequence[Split], n: int, with_whole: bool) -> tuple[Array, Array, Array]:
    """A code for each row, and by code and fold how often such a row is trained on and tested on.

    The whole, which trains on every row, may follow the folds.
    """
    codes, table = np.zeros(n, np.int32), np.zeros((1, 2, 0))
    for split in splits:
        tested = np.bincount(_numbers(split.test), minlength=n)
        trained = (
            tested == 0 if split.train is None else np.bincount(_numbers(split.train), minlength=n)
        )
        kinds = int(tested.max()) + 1, int(trained.max()) + 1
        keys = (codes.astype(int) * kinds[0] + tested) * kinds[1] + trained
        is_used = np.bincount(keys) > 0
        codes = (np.cumsum(is_used, dtype=np.int32) - 1)[keys]
        old, tests, trainings = np.unravel_index(np.flatnonzero(is_used), (len(table), *kinds))
        table = np.dstack([table[old], np.column_stack([trainings, tests])])
    if with_whole:
        table = np.dstack([table, np.tile([1, 0], (len(table), 1))])
    return codes, table[:, 0], table[:, 1]


def _numbers(group: Group) -> Array:
    return np.arange(group.start, group.stop) if isinstance(group, range) else group


def is_partition(splits: Sequence[Split], n: int) -> bool:
    """Whether each row is held out once, and trained on in every other fold."""
    if any(train is not None for _, train in splits) or sum(len(test) for test, _ in splits) != n:
        return False
    held_out = np.zeros(n, bool)
    for test, _ in splits:
        held_out[slice(test.start, test.stop) if isinstance(test, range) else test] = True
    return bool(held_out.all())
