"""Choose the solvers for a problem: drop the unfit, and sort the rest by cost.

Each solver says, beside its code, when it is unfit and what it should cost. The machine's figures
are in `costs.CostModel`. In outline, for n rows and d columns:

| solver                | fits                                | costs about                   |
|-----------------------|-------------------------------------|-------------------------------|
| working set by passes | h holds x at zero                   | 16 passes, or 4 if few move   |
| working set in AᵀA    | h holds x at zero, and d ≥ 100      | as Newton on AᵀA, at its best |
| conjugate gradients   | h is at most a ridge                | 30 passes, or 100 with none   |
| proximal gradient     | a large working set, or bounds      | 100 passes                    |
| n × n system          | n < d, and h has a ridge or is zero | n²d/2 + n³/3, or 12 times so  |
| Newton on AᵀA         | A is not ill-conditioned            | nd²/2 + d³/3, and 2 passes    |
| Newton on QR          | anything                            | nd², and 4 passes             |
| Newton on one sketch  | anything                            | γd³/2, and about 20 passes    |

For dense data a pass costs as much as 12 nd multiply-adds, so AᵀA costs d/25 passes, or half that
in float32. Ties go to the solver that is higher in the table. Those with AᵀA, a sketch or QR need
room for d × d matrices. A loss that is not quadratic needs about four Hessians, which favours a
sketch. `print(result.plan)` shows how it came out.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

from ihsbench import solvers
from ihsbench.matrices.classes import ByClass
from ihsbench.problems.separable import Separable
from ihsbench.registry import Registry
from ihsbench.solvers.costs import Facts, Shape
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.rank import Conditioning
from ihsbench.solvers.result import Plan, Stage
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import Solver, WarmStart

SOLVERS: Registry[Solver] = Registry(
    solvers.__name__,
    {
        solvers.BY_PATH: "set_search:by_path",
        solvers.IN_GRAM: "set_search:in_gram",
        solvers.CONJUGATE: "conjugate:conjugate_gradients",
        solvers.PROXIMAL: "proximal:proximal_gradient",
        solvers.ROW_SYSTEM: "wide:row_system",
        solvers.GRAM: "newton:on_gram",
        solvers.QR: "newton:on_qr",
        solvers.ONE_SKETCH: "ihs:fixed",
        solvers.PLAIN_IHS: "ihs:plain",
        solvers.SAFE_IHS: "ihs:safe",
        solvers.ONE_PASS: "ihs:sketch_and_solve",
    },
)


def plan(facts: Facts, settings: Settings, among: Sequence[str] | None = None) -> Plan:
    """A pure function. It chooses `among` the method's solvers, or some of them."""
    names = [name for name in solvers.METHODS[settings.method] if among is None or name in among]
    counted = settings.method, settings.tol, settings.sketching, settings.solves, settings.costs
    return _plan(facts, counted, tuple(names))


@lru_cache(64)  # Pricing every solver would be a tenth of a small solve.
def _plan(facts: Facts, counted: tuple, names: tuple[str, ...]) -> Plan:
    method, tol, sketching, solves, costs = counted
    settings = Settings(method, tol, sketching=sketching, solves=solves, costs=costs)
    stages = sorted((_stage(name, facts, settings) for name in names), key=lambda each: each.cost)
    shape = facts.stored or facts.shape
    storage = "sparse" if shape.sparse else "dense"
    kind = f"ill-conditioned {storage}" if facts.conditioning is Conditioning.ILL else storage
    return Plan(kind, shape.n, shape.d, facts.problem, tuple(stages))


def _stage(name: str, facts: Facts, settings: Settings) -> Stage:
    solver, unfit = SOLVERS[name], None
    if settings.method == "auto" and settings.sketching.is_asked_for and not solver.sketches:
        unfit = "a sketch or its size was asked for"
    elif solver.quadratic_only and not facts.quadratic:
        unfit = "it needs a quadratic loss"
    if unfit := unfit or solver.unfit(facts, settings):
        return Stage(name, math.inf, unfit)
    return Stage(name, solver.cost(facts, settings))


def plan_for(
    objective: Objective, warm: WarmStart, settings: Settings, among: Sequence[str] | None = None
) -> tuple[Plan, WarmStart]:
    """Plan, measure whatever the leader's cost took on trust, and plan again if that was any.

    So the data is looked at only where that could change the choice. What was seen joins `warm`.
    """
    facts = facts_of(objective, warm)
    while True:
        chosen = plan(facts, settings, among)
        leader = chosen.running
        solver = leader and SOLVERS[leader.solver]
        measured = solver.measure(facts, objective, warm, settings) if solver else facts
        if measured is facts:
            return chosen, warm._replace(conditioning=facts.conditioning)
        facts = measured


def facts_of(objective: Objective, warm: WarmStart) -> Facts:
    """Those that cost no look at the data."""
    data, h, loss = objective.data, objective.h, objective.loss
    return Facts(
        shape=Shape.of(data),
        stored=Shape.of(data.base) if isinstance(data, ByClass) else None,
        problem=f"{loss.name} loss, {h.name}",
        quadratic=loss.quadratic,
        smooth=h.is_smooth,
        favours_zeros=h.favours_zeros,
        full_ridge=objective.covers_coefficients(h.ridge),
        fully_penalised=objective.covers_coefficients(h.ridge + getattr(h, "lam", 0.0)),
        separable=isinstance(h, Separable),
        has_ridge=h.has_ridge,
        on_working_set=warm.on_working_set,
        at_hand=warm.at_hand,
        conditioning=Conditioning.ILL if warm.needs_qr else warm.conditioning,
    )
