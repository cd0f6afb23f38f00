"""A batch of fits to the same A, which differ in how much each row counts.

Their coefficients are the columns, or *lanes*, of one matrix X. That has a row for each column of
A, and last a row of intercepts. With F fits, class k of fit f is lane k · F + f.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import LINE, NOTHING, Array, ceil_div, or_nothing, padded
from ihsbench.kernels.levels import native
from ihsbench.losses.curved import shifts
from ihsbench.losses.family import Family
from ihsbench.losses.squared import SQUARED
from ihsbench.matrices.base import Matrix, Rows
from ihsbench.matrices.passes import LossSums
from ihsbench.matrices.summary import Summary
from ihsbench.sketches.sjlt import CountSketch

ROUGH_GAMMA = 10  # A sketch of all the columns has so many rows for each.


def zeros_by_lane(rows: int, lanes: int) -> Array:
    return padded(rows, lanes) if lanes > 1 else np.zeros((rows, 1))


class Roles(NamedTuple):
    """Which rows each fit is trained and tested on. Rows that all fits treat alike share a role.

    Row i counts training[of_rows[i], f] times in fit f, and likewise in that fit's test.
    """

    of_rows: Array  # of int32; empty if all rows have the first role
    training: Array
    testing: Array

    @classmethod
    def alike(cls, fits: int) -> "Roles":
        """Every row counts once, in each fit and in its test."""
        return cls(np.zeros(0, np.int32), np.ones((1, fits)), np.ones((1, fits)))

    def of(self, rows: Rows) -> Array:
        return self.of_rows[rows.start : rows.start + rows.n]

    def weights(self, rows: Rows, fit: int) -> Array:
        roles = self.of(rows) if len(self.of_rows) else np.zeros(rows.n, int)
        counts = self.training[:, fit][roles]
        return counts * rows.weights if len(rows.weights) else counts


class Shortcuts(NamedTuple):
    """The two ways to spare a path the price of an exact Hessian at every step."""

    sketched_from: float = 200  # variables. With fewer, a sketch costs more than it saves.
    reuses: bool = True  # whether a Hessian serves until the extra passes cost as much as a new one

    @classmethod
    def of(cls, method: str) -> "Shortcuts":
        return cls(np.inf) if method == "exact" else cls()

    @property
    def may_sketch(self) -> bool:
        return self.sketched_from < np.inf


class Fills(NamedTuple):
    """Each fit may have its own value in a column's empty cells, with no copy of A for each.

    The data then ends in an indicator of those cells for each such column. Its coefficient is that
    of the column, times the difference between the fit's value and the one that is stored.
    """

    columns: Array
    differences: Array  # by column and fit


class Evaluation(NamedTuple):
    descent: Array  # minus the loss's gradient, shaped like X
    loss: Array  # of each fit, less a constant
    held_out: Array  # the same on its test


class Batch(ABC):
    fits: int
    tested_rows: int  # about, in each fit's test. Gram matrices do not know, and say 0.
    d: int
    loss: Family
    has_intercept: bool  # as a variable
    shortcuts = Shortcuts()

    @property
    def classes(self) -> int:
        return self.loss.classes

    @property
    def lanes(self) -> int:
        """They fill whole cache lines, unless there is only one."""
        used = self.fits * self.classes
        return ceil_div(used, LINE) * LINE if used > 1 else 1

    @property
    @abstractmethod
    def weights(self) -> Array:
        """The total of each fit's rows."""

    @property
    def empty_columns(self) -> Array:
        """Marks columns that are known to tell no fit anything."""
        return np.zeros(self.d, bool)

    @abstractmethod
    def evaluate(self, X: Array) -> Evaluation: ...

    @abstractmethod
    def deviances(self, at: Evaluation) -> Array: ...

    @abstractmethod
    def first_intercepts(self, x: Array) -> Array:
        """About the best for the coefficients x, which are by column and class."""

    @abstractmethod
    def own_intercepts(self, columns: Array, coefs: Array, intercepts: Array) -> Array:
        """In the data's own units, by fit and class. `coefs` is by fit, column and class."""


class Moments(NamedTuple):
    """Some rows by their sums alone. With an intercept, the sums are about the rows' own means."""

    summary: Summary
    means: Array
    target_mean: float

    @property
    def gram(self) -> Array:
        assert self.summary.gram is not None
        return self.summary.gram


class ByGrams(Batch):
    """Least squares, whose gradients need no pass."""

    loss, has_intercept, tested_rows = SQUARED, False, 0

    def __init__(self, each: Sequence[Moments]) -> None:
        self.each, self.fits, self.d = each, len(each), len(each[0].means)

    @property
    def weights(self) -> Array:
        return np.array([own.summary.weight for own in self.each])

    def evaluate(self, X: Array) -> Evaluation:
        descent, losses, product = np.zeros(X.shape), np.empty(self.fits), np.empty(self.d)
        for f, own in enumerate(self.each):
            x, sums = X[:-1, f].copy(), own.summary
            native.write_symmetric_product(own.gram, x, product)
            descent[:-1, f] = sums.correlations - product
            losses[f] = (sums.target_squares + x @ (product - 2 * sums.correlations)) / 2
        return Evaluation(descent, losses, np.zeros(self.fits))

    def deviances(self, at: Evaluation) -> Array:
        return 2 * at.loss

    def first_intercepts(self, x: Array) -> Array:
        return np.zeros(1)

    def own_intercepts(self, columns: Array, coefs: Array, intercepts: Array) -> Array:
        pairs = zip(self.each, coefs, strict=True)
        return np.array([own.target_mean - own.means[columns] @ x for own, x in pairs])


@dataclass(frozen=True, eq=False)
class ByPasses(Batch):
    """Any loss. One read of A gives the exact gradient of every fit."""

    data: Matrix  # centred, if there is an intercept
    loss: Family  # which is bound to that data
    roles: Roles
    fills: Fills = Fills(np.zeros(0, int), np.zeros((0, 1)))  # noqa: RUF009 (it is immutable)
    shortcuts: Shortcuts = Shortcuts()  # noqa: RUF009

    @property
    def fits(self) -> int:  # type: ignore[override]
        return self.roles.training.shape[1]

    @cached_property
    def tested_rows(self) -> int:  # type: ignore[override]
        by_role = np.bincount(self.roles.of_rows) if len(self.roles.of_rows) else [self.data.n]
        counts = by_role @ self.roles.testing
        return int(counts[counts > 0].min(initial=self.data.n))

    @property
    def d(self) -> int:  # type: ignore[override]
        return self.data.d - len(self.fills.columns)

    @property
    def has_intercept(self) -> bool:  # type: ignore[override]
        return self.data.centred

    @property
    def weights(self) -> Array:
        return self._survey[0]

    @property
    def empty_columns(self) -> Array:
        return self.data.norms()[: self.d] == 0

    def deviances(self, at: Evaluation) -> Array:
        return 2 * (at.loss + self._survey[1])

    def mean_held_out(self, at: Evaluation) -> Array:
        """Each fit's mean deviance on its test."""
        weights, constants = self._survey_of_tests
        return 2 * (at.held_out + constants) / np.where(weights > 0, weights, 1.0)

    @cached_property
    def _survey(self) -> Array:
        return self.data.reduce(partial(_survey, self.loss, self.roles))

    @cached_property
    def _survey_of_tests(self) -> Array:
        tests = self.roles._replace(training=self.roles.testing)
        return self.data.reduce(partial(_survey, self.loss, tests))

    @cached_property
    def _shifts(self) -> Array:
        return shifts(self.data) if self.has_intercept else np.zeros(self.data.d)

    @cached_property
    @timed("t_sketch")
    def sketch(self) -> Array:
        """SA, for the Hessians of one least-squares fit."""
        return CountSketch(ROUGH_GAMMA * self.data.d, self.data.n, 0).apply(self.data)

    @cached_property
    def unshifted_means(self) -> Array:
        """What is left of the columns' means once a pass has shifted them."""
        return self.data.means()[0] - self._shifts

    def first_intercepts(self, x: Array) -> Array:
        if not self.has_intercept:
            return np.zeros(self.classes)
        return self.loss.null_intercepts(self.data) - self.unshifted_means[: self.d] @ x

    def own_intercepts(self, columns: Array, coefs: Array, intercepts: Array) -> Array:
        own = intercepts - self._shifts[columns] @ coefs
        for shift, j, differences in zip(self._shifts[self.d :], *self.fills, strict=True):
            own -= shift * differences[:, None] * coefs[:, columns == j].sum(axis=1)
        return own

    @cached_property
    def task(self) -> "Pass":
        tables = zeros_by_lane(2 * len(self.roles.training), self.lanes).reshape(2, -1, self.lanes)
        tables[:, :, : self.fits] = self.roles.training, self.roles.testing
        return Pass(
            self.loss, self.fits, self.roles._replace(training=tables[0], testing=tables[1])
        )

    @property
    def is_plain_least_squares(self) -> bool:
        """Whether it is one fit, with the squared loss, of all the rows as they are."""
        is_whole = not (len(self.roles.of_rows) or len(self.fills.columns))
        return self.loss.quadratic and self.fits == 1 and is_whole

    def _by_residuals(self, x: Array, intercept: float) -> Evaluation:
        """By an ordinary solve's pass, which takes the best intercept, and is free at x = 0."""
        point, weight = self.data.evaluate(x), self.data.summary().weight
        excess = intercept - self.first_intercepts(x)[0]
        descent = np.append(
            point.descent - weight * excess * self.unshifted_means, -weight * excess
        )
        loss = np.array([point.deviance + weight * excess**2]) / 2
        return Evaluation(descent[:, None], loss, loss)

    def evaluate(self, X: Array) -> Evaluation:
        if self.is_plain_least_squares:
            return self._by_residuals(X[:-1, 0].copy(), X[-1, 0])
        filled, used = self.fills.columns, self.fits * self.classes
        if not len(filled):
            descent, losses = self.data.reduce(partial(self.task.sums, X))
            return Evaluation(descent, *losses[:, : self.fits])
        differences = np.zeros((len(filled), self.lanes))
        differences[:, :used] = np.tile(self.fills.differences, self.classes)
        whole = np.vstack([X[:-1], differences * X[filled], X[-1:]])
        descent, losses = self.data.reduce(partial(self.task.sums, whole))
        descent[filled] += differences * descent[self.d : -1]
        return Evaluation(np.vstack([descent[: self.d], descent[-1:]]), *losses[:, : self.fits])

    def on_columns(self, columns: Array) -> "ByPasses":
        """For Hessians, to which the fits' own fills make next to no difference."""
        if len(columns) == self.data.d:
            return self
        return replace(self, data=self.data.columns(columns), fills=ByPasses.fills)


def _survey(loss: Family, roles: Roles, rows: Rows) -> Array:
    """Each fit's total weight, and its `deviance_constant`."""
    assert rows.b is not None
    each = (roles.weights(rows, fit) for fit in range(roles.training.shape[1]))
    return np.array(
        [(weights.sum(), loss.deviance_constant(rows.b, weights)) for weights in each]
    ).T


class Pass(NamedTuple):
    """The kernel's work on one block of rows. Its tables are padded to the lanes."""

    loss: Family
    fits: int
    roles: Roles

    def sums(self, X: Array, rows: Rows, with_descent: bool = True) -> tuple[Array, Array]:
        """The descent, and the training and test losses, at η = (a − shift)ᵀx / scale + c."""
        if X.shape[1] == 1:
            sums = self._of_one(X, rows)[0]
            descent = np.append(sums.summary.correlations, sums.summary.target_sum)
            return descent[:, None], np.full((2, 1), sums.loss)
        shift, scale = rows.view.shift, rows.view.scale
        for_stored = self._for_stored(X, rows)

        def share(lo: int, hi: int) -> tuple[Array, Array]:
            descent, losses = padded(len(X) * with_descent, X.shape[1]), np.zeros((2, X.shape[1]))
            self._add(rows, (lo, hi), for_stored, descent, losses, descent[:0])
            return descent, losses

        work = (rows.pass_work + 8 * rows.n) * X.shape[1] / 8
        descent, losses = rows.summed(share, work, holds=X.size / 4)
        if with_descent and shift is not None:
            descent[:-1] -= shift[:, None] * descent[-1]
        if with_descent and scale is not None:
            descent[:-1] /= scale[:, None]
        return descent, losses

    def curvatures(self, X: Array, rows: Rows) -> Array:
        """Each row's wℓ″ in each lane, or with several classes its wp."""
        if X.shape[1] == 1:
            return self._of_one(X, rows)[1][:, None]
        out, losses = padded(rows.n, X.shape[1]), np.zeros((2, X.shape[1]))
        self._add(rows, (0, rows.n), self._for_stored(X, rows), out[:0], losses, out)
        return out

    def _of_one(self, X: Array, rows: Rows) -> tuple[LossSums, Array]:
        """One lane would waste most of a vector, so it takes the kernel of an ordinary solve."""
        if len(self.roles.of_rows):
            rows = rows.seen_with(weights=self.roles.weights(rows, 0))
        rows = rows.seen_with(offsets=None) if self.loss.quadratic else rows
        return rows.loss_sums(self.loss.formula, X[:-1, 0].copy(), X[-1, 0])

    def _for_stored(self, X: Array, rows: Rows) -> Array:
        """The same fits, for the rows as they are stored."""
        shift, scale = rows.view.shift, rows.view.scale
        if shift is None and scale is None:
            return X
        out = padded(*X.shape)
        out[:-1] = X[:-1] if scale is None else X[:-1] / scale[:, None]
        out[-1] = X[-1] if shift is None else X[-1] - shift @ out[:-1]
        return out

    def _add(
        self, rows: Rows, span: tuple[int, int], X: Array, descent: Array, losses: Array, out: Array
    ) -> None:
        assert rows.b is not None
        loss, roles, offsets = self.loss, self.roles.of(rows), or_nothing(rows.view.offsets)
        offsets = NOTHING if loss.quadratic else offsets
        model, tables = (X, self.fits, loss.classes, *loss.formula), self.roles[1:]
        for own, A in rows.stretches(*span):
            by_row = loss.coded(rows.b[own]), rows.weights[own], offsets[own], roles[own]
            native.add_batch(A, *model, *by_row, *tables, descent, losses, out[own])
