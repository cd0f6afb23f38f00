"""Trace one method on one instance. All that a solver does is on the clock, and nothing else is."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ihsbench.errors import InputError
from ihsbench.experiments import plugins, rivals
from ihsbench.experiments.config import Stop
from ihsbench.experiments.grid import NONE, Trial
from ihsbench.experiments.instance import Instance
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.sketches import api as sketches
from ihsbench.solvers import METHODS
from ihsbench.solvers.driver import blas_for, iterate, prepare
from ihsbench.solvers.result import Status

PARTS = ("t_sketch", "t_gradient", "t_hessian", "t_solve")
SETTLE = 0.15  # seconds for a rival's idle BLAS threads to stop spinning
Row = dict[str, Any]


@dataclass
class Outcome:
    """A trial's rows, without the columns that name the trial."""

    status: str
    rows: list[Row] = field(default_factory=list)
    note: str = ""


def trace(instance: Instance, trial: Trial, seed: int, stop: Stop) -> Outcome:
    with threads.serial_blas():
        start = instance.problem.project(np.zeros(instance.matrix.d))
        first = {"iteration": 0, "seconds": 0.0, "m": 0, **dict.fromkeys(PARTS, 0.0), **instance.measure(start)}
    if trial.method in rivals.RIVALS:
        return _race(instance, trial.method, first, stop)
    if trial.method not in METHODS:
        return _follow(instance, _foreign(trial.method, *instance.for_others(), seed), first, stop)
    with blas_for(instance.matrix.d):
        notes: list[str] = []
        outcome = _follow(instance, _ours(instance, trial, seed, stop, notes), first, stop)
    first["m"] = sketches.size(trial.gamma, instance.matrix.d)
    return Outcome(outcome.status, outcome.rows, "".join(notes[-1:]))


Steps = Iterator[tuple[Array, Row, Status | None]]


def _follow(instance: Instance, steps: Steps, first: Row, stop: Stop) -> Outcome:
    """An iteration that overruns the budget is finished, and logged at its true time."""
    rows, seconds = [first], 0.0
    while True:
        began = time.perf_counter()
        step = next(steps, None)
        seconds += time.perf_counter() - began
        if step is None:
            return Outcome(Status.STALLED, rows)
        x, details, own = step
        rows.append({"iteration": len(rows), "seconds": seconds, "m": 0, **details, **instance.measure(x)})
        if status := _ending(rows, stop, own):
            return Outcome(status, rows)


def _ending(rows: list[Row], stop: Stop, own: Status | None = None) -> Status | None:
    last = rows[-1]
    if last["error"] <= stop.error:
        return Status.CONVERGED
    status = Status.STALLED if own == Status.CONVERGED else own  # The method can do no more, whatever it believes.
    if last["seconds"] >= stop.seconds:
        status = status or Status.TIME_LIMIT
    if last["iteration"] >= stop.iterations:
        status = status or Status.MAX_ITER
    worse = status and last["iteration"] > 1 and last["error"] > 100 * max(rows[0]["error"], 1.0)
    return Status.DIVERGED if worse or not math.isfinite(last["error"]) else status


def _ours(instance: Instance, trial: Trial, seed: int, stop: Stop, notes: list[str]) -> Steps:
    gamma = trial.gamma or None
    # The harness stops on the true error, so the method's own tolerance must never end the trial first.
    run = prepare(
        instance.A, instance.b, instance.statement, method=trial.method, gamma=gamma, tol=stop.error / 10, seed=seed
    )
    if trial.sketch != NONE:
        run.sketch, run.family = trial.sketch, plugins.sketch_family(trial.sketch)
    for now in iterate(run, stop.iterations, lambda: False):
        notes.append(run.reason and f"chose {run.method}: {run.reason}")
        yield now.x, {"m": run.m, **dict.fromkeys(PARTS, 0.0), **now.times}, now.status


def _foreign(name: str, A: Any, b: Array, problem: Any, seed: int) -> Steps:
    for x in plugins.foreign_method(name)(A, b, problem, seed):
        if np.shape(x) != (A.shape[1],):
            raise InputError(f"a method must yield vectors of {A.shape[1]} values; it gave {np.shape(x)}")
        yield np.array(x, float), {}, None


def _race(instance: Instance, name: str, first: Row, stop: Stop) -> Outcome:
    """Climb the ladder of tolerances with each of the rival's forms, and keep the form that does best."""
    best, budget = Outcome(Status.STALLED, [first]), stop.seconds
    for form, solve in rivals.forms(name, instance.A, instance.b, instance.problem):
        outcome = climb(instance.measure, solve, first, stop.model_copy(update={"seconds": budget}))
        if len(best.rows) == 1 or _merit(outcome) < _merit(best):
            best = Outcome(outcome.status, outcome.rows, f"fastest form: {form}")
        if best.status == Status.CONVERGED:  # A form that needs longer than this has lost already.
            budget = min(budget, 1.5 * best.rows[-1]["seconds"])
    time.sleep(SETTLE)
    return best


def climb(measure: Callable[[Array], Row], solve: rivals.Solver, first: Row, stop: Stop) -> Outcome:
    """Each rung is a fresh solve. Its time is that of the quickest rung that is at least as tight."""
    rows, status, last = [first], None, np.empty(0)
    for tol in rivals.LADDER:
        began = time.perf_counter()
        x = solve(tol)
        seconds = time.perf_counter() - began
        for row in rows:
            row["seconds"] = min(row["seconds"], seconds)
        rows.append({"iteration": len(rows), "seconds": seconds, "m": 0, **measure(x)})
        status = _ending(rows, stop)
        if status or (rows[-1]["error"] < 1e-12 and np.array_equal(x, last)):
            break
        last = x
    return Outcome(status or Status.STALLED, rows)


def _merit(outcome: Outcome) -> tuple[float, float]:
    last = outcome.rows[-1]
    return 0.0 if outcome.status == Status.CONVERGED else max(last["error"], 1e-10), last["seconds"]
