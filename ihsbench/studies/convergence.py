"""Error against time, for each method and sketch: the paper's Figure 1."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ihsbench.experiments import clock, ours, plugins
from ihsbench.experiments.config import Stop
from ihsbench.experiments.experiment import Table
from ihsbench.experiments.grid import NONE, Trial
from ihsbench.experiments.instance import Instance
from ihsbench.experiments.rivals import RIVALS
from ihsbench.files import slug
from ihsbench.kernels import threads
from ihsbench.sketches import api as sketches
from ihsbench.solvers import METHODS
from ihsbench.solvers.settings import Settings, Sketching
from ihsbench.studies import curves
from ihsbench.studies.convergence_claims import CLAIMS
from ihsbench.studies.labels import groups_in_order, series_label
from ihsbench.studies.results import Results
from ihsbench.studies.statistics import SERIES, TARGET, arrival, median_arrival
from ihsbench.studies.study import Figures, Study, Summary, View
from ihsbench.units import duration

TRACE = Table(
    "trace.csv",
    (
        *("dataset", "problem", "method", "sketch", "gamma", "n", "d", "m", "trial", "seed"),
        *("iteration", "seconds", *ours.PARTS, "error", "sq_error", "objective", "status"),
    ),
)
MILESTONES = {"1e-6": 1e-6, "1e-10": TARGET}  # the errors that the summary reports on


def trace(instance: Instance, trial: Trial, seed: int, stop: Stop) -> clock.Trace:
    """One method's errors on one instance, whether it is a rival, a plug-in or ours."""
    first = clock.first_row(instance)
    if trial.method in RIVALS:
        return clock.race(instance, trial.method, first, stop)
    if trial.method not in METHODS:
        A, b = instance.protected_data()
        iterates = plugins.foreign_iterates(
            trial.method, A, b, instance.statement_for_plugins(), seed
        )
        return clock.follow(instance, iterates, first, stop)
    d = instance.matrix.d
    first = replace(first, m=sketches.size(trial.gamma, d))
    settings = _settings(trial, seed, stop)
    with threads.serial_blas():
        iterates = ours.iterates(
            instance.A, instance.b, instance.statement_for_our_methods, settings
        )
        return clock.follow(instance, iterates, first, stop)


def _settings(trial: Trial, seed: int, stop: Stop) -> Settings:
    # The harness stops on the true error, so the method's own tolerance must not stop it first.
    tol = stop.error / 10
    sketching = Sketching(seed)
    if trial.sketch != NONE:
        sketching = Sketching(seed, trial.sketch, trial.gamma, plugins.sketch_family(trial.sketch))
    return Settings(trial.method, tol, stop.iterations, sketching=sketching)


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
    title = f"{dataset}: medians over the trials that got there"
    return Summary(title, [*header, "ended"], lines)


def _progress_to(error: float, cell: pd.DataFrame) -> list[str]:
    """The median iterations and time of the trials that reached this error, and how many did."""
    trials = arrival(cell, error)
    arrived = trials[np.isfinite(trials.seconds)]
    iterations = f"{arrived.iteration.median():g}" if len(arrived) else "–"
    return [iterations, duration(arrived.seconds.median()), f"{len(arrived)}/{len(trials)}"]


def ranking(results: Results) -> Summary | None:
    """For a run of several methods: who reaches 1e-10 first, and how the paper's one compares."""
    if results.rows.method.nunique() < 2:
        return None
    times = median_arrival(results.rows, TARGET).seconds
    lines = [
        [dataset, problem, *_winner(problem_times)]
        for dataset in results.datasets()
        for problem, problem_times in times[dataset].groupby("problem")
    ]
    header = ["dataset", "problem", "fastest", "its time", "exact", "the paper's IHS"]
    return Summary("Median time to an error of 1e-10", header, lines, text_columns=3)


def _winner(times: pd.Series) -> list[str]:
    """The fastest series and its time, then the best times of the exact method and of IHS."""
    _problem, *fastest = times.idxmin()
    winner = series_label(*fastest) if np.isfinite(times.min()) else "none got there"
    best = times.groupby("method").min()
    others = [duration(best[name]) if name in best else "not run" for name in ("exact", "ihs")]
    return [winner, duration(times.min()), *others]


def figures(results: Results, view: View) -> Figures:
    lines = curves.lines_of(results.rows)
    panels = curves.panels_of(results)
    filled = [panel for panel in panels if not panel.rows.empty]
    yield "figure1", curves.error_figure(panels, lines, "seconds", view.median)
    yield "figure-iterations", curves.error_figure(filled, lines, "iteration", view.median)
    if results.rows.t_solve.gt(0).any():
        yield "figure-time-split", curves.time_split_figure(filled, lines)
    if view.close_ups:
        for panel in filled:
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
    ranking=ranking,
    figures=figures,
    claims=CLAIMS,
)
