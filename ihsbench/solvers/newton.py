"""The one Newton loop, its searches, and the Hessians that come from A itself.

A Newton solver is a source of Hessians and a search. The sketched sources are in `ihs`. If the
loss is not quadratic, a Hessian is kept, with BFGS updates, until a new one would pay.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels.arrays import Array
from ihsbench.losses import squared
from ihsbench.matrices.base import Point
from ihsbench.qp.hessian import StepFailure
from ihsbench.solvers import hessians
from ihsbench.solvers.costs import CostModel, Factor, Facts, Shape
from ihsbench.solvers.hessians import HessianModel
from ihsbench.solvers.objective import Objective, TrueHessian
from ihsbench.solvers.plan import facts_of
from ihsbench.solvers.rank import Case, Conditioning, sample_conditioning
from ihsbench.solvers.search import (
    LEAST_SHARE,
    MOST_TRIALS,
    NO_FALL,
    WIDENING,
    best_on_line,
    has_fallen,
    is_nearly_quadratic,
    reach,
    shrinkage,
    within,
)
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import NO_ROOM, TOO_ILL_CONDITIONED, GaveUp, Iterate, Solver, WarmStart
from ihsbench.solvers.stopping import Step, in_row_space, noise_bound, with_stopping_rule

DEVIANCE_ERROR = 1e-10  # the most in one that is predicted, as a share of it
ABOVE_NOISE = 30  # A step under this many times its rounding error tells nothing of the curvature.


class HessianSource(ABC):
    """The Hessians of one solve. The class itself says what they should cost."""

    sketches = False
    leaves: Factor  # for a later solve
    redrawn = False  # whether each step has a new one

    def __init__(self, objective: Objective, warm: WarmStart, settings: Settings) -> None:
        self.objective, self.warm, self.settings = objective, warm, settings
        self.sketching = settings.sketching
        self.sizes: list[float] = []  # of the steps that the present Hessian has proposed
        self.radius = np.inf  # of the trust region

    @classmethod
    def unfit(cls, facts: Facts) -> str | None:
        return None if facts.shape.fits_square(facts.shape.d) else NO_ROOM

    @classmethod
    @abstractmethod
    def cost(cls, facts: Facts, settings: Settings) -> float:
        """With the passes that the steps then need."""

    @classmethod
    @abstractmethod
    def price(cls, facts: Facts, settings: Settings) -> float:
        """Of one Hessian."""

    @classmethod
    def best_rate(cls, facts: Facts, settings: Settings) -> float:
        """By how much each step shrinks the error, if the Hessian is up to date."""
        return 0.0

    @classmethod
    def with_hessians(cls, facts: Facts, settings: Settings, steps: float) -> float:
        """The cost of a solve whose steps would cost this much if the loss were quadratic."""
        costs, price = settings.costs, cls.price(facts, settings)
        if facts.quadratic:
            shared = 0.0 if facts.at_hand is cls.leaves else price / settings.solves
            pivots = not facts.smooth and settings.solves > 1  # Each solve reorders the factor.
            return steps + shared + pivots * costs.of_factor(facts.shape.d) / 2
        if facts.on_working_set:  # Its search has taken the early steps.
            return steps + costs.curved_steps * costs.of_step(facts.shape) + price
        early_steps = costs.curved_steps * costs.of_step(facts.shape)
        early_price = cls.price(facts, replace(settings, tol=costs.early_reach))
        return early_steps + (costs.hessians - 1) * early_price + max(steps, early_steps) + price

    @abstractmethod
    def at(self, point: Point, earlier: HessianModel | None = None) -> HessianModel:
        """A new Hessian."""

    def renewed_at(self, point: Point, stale: HessianModel) -> HessianModel:
        model = self.at(point, stale)
        self.sizes.clear()
        return model

    def first(self) -> tuple[HessianModel, Point]:
        """The first Hessian, and the point to start from. One pass may serve both."""
        point = self.starting_point()
        kept = self.warm.model if self.warm.at_hand is self.leaves else None
        return kept or self.at(point), point

    def after(self, step: Step) -> HessianModel:
        """The Hessian for the next step."""
        is_exact = self.objective.loss.quadratic or self.redrawn
        model = step.model if is_exact or not self.is_telling(step) else self.updated(step)
        return self.with_damping_reviewed(model, step)

    def is_telling(self, step: Step) -> bool:
        """Whether the step is long enough to measure the curvature along it."""
        size = np.sqrt(step.hessian.times(step.p)[1])
        return bool(size > ABOVE_NOISE * noise_bound(self.objective, step))

    @timed("t_hessian")
    def updated(self, step: Step) -> HessianModel:
        """By BFGS. The change in the gradient is the true Hessian times the step."""
        as_formed = (step.model.as_formed or step.hessian) if step.model.true.at else None
        return replace(
            step.model, hessian=step.hessian.updated(step.p, step.Gp), as_formed=as_formed
        )

    def is_stale(self, model: HessianModel, point: Point, z: Array) -> bool:
        """Whether a Hessian at this point would save more than it costs, as the step to z shows."""
        if self.objective.loss.quadratic or self.redrawn:
            return False
        size = np.sqrt(model.hessian.data_quad_form(z - point.x))
        self.sizes.append(self.objective.relative(size, point))
        costs, next_one = self.settings.costs, self.settings_at(self.sizes[-1])
        price = self.price(self.facts, next_one) / costs.of_step(self.facts.shape)
        best_rate = self.best_rate(self.facts, next_one)
        return costs.renewal_pays(self.sizes, self.settings.tol, price, best_rate)

    def settings_at(self, error: float) -> Settings:
        """For a Hessian that is formed at this error. Their `tol` is how far it will serve."""
        return replace(self.settings, tol=self.settings.costs.reach(error, self.settings.tol))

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


Search = Callable[[HessianSource, HessianModel, Point, Array], Step]  # from a point towards z


@dataclass(frozen=True)
class Newton(Solver):
    source: type[HessianSource]
    search: Search  # for a quadratic loss. Any other needs `trust_region`.
    quadratic_only = False

    @property
    def sketches(self) -> bool:  # type: ignore[override]
        return self.source.sketches

    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        return self.source.unfit(facts)

    def cost(self, facts: Facts, settings: Settings) -> float:
        return self.source.cost(facts, settings)

    def measure(
        self, facts: Facts, objective: Objective, warm: WarmStart, settings: Settings
    ) -> Facts:
        """Where AᵀA is dear, a sample of the rows tells in what precision it would serve."""
        has_choice = settings.method in ("auto", "exact") and not settings.sketching.is_asked_for
        is_open = facts.conditioning is Conditioning.UNKNOWN and not facts.at_hand
        if has_choice and is_open and facts.quadratic and settings.costs.float32_pays(facts.shape):
            return facts._replace(conditioning=sample_conditioning(objective.hessian()))
        return facts

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        source = self.source(objective, warm, settings)
        steps = self._steps(source, guess=warm.guess)
        return with_stopping_rule(objective, steps, settings.tol, source.sketching.label)

    def _steps(self, source: HessianSource, guess: Array | None) -> Iterator[Step]:
        model, point = source.first()
        while True:
            try:
                step = self._step(source, model, point, guess)
            except StepFailure:
                if source.objective.loss.quadratic or model.true.at is point:
                    raise
                model = source.renewed_at(point, model)  # Its updates may have spoilt the old one.
                continue
            yield step
            model, guess = source.after(step), step.end.x
            point = source.evaluate(step.end.x) if step.is_predicted else step.next

    def _step(
        self, source: HessianSource, model: HessianModel, point: Point, guess: Array | None
    ) -> Step:
        objective = source.objective
        z = solve_subproblem(objective, model, point, guess)
        while source.is_stale(model, point, z):
            model = source.renewed_at(point, model)
            z = solve_subproblem(objective, model, point, z)
        return (self.search if objective.loss.quadratic else trust_region)(source, model, point, z)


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
    """Go to z. A step that is sure to end well within the tolerance is not worth a pass."""
    if _is_gram(model):
        step = Step(point, _predicted(model, point, z), model, is_predicted=True)
        if _is_sure(source.objective, model, step, source.settings.tol):
            return step
    return Step(point, source.evaluate(z), model)


def exact_line_search(source: HessianSource, model: HessianModel, point: Point, z: Array) -> Step:
    return best_on_line(source.objective, Step(point, source.evaluate(z), model))


def trust_region(source: HessianSource, model: HessianModel, point: Point, z: Array) -> Step:
    """Far from the solution, shorten the step until the objective falls. Near it, do better."""
    objective, H, x = source.objective, model.hessian, z
    for _ in range(MOST_TRIALS):
        x = within(objective, H, point, x, source.radius)
        step = Step(point, source.evaluate(x, point), model)
        if x is z and is_nearly_quadratic(objective, step):
            return best_on_line(objective, step)
        promised = H.times(step.p)[1]
        if has_fallen(objective, point, step.end, promised):
            source.radius *= WIDENING
            whole = H.times(z - point.x)[1]
            return step if x is z else replace(step, shortened=np.sqrt(promised / whole))
        if point.is_interpolated:
            point = source.evaluate(point.x, point)
            return trust_region(source, model, point, solve_subproblem(objective, model, point, z))
        source.sizes += source.sizes[-1:]  # A pass has gained nothing, which counts against H.
        share = shrinkage(objective, point, step.end, promised)
        if share > LEAST_SHARE:  # A near miss says nothing against the direction.
            x = point.x + share * step.p
        else:
            source.radius = share * reach(objective, step.p)
    raise StepFailure(NO_FALL)


def _is_sure(objective: Objective, model: HessianModel, step: Step, tol: float) -> bool:
    """Whether a pass could add nothing to what the Gram matrix predicts."""
    p, end = step.p, step.end
    error = model.step_error_bound(p, np.sqrt(max(step.quad_form, 0.0)))
    doubt = model.rank.entry_error * np.sum((model.hessian.scale * p) ** 2)
    is_short = step.quad_form <= (tol * objective.fit_norm(end)) ** 2
    has_digits = is_short or doubt <= DEVIANCE_ERROR * end.deviance
    return bool(has_digits and error <= tol / 2 * objective.fit_norm(end))


def _is_gram(model: HessianModel) -> bool:
    """Whether it is AᵀA itself, of a quadratic loss, which can then predict a gradient."""
    return model.gram is not None and not model.m and model.true.at is None


def _predicted(model: HessianModel, point: Point, z: Array) -> Point:
    H, p = model.hessian, z - point.x
    return squared.predicted(point, z, H.times(p)[0] - H.added_part(p))


# Hessians from A itself. The first step solves the problem. Unless that is sure, a second checks.


class GramMatrix(HessianSource):
    leaves = Factor.GRAM

    @classmethod
    def unfit(cls, facts: Facts) -> str | None:
        return (
            TOO_ILL_CONDITIONED if facts.conditioning is Conditioning.ILL else super().unfit(facts)
        )

    @classmethod
    def price(cls, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        reading = 0.0 if facts.quadratic else costs.of_pass(A)  # Otherwise the first pass serves.
        return costs.of_gram(A) / (1 + _in_float32(facts, costs)) + costs.of_factor(A.d) + reading

    @classmethod
    def cost(cls, facts: Facts, settings: Settings) -> float:
        costs = settings.costs
        passes = costs.float32_passes if _in_float32(facts, costs) else costs.direct_passes
        return cls.with_hessians(facts, settings, passes * costs.of_pass(facts.shape))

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
        if (
            true.at
            and costs.float32_pays(Shape.of(true.A))
            and (rough := hessians.roughly(true, true.A.gram))
        ):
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
    leaves = Factor.QR

    @classmethod
    def price(cls, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        rows = A.n * A.d * (A.d * costs.qr_product + costs.qr_value)
        return rows + 2 * (costs.of_factor(A.d) + costs.overhead)

    @classmethod
    def cost(cls, facts: Facts, settings: Settings) -> float:
        costs = settings.costs
        return cls.with_hessians(facts, settings, costs.qr_passes * costs.of_pass(facts.shape))

    def at(self, point: Point, earlier: HessianModel | None = None) -> HessianModel:
        return hessians.from_qr(self.objective.hessian(point))


on_gram = Newton(GramMatrix, unit_step)
on_qr = Newton(QRFactor, unit_step)
