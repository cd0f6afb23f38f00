"""Many races in one picture: when sketching pays on real data, or how we do against the rivals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.studies import race, style
from ihsbench.bench.studies.lead import LOSES, TIES, WINS, Contest
from ihsbench.bench.studies.results import TARGET, Results
from ihsbench.units import TIE, accuracy, times

COLOURS = {WINS: "C0", TIES: "#888888", LOSES: "C6"}


def sketching_contests(everything: list[Results]) -> list[Contest]:
    """The races on real data that had both our exact method and a rival.

    Where several folders hold one race, that with the most methods counts.
    """
    traces = [x for x in everything if x.config.experiment == "convergence" and x.target == TARGET]
    found = {}
    for results in sorted(traces, key=lambda each: each.rows.method.nunique()):
        for panel in results.panels:
            methods = set(panel.rows.method)
            is_contested = "exact" in methods and methods & RIVALS.keys()
            if is_contested and (contest := race.contest(panel, TARGET)) and contest.is_real:
                found[panel.dataset, panel.work] = contest
    return list(found.values())


def sketching_figure(contests: list[Contest], target: float = TARGET) -> style.Figure:
    sides = "The best sketched method against the best with no sketch"
    return figure(
        contests, "speed-up from sketching", f"{sides}, to an error of {accuracy(target)}."
    )


def figure(contests: list[Contest], axis_label: str, caption: str) -> style.Figure:
    """A row for each contest, with the largest lead on top and the loser's name beside it."""
    marks = pd.DataFrame(
        {
            "name": each.name,
            "low": min(each.lead.ratios),
            "value": each.lead.ratio,
            "high": max(each.lead.ratios),
            "is_bound": each.lead.is_bound or not 0 < each.lead.ratio < np.inf,
            "colour": COLOURS[each.lead.outcome],
            "note": each.against,
        }
        for each in contests
    )
    drawn, (axes,) = style.panels(1, height=style.dot_height(len(marks)))
    style.dot_chart(axes, marks.sort_values("value", ascending=False), COLOURS)
    if marks.is_bound.any():
        axes.plot([], [], "o", color="k", markerfacecolor="white", label="the loser never finished")
    axes.axvspan(1 / TIE, TIE, color="#e0e0e0", zorder=0, linewidth=0)
    low, high = axes.get_xlim()
    axes.set_xlim(min(low, 0.7), max(high, 1.4))
    style.log_ticks(axes.xaxis, times)
    axes.set_xlabel(axis_label)
    caption += (
        f" The best of the other side is named. Lines span separate runs, and the band is within "
        f"{TIE}×. A hollow dot understates the lead, as the loser never finished."
    )
    return style.finish(drawn, caption)
