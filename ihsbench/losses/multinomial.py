"""Several classes, with an η for each: their probabilities are its softmax.

Here the intercepts are variables like any other, with no penalty. See `matrices.classes`.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_softmax, softmax

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.losses.curved import Curved, shifts
from ihsbench.losses.family import Family
from ihsbench.matrices.base import Matrix, Rows
from ihsbench.matrices.classes import Block, Margins, Softmax, others
from ihsbench.matrices.inputs import real_array, vector
from ihsbench.matrices.passes import Formula
from ihsbench.matrices.point import Expansion, Point
from ihsbench.matrices.summary import Summary
from ihsbench.matrices.views import Centred

LEAST = -60.0  # No class's log-probability counts as lower in a gradient, so that none vanishes.


@dataclass(frozen=True, eq=False)
class Multinomial(Curved, Family):
    """The classes are the distinct targets, in ascending order. `bind` finds and weighs them."""

    name = "multinomial"
    classifies = True
    formula = Formula(name)
    labels: Array = field(default_factory=lambda: np.empty(0), repr=False)
    totals: Array = field(default_factory=lambda: np.empty(0), repr=False)

    def invalid_targets(self, b: Array) -> tuple[Array, str]:
        return b != np.rint(b), "whole numbers that stand for classes"

    @property
    def classes(self) -> int:
        return len(self.labels)

    def deviance_constant(self, b: Array, weights: Array) -> float:
        return 0.0

    def null_intercepts(self, centred: Matrix) -> Array:
        return np.log(self.totals / self.totals.mean())

    def recession_direction(self, b: Array) -> Array:
        return np.ones(len(b))  # Its rows are margins.

    def centred(self, data: Matrix) -> Matrix:
        """A shift costs its passes a copy of each block, so only a far-off column gets one."""
        return Centred(data, (np.zeros(data.d), np.zeros(())))

    def bind_to_fold(self, data: Matrix) -> Self:
        labels, totals = self._weighed(data)
        return replace(self, labels=labels[totals > 0], totals=totals[totals > 0])

    def _weighed(self, data: Matrix) -> tuple[Array, Array]:
        """The classes, and the weight of each."""
        data.summary()  # It refuses NaN in A.
        found = data.reduce(self._classes)
        labels, codes = np.unique(np.concatenate([own for own, _ in found]), return_inverse=True)
        return labels, np.bincount(codes, np.concatenate([weights for _, weights in found]))

    def bind(self, data: Matrix) -> Self:
        labels, totals = self._weighed(data)
        if len(labels) < 2:
            raise InputError("every target is the same (one class). Check the target.")
        if data.centred and not totals.all():
            fault = f"class {labels[totals.argmin()]:g} has no weight in the rows that are fitted"
            raise InputError(
                f"{fault}, so no intercept is best. Drop it, or merge it with another."
            )
        return replace(self, labels=labels, totals=totals)

    def _classes(self, rows: Rows) -> list[tuple[Array, Array]]:
        assert rows.b is not None
        if rows.view.offsets is not None:
            raise InputError(
                "an offset would move every class alike, and do nothing. Leave it out."
            )
        self.check(rows.b, rows.start)
        labels, codes = np.unique(rows.b, return_inverse=True)
        return [(labels, np.bincount(codes, rows.weights if len(rows.weights) else None))]

    # Its variables.

    def in_variables(self, data: Matrix) -> Matrix:
        return Margins(data, self.labels)

    def variables(self, data: Matrix, x0: ArrayLike | None) -> Array:
        assert isinstance(data, Margins)
        X, d = np.zeros((data.classes, data.width)), data.base.d
        if x0 is not None:
            given = real_array("x0", x0)
            if given.shape != (d, data.classes):
                wanted = (
                    f"a row for each column of A and a column for each class, {d, data.classes}"
                )
                raise InputError(f"x0 must have {wanted}, but its shape is {given.shape}")
            X[:, :d] = vector("x0", given.T.ravel(), given.size, "coefficient").reshape(-1, d)
        if data.base.centred:
            X[:, d] = np.log(self.totals) - X[:, :d] @ (data.base.means()[0] - shifts(data.base))
            X[:, d] -= X[:, d].mean()
        return X.ravel()

    def coefficients(self, data: Matrix, x: Array) -> Array:
        assert isinstance(data, Margins)
        return data.by_class(x)[:, : data.base.d].T

    def intercept(self, data: Matrix, x: Array, at: Point | None) -> Array:
        """They sum to zero."""
        assert isinstance(data, Margins)
        if not data.base.centred:
            return np.zeros(data.classes)
        intercepts = x[data.intercepts] - shifts(data.base) @ self.coefficients(data, x)
        return intercepts - intercepts.mean()

    # Its pass.

    def evaluate(self, data: Matrix, x: Array, intercept: float | None = None) -> Point:
        assert isinstance(data, Margins)
        blocks, sums, squares, scalars = data.summed(partial(_pass, data, data.by_class(x)))
        masses = np.concatenate([own for _, own in sorted(blocks, key=lambda block: block[0])])
        descent, weighted = (part.ravel()[data.chosen] for part in np.split(sums.astype(float), 2))
        loss, magnitude, weight, noise = scalars
        summary = Summary(weight, weighted, squares.ravel()[data.chosen], descent, 0.0, noise)
        expansion = Expansion(x, 0.0, False, summary, magnitude, frozen(masses.ravel()))
        return Point(x, descent, 2 * loss, weight, expansion)

    def local(self, data: Matrix, at: Point | None) -> Matrix:
        assert at is not None and at.curved.curvatures is not None and isinstance(data, Margins)
        return Softmax(data, at.curved.curvatures.reshape(-1, data.classes), at.curved.sums)

    # As a model. η has a column for each class, and b counts the classes from 0.

    def coded(self, b: Array) -> Array:
        is_coded = self.labels[0] == 0 and self.labels[-1] == self.classes - 1
        return b if is_coded else np.searchsorted(self.labels, b) * 1.0

    def derivatives(self, eta: Array, b: Array) -> tuple[Array, Array]:
        p = self.mean(eta)
        return (b[:, None] == np.arange(eta.shape[1])) - p, p * (1 - p)

    def mean(self, eta: Array) -> Array:
        return softmax(eta, axis=1)

    def deviances(self, eta: Array, b: Array) -> Array:
        return -2 * log_softmax(eta, axis=1)[np.arange(len(b)), b.astype(int)]

    def null_deviance(self, b: Array, weights: Array, offsets: Array | float) -> float:
        totals = np.bincount(b.astype(int), weights)
        totals = totals[totals > 0]
        return float(-2 * totals @ np.log(totals / totals.sum()))


def _pass(data: Margins, X: Array, block: Block) -> tuple[list, Array, Array, Array]:
    """The block's wp, its sums with weights −wℓ′ and wℓ″, its squares, and the scalars.

    The sums have extra digits, as a kernel's compensated ones do.
    """
    eta, w = block.times(X), block.weights
    own = data.codes(block), np.arange(len(w))
    sizes, eta = np.abs(eta).max(axis=0), eta - eta.max(axis=0)
    p = np.exp(np.maximum(eta, LEAST))
    totals = p.sum(axis=0)
    p /= totals
    masses, rest = w * p, others(p)
    scores, curvatures = -masses, masses * rest
    scores[own] = w * rest[own]
    noise = np.sum(scores**2) + np.sum((curvatures * (1 + sizes)) ** 2)
    loss = w @ (np.log(totals) - eta[own])
    scalars = np.array([loss, loss + w @ (1 + sizes), curvatures.sum(), noise])
    sums = block.sums(np.vstack([scores, curvatures])).astype(np.longdouble)
    return [(block.place.start, masses.T)], sums, block.sums(curvatures, 2), scalars


MULTINOMIAL = Multinomial()
