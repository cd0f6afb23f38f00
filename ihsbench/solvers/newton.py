"""The one Newton loop, its two searches, and the Hessians that come from A itself.

A Newton solver is a source of Hessians and a search. The sketched sources are in `ihs`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.losses import squared
from ihsbench.matrices.base import Point
from ihsbench.solvers import hessians
from ihsbench.solvers.clock import timed
from ihsbench.solvers.costs import Factor, Facts
from ihsbench.solvers.hessians import HessianModel
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.rank import Case, Conditioning, sample_conditioning
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import NO_ROOM, TOO_ILL_CONDITIONED, GaveUp, Iterate, Solver, WarmStart
from ihsbench.solvers.stopping import Step, in_row_space, with_stopping_rule


class HessianSource(ABC):
    """The Hessians of one solve. The class itself says what they should cost."""

    sketches = False
    redrawn = False  # whether each step has a new one

    def __init__(self, objective: Objective, warm: WarmStart, settings: Settings) -> None:
        self.objective, self.warm, self.settings = objective, warm, settings
        self.sketching = settings.sketching

    @classmethod
    def unfit(cls, facts: Facts) -> str | None:
        return None if facts.shape.fits_square(facts.shape.d) else NO_ROOM

    @classmethod
    @abstractmethod
    def cost(cls, facts: Facts, settings: Settings) -> float:
        """With the passes that the steps then need."""

    @abstractmethod
    def first(self) -> tuple[HessianModel, Point]:
        """The first Hessian, and the point to start from. One pass may serve both."""

    def after(self, step: Step) -> HessianModel:
        """The Hessian for the next step."""
        return self.with_damping_reviewed(step.model, step)

    def evaluate(self, x: Array) -> Point:
        """The pass at the end of a step, which a source may use for its own work too."""
        return self.objective.evaluate(x)

    def starting_point(self) -> Point:
        return self.warm.point or self.evaluate(self.warm.x)

    @timed("t_hessian")
    def with_damping_reviewed(self, model: HessianModel, step: Step) -> HessianModel:
        """Weaken the damping once it has held back two steps in a row.

        That happens when x must go far in directions that A sends to zero, as under a tiny penalty.
        """
        H, noise = step.hessian, self.objective.gradient_noise(step.start)
        bias = H.damping_bias(step.p, noise) if model.rank.keeps_rank else 0.0
        dominated = bool(bias) and bias**2 > H.data_quad_form(step.p)
        if dominated and model.damping_dominated:
            return self.with_weaker_damping(model, step)
        return replace(model, damping_dominated=dominated)

    def with_weaker_damping(self, model: HessianModel, step: Step) -> HessianModel:
        return hessians.with_weaker_damping(model, redrawn=self.redrawn)


Search = Callable[[HessianSource, HessianModel, Point, Array], Step]  # from a point towards z


@dataclass(frozen=True)
class Newton(Solver):
    source: type[HessianSource]
    search: Search

    @property
    def sketches(self) -> bool:  # type: ignore[override]
        return self.source.sketches

    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        return self.source.unfit(facts)

    def cost(self, facts: Facts, settings: Settings) -> float:
        return self.source.cost(facts, settings)

    def measure(self, facts: Facts, objective: Objective, settings: Settings) -> Facts:
        """Where AᵀA is dear, a sample of the rows tells in what precision it would serve."""
        has_choice = settings.method in ("auto", "exact") and not settings.sketching.is_asked_for
        is_open = facts.conditioning is Conditioning.UNKNOWN and not facts.at_hand
        if has_choice and is_open and settings.costs.float32_pays(facts.shape):
            return facts._replace(conditioning=sample_conditioning(objective.hessian()))
        return facts

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        source = self.source(objective, warm, settings)
        steps = self._steps(source, guess=warm.guess)
        return with_stopping_rule(objective, steps, settings.tol, source.sketching.label)

    def _steps(self, source: HessianSource, guess: Array | None) -> Iterator[Step]:
        model, point = source.first()
        while True:
            z = solve_subproblem(source.objective, model, point, guess)
            step = self.search(source, model, point, z)
            yield step
            model, guess = source.after(step), step.end.x
            point = source.evaluate(step.end.x) if step.is_predicted else step.next


@timed("t_solve")
def solve_subproblem(
    objective: Objective, model: HessianModel, point: Point, guess: Array | None = None
) -> Array:
    """With AᵀA itself, a second go takes away the damping's bias, and needs no pass."""
    objective, H = in_row_space(objective, model), model.hessian
    z = objective.step(H, point, guess)
    if not _is_gram(model) or not H.damping_part(z - point.x).any():
        return z
    return objective.step(H, _predicted(model, point, z))


# Searches.


def unit_step(source: HessianSource, model: HessianModel, point: Point, z: Array) -> Step:
    """Go to z. A step that ends well within the tolerance is not worth a pass."""
    if is_negligible(source.objective, model, point, z, source.settings.tol):
        return Step(point, _predicted(model, point, z), model, is_predicted=True)
    return Step(point, source.evaluate(z), model)


def exact_line_search(source: HessianSource, model: HessianModel, point: Point, z: Array) -> Step:
    """Go to the best point on the line. The loss is quadratic, so the pass at z tells all of it."""
    objective, step = source.objective, Step(point, source.evaluate(z), model)
    with timed("t_solve"):
        curvature = step.quad_form + float(model.true.ridge * step.p @ step.p)
        t, x = objective.h.line_search(
            step.hessian, objective.descent(point), point.x, z, curvature
        )
        searched = squared.interpolated(point, step.end, t, x)
        if objective.value(step.end) < (1 - 1e-9) * objective.value(searched):  # misled by rounding
            t, searched = 1.0, step.end
        return replace(step, searched=searched, length=t)


def is_negligible(
    objective: Objective, model: HessianModel, point: Point, z: Array, tol: float
) -> bool:
    if not _is_gram(model):
        return False
    p = z - point.x
    error = model.step_error_bound(p, np.sqrt(model.hessian.data_quad_form(p)))
    return bool(error <= tol / 2 * objective.fit_norm(point))


def _is_gram(model: HessianModel) -> bool:
    """Whether it is AᵀA itself, which can then predict a gradient."""
    return model.gram is not None and not model.m


def _predicted(model: HessianModel, point: Point, z: Array) -> Point:
    H, p = model.hessian, z - point.x
    return squared.predicted(point, z, H.times(p)[0] - H.added_part(p))


# Hessians from A itself. The first step solves the problem, and the second checks it.


class GramMatrix(HessianSource):
    @classmethod
    def unfit(cls, facts: Facts) -> str | None:
        return (
            TOO_ILL_CONDITIONED if facts.conditioning is Conditioning.ILL else super().unfit(facts)
        )

    @classmethod
    def cost(cls, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        forming, passes = costs.of_gram(A), costs.direct_passes
        if facts.conditioning is not Conditioning.FAIR and costs.float32_pays(A):
            forming, passes = forming / 2, costs.float32_passes
        shared = 0.0 if facts.at_hand is Factor.GRAM else forming + costs.of_factor(A.d)
        return shared / settings.solves + passes * costs.of_pass(A)

    def first(self) -> tuple[HessianModel, Point]:
        warm, true = self.warm, self.objective.hessian(self.warm.point)
        if warm.model and warm.at_hand is Factor.GRAM:
            return warm.model, self.starting_point()
        gram = warm.gram or hessians.form_gram(true, warm.conditioning, self.settings.costs)
        if gram.rank.case is Case.ILL_CONDITIONED:
            raise GaveUp(TOO_ILL_CONDITIONED, warm._replace(conditioning=Conditioning.ILL))
        return hessians.from_gram(true, *gram), self.starting_point()

    def with_weaker_damping(self, model: HessianModel, step: Step) -> HessianModel:
        point = None if step.is_predicted else step.end
        warm = WarmStart(step.end.x, point, conditioning=Conditioning.ILL)
        raise GaveUp("the damping that a singular AᵀA needs holds the steps back", warm)


class QRFactor(HessianSource):
    @classmethod
    def cost(cls, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        forming = A.n * A.d * (A.d * costs.qr_product + costs.qr_value) + 2 * costs.of_factor(A.d)
        shared = 0.0 if facts.at_hand is Factor.QR else forming
        return shared / settings.solves + costs.qr_passes * costs.of_pass(A)

    def first(self) -> tuple[HessianModel, Point]:
        point, model = self.starting_point(), self.warm.model
        if model is None or self.warm.at_hand is not Factor.QR:
            model = hessians.from_qr(self.objective.hessian(point))
        return model, point


on_gram = Newton(GramMatrix, unit_step)
on_qr = Newton(QRFactor, unit_step)
