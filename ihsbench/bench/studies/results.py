"""One folder's results as a study reads them, and statistics over the trials of a trace."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from ihsbench.losses.squared import SQUARED


@dataclass(frozen=True)
class Results:
    folder: Path
    name: str
    experiment: str  # its study's name in `STUDIES`
    file: str  # the name of the study's table
    rows: pd.DataFrame  # of its complete trials
    ledger: pd.DataFrame  # trials.csv
    record: RunRecord | None  # run.json, which a bare CSV lacks
    pooled: tuple["Results", ...] = ()  # the separate runs, if it joins several

    @classmethod
    def pool(cls, runs: Sequence["Results"], name: str) -> "Results":
        """Of one config, in folders side by side. Trials are numbered on from run to run."""
        stride = 1 + max(run.ledger.trial.max() for run in runs)

        def joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
            parts = [t.assign(run=k, trial=t.trial + k * stride) for k, t in enumerate(tables)]
            return pd.concat(parts, ignore_index=True)

        rows, ledger = joined([run.rows for run in runs]), joined([run.ledger for run in runs])
        folder, pooled = runs[0].folder.parent, tuple(runs)
        return replace(runs[0], folder=folder, name=name, rows=rows, ledger=ledger, pooled=pooled)

    @property
    def runs(self) -> tuple["Results", ...]:
        return self.pooled or (self,)

    @property
    def loss(self) -> str:
        return self.record.config.get("loss", SQUARED.name) if self.record else SQUARED.name

    def in_words(self, problem: str) -> str:
        """A kind of problem with its loss, as in "logistic ridge"."""
        if self.loss == SQUARED.name:
            return problem
        return self.loss if problem == "least-squares" else f"{self.loss} {problem}"

    @property
    def unavailable(self) -> list[str]:
        """The datasets that were asked for and could not be had."""
        return self.record.unavailable if self.record else []

    @cached_property
    def unfinished(self) -> str:
        """How far the run got, or nothing if it ended. A trial that failed has ended."""
        if self.pooled or not self.record:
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
        records = [run.record for run in self.runs if run.record]
        known = {name: each for record in records for name, each in record.machines.items()}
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
ROUGH = 1e-6  # and the one that will do for most users


class Curve(NamedTuple):
    """The average, lowest and highest error over the trials, at each point of a grid."""

    grid: Array
    average: Array
    low: Array
    high: Array


def by_run(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows of each separate run."""
    return [own for _, own in rows.groupby("run")] if "run" in rows else [rows]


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
