"""Where sketching beats the exact method. Its trials are those of `convergence`."""

import numpy as np
import pandas as pd

from ihsbench.studies import convergence, style
from ihsbench.studies.results import Results
from ihsbench.studies.statistics import CELL, TARGET, arrival
from ihsbench.studies.study import Figures, Study, View
from ihsbench.units import duration


def _best_times(results: Results, average: str) -> pd.DataFrame:
    """By density and d: the time of the exact method, and that of the best sketched one."""
    times = arrival(results.rows, TARGET).seconds.groupby(CELL).agg(average).reset_index()
    datasets = results.with_nonzeros().groupby("dataset")[["n", "d", "nnz"]].first()
    densities = datasets.nnz / datasets.n / datasets.d
    datasets["density"] = [float(f"{density:.2g}") for density in densities]
    datasets["exact"] = times[times.method == "exact"].groupby("dataset").seconds.min()
    datasets["sketched"] = times[times.gamma > 0].groupby("dataset").seconds.min()
    return datasets.groupby(["density", "d"])[["exact", "sketched"]].median()


def figures(results: Results, view: View) -> Figures:
    """A map, over columns and density, of the ratio of those two times."""
    times = _best_times(results, view.average)
    ratios = (times.exact / times.sketched).unstack()
    figure, (axes,) = style.panels(1, 3.8)
    shades = np.log10(ratios.clip(1e-3, 1e3))
    image = axes.imshow(shades, cmap="PuOr", vmin=-1.5, vmax=1.5, origin="lower", aspect="auto")
    for (density, d), (exact, sketched) in times.dropna().iterrows():
        column, row = ratios.columns.get_loc(d), ratios.index.get_loc(density)
        ratio = exact / sketched
        text = f"{ratio:.2g}×\n{duration(exact)} / {duration(sketched)}"
        colour = "black" if 0.06 < ratio < 8 else "white"  # The ends of the scale are dark.
        axes.text(column, row, text, ha="center", va="center", fontsize=6.5, color=colour)
    axes.set_xticks(range(ratios.shape[1]), [f"{d:g}" for d in ratios.columns])
    axes.set_yticks(range(ratios.shape[0]), [f"{100 * density:g}%" for density in ratios.index])
    axes.set(xlabel="columns, d", ylabel="density", title=style.joint_title(results.datasets()))
    axes.grid(False)
    bar = figure.colorbar(image, ticks=[-1, 0, 1])
    bar.set_ticklabels(["exact 10× faster", "tie", "sketching 10× faster"])
    figure.set_figwidth(7.6)
    caption = "Time to an error of 1e-10: exact method / best sketched method."
    yield "figure-crossover", style.finish(figure, caption)


STUDY = Study(
    title="Where sketching beats the exact method",
    table=convergence.TRACE,
    measure=convergence.trace,
    single_keys=("problem",),
    summarise=convergence.summarise,
    ranking=convergence.ranking,
    figures=figures,
)
