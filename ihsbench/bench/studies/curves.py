"""Figures of a trace: error against time or iteration, and where an iteration's time goes."""

from __future__ import annotations

from importlib.resources import files

import numpy as np
import pandas as pd
import yaml

from ihsbench.bench.experiments.entries import NONE
from ihsbench.bench.experiments.methods import PARTS
from ihsbench.bench.studies import style
from ihsbench.bench.studies.results import Panel, Results, curve, jumps_back
from ihsbench.losses.squared import SQUARED
from ihsbench.units import duration

PART_LABELS = ("sketch", "gradient", "Hessian", "subproblem")
PART_COLOURS = ("#332288", "#88CCEE", "#DDCC77", "#AA4499")  # Paul Tol's, unlike the sketches'
AXIS_LABELS = {
    "seconds": "solver time (s)",
    "iteration": "iteration",
    "error": "‖A(x − x*)‖ / ‖Ax*‖",
    "sq_error": "‖A(x − x*)‖² / n",
}
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
CURVED_ERROR = "weighted RMS error of η"
Lines = dict[str, style.Look]  # by the series' labels, in the order of the legend


def lines_of(rows: pd.DataFrame) -> Lines:
    """Colour tells the method or, for the paper's IHS, the sketch. Dashes tell γ.

    The largest γ is solid. A method that is the only one to take a sketch is not named.
    """
    series = rows.drop_duplicates("label").sort_values("label")
    sketched = series[series.sketch != NONE]
    gammas = sorted(set(series.gamma), reverse=True)
    lines, taken = {}, set()
    for each in series.itertuples():
        name = (
            each.method if each.sketch in (NONE, "countsketch") else f"{each.method} {each.sketch}"
        )
        look = style.look_of(each.sketch if each.method == "ihs" else name)
        k = gammas.index(each.gamma) if each.gamma else 0
        while (look["color"], k) in taken:  # Another has the same colour.
            k += 1
        taken.add((look["color"], k))
        label = each.label
        if each.sketch != NONE and sketched.method.nunique() == 1:
            label = label.removeprefix(f"{each.method} ")
        lines[each.label] = look | {"linestyle": DASHES[k % len(DASHES)], "label": f" {label}"}
    return lines


def error_figure(
    results: Results, panels: list[Panel], x: str, average: str, y: str = "error"
) -> style.Figure:
    """One curve for each series, against x, which is "seconds" or "iteration"."""
    figure, places, rows = _axes_for(results, panels, x, y)
    lines = _counting_jumps(lines_of(results.rows), rows)
    for panel, axes in zip(panels, places, strict=True):
        for label, own in _on_axes(panel.rows, axes).groupby("label", observed=True):
            is_left_out = jumps_back(own) & (average == "mean")
            drawn = curve(
                own if is_left_out.all() else own[~is_left_out], x, y, average == "median"
            )
            steps = "steps-post" if x == "seconds" else "default"
            axes.plot(drawn.index, drawn, drawstyle=steps, markevery=[-1], **lines[label])
    counts = sorted({panel.rows.trial.nunique() for panel in panels})
    trials = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
    caption = f"The {average} error over {trials} trial(s)."
    if jumps_back(rows).any():
        caption += " The legend counts the trials whose error jumped back over 100×."
        caption += _where_they_jump(panels)
        caption += " The mean leaves them out." * (average == "mean")
    return style.finish(figure, caption)


def jumps_figure(results: Results) -> style.Figure:
    """Each trial that jumped back, on the panels that have any."""
    panels = [panel for panel in results.panels if jumps_back(panel.rows).any()]
    figure, places, _ = _axes_for(
        results, panels, "iteration", "error", digits_above=6, narrowest=3.0
    )
    lines = _counting_jumps(lines_of(results.rows), results.rows)
    for panel, axes in zip(panels, places, strict=True):
        jumped = panel.rows[jumps_back(panel.rows)].groupby(["label", "trial"], observed=True)
        for (label, _), trial in jumped:
            thin: style.Look = lines[label] | {"linewidth": 0.6, "marker": ""}
            axes.plot(trial.iteration, trial.error.clip(upper=1e100), **thin)
    caption = "Each trial whose error jumped back over 100×, or diverged."
    return style.finish(figure, caption + _where_they_jump(results.panels))


def _jumps(rows: pd.DataFrame) -> dict[str, str]:
    """As in "2 of 10", for each series that has any."""
    trials = rows.assign(jumped=jumps_back(rows)).drop_duplicates("id")
    counts = trials.groupby("label", observed=True).jumped.agg(["sum", "size"])
    return {label: f"{some} of {total}" for label, some, total in counts.itertuples() if some}


def _counting_jumps(lines: Lines, rows: pd.DataFrame) -> Lines:
    return lines | {
        label: lines[label] | {"label": f"{lines[label]['label']}: {count} jump"}
        for label, count in _jumps(rows).items()
    }


def _where_they_jump(panels: list[Panel]) -> str:
    """The counts by panel, for the caption. The legend's total would hide the worst panel."""
    places = [
        f"{count} for {label} on {panel.title}"
        for panel in panels
        for label, count in _jumps(panel.rows).items()
    ]
    return f" They are {'; '.join(places)}." * (len(panels) > 1)


def _axes_for(
    results: Results,
    panels: list[Panel],
    x: str,
    y: str,
    digits_above: int = 1,
    narrowest: float = 1.6,
) -> tuple[style.Figure, list[style.Axes], pd.DataFrame]:
    """Shared axes for the panels, and all their rows. A diverging curve leaves them at the top."""
    figure, places = style.panels(len(panels), narrowest, shared=True)
    rows = pd.concat([panel.rows for panel in panels])
    start, power = rows[y][rows.iteration == 0].max(), 2 if y == "sq_error" else 1
    bottom = max(rows[y].min(), start * 1e-17**power) / 5
    top = min(rows[y].max() * 5, start * 10 ** (digits_above * power))
    for panel, axes in zip(panels, places, strict=True):
        y_label = AXIS_LABELS[y] if results.config.loss == SQUARED.name else CURVED_ERROR
        axes.set(xlabel=AXIS_LABELS[x], ylabel=y_label, title=panel.title)
        axes.set(ylim=(bottom or 1e-17, top or 1.0), yscale="log")
    if x == "seconds":
        limits = rows.seconds[rows.seconds > 0].min() / 1.6, rows.seconds.max() * 1.4
        places[0].set(xscale="log", xlim=limits)
        style.log_ticks(places[0].xaxis)
    else:
        places[0].locator_params("x", integer=True, nbins=5)
    return figure, places, rows


def _on_axes(rows: pd.DataFrame, axes: style.Axes) -> pd.DataFrame:
    """The left edge of a logarithmic axis stands for time 0."""
    edge = axes.get_xlim()[0] if axes.get_xscale() == "log" else 0.0
    return rows.assign(seconds=rows.seconds.clip(lower=edge))


def time_split_figure(results: Results) -> style.Figure:
    """For each series of our methods, a bar of the parts of its mean iteration."""
    lines, means = lines_of(results.rows), {}
    for panel in results.panels:
        timed = panel.rows[panel.rows[list(PARTS)].sum(axis=1) > 0]
        means[panel.title] = timed.groupby("label", observed=True)[list(PARTS)].mean()
    figure, places = style.panels(len(means), 3.2, style.dot_height(max(map(len, means.values()))))
    for (title, parts), axes in zip(means.items(), places, strict=True):
        totals, bars = parts.sum(axis=1), np.arange(len(parts))
        shares = 100 * parts.div(totals, axis=0)
        starts = shares.cumsum(axis=1) - shares
        for part, label, colour in zip(PARTS, PART_LABELS, PART_COLOURS, strict=True):
            axes.barh(bars, shares[part], left=starts[part], color=colour, label=label)
        for bar, total in enumerate(totals):
            axes.text(102, bar, duration(total), va="center", fontsize="small")
        axes.set_yticks(bars, [style.literal(lines[label]["label"], 1.7) for label in parts.index])
        axes.set(xlim=(0, 130), xticks=(0, 50, 100), xlabel="% of an iteration", title=title)
        axes.grid(False)
        axes.invert_yaxis()
    return style.finish(
        figure, "Where an iteration's time goes, with its mean length on the right."
    )


def authors_figure(results: Results) -> style.Figure | None:
    """Our Figure 1 on the paper's own scale, over the authors' curves. None with no such data."""
    text = files(__package__).joinpath("authors_curves.yaml").read_text(encoding="utf-8")
    theirs, lines = yaml.safe_load(text), lines_of(results.rows)
    panels = [
        panel._replace(rows=panel.rows[panel.rows.method == "ihs"])
        for panel in results.panels
        if panel.dataset in theirs and panel.problem == "lasso" and "ihs" in set(panel.rows.method)
    ]
    if not panels or results.config.loss != SQUARED.name:
        return None
    figure = error_figure(results, panels, "seconds", "median", y="sq_error")
    faint: style.Look = {"label": None, "markerfacecolor": "white", "linewidth": 0.6}
    for panel, axes in zip(panels, figure.axes, strict=True):
        labels = panel.rows.groupby(["sketch", "gamma"]).label.first()
        for entry in theirs[panel.dataset]["curves"]:
            if label := labels.get((entry["sketch"], entry["gamma"])):
                errors = 10.0 ** np.array(entry["log10"])
                axes.plot(theirs[panel.dataset]["seconds"], errors, **lines[label] | faint)
        axes.set_xlim(right=max(axes.get_xlim()[1], 3.0))
    authors = (
        "Thin lines with open markers are Cormode and Dickens's Figure 1, timed on their machine."
    )
    figure.set_label(f"{figure.get_label()} {authors}")
    return figure
