"""Many races in one picture: when sketching pays on real data, or how we do against the rivals."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.studies import race, style
from ihsbench.bench.studies.lead import LOSES, TIES, WINS, Lead
from ihsbench.bench.studies.results import TARGET, Results
from ihsbench.datasets.sources import SYNTHETIC
from ihsbench.units import TIE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = {WINS: "C0", TIES: "#888888", LOSES: "C6"}


class Contest(NamedTuple):
    dataset: str
    problem: str  # in words, with its loss
    lead: Lead
    against: str  # the best on the other side
    speed_up: float | None = None  # the lead that was aimed for

    @property
    def name(self) -> str:
        return f"{self.dataset}, {self.problem}"

    @property
    def is_real(self) -> bool:
        return not self.dataset.endswith(SYNTHETIC)


def sketching_contests(everything: list[Results]) -> list[Contest]:
    """Those on real data with our exact method and a rival. The widest field stands for each."""
    traces = [x for x in everything if x.experiment == "convergence" and x.target == TARGET]
    found = {}
    for results in sorted(traces, key=lambda each: each.rows.method.nunique()):
        for panel in results.panels:
            methods = set(panel.rows.method)
            is_contested = "exact" in methods and methods & RIVALS.keys()
            if is_contested and (lead := race.payoff(panel.rows, TARGET)) and lead.ratios:
                is_ours = lead.other.method in ("auto", "exact")
                against = "our exact method" if is_ours else lead.other.label
                contest = Contest(panel.dataset, results.in_words(panel.problem), lead, against)
                found[contest.name] = contest
    return [contest for contest in found.values() if contest.is_real]


def sketching_figure(contests: list[Contest]) -> Figure:
    caption = "The best sketched method against the best with no sketch, to an error of 1e-10."
    return figure(contests, "speed of sketching, over the best with no sketch", caption)


def figure(contests: list[Contest], axis_label: str, caption: str) -> Figure:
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
    style.ratio_axis(axes)
    axes.set_xlabel(axis_label)
    caption += (
        f" The best of the other side is named. Lines span separate runs, and the band is within "
        f"{TIE}×. A hollow dot understates the lead, as the loser never finished."
    )
    return style.finish(drawn, caption)
