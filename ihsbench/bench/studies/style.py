"""What all figures share. They are built without pyplot, so no global state or display is touched.

Only this module imports matplotlib, and only when it draws: running a study's trials needs none.
"""

from __future__ import annotations

import math
import textwrap
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.entries import MethodEntry
from ihsbench.bench.studies.latex import latex
from ihsbench.errors import Failure
from ihsbench.files import printable, replacing, write_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's palette is for those that are drawn most. All others share the second.
OWN_COLOURS = {"countsketch": "#0072B2", "sjlt": "#E69F00", "srht": "#009E73", "exact": "#000000"}
OWN_COLOURS |= {"gaussian": "#CC79A7", "srht-textbook": "#56B4E9", "gaussian-textbook": "#D55E00"}
SHARED_COLOURS = (
    *("#882255", "#999933", "#332288", "#DC143C", "#888888", "#17BECF", "#8B4513"),
    *("#9467BD", "#117733", "#EE3399", "#7CCB2E", "#FA8072", "#2F4F4F"),
)
MARKERS = "os^vDPX*ph<"
FALLBACK_FONTS = (  # for the letters that the chosen font lacks, where they are installed
    *("DejaVu Sans", "STIXGeneral", "Noto Sans CJK JP", "WenQuanYi Zen Hei"),
    *("Microsoft YaHei", "Arial Unicode MS"),
)
DEFAULTS = {
    "figure.figsize": (7.0, 4.0),  # Only the width is used. This is a journal's page.
    "font.size": 8,
    "axes.titlesize": "medium",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.columnspacing": 1.2,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
}
Look = dict[str, Any]  # keywords for `Axes.plot`


@contextmanager
def settings(width: float | None = None) -> Iterator[None]:
    """Use our defaults, except where the user's matplotlibrc sets a value. `width` is in inches."""
    import matplotlib as mpl
    from matplotlib import font_manager, rcsetup

    theirs = mpl.rc_params_from_file(mpl.matplotlib_fname(), use_default_template=False)
    chosen: Any = {key: value for key, value in DEFAULTS.items() if key not in theirs}
    if "axes.prop_cycle" not in theirs:
        chosen["axes.prop_cycle"] = rcsetup.cycler(color=[*OWN_COLOURS.values(), *SHARED_COLOURS])
    if not mpl.rcParams["text.usetex"]:
        spare = [name for name in FALLBACK_FONTS if name in font_manager.get_font_names()]
        chosen["font.family"] = [*mpl.rcParams["font.family"], *spare]
    with mpl.rc_context(chosen | ({"figure.figsize": (width, width)} if width else {})):  # noqa: SIM117
        with warnings.catch_warnings():  # A letter that no font has is drawn as a box.
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            yield


def save(
    figures: Iterator[tuple[str, Figure]], folder: Path, width: float | None = None
) -> Iterator[Path]:
    """Draw each, write it as NAME.pdf, NAME.png and NAME.txt, and yield the PNG's path."""
    uses: Counter[str] = Counter()  # Names must differ even where letter case is ignored.
    try:
        with settings(width):
            for name, figure in figures:
                uses[name.lower()] += 1
                stem = name if uses[name.lower()] == 1 else f"{name}-{uses[name.lower()]}"
                with replacing(folder / f"{stem}.pdf") as temporary:
                    figure.savefig(temporary, format="pdf", metadata={"CreationDate": None})
                figure.set_layout_engine("none")  # It is laid out now, and doing so again is slow.
                with replacing(folder / f"{stem}.png") as temporary:
                    figure.savefig(temporary, format="png")
                write_text(folder / f"{stem}.txt", f"{figure.get_label()}\n")
                yield folder / f"{stem}.png"
    except RuntimeError as error:  # as when a matplotlibrc asks for LaTeX, and that fails
        raise Failure(f"cannot draw in {folder}: {str(error)[:600]}") from None


def _setting(key: Any) -> Any:
    import matplotlib

    return matplotlib.rcParams[key]


def literal(text: str, inches: float = math.inf) -> str:
    """Text that fits the width, and is safe from being read as mathematics or as LaTeX."""
    letters = min(1000, max(8, inches * 125 / _setting("font.size")))
    text = printable(text).replace(",", ", ") if "gaussian:" in text else printable(text)
    lines = textwrap.wrap(" ".join(text.split()).replace(" = ", "\xa0=\xa0"), int(letters))
    text = "\n".join(lines).replace("\xa0", " ")
    return latex(text) if _setting("text.usetex") else text.replace("$", r"\$")


def look_of(name: str) -> Look:
    """A colour and marker that depend on the name alone, and so are the same in every run.

    Names that differ in one digit, as the members of a sweep often do, never share a colour.
    """
    number = int.from_bytes(name.encode())
    if name in MethodEntry.built_in:
        number = MethodEntry.built_in.index(name)
    place = len(OWN_COLOURS) + number % len(SHARED_COLOURS)
    if name in OWN_COLOURS:
        place = number = list(OWN_COLOURS).index(name)
    return {"color": f"C{place}", "marker": MARKERS[number % len(MARKERS)]}


def panels(
    count: int, narrowest: float = 1.6, height: float | None = None, shared: bool = False
) -> tuple[Figure, list[Axes]]:
    """A new figure of the chosen width, with up to three panels abreast. Lengths are in inches."""
    from matplotlib.figure import Figure

    width = _setting("figure.figsize")[0]
    columns = min(2 if count == 4 else 3, count, max(1, int(width / narrowest)))
    rows, height = math.ceil(count / columns), height or np.clip(0.72 * width / columns, 1.6, 3.4)
    figure = Figure(figsize=(width, height * rows + 0.2), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=shared, sharey=shared, squeeze=False)
    for k, axes in enumerate(grid.flat):
        if k >= count:
            axes.remove()
        elif shared:  # Only the outer panels have their axes labelled.
            axes.tick_params(labelbottom=k + columns >= count)
            axes.xaxis.label.set_visible(k + columns >= count)
            axes.yaxis.label.set_visible(k % columns == 0)
    return figure, list(figure.axes)


def finish(figure: Figure, caption: str) -> Figure:
    """Fit the text to the width, and add one legend below. The caption is kept, and not drawn."""
    entries: dict[str, Any] = {}
    width = figure.get_figwidth()
    for axes in figure.axes:
        for text in (axes.xaxis.label, axes.yaxis.label, *axes.texts):
            text.set_text("\n".join(map(literal, text.get_text().split("\n"))))
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
            entries.setdefault(literal(label, width - 0.6), handle)
    _wrap_titles(figure)
    for rows in range(1, len(entries) + 1):  # as few as fit the width
        columns = math.ceil(len(entries) / rows)
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
        across, up = np.divide(legend.get_window_extent().size, figure.dpi)
        if across <= width - 0.1 or columns == 1:
            figure.set_figheight(figure.get_figheight() + up)
            break
        legend.remove()
    figure.set_label(caption)
    return figure


def _wrap_titles(figure: Figure) -> None:
    """Wrap the panels' titles, which the layout would clip, and make the figure taller to fit."""
    grid = figure.axes[0].get_gridspec()
    rows, columns = grid.get_geometry() if grid else (1, 1)
    taken = sum(box.width for axes in figure.axes[:columns] if (box := axes.yaxis.get_tightbbox()))
    room = 0.9 * (figure.bbox.width - taken) / figure.dpi / columns
    titles = [axes.set_title(literal(axes.get_title(), room)) for axes in figure.axes]
    more = rows * max(title.get_text().count("\n") for title in titles)
    figure.set_figheight(figure.get_figheight() + more * _setting("font.size") / 60)


def plot_by_sketch(
    axes: Axes, rows: pd.DataFrame, x: str, y: str, average: str, joined: bool = True
) -> None:
    """Each sketch's "mean" or "median" y against x, with bars from the least to the most."""
    for (sketch, label), own in rows.sort_values("label").groupby(
        ["sketch", "sketch_label"], sort=False
    ):
        stats, look = own.groupby(x)[y].agg([average, "min", "max"]), look_of(sketch)
        line = "-" if joined else "none"
        axes.plot(stats.index, stats[average], label=f" {label}", linestyle=line, **look)
        axes.vlines(stats.index, stats["min"], stats["max"], color=look["color"], linewidth=0.6)


def dot_chart(axes: Axes, marks: pd.DataFrame, kinds: Mapping[str, str]) -> None:
    """A row for each `name`, and on it a dot at `value` with a line from `low` to `high`.

    Each dot has a `colour` and a `note` beside it, and is hollow if its value `is_bound`. The
    legend gives the colours of the `kinds`. The scale is logarithmic, and values of zero or
    infinity lie at its ends.
    """
    names, ends = list(dict.fromkeys(marks.name)), marks[["low", "value", "high"]]
    finite = ends.where((ends > 0) & (ends < np.inf))
    least, most = finite.min(axis=None) / 1.3, finite.max(axis=None) * 1.3
    least, most = (least, most) if least > 0 else (0.5, 2.0)
    for mark, (low, value, high) in zip(
        marks.itertuples(), ends.clip(least, most).values, strict=True
    ):
        row, colour = names.index(mark.name), mark.colour
        axes.plot([low, high], [row, row], color=colour)
        axes.plot(
            value, row, "o", color=colour, markerfacecolor="white" if mark.is_bound else colour
        )
        beside: Look = {"textcoords": "offset points", "va": "center", "fontsize": "small"}
        axes.annotate(mark.note, (max(value, high), row), (5, 0), **beside)
    for kind, colour in kinds.items():
        axes.plot([], [], "o", color=colour, label=kind)
    width = axes.figure.bbox.width / axes.figure.dpi / axes.get_gridspec().ncols  # type: ignore[union-attr]
    room = 0.25 * marks.note.str.len().max() / width  # for the notes
    axes.set(xscale="log", xlim=(least / 1.1, most * 1.1 * max(most / least, 4) ** room))
    axes.set_yticks(range(len(names)), [literal(name, 0.55 * width) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def dot_height(rows: int) -> float:
    """The height of a dot chart, in inches. A narrow one needs two lines for a name."""
    return 0.5 + rows * _setting("font.size") / (30 if _setting("figure.figsize")[0] < 5 else 42)


def log_ticks(axis: Axis, words: Callable[[float], str] = "{:g}".format) -> None:
    """Plain numbers on a logarithmic axis, once its limits are known."""
    from matplotlib.ticker import LogLocator

    low, high = axis.get_view_interval()
    steps = (1.0, 3.0) if high > 10 * low else (1.0, 2.0, 5.0)
    axis.set_major_locator(LogLocator(subs=steps if high < 100 * low else (1.0,)))
    axis.set_major_formatter(lambda value, _: literal(words(value)))
    axis.set_minor_formatter("")
