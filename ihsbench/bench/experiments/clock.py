"""Time a method, and say when it must stop. All that a solver does is on the clock, and no more."""

import gc
import math
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TypeVar

from ihsbench.bench.experiments.entries import Stop
from ihsbench.bench.experiments.experiment import Outcome
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.methods import PARTS, Progress
from ihsbench.clock import now
from ihsbench.kernels import threads
from ihsbench.solvers.result import Status

T = TypeVar("T")
BRIEF = 0.3  # seconds, under which work is done twice
NAP = 0.01  # seconds in which a process must be idle before a timing
ATTEMPTS = 4  # at a timing that is free of compilation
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


Trace = Outcome[TraceRow]


def warm(measure: Callable[[], T]) -> T:
    """The result of `measure`, which is called again if it was brief or compiled any code.

    The first call of a brief one pays for cold caches, and a rival or a plug-in may use Numba. As
    in timeit, no garbage is collected.
    """
    numba = sys.modules.get("numba.core.event")
    gc.disable()
    try:
        for attempt in range(ATTEMPTS):
            began = time.monotonic()
            with numba.install_recorder("numba:compiler_lock") if numba else nullcontext() as log:
                result = measure()
            if not (log and log.buffer) and (attempt or time.monotonic() - began >= BRIEF):
                break
    finally:
        gc.enable()
    return result


def wait_for_idle_threads(_: object = None) -> None:
    """BLAS's threads spin for about 0.1 s after they work, and would slow the next timing."""
    for _ in range(round(BRIEF / NAP)):
        before = time.process_time()
        time.sleep(NAP)
        if time.process_time() - before < NAP / 4:
            return


def first_row(instance: Instance, m: int = 0) -> TraceRow:
    """Iteration 0: the starting point, before any time has passed."""
    with threads.serial_blas():
        errors = instance.errors_of(instance.start)
    return TraceRow(iteration=0, seconds=0.0, m=m, **vars(errors), **dict.fromkeys(PARTS, 0.0))


def follow(instance: Instance, iterates: Iterator[Progress], first: TraceRow, stop: Stop) -> Trace:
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
        if status := ending(rows, stop, step.status):
            return Outcome(status, rows, step.reason)


def ending(rows: Sequence[TraceRow], stop: Stop, own: Status | None = None) -> Status | None:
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
