"""Error against time, for each method and sketch: the paper's Figure 1."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ihsbench.bench.experiments import clock, ladder, methods
from ihsbench.bench.experiments.entries import BEST_RIVAL, ESTIMATOR, Series, Stop
from ihsbench.bench.experiments.experiment import Table
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.studies import curves, race
from ihsbench.bench.studies.convergence_claims import CLAIMS
from ihsbench.bench.studies.results import Results, arrivals, jumps_back
from ihsbench.bench.studies.study import Figures, Study, View
from ihsbench.files import slug
from ihsbench.kernels import threads
from ihsbench.sketches import api as sketches
from ihsbench.solvers import METHODS
from ihsbench.solvers.result import Status
from ihsbench.units import accuracy

TRACE = Table(
    "trace.csv",
    (
        *("dataset", "problem", "method", "sketch", "gamma", "n", "d", "m", "trial", "seed"),
        *("iteration", "seconds", *methods.PARTS, "error", "sq_error", "objective", "status"),
    ),
)
WHOLE_SOLVES = [*RIVALS, BEST_RIVAL, ESTIMATOR]  # Each row of theirs is one, and no iteration.


def trace(instance: Instance, series: Series, seed: int) -> clock.Trace:
    """One method's errors on one instance, whether it is a rival, a plug-in or ours."""
    name, stop = series.method.name, series.stop
    if name in METHODS:
        first = clock.first_row(instance, sketches.size(series.gamma, instance.matrix.d))
        with threads.serial_blas():
            return clock.follow(instance, methods.ours(instance, series, seed), first, stop)
    first = clock.first_row(instance)
    if series.method.is_rival:
        return ladder.race(instance, name, first, stop)
    method = methods.estimator if name == ESTIMATOR else methods.foreign
    return clock.follow(instance, method(instance, series, seed), first, stop)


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


def measures(rows: pd.DataFrame, errors: Sequence[float]) -> pd.DataFrame:
    columns = {}
    for error in errors:
        trials = arrivals(rows, error).set_index(["label", "run"])
        columns[f"seconds to {accuracy(error)}"] = trials.time
        columns[f"iterations to {accuracy(error)}"] = trials.steps.mask(
            trials.method.isin(WHOLE_SOLVES)
        )
    return pd.DataFrame(columns)


def figures(results: Results, view: View) -> Figures:
    """A race has too many curves to read at a glance, so they count as close-ups.

    The exact method beside one other is a yardstick, and makes no race.
    """
    is_race = len(set(results.rows.method) - {"exact"}) > 1
    if view.close_ups or not is_race:
        yield from _curves(results, view)
    if is_race or (view.close_ups and results.rows.label.nunique() > 1):
        yield "figure-race", race.figure(results)


def _curves(results: Results, view: View) -> Figures:
    panels = results.panels
    yield "figure1", curves.error_figure(results, panels, "seconds", view.average)
    yield "figure-iterations", curves.error_figure(results, panels, "iteration", view.average)
    if jumps_back(results.rows).any():
        yield "figure-jumps", curves.jumps_figure(results)
    if results.rows.t_solve.gt(0).any():
        yield "figure-time-split", curves.time_split_figure(results)
    for panel in panels if view.close_ups else []:
        close_up = curves.error_figure(results, [panel], "seconds", view.average)
        yield f"figure1-{slug(panel.title)}", close_up
    if view.authors and (overlay := curves.authors_figure(results)):
        yield "figure-authors", overlay


STUDY = Study(
    title="Error against time",
    table=TRACE,
    measure=trace,
    measures=measures,
    is_complete=is_complete,
    advice=race.advice,
    figures=figures,
    claims=CLAIMS,
)
