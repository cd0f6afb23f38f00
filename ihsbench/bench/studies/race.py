"""A trace of several methods as a race: who gets there first, and whether sketching pays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.config import Config, parse_config
from ihsbench.bench.experiments.ours import PARTS
from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.experiments.trial import SKIPPED
from ihsbench.bench.studies import STUDIES, curves, style
from ihsbench.bench.studies.labels import series_label
from ihsbench.bench.studies.results import SERIES, TARGET, Results, arrival
from ihsbench.bench.studies.study import Summary
from ihsbench.problems.spec import ProblemSpec
from ihsbench.units import TIE, duration, is_tie, times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FEW = 3  # trials
COLOURS = {
    "sketched": "#0072B2",
    "exact, or auto's choice": "#009E73",
    "other libraries": "#999999",
}


def config_for(dataset: dict[str, Any], spec: ProblemSpec, intercept: bool, scale: bool) -> Config:
    """A quick race on all of one dataset, against the rivals that take the problem."""
    scaling = "unit-variance" if intercept else "unit-variance-uncentred"
    rivals = [name for name, rival in RIVALS.items() if spec.kind in rival.kinds]
    content = {
        "datasets": [dataset],
        "problem": spec.model_dump(by_alias=True, exclude_none=True),
        "intercept": intercept,
        "scale": scaling if scale else "none",
        "subsample": "none",
        "methods": ["auto", "exact", "ihs", "ihs-fixed", *rivals],
        "sketches": "countsketch",
        "gammas": 10,
        "trials": 5,
        "stop": {"seconds": 3, "error": TARGET},
        "minutes": 0.8,
    }
    return parse_config(content, STUDIES)


def sketches(rows: pd.DataFrame) -> pd.Series:
    """Marks the rows of the methods that always sketch, whether ours or a rival."""
    return (rows.gamma > 0) | rows.method.isin([name for name in RIVALS if RIVALS[name].sketches])


def _finishes(rows: pd.DataFrame) -> pd.DataFrame:
    """For each series of one problem on one dataset, the quickest first."""
    arrivals = arrival(rows, TARGET).seconds.groupby(SERIES)
    ends = rows.groupby([*SERIES, "trial"]).last().groupby(SERIES)
    table = pd.DataFrame({"seconds": arrivals.median(), "trials": arrivals.size()})
    table["arrived"] = arrivals.agg(lambda seconds: np.isfinite(seconds).sum())
    table["error"], table["spent"] = ends.error.median(), ends.seconds.median()
    table["label"] = [series_label(*series) for series in table.index]
    table = table.sort_values(["seconds", "error"]).reset_index()
    return table.assign(sketches=sketches(table))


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
    """For each problem on each dataset, the result and then its cause. Then who was left out."""
    panels = [
        panel
        for panel in curves.panels_of(results)
        if (panel.rows.method == "exact").any() and panel.rows.method.nunique() > 1
    ]
    lines = [_whether_it_pays(panel.title, panel.rows) for panel in panels]
    return lines + _left_out(results) if lines else []


def _left_out(results: Results) -> list[str]:
    skipped = results.ledger[results.ledger.status == SKIPPED]
    installed = results.record.software[-1].versions if results.record else {}
    absent = [
        rival.package
        for name, rival in RIVALS.items()
        if rival.package
        and rival.package not in installed
        and skipped.problem[skipped.method == name].isin(rival.kinds).any()
    ]
    if not absent:
        return []
    remedy = f"'pip install {' '.join(absent)}' adds them to the next race."
    return [f"These rivals were left out, as they are not installed: {', '.join(absent)}. {remedy}"]


def _whether_it_pays(name: str, rows: pd.DataFrame) -> str:
    """In ratios. The times themselves stand in the table and the figure."""
    table = _finishes(rows)
    sketched = table[table.sketches & (table.seconds < np.inf)]
    rival = table[~table.sketches & (table.method != "auto")].iloc[0]
    if sketched.empty and rival.seconds == np.inf:
        return f"On {name} no method got there in the time allowed, so nothing can be said."
    if sketched.empty:
        outcome = f"{rival.label} got there in the time allowed and no sketched method did"
        return f"Sketching does not pay on {name}: {outcome}.{_why_none_arrived(rows, rival)}"
    best = sketched.iloc[0]
    verdict, outcome = _comparison(best, rival)
    steps = rows[(rows[SERIES] == best[SERIES]).all(axis=1) & (rows.iteration > 0)]
    rough = f" That rests on {best.trials} trial(s), so it is rough." if best.trials < FEW else ""
    return f"Sketching {verdict} on {name}: {outcome}.{_cause(steps, rival)}{rough}"


def _comparison(best: pd.Series, rival: pd.Series) -> tuple[str, str]:
    """The winner is named first."""
    gain = rival.seconds / best.seconds
    if gain == np.inf:
        return "pays", f"{best.label} got there in the time allowed and {rival.label} did not"
    if is_tie(gain):
        return "breaks even", f"{best.label} ties with {rival.label}"
    if gain > 1:
        unsketched = f"{rival.label}, the best method with no sketch"
        return "pays", f"{best.label} is {times(gain)} as fast as {unsketched}"
    sketched = f"{best.label}, the best sketched method"
    return "does not pay", f"{rival.label} is {times(1 / gain)} as fast as {sketched}"


def _cause(steps: pd.DataFrame, rival: pd.Series) -> str:
    """What alone would lose it the race, or else its largest cost. A rival's are not known."""
    m, n = (steps.gamma * steps.d).max(), steps.n.max()
    if m >= n:
        return f" The sketch has {m:,.0f} rows and the data {n:,.0f}, so it saves nothing."
    spent = steps[list(PARTS)].sum()
    if not spent.sum() > 0:
        return ""
    passes = steps.groupby("trial").size().median()
    reading = steps.groupby("trial").t_gradient.sum().median() / rival.seconds
    if reading >= TIE:
        alone = f"Sketching's {passes:.0f} passes over the data alone"
        return f" {alone} take {times(reading)} as long as that whole solve."
    costs = {
        "forming sketches": spent.t_sketch,
        f"its {passes:.0f} passes over the data": spent.t_gradient,
        "the sketched Hessian and its subproblems": spent.t_hessian + spent.t_solve,
    }
    largest = max(costs, key=costs.__getitem__)
    share = costs[largest] / steps.groupby("trial").seconds.max().sum()
    return f" Sketching spends {share:.0%} of its time on {largest}."


def _why_none_arrived(rows: pd.DataFrame, rival: pd.Series) -> str:
    sketch = f"sketch of its {rows.d.max():,.0f} columns"
    steps = rows[(rows.gamma > 0) & (rows.iteration == 1)]
    if steps.empty:
        return f" No {sketch} was run."
    first = steps.seconds.min() / rival.seconds
    if first < 1:
        return f" Their least error was {rows.error[rows.gamma > 0].min():.0e}."
    return f" The first step with a {sketch} takes {times(first)} as long as that whole solve."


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
    if row.sketches:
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
