"""The figures of the other experiments."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ihsbench.files import slug
from ihsbench.report import style
from ihsbench.report.results import Results
from ihsbench.report.summaries import TARGETS, reached, series_label, sketch_label, sketch_order, typical
from ihsbench.units import duration

Figures = Iterator[tuple[str, Figure]]


def _by_sketch(axes: Axes, rows: pd.DataFrame, x: str, y: str, median: bool, joined: bool = True) -> None:
    names = sorted(rows.sketch.unique(), key=sketch_order)
    for name, look in style.looks(names).items():
        stats = rows[rows.sketch == name].groupby(x)[y].agg(["median" if median else "mean", "min", "max"])
        middle, low, high = stats.to_numpy().T
        label = style.literal(sketch_label(name))
        axes.plot(stats.index, middle, label=label, linestyle="-" if joined else "none", **look)
        if joined:
            axes.fill_between(stats.index, low, high, color=look["color"], alpha=0.13, linewidth=0)
        else:
            axes.vlines(stats.index, low, high, color=look["color"], linewidth=0.8)


def _gamma_axis(axes: Axes, gammas: pd.Series) -> None:
    axes.set(xscale="log", xlabel="γ = m / d")
    axes.set_xticks(np.unique(gammas), [f"{gamma:g}" for gamma in np.unique(gammas)])
    axes.xaxis.set_minor_locator(NullLocator())


def sketch_error(results: Results, median: bool) -> Figures:
    """The paper's Figure 2."""
    for k, name in enumerate(results.datasets()):
        rows = results.rows[results.rows.dataset == name]
        figure, (errors, times) = style.panels(2)
        for axes, column in ((errors, "frobenius_error"), (times, "seconds")):
            _by_sketch(axes, rows, "gamma", column, median)
            axes.set(xlabel="γ = m / d", xticks=np.unique(rows.gamma), title=style.title(name))
        errors.set(ylabel="‖(SA)ᵀSA − AᵀA‖ / ‖AᵀA‖, Frobenius", ylim=(0, None))
        times.set(ylabel="time to sketch", yscale="log")
        style.time_axis(times.yaxis)
        caption = (
            f"{'Median' if median else 'Mean'} over draws ({rows.trial.nunique()}); bands span the best to the worst."
        )
        yield f"figure2-{slug(name)}" if k else "figure2", style.finish(figure, caption)


def with_nonzeros(results: Results) -> pd.DataFrame:
    """The rows, with the nonzeros that each sketch saw."""
    known = pd.DataFrame(results.run.get("datasets", {}), index=["nnz", "n"], dtype=float).T
    return results.rows.assign(nnz=results.rows.dataset.map(known.nnz / known.n) * results.rows.n).dropna(subset="nnz")


def scaling(results: Results, median: bool) -> Figures:
    rows = with_nonzeros(results)
    figure, (axes,) = style.panels(1, 3.6)
    _by_sketch(axes, rows, "nnz", "seconds", median, joined=False)
    quickest, ends = (rows.seconds / rows.nnz).min(), np.array([rows.nnz.min(), rows.nnz.max()])
    axes.plot(ends, quickest * ends, color="grey", linestyle=":", label="time ∝ nonzeros")
    axes.set(xscale="log", yscale="log", xlabel="nonzeros of A", ylabel="time to sketch", title=_origin(results))
    style.time_axis(axes.yaxis)
    yield "figure-scaling", style.finish(figure, f"{'Median' if median else 'Mean'} time; bars span the draws.")


def crossover(results: Results, median: bool) -> Figures:
    """A map over columns and density of the exact method's time over that of the best sketched method."""
    times = (
        reached(results.rows, TARGETS[-1]).seconds.groupby(level=[0, 1, 2, 3, 4]).agg("median" if median else "mean")
    )
    times, cells = times.reset_index(), with_nonzeros(results).groupby("dataset")[["n", "d", "nnz"]].first()
    cells["density"] = [float(f"{value:.2g}") for value in cells.nnz / cells.n / cells.d]
    cells["exact"] = times[times.method == "exact"].groupby("dataset").seconds.min()
    cells["sketched"] = times[times.gamma > 0].groupby("dataset").seconds.min()
    cells = cells.groupby(["density", "d"])[["exact", "sketched"]].median()
    ratios = (cells.exact / cells.sketched).unstack()
    figure, (axes,) = style.panels(1, 3.8)
    image = axes.imshow(
        np.log10(ratios.clip(1e-3, 1e3)), cmap="PuOr", vmin=-1.5, vmax=1.5, origin="lower", aspect="auto"
    )
    for (density, d), (exact, sketched) in cells.dropna().iterrows():
        place, ratio = (ratios.columns.get_loc(d), ratios.index.get_loc(density)), exact / sketched
        text = f"{ratio:.2g}×\n{duration(exact)} / {duration(sketched)}"
        axes.text(*place, text, ha="center", va="center", fontsize=6.5, color="black" if 0.06 < ratio < 8 else "white")
    axes.set_xticks(range(ratios.shape[1]), [f"{d:g}" for d in ratios.columns])
    axes.set_yticks(range(ratios.shape[0]), [f"{100 * density:g}%" for density in ratios.index])
    axes.set(xlabel="columns, d", ylabel="density", title=_origin(results))
    axes.grid(False)
    bar = figure.colorbar(image, ticks=[-1, 0, 1])
    bar.set_ticklabels(["exact 10× faster", "tie", "sketching 10× faster"])
    figure.set_figwidth(7.6)
    yield "figure-crossover", style.finish(figure, "Time to an error of 1e-10: exact method / best sketched method.")


def sparsity(results: Results, median: bool) -> Figures:
    """Always by the median trial, since a trial that never gets there has no finite mean."""
    names = results.datasets()
    figure, panels = style.panels(2 * len(names), columns=len(names))
    medians = typical(results.rows, TARGETS[-1]).reset_index().replace(np.inf, np.nan)
    for name, counts, times in zip(names, panels, panels[len(names) :], strict=False):
        for axes, column, label in ((counts, "iteration", "iterations to 1e-10"), (times, "seconds", "time to 1e-10")):
            _by_sketch(axes, medians[medians.dataset == name], "gamma", column, True)
            _gamma_axis(axes, medians.gamma)
            axes.set(ylabel=label + " (s)" * (column == "seconds"), ylim=(0, None))
        counts.set_title(style.title(name))
    yield "figure-sparsity", style.finish(figure, "Median trial. A point is absent where that trial never got there.")


def theorem(results: Results, median: bool) -> Figures:
    rows = results.rows
    figure, (bound, distortion, counts) = style.panels(3, 3.2)
    looks = style.looks(sorted(rows.sketch.unique(), key=sketch_order))
    gammas = sorted(rows.gamma.unique(), reverse=True)
    for sketch, look in looks.items():
        own = rows[rows.sketch == sketch]
        dots = {"linestyle": "none", "markersize": 2, "alpha": 0.35, "rasterized": True, **look}
        bound.plot(own.z2 / own.z1.clip(lower=1e-12), own.contraction, **dots)
        distortion.plot(own.distortion, own.contraction, **dots)
        for gamma, cell in own.groupby("gamma"):
            digits = np.arange(1, 1 - np.log10(max(cell.error.min(), 1e-16))).astype(int)
            needed = [reached(cell.assign(seconds=0.0), 10.0**-k).iteration for k in digits]
            typical_count = [(np.median if median else np.mean)(count) for count in needed]
            dash = style.DASHES[gammas.index(gamma) % len(style.DASHES)]
            label = style.literal(series_label("", sketch, gamma, with_method=False))
            counts.plot(digits, typical_count, linestyle=dash, label=label, markersize=3, **look)
    limits = (
        max(rows.contraction.min() / 1.5, 1e-2),
        min(max(rows.distortion.max(), rows.contraction.max(), 1) * 2, 1e2),
    )
    for axes, label in ((bound, "Z₂ / Z₁"), (distortion, "distortion, ‖UᵀSᵀSU − I‖")):
        axes.plot([1e-2, 1e2], [1e-2, 1e2], color="grey", linewidth=0.8)
        axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits, xlabel=label, ylabel="contraction seen")
    counts.set(xlabel="log₁₀(1/ε)", ylabel="iterations to reach ε", ylim=(0, None))
    distortion.set_title(_origin(results))
    caption = "One dot an iteration. The theory keeps the left panel's dots under the line, and makes the right linear."
    yield "figure-theorem", style.finish(figure, caption)


def _origin(results: Results) -> str:
    names = results.datasets()
    if all(name.startswith("gaussian:") for name in names):
        return "Gaussian designs (synthetic)"
    return style.title(", ".join(names))
