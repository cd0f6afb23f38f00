"""Figures of convergence: error against time and against iteration, and where an iteration's time goes."""

from collections.abc import Iterator
from importlib.resources import files

import numpy as np
import pandas as pd
import yaml
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ihsbench.experiments.convergence import PARTS
from ihsbench.files import slug
from ihsbench.report import style
from ihsbench.report.results import Results
from ihsbench.report.summaries import SERIES, curve, series_label, sketch_order
from ihsbench.units import duration

Panel = tuple[str, pd.DataFrame]  # a title and its rows
SHADES = ("#332288", "#88CCEE", "#DDCC77", "#AA4499")  # Paul Tol's, so as not to suggest the sketches
AXES = {
    "seconds": "solver time",
    "iteration": "iteration",
    "error": "‖A(x − x*)‖ / ‖Ax*‖",
    "sq_error": "‖A(x − x*)‖² / n",
}


def draw(results: Results, median: bool) -> Iterator[tuple[str, Figure]]:
    lines, everything = _lines(results.rows), _panels(results)
    ran = [panel for panel in everything if len(panel[1])]
    yield "figure1", _errors(everything, lines, "seconds", median)
    yield "figure-iterations", _errors(ran, lines, "iteration", median)
    if results.rows.t_solve.gt(0).any():
        yield "figure-time-split", _time_split(ran, lines)
    for name, rows in ran:
        yield f"figure1-{slug(name)}", _errors([(name, rows)], lines, "seconds", median)


def over_authors(results: Results) -> Figure | None:
    """Our Figure 1 on the paper's own scale, over the authors' curves."""
    theirs = yaml.safe_load(files(__package__).joinpath("authors_curves.yaml").read_text(encoding="utf-8"))
    rows = results.rows.query("method == 'ihs' and problem == 'lasso'")
    names = [name for name in results.datasets() if name in theirs and (rows.dataset == name).any()]
    if not names:
        return None
    lines = _lines(rows)
    figure, panels = style.panels(len(names))
    for name, axes in zip(names, panels, strict=True):
        _panel(axes, name, rows[rows.dataset == name], lines, "seconds", "sq_error", median=True)
        for shown in theirs[name]["curves"]:
            if look := lines.get(("ihs", shown["sketch"], shown["gamma"])):
                faint: style.Look = look | {"label": None, "markerfacecolor": "white", "linewidth": 0.8, "alpha": 0.75}
                axes.plot(theirs[name]["seconds"], 10.0 ** np.array(shown["log10"]), **faint)
        axes.set_xlim(right=max(axes.get_xlim()[1], 3.0))
        style.time_axis(axes.xaxis)
    panels[-1].plot([], [], "o-", color="grey", linewidth=0.8, markerfacecolor="white", label="authors' machine")
    caption = (
        "Thick: our median trial. Thin, with open markers: Cormode and Dickens's Figure 1, timed on their machine."
    )
    return style.finish(figure, caption)


def _panels(results: Results) -> list[Panel]:
    rows, problems = results.rows, results.rows.problem.unique()
    return [
        (f"{name}: {problem}" if len(problems) > 1 else name, rows[(rows.dataset == name) & (rows.problem == problem)])
        for name in results.datasets(with_unavailable=True)
        for problem in problems
    ]


def _lines(rows: pd.DataFrame) -> dict[tuple, style.Look]:
    """Colour tells the sketch, or the method if there are several. Dashes tell the rest, solid for the largest γ."""
    series = sorted(
        set(rows[SERIES].itertuples(index=False, name=None)), key=lambda s: (s[0], sketch_order(s[1]), -s[2])
    )
    several = rows.method.nunique() > 1
    groups = [key[0] if several else key[1] for key in series]
    colours = style.looks(groups)
    return {
        key: {
            **colours[group],
            "linestyle": style.DASHES[groups[:k].count(group) % len(style.DASHES)],
            "label": " " * key[0].startswith("_") + style.literal(series_label(key[0], key[1], key[2], several)),
        }
        for k, (key, group) in enumerate(zip(series, groups, strict=True))
    }


def _errors(panels: list[Panel], lines: dict[tuple, style.Look], x: str, median: bool) -> Figure:
    figure, places = style.panels(len(panels), 2.9 if len(panels) > 1 else 3.6)
    for (name, rows), axes in zip(panels, places, strict=True):
        if len(rows):
            _panel(axes, name, rows, lines, x, "error", median)
        else:
            axes.set_title(style.title(name))
            axes.text(0.5, 0.5, "not run:\nthe data could not be had", ha="center", va="center", color="#666666")
            axes.set(xticks=[], yticks=[])
    counts = sorted({rows.trial.nunique() for _, rows in panels if len(rows)})
    trials = " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
    caption = f"{'Median' if median else 'Mean'} over trials ({trials}); bands span the best trial to the worst."
    return style.finish(figure, caption)


def _panel(
    axes: Axes, name: str, rows: pd.DataFrame, lines: dict[tuple, style.Look], x: str, y: str, median: bool
) -> None:
    cells, left = dict(list(rows.groupby(SERIES))), rows.seconds[rows.seconds > 0].min() / 1.6
    for key in filter(cells.__contains__, lines):
        grid, middle, low, high = curve(cells[key], x, y, median)
        grid = np.maximum(grid, left) if x == "seconds" else grid
        steps = "steps-post" if x == "seconds" else "default"
        axes.plot(grid, middle, drawstyle=steps, markevery=[-1], **lines[key])
        band = {"color": lines[key]["color"], "alpha": 0.13, "linewidth": 0}
        axes.fill_between(grid, low, high, step="post" if x == "seconds" else None, **band)
    start, power = rows[y][rows.iteration == 0].max(), 2 if y == "sq_error" else 1
    top = min(np.nanmax(rows[y]) * 5, start * 1e4**power)  # A diverging curve leaves by the top.
    lost = len(rows[rows[y] > top].groupby([*SERIES, "trial"]))
    axes.set(
        xlabel=AXES[x],
        ylabel=AXES[y],
        title=style.title(name + f" ({lost} trial{'s' * (lost > 1)} off the top)" * bool(lost)),
    )
    axes.set_ylim(max(np.nanmin(rows[y]), start * 1e-17**power) / 5 or 1e-17, top or 1.0)
    axes.set_yscale("log")
    if x == "seconds":
        axes.set(xscale="log", xlim=(left, rows.seconds.max() * 1.4))
        style.time_axis(axes.xaxis)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=6))


def _time_split(panels: list[Panel], lines: dict[tuple, style.Look]) -> Figure:
    panels = [(name, rows[(rows.iteration > 0) & rows.t_solve.notna()]) for name, rows in panels]
    tallest = max(len(rows.groupby(SERIES)) for _, rows in panels)
    figure, places = style.panels(len(panels), 0.9 + 0.24 * tallest, min(2, len(panels)))
    figure.set_figwidth(max(6.0, 5.2 * min(2, len(panels))))
    for (name, rows), axes in zip(panels, places, strict=True):
        means = rows.groupby(SERIES)[list(PARTS)].mean()
        means = means.loc[[key for key in lines if key in means.index]]
        totals, left, places_y = means.sum(axis=1), 0.0, np.arange(len(means))
        for part, label, colour in zip(PARTS, ("sketch", "gradient", "Hessian", "subproblem"), SHADES, strict=True):
            share = 100 * (means[part] / totals).to_numpy()
            axes.barh(places_y, share, left=left, color=colour, label=label, edgecolor="white", linewidth=0.5)
            left = left + share
        for y, total in enumerate(totals):
            axes.text(102, y, duration(total), va="center", fontsize=8)
        axes.set_yticks(places_y, [lines[key]["label"] for key in means.index])
        axes.set(xlim=(0, 122), xticks=range(0, 101, 25), xlabel="% of an iteration", title=style.title(name))
        axes.grid(False)
        axes.invert_yaxis()
    return style.finish(figure, "Where an iteration's time goes, with its mean length on the right.")
