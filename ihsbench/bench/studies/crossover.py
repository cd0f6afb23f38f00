"""Where sketching beats the solvers that do not sketch. Its trials are those of `convergence`."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ihsbench.bench.studies import convergence, style
from ihsbench.bench.studies.race import sketches
from ihsbench.bench.studies.results import CELL, TARGET, Results, arrival
from ihsbench.bench.studies.study import Figures, Study, View
from ihsbench.datasets.sources import SYNTHETIC
from ihsbench.units import TIE, times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHADING: style.Look = {"cmap": "PuOr", "vmin": -1.3, "vmax": 1.3}


def _points(results: Results) -> pd.DataFrame:
    """For each dataset: its shape, and the best time with no sketch over the best with one."""
    trials = arrival(results.rows, TARGET).seconds.groupby(CELL)
    cells = trials.agg(["median", "min", "max"]).reset_index().query("method != 'auto'")
    cells = cells.sort_values("median")
    points = results.with_nonzeros().groupby("dataset")[["n", "d", "nnz"]].first()
    exact = cells[~sketches(cells)].groupby("dataset").first()
    sketched = cells[sketches(cells)].groupby("dataset").first()
    return points.assign(
        density=points.nnz / points.n / points.d,
        gain=exact["median"] / sketched["median"],
        least_gain=exact["min"] / sketched["max"],
        condition=[_condition(name) for name in points.index],
        synthetic=points.index.str.endswith(SYNTHETIC),
    ).dropna(subset="gain")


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
    figure, places = style.panels(points.condition.nunique(), 4.0)
    figure.set_figwidth(1.6 + 5.0 * len(places))
    for (condition, own), axes in zip(points.groupby("condition"), places, strict=True):
        _draw_designs(axes, own[own.synthetic])
        _draw_real(axes, own[~own.synthetic])
        _set_axes(axes, points)
        axes.set_title(f"{_conditioning(condition)} (squares are synthetic)")
    bar = figure.colorbar(places[0].collections[0], ax=places, ticks=[-1, 0, 1], aspect=30)
    bar.set_ticklabels(["no sketch 10× faster", "tie", "sketching 10× faster"])
    rivals = results.rows.method[~sketches(results.rows)].unique()
    caption = (
        f"Median time to an error of 1e-10: the best of {style.literal(' and '.join(rivals))} over "
        "the best sketched method. Above 1, sketching pays. Circles are real datasets, of their "
        "own height and conditioning."
    )
    yield "figure-crossover", style.finish(figure, caption)


def _shades(points: pd.DataFrame) -> pd.Series:
    return np.log10(points.gain.clip(1e-3, 1e3))


def _draw_designs(axes: Axes, points: pd.DataFrame) -> None:
    edge: style.Look = {"edgecolors": "#bbbbbb", "linewidths": 0.5}
    axes.scatter(points.d, points.density, 900, _shades(points), marker="s", **SHADING, **edge)
    for point in points.itertuples():
        colour = "black" if 0.1 < point.gain < 5 else "white"  # The ends of the scale are dark.
        centred: style.Look = {"ha": "center", "va": "center", "fontsize": 8}
        axes.text(point.d, point.density, times(point.gain), color=colour, **centred)


def _draw_real(axes: Axes, points: pd.DataFrame) -> None:
    """Datasets of about one shape share a label."""
    axes.scatter(points.d, points.density, 45, _shades(points), edgecolors="black", **SHADING)
    spots = np.log(points[["d", "density"]]).mul(3).round()
    for _, near in points.groupby([spots.d, spots.density]):
        lines = [f"{style.literal(name)} {times(gain)}" for name, gain in near.gain.items()]
        beside: style.Look = {"textcoords": "offset points", "va": "center", "fontsize": 7.5}
        axes.annotate("\n".join(lines), (near.d.max(), near.density.max()), (6, 0), **beside)


def _set_axes(axes: Axes, points: pd.DataFrame) -> None:
    axes.set(xscale="log", yscale="log", xlabel="columns, d", ylabel="density")
    axes.set(
        xlim=(points.d.min() / 1.6, points.d.max() * 1.6), ylim=(points.density.min() / 1.8, 1.8)
    )
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    axes.xaxis.set_minor_formatter("")
    axes.yaxis.set_minor_formatter("")


def advice(results: Results) -> list[str]:
    designs = _points(results).query("synthetic")
    return [_where_it_pays(_conditioning(key), own) for key, own in designs.groupby("condition")]


def _where_it_pays(conditioning: str, designs: pd.DataFrame) -> str:
    """A win is more than a tie, and every one of its trials is ahead."""
    wins = designs[(designs.gain > TIE) & (designs.least_gain > 1)]
    where = f"On synthetic data ({conditioning}) of up to {designs.d.max():,.0f} columns"
    if wins.empty:
        return f"{where}, do not sketch: sketching won none of {len(designs)} races."
    return (
        f"{where}, sketching won {len(wins)} of {len(designs)} races, by up to "
        f"{times(wins.gain.max())}. It needed at least {wins.d.min():,.0f} columns and a density "
        f"of {wins.density.min():.0%}."
    )


STUDY = Study(
    title="Where sketching pays",
    table=convergence.TRACE,
    measure=convergence.trace,
    is_complete=convergence.is_complete,
    single_keys=("problem",),
    summarise=convergence.summarise,
    advice=advice,
    figures=figures,
)
