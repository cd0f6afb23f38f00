"""Whether sketching pays on one problem: the one rule for a race, the map and the overview."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.bench.studies.labels import series_label
from ihsbench.bench.studies.results import SERIES, TARGET, arrival, by_run
from ihsbench.units import TIE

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


@dataclass(frozen=True)
class Payoff:
    sketched: pd.Series  # of `finishes`: the best method with a sketch,
    unsketched: pd.Series  # and the best with none
    gains: list[float]  # the second's time over the first's, in each run in which either got there

    @classmethod
    def of(cls, rows: pd.DataFrame, target: float = TARGET) -> "Payoff | None":
        """None unless both sides were run."""
        table = finishes(rows, target)
        if table.sketches.nunique() < 2:
            return None
        sides = table.set_index(SERIES).sketches
        best = [_medians(run, target).groupby(sides).min() for run in by_run(rows)]
        both = [each for each in best if len(each) == 2 and each.min() < np.inf]
        gains = [float(each.loc[False] / each.loc[True]) for each in both]
        return cls(table[table.sketches].iloc[0], table[~table.sketches].iloc[0], gains)

    @property
    def gain(self) -> float:
        return float(np.median(self.gains))

    @property
    def outcome(self) -> str:
        """It is a tie unless every run agrees."""
        if min(self.gains) >= TIE:
            return PAYS
        return LOSES if max(self.gains) <= 1 / TIE else BREAKS_EVEN
