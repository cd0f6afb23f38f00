"""What all figures share. Figures are built without pyplot, so no global state or display is touched."""

import textwrap
from collections.abc import Iterable
from contextlib import AbstractContextManager
from itertools import cycle
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ihsbench.report.summaries import NAMES
from ihsbench.units import duration

# Okabe and Ito's palette, then some of Paul Tol's. Each colour has a marker of its own as well.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000", "#D55E00", "#56B4E9", "#882255", "#999933", "#888888")
MARKERS = "os^Dv*PXph"
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
Look = dict[str, Any]


def settings() -> AbstractContextManager[None]:
    return mpl.rc_context(
        {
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
    return literal("\n".join(textwrap.wrap(text.replace(",", ", ") if text.startswith("gaussian:") else text, 36)))


def looks(names: Iterable[str]) -> dict[str, Look]:
    """A colour and marker for each name. The paper's four sketches keep theirs in every figure."""
    names = list(dict.fromkeys(names))
    fixed = {name: k for k, name in enumerate(NAMES) if name in names}
    spare = cycle([k for k in range(len(COLOURS)) if k not in fixed.values()])
    places = {name: fixed[name] if name in fixed else next(spare) for name in names}
    return {name: {"color": COLOURS[k], "marker": MARKERS[k]} for name, k in places.items()}


def panels(count: int, height: float = 2.9, columns: int | None = None) -> tuple[Figure, list[Axes]]:
    columns = columns or (2 if count == 4 else min(count, 3))
    rows = -(-count // columns)
    figure = Figure(figsize=(max(3.5 * columns, 5.8), height * rows + 1.0), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def time_axis(axis: Any) -> None:
    """For a logarithmic axis of seconds, once its limits are known."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1.0, 3.0) if high < 100 * low else (1.0,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: duration(value)))
    axis.set_minor_formatter(NullFormatter())


def finish(figure: Figure, caption: str) -> Figure:
    """One legend below all the panels, and a line above that says what is drawn."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= {label: handle for handle, label in zip(handles, labels, strict=True) if label not in entries}
    width = figure.get_figwidth()
    if entries:
        fit = max(1, int(width / (0.65 + 0.068 * max(map(len, entries)))))
        columns = -(-len(entries) // -(-len(entries) // fit))
        figure.legend(entries.values(), list(entries), loc="outside lower center", ncols=columns, handlelength=2.8)
    figure.suptitle(textwrap.fill(caption, int(15 * width)), fontsize=8.5, color="#444444")
    return figure
