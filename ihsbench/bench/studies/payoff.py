"""Whether sketching pays on one problem: the one rule for a race, the map and the overview."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.studies.labels import series_label
from ihsbench.bench.studies.results import SERIES, TARGET, TRIAL, arrival, by_run
from ihsbench.solvers.result import Status
from ihsbench.units import TIE, span, times

PAYS, BREAKS_EVEN, LOSES = "pays", "breaks even", "does not pay"


def finishes(rows: pd.DataFrame, target: float = TARGET) -> pd.DataFrame:
    """For each series of one problem on one dataset, the quickest to the target first.

    `seconds` is the median trial's, and `low` and `high` its range over separate runs. A series
    `sketches` if it is a rival that does, or if it drew a sketch, as `auto` may, if only to choose
    a working set.
    """
    arrivals = arrival(rows, target).seconds.groupby(SERIES)
    ends = rows.groupby([*SERIES, "trial"]).last().groupby(SERIES)
    table = pd.DataFrame({"seconds": arrivals.median(), "trials": arrivals.size()})
    runs = pd.concat([_medians(run, target) for run in by_run(rows)], axis=1)
    table["low"], table["high"] = runs.min(axis=1), runs.max(axis=1)
    table["arrived"] = arrivals.agg(lambda seconds: np.isfinite(seconds).sum())
    table["error"], table["spent"] = ends.error.median(), ends.seconds.median()
    table["sketches"] = (rows.groupby(SERIES)[["m", "t_sketch"]].max() > 0).any(axis=1)
    table["label"] = [series_label(*series) for series in table.index]
    table = table.sort_values(["seconds", "error"]).reset_index()
    sketched_rivals = [name for name, rival in RIVALS.items() if rival.sketches]
    return table.assign(sketches=table.sketches | table.method.isin(sketched_rivals))


def _medians(rows: pd.DataFrame, target: float) -> pd.Series:
    return arrival(rows, target).seconds.groupby(SERIES).median()


def _least_medians(rows: pd.DataFrame, target: float) -> pd.Series:
    """A trial that ran out of time might have got there a moment later. One that gave up, never."""
    ends = rows.groupby(TRIAL).last()
    stopped = ends.seconds.where(ends.status == Status.TIME_LIMIT, np.inf)
    return np.minimum(arrival(rows, target).seconds, stopped).groupby(SERIES).median()


class Gain(NamedTuple):
    """The best time with no sketch over the best with one, in one run."""

    ratio: float
    is_bound: bool  # if so, the loser ran out of time, and the true ratio is further from 1

    @classmethod
    def of(cls, run: pd.DataFrame, sketches: pd.Series, target: float) -> "Gain | None":
        """None unless both sides were run, and one got there."""
        best = _medians(run, target).groupby(sketches).min()
        if len(best) < 2 or best.min() == np.inf:
            return None
        least = _least_medians(run, target).groupby(sketches).min().clip(lower=best.min())
        return cls(float(least.loc[False] / least.loc[True]), bool((least < best).any()))


UNDECIDED = Gain(1.0, is_bound=True)  # Such a run agrees with no win and no loss.


@dataclass(frozen=True)
class Payoff:
    sketched: pd.Series  # of `finishes`: the best method with a sketch,
    unsketched: pd.Series  # and the best with none
    gains: list[float]  # the ratio of each run's `Gain`; empty if no run had one
    is_bound: bool  # whether any is

    @classmethod
    def of(cls, rows: pd.DataFrame, target: float = TARGET) -> "Payoff | None":
        """None unless both sides were run."""
        table = finishes(rows, target)
        if table.sketches.nunique() < 2:
            return None
        sketches = table.set_index(SERIES).sketches
        each_run = [Gain.of(run, sketches, target) for run in by_run(rows)]
        gains = [gain or UNDECIDED for gain in each_run] if any(each_run) else []
        return cls(
            sketched=table[table.sketches].iloc[0],
            unsketched=table[~table.sketches].iloc[0],
            gains=[gain.ratio for gain in gains],
            is_bound=any(gain.is_bound for gain in gains),
        )

    @property
    def gain(self) -> float:
        return float(np.median(self.gains))

    @property
    def outcome(self) -> str:
        """It is a tie unless every run agrees."""
        if min(self.gains) >= TIE:
            return PAYS
        return LOSES if max(self.gains) <= 1 / TIE else BREAKS_EVEN

    @property
    def gain_in_words(self) -> str:
        if not self.is_bound or self.outcome == BREAKS_EVEN:
            return span(self.gains)
        if self.outcome == PAYS:
            return f"over {times(min(self.gains))}"
        return f"under {times(max(self.gains))}"
