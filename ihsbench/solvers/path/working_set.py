"""The variables that a batch is solved for, while every other coefficient stays at zero."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.qp.active_set import Terms
from ihsbench.solvers.path.batch import Batch, zeros_by_lane
from ihsbench.solvers.path.values import PenaltyPath

FEWEST_ADDED, MOST_ADDED = 32, 256  # at a time, until a set is larger than that itself
NEAR = 0.25  # A variable may join once its gradient is this share of what would move it.


def intake(size: int, violators: int) -> int:
    """How many variables should join a set of this size, when so many violate optimality.

    A new set needs new Hessians, so it also takes some that only come near to that.
    """
    return max(FEWEST_ADDED, size // 2, min(violators, max(MOST_ADDED, size)))


class Problem(NamedTuple):
    """A batch's penalties at one λ, by fit and variable."""

    terms: Terms
    ridge: Array

    def values(self, x: Array) -> Array:
        return (np.abs(x) * (self.terms.lam + self.ridge / 2 * np.abs(x))).sum(axis=1)


class Curvature(ABC):
    """Each fit's Hessian on a working set, as it was at one point."""

    weights: Array  # each fit's Σ wℓ″
    price: float  # of forming it again, in passes
    is_exact = True  # whether it is the true Hessian at the point where it was formed
    is_whole_loss = False  # whether the quadratic model is the loss itself, so one step is enough

    @abstractmethod
    def times(self, p: Array) -> Array:
        """Each fit's Hessian of the loss, times its row of p."""

    @abstractmethod
    def step(self, h: Problem, descent: Array, x: Array, guess: Array, goals: Array) -> Array:
        """Each fit's minimiser of the quadratic model at x, to within √goal in the model's norm."""


class Penalties:
    """A batch's penalties as tables, by fit and row of X. The intercept has none."""

    def __init__(self, batch: Batch, paths: Sequence[PenaltyPath]) -> None:
        self.batch = batch
        self.lam, self.ridge, self.fixed_ridge = np.zeros((3, batch.fits, batch.d + 1))
        for f, path in enumerate(paths):
            self.lam[f, :-1], self.ridge[f, :-1] = path.varying.lam, path.varying.ridge
            self.fixed_ridge[f, :-1] = path.fixed.ridge
        self.upper = np.full(batch.d + 1, np.inf if batch.has_intercept else 0.0)
        self.lower = -self.upper
        self.lower[:-1], self.upper[:-1] = paths[0].fixed.lower, paths[0].fixed.upper
        may_rest = (self.lam > 0).all(axis=0) | np.append(batch.empty_columns, False)
        self.may_be_left_out = may_rest & (self.lower <= 0) & (self.upper >= 0)


class WorkingSet:
    """`members` marks its variables, by class and row of X. An x is by fit and variable."""

    def __init__(self, penalties: Penalties, members: Array) -> None:
        self.penalties, self.members, self.batch = penalties, members, penalties.batch
        self.classes, self.rows = np.nonzero(members)
        fits = self.batch.fits
        self.lanes = self.classes * fits + np.arange(fits)[:, None]
        self._places = self.rows * self.batch.lanes + self.lanes
        tables = (
            penalties.lam,
            penalties.ridge,
            penalties.fixed_ridge,
            penalties.lower,
            penalties.upper,
        )
        self._tables = [table.take(self.rows, axis=-1) for table in tables]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def columns(self) -> Array:
        """Those of A that any of its variables belongs to. There is always one."""
        used = np.flatnonzero(self.members[:, :-1].any(axis=0))
        return used if len(used) else np.zeros(1, int)

    @cached_property
    def places(self) -> Array:
        """Each variable's place among `columns`, after which comes the intercept."""
        return np.searchsorted(self.columns, self.rows)

    def problem(self, lam: float) -> Problem:
        unit_lam, unit_ridge, fixed_ridge, lower, upper = self._tables
        return Problem(Terms(lam * unit_lam, lower, upper), fixed_ridge + lam * unit_ridge)

    def taken(self, X: Array) -> Array:
        return X.take(self._places)

    def spread(self, x: Array) -> Array:
        """X, with zeros for the other variables."""
        X = zeros_by_lane(self.batch.d + 1, self.batch.lanes)
        X.put(self._places, x)
        return X

    def on_columns(self, x: Array) -> Array:
        """The same for `columns` alone."""
        X = zeros_by_lane(len(self.columns) + 1, self.batch.lanes)
        X[self.places, self.lanes] = x
        return X

    def moved_from(self, old: "WorkingSet", x: Array) -> Array:
        """An x of another set, which must be zero wherever this one has no variable."""
        out = np.zeros((len(x), len(self)))
        out[:, old.members[self.members]] = x[:, self.members[old.members]]
        return out

    @cached_property
    def _reciprocal_costs(self) -> Array | None:
        """Shaped like X, and zero for the members. None if all are members."""
        if self.members.all():
            return None
        batch, lam = self.batch, self.penalties.lam.T
        out = np.zeros((batch.d + 1, batch.lanes))
        reciprocals = np.divide(1, lam, out=np.zeros(lam.shape), where=lam > 0)
        out[:, : batch.fits * batch.classes] = np.tile(reciprocals, batch.classes)
        out.put(self._places, 0.0)
        return out

    def entries(self, descent: Array, least: float) -> tuple[Array, Array]:
        """The variables outside that some fit would move at a λ above `least`, and that λ for each.

        They are given by their places in `members`, and the first to move comes first.
        """
        if self._reciprocal_costs is None:
            return np.zeros(0, int), np.zeros(0)
        signed = (descent * self._reciprocal_costs).ravel()
        found = np.flatnonzero(np.abs(signed) > least)
        if not len(found):
            return found, np.zeros(0)
        rows, lanes = np.divmod(found, self.batch.lanes)
        levels, bounds = signed[found], self.penalties
        has_room = np.where(levels > 0, bounds.upper[rows] > 0, bounds.lower[rows] < 0)
        variables = (lanes // self.batch.fits * (self.batch.d + 1) + rows)[has_room]
        levels = np.abs(levels[has_room])
        order = np.argsort(-levels, kind="stable")
        firsts = order[np.sort(np.unique(variables[order], return_index=True)[1])]
        return variables[firsts], levels[firsts]

    def grown(self, descent: Array, lam: float, in_use: Array) -> "WorkingSet":
        """A set with the variables that violate optimality, or as many as `intake` allows.

        Those of its own that are not `in_use` compete for a place again.
        """
        members = self.members.copy()
        members[self.classes, self.rows] = in_use | ~self.penalties.may_be_left_out[self.rows]
        kept = WorkingSet(self.penalties, members.copy())
        candidates, levels = kept.entries(descent, NEAR * lam)
        violators = int(np.sum(levels > lam))
        count = intake(len(kept), violators)
        members.put(candidates[:count], True)
        if members.size - len(kept) <= FEWEST_ADDED:  # The few others are not worth a later set.
            members[:] = True
        return WorkingSet(self.penalties, members)
