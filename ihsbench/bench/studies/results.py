"""One folder's results as a study reads them, and statistics over the trials of a trace."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.grid import AXES
from ihsbench.bench.experiments.provenance import Machine
from ihsbench.bench.experiments.record import RunRecord
from ihsbench.bench.experiments.trial import FAILED, SKIPPED
from ihsbench.datasets.catalogue import PAPER
from ihsbench.kernels.arrays import Array


@dataclass(frozen=True)
class Results:
    folder: Path
    name: str
    experiment: str  # its study's name in `STUDIES`
    file: str  # the name of the study's table
    rows: pd.DataFrame  # of its complete trials
    ledger: pd.DataFrame  # trials.csv
    record: RunRecord | None  # run.json, which a bare CSV lacks

    @property
    def unavailable(self) -> list[str]:
        """The datasets that were asked for and could not be had."""
        return self.record.unavailable if self.record else []

    @cached_property
    def unfinished(self) -> str:
        """How far the run got, or nothing if it ended. A trial that failed has ended."""
        if not self.record:
            return ""
        config, available = self.record.config, ~self.ledger.dataset.isin(self.unavailable)
        ended = self.rows[~self.rows.dataset.isin(self.unavailable)].filter(AXES).drop_duplicates()
        count = len(ended) + self.ledger.status[available].isin([FAILED, SKIPPED]).sum()
        planned = self.record.trials_a_round() * (1 if config.get("minutes") else config["trials"])
        if count >= planned:
            return ""
        return f"The run is unfinished: it has {count} of {planned} trials. Run it again to go on."

    def machines(self, dataset: str | None = None) -> list[Machine]:
        """The kinds that timed a dataset's trials, or any."""
        ledger = self.ledger if dataset is None else self.ledger[self.ledger.dataset == dataset]
        known = self.record.machines if self.record else {}
        used = [known[name] for name in ledger.machine.unique() if name in known]
        return list({machine.id: machine for machine in used}.values())

    def datasets(self) -> list[str]:
        """In the config's order, else the paper's."""
        names = list(self.rows.dataset.unique())
        specs = self.record.config.get("datasets", []) if self.record else []
        order = [*(spec["name"] for spec in specs), *PAPER, *names]
        return sorted(set(names), key=order.index)

    def rows_of(self, dataset: str) -> pd.DataFrame:
        return self.rows[self.rows.dataset == dataset]

    def with_nonzeros(self) -> pd.DataFrame:
        """The rows whose dataset is on record, with `nnz` for the nonzeros in their sample."""
        recorded = self.record.datasets if self.record else {}
        per_row = {name: about.nnz / about.n for name, about in recorded.items()}
        nnz = self.rows.dataset.map(per_row) * self.rows.n
        return self.rows.assign(nnz=nnz).dropna(subset="nnz")


SERIES = ["method", "sketch", "gamma"]  # the columns that name one curve of a panel
CELL = ["dataset", "problem", *SERIES]  # those that name a set of repeated trials
TRIAL = [*CELL, "trial"]
TARGET = 1e-10  # the error at which methods are compared


class Curve(NamedTuple):
    """The average, lowest and highest error over the trials, at each point of a grid."""

    grid: Array
    average: Array
    low: Array
    high: Array


def arrival(rows: pd.DataFrame, target: float, column: str = "error") -> pd.DataFrame:
    """Each trial's first iteration and time with an error of at most `target`, else infinity."""
    hits = rows[["iteration", "seconds"]].where(rows[column] <= target, np.inf)
    return hits.groupby([rows[key] for key in TRIAL]).min()


def median_arrival(rows: pd.DataFrame, target: float, column: str = "error") -> pd.DataFrame:
    """The median of `arrival` in each cell. Trials that fall short count as infinitely slow."""
    return arrival(rows, target, column).groupby(CELL).median()


def has_jumped_back(rows: pd.DataFrame) -> pd.Series:
    """Marks the rows at which a trial has lost two digits that it had gained."""
    return rows.error > 100 * rows.error.groupby([rows[key] for key in TRIAL]).cummin()


def curve(rows: pd.DataFrame, x: str, y: str, median: bool) -> Curve:
    """Column y against column x, over the trials of one cell.

    At any moment a trial counts with its last finished iteration, also after it has ended. So
    nothing is credited early, and the average does not jump when a quick trial drops out.
    """
    grid = np.unique(rows[x])
    values = np.array([_last_known(trial, x, y, grid) for _, trial in rows.groupby("trial")])
    values = np.clip(np.nan_to_num(values, nan=1e200), 1e-40, 1e200)
    average = np.median(values, axis=0) if median else np.mean(values, axis=0)
    return Curve(grid, average, values.min(axis=0), values.max(axis=0))


def _last_known(trial: pd.DataFrame, x: str, y: str, grid: Array) -> Array:
    trial = trial.sort_values("iteration")
    finished = np.searchsorted(trial[x], grid, "right")
    return trial[y].to_numpy()[np.maximum(finished - 1, 0)]
