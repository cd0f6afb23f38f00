"""The solvers that sketch: the iterative Hessian sketch in three forms, and sketch-and-solve."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ihsbench.kernels.arrays import Array, frozen
from ihsbench.matrices.base import Matrix, Point
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.inputs import as_rows
from ihsbench.sketches.base import Sketch
from ihsbench.solvers import driver, hessians
from ihsbench.solvers.clock import timed
from ihsbench.solvers.costs import Factor, Facts, Shape
from ihsbench.solvers.hessians import HessianModel
from ihsbench.solvers.newton import (
    HessianSource,
    Newton,
    exact_line_search,
    solve_subproblem,
    unit_step,
)
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.rank import Case, Conditioning
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings, Sketching
from ihsbench.solvers.solver import Iterate, Solver, WarmStart
from ihsbench.solvers.stopping import Step, noise_bound

WASTED = 0.02  # A best step shorter than this means that the sketch all but lost a direction.
REDRAWS = 20  # the most sketches that one step may wait for
WINDOW = 8  # Progress is poor if this many steps together
GAIN = 4.0  # shrink the step by less than this factor.
ABOVE_NOISE = 30  # A step under this many times its rounding error tells nothing of the curvature.
EXPLAINED = 0.75  # Of the sketched residual: a first guess that removes less is not worth a pass.
SMALL_PROBLEM = Settings("exact", tol=1e-12, max_iter=50)


class Sketches(HessianSource):
    sketches = True

    @classmethod
    def cost(cls, facts: Facts, settings: Settings) -> float:
        costs, A, by_qr = settings.costs, facts.shape, facts.conditioning is Conditioning.ILL
        gamma = _settled(A, by_qr, settings).rows(A.d) / A.d
        shared = 0.0 if facts.at_hand is Factor.SKETCH else costs.of_sketch(A, gamma, by_qr)
        return shared / settings.solves + costs.of_sketched_steps(A, gamma, settings.tol)


class FreshSketches(Sketches):
    """A new sketch for each step. On streamed data, a gradient's pass makes the next one."""

    redrawn = True

    def __init__(self, objective: Objective, warm: WarmStart, settings: Settings) -> None:
        super().__init__(objective, warm, settings)
        self._draws = self.sketching.draws(objective.data)
        self._ready: list[Array] = []

    def first(self) -> tuple[HessianModel, Point]:
        point = self.evaluate(self.warm.x)
        return self.renewed(None, point), point

    def after(self, step: Step) -> HessianModel:
        return self.renewed(super().after(step), step.next)

    def evaluate(self, x: Array) -> Point:
        A = self.objective.data
        if not A.streamed:
            return super().evaluate(x)
        with timed("t_sketch"):
            SA, point = next(self._draws).apply_with_gradient(A, x)
            self._ready.append(A.finite(SA))
        return point

    def renewed(self, model: HessianModel | None, at: Point, keep: float = 0.0) -> HessianModel:
        true = self.objective.hessian(at)
        SA = self._ready.pop() if self._ready else _sketch_of(true.A, next(self._draws))
        return hessians.from_sketch(true, SA, model, keep=keep, redrawn=True)


class AveragedSketches(FreshSketches):
    """Each time that a sketch loses a direction, Hessians are averaged over one more sketch."""

    _averaged = 1

    def after(self, step: Step) -> HessianModel:
        self._averaged += step.length < WASTED
        return super().after(step)

    def renewed(self, model: HessianModel | None, at: Point, keep: float = 0.0) -> HessianModel:
        for _ in range(REDRAWS):
            model = super().renewed(model, at, keep=1 - 1 / self._averaged)
            if model.rank.keeps_rank:
                break
            self._averaged += 1
        assert model is not None
        return model


class OneSketch(Sketches):
    """One sketch for the whole solve, and so one pass an iteration.

    Each pass measures AᵀAp for the step p, which gives a BFGS update of the sketched Hessian. With
    an exact line search and no constraint, that amounts to preconditioned conjugate gradients.
    """

    def __init__(self, objective: Objective, warm: WarmStart, settings: Settings) -> None:
        super().__init__(objective, warm, settings)
        self.sketching = _settled(Shape.of(objective.data), warm.needs_qr, settings)
        self._sizes: list[float] = []  # of the steps since the sketch last grew

    def first(self) -> tuple[HessianModel, Point]:
        point = self.starting_point()
        model, point = (self.warm.model, point) if self.warm.model else self._first_sketch(point)
        return self._grown(model, is_poor=False), point

    def after(self, step: Step) -> HessianModel:
        model, sizes, is_poor = step.model, self._sizes, False
        sizes.append(np.sqrt(step.hessian.times(step.p)[1]))
        if sizes[-1] > ABOVE_NOISE * noise_bound(self.objective, step):
            with timed("t_hessian"):
                model = replace(model, hessian=step.hessian.updated(step.p, step.Gp))
            is_slow = len(sizes) > WINDOW and min(sizes[-2:]) * GAIN > sizes[-1 - WINDOW]
            is_poor = step.length < WASTED or is_slow
        return self._grown(self.with_damping_reviewed(model, step), is_poor)

    def _first_sketch(self, point: Point) -> tuple[HessianModel, Point]:
        """Sketch b too, and start from the sketch-and-solve point if that looks much the better."""
        objective, true = self.objective, self.objective.hessian(point)
        SA, Sb = _sketch_with_target(true.A, self.sketching.draw(true.A, 1))
        if self.warm.needs_qr:
            model = replace(hessians.from_qr(true, SA), m=len(SA))
        else:
            model = hessians.from_sketch(true, SA)
        sketched = Point.unpack(point.x, Dense(SA, frozen(Sb)).gradient_sums(point.x))
        explained = np.sum(model.hessian.whiten(sketched.descent) ** 2)
        if not (
            model.rank.keeps_rank and explained > EXPLAINED * objective.residual_norm(sketched) ** 2
        ):
            return model, point
        guess = self.evaluate(solve_subproblem(objective, model, sketched))
        return model, min(point, guess, key=objective.value)

    def _grown(self, model: HessianModel, is_poor: bool) -> HessianModel:
        """Stack a second sketch of the same size on the first. Once that would outgrow A, use A."""
        while model.m and (is_poor or not model.rank.keeps_rank):
            true, m, is_poor = model.true, model.m, False
            self._sizes.clear()
            if 2 * m >= true.A.n:
                gram = hessians.form_gram(true, Conditioning.UNKNOWN, self.settings.costs)
                needs_qr = gram.rank.case is Case.ILL_CONDITIONED
                return hessians.from_qr(true) if needs_qr else hessians.from_gram(true, *gram)
            doublings = (m // self.sketching.rows(true.A.d)).bit_length()
            SA = _sketch_of(true.A, self.sketching.draw(true.A, 1 + doublings, m))
            model = replace(hessians.from_sketch(true, SA, model, keep=0.5), m=2 * m)
        return model


def _settled(A: Shape, by_qr: bool, settings: Settings) -> Sketching:
    """`auto` settles what the user left open. CountSketch can lose a sparse column's direction."""
    given = settings.sketching
    if settings.method != "auto":
        return given
    name = given.name or ("sjlt" if A.sparse else "countsketch")
    gamma = given.gamma or settings.costs.best_gamma(A, settings.tol, by_qr)
    return replace(given, name=name, gamma=gamma)


@timed("t_sketch")
def _sketch_of(A: Matrix, S: Sketch) -> Array:
    return A.finite(S.apply(A))


@timed("t_sketch")
def _sketch_with_target(A: Matrix, S: Sketch) -> tuple[Array, Array]:
    SA, Sb = S.apply_with_target(A)
    return A.finite(SA), Sb


# The paper's iteration, after Pilanci and Wainwright (2016), with a fresh S each time:
#
#     x ← argmin ½‖SA(z − x)‖² − ⟨Aᵀ(b − Ax), z − x⟩ + h(z)
#
plain = Newton(FreshSketches, unit_step)
safe = Newton(AveragedSketches, exact_line_search)  # The objective never rises.
fixed = Newton(OneSketch, exact_line_search)


class SketchAndSolve(Solver):
    """One pass over the data, and then the small problem on SA and Sb (Sarlós, 2006)."""

    sketches = True

    def cost(self, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        return costs.of_pass(A) + costs.of_sketch(A, settings.sketching.rows(A.d) / A.d, False)

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        """One pass can estimate its error but never certify it, so this never says `converged`."""
        S, d = settings.sketching.draw(objective.data, 1), objective.data.d
        small = replace(objective, data=as_rows(*_sketch_with_target(objective.data, S)))
        with timed("t_solve"):
            *_, last = driver.iterate(small, WarmStart(warm.x), SMALL_PROBLEM, lambda: False)
        assert last.point is not None
        error = np.inf
        if S.m > d and small.fit_norm(last.point):
            # Fitting d columns to m rows shrinks the residual by √((m − d) / m).
            true_residual = small.residual_norm(last.point) * np.sqrt(S.m / (S.m - d))
            error = small.relative(np.sqrt(d / (S.m - d)) * true_residual, last.point)
        label = settings.sketching.label
        yield Iterate(last.x, last.objective, error, Status.MAX_ITER, m=S.m, sketch=label)


sketch_and_solve = SketchAndSolve()
