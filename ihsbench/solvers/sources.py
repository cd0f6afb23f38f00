"""Where Newton's method gets its Hessians, and the two sources that use all of A."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.point import Point
from ihsbench.solvers import hessians
from ihsbench.solvers.costs import CostModel, Factor, Facts, Shape
from ihsbench.solvers.hessians import HessianModel
from ihsbench.solvers.objective import Objective, TrueHessian
from ihsbench.solvers.plan import facts_of
from ihsbench.solvers.rank import Case, Conditioning
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import NO_ROOM, TOO_ILL_CONDITIONED, GaveUp, WarmStart
from ihsbench.solvers.step import History, Step

ABOVE_NOISE = 30  # A step under this many times its rounding error tells nothing of the curvature.


class HessianSource(ABC):
    """The stand-ins for the Hessian in one solve. The class methods price them, for a plan."""

    sketches = False
    leaves: Factor  # what a later solve on the same data can take over
    redrawn = False  # whether each step has a new Hessian anyway

    def __init__(self, objective: Objective, warm: WarmStart, settings: Settings) -> None:
        self.objective, self.warm, self.settings = objective, warm, settings
        self.sketching = settings.sketching

    @classmethod
    def unfit(cls, facts: Facts) -> str | None:
        return None if facts.shape.fits_square(facts.shape.d) else NO_ROOM

    @classmethod
    @abstractmethod
    def price(cls, facts: Facts, settings: Settings) -> float:
        """Of one Hessian."""

    @classmethod
    @abstractmethod
    def cost_of_steps(cls, facts: Facts, settings: Settings) -> float:
        """Of the passes that a quadratic loss needs with one such Hessian."""

    @classmethod
    def best_rate(cls, facts: Facts, settings: Settings) -> float:
        """The factor by which a step shrinks the error, if the Hessian is up to date."""
        return 0.0

    @classmethod
    def cost(cls, facts: Facts, settings: Settings) -> float:
        """Of a whole solve. Any other loss first takes some steps with short-lived Hessians."""
        costs, price = settings.costs, cls.price(facts, settings)
        steps = cls.cost_of_steps(facts, settings)
        if facts.quadratic:
            shared = 0.0 if facts.at_hand is cls.leaves else price / settings.solves
            pivots = not facts.smooth and settings.solves > 1  # Each solve reorders the factor.
            return steps + shared + pivots * costs.of_factor(facts.shape.d) / 2
        early_steps = costs.curved_steps * costs.of_step(facts.shape)
        if facts.on_working_set:  # Its search has come near the solution already.
            return steps + early_steps + price
        early_price = cls.price(facts, replace(settings, tol=costs.early_reach))
        return early_steps + (costs.hessians - 1) * early_price + max(steps, early_steps) + price

    @abstractmethod
    def at(self, point: Point, earlier: HessianModel | None = None) -> HessianModel:
        """A new Hessian."""

    def first(self) -> tuple[HessianModel, Point]:
        """The first Hessian, and the point to start from. One pass may serve both."""
        point = self.starting_point()
        kept = self.warm.model if self.warm.at_hand is self.leaves else None
        return kept or self.at(point), point

    def after(self, step: Step) -> HessianModel:
        """The Hessian for the next step: the same one, corrected along this step if it ages."""
        ages = not (self.objective.loss.quadratic or self.redrawn)
        model = self.updated(step) if ages and self.measures_curvature(step) else step.model
        return self.with_damping_reviewed(model, step)

    def should_refresh(self, history: History) -> bool:
        """Whether a new Hessian would save more steps than it costs."""
        if self.redrawn:
            return False
        costs, for_new = self.settings.costs, self.settings_at(history.last_length)
        price = self.price(self.facts, for_new) / costs.of_step(self.facts.shape)
        best_rate = self.best_rate(self.facts, for_new)
        return costs.refresh_pays(history.lengths, self.settings.tol, price, best_rate)

    def refreshed(self, point: Point, stale: HessianModel, error: float) -> HessianModel:
        """A new Hessian, at a point that is about this far from the solution."""
        return self.at(point, stale)

    def settings_at(self, error: float) -> Settings:
        """For a Hessian that is formed at this error. `tol` is how far it should shrink that."""
        return replace(self.settings, tol=self.settings.costs.reach(error, self.settings.tol))

    def measures_curvature(self, step: Step) -> bool:
        """Whether the change in the gradient along the step is clear of rounding."""
        size = np.sqrt(step.hessian.times(step.p)[1])
        return bool(size > ABOVE_NOISE * step.rounding_bound(self.objective))

    @timed("t_hessian")
    def updated(self, step: Step) -> HessianModel:
        """By BFGS. If the curvature can change, `stopping` also needs H as it was formed."""
        as_formed = (step.model.as_formed or step.hessian) if step.model.true.at else None
        hessian = step.hessian.updated(step.p, step.Gp)
        return replace(step.model, hessian=hessian, as_formed=as_formed)

    @cached_property
    def facts(self) -> Facts:
        return facts_of(self.objective, self.warm)

    def evaluate(self, x: Array, near: Point | None = None) -> Point:
        """The pass at the end of a step, which a source may use for its own work too."""
        return self.objective.evaluate(x, near)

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


class GramMatrix(HessianSource):
    """AᵀA. For least squares the first step is the solution, and a second may have to check it."""

    leaves = Factor.GRAM

    @classmethod
    def unfit(cls, facts: Facts) -> str | None:
        is_ill = facts.conditioning is Conditioning.ILL
        return TOO_ILL_CONDITIONED if is_ill else super().unfit(facts)

    @classmethod
    def price(cls, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        reading = 0.0 if facts.quadratic else costs.of_pass(A)  # Otherwise the first pass serves.
        return costs.of_gram(A) / (1 + _in_float32(facts, costs)) + costs.of_factor(A.d) + reading

    @classmethod
    def cost_of_steps(cls, facts: Facts, settings: Settings) -> float:
        costs = settings.costs
        passes = costs.float32_passes if _in_float32(facts, costs) else costs.direct_passes
        return passes * costs.of_pass(facts.shape)

    def first(self) -> tuple[HessianModel, Point]:
        """AᵀA comes first if it can, since its pass then gives the gradient at zero."""
        warm = self.warm
        if warm.model and warm.at_hand is self.leaves:
            return warm.model, self.starting_point()
        return self._from(self.objective.hessian(warm.point), warm), self.starting_point()

    def at(self, point: Point, earlier: HessianModel | None = None) -> HessianModel:
        return self._from(self.objective.hessian(point), WarmStart(point.x, point))

    def _from(self, true: TrueHessian, warm: WarmStart) -> HessianModel:
        costs = self.settings.costs
        may_be_rough = true.at and costs.float32_pays(Shape.of(true.A))
        if may_be_rough and (rough := hessians.roughly(true, true.A.gram)):
            return rough
        gram = warm.gram or hessians.form_gram(true, warm.conditioning, costs)
        if gram.rank.case is Case.ILL_CONDITIONED:
            raise GaveUp(TOO_ILL_CONDITIONED, warm._replace(conditioning=Conditioning.ILL))
        return hessians.from_gram(true, *gram)

    def with_weaker_damping(self, model: HessianModel, step: Step) -> HessianModel:
        point = None if step.is_predicted else step.end
        warm = WarmStart(step.end.x, point, conditioning=Conditioning.ILL)
        raise GaveUp("the damping that a singular AᵀA needs holds the steps back", warm)


def _in_float32(facts: Facts, costs: CostModel) -> bool:
    return facts.conditioning is not Conditioning.FAIR and costs.float32_pays(facts.shape)


class QRFactor(HessianSource):
    """R from a QR factorisation of A, which keeps the digits that AᵀA loses."""

    leaves = Factor.QR

    @classmethod
    def price(cls, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        rows = A.n * A.d * (A.d * costs.qr_product + costs.qr_value)
        return rows + 2 * (costs.of_factor(A.d) + costs.overhead)

    @classmethod
    def cost_of_steps(cls, facts: Facts, settings: Settings) -> float:
        return settings.costs.qr_passes * settings.costs.of_pass(facts.shape)

    def at(self, point: Point, earlier: HessianModel | None = None) -> HessianModel:
        return hessians.from_qr(self.objective.hessian(point))
