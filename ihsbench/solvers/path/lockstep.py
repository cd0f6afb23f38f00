"""Proximal Newton's method for all the fits of a batch at once, from one λ to the next.

At each λ the stale Hessians predict the solutions, and one pass gives the exact gradients there, of
every column. The step that those gradients ask for tells how much error it would leave. If that is
little enough the step is taken on trust, so most λ cost one pass. Otherwise the steps go on, each
fit shortening its own until its objective falls. The Hessians are formed again once extra passes
have cost as much, or are about to.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.qp.hessian import StepFailure
from ihsbench.solvers.path.batch import Batch, Evaluation
from ihsbench.solvers.path.curvature import Curvature, TooRough, curvature_at
from ihsbench.solvers.path.values import PenaltyPath
from ihsbench.solvers.path.working_set import Penalties, Problem, WorkingSet

MOST_PASSES = 80  # at one λ
STRIDE = 4.0  # An ℓ1 term falls by no more than this factor at a time, so that few variables join.
ON_THE_WAY = 0.05  # the tolerance at a λ that is only passed through
SMOOTH = 1.6  # Up to this ratio of two λ, the last steps tell about the next.
MEMORY = 4  # earlier λ that a prediction draws on
# The error that a step leaves, for its length: with Hessians from its own start, and with old ones.
IF_FRESH, IF_STALE = 0.1, 0.4


class Position(NamedTuple):
    """Where a pass was made. x is by fit and variable of the working set."""

    x: Array
    at: Evaluation
    lam: float  # that it was made for


class Solutions(NamedTuple):
    """Of every fit, at one λ."""

    chosen: WorkingSet
    x: Array
    unsure: Array
    near: Evaluation  # from a pass at nearly this x


def follow(
    batch: Batch, paths: Sequence[PenaltyPath], lambdas: Array, tol: float
) -> Iterator[Solutions]:
    """`tol` is the likely error of a held-out deviance, as a share of it.

    It raises `StepFailure` at a λ that needs another method.
    """
    walk = Walk(batch, paths)
    return (walk.towards(lam, tol) for lam in lambdas.tolist())


class Walk:
    """The state of the method, which `towards` takes to another λ."""

    def __init__(self, batch: Batch, paths: Sequence[PenaltyPath]) -> None:
        self.batch, penalties = batch, Penalties(batch, paths)
        self.chosen = chosen = WorkingSet.least(penalties)
        start = np.clip(0.0, penalties.lower, penalties.upper)
        x = np.tile(start[chosen.rows], (batch.fits, 1))
        x[:, chosen.rows == batch.d] = batch.first_intercepts(start[:-1])
        at = batch.evaluate(chosen.spread(x))
        if not np.isfinite(at.loss).all():
            raise StepFailure("the loss overflows at the start")
        first_entry = chosen.entries(at.descent, 0.0)[1].max(initial=0.0)
        self.now, self.earlier = Position(x, at, float(first_entry)), list[Position]()
        self.solution, self.first_deviances = x, batch.deviances(at)
        self.curvature: Curvature | None = None
        self.extra_passes, self.needs_float64 = 0, False

    def towards(self, lam: float, tol: float) -> Solutions:
        while self.now.lam > STRIDE * lam > 0:
            self._solve(self.now.lam / min(STRIDE, np.sqrt(self.now.lam / lam)), ON_THE_WAY)
        return self._solve(lam, tol)

    def _solve(self, lam: float, tol: float) -> Solutions:
        self._grow(lam)
        h = self.chosen.problem(lam)
        self._step(h, self._drift(lam), tol)
        self.earlier = [self.now, *self.earlier][:MEMORY]
        lengths, sizes = np.ones(self.batch.fits), np.full(self.batch.fits, np.nan)
        for _ in range(MOST_PASSES):
            has_fallen = self._try(h, lengths, lam)
            lengths = np.where(has_fallen, np.minimum(3 * lengths, 1), lengths / 4)
            is_complete = self._grow(lam)
            if self.curvature is None:
                h = self.chosen.problem(lam)
            sizes, errors = self._correct(h, sizes, tol)
            if is_complete and errors.max() <= tol:
                break
        unsure = ~(errors <= tol) | (not is_complete)
        return Solutions(self.chosen, self.solution, unsure, self.now.at)

    def _correct(self, h: Problem, last_sizes: Array, tol: float) -> tuple[Array, Array]:
        """Step from the last pass. Return each fit's length of step, and its likely error then."""
        is_fresh, self.solution = self.curvature is None, self.now.x
        H, scales = self._step(h, 0.0, tol)
        p = self.solution - self.now.x
        sizes = np.sqrt(np.abs((p * H.times(p)).sum(axis=1)) / scales)
        if is_fresh:
            return sizes, (IF_FRESH if H.is_exact else 2 * IF_STALE) * sizes
        rates = np.fmin(np.fmax(sizes / np.maximum(last_sizes, 1e-300), 0.1), 0.75)
        errors = sizes * np.where(
            np.isnan(last_sizes), IF_STALE, np.maximum(rates / (1 - rates), 0.2)
        )
        if errors.max() <= tol:
            return sizes, errors
        self.extra_passes += 1
        still_to_come = (np.log(np.maximum(errors / tol, 1)) / -np.log(rates)).max()
        if max(self.extra_passes, still_to_come) < H.price:
            return sizes, errors
        self.curvature = None
        return self._correct(h, last_sizes, tol)

    def _grow(self, lam: float) -> bool:
        """Take in the variables that violate optimality. Return whether there was room for all."""
        old = self.chosen
        self.chosen, is_complete = old.grown(self.now.at.descent, lam)
        if self.chosen is not old:
            self.now, *self.earlier = (
                each._replace(x=self.chosen.widened(each.x, old))
                for each in (self.now, *self.earlier)
            )
            self.solution, self.curvature = self.chosen.widened(self.solution, old), None
        return is_complete

    def _hessians(self) -> Curvature:
        if self.curvature is None:
            self.curvature = curvature_at(self.chosen, self.now.x, self.needs_float64)
            self.extra_passes = 0
        return self.curvature

    def _drift(self, lam: float) -> Array | float:
        """What the Hessians will miss of the gradient's change on the way to λ.

        They miss the change in descent + Hx, which is smooth in log λ, and is extrapolated.
        """
        known = [self.now, *self.earlier]
        if (
            self.batch.loss.quadratic
            or len(known) < 2
            or not 0 < lam < known[0].lam < known[1].lam < SMOOTH * known[0].lam
        ):
            return 0.0
        ahead, behind = math.log(known[0].lam / lam), math.log(known[1].lam / known[0].lam)
        shares = [min(ahead / behind, 2.0), -min(ahead / behind, 2.0)]
        if len(known) > MEMORY and math.isclose(known[-1].lam, lam * math.exp(len(known) * ahead)):
            shares = [
                4 / 3,
                -4 / 3,
                0.0,
                -1 / 3,
                1 / 3,
            ]  # The bend is a mean, which damps its noise.
        terms = [(share, each) for share, each in zip(shares, known, strict=False) if share]
        change = sum(share * self.chosen.taken(each.at.descent) for share, each in terms)
        move = np.sum([share * each.x for share, each in terms], axis=0)
        return change + self._hessians().times(move)

    def _step(self, h: Problem, drift: Array | float, tol: float) -> tuple[Curvature, Array]:
        """Set `solution` to the model's minimiser. Return the Hessians, and `_squared_scales`."""
        H, now = self._hessians(), self.now
        scales, descent = self._squared_scales(H), self.chosen.taken(now.at.descent) + drift
        try:
            self.solution = H.step(h, descent, now.x, self.solution, (tol / 4) ** 2 * scales)
        except TooRough:
            self.curvature, self.needs_float64 = None, True
            return self._step(h, drift, tol)
        return H, scales

    def _squared_scales(self, H: Curvature) -> Array:
        """An error e in x moves a held-out deviance by about √(eᵀHe / this) of itself.

        That is the deviance, or Σ wℓ″ if it is less. But a test with many rows for each variable
        has a gradient near zero, and so is less sensitive.
        """
        batch = self.batch
        scales, rows = (
            np.maximum(batch.deviances(self.now.at), 1e-8 * self.first_deviances),
            batch.tested_rows,
        )
        if not batch.loss.quadratic:
            scales = np.minimum(np.maximum(scales, 1e-12 * H.weights), H.weights)
        if batch.loss.classifies:  # Only those near a boundary count.
            rows = rows * scales / batch.weights
        in_use = np.count_nonzero(self.solution) / batch.fits + 1
        return np.maximum(scales * np.minimum(np.maximum(rows / in_use, 0.1), 36), 1e-300)

    def _try(self, h: Problem, lengths: Array, lam: float) -> Array:
        """Make a pass this far towards `solution`. The fits whose objective falls move there."""
        old, x = self.now, self.solution
        if (lengths < 1).any():
            x = np.where(lengths[:, None] < 1, old.x + lengths[:, None] * (x - old.x), x)
        at = self.batch.evaluate(self.chosen.spread(x))
        rounding = 1e-12 * (np.abs(old.at.loss) + self.first_deviances)
        has_fallen = at.loss + h.values(x) <= old.at.loss + h.values(old.x) + rounding
        if not has_fallen.all():
            by_lane = np.resize(has_fallen, self.batch.lanes)
            descent = np.where(by_lane, at.descent, old.at.descent)
            at = Evaluation(descent, *np.where(has_fallen, at[1:], old.at[1:]))
            x = np.where(has_fallen[:, None], x, old.x)
        self.now = Position(x, at, lam)
        return has_fallen
