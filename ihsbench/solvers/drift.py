"""How the curvature of a loss that is not quadratic has moved, and what that tells.

It tells whether an old Hessian can still certify an answer. And it gives away a problem with no
minimiser, such as separable classes: there some rows' η runs off for ever, at about 1 a step, while
their curvature fades and the steps look ever smaller.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.losses.curved import Curved
from ihsbench.matrices.base import Matrix, Rows
from ihsbench.matrices.point import Point
from ihsbench.matrices.reweighted import Reweighted
from ihsbench.problems.base import Regulariser
from ihsbench.qp.hessian import Hessian, plus_diagonal
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.rank import DAMPING

# Changes of η in one step.
RUNNING = 0.05  # A row that gains this much may be running off,
STILL = 1e-4  # if no row loses more than this,
ROUNDING = 1e-8  # and is, if a nearby direction loses no more than this.
FAR = 12.0  # So may one that has gained this much since the start.
PROJECTIONS = 8
NAMED = 0.01  # A column takes part in a direction if it has this share of the largest part.


class Drift(NamedTuple):
    """The most that any row's log ℓ″ has fallen, and risen."""

    fall: float
    rise: float


def drift(objective: Objective, old: Point, new: Point) -> Drift:
    loss, before, after = objective.loss, old.curved, new.curved
    assert isinstance(loss, Curved)
    if before.curvatures is not None and after.curvatures is not None:
        return Drift(*_extremes(before.curvatures, after.curvatures))

    def on_worker(rows: Rows) -> Array:
        return _extremes(loss.curvatures(before, rows), loss.curvatures(after, rows))

    return Drift(*objective.data.reduce(on_worker, _larger))


def _larger(a: Array, b: Array) -> Array:
    return np.maximum(a, b)


@np.errstate(all="ignore")
def _extremes(old: Array, new: Array) -> Array:
    """A row of no weight gives NaN, which is passed over."""
    ratios = old / new
    return np.log([np.fmax.reduce(ratios, initial=1.0), 1 / np.fmin.reduce(ratios, initial=1.0)])


class _Direction(NamedTuple):
    x: Array
    intercept: float

    @classmethod
    def of(cls, start: Point, end: Point) -> "_Direction":
        change = end.curved.intercept_at(end.x) - start.curved.intercept_at(start.x)
        return cls(end.x - start.x, change)


def runaway_columns(objective: Objective, start: Point, end: Point) -> Array | None:
    """If this step shows that there is no minimiser, the columns to blame, the largest first."""
    loss = objective.loss
    assert isinstance(loss, Curved)
    if objective.h.recession_cone() is None:
        return None
    fall, rise = drift(objective, start, end)
    if fall < RUNNING or rise > STILL:
        return None
    step = _Direction.of(start, end)
    gain, lost = _extreme_gains(objective.data, loss, step)
    return _proved(objective, step, 10 * STILL) if gain >= RUNNING and lost <= STILL else None


def runaway_columns_so_far(objective: Objective, origin: Point, end: Point) -> Array | None:
    """The same from the whole way so far, for when the other rows have not yet come to rest."""
    if objective.h.recession_cone() is None or drift(objective, origin, end).fall < FAR:
        return None
    return _proved(objective, _Direction.of(origin, end), FAR)


def _proved(objective: Objective, way: _Direction, least_gain: float) -> Array | None:
    """The columns to blame, if a direction near the `way` proves that there is no minimiser.

    A row *gains* if its η moves in its `recession_direction`. The proof is a direction that h
    allows for ever, in which some rows gain and none loses. It is found by projecting the way onto
    those that do not move any row which has been seen not to gain.
    """
    loss, data, cone = objective.loss, objective.data, objective.h.recession_cone()
    assert isinstance(loss, Curved) and cone is not None
    tried = [way]
    for _ in range(PROJECTIONS):
        still = Reweighted(data, partial(_marks_still, loss, tuple(tried), least_gain))
        tried.append(_leaving_still(still, cone, tried[-1]))
        gain, lost = _extreme_gains(data, loss, tried[-1])
        if gain < RUNNING:
            return None
        if lost <= ROUNDING:
            parts = np.abs(tried[-1].x) * data.norms()
            named = parts > NAMED * parts.max()
            alone = named & (still.sums.squares == 0)  # It has values only in rows that run off.
            blamed = np.flatnonzero(alone if alone.any() else named)
            return blamed[np.argsort(-parts[blamed])]
    return None


def _extreme_gains(data: Matrix, loss: Curved, direction: _Direction) -> Array:
    """The most that any row gains, and loses."""

    def extremes(rows: Rows) -> Array:
        gains = _gains(loss, direction, rows)
        return np.array([gains.max(), -gains.min()])

    return data.reduce(extremes, _larger)


def _gains(loss: Curved, direction: _Direction, rows: Rows) -> Array:
    """How far each row's η moves in its recession direction. With none, any move is a loss."""
    assert rows.b is not None
    moves, side = rows.fits(direction.x) + direction.intercept, loss.recession_direction(rows.b)
    gains = np.where(side, side * moves, -np.abs(moves))
    return gains * (rows.weights > 0) if len(rows.weights) else gains


def _marks_still(
    loss: Curved, tried: tuple[_Direction, ...], least_gain: float, rows: Rows
) -> Array:
    is_still = _gains(loss, tried[0], rows) < least_gain
    for direction in tried[1:]:
        is_still |= _gains(loss, direction, rows) < 10 * STILL
    return 1.0 * (is_still & (rows.weights > 0) if len(rows.weights) else is_still)


def _leaving_still(still: Reweighted, cone: Regulariser, step: _Direction) -> _Direction:
    """The direction in the cone, near the step, that does not move these rows at all."""
    v = cone.project(step.x)
    if not still.sums.weight:
        return step._replace(x=v)
    G, squares = still.gram(), np.where(still.sums.squares > 0, still.sums.squares, 1.0)
    H = Hessian(plus_diagonal(G, DAMPING * squares), np.sqrt(squares))
    for _ in range(3):
        v = cone.step(H, -still.times(v)[0], v, v)
    return _Direction(v, -float(still.sums.means @ v) if still.centred else 0.0)
