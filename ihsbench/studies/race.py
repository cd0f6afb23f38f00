"""A trace of several methods as a race: who gets there first, and whether sketching pays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ihsbench.experiments.config import Config, parse_config
from ihsbench.experiments.rivals import RIVALS, is_installed
from ihsbench.models.spec import ProblemSpec
from ihsbench.studies import STUDIES, curves, style
from ihsbench.studies.labels import series_label
from ihsbench.studies.results import Results
from ihsbench.studies.statistics import SERIES, TARGET, arrival
from ihsbench.studies.study import Summary
from ihsbench.units import duration, times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TIE = 1.15  # Times within this factor are the same, on a shared machine.
COLOURS = {
    "sketched": "#0072B2",
    "exact, or auto's choice": "#009E73",
    "other libraries": "#999999",
}


def config_for(dataset: dict[str, Any], spec: ProblemSpec, intercept: bool, scale: bool) -> Config:
    """A quick race on all of one dataset, against the rivals that are installed."""
    scaling = "unit-variance" if intercept else "unit-variance-uncentred"
    content = {
        "datasets": [dataset],
        "problem": spec.model_dump(by_alias=True, exclude_none=True),
        "intercept": intercept,
        "scale": scaling if scale else "none",
        "subsample": "none",
        "methods": ["auto", "exact", "ihs", "ihs-fixed", *filter(is_installed, RIVALS)],
        "sketches": "countsketch",
        "gammas": 10,
        "trials": 5,
        "stop": {"seconds": 3, "error": TARGET},
        "minutes": 0.8,
    }
    return parse_config(content, STUDIES)


def is_race(results: Results) -> bool:
    return results.rows.method.nunique() > 1


def _finishes(rows: pd.DataFrame) -> pd.DataFrame:
    """For each series of one problem on one dataset, the quickest first."""
    arrivals = arrival(rows, TARGET).seconds.groupby(SERIES)
    ends = rows.groupby([*SERIES, "trial"]).last().groupby(SERIES)
    table = pd.DataFrame({"seconds": arrivals.median(), "trials": arrivals.size()})
    table["arrived"] = arrivals.agg(lambda seconds: np.isfinite(seconds).sum())
    table["error"], table["spent"] = ends.error.median(), ends.seconds.median()
    table["label"] = [series_label(*series) for series in table.index]
    return table.sort_values(["seconds", "error"]).reset_index()


def standings(results: Results) -> Summary:
    """Of a race on one problem."""
    table = _finishes(results.rows)
    lines = [
        [
            f"{place}. {row.label}",
            duration(row.seconds),
            times(row.seconds / table.seconds.min()) if row.seconds < np.inf else "–",
            f"{row.arrived}/{row.trials}",
            f"{row.error:.0e}",
        ]
        for place, row in enumerate(table.itertuples(), 1)
    ]
    header = ["method", "time", "against the best", "trials that got there", "final error"]
    return Summary(f"{results.datasets()[0]}: median time to an error of 1e-10", header, lines)


def advice(results: Results) -> list[str]:
    """A sentence for each problem on each dataset."""
    if not is_race(results):
        return []
    panels = [panel for panel in curves.panels_of(results) if (panel.rows.method == "exact").any()]
    return [_whether_it_pays(panel.title, panel.rows) for panel in panels]


def _whether_it_pays(name: str, rows: pd.DataFrame) -> str:
    """In ratios. The times themselves stand in the table and the figure."""
    table = _finishes(rows)
    sketched = table[(table.gamma > 0) & (table.seconds < np.inf)]
    rival = table[(table.gamma == 0) & (table.method != "auto")].iloc[0]
    if sketched.empty and rival.seconds == np.inf:
        return f"On {name} no method got there in the time allowed, so nothing can be said."
    if sketched.empty:
        outcome = f"{rival.label} got there in the time allowed and no sketched method did"
        return f"Sketching does not pay on {name}: {outcome}{_why_not(rows, rival)}."
    best = sketched.iloc[0]
    verdict, outcome = _comparison(best, rival)
    return f"Sketching {verdict} on {name}: {best.label} {outcome}{_why(rows, best, table)}."


def _comparison(best: pd.Series, rival: pd.Series) -> tuple[str, str]:
    if rival.seconds == np.inf:
        return "pays", f"got there in the time allowed and {rival.label} did not"
    if rival.seconds > TIE * best.seconds:
        return "pays", f"is {times(rival.seconds / best.seconds)} as fast as {rival.label}"
    verdict = "does not pay" if best.seconds > TIE * rival.seconds else "breaks even"
    return verdict, f"takes {times(best.seconds / rival.seconds)} as long as {rival.label}"


def _why(rows: pd.DataFrame, best: pd.Series, table: pd.DataFrame) -> str:
    """Both costs, in passes over the data."""
    steps = rows[(rows[SERIES] == best[SERIES]).all(axis=1) & (rows.iteration > 0)]
    one_pass, exact = steps.t_gradient.median(), table[table.method == "exact"].seconds.item()
    if not (one_pass > 0 and exact < np.inf):
        return ""
    passes = steps.groupby("trial").size().median()
    share = 1 - steps.t_gradient.sum() / steps.groupby("trial").seconds.max().sum()
    return (
        f", because an exact solve costs as much as {exact / one_pass:.0f} passes over the data, "
        f"while sketching needs {passes:.0f}, and its other work takes {share:.0%} of its time"
    )


def _why_not(rows: pd.DataFrame, rival: pd.Series) -> str:
    sketch = f"sketch of its {rows.d.max():,.0f} columns"
    steps = rows[(rows.gamma > 0) & (rows.iteration == 1)]
    if steps.empty:
        return f", because no {sketch} could be run"
    first = times(steps.seconds.min() / rival.seconds)
    return f". The first step with a {sketch} takes {first} as long as that whole solve"


def figure(results: Results) -> Figure:
    """Ranked bars of the time to accuracy."""
    panels = curves.panels_of(results)
    tables = [_finishes(panel.rows) for panel in panels]
    columns = min(2, len(panels))
    drawn, places = style.panels(len(panels), 0.8 + 0.25 * max(map(len, tables)), columns)
    drawn.set_figwidth(max(6.4, 5.2 * columns))
    for panel, table, axes in zip(panels, tables, places, strict=True):
        _draw_bars(axes, table)
        axes.set_title(style.title(panel.title))
    caption = (
        "Median time to an error of 1e-10, on a logarithmic scale. "
        "A hollow bar did not get there, and shows the time spent and the error left."
    )
    return style.finish(drawn, caption)


def _kind(row: Any) -> str:
    if row.gamma > 0:
        return "sketched"
    return "exact, or auto's choice" if row.method in ("auto", "exact") else "other libraries"


def _draw_bars(axes: Axes, table: pd.DataFrame) -> None:
    lengths = table.seconds.where(np.isfinite(table.seconds), table.spent).clip(lower=1e-5)
    for place, row in enumerate(table.itertuples()):
        kind, length, got_there = _kind(row), lengths[place], row.seconds < np.inf
        look: style.Look = {"edgecolor": COLOURS[kind], "facecolor": "white"}
        text = f"error {row.error:.0e}"
        if got_there:
            look |= {"facecolor": COLOURS[kind], "label": kind}
            text = duration(length)
        if 0 < row.arrived < row.trials:
            text += f" ({row.arrived}/{row.trials})"
        axes.barh(place, length, height=0.7, **look)
        axes.annotate(text, (length, place), (4, 0), textcoords="offset points", va="center")
    low, high = lengths.min() / 2, lengths.max()
    axes.set(xscale="log", xlim=(low, high * (high / low) ** 0.45))
    axes.set_yticks(range(len(table)), map(style.literal, table.label))
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    style.time_axis(axes.xaxis)
