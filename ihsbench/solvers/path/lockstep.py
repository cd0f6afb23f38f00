"""Proximal Newton's method for all the fits of a batch at once, from one λ to the next.

At each λ the old Hessians predict the solutions, and one pass gives the exact gradients there, of
every column. The step that those gradients ask for tells how much error it would leave. If that is
little enough the step is taken with no further pass, so most λ cost one. Otherwise the steps go on,
each fit shortening its own until its objective falls. The Hessians are formed again when the
working set changes, or once the extra passes have cost as much as that would.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array, Each
from ihsbench.qp.hessian import StepFailure
from ihsbench.solvers.path.batch import Batch, Evaluation
from ihsbench.solvers.path.curvature import NeedsFloat64, curvature_at
from ihsbench.solvers.path.values import Path, PenaltyPath
from ihsbench.solvers.path.working_set import Curvature, Penalties, Problem, WorkingSet, intake

MOST_PASSES = 80  # at one λ
STRIDE = 4.0  # A λ that is over this many times smaller than the last is approached in stages.
ROUGH = 0.05  # the tolerance of a subproblem on the way
SMOOTH = 1.6  # Up to this ratio of two λ, the last steps tell about the next.
# Weights on the last five solutions, at evenly spaced log λ, that extrapolate a change. They
# continue the last difference with the mean of three second differences, which damps their noise.
EXTRAPOLATION = (4 / 3, -4 / 3, 0.0, -1 / 3, 1 / 3)
# The error that a step leaves, for its length: with Hessians from its own start, and with old ones.
IF_FRESH, IF_STALE = 0.1, 0.4


class Position(NamedTuple):
    """Where a pass was made, and for which λ. x is by fit and variable of the working set."""

    x: Array
    at: Evaluation
    lam: float


class Solutions(NamedTuple):
    """Of every fit, at one λ."""

    chosen: WorkingSet
    x: Array
    unsure: Array  # marks the fits that did not reach the tolerance
    near: Evaluation  # from a pass at nearly this x

    def by_fit(self) -> Path:
        """As a path whose first axis is that of the fits."""
        chosen = self.chosen
        X = np.zeros((len(self.x), len(chosen.columns) + 1, chosen.batch.classes))
        X[:, chosen.places, chosen.classes] = self.x
        intercepts = chosen.batch.own_intercepts(chosen.columns, X[:, :-1], X[:, -1])
        return Path(chosen.columns, X[:, :-1], intercepts, self.unsure)


class Walk:
    """The state of the method. Any step raises `StepFailure` if the problem needs another method.

    `now` is the last pass at which each fit's objective fell, and `solution` the minimiser of the
    quadratic model there. `curvature` is None until Hessians are next needed.
    """

    def __init__(self, batch: Batch, paths: Sequence[PenaltyPath], start: Each = 0.0) -> None:
        """Every fit starts from the same coefficients, which are by column and class."""
        self.batch, penalties = batch, Penalties(batch, paths)
        X = np.zeros((batch.d + 1, batch.classes))
        X[:-1] = np.clip(start, penalties.lower[:-1, None], penalties.upper[:-1, None])
        X[-1] = batch.first_intercepts(X[:-1])
        self.chosen = chosen = WorkingSet(penalties, (X.T != 0) | ~penalties.may_be_left_out)
        x = np.tile(X[chosen.rows, chosen.classes], (batch.fits, 1))
        at = batch.evaluate(chosen.spread(x))
        if not np.isfinite(at.loss).all():
            raise StepFailure("the loss overflows at the start")
        first_entry = chosen.entries(at.descent, 0.0)[1].max(initial=0.0)
        self.now, self.earlier = Position(x, at, float(first_entry)), list[Position]()
        self.solution, self.first_deviances = x, batch.deviances(at)
        self.curvature: Curvature | None = None
        self.extra_passes, self.needs_float64 = 0, False

    def stride(self, lam: float) -> Solutions:
        """One rough step, for λ itself if that is near, and else for a λ on the way there.

        That one is low enough for as many variables to move as the working set can take in.
        """
        levels = self.chosen.entries(self.now.at.descent, lam)[1]
        room = intake(len(self.chosen), len(levels))
        stage = min(self.now.lam / STRIDE, levels[room] if room < len(levels) else 0.0)
        lam = stage if stage > 2 * lam else lam
        self.curvature = self.curvature if self.batch.loss.quadratic else None
        if len(levels):
            self._grow(lam)
        h, lengths = self.chosen.problem(lam), np.ones(self.batch.fits)
        self._minimise_model(h, 0.0, ROUGH)
        for _ in range(MOST_PASSES):
            self.now, has_fallen = self._trial(h, lengths, lam)
            if has_fallen.all():
                break
            lengths /= 4
        self.solution = self.now.x
        return Solutions(self.chosen, self.solution, lengths > 0, self.now.at)

    def solve(self, lam: float, tol: float) -> Solutions:
        """`tol` is the likely error of a held-out deviance, as a share of it."""
        while self.now.lam > STRIDE * lam > 0:
            self.stride(lam)
        if self._has_violators(lam):
            self._grow(lam)
        h = self.chosen.problem(lam)
        self._minimise_model(h, self._unmodelled_change(lam), tol)
        self.earlier = [self.now, *self.earlier][: len(EXTRAPOLATION) - 1]
        lengths, sizes = np.ones(self.batch.fits), np.full(self.batch.fits, np.nan)
        for _ in range(MOST_PASSES):
            self.now, has_fallen = self._trial(h, lengths, lam)
            lengths = np.where(has_fallen, np.minimum(3 * lengths, 1), lengths / 4)
            is_complete = not self._has_violators(lam)
            if not is_complete:
                self._grow(lam)
                h, is_complete = self.chosen.problem(lam), not self._has_violators(lam)
            elif self._hessians().is_whole_loss and lengths.min() == 1:
                return Solutions(self.chosen, self.solution, ~has_fallen, self.now.at)
            sizes, errors = self._correct(h, sizes, tol)
            if is_complete and errors.max() <= tol:
                break
        unsure = ~(errors <= tol) | (not is_complete)
        return Solutions(self.chosen, self.solution, unsure, self.now.at)

    def _correct(self, h: Problem, last_sizes: Array, tol: float) -> tuple[Array, Array]:
        """Step from the last pass. Return each fit's length of step, and its likely error then."""
        self.curvature = self.curvature if self.batch.shortcuts.reuses else None
        is_fresh, self.solution = self.curvature is None, self.now.x
        H, scales = self._minimise_model(h, 0.0, tol)
        p = self.solution - self.now.x
        sizes = np.sqrt(np.abs((p * H.times(p)).sum(axis=1)) / scales)
        if is_fresh:
            return sizes, (IF_FRESH if H.is_exact else 2 * IF_STALE) * sizes
        # Steps that shrink at a steady rate have a geometric sum still to go.
        rates = np.fmin(np.fmax(sizes / np.maximum(last_sizes, 1e-300), 0.1), 0.75)
        to_go = np.where(np.isnan(last_sizes), IF_STALE, np.maximum(rates / (1 - rates), 0.2))
        errors = sizes * to_go
        if errors.max() <= tol:
            return sizes, errors
        self.extra_passes += 1
        passes_to_come = (np.log(np.maximum(errors / tol, 1)) / -np.log(rates)).max()
        if max(self.extra_passes, passes_to_come) < H.price:
            return sizes, errors
        self.curvature = None
        return self._correct(h, last_sizes, tol)

    def _has_violators(self, lam: float) -> bool:
        """Whether any variable outside the working set violated optimality at the last pass."""
        return len(self.chosen.entries(self.now.at.descent, lam)[0]) > 0

    def _grow(self, lam: float) -> None:
        """Take in as many of those as there is room for. The Hessians must then be formed anew."""
        old, positions = self.chosen, [self.now, *self.earlier]
        in_use = np.abs([self.solution, *(each.x for each in positions)]).sum(axis=(0, 1)) > 0
        new = old.grown(self.now.at.descent, lam, in_use)
        self.now, *self.earlier = (own._replace(x=new.moved_from(old, own.x)) for own in positions)
        self.chosen, self.solution, self.curvature = new, new.moved_from(old, self.solution), None

    def _hessians(self) -> Curvature:
        if self.curvature is None:
            self.curvature = curvature_at(self.chosen, self.now.x, self.needs_float64)
            self.extra_passes = 0
        return self.curvature

    def _unmodelled_change(self, lam: float) -> Each:
        """The change in the descent, on the way to λ, that the old Hessians would not predict.

        That is the change in descent + Hx, which is smooth in log λ and so can be extrapolated.
        """
        known = [self.now, *self.earlier]
        is_smooth = len(known) > 1 and 0 < lam < known[0].lam < known[1].lam < SMOOTH * known[0].lam
        if self.batch.loss.quadratic or not is_smooth:
            return 0.0
        ahead, behind = math.log(known[0].lam / lam), math.log(known[1].lam / known[0].lam)
        shares: Sequence[float] = (min(ahead / behind, 2.0), -min(ahead / behind, 2.0))
        if math.isclose(known[-1].lam, lam * math.exp(len(EXTRAPOLATION) * ahead)):
            shares = EXTRAPOLATION if len(known) == len(EXTRAPOLATION) else shares
        terms = [(share, each) for share, each in zip(shares, known, strict=False) if share]
        change = sum(share * self.chosen.taken(each.at.descent) for share, each in terms)
        move = np.sum([share * each.x for share, each in terms], axis=0)
        return change + self._hessians().times(move)

    def _minimise_model(self, h: Problem, change: Each, tol: float) -> tuple[Curvature, Array]:
        """Set `solution`, with `change` added to the descent. Return H and `_squared_scales`."""
        H, now = self._hessians(), self.now
        scales, descent = self._squared_scales(H), self.chosen.taken(now.at.descent) + change
        try:
            self.solution = H.step(h, descent, now.x, self.solution, (tol / 4) ** 2 * scales)
        except NeedsFloat64:
            self.curvature, self.needs_float64 = None, True
            return self._minimise_model(h, change, tol)
        return H, scales

    def _squared_scales(self, H: Curvature) -> Array:
        """An error e in x moves a held-out deviance by about √(eᵀHe / this) of itself.

        That is the deviance, or Σ wℓ″ if it is less. But a test with many rows for each variable
        has a gradient near zero, and so is less sensitive.
        """
        batch, rows = self.batch, self.batch.tested_rows
        scales = np.maximum(batch.deviances(self.now.at), 1e-8 * self.first_deviances)
        if not batch.loss.quadratic:
            scales = np.minimum(np.maximum(scales, 1e-12 * H.weights), H.weights)
        if batch.loss.classifies:  # Only the rows near a boundary count.
            rows = rows * scales / batch.weights
        in_use = np.count_nonzero(self.solution) / batch.fits + 1
        return np.maximum(scales * np.minimum(np.maximum(rows / in_use, 0.1), 36), 1e-300)

    def _trial(self, h: Problem, lengths: Array, lam: float) -> tuple[Position, Array]:
        """The position this far towards `solution`, and marks on the fits whose objective falls.

        The others stay where they were.
        """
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
        return Position(x, at, lam), has_fallen
