"""What a solve returns."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from ihsbench.kernels.arrays import Array
from ihsbench.solvers import ONE_SKETCH
from ihsbench.units import times


class Status(StrEnum):
    """How a solve ended. Only `converged` promises anything: an error of at most 10 · tol."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    DIVERGED = "diverged"
    UNBOUNDED = "unbounded"


class Record(NamedTuple):
    """One iteration. `seconds` is cumulative; the four parts are this iteration's alone."""

    iteration: int
    seconds: float
    objective: float
    error_estimate: float
    m: int
    t_sketch: float = 0.0
    t_gradient: float = 0.0
    t_hessian: float = 0.0
    t_solve: float = 0.0


class Stage(NamedTuple):
    solver: str  # its name in `SOLVERS`
    cost: float = 0.0  # as the cost model has it; infinite if it is unfit
    unfit: str = ""  # why it cannot take the problem
    gave_up: str = ""  # why it handed over to the next


class Plan(NamedTuple):
    """The solvers for one problem, in the order in which they are tried. Print it."""

    kind: str  # of data, such as "sparse"
    n: int
    d: int
    problem: str
    stages: tuple[Stage, ...]  # those that gave up, then the fit by cost, and then the unfit
    inner: "Plan | None" = None  # of the last working set, if the running stage has one
    status: Status | None = None  # once the solve is over
    remark: str = ""  # on the running stage, if its name does not tell all that it did

    @property
    def _left(self) -> list[Stage]:
        return [stage for stage in self.stages if not (stage.unfit or stage.gave_up)]

    @property
    def running(self) -> Stage | None:
        return next(iter(self._left), None)

    @property
    def waiting(self) -> list[str]:
        """The solvers that have not been tried, whether they are fit or not."""
        return [each.solver for each in self.stages if not each.gave_up and each != self.running]

    @property
    def cost_of_next(self) -> float:
        return min((stage.cost for stage in self._left[1:]), default=math.inf)

    def handed_over(self, reason: str, rest: "Plan") -> "Plan":
        """Once the running stage has given up, and the others have been planned again."""
        ended = [stage for stage in self.stages if stage.gave_up]
        return rest._replace(stages=(*ended, self._left[0]._replace(gave_up=reason), *rest.stages))

    def choice(self, asked: str) -> tuple[str, str]:
        """The method that ran when this one was asked for, and, for `auto`, the reason."""
        if asked != "auto":
            return asked, ""
        running = (self.inner or self).running
        method = "ihs-fixed" if running and running.solver == ONE_SKETCH else "exact"
        reason = f"on {self.kind} {self.n:,} × {self.d:,} data, {self._story()}"
        if self.inner:
            reason += f"; on the {self.inner.d:,} columns that were enough, {self.inner._story()}"
        return method, reason

    def _story(self) -> str:
        ended = [f"{each.solver} gave up ({each.gave_up})" for each in self.stages if each.gave_up]
        if not self.running:
            return " and ".join([*ended, "no solver was left"])
        ending = "should cost least" if len(self._left) > 1 else "was the only choice"
        story = " and ".join([*ended, f"{self.running.solver} {ending}"])
        return f"{story} ({self.remark})" if self.remark else story

    def __str__(self) -> str:
        width = max(len(stage.solver) for stage in self.stages)
        lines = [f"{self.kind} {self.n:,} × {self.d:,}, {self.problem}"]
        for k, stage in enumerate(self.stages, 1):
            has_run = stage.gave_up or stage == self.running
            lines.append(f"{k if has_run else '-'}  {stage.solver:<{width}}  {self._note(stage)}")
            if stage == self.running and self.inner:
                inner = str(self.inner._replace(status=self.status))
                lines += [f"     {line}" for line in f"its last set: {inner}".splitlines()]
        return "\n".join(lines)

    def _note(self, stage: Stage) -> str:
        if stage.gave_up or stage.unfit:
            return f"gave up: {stage.gave_up}" if stage.gave_up else f"unfit: {stage.unfit}"
        if stage == self.running:
            return "; ".join(filter(None, [self.status or "first", self.remark]))
        return f"{times(stage.cost / self._left[0].cost)} the cost"


@dataclass(frozen=True)
class Result:
    """The answer of `solve`.

    Attributes
    ----------
    x : (d,) array, or (d, K) for K classes, which also have an intercept each
    intercept : zero unless one was asked for
    status : Status
    iterations : int
    objective : the loss plus h(x)
    error_estimate : the solver's estimate of ‖A(x − x*)‖ / ‖Ax*‖, which it compares with `tol`
    residual : the optimality residual at x, free of units and zero exactly at a solution
    method, sketch, m : what took the last steps; None and 0 unless their Hessian was sketched
    plan : the solvers that were weighed, and how each that ran ended; print it
    reason : for `auto`, the plan in one sentence, else ""
    seconds : wall-clock time
    trace : a `Record` for each iteration, from 0; `pandas.DataFrame(result.trace)` makes a table
    """

    x: Array
    status: Status
    iterations: int
    objective: float
    error_estimate: float
    residual: float
    method: str
    sketch: str | None
    m: int
    reason: str
    seconds: float
    trace: list[Record] = field(repr=False)
    intercept: Any = 0.0
    plan: Plan | None = field(default=None, repr=False)  # None if pickled before there were plans


def warning_for(result: Result, tol: float, asked: str) -> str:
    """What to tell a user who `asked` for this method, which is nothing if the solve converged."""
    if result.status == Status.CONVERGED:
        return ""
    ending = f"{result.method} ended as '{result.status}' after iteration {result.iterations}"
    error = f"an estimated error of {result.error_estimate:.1e}"
    if result.error_estimate <= tol:
        error += " that it could not certify,"
    elif not result.error_estimate < math.inf:
        error = "no estimate of its error"
    return f"{ending}, with {error} where tol={tol:g} was asked for. {_advice(result, asked)}"


def warning_for_unbounded(columns: list[str]) -> str:
    shown = ", ".join(columns[:8]) + (f" and {len(columns) - 8:,} more" if len(columns) > 8 else "")
    return (
        f"there is no minimiser (status 'unbounded'): the fit improves for ever as the "
        f"coefficients of {shown} grow. They separate the classes, or pick out rows whose targets "
        "are all zero. Add a penalty such as a ridge, or drop or merge those columns."
    )


def _advice(result: Result, asked: str) -> str:
    if asked == "sketch-and-solve":
        return "One pass cannot certify its answer; use method 'auto'."
    if result.status == Status.STALLED:
        return (
            "Rounding allows no more here. Ask for a larger tol, or add a penalty. If a column has "
            "a large offset, as a timestamp does, fit an intercept or subtract the offset."
        )
    settings = {Status.MAX_ITER: ["max_iter"], Status.TIME_LIMIT: ["time_limit"]}
    raise_these = settings.get(result.status, []) + (["gamma"] if result.m else [])
    switch = "" if asked in ("auto", "exact") else ", or use method 'auto'"
    return f"Raise {' or '.join(raise_these or ['tol'])}{switch}."
