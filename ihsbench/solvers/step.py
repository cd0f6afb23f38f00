"""One step of Newton's method: the model's minimiser, and the record of going towards it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.point import Point
from ihsbench.qp.hessian import Hessian
from ihsbench.solvers.hessians import HessianModel
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.rank import normals
from ihsbench.solvers.solver import WarmStart


@dataclass(frozen=True)
class Step:
    """From `start`, the quadratic model gave `end`, and the line search moved to `next`."""

    start: Point
    end: Point
    model: HessianModel
    searched: Point | None = None  # where a line search stopped, if not at the end
    share: float = 1.0  # of p, at which that was
    shortened: float = 1.0  # the share of the model's own step that p is, after backtracking
    is_predicted: bool = False  # whether `end` came from the Gram matrix, and not from a pass

    @property
    def next(self) -> Point:
        return self.searched or self.end

    @property
    def hessian(self) -> Hessian:
        return self.model.hessian

    @property
    def learned(self) -> WarmStart:
        """For a later solve. That starts from a pass, since errors of prediction would add up."""
        if self.is_predicted:
            return WarmStart(self.start.x, self.start, model=self.model, guess=self.end.x)
        return WarmStart(self.end.x, self.end, model=self.model)

    @cached_property
    def p(self) -> Array:
        return self.end.x - self.start.x

    @cached_property
    def Gp(self) -> Array:
        """The change in the gradient: the true Hessian, averaged along the step, times p."""
        return self.start.descent - self.end.descent

    @cached_property
    def quad_form(self) -> float:
        """pᵀGp, which for least squares is ‖Ap‖²."""
        return float(self.p @ self.Gp)

    def gradient_errors(self, objective: Objective) -> Array:
        """Three random vectors, as large as the rounding errors in the gradient at the start."""
        return normals(len(self.p)) * objective.gradient_noise(self.start)

    def rounding_bound(self, objective: Objective) -> float:
        """How far those errors, and rounding z itself, move Az. Constraints would lessen that."""
        moves = np.square(self.hessian.whiten(self.gradient_errors(objective))).sum(axis=1)
        return float(np.sqrt(moves.max())) + objective.rounding_of(self.end)


class History(NamedTuple):
    """What the steps so far have shown, when the loss is not quadratic."""

    lengths: tuple[float, ...] = ()  # ‖p‖_H / ‖Ax‖ of each step that the present H has proposed
    radius: float = np.inf  # of the trust region

    @property
    def last_length(self) -> float:
        return self.lengths[-1] if self.lengths else 1.0

    def with_proposal(self, length: float) -> "History":
        return self._replace(lengths=(*self.lengths, length))

    def with_rejected_step(self) -> "History":
        """Its pass gained nothing, so it counts against H like a step that did not shrink."""
        return self.with_proposal(self.last_length)

    def for_new_hessian(self) -> "History":
        return self._replace(lengths=())


@timed("t_solve")
def minimise_model(
    objective: Objective, model: HessianModel, point: Point, guess: Array | None = None
) -> Array:
    """The minimiser z of the quadratic model at the point, plus h.

    Damping holds a step back a little. If H is AᵀA but for that, the gradient at z is known with no
    pass, and a second step from there removes the bias.
    """
    objective, H = in_row_space(objective, model), model.hessian
    z = objective.step(H, point, guess)
    if not model.predicts_gradients or not H.damping_part(z - point.x).any():
        return z
    return objective.step(H, model.predicted(point, z))


def in_row_space(objective: Objective, model: HessianModel) -> Objective:
    """Least squares on dependent columns has many solutions, and is held to the shortest."""
    null, h = model.rank.null, objective.h
    if null is None or not h.is_smooth or h.has_ridge or not model.rank.keeps_rank:
        return objective
    return replace(objective, h=null.shortest)
