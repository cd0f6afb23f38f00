"""Who gets there first, and whether that is a win: the one rule for every race.

A race has two sides, such as the sketched methods and the rest, or our estimator and the rivals.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.bench.studies.results import Panel, arrivals
from ihsbench.datasets.sources import SYNTHETIC
from ihsbench.kernels.arrays import Array
from ihsbench.solvers.result import Status
from ihsbench.units import TIE, span, times

WINS, TIES, LOSES = "faster", "a tie", "slower"


def outcome(low: float, high: float) -> str:
    """Whether a speed-up in this range is a win or a loss. It is a tie unless all of it agrees."""
    if low >= TIE:
        return WINS
    return LOSES if high <= 1 / TIE else TIES


def finishes(trials: pd.DataFrame) -> pd.DataFrame:
    """From one panel's `arrivals`, a row for each series, with the quickest to the target first.

    `time` is the median trial's. `error` and `spent` are the medians at which the trials ended.
    """
    series = trials.groupby("label", observed=True)
    table = series[["time", "error", "seconds"]].median().rename(columns={"seconds": "spent"})
    table = table.join(series[["method", "sketched"]].first()).assign(trials=series.size())
    return table.sort_values(["time", "error"]).reset_index()


@dataclass(frozen=True)
class Lead:
    """How many times as fast the best of one side is as the best of the other."""

    best: pd.Series  # of `finishes`: the best series on the side in question,
    other: pd.Series  # and on the other side
    ratios: list[float]  # for each separate run; empty if nobody got there in any
    is_bound: bool  # if so, a loser ran out of time, and the true ratio is further from 1

    @classmethod
    def of(cls, rows: pd.DataFrame, side: pd.Series, target: float) -> "Lead | None":
        """`side` marks one side's rows, and is missing for those on neither. None with one side."""
        trials = arrivals(rows.assign(side=side), target).dropna(subset="side")
        if trials.side.nunique() < 2:
            return None
        each_run = [_ratio(run) for _, run in trials.groupby("run")]
        # A run in which nobody got there agrees with no win and no loss.
        found = [each or (1.0, True) for each in each_run] if any(each_run) else []
        table = finishes(trials)
        is_on_side = table.label.isin(trials.label[trials.side.astype(bool)])
        best, other = table[is_on_side].iloc[0], table[~is_on_side].iloc[0]
        return cls(best, other, [ratio for ratio, _ in found], any(bound for _, bound in found))

    @property
    def ratio(self) -> float:
        return float(np.median(self.ratios))

    @property
    def outcome(self) -> str:
        return outcome(min(self.ratios), max(self.ratios))

    @property
    def margins(self) -> list[float]:
        """The quicker side's speed over the slower's, in each separate run."""
        return [max(ratio, 1 / ratio) if ratio else np.inf for ratio in self.ratios]

    @property
    def margin(self) -> str:
        """The winner's speed over the loser's or, in a tie, that of the side in question."""
        if self.outcome == TIES:
            return span(self.ratios)
        return f"over {times(min(self.margins))}" if self.is_bound else span(self.margins)

    def __str__(self) -> str:
        return f"{TIES}, {self.margin}" if self.outcome == TIES else f"{self.margin} {self.outcome}"


class Contest(NamedTuple):
    """A lead, with where it was measured and against whom."""

    panel: Panel
    lead: Lead
    against: str  # the best on the other side
    speed_up: float | None = None  # the lead that was aimed for

    @property
    def name(self) -> str:
        return f"{self.panel.dataset}, {self.panel.work}{self.panel.sample}"

    @property
    def is_real(self) -> bool:
        return not self.panel.dataset.endswith(SYNTHETIC)


@np.errstate(divide="ignore")
def _ratio(trials: pd.DataFrame) -> tuple[float, bool] | None:
    """The lead in one run, and whether it is only a bound. None if it cannot be told.

    A trial that ran out of time might have reached the target a moment later, so its time so far
    is a lower bound. One that stalled or diverged counts as taking for ever.
    """
    side, label, time = (trials[name].to_numpy() for name in ("side", "label", "time"))
    stopped = np.where(trials.status == Status.TIME_LIMIT, trials.seconds, np.inf)

    def best_medians(times: Array) -> Array:
        """The least median of any series on the side in question, and on the other side."""
        sides = (set(label[side == each]) for each in (True, False))
        return np.array([min(np.median(times[label == x]) for x in own) for own in sides])

    if len(set(side)) < 2 or (best := best_medians(time)).min() == np.inf:
        return None
    least = best_medians(np.minimum(time, stopped)).clip(best.min())
    return float(least[1] / least[0]), bool((least < best).any())
