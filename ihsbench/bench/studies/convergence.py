"""Error against time, for each method and sketch: the paper's Figure 1."""

from collections.abc import Sequence

import pandas as pd

from ihsbench.bench.experiments import trace
from ihsbench.bench.studies import curves, race
from ihsbench.bench.studies.convergence_claims import CLAIMS
from ihsbench.bench.studies.results import Results, arrivals, jumps_back
from ihsbench.bench.studies.study import Figures, Study, View
from ihsbench.files import slug
from ihsbench.units import accuracy


def measures(rows: pd.DataFrame, errors: Sequence[float]) -> pd.DataFrame:
    columns = {}
    for error in errors:
        trials = arrivals(rows, error).set_index(["label", "run"])
        columns[f"seconds to {accuracy(error)}"] = trials.time
        columns[f"iterations to {accuracy(error)}"] = trials.steps.mask(
            trials.method.isin(trace.WHOLE_SOLVES)
        )
    return pd.DataFrame(columns)


def figures(results: Results, view: View) -> Figures:
    """Curves of error for one method, or a ranking for a race of several; with close-ups, both.

    The exact method is only a yardstick, so it does not make a race by being there.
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
    table=trace.TABLE,
    measure=trace.measure,
    measures=measures,
    is_complete=trace.is_complete,
    advice=race.advice,
    figures=figures,
    claims=CLAIMS,
)
