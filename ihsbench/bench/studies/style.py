"""What all figures share. They are built without pyplot, so no global state or display is touched.

Only this module imports matplotlib, and only when it draws: running a study's trials needs none.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ihsbench.bench.studies.labels import NAMES, sketch_label, sketches_in
from ihsbench.units import duration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's palette, then some of Paul Tol's. Each colour has a marker of its own as well.
OKABE_ITO = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#D55E00", "#56B4E9")
COLOURS = (*OKABE_ITO, "#882255", "#999933", "#888888")
MARKERS = "os^Dv*PXph"
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
USUAL_FONT = "DejaVu Sans"
Look = dict[str, Any]  # keywords for `Axes.plot`


def _fonts_for(text: str) -> list[str]:
    """The usual font, and then any of the machine's that have letters which it lacks."""
    from matplotlib import font_manager

    def lacks(path: str, letters: set[str]) -> set[str]:
        font = font_manager.get_font(path)
        return {letter for letter in letters if not font.get_char_index(ord(letter))}

    families = [USUAL_FONT]
    missing = lacks(font_manager.findfont(USUAL_FONT), set(text))
    for entry in font_manager.fontManager.ttflist if missing else []:
        with suppress(OSError, RuntimeError):  # a font that has gone, or has only bitmaps
            left = lacks(entry.fname, missing)
            if left != missing and "Last Resort" not in entry.name:
                families.append(entry.name)
                missing = left
    return families


def settings(names: str = "") -> AbstractContextManager[None]:
    """For figures that show these names of a user's."""
    import matplotlib

    return matplotlib.rc_context(
        {
            "font.family": _fonts_for(names),
            "font.size": 9,
            "axes.titlesize": 10,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "grid.color": "#e4e4e4",
            "grid.linewidth": 0.6,
            "lines.linewidth": 1.4,
            "lines.markersize": 4.5,
            "legend.frameon": False,
            "pdf.fonttype": 42,
            "savefig.dpi": 150,
        }
    )


def literal(text: str) -> str:
    """Users' text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def title(text: str) -> str:
    """A dataset's name, wrapped to the width of a panel."""
    if text.startswith("gaussian:"):
        text = text.replace(",", ", ")
    return literal(textwrap.fill(text, 36))


def joint_title(datasets: list[str]) -> str:
    """For a panel that pools several datasets."""
    if all(name.startswith("gaussian:") for name in datasets):
        return "Gaussian designs (synthetic)"
    return title(", ".join(datasets))


def looks(names: Iterable[str]) -> dict[str, Look]:
    """A colour and marker for each name. The built-in sketches keep theirs in every figure."""
    names = list(dict.fromkeys(names))
    fixed = {name: k for k, name in enumerate(NAMES) if name in names}
    spare = cycle([k for k in range(len(COLOURS)) if k not in fixed.values()])
    places = {name: fixed[name] if name in fixed else next(spare) for name in names}
    return {name: {"color": COLOURS[k], "marker": MARKERS[k]} for name, k in places.items()}


def dash(k: int) -> Any:
    """The style of the k-th line of one colour. The first is solid."""
    return DASHES[k % len(DASHES)]


def panels(
    count: int, height: float = 2.9, columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """A new figure of `count` panels, each `height` inches high."""
    from matplotlib.figure import Figure

    if columns is None:
        columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(max(3.5 * columns, 5.8), height * rows + 1.0), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def plot_by_sketch(
    axes: Axes, rows: pd.DataFrame, x: str, y: str, average: str, joined: bool = True
) -> None:
    """Each sketch's "mean" or "median" y against x, with its range: a band if joined, else bars."""
    for sketch, look in looks(sketches_in(rows)).items():
        stats = rows[rows.sketch == sketch].groupby(x)[y].agg([average, "min", "max"])
        middle, low, high = stats.to_numpy().T
        label = literal(sketch_label(sketch))
        axes.plot(stats.index, middle, label=label, linestyle="-" if joined else "none", **look)
        if joined:
            axes.fill_between(stats.index, low, high, **band(look))
        else:
            axes.vlines(stats.index, low, high, color=look["color"], linewidth=0.8)


def band(look: Look) -> Look:
    """Keywords for the band around a line."""
    return {"color": look["color"], "alpha": 0.13, "linewidth": 0}


def time_axis(axis: Axis) -> None:
    """For a logarithmic axis of seconds, once its limits are known."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1.0, 3.0) if high < 100 * low else (1.0,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: duration(value)))
    axis.set_minor_formatter(NullFormatter())


def count_axis(axis: Axis) -> None:
    """Ticks at whole numbers only."""
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, nbins=6))


def gamma_axis(axes: Axes, gammas: pd.Series) -> None:
    """A logarithmic x axis, with a tick at each γ and no others."""
    from matplotlib.ticker import NullLocator

    ticks = np.unique(gammas)
    axes.set(xscale="log", xlabel="γ = m / d")
    axes.set_xticks(ticks, [f"{gamma:g}" for gamma in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def finish(figure: Figure, caption: str) -> Figure:
    """Add one legend below all the panels, and a line above that says what is drawn."""
    handles: dict[str, Any] = {}
    for axes in figure.axes:
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            handles.setdefault(label, handle)
    width = figure.get_figwidth()
    if handles:
        labels = list(handles)
        columns = _legend_columns(labels, width)
        figure.legend(
            handles.values(), labels, loc="outside lower center", ncols=columns, handlelength=2.8
        )
    figure.suptitle(textwrap.fill(caption, int(15 * width)), fontsize=8.5, color="#444444")
    return figure


def _legend_columns(labels: list[str], inches: float) -> int:
    """As few rows as fit the width, filled evenly."""
    entry_width = 0.65 + 0.068 * max(map(len, labels))
    most_columns = max(1, int(inches / entry_width))
    rows = math.ceil(len(labels) / most_columns)
    return math.ceil(len(labels) / rows)
