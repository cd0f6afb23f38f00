"""When sketching pays on real data: the races of all folders, in one picture and a few words."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ihsbench.bench.experiments.record import DatasetRecord
from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.studies import style
from ihsbench.bench.studies.payoff import BREAKS_EVEN, LOSES, PAYS, Payoff
from ihsbench.bench.studies.results import Results
from ihsbench.files import markdown_table
from ihsbench.units import TIE, times

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LEAST, MOST = 1 / 40, 8  # the gains at the picture's edges


class Race(NamedTuple):
    dataset: str
    shape: DatasetRecord
    problem: str  # in words, with its loss
    payoff: Payoff


def real_races(everything: list[Results]) -> list[Race]:
    """Those with our exact method and a rival. The widest field stands for its problem."""
    traces = [each for each in everything if each.experiment == "convergence"]
    found = {
        (race.dataset, race.problem): race
        for results in sorted(traces, key=lambda each: each.rows.method.nunique())
        for race in _races_in(results)
    }
    return list(found.values())


def _races_in(results: Results) -> list[Race]:
    shapes, races = results.record.datasets if results.record else {}, []
    for (dataset, problem), rows in results.rows.groupby(["dataset", "problem"]):
        is_real = dataset in shapes and shapes[dataset].origin != "synthetic"
        is_contested = (rows.method == "exact").any() and rows.method.isin(list(RIVALS)).any()
        payoff = Payoff.of(rows) if is_real and is_contested else None
        if payoff and payoff.gains:
            races.append(Race(dataset, shapes[dataset], results.in_words(problem), payoff))
    return races


def as_markdown(races: list[Race]) -> str:
    """The tally, and each win."""
    count = Counter(race.payoff.outcome for race in races)
    tally = (
        f"Of {len(races)} races on real data, sketching won {count[PAYS]}, "
        f"tied {count[BREAKS_EVEN]} and lost {count[LOSES]}."
    )
    wins = sorted(
        (race for race in races if race.payoff.outcome == PAYS), key=lambda race: -race.payoff.gain
    )
    rows = [
        [f"{race.dataset}, {race.problem}", race.payoff.gain_in_words, _beaten(race.payoff)]
        for race in wins
    ]
    header = ["sketching won", "by", "against"]
    return f"{tally}\n\n{markdown_table(header, rows)}" if rows else tally


def _beaten(payoff: Payoff) -> str:
    best = payoff.unsketched
    if best.seconds == np.inf:
        return "all others, which did not finish"
    return "our exact method" if best.method in ("auto", "exact") else best.label


def figure(races: list[Race]) -> Figure:
    """A row for each dataset, with a mark for each problem on it."""
    shapes = {race.dataset: race.shape for race in races}
    names = sorted(shapes, key=lambda name: -shapes[name].nnz / shapes[name].n)
    drawn, (axes,) = style.panels(1, 0.7 + 0.42 * len(names))
    drawn.set_figwidth(8.4)
    looks = style.looks(sorted({race.problem for race in races}))
    for place, name in enumerate(names):
        own = sorted((race for race in races if race.dataset == name), key=lambda r: r.problem)
        for k, race in enumerate(own):
            height = place + 0.19 * (k - (len(own) - 1) / 2)
            _draw_mark(axes, race.payoff, height, looks[race.problem])
        if place % 2:
            axes.axhspan(place - 0.5, place + 0.5, color="#f4f4f4", zorder=0, linewidth=0)
    for problem, look in looks.items():
        axes.plot([], [], linestyle="none", label=problem, **look)
    axes.set_yticks(range(len(names)), [_label(name, shapes[name]) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    _set_gain_axis(axes)
    caption = (
        "The best sketched method against the best with no sketch, ours or a rival's, to "
        f"an error of 1e-10. Lines span the separate runs, and the grey band is within {TIE}×. A "
        "hollow mark understates the lead: it is off the scale, or the loser ran out of time."
    )
    return style.finish(drawn, caption)


def _label(name: str, shape: DatasetRecord) -> str:
    size = f"{shape.n:,} × {shape.d:,}; {shape.nnz / shape.n:,.0f} nonzeros a row"
    return f"{style.literal(name)}\n{size}"


def _draw_mark(axes: Axes, payoff: Payoff, height: float, look: style.Look) -> None:
    low, middle, high = np.clip([min(payoff.gains), payoff.gain, max(payoff.gains)], LEAST, MOST)
    is_exact = LEAST < middle < MOST and not payoff.is_bound
    hollow: style.Look = {} if is_exact else {"markerfacecolor": "white"}
    axes.plot([low, high], [height, height], color=look["color"])
    axes.plot(middle, height, markersize=5.5, **look, **hollow)


def _set_gain_axis(axes: Axes) -> None:
    axes.axvspan(1 / TIE, TIE, color="#d8d8d8", zorder=0.5, linewidth=0)
    axes.set(xscale="log", xlim=(LEAST / 1.15, MOST * 1.15))
    labels = {1 / k: f"{times(k)} slower" for k in (30, 10, 3)} | {1: "tie", 3: "3× faster"}
    axes.set_xticks(list(labels), labels.values())
    axes.set_xticks([], minor=True)
    axes.tick_params(axis="y", length=0, labelsize=8)
    axes.grid(False, axis="y")
    axes.set_title("← sketching loses", loc="left")
    axes.set_title("sketching pays →", loc="right")
