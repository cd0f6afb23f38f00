"""One sparse elastic net as a batch of one, for a solution with too many nonzeros to factor for."""

from collections.abc import Iterator

import numpy as np

from ihsbench.losses.family import Family
from ihsbench.problems.separable import Separable
from ihsbench.qp.hessian import StepFailure
from ihsbench.solvers.conjugate import ridge_bound
from ihsbench.solvers.costs import Facts
from ihsbench.solvers.matrix_free import TOO_SLOW
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.path.batch import ByPasses, Roles
from ihsbench.solvers.path.lockstep import Walk
from ihsbench.solvers.path.values import PenaltyPath
from ihsbench.solvers.result import Status
from ihsbench.solvers.set_searches import by_passes
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import GaveUp, Iterate, Solver, WarmStart

FIRST_TOL, TIGHTENING = 1e-2, 1e-3  # of the path solver, and its factor at each iteration


class ByPath(Solver):
    """The ridge bounds the error, so nothing need be factored to certify it."""

    quadratic_only = False

    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        A = facts.shape
        is_elastic_net = facts.separable and facts.full_ridge and facts.favours_zeros
        if facts.quadratic or not is_elastic_net or not A.sparse or A.streamed:
            return "it takes a sparse elastic net in memory, whose loss is not quadratic"
        return (
            "its working set is small enough to factor"
            if A.d < settings.costs.many_columns
            else None
        )

    def cost(self, facts: Facts, settings: Settings) -> float:
        """It wins unless so few columns want to join that a factor of them is cheap."""
        wanting = facts.shape.d * (1.0 if facts.violators is None else facts.violators)
        return by_passes.cost(facts, settings) * (
            0.5 if wanting > settings.costs.many_columns else 2
        )

    def measure(
        self, facts: Facts, objective: Objective, warm: WarmStart, settings: Settings
    ) -> Facts:
        return by_passes.measure(facts, objective, warm, settings)

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        h, data, loss = objective.h, objective.data, objective.loss
        assert isinstance(h, Separable) and isinstance(loss, Family) and warm.point
        origin = point = warm.point
        path = PenaltyPath(Separable(0.0, h.ridge, h.lower, h.upper), Separable(h.lam))
        tol, error = FIRST_TOL, np.inf
        try:
            walk = Walk(ByPasses(data, loss, Roles.alike(1)), [path])
            while True:
                found = walk.towards(1.0, tol)
                X = found.chosen.spread(found.x)
                point, before = loss.evaluate(data, X[:-1, 0].copy(), X[-1, 0]), error
                bound = ridge_bound(objective, point) + objective.intercept_error(point)
                error = objective.relative(bound, point)
                status = Status.CONVERGED if error <= settings.tol else None
                now = Iterate.at(point, objective, error, origin)
                yield now._replace(status=status, learned=WarmStart(point.x, point))
                if not error < before / 2:
                    break
                tol *= max(TIGHTENING, settings.tol / error / 10)
        except StepFailure:
            pass
        raise GaveUp(TOO_SLOW, warm.at_best_of(objective, point, origin))


by_path = ByPath()
