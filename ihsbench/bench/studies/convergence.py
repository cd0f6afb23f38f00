"""Error against time, for each method and sketch: the paper's Figure 1."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ihsbench.bench.experiments import clock, ours, plugins
from ihsbench.bench.experiments.config import Stop
from ihsbench.bench.experiments.experiment import Table
from ihsbench.bench.experiments.fields import NONE
from ihsbench.bench.experiments.grid import Trial
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.studies import curves, race
from ihsbench.bench.studies.convergence_claims import CLAIMS
from ihsbench.bench.studies.labels import groups_in_order, series_label
from ihsbench.bench.studies.results import ROUGH, SERIES, TARGET, Results, arrival
from ihsbench.bench.studies.study import Figures, Study, Summary, View
from ihsbench.files import slug
from ihsbench.kernels import threads
from ihsbench.sketches import api as sketches
from ihsbench.solvers import METHODS
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings, Sketching
from ihsbench.units import duration

TRACE = Table(
    "trace.csv",
    (
        *("dataset", "problem", "method", "sketch", "gamma", "n", "d", "m", "trial", "seed"),
        *("iteration", "seconds", *ours.PARTS, "error", "sq_error", "objective", "status"),
    ),
)
MILESTONES = {"1e-6": ROUGH, "1e-10": TARGET}  # the errors that the summary reports on


def trace(instance: Instance, trial: Trial, seed: int, stop: Stop) -> clock.Trace:
    """One method's errors on one instance, whether it is a rival, a plug-in or ours."""
    first = clock.first_row(instance)
    if trial.method in RIVALS:
        return clock.race(instance, trial.method, first, stop)
    if trial.method not in METHODS:
        iterates = plugins.foreign_iterates(
            trial.method, instance.data, instance.statement, seed, instance.start.shape
        )
        return clock.follow(instance, iterates, first, stop)
    first = replace(first, m=sketches.size(trial.gamma, instance.matrix.d))
    settings = _settings(trial, seed, stop)
    with threads.serial_blas():
        data, problem = instance.data_for(trial.sketch), instance.statement_for_our_methods
        return clock.follow(instance, ours.iterates(data, problem, settings), first, stop)


def _settings(trial: Trial, seed: int, stop: Stop) -> Settings:
    # The harness stops on the true error, so the method's own tolerance must not stop it first.
    tol = stop.error / 10
    sketching = Sketching(seed)
    if trial.sketch != NONE:
        sketching = Sketching(seed, trial.sketch, trial.gamma, plugins.sketch_family(trial.sketch))
    return Settings(trial.method, tol, stop.iterations, sketching=sketching)


def is_complete(rows: Sequence[Mapping[str, str]], stop: Stop) -> bool:
    """Whether no iteration is missing, and the last shows why the trial ended."""
    last = rows[-1]
    if [int(row["iteration"]) for row in rows] != list(range(len(rows))) or len(rows) < 2:
        return False
    shows_its_ending = {
        "max_iter": len(rows) > stop.iterations or last["method"] == "sketch-and-solve",
        "converged": float(last["error"]) <= stop.error * (1 + 1e-9),
        "time_limit": float(last["seconds"]) >= stop.seconds * (1 - 1e-5)
        or last["method"] in RIVALS,
    }
    return shows_its_ending.get(last["status"], last["status"] in tuple(Status))


def summarise(dataset: str, rows: pd.DataFrame) -> Summary:
    several_problems = rows.problem.nunique() > 1
    lines = []
    for (problem, *series), cell in groups_in_order(rows, ["problem", *SERIES]):
        label = series_label(*series)
        line = [f"{problem}: {label}" if several_problems else label]
        for error in MILESTONES.values():
            line += _progress_to(error, cell)
        endings = cell.groupby("trial").status.last().value_counts()
        lines.append([*line, ", ".join(endings.index)])
    header = ["method"]
    for name in MILESTONES:
        header += [f"iter. to {name}", f"time to {name}", f"trials at {name}"]
    title = f"{dataset}: medians, in which a trial that never got there counts as slowest"
    return Summary(title, [*header, "ended"], lines)


def _progress_to(error: float, cell: pd.DataFrame) -> list[str]:
    """The median iterations and time to reach this error, and how many trials did."""
    trials = arrival(cell, error)
    iterations, arrived = trials.iteration.median(), np.isfinite(trials.seconds).sum()
    shown = f"{iterations:g}" if iterations < np.inf else "–"
    return [shown, duration(trials.seconds.median()), f"{arrived}/{len(trials)}"]


def figures(results: Results, view: View) -> Figures:
    """A race has too many curves to read at a glance, so they count as close-ups.

    The exact method beside one other is a yardstick, and makes no race.
    """
    is_race = len(set(results.rows.method) - {"exact"}) > 1
    if view.close_ups or not is_race:
        yield from _curves(results, view)
    if is_race or (view.close_ups and results.rows.method.nunique() > 1):
        yield "figure-race", race.figure(results)


def _curves(results: Results, view: View) -> Figures:
    lines, panels = curves.lines_of(results.rows), curves.panels_of(results)
    yield "figure1", curves.error_figure(panels, lines, "seconds", view.median)
    yield "figure-iterations", curves.error_figure(panels, lines, "iteration", view.median)
    if results.rows.t_solve.gt(0).any():
        yield "figure-time-split", curves.time_split_figure(panels, lines)
    if view.close_ups:
        for panel in panels:
            close_up = curves.error_figure([panel], lines, "seconds", view.median)
            yield f"figure1-{slug(panel.title)}", close_up
    overlay = curves.authors_figure(results) if view.authors else None
    if overlay:
        yield "figure-authors", overlay


STUDY = Study(
    title="Error against time",
    table=TRACE,
    measure=trace,
    summarise=summarise,
    is_complete=is_complete,
    advice=race.advice,
    figures=figures,
    claims=CLAIMS,
)
