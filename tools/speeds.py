"""The published runs of the speed targets: in full, in the docs' two tables, and as a chart."""

import json
from collections import Counter
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure

from ihsbench.bench.studies import style
from ihsbench.files import markdown_table
from ihsbench.units import TIE, span, times

FOLDER = "speeds"
HEADLINES = (
    *("flights, LASSO", "news20, LASSO", "fashion-mnist, LASSO", "blog, LASSO"),
    *("fashion-mnist, ridge", "fashion-mnist, 5 folds of 100 λ", "covtype, logistic ridge"),
    *("covtype-kernel, logistic ridge", "flights, logistic LASSO", "news20, logistic LASSO"),
    "fremtpl2, poisson ridge",
)
YARDSTICKS = ("our", "a tenth", "one read", "the same", "B.T", "a dense SVD")  # no rivals
FASTER, SLOWER, TIED = "faster", "slower", "a tie"
COLOURS = {FASTER: "#0072B2", TIED: "#999999", SLOWER: "#D55E00"}


@dataclass(frozen=True)
class Measured:
    """One row of `python -m benchmarks`, in each separate run."""

    group: str
    setting: str  # the machine and the commit
    runs: list[dict[str, Any]]

    @property
    def work(self) -> str:
        return self.runs[0]["work"]

    @property
    def rival(self) -> str:
        """The usual winner, without its form."""
        names = Counter(run["against"].partition(":")[0] for run in self.runs)
        return names.most_common(1)[0][0]

    @property
    def speed_ups(self) -> list[float]:
        return [run["speed_up"] for run in self.runs]

    @property
    def is_race(self) -> bool:
        return None not in self.speed_ups and not self.rival.startswith(YARDSTICKS)

    @property
    def is_bound(self) -> bool:
        return any(run["is_bound"] for run in self.runs)

    @property
    def outcome(self) -> str:
        """It is a tie unless every run agrees."""
        if min(self.speed_ups) >= TIE:
            return FASTER
        return SLOWER if max(self.speed_ups) <= 1 / TIE else TIED

    def __str__(self) -> str:
        if self.outcome == TIED:
            return f"{TIED}, {span(self.speed_ups)}"
        if self.outcome == SLOWER:
            return f"{span(1 / each for each in self.speed_ups)} {SLOWER}"
        lead = f"over {times(min(self.speed_ups))}" if self.is_bound else span(self.speed_ups)
        return f"{lead} {FASTER}"


def commit_of(path: Path) -> str:
    return json.loads(path.read_bytes())["software"]["commit"]


def read(published: Path) -> list[Measured]:
    found = []
    for folder in sorted(published.glob(f"{FOLDER}/*")):
        runs = [json.loads(path.read_bytes()) for path in sorted(folder.glob("*.json"))]
        setting = f"{runs[0]['machine']}, at commit {runs[0]['software']['commit'][:7]}"
        rows = zip(*(run["rows"] for run in runs), strict=True)
        found += [Measured(folder.name, setting, list(row)) for row in rows]
    return found


def headlines(rows: list[Measured]) -> str:
    by_work = {row.work: row for row in rows if row.is_race}
    return _table([by_work[work] for work in HEADLINES if work in by_work])


def slower(rows: list[Measured]) -> str:
    losses = [row for row in rows if row.is_race and row.outcome == SLOWER]
    return _table(sorted(losses, key=lambda row: median(row.speed_ups)))


def _table(rows: list[Measured]) -> str:
    lines = [[row.work, row.rival, str(row)] for row in rows]
    return markdown_table(["work", "best rival", "we are"], lines)


def in_full(rows: list[Measured]) -> str:
    parts = [
        "# Every speed target",
        "`make publish` writes this from the runs in `speeds/`. Each cell has a line for each "
        "separate run. [The method](../../docs/performance.md) is in the docs.",
    ]
    for (group, setting), own in groupby(rows, key=lambda row: (row.group, row.setting)):
        header = ["work", "against", "measured", "target", "met in"]
        parts += [f"## {group}", f"On {setting}.", markdown_table(header, map(_line, own))]
    return "\n\n".join(parts) + "\n"


def _line(row: Measured) -> list[str]:
    against, measured = (
        "<br>".join(run[key] for run in row.runs) for key in ("against", "measured")
    )
    met = f"{sum(run['met'] for run in row.runs)} of {len(row.runs)}"
    return [row.work, against, measured, row.runs[0]["target"], met]


def figure(rows: list[Measured]) -> Figure:
    """Every solve of real data against its best rival."""
    real = [row for row in rows if row.is_race and "synthetic" not in row.work]
    real = sorted(
        (row for row in real if "m = " not in row.work), key=lambda r: median(r.speed_ups)
    )
    drawn, (axes,) = style.panels(1, 0.23 * len(real))
    drawn.set_figwidth(8.4)
    for place, row in enumerate(real):
        low, high, colour = min(row.speed_ups), max(row.speed_ups), COLOURS[row.outcome]
        axes.plot([low, high], [place, place], color=colour)
        axes.plot(median(row.speed_ups), place, ">" if row.is_bound else "o", color=colour)
        beside = {"textcoords": "offset points", "va": "center", "fontsize": 8, "color": "#555555"}
        axes.annotate(row.rival, (max(high, TIE), place), (7, 0), **beside)
    axes.axvspan(1 / TIE, TIE, color="#e4e4e4", zorder=0, linewidth=0)
    axes.set_yticks(range(len(real)), [row.work for row in real])
    axes.set_xscale("log")
    labels = {0.5: "2× slower", 1: "tie"} | {k: f"{k}× faster" for k in (2, 5, 10, 30)}
    axes.set_xticks(list(labels), labels.values())
    axes.set_xticks([], minor=True)
    ends = [each for row in real for each in row.speed_ups]
    axes.set(xlim=(min(0.45, 0.9 * min(ends)), 2 * max(ends)), ylim=(-0.7, len(real) - 0.3))
    axes.grid(False, axis="y")
    caption = "ihsbench against the best rival, on real data. Lines span three separate runs."
    if any(row.is_bound for row in real):
        caption += " An arrow means that no rival finished in the time allowed."
    return style.finish(drawn, caption)
