"""Figures of a trace: error against time or iteration, and where an iteration's time goes."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from ihsbench.bench.experiments.ours import PARTS
from ihsbench.bench.studies import style
from ihsbench.bench.studies.labels import series_label, sketch_order
from ihsbench.bench.studies.results import SERIES, Results, curve, has_jumped_back
from ihsbench.losses.squared import SQUARED
from ihsbench.units import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PART_LABELS = ("sketch", "gradient", "Hessian", "subproblem")
PART_COLOURS = ("#332288", "#88CCEE", "#DDCC77", "#AA4499")  # Paul Tol's, unlike the sketches'
AXIS_LABELS = {
    "seconds": "solver time",
    "iteration": "iteration",
    "error": "‖A(x − x*)‖ / ‖Ax*‖",
    "sq_error": "‖A(x − x*)‖² / n",
}
CURVED_ERROR = "RMS of A(x − x*), weighted by ℓ″"


class Series(NamedTuple):
    """What one line of a panel stands for."""

    method: str
    sketch: str
    gamma: float


Lines = dict[Series, style.Look]  # in the order of the legend


@dataclass(frozen=True)
class Panel:
    """One problem on one dataset."""

    title: str
    rows: pd.DataFrame
    is_curved: bool = False  # whether its loss is any but the squared


def panels_of(results: Results) -> list[Panel]:
    is_curved = results.loss != SQUARED.name
    names_problem, panels = is_curved or results.rows.problem.nunique() > 1, []
    for name in results.datasets():
        for problem, rows in results.rows_of(name).groupby("problem", sort=False):
            title = f"{name}: {results.in_words(problem)}" if names_problem else name
            panels.append(Panel(title, rows, is_curved))
    return panels


def lines_of(rows: pd.DataFrame) -> Lines:
    """Colour tells the sketch, or the method if several use sketches. Dashes tell the rest.

    The solid line of each colour has the largest γ.
    """
    present = {Series(*key) for key in rows[SERIES].itertuples(index=False)}
    ordered = sorted(present, key=lambda s: (s.method, sketch_order(s.sketch), -s.gamma))
    by_method = rows.method[rows.gamma > 0].nunique() > 1
    groups = {each: each.method if by_method or not each.gamma else each.sketch for each in ordered}
    colours = style.looks(groups.values())
    drawn: Counter[str] = Counter()
    lines = {}
    for series, group in groups.items():
        label = style.literal(series_label(*series, with_method=by_method))
        if series.method.startswith("_"):  # matplotlib leaves such a label out of the legend
            label = f" {label}"
        lines[series] = colours[group] | {"linestyle": style.dash(drawn[group]), "label": label}
        drawn[group] += 1
    return lines


def error_figure(panels: list[Panel], lines: Lines, x: str, median: bool) -> Figure:
    """The relative error against x, which is "seconds" or "iteration"."""
    figure, places = style.panels(len(panels), 2.9 if len(panels) > 1 else 3.6)
    for panel, axes in zip(panels, places, strict=True):
        _draw_errors(axes, panel, lines, x, "error", median)
    counts = [panel.rows.trial.nunique() for panel in panels]
    fewest, most = min(counts), max(counts)
    trials = f"{most}" if fewest == most else f"{fewest} to {most}"
    average = "Median" if median else "Mean"
    caption = f"{average} over trials ({trials}); bands span the best trial to the worst."
    if any(_are_wayward(panel.rows).any() for panel in panels):
        caption += " A trial that diverged or jumped back is left out of both, and drawn thin."
    return style.finish(figure, caption)


def _are_wayward(rows: pd.DataFrame) -> pd.Series:
    """Marks the rows of the trials that diverged, or lost two digits that they had gained."""
    trials = [rows[key] for key in (*SERIES, "trial")]
    return (has_jumped_back(rows) | (rows.status == "diverged")).groupby(trials).transform("any")


def _draw_errors(axes: Axes, panel: Panel, lines: Lines, x: str, y: str, median: bool) -> None:
    rows = panel.rows
    left_edge = rows.seconds[rows.seconds > 0].min() / 1.6  # stands for time 0 on the log axis
    drawn = rows.assign(seconds=rows.seconds.clip(lower=left_edge), wayward=_are_wayward(rows))
    cells = dict(list(drawn.groupby(SERIES)))
    for series, look in lines.items():
        if series in cells:
            _draw_series(axes, cells[series], look, x, y, median)

    bottom, top = _error_limits(rows, y)
    off_the_top = rows[rows[y] > top].groupby([*SERIES, "trial"]).ngroups
    y_label = CURVED_ERROR if panel.is_curved else AXIS_LABELS[y]
    axes.set(xlabel=AXIS_LABELS[x], ylabel=y_label, title=_title(panel, off_the_top))
    axes.set_ylim(bottom or 1e-17, top or 1.0)
    axes.set_yscale("log")
    if x == "seconds":
        axes.set(xscale="log", xlim=(left_edge, rows.seconds.max() * 1.4))
        style.time_axis(axes.xaxis)
    else:
        style.count_axis(axes.xaxis)


def _draw_series(
    axes: Axes, cell: pd.DataFrame, look: style.Look, x: str, y: str, median: bool
) -> None:
    stepped = x == "seconds"
    look = look | {"drawstyle": "steps-post" if stepped else "default"}
    thin: style.Look = look | {"linewidth": 0.45, "alpha": 0.55, "marker": "", "label": None}
    for _, trial in cell[cell.wayward].groupby("trial"):
        axes.plot(trial[x], trial[y].clip(upper=1e100), **thin)
    if cell.wayward.all():
        axes.plot([], [], **look)  # for the legend
        return
    grid, average, low, high = curve(cell[~cell.wayward], x, y, median)
    axes.plot(grid, average, markevery=[-1], **look)
    axes.fill_between(grid, low, high, step="post" if stepped else None, **style.band(look))


def _error_limits(rows: pd.DataFrame, y: str) -> tuple[float, float]:
    """The range of the errors, but not so wide that a diverging curve flattens the others."""
    start = rows[y][rows.iteration == 0].max()
    power = 2 if y == "sq_error" else 1
    bottom = max(np.nanmin(rows[y]), start * 1e-17**power) / 5
    top = min(np.nanmax(rows[y]) * 5, start * 1e4**power)
    return bottom, top


def _title(panel: Panel, off_the_top: int) -> str:
    if not off_the_top:
        return style.title(panel.title)
    trials = "trial" if off_the_top == 1 else "trials"
    return style.title(f"{panel.title} ({off_the_top} {trials} off the top)")


def time_split_figure(panels: list[Panel], lines: Lines) -> Figure:
    """For each series of our methods, a bar of the parts of its mean iteration."""
    means = [_mean_parts(panel.rows, lines) for panel in panels]
    most_bars = max(map(len, means))
    columns = min(2, len(panels))
    figure, places = style.panels(len(panels), 0.9 + 0.24 * most_bars, columns)
    figure.set_figwidth(max(6.0, 5.2 * columns))
    for panel, parts, axes in zip(panels, means, places, strict=True):
        _draw_shares(axes, parts, [lines[series]["label"] for series in parts.index])
        axes.set_title(style.title(panel.title))
    caption = "Where an iteration's time goes, with its mean length on the right."
    return style.finish(figure, caption)


def _mean_parts(rows: pd.DataFrame, lines: Lines) -> pd.DataFrame:
    timed = rows[(rows.iteration > 0) & rows.t_solve.notna()]
    means = timed.groupby(SERIES)[list(PARTS)].mean()
    return means.loc[[series for series in lines if series in means.index]]


def _draw_shares(axes: Axes, parts: pd.DataFrame, labels: list[str]) -> None:
    totals = parts.sum(axis=1)
    bars = np.arange(len(parts))
    left = np.zeros(len(parts))
    edge: style.Look = {"edgecolor": "white", "linewidth": 0.5}
    for part, label, colour in zip(PARTS, PART_LABELS, PART_COLOURS, strict=True):
        share = 100 * (parts[part] / totals).to_numpy()
        axes.barh(bars, share, left=left, color=colour, label=label, **edge)
        left = left + share
    for bar, total in enumerate(totals):
        axes.text(102, bar, duration(total), va="center", fontsize=8)
    axes.set_yticks(bars, labels)
    axes.set(xlim=(0, 122), xticks=range(0, 101, 25), xlabel="% of an iteration")
    axes.grid(False)
    axes.invert_yaxis()


def authors_figure(results: Results) -> Figure | None:
    """Our Figure 1 on the paper's own scale, over the authors' curves. None with no such data."""
    text = files(__package__).joinpath("authors_curves.yaml").read_text(encoding="utf-8")
    theirs = yaml.safe_load(text)
    rows = results.rows.query("method == 'ihs' and problem == 'lasso'")
    shared = theirs.keys() & set(rows.dataset)
    names = [name for name in results.datasets() if name in shared]
    if not names or results.loss != SQUARED.name:
        return None
    lines = lines_of(rows)
    figure, places = style.panels(len(names))
    for name, axes in zip(names, places, strict=True):
        panel = Panel(name, rows[rows.dataset == name])
        _draw_errors(axes, panel, lines, "seconds", "sq_error", median=True)
        _draw_authors(axes, theirs[name], lines)
    thin: style.Look = {"linewidth": 0.8, "markerfacecolor": "white"}
    places[-1].plot([], [], "o-", color="grey", label="authors' machine", **thin)
    caption = (
        "Thick: the median of our steady trials; hairlines are the others. With open markers: "
        "Cormode and Dickens's Figure 1, timed on their machine."
    )
    return style.finish(figure, caption)


def _draw_authors(axes: Axes, theirs: dict[str, Any], lines: Lines) -> None:
    """`theirs` is one dataset's entry in authors_curves.yaml."""
    faint = {"label": None, "markerfacecolor": "white", "linewidth": 0.8, "alpha": 0.75}
    for entry in theirs["curves"]:
        series = Series("ihs", entry["sketch"], entry["gamma"])
        if series in lines:
            look: style.Look = lines[series] | faint
            axes.plot(theirs["seconds"], 10.0 ** np.array(entry["log10"]), **look)
    axes.set_xlim(right=max(axes.get_xlim()[1], 3.0))
    style.time_axis(axes.xaxis)
