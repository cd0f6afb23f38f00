"""A sketch's sparsity and size against convergence. Its trials are those of `convergence`."""

from dataclasses import replace

import numpy as np

from ihsbench.bench.studies import convergence, style
from ihsbench.bench.studies.results import Results, arrivals
from ihsbench.bench.studies.study import Figures, View
from ihsbench.units import accuracy


def figures(results: Results, view: View) -> Figures:
    """Always by the median trial, since a trial that never gets there has no finite mean."""
    figure, places = style.panels(2 * len(results.panels), narrowest=3.0)
    gammas = np.unique(results.rows.gamma)
    for panel, *pair in zip(results.panels, places[::2], places[1::2], strict=True):
        series = arrivals(panel.rows, results.target).groupby(
            ["label", "sketch", "sketch_label", "gamma"], observed=True, as_index=False
        )
        medians = series[["steps", "time"]].median().replace(np.inf, np.nan)
        for axes, column, unit in zip(
            pair, ("steps", "time"), ("iterations", "seconds"), strict=True
        ):
            style.plot_by_sketch(axes, medians, "gamma", column, "median")
            axes.set(xscale="log", xlabel="γ = m / d")
            axes.set_xticks(gammas, [f"{gamma:g}" for gamma in gammas])
            axes.set_xticks([], minor=True)
            axes.set(
                ylabel=f"{unit} to {accuracy(results.target)}", ylim=(0, None), title=panel.title
            )
    caption = "The median trial. A point is absent where that trial never got there."
    yield "figure-sparsity", style.finish(figure, caption)


STUDY = replace(
    convergence.STUDY,
    title="The sketch's sparsity and size",
    single_keys=("problem", "methods"),
    figures=figures,
    claims=(),
)
