"""Where sketching beats the solvers that do not sketch. Its trials are those of `convergence`."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ihsbench.bench.studies import convergence, race, style
from ihsbench.bench.studies.lead import LOSES, TIES, WINS, Lead
from ihsbench.bench.studies.results import Results
from ihsbench.bench.studies.study import Figures, View
from ihsbench.datasets.sources import SYNTHETIC
from ihsbench.units import accuracy, listed, span, times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHADING: style.Look = {"cmap": "PuOr", "vmin": -1.3, "vmax": 1.3}
SQUARE = 1.55  # the factor in columns or density within which a circle would lie on a square


def _points(results: Results) -> pd.DataFrame:
    """For each dataset on which some method got there: its shape, and sketching's lead."""
    points = results.with_nonzeros().groupby("dataset")[["n", "d", "nnz"]].first()
    leads = {panel.dataset: race.payoff(panel.rows, results.target) for panel in results.panels}
    judged = {name: lead for name in points.index if (lead := leads[name]) and lead.ratios}
    points = points.loc[list(judged)]
    return points.assign(
        density=points.nnz / points.n / points.d,
        gain=[lead.ratio for lead in judged.values()],
        words=[_in_words(lead) for lead in judged.values()],
        outcome=[lead.outcome for lead in judged.values()],
        condition=[_condition(name) for name in judged],
        synthetic=np.array([name.endswith(SYNTHETIC) for name in judged], bool),
    )


def _in_words(lead: Lead) -> str:
    if lead.is_bound and lead.outcome == LOSES:
        return f"under {times(max(lead.ratios))}"
    return lead.margin if lead.outcome == WINS else span(lead.ratios)


def _condition(name: str) -> float:
    """What a synthetic design was built with. Other data is drawn with the well-conditioned."""
    stated = re.search(r"condition=([\d.e+]+)", name)
    return float(stated[1]) if stated else 1.0


def _conditioning(condition: float) -> str:
    return "well-conditioned" if condition == 1 else f"condition number {condition:.0e}"


def figures(results: Results, view: View) -> Figures:
    """A map over columns and density, for each conditioning."""
    points = _points(results)
    if points.empty:
        return
    figure, places = style.panels(points.condition.nunique(), narrowest=5.0, height=4.0)
    for (condition, own), axes in zip(points.groupby("condition"), places, strict=True):
        _draw_designs(axes, own[own.synthetic])
        _draw_real(axes, own[~own.synthetic], own[own.synthetic])
        _set_axes(axes, points)
        axes.set_title(f"{_problem(results)}, {_conditioning(condition)} (squares are synthetic)")
    bar = figure.colorbar(places[0].collections[0], ax=places, ticks=[-1, 0, 1], aspect=30)
    bar.set_ticklabels([*map(style.literal, ["10× slower", "tie", "10× faster"])])
    bar.set_label("sketching")
    others = results.rows.method[results.rows.gamma == 0].unique()
    caption = (
        f"Median time to an error of {accuracy(results.target)}: the best method with no sketch "
        f"over the best with one, among our sketched methods, {listed(sorted(others))}. Above 1, "
        "sketching pays. Circles are real datasets, of their own height and conditioning. One that "
        "would hide a square sits above it."
    )
    if results.pooled:
        caption += f" Ranges span {len(results.pooled)} separate runs."
    yield "figure-crossover", style.finish(figure, caption)


def _problem(results: Results) -> str:
    return results.in_words(results.rows.problem.iloc[0])


def _shades(points: pd.DataFrame) -> pd.Series:
    return np.log10(points.gain.clip(1e-3, 1e3)).where(points.outcome != TIES, 0.0)


def _draw_designs(axes: Axes, points: pd.DataFrame) -> None:
    edge: style.Look = {"edgecolors": "#bbbbbb", "linewidths": 0.5}
    axes.scatter(points.d, points.density, 700, _shades(points), marker="s", **SHADING, **edge)
    for point in points.itertuples():
        colour = "black" if 0.1 < point.gain < 5 else "white"  # The ends of the scale are dark.
        centred: style.Look = {"ha": "center", "va": "center", "fontsize": "x-small"}
        text = "\n".join(point.words.rsplit(" ", 1))
        axes.text(point.d, point.density, text, color=colour, **centred)


def _draw_real(axes: Axes, points: pd.DataFrame, squares: pd.DataFrame) -> None:
    """Datasets of about one shape share a label. A circle on a square moves just above it."""
    for square in squares.itertuples():
        apart = np.log(points[["d", "density"]] / [square.d, square.density]).abs().max(axis=1)
        above = points.density.where(apart > np.log(SQUARE), 1.1 * SQUARE * square.density)
        points = points.assign(density=above)
    axes.scatter(points.d, points.density, 45, _shades(points), edgecolors="black", **SHADING)
    spots = np.log(points[["d", "density"]]).mul(3).round()
    for _, near in points.groupby([spots.d, spots.density]):
        lines = [f"{name} {words}" for name, words in near.words.items()]
        beside: style.Look = {"textcoords": "offset points", "va": "center", "fontsize": "small"}
        axes.annotate("\n".join(lines), (near.d.max(), near.density.max()), (6, 0), **beside)


def _set_axes(axes: Axes, points: pd.DataFrame) -> None:
    axes.set(xscale="log", yscale="log", xlabel="columns, d", ylabel="density")
    axes.set(
        xlim=(points.d.min() / 1.6, points.d.max() * 2.4), ylim=(points.density.min() / 1.8, 2.2)
    )
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.yaxis.set_major_formatter(lambda value, _: style.literal(f"{100 * value:g}%"))
    axes.xaxis.set_minor_formatter("")
    axes.yaxis.set_minor_formatter("")


def advice(results: Results) -> list[str]:
    return [
        _where_it_pays(f"{_problem(results)}, {_conditioning(condition)}", designs)
        for condition, designs in _points(results).query("synthetic").groupby("condition")
    ]


def _where_it_pays(kind: str, designs: pd.DataFrame) -> str:
    wins = designs[designs.outcome == WINS]
    where = f"On synthetic data ({kind}) of up to {designs.d.max():,.0f} columns"
    if wins.empty:
        return f"{where}, do not sketch: sketching won none of {len(designs)} races."
    return (
        f"{where}, sketching won {len(wins)} of {len(designs)} races, by up to "
        f"{times(wins.gain.max())}. It needed at least {wins.d.min():,.0f} columns and a density "
        f"of {wins.density.min():.0%}."
    )


STUDY = replace(
    convergence.STUDY,
    title="Where sketching pays",
    single_keys=("problem",),
    advice=advice,
    figures=figures,
    claims=(),
)
