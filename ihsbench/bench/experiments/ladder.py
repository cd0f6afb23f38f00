"""Race a rival, which shows no iterates: it solves afresh at each of a ladder of tolerances."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ihsbench.bench.experiments import clock, rivals
from ihsbench.bench.experiments.clock import Trace, TraceRow
from ihsbench.bench.experiments.entries import Stop
from ihsbench.bench.experiments.experiment import Outcome
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.isolation import Overdue, watched, worker_for
from ihsbench.bench.experiments.rivals.data import Data, Solver
from ihsbench.clock import now
from ihsbench.errors import Failure, Skipped
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.problems.base import Regulariser
from ihsbench.solvers.result import Status

TIGHTEST = 16  # The tolerances run from 1e-1 down to ten to minus this.
NEAR = 1.5  # A form that needs more than this many times the best time has lost.
GRACE = 2.0  # seconds. Stopping a solve any sooner would cost more, in starting a new worker.


@dataclass(eq=False)
class Entrant:
    """A rival and its problem, which its worker holds. The methods are called there."""

    name: str
    data: Data
    problem: Regulariser

    @cached_property
    def _forms(self) -> dict[str, Solver]:
        rivals.warm_up(self.name, self.data, self.problem)
        forms = dict(rivals.forms(self.name, self.data, self.problem))
        clock.wait_for_idle_threads()
        return forms

    def form_names(self) -> list[str]:
        return list(self._forms)

    def solve(self, form: str, tol: float, patience: float) -> tuple[Array, float]:
        """The answer, and the seconds that it took."""
        return clock.warm(watched(patience)(partial(_timed, self._forms[form], tol)))


def _timed(solve: Solver, tol: float) -> tuple[Array, float]:
    with warnings.catch_warnings(action="ignore"):  # The true error is measured, whatever it says.
        began = now()
        return solve(tol), now() - began


def race(instance: Instance, method: str, first: TraceRow, stop: Stop) -> Trace:
    """The trace of the fastest form of a rival, or of all the rivals that take the problem.

    A later trial on the same instance tries only the forms that came near to that one.
    """
    traces: dict[tuple[str, str], Trace] = {}
    faults: list[Failure] = []
    clock.wait_for_idle_threads()
    for entrant, form in _field(instance, method, faults):
        try:
            traces[entrant.name, form] = trace = _climb(instance, entrant, form, first, stop)
        except Failure as fault:  # Another form may do, as where this one needs full rank.
            faults.append(fault)
            continue
        if trace.status == Status.CONVERGED:
            budget = min(stop.seconds, NEAR * trace.rows[-1].seconds)
            stop = stop.model_copy(update={"seconds": budget})
    if not traces:
        raise min(faults, key=lambda x: isinstance(x, Skipped), default=Skipped("no form fits"))
    best, *others = sorted(traces, key=lambda key: _rank(traces[key]))
    near = [key for key in others if _rank(traces[key]) <= (0.0, stop.seconds)]
    instance.contenders[method] = [best, *near]
    return replace(traces[best], note="fastest form: {}, {}".format(*best))


def _field(instance: Instance, method: str, faults: list[Failure]) -> Iterator[tuple[Entrant, str]]:
    """Each form to try. The reason why a rival has none is added to `faults`."""
    known = instance.contenders.get(method)
    names = [method] if method in rivals.RIVALS else rivals.RIVALS
    for name in dict(known) if known else names:
        entrant, worker = Entrant(name, instance.data, instance.problem), worker_for(name)
        try:
            rivals.entry_for(name, instance.data, instance.problem)  # It may spare us a worker.
            forms = worker.call(entrant, Entrant.form_names)
            yield from ((entrant, form) for form in forms if not known or (name, form) in known)
        except Failure as fault:
            faults.append(fault)
        worker.release(clock.wait_for_idle_threads)


def _climb(instance: Instance, entrant: Entrant, form: str, first: TraceRow, stop: Stop) -> Trace:
    """Each tolerance is tighter by half the digits that are still missing, and at least by one.

    A row's time is that of the quickest solve as tight. A solve that runs far over the budget is
    stopped, and its row repeats the error before it.
    """
    rows, digits, previous = [first], 1, np.empty(0)
    patience, worker = 1.25 * stop.seconds + GRACE, worker_for(entrant.name)
    while True:
        try:
            x, seconds = worker.call(entrant, Entrant.solve, form, 10.0**-digits, patience)
        except Overdue:
            stopped = replace(rows[-1], iteration=len(rows), seconds=patience)
            return Outcome(Status.TIME_LIMIT, [*rows, stopped])
        with threads.serial_blas():
            new = TraceRow(iteration=len(rows), seconds=seconds, **vars(instance.errors_of(x)))
        rows = [replace(row, seconds=min(row.seconds, seconds)) for row in rows] + [new]
        is_spent = digits == TIGHTEST or (new.error < 1e-12 and np.array_equal(x, previous))
        if status := clock.ending(rows, stop, Status.STALLED if is_spent else None):
            return Outcome(status, rows)
        missing = np.log10(min(new.error, 1.0) / max(stop.error, 1e-16))
        digits, previous = min(TIGHTEST, digits + max(1, int(missing / 2))), x


def _rank(trace: Trace) -> tuple[float, float]:
    """Lower is better: first by the error that is left, and then by time."""
    last = trace.rows[-1]
    if trace.status == Status.CONVERGED:
        return 0.0, last.seconds
    return max(np.nan_to_num(last.error, nan=np.inf), 1e-10), last.seconds
