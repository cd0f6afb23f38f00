"""The median of each measure over a series' trials, as a table for a screen, a paper or a program.

It passes through a long frame: a row for each series and measure, with its value and interval.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import pandas as pd
from scipy.stats import binom

from ihsbench.bench.studies import STUDIES
from ihsbench.bench.studies.latex import latex
from ihsbench.bench.studies.results import ROUGH, Results
from ihsbench.files import cell, markdown_table
from ihsbench.terminal import Summary
from ihsbench.units import duration, times

CAPTION = (
    "Medians over trials, with 95% intervals; under six trials, the range. A trial that never got "
    "there counts as slowest, and (7/10) says that only seven did."
)
REMARKS = ("failed", "ended", "verdict")  # the columns of a long frame that are of a whole series


def cells(results: Results, errors: Sequence[float]) -> Iterator[tuple[dict, pd.DataFrame]]:
    """For each series of each panel: the columns that identify it, and its trials' measures."""
    for panel in results.panels:
        measures = (
            STUDIES[results.config.experiment]
            .measures(panel.rows, errors)
            .dropna(axis=1, how="all")
        )
        for label, rows in panel.rows.groupby("label", observed=True):
            names = {"folder": results.name, "panel": panel.title + panel.sample, "label": label}
            key = rows.iloc[0][["dataset", "problem", "method", "sketch", "gamma"]]
            names |= key.to_dict() | {"n": rows.iloc[0].get("n")}
            if not results.failed.empty:
                names["failed"] = str(results.failed[key.index].eq(key).all(axis=1).sum())
            names["ended"] = ", ".join(rows.get("status", pd.Series()).unique())
            yield names, measures.loc[[label]].droplevel("label")


def medians(results: Results, errors: Sequence[float] = ()) -> pd.DataFrame:
    """The long frame of a folder. By default, times are to 1e-6 and to the folder's own target."""
    errors = errors or sorted({max(ROUGH, results.target), results.target}, reverse=True)
    return pd.DataFrame(
        names | {"measure": measure} | median_of(values)
        for names, trials in cells(results, errors)
        for measure, values in trials.items()
    )


def median_of(values: pd.Series) -> dict[str, float]:
    """The median, with an interval that spans each separate run's, as times drift."""
    lows, highs = zip(*(_interval(np.sort(run)) for _, run in values.groupby("run")), strict=True)
    counts = {"trials": len(values), "reached": int((values != np.inf).sum())}
    return {"median": values.median(), "low": min(lows), "high": max(highs)} | counts


def _interval(ordered: np.ndarray) -> tuple[float, float]:
    """The order statistics that hold the true median with a chance of 95%, for any distribution."""
    k = max(1, int(binom.ppf(0.025, len(ordered), 0.5)))
    return ordered[k - 1], ordered[-k]


def summaries(long: pd.DataFrame, brief: bool = False, ranked: bool = False) -> list[Summary]:
    """A table for each panel: with no intervals if `brief`, and the quickest first if `ranked`."""
    if long.empty:
        return []
    long, found = long.assign(text=[_text(row, brief) for row in long.itertuples()]), []
    for (folder, panel), own in long.groupby(["folder", "panel"], sort=False):
        series = own.drop_duplicates("label").set_index("label")
        table = own.pivot(index="label", columns="measure", values="text")
        table = table.loc[series.index, own.measure.unique()].assign(
            trials=series.trials.astype(str)
        )
        if ranked:
            seconds = own[own.measure.str.startswith("seconds")].groupby("label")["median"].last()
            behind = (seconds / seconds.min()).sort_values()
            table = table.loc[behind.index].assign(**{"against the best": behind.map(times)})
        table = table.join(series.filter(REMARKS).replace("", None).dropna(axis=1))
        header = [
            x.replace("seconds", "time").replace("iterations", "iter.") if brief else x
            for x in table
        ]
        title = f"{folder}: {panel}" if long.folder.nunique() > 1 else str(panel)
        found.append(Summary(title, ["method", *header], table.reset_index().to_numpy().tolist()))
    return found


def _text(row: pd.Series, brief: bool) -> str:
    """A measure that does not apply is blank, and a target that most trials missed is a dash."""
    show = duration if brief and row.measure.startswith("seconds") else _number
    text = show(row.median) if row.median < np.inf else "–" * (row.median == np.inf)
    if not brief and row.median < np.inf and row.trials > 1:
        text += f" [{_number(row.low)}, {_number(row.high)}]"
    is_partial = 0 < row.reached < row.trials and not row.measure.startswith("iterations")
    return f"{text} ({row.reached}/{row.trials})" if is_partial else text


def _number(value: float) -> str:
    """Three digits, but all those of a count."""
    if value == np.inf:
        return "∞"
    return f"{value:.10g}" if 2 * value % 1 == 0 else f"{float(f'{value:.3g}'):g}"


def as_text(long: pd.DataFrame, form: str, caption: str = CAPTION) -> str:
    """As "markdown", "csv" or "latex". The CSV is the long frame, and the LaTeX needs booktabs."""
    if form == "csv":
        safe = long.drop(columns="panel").map(lambda x: cell(x) if isinstance(x, str) else x)
        return safe.to_csv(index=False, lineterminator="\n", float_format="%.6g")
    tables = summaries(long)
    if form == "markdown":
        parts = [markdown_table([x.title, *x.header[1:]], x.rows) for x in tables]
        return "\n\n".join([*parts, caption]) + "\n"
    parts = [_tabular(list(alike)) for _, alike in groupby(tables, key=lambda each: each.header)]
    return "\n".join([f"% {caption}", *parts]) + "\n"


def _tabular(tables: list[Summary]) -> str:
    """One LaTeX table for several panels that have the same header."""
    width = len(tables[0].header)
    header = " & ".join(map(_stacked, tables[0].header)) + r" \\"
    lines = [rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}", r"\toprule", header]
    for table in tables:
        heading = rf"\multicolumn{{{width}}}{{l}}{{\emph{{{latex(table.title)}}}}} \\"
        lines += [r"\midrule", heading, *map(_line, table.rows)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _stacked(heading: str) -> str:
    """A heading broken over several lines, so that the table fits a page."""
    lines = map(latex, re.split(r" (?=to )|, ", heading))
    return r"\begin{tabular}[b]{@{}r@{}}" + r"\\".join(lines) + r"\end{tabular}"


def _line(texts: list[str]) -> str:
    """The intervals are in small type."""
    label, *numbers = map(latex, texts)
    small = [re.sub(r"\{\[\}(.*)\]", r"{\\scriptsize[\1]}", text) for text in numbers]
    return " & ".join([label, *small]) + r" \\"
