"""Build a subproblem's Hessian from A or from a sketch, in the cheapest form that is safe.

| with unit columns, A is      | H is                                                            |
|------------------------------|-----------------------------------------------------------------|
| well-conditioned             | a Gram matrix, factored by Cholesky                             |
| singular                     | that plus 1e-9 · diag G, which bounds the step and leaves x* be |
| of condition over about 3e5  | from QR of SA or of A; for fresh sketches, from about 3e3 on    |

A singular value counts as zero if it is under 1e-13 or the rounding of A's values would explain it,
and only once a pass has shown that A itself all but sends that direction to zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.qr import triangular_factor
from ihsbench.matrices.dense import Dense, gram
from ihsbench.matrices.point import Point
from ihsbench.matrices.summary import Precision
from ihsbench.qp.hessian import DampedHessian, Hessian, RootHessian, StepFailure
from ihsbench.solvers import rank
from ihsbench.solvers.costs import CostModel, Shape
from ihsbench.solvers.objective import TrueHessian
from ihsbench.solvers.rank import Case, Conditioning, NullSpace, RankInfo

WEAKEST_DAMPING = 1e-8  # as a share of its usual strength
DEVIANCE_ERROR = 1e-10  # the most in a deviance that AᵀA predicts, as a share of it
BEYOND_TOL = 1e-3  # the share of `tol` that is left in x after refinement


class Gram(NamedTuple):
    """AᵀA, and what it says of A."""

    matrix: Array
    rank: RankInfo


@dataclass(frozen=True)
class HessianModel:
    """A stand-in for the true Hessian, and the subproblem's matrix that was made from it."""

    true: TrueHessian
    hessian: Hessian
    rank: RankInfo
    gram: Array | None = None  # stands in for AᵀA, unless the data is ill-conditioned
    rows: Array | None = None  # a matrix with that Gram matrix, kept while QR may need it
    m: int = 0  # the rows that were sketched for it
    damping_scale: float = 1.0  # the share of its usual strength that the damping has
    damping_dominated: bool = False  # whether that held the last step back
    as_formed: Hessian | None = None  # before any update

    @property
    def needs_qr(self) -> bool:
        return self.rank.case is Case.ILL_CONDITIONED

    @property
    def predicts_gradients(self) -> bool:
        """Whether it holds AᵀA itself, and the loss is quadratic."""
        return self.gram is not None and not self.m and self.true.at is None

    def predicted(self, point: Point, z: Array) -> Point:
        """What a pass at z would then tell."""
        H, p = self.hessian, z - point.x
        Gp = H.times(p)[0] - H.added_part(p)
        deviance = max(point.deviance + p @ (Gp - 2 * point.descent), 0.0)
        return Point(z, point.descent - Gp, deviance, point.fit_squares + Gp @ (z + point.x))

    @cached_property
    def gram_error(self) -> float:
        """How far rounding in AᵀA can make a step p miss Ax*, for each unit of ‖scale · p‖.

        It is 0, for unknown, unless the Hessian is a definite AᵀA of a quadratic loss.
        """
        if self.true.at or not self.rank.entry_error:
            return 0.0
        H, size = self.hessian, len(self.hessian.scale)
        scale = H.scale * ~self.true.empty
        weakest = rank.least_eigenvalue(
            lambda v: H.solve(v * scale) * scale, size * bool(scale.any())
        )
        return self.rank.entry_error * float(np.sqrt(size / weakest))

    def step_error_bound(self, p: Array, size: float) -> float:
        """How far from Ax* the step p, of this size, may end."""
        error = self.gram_error
        return min(size, error * float(np.linalg.norm(self.hessian.scale * p))) if error else size

    def settles(self, p: Array, z: Array, tol: float) -> Array:
        """Whether the coefficients z, and not only Az, are accurate after the step p to them.

        The normal equations square the condition number, so with AᵀA itself the steps go on until
        z is as accurate as QR would make it. p and z may have a row for each of several targets.
        """
        step, size = (np.linalg.norm(self.hessian.scale * v, axis=-1) for v in (p, z))
        if not self.gram_error:
            return step <= tol * size
        contraction = self.gram_error**2 / (self.rank.entry_error * p.shape[-1])
        return min(contraction / BEYOND_TOL, 1) * step <= tol * size


# From A itself.


@timed("t_hessian")
def form_gram(true: TrueHessian, conditioning: Conditioning, costs: CostModel) -> Gram:
    """In float32 it takes half the time, and on well-conditioned data a second step mends that."""
    in_float32 = float32_should_serve(true, conditioning, costs)
    return with_rank(true, true.A.gram(np.float32 if in_float32 else np.float64), in_float32)


def float32_should_serve(true: TrueHessian, conditioning: Conditioning, costs: CostModel) -> bool:
    if not costs.float32_pays(Shape.of(true.A)):
        return False
    if conditioning is Conditioning.UNKNOWN:
        conditioning = rank.sample_conditioning(true)
    return conditioning is Conditioning.GOOD


def with_rank(true: TrueHessian, G: Array, in_float32: bool) -> Gram:
    """G = AᵀA with its test of rank. If it is too rough to serve, it is formed again in float64."""
    if in_float32:
        if info := rank.of_float32_gram(true, G):
            return Gram(G, info)
        G = true.A.gram()
    return Gram(G, rank.of_gram(true, G))


@timed("t_hessian")
def roughly(true: TrueHessian, gram_in: Callable[[Precision], Array]) -> HessianModel | None:
    """A Hessian from a Gram matrix in float32, with no test of rank.

    It is None unless the ridge is large enough to make that definite and good enough for steps.
    """
    has_ridge = np.all(true.ridge > rank.RIDGE_OVER_FLOAT32 * true.scale**2)
    if not has_ridge or not rank.fits_float32(true.A):
        return None
    model = from_gram(true, gram_in(np.float32), RankInfo(Case.DEFINITE))
    try:
        _ = model.hessian.R
    except StepFailure:
        return None
    return model


@timed("t_hessian")
def from_gram(true: TrueHessian, G: Array, info: RankInfo) -> HessianModel:
    """From a Gram matrix that is definite or singular."""
    if info.case is Case.DEFINITE and not true.empty.any():
        return HessianModel(true, Hessian(true.from_gram(G), true.scale, true.ridge), info, G)
    damping = info.damping * true.scale**2
    if info.case is Case.DEFINITE:
        damping = np.where(true.empty, damping, 0.0)
    hessian = DampedHessian(true.from_gram(G, damping), true.scale, damping, true.ridge)
    return HessianModel(true, hessian, info, G)


@timed("t_hessian")
def from_qr(
    true: TrueHessian, rows: Array | None = None, damping_scale: float = 1.0
) -> HessianModel:
    """From a QR factorisation of `rows`, or else of A. Only null directions are damped."""
    A, ridge, scale = true.A, true.ridge, true.scale
    rows = (A if rows is None else Dense(rows)).qr_factor()
    is_complete = len(rows) == A.d and not np.any(ridge)
    R = rows if is_complete else triangular_factor(rows, np.sqrt(ridge) * np.eye(A.d))
    null, weakest = rank.null_directions(true, R)
    mixture = np.random.default_rng(0).random(len(null)) @ null / scale
    keeps_rank = not len(null) or rank.is_null(true, mixture)
    strength = np.sqrt(rank.DAMPING)
    if keeps_rank:
        # A constraint can tie a null direction to the weakest real one, so it must be the easier.
        strength = max(min(strength, weakest / 10) * damping_scale, rank.NULL / 10)
    damping = strength * null * scale
    hessian = RootHessian(np.vstack([R, damping]), scale, damping, ridge)
    space = NullSpace((null / scale).T, scale) if len(null) else None
    info = RankInfo(Case.ILL_CONDITIONED, keeps_rank, null=space)
    return HessianModel(true, hessian, info, rows=rows, damping_scale=damping_scale)


def with_weaker_damping(model: HessianModel, *, redrawn: bool = False) -> HessianModel:
    """A hundred times weaker, which takes QR.

    If the sketch is `redrawn` at each step, this Hessian stays as it is, and the next is weaker.
    """
    if model.damping_scale < WEAKEST_DAMPING:
        return model
    scale = model.damping_scale / 100
    if redrawn:
        info = replace(model.rank, case=Case.ILL_CONDITIONED)
        return replace(model, rank=info, damping_scale=scale, damping_dominated=False)
    return replace(from_qr(model.true, model.rows, scale), m=model.m)


# From sketches.


@timed("t_hessian")
def from_sketch(
    true: TrueHessian,
    SA: Array,
    earlier: HessianModel | None = None,
    *,
    keep: float = 0.0,
    redrawn: bool = False,
) -> HessianModel:
    """From a new sketch, mixed with the share `keep` of the `earlier` stand-in.

    The first test of rank that a sketch passes stands for later ones. A sketch that is `redrawn` at
    each step may be singular at any of them, so it is always damped.
    """
    rows = _mixed_rows(SA, earlier, keep)
    if earlier and earlier.needs_qr:
        new = from_qr(true, rows, earlier.damping_scale)
    else:
        known = earlier.rank if earlier and earlier.rank.keeps_rank else None
        new = _from_sketched_gram(true, _mixed_gram(SA, earlier, keep), rows, known, redrawn)
    if new.rows is not None and len(new.rows) > 3 * len(SA):
        new = replace(new, rows=triangular_factor(new.rows))
    return replace(new, m=len(SA), damping_dominated=bool(earlier and earlier.damping_dominated))


def _from_sketched_gram(
    true: TrueHessian, G: Array, rows: Array, known: RankInfo | None, redrawn: bool
) -> HessianModel:
    least = rank.CLEAR_OF_DAMPING if redrawn else rank.CLEAR_OF_ROUNDING
    info = known or rank.of_gram(true, G, rows, least)
    if info.case is Case.ILL_CONDITIONED:
        return from_qr(true, rows)
    new = from_gram(true, G, replace(info, case=Case.SINGULAR) if redrawn else info)
    may_need_qr = not redrawn and isinstance(new.hessian, DampedHessian)
    return replace(new, rows=rows) if may_need_qr or not info.keeps_rank else new


def _mixed_rows(SA: Array, earlier: HessianModel | None, keep: float) -> Array:
    if not keep or earlier is None or earlier.rows is None:
        return SA
    return np.vstack([np.sqrt(keep) * earlier.rows, np.sqrt(1 - keep) * SA])


def _mixed_gram(SA: Array, earlier: HessianModel | None, keep: float) -> Array:
    if not keep or earlier is None or earlier.gram is None:
        return gram(SA)
    return keep * earlier.gram + (1 - keep) * gram(SA)
