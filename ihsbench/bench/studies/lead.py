"""Who gets there first, and whether that is a win: the one rule for every race.

A race has two sides, such as the sketched methods and the rest, or our estimator and the rivals.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.bench.studies.results import Panel, arrivals
from ihsbench.datasets.sources import SYNTHETIC
from ihsbench.solvers.result import Status
from ihsbench.units import TIE, span, times

WINS, TIES, LOSES = "faster", "a tie", "slower"


def outcome(low: float, high: float) -> str:
    """Whether a speed-up in this range is a win or a loss. It is a tie unless all of it agrees."""
    if low >= TIE:
        return WINS
    return LOSES if high <= 1 / TIE else TIES


def finishes(rows: pd.DataFrame, target: float) -> pd.DataFrame:
    """A row for each series of one panel, with the quickest to reach the target first.

    `time` is the median trial's, and `low` and `high` are its range over separate runs. `error`
    and `spent` are the medians at which the trials ended.
    """
    trials = arrivals(rows, target)
    by_run = trials.groupby(["label", "run"], observed=True).time.median().unstack()
    table = trials.groupby("label", observed=True).agg(
        method=("method", "first"),
        sketched=("sketched", "first"),
        time=("time", "median"),
        trials=("time", "size"),
        arrived=("time", lambda time: np.isfinite(time).sum()),
        error=("error", "median"),
        spent=("seconds", "median"),
    )
    table = table.assign(low=by_run.min(axis=1), high=by_run.max(axis=1))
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
        rows = rows.assign(side=side).dropna(subset="side").astype({"side": bool})
        if rows.side.nunique() < 2:
            return None
        each_run = [_ratio(run) for _, run in arrivals(rows, target).groupby("run")]
        # A run in which nobody got there agrees with no win and no loss.
        found = [each or (1.0, True) for each in each_run] if any(each_run) else []
        best, other = (finishes(rows[rows.side == x], target).iloc[0] for x in (True, False))
        return cls(best, other, [ratio for ratio, _ in found], any(bound for _, bound in found))

    @property
    def ratio(self) -> float:
        return float(np.median(self.ratios))

    @property
    def outcome(self) -> str:
        return outcome(min(self.ratios), max(self.ratios))

    @property
    def margin(self) -> str:
        """The winner's speed over the loser's or, in a tie, that of the side in question."""
        if self.outcome == TIES:
            return span(self.ratios)
        margins = [max(ratio, 1 / ratio) if ratio else np.inf for ratio in self.ratios]
        return f"over {times(min(margins))}" if self.is_bound else span(margins)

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
    stopped = trials.seconds.where(trials.status == Status.TIME_LIMIT, np.inf)
    trials = trials.assign(least=np.minimum(trials.time, stopped))
    medians = trials.groupby(["side", "label"], observed=True)[["time", "least"]].median()
    best = medians.groupby("side").min()
    if len(best) < 2 or best.time.min() == np.inf:
        return None
    least = best.least.clip(lower=best.time.min())
    return float(least.loc[False] / least.loc[True]), bool((least < best.time).any())
