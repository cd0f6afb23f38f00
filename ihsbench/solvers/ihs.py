"""The solvers that sketch: the iterative Hessian sketch in three forms, and sketch-and-solve.

When a sketch loses a direction, `ihs-safe` averages over one more. `ihs-fixed` stacks a second one
on its own, as it does after slow progress, and takes AᵀA once that would outgrow A.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.dense import gram as gram_of
from ihsbench.matrices.inputs import as_rows
from ihsbench.matrices.point import Point
from ihsbench.sketches.base import Sketch
from ihsbench.solvers import driver, hessians
from ihsbench.solvers.costs import Factor, Facts
from ihsbench.solvers.hessians import HessianModel
from ihsbench.solvers.line_search import exact_line_search, unit_step
from ihsbench.solvers.newton import Newton
from ihsbench.solvers.objective import Objective, TrueHessian
from ihsbench.solvers.rank import Case, Conditioning
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings, Sketching
from ihsbench.solvers.solver import Iterate, Solver, WarmStart
from ihsbench.solvers.sources import HessianSource
from ihsbench.solvers.step import Step, minimise_model

WASTED = 0.02  # A best step shorter than this means that the sketch all but lost a direction.
REDRAWS = 20  # the most sketches that one step may wait for
SEED_STRIDE = 64  # between sketches at different points. It leaves a seed for each doubling.
WINDOW = 8  # Progress is poor if this many steps together
GAIN = 4.0  # shrink the step by less than this factor.
EXPLAINED = 0.75  # Of the sketched residual: a first guess that removes less is not worth a pass.
SMALL_PROBLEM = Settings("exact", tol=1e-12, max_iter=50)


class Sketches(HessianSource):
    sketches = True
    leaves = Factor.SKETCH

    @classmethod
    def price(cls, facts: Facts, settings: Settings) -> float:
        costs, A, by_qr = settings.costs, facts.shape, facts.conditioning is Conditioning.ILL
        price = costs.of_sketch(A, _settled(facts, settings).rows(A.d) / A.d, by_qr)
        return price if facts.quadratic else price + costs.of_weighted_sketch(A)

    @classmethod
    def best_rate(cls, facts: Facts, settings: Settings) -> float:
        return float(np.sqrt(facts.shape.d / _settled(facts, settings).rows(facts.shape.d)))

    @classmethod
    def cost_of_steps(cls, facts: Facts, settings: Settings) -> float:
        A, gamma = facts.shape, _settled(facts, settings).rows(facts.shape.d) / facts.shape.d
        return settings.costs.of_sketched_steps(A, gamma, settings.tol)


class FreshSketches(Sketches):
    """A new sketch for each step. On streamed data, a gradient's pass makes the next one."""

    redrawn = True

    def __init__(self, objective: Objective, warm: WarmStart, settings: Settings) -> None:
        super().__init__(objective, warm, settings)
        self._draws = self.sketching.draws(objective.data)
        self._ready: list[Array] = []

    def first(self) -> tuple[HessianModel, Point]:
        point = self.evaluate(self.warm.x, self.warm.point)
        return self.at(point), point

    def after(self, step: Step) -> HessianModel:
        return self.at(step.next, super().after(step))

    def evaluate(self, x: Array, near: Point | None = None) -> Point:
        A = self.objective.data
        if not (A.streamed and self.objective.loss.quadratic):
            return super().evaluate(x, near)
        with timed("t_sketch"):
            SA, point = next(self._draws).apply_with_gradient(A, x)
            self._ready.append(A.finite(SA))
        return point

    def at(self, point: Point, earlier: HessianModel | None = None) -> HessianModel:
        return self.renewed(self.lasting(earlier), point)

    def lasting(self, earlier: HessianModel | None) -> HessianModel | None:
        """What an earlier Hessian tells of the next, which is nothing if the weights change."""
        return earlier if self.objective.loss.quadratic else None

    def renewed(self, model: HessianModel | None, at: Point, keep: float = 0.0) -> HessianModel:
        true = self.objective.hessian(at)
        SA = self._ready.pop() if self._ready else _sketch_of(true.A, next(self._draws))
        return hessians.from_sketch(true, SA, model, keep=keep, redrawn=True)


class AveragedSketches(FreshSketches):
    """Each time that a sketch loses a direction, Hessians are averaged over one more sketch."""

    _averaged = 1

    def after(self, step: Step) -> HessianModel:
        self._averaged += step.share < WASTED
        return super().after(step)

    def at(self, point: Point, earlier: HessianModel | None = None) -> HessianModel:
        model = self.lasting(earlier)
        for k in range(self._averaged - 1 if model is None else 0):
            model = self.renewed(model, point, keep=k / (k + 1))
        for _ in range(REDRAWS):
            model = self.renewed(model, point, keep=1 - 1 / self._averaged)
            if model.rank.keeps_rank:
                break
            self._averaged += 1
        assert model is not None
        return model


class OneSketch(Sketches):
    """One sketch for the whole solve, or until the Hessian is stale, and so one pass an iteration.

    Each pass measures AᵀAp for the step p, which gives a BFGS update of the sketched Hessian. With
    an exact line search and no constraint, that amounts to preconditioned conjugate gradients.
    """

    def __init__(self, objective: Objective, warm: WarmStart, settings: Settings) -> None:
        super().__init__(objective, warm, settings)
        self.sketching = _settled(self.facts, settings)
        self._lengths: list[float] = []  # of the steps since the sketch last changed
        self._drawn = 0  # sketches at earlier points

    def first(self) -> tuple[HessianModel, Point]:
        if not self.objective.loss.quadratic:
            return super().first()
        point = self.starting_point()
        model, point = (self.warm.model, point) if self.warm.model else self._first_sketch(point)
        return self._grown(model, is_poor=False), point

    def after(self, step: Step) -> HessianModel:
        model, lengths, is_poor = step.model, self._lengths, False
        lengths.append(np.sqrt(step.hessian.times(step.p)[1]))
        if self.measures_curvature(step):
            model = self.updated(step)
            is_slow = len(lengths) > WINDOW and min(lengths[-2:]) * GAIN > lengths[-1 - WINDOW]
            is_poor = step.share < WASTED or is_slow
        return self._grown(self.with_damping_reviewed(model, step), is_poor)

    def at(self, point: Point, earlier: HessianModel | None = None) -> HessianModel:
        return self.refreshed(point, earlier, 1.0)

    def refreshed(self, point: Point, stale: HessianModel | None, error: float) -> HessianModel:
        """A new sketch, the larger the nearer the solution is, and no smaller than the last."""
        true = self.objective.hessian(point)
        if stale and not stale.m:
            return self._unsketched(true)
        self._lengths.clear()
        self._drawn += SEED_STRIDE
        self.sketching = _settled(self.facts, self.settings_at(error))
        m = max(self.sketching.rows(true.A.d), stale.m if stale else 0)
        SA = _sketch_of(true.A, self.sketching.draw(true.A, self._drawn, m))
        model = hessians.roughly(true, partial(gram_of, SA)) or hessians.from_sketch(true, SA)
        return self._grown(replace(model, m=len(SA)), is_poor=False)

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
        guess = self.evaluate(minimise_model(objective, model, sketched))
        return model, min(point, guess, key=objective.value)

    def _grown(self, model: HessianModel, is_poor: bool) -> HessianModel:
        """Stack a second sketch of the same size on the first. Once that would outgrow A, use A."""
        while model.m and (is_poor or not model.rank.keeps_rank):
            true, m, is_poor = model.true, model.m, False
            self._lengths.clear()
            if 2 * m >= true.A.n:
                return self._unsketched(true)
            doublings = (m // self.sketching.rows(true.A.d)).bit_length()
            SA = _sketch_of(true.A, self.sketching.draw(true.A, 1 + doublings + self._drawn, m))
            model = replace(hessians.from_sketch(true, SA, model, keep=0.5), m=2 * m)
        return model

    def _unsketched(self, true: TrueHessian) -> HessianModel:
        gram = hessians.form_gram(true, Conditioning.UNKNOWN, self.settings.costs)
        needs_qr = gram.rank.case is Case.ILL_CONDITIONED
        return hessians.from_qr(true) if needs_qr else hessians.from_gram(true, *gram)


def _settled(facts: Facts, settings: Settings) -> Sketching:
    """`auto` settles what the user left open. CountSketch can lose a sparse column's direction."""
    given = settings.sketching
    if settings.method != "auto":
        return given
    A, costs, by_qr = facts.shape, settings.costs, facts.conditioning is Conditioning.ILL
    name = given.name or ("sjlt" if A.sparse else "countsketch")
    gamma = given.gamma or costs.best_gamma(A, settings.tol, by_qr)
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

    sketches, quadratic_only = True, False

    def cost(self, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        return costs.of_pass(A) + costs.of_sketch(A, settings.sketching.rows(A.d) / A.d, False)

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        """One pass can estimate its error but never certify it, so this never says `converged`."""
        if not objective.loss.quadratic:  # Its quadratic model at the start is what is sketched.
            first = next(safe.run(objective, warm, settings))
            yield first._replace(status=Status.MAX_ITER, error=first.sharpest_error())
            return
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
