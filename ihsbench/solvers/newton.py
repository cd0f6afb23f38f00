"""The Newton loop, which the exact and the sketched solvers share.

Each iteration does four things:

1. It minimises a quadratic model of the objective at x, made of the exact gradient and a stand-in H
   for the Hessian. Call the minimiser z. Only H is approximate, so the fixed point is the solution.
2. If the loss is not quadratic, H may be out of date. The lengths of the steps that it has proposed
   tell whether a new one would save more passes than it costs. If so, step 1 is repeated with that.
3. It chooses how far to go towards z (`line_search`). The pass there gives the next gradient.
4. It hands the step to `stopping`, and asks its `HessianSource` for the next H.

A solver is a source and a line search. `sources` has the exact ones, and `ihs` the sketched. The
solvers that form no d × d matrix, and the path solver, have loops of their own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.point import Point
from ihsbench.qp.hessian import StepFailure
from ihsbench.solvers.costs import Facts
from ihsbench.solvers.hessians import HessianModel
from ihsbench.solvers.line_search import trust_region, unit_step
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.rank import Conditioning, sample_conditioning
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import Iterate, Solver, WarmStart
from ihsbench.solvers.sources import GramMatrix, HessianSource, QRFactor
from ihsbench.solvers.step import History, Step, minimise_model
from ihsbench.solvers.stopping import with_stopping_rule

LineSearch = Callable[[HessianSource, HessianModel, Point, Array], Step]  # from a point towards z


@dataclass(frozen=True)
class Newton(Solver):
    source: type[HessianSource]
    line_search: LineSearch  # for a quadratic loss. Any other takes `trust_region`.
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
        """Steps without end. `guess` is near the model's minimiser, and only saves time."""
        (model, point), history = source.first(), History()
        while True:
            step, history, guess = self._attempt(source, model, point, guess, history)
            if step is None:
                model = source.refreshed(point, model, history.last_length)
                history = history.for_new_hessian()
                continue
            yield step
            model = source.after(step)
            point = source.evaluate(step.end.x) if step.is_predicted else step.next

    def _attempt(
        self,
        source: HessianSource,
        model: HessianModel,
        point: Point,
        guess: Array | None,
        history: History,
    ) -> tuple[Step | None, History, Array | None]:
        """A step, or None if H should be formed again first; the history; and the next guess."""
        objective = source.objective
        try:
            z = minimise_model(objective, model, point, guess)
            if objective.loss.quadratic:
                step = self.line_search(source, model, point, z)
                return step, history, step.end.x
            length = np.sqrt(model.hessian.data_quad_form(z - point.x))
            history = history.with_proposal(objective.relative(length, point))
            if source.should_refresh(history):
                return None, history, z
            step, history = trust_region(source, model, point, z, history)
            return step, history, step.end.x
        except StepFailure:
            if objective.loss.quadratic or model.true.at is point:
                raise
            return None, history, guess  # BFGS updates may have spoilt an old H.


on_gram = Newton(GramMatrix, unit_step)
on_qr = Newton(QRFactor, unit_step)
