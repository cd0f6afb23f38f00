"""Time a method, and say when it must stop. All that a solver does is on the clock, and no more."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import Any, TypeVar

import numpy as np

from ihsbench.bench.experiments import rivals
from ihsbench.bench.experiments.config import Stop
from ihsbench.bench.experiments.experiment import Outcome
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.isolation import Overdue, isolated
from ihsbench.bench.experiments.ours import PARTS, Progress
from ihsbench.errors import Failure
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.solvers.result import Status

T = TypeVar("T")
TIGHTEST = 16  # A rival is run at tolerances from 1e-1 down to ten to minus this.
BRIEF = 0.3  # seconds, under which work is done twice
NAP = 0.01  # seconds in which this process must be idle before a timing
RUNAWAY = 100  # A trial that ends with this many times its first error has diverged.


@dataclass(frozen=True, kw_only=True)
class TraceRow:
    """One iteration. `seconds` is cumulative. Its four parts are known for our methods only."""

    iteration: int
    seconds: float
    error: float
    sq_error: float
    objective: float
    m: int = 0
    t_sketch: float | None = None
    t_gradient: float | None = None
    t_hessian: float | None = None
    t_solve: float | None = None
    tol: float | None = None  # a rival's


Trace = Outcome[TraceRow]


def settled(measure: Callable[[], T]) -> T:
    """The result of `measure`, once nothing that ran before it can slow it.

    A brief one is called twice, since the first call pays for cold caches and a fork's page faults.
    """
    _wait_for_idle_threads()
    began = time.monotonic()
    result = measure()
    return measure() if time.monotonic() - began < BRIEF else result


def _wait_for_idle_threads() -> None:
    """BLAS's threads spin for about 0.1 s after they start or work, which halves our speed."""
    with threads.serial_blas():  # A fork stops them on both sides, and setting a limit starts them.
        pass
    for _ in range(round(BRIEF / NAP)):
        before = time.process_time()
        time.sleep(NAP)
        if time.process_time() - before < NAP / 4:
            return


def first_row(instance: Instance) -> TraceRow:
    """Iteration 0: the starting point, before any time has passed."""
    with threads.serial_blas():
        errors = instance.errors_of(instance.start)
    no_time = dict.fromkeys(PARTS, 0.0)
    return TraceRow(iteration=0, seconds=0.0, m=0, **vars(errors), **no_time)


def follow(instance: Instance, iterates: Iterator[Progress], first: TraceRow, stop: Stop) -> Trace:
    """Time each iterate. One that overruns the budget is finished, and logged at its true time."""
    rows, seconds = [first], 0.0
    while True:
        began = time.perf_counter()
        now = next(iterates, None)
        seconds += time.perf_counter() - began
        if now is None:
            return Outcome(Status.STALLED, rows)
        errors = instance.errors_of(now.x)
        row = TraceRow(iteration=len(rows), seconds=seconds, m=now.m, **vars(errors), **now.times)
        rows.append(row)
        if status := _ending(rows, stop, now.status):
            return Outcome(status, rows, now.reason)


def race(instance: Instance, rival: str, first: TraceRow, stop: Stop) -> Trace:
    """Climb the ladder of tolerances with each of the rival's forms, and keep the best form."""
    rivals.warm_up(rival, instance.data, instance.problem)
    traces, failure = [], Failure("it has no form for this problem")
    for form, solve in rivals.forms(rival, instance.data, instance.problem):
        try:
            trace = climb(instance, solve, first, stop)
        except Failure as error:  # Another form may do, as where this one needs full rank.
            failure = error
            continue
        traces.append(replace(trace, note=f"fastest form: {form}"))
        if trace.status == Status.CONVERGED:  # A form that needs much longer has lost already.
            budget = min(stop.seconds, 1.5 * trace.rows[-1].seconds)
            stop = stop.model_copy(update={"seconds": budget})
    if not traces:
        raise failure
    return min(traces, key=_rank)


def climb(instance: Instance, solve: rivals.Solver, first: TraceRow, stop: Stop) -> Trace:
    """Solve afresh at each tolerance. A row's time is that of the quickest solve as tight.

    A solve that runs far over the budget is stopped. Its row repeats the error before it.
    """
    rows, patience = [first], 1.25 * stop.seconds + 2 * BRIEF
    try:
        for new in isolated(partial(_rungs, instance, solve, stop.error), patience):
            rows = [replace(row, seconds=min(row.seconds, new.seconds)) for row in rows] + [new]
            if status := _ending(rows, stop):
                return Outcome(status, rows)
    except Overdue:
        no_parts: dict[str, Any] = dict.fromkeys(PARTS)
        stopped = replace(rows[-1], iteration=len(rows), seconds=patience, **no_parts)
        return Outcome(Status.TIME_LIMIT, [*rows, stopped])
    return Outcome(Status.STALLED, rows)


def _rungs(instance: Instance, solve: rivals.Solver, goal: float) -> Iterator[TraceRow]:
    """Each tolerance is tighter by half the digits that are still missing, and at least by one."""
    digits, previous = 1, np.empty(0)
    for iteration in count(1):
        measure = partial(_timed, solve, 10.0**-digits)
        x, seconds = settled(measure) if iteration == 1 else measure()
        errors = instance.errors_of(x)
        yield TraceRow(iteration=iteration, seconds=seconds, tol=10.0**-digits, **vars(errors))
        if digits == TIGHTEST or (errors.error < 1e-12 and np.array_equal(x, previous)):
            return
        missing = np.log10(np.fmin(errors.error, 1.0).clip(1e-16) / max(goal, 1e-16))
        digits, previous = min(TIGHTEST, digits + max(1, int(missing / 2))), x


def _timed(solve: rivals.Solver, tol: float) -> tuple[Array, float]:
    began = time.perf_counter()
    x = solve(tol)
    return x, time.perf_counter() - began


def _rank(trace: Trace) -> tuple[float, float]:
    """Lower is better: first by the error that is left, and then by time."""
    last = trace.rows[-1]
    if trace.status == Status.CONVERGED:
        return 0.0, last.seconds
    return max(np.nan_to_num(last.error, nan=np.inf), 1e-10), last.seconds


def _ending(rows: Sequence[TraceRow], stop: Stop, own: Status | None = None) -> Status | None:
    """How the trial ends at its last row, or None if it goes on. `own` is the method's view.

    Here "converged" means that the true error reached `stop.error`.
    """
    last = rows[-1]
    if last.error <= stop.error:
        return Status.CONVERGED
    if not math.isfinite(last.error):
        return Status.DIVERGED
    status = own or _limit_reached(last, stop)
    if status is None:
        return None
    if last.iteration > 1 and last.error > RUNAWAY * max(rows[0].error, 1.0):
        return Status.DIVERGED
    # A method that believes it has converged, and has not, can do no more.
    return Status.STALLED if status == Status.CONVERGED else status


def _limit_reached(row: TraceRow, stop: Stop) -> Status | None:
    if row.seconds >= stop.seconds:
        return Status.TIME_LIMIT
    if row.iteration >= stop.iterations:
        return Status.MAX_ITER
    return None
