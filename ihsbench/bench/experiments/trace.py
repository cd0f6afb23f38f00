"""Record one trial's error against time. All that a solver does is on the clock, and no more.

Our methods and plug-ins show x after each iteration. A rival does not, so it solves afresh at ever
tighter tolerances, and each of those solves is a row of its trace.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ihsbench.bench.experiments import clock, methods, rivals
from ihsbench.bench.experiments.entries import BEST_RIVAL, ESTIMATOR, PATHS, Series, Stop
from ihsbench.bench.experiments.experiment import Outcome, Table
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.isolation import Overdue, worker_for
from ihsbench.clock import now
from ihsbench.errors import Failure, Skipped
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.sketches import api as sketches
from ihsbench.solvers import METHODS
from ihsbench.solvers.result import Status

TABLE = Table(
    "trace.csv",
    (
        *("dataset", "problem", "method", "sketch", "gamma", "n", "d", "m", "trial", "seed"),
        *("iteration", "seconds", *methods.PARTS, "error", "sq_error", "objective", "status"),
    ),
)
WHOLE_SOLVES = [*rivals.RIVALS, BEST_RIVAL, ESTIMATOR, *PATHS]  # Their rows are no iterations.
RUNAWAY = 100  # A trial that ends with this many times its first error has diverged.
TIGHTEST = 16  # The tolerances run from 1e-1 down to ten to minus this.
NEAR = 1.5  # A form that needs more than this many times the best time has lost.
GRACE = 2.0  # seconds. Stopping a solve any sooner would cost more, in starting a new worker.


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


class Form(NamedTuple):
    """One way to run a method that gives only its answer."""

    name: tuple[str, str]  # of the library, and of the form
    digits: int  # of the first tolerance to try
    solve: Callable[[float, float], tuple[Array, float]]  # x and seconds, by tolerance and patience


Trace = Outcome[TraceRow]
# Gives a method's forms, and adds to the list why a library has none.
FormsToTry = Callable[[Instance, str, list[Failure]], Iterator[Form]]


def measure(instance: Instance, series: Series, seed: int, whole_ladder: bool = True) -> Trace:
    """One method's errors on one instance, whether it is a rival, a plug-in or ours.

    Without `whole_ladder`, only the time to `stop.error` is wanted. So after its first trial, a
    rival starts at the tolerance that it needed then.
    """
    name, stop = series.method.name, series.stop
    if series.method.is_rival:
        return fastest_form(instance, series, _rivals_forms, whole_ladder)
    first = _first_row(instance)
    if name in METHODS:
        with threads.serial_blas():
            first = replace(first, m=sketches.size(series.gamma, instance.matrix.d))
            return _follow(instance, methods.ours(instance, series, seed), first, stop)
    built_in = {ESTIMATOR: methods.estimator} | dict.fromkeys(PATHS, methods.path)
    method = built_in.get(name, methods.foreign)
    return _follow(instance, method(instance, series, seed), first, stop)


def _first_row(instance: Instance) -> TraceRow:
    with threads.serial_blas():
        start: dict[str, Any] = dict.fromkeys(methods.PARTS, 0.0)
        return TraceRow(
            iteration=0, seconds=0.0, **start, **vars(instance.errors_of(instance.start))
        )


def _follow(
    instance: Instance, iterates: Iterator[methods.Progress], first: TraceRow, stop: Stop
) -> Trace:
    """Time each iterate. One that overruns the budget is finished, and logged at its true time."""
    rows, seconds = [first], 0.0
    while True:
        began = now()
        step = next(iterates, None)
        seconds += now() - began
        if step is None:
            return Outcome(Status.STALLED, rows)
        measured = vars(instance.errors_of(step.x)) | dict(step.times)
        rows.append(TraceRow(iteration=len(rows), seconds=seconds, m=step.m, **measured))
        if status := _ending(rows, stop, step.status):
            return Outcome(status, rows, step.reason)


def _ending(rows: Sequence[TraceRow], stop: Stop, own: Status | None = None) -> Status | None:
    """How the trial ends at its last row, or None if it goes on. `own` is the method's view.

    Here "converged" means that the true error reached `stop.error`.
    """
    last = rows[-1]
    if last.error <= stop.error:
        return Status.CONVERGED
    if not math.isfinite(last.error):
        return Status.DIVERGED
    is_late = last.seconds >= stop.seconds
    if not (own or is_late or last.iteration >= stop.iterations):
        return None
    if last.iteration > 1 and last.error > RUNAWAY * max(rows[0].error, 1.0):
        return Status.DIVERGED
    if own == Status.CONVERGED:  # It believes that it has converged, and so can do no more.
        return Status.STALLED
    return own or (Status.TIME_LIMIT if is_late else Status.MAX_ITER)


def is_complete(rows: Sequence[Mapping[str, str]], stop: Stop) -> bool:
    """Whether no iteration is missing, and the last shows why the trial ended."""
    last = rows[-1]
    if [int(row["iteration"]) for row in rows] != list(range(len(rows))) or len(rows) < 2:
        return False
    shows_its_ending = {
        "max_iter": len(rows) > stop.iterations or last["method"] == "sketch-and-solve",
        "converged": float(last["error"]) <= stop.error * (1 + 1e-9),
        "time_limit": float(last["seconds"]) >= stop.seconds * (1 - 1e-5)
        or last["method"] in WHOLE_SOLVES,
    }
    return shows_its_ending.get(last["status"], last["status"] in tuple(Status))


def fastest_form(
    instance: Instance, series: Series, forms: FormsToTry, whole_ladder: bool = False
) -> Trace:
    """The trace of the fastest form of a rival, or of all the rivals that take the problem.

    A later trial on the same instance tries only the forms that came near to that one.
    """
    traces: dict[tuple[str, str], Trace] = {}
    starts: dict[tuple[str, str], int] = {}  # for a later trial, the digits of its first tolerance
    faults: list[Failure] = []
    method, stop, first = series.method.name, series.stop, _first_row(instance)
    patience = 1.25 * stop.seconds
    clock.wait_for_idle_threads()
    for name, digits, solve in forms(instance, method, faults):
        try:
            trace, digits = _climb(instance, solve, digits, first, stop, patience + GRACE)
        except Failure as fault:  # Another form may do, as where this one needs full rank.
            faults.append(fault)
            continue
        traces[name], starts[name] = trace, 1 if whole_ladder else digits
        if trace.status == Status.CONVERGED:
            patience = min(patience, NEAR * trace.rows[-1].seconds)
            stop = stop.model_copy(update={"seconds": min(stop.seconds, patience)})
    if not traces:
        raise min(faults, key=lambda x: isinstance(x, Skipped), default=Skipped("no form fits"))
    best, *others = sorted(traces, key=lambda key: _rank(traces[key]))
    near = [key for key in others if _rank(traces[key]) <= (0.0, stop.seconds)]
    instance.contenders[method] = {key: starts[key] for key in (best, *near)}
    return replace(traces[best], note="fastest form: {}, {}".format(*best))


def _rivals_forms(instance: Instance, method: str, faults: list[Failure]) -> Iterator[Form]:
    """Each runs warm, in its library's worker."""
    known = instance.contenders.get(method, {})
    names = [method] if method in rivals.RIVALS else rivals.RIVALS
    for name in dict.fromkeys(name for name, _ in known) or names:
        entrant, worker = rivals.Entrant(name, instance.data, instance.problem), worker_for(name)
        try:
            rivals.entry_for(name, instance.data, instance.problem)  # It may spare us a worker.
            for form in worker.call(entrant, rivals.Entrant.form_names):
                if digits := known.get((name, form)) if known else 1:
                    solve = partial(worker.call, entrant, rivals.Entrant.solve, form)
                    yield Form((name, form), digits, solve)
        except Failure as fault:
            faults.append(fault)
        worker.release(clock.wait_for_idle_threads)


def _climb(
    instance: Instance, solve: Callable, digits: int, first: TraceRow, stop: Stop, patience: float
) -> tuple[Trace, int]:
    """Solve at a tolerance of so many digits, and then at tighter ones, until the trial ends.

    Each is tighter by half the digits that the error still lacks, and at least by one. A row's time
    is that of the quickest solve as tight. A solve is stopped after `patience` seconds, and its row
    repeats the error before it. Also returns the digits of the last solve that finished.
    """
    rows, previous, finished = [first], np.empty(0), digits
    while True:
        try:
            x, seconds = solve(10.0**-digits, patience)
        except Overdue:
            stopped = replace(rows[-1], iteration=len(rows), seconds=patience)
            return Outcome(Status.TIME_LIMIT, [*rows, stopped]), finished
        with threads.serial_blas():
            new = TraceRow(iteration=len(rows), seconds=seconds, **vars(instance.errors_of(x)))
        rows = [replace(row, seconds=min(row.seconds, seconds)) for row in rows] + [new]
        is_spent = digits == TIGHTEST or (new.error < 1e-12 and np.array_equal(x, previous))
        if status := _ending(rows, stop, Status.STALLED if is_spent else None):
            return Outcome(status, rows), digits
        missing = np.log10(min(new.error, 1.0) / max(stop.error, 1e-16))
        finished, digits, previous = digits, min(TIGHTEST, digits + max(1, int(missing / 2))), x


def _rank(trace: Trace) -> tuple[float, float]:
    """Lower is better: first by the error that is left, and then by time."""
    last = trace.rows[-1]
    if trace.status == Status.CONVERGED:
        return 0.0, last.seconds
    return max(np.nan_to_num(last.error, nan=np.inf), 1e-10), last.seconds
