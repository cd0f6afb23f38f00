"""What every loss that is not quadratic shares: its pass, its Hessian's rows and its intercept.

The intercept is eliminated, so that a solver sees only x. A pass uses a guess at the best one, and
gives the gradient as it would be after a Newton step in the intercept alone. It also gives the
columns' means under the weights wℓ″, which tell how the best intercept moves with x. Those make the
guess for the next pass.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.losses.base import Loss
from ihsbench.matrices.base import Matrix, Rows, add
from ihsbench.matrices.passes import Formula, LossSums
from ihsbench.matrices.point import Expansion, Point
from ihsbench.matrices.reweighted import Reweighted

SETTLED = 1e-4  # A first intercept is searched for until its Newton step is this short.
MOST_TRIALS = 200
LARGEST = 700.0  # An argument of exp is held within this, so that the result stays a normal number.


class OutOfRange(InputError):
    """A target that the loss cannot take. Whoever knows a better name for its row can `say` it."""

    def __init__(self, needs: str, row: int, value: float) -> None:
        super().__init__(needs, row, value)
        self.needs, self.row, self.value = needs, row, value

    def say(self, where: str) -> str:
        remedy = "Mend or drop such rows, or choose another loss."
        return f"{self.needs}, but {where} has {self.value:g}. {remedy}"

    def __str__(self) -> str:
        return self.say(f"row {self.row} (counting from 0)")


@dataclass(frozen=True)
class Curved(Loss):
    """A subclass names its compiled `formula`. One that is also a `Family` writes the four methods
    that raise here, besides those of that class.
    """

    quadratic = False
    formula: ClassVar[Formula]
    # `bind` finds these two.
    constant: float = field(default=0.0, kw_only=True, repr=False)  # `deviance_constant`
    null_intercept: float = field(default=0.0, kw_only=True, repr=False)  # about the best at x = 0

    def invalid_targets(self, b: Array) -> tuple[Array, str]:
        """Marks the targets that it cannot take, and says what they should be."""
        raise NotImplementedError

    def deviance_constant(self, b: Array, weights: Array) -> float:
        """The term in b alone that the compiled formula leaves out of Σ wℓ."""
        raise NotImplementedError

    def score_parts(self, b: Array, offsets: Array | float) -> tuple[Array, Array | float]:
        """Positive `up` and `down` such that the score −ℓ′ is up − down, at η = offsets.

        The best intercept is then about log(Σ up / Σ down).
        """
        raise NotImplementedError

    def recession_direction(self, b: Array) -> Array:
        """+1 or −1 if the row's loss falls for ever as η goes that way, and otherwise 0."""
        raise NotImplementedError

    def null_intercepts(self, centred: Matrix) -> Array:
        return np.array([self.null_intercept])

    def bind(self, data: Matrix) -> Self:
        data.summary()  # It refuses NaN in A.
        constant, up, down, lowest, highest = data.reduce(self._survey, _surveyed)
        if data.centred and (lowest > 0 or highest < 0):
            fault = "every target is the same (one class, or all zero), so no intercept is best"
            raise InputError(f"{fault}. Check the target, or fit no intercept.")
        with np.errstate(all="ignore"):
            intercept = float(np.log(up / down)) if data.centred else 0.0
        intercept = intercept if np.isfinite(intercept) else 0.0
        return replace(self, constant=constant, null_intercept=intercept)

    @np.errstate(all="ignore")
    def _survey(self, rows: Rows) -> Array:
        """The `deviance_constant`, the sums of `score_parts`, and the range of the directions."""
        b, offsets = rows.b, rows.view.offsets
        assert b is not None
        self.check(b, rows.start)
        weights = rows.weights if len(rows.weights) else np.ones(rows.n)
        up, down = self.score_parts(b, 0.0 if offsets is None else offsets)
        sides = self.recession_direction(b[weights > 0] if len(rows.weights) else b)
        sums = self.deviance_constant(b, weights), weights @ up, np.sum(weights * down)
        return np.array([*sums, sides.min(initial=1), sides.max(initial=-1)])

    def check(self, b: Array, first_row: int = 0) -> None:
        wrong, wanted = self.invalid_targets(b)
        if wrong.any():
            row = int(np.argmax(wrong))
            raise OutOfRange(f"the {self.name} loss needs {wanted}", first_row + row, float(b[row]))

    @np.errstate(all="ignore")
    def null_eta(self, b: Array, weights: Array, offsets: Array | float) -> Array:
        """η for an intercept alone."""
        eta = np.zeros(len(b)) + offsets
        for _ in range(MOST_TRIALS):
            up, down = self.score_parts(b, eta)
            step = np.clip(np.log((weights @ up) / np.sum(weights * down)), -LARGEST, LARGEST)
            eta += step
            if not 1e-12 < abs(step) < LARGEST:
                break
        return eta

    @np.errstate(all="ignore")
    def evaluate(self, data: Matrix, x: Array, intercept: float | None = None) -> Point:
        if intercept is None:
            return self._with_best_intercept(data, x)
        task = partial(_pass, self.formula, x, intercept, not data.remote)
        (sums, loss, magnitude), blocks = data.reduce(task, _joined)
        parts = [values for _, values in sorted(blocks, key=lambda block: block[0])]
        curvatures = frozen(np.concatenate(parts)) if len(parts) > 1 else next(iter(parts), None)
        magnitude += abs(self.constant)
        expansion = Expansion(x, intercept, data.centred, sums, magnitude, curvatures)
        descent = (
            sums.correlations - sums.means * sums.target_sum if data.centred else sums.correlations
        )
        return Point(x, descent, 2 * (loss + self.constant), float(sums.weight), expansion)

    def _with_best_intercept(self, data: Matrix, x: Array) -> Point:
        """The pass at x once the intercept has been searched for, which takes a pass a trial.

        Newton's steps are at most 1, so from afar they are doubled until they bracket it.
        """
        if not data.centred:
            return self.evaluate(data, x, 0.0)
        intercept = self.null_intercept - (data.means()[0] - shifts(data)) @ x
        low, high, stride = -np.inf, np.inf, 1.0
        for _ in range(MOST_TRIALS):
            point = self.evaluate(data, x, intercept)
            step = point.curved.intercept_step if point.deviance < np.inf else -1.0
            if abs(step) <= SETTLED:
                break
            low, high = (intercept, high) if step > 0 else (low, intercept)
            stride = 2 * stride if abs(step) > 0.9 else 1.0
            intercept += stride * step
            if not low < intercept < high:
                intercept = (low + high) / 2
        return point

    def local(self, data: Matrix, at: Point | None) -> Matrix:
        assert at is not None
        return Reweighted(data, partial(self.curvatures, at.curved), at.curved.sums)

    def curvatures(self, at: Expansion, rows: Rows) -> Array:
        """A block's wℓ″. A cluster's workers find them again, so that they need not travel."""
        if at.curvatures is None:
            return rows.loss_sums(self.formula, at.x, at.intercept)[1]
        return at.curvatures[rows.start : rows.start + rows.n]

    def intercept(self, data: Matrix, x: Array, at: Point | None) -> Any:
        assert at is not None
        return float(at.curved.intercept_at(x) - shifts(data) @ x) if data.centred else 0.0


def _surveyed(a: Array, b: Array) -> Array:
    return np.array([*(a + b)[:3], min(a[3], b[3]), max(a[4], b[4])])


def shifts(centred: Matrix) -> Array:
    """What a pass takes from each column of centred data: nearly its mean. See `View`."""
    means, view = centred.means()[0], centred.some_rows().view
    assert view.rest is not None
    return means - (view.rest if view.scale is None else view.rest / view.scale)


_Pass = tuple[LossSums, list[tuple[int, Array]]]  # with each block's first row and curvatures


def _pass(formula: Formula, x: Array, intercept: float, keep: bool, rows: Rows) -> _Pass:
    sums, curvatures = rows.loss_sums(formula, x, intercept)
    return sums, [(rows.start, curvatures)] if keep else []


def _joined(first: _Pass, second: _Pass) -> _Pass:
    return LossSums(*add(first[0], second[0])), first[1] + second[1]
