"""A sketch's sparsity and size against convergence. Its trials are those of `convergence`."""

import numpy as np

from ihsbench.bench.studies import convergence, style
from ihsbench.bench.studies.results import TARGET, Results, median_arrival
from ihsbench.bench.studies.study import Figures, Study, View

LABELS = {"iteration": "iterations to 1e-10", "seconds": "time to 1e-10 (s)"}


def figures(results: Results, view: View) -> Figures:
    """Always by the median trial, since a trial that never gets there has no finite mean."""
    names = results.datasets()
    medians = median_arrival(results.rows, TARGET).reset_index().replace(np.inf, np.nan)
    figure, panels = style.panels(2 * len(names), columns=len(names))
    for k, name in enumerate(names):
        rows = medians[medians.dataset == name]
        upper, lower = panels[k], panels[len(names) + k]
        for axes, column in ((upper, "iteration"), (lower, "seconds")):
            style.plot_by_sketch(axes, rows, "gamma", column, "median")
            style.gamma_axis(axes, medians.gamma)
            axes.set(ylabel=LABELS[column], ylim=(0, None))
        upper.set_title(style.title(name))
    caption = "Median trial. A point is absent where that trial never got there."
    yield "figure-sparsity", style.finish(figure, caption)


STUDY = Study(
    title="The sketch's sparsity and size",
    table=convergence.TRACE,
    measure=convergence.trace,
    single_keys=("problem", "methods"),
    summarise=convergence.summarise,
    is_complete=convergence.is_complete,
    figures=figures,
)
