"""One folder's results as a study reads them, and statistics over the trials of a trace."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.config import Config, SeriesKey
from ihsbench.bench.experiments.entries import NONE, Series
from ihsbench.bench.experiments.experiment import FAILED, SKIPPED, Trial
from ihsbench.bench.experiments.provenance import Machine
from ihsbench.bench.experiments.record import RunRecord, parameters_of
from ihsbench.bench.studies.labels import labelled, with_values
from ihsbench.datasets.catalogue import PAPER
from ihsbench.losses.squared import SQUARED
from ihsbench.units import accuracy

TRIAL = list(Trial._fields)
TARGET = 1e-10  # the error at which methods are compared
ROUGH = 1e-6  # and the one that will do for most users


class Panel(NamedTuple):
    """One problem on one dataset."""

    title: str  # It names the problem only if the folder has others, or another loss.
    dataset: str
    problem: str  # its name in the rows
    work: str  # the problem in words, with its loss
    sample: str  # as in ", 4,096 rows", or empty if the trials had all the rows
    rows: pd.DataFrame


@dataclass(frozen=True)
class Results:
    folder: Path
    name: str
    stored: pd.DataFrame  # the rows of its complete trials, each with the number of its `run`
    ledger: pd.DataFrame  # trials.csv
    record: RunRecord  # run.json
    pooled: tuple["Results", ...] = ()  # the separate runs, if it joins several

    @classmethod
    def pool(cls, runs: Sequence["Results"], name: str) -> "Results":
        """Of one config, in folders side by side. Trials are numbered on from run to run."""
        stride = 1 + max(run.ledger.trial.max() for run in runs)

        def joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
            parts = [t.assign(run=k, trial=t.trial + k * stride) for k, t in enumerate(tables)]
            return pd.concat(parts, ignore_index=True)

        stored, ledger = joined([run.stored for run in runs]), joined([run.ledger for run in runs])
        return cls(runs[0].folder.parent, name, stored, ledger, runs[0].record, tuple(runs))

    @property
    def config(self) -> Config:
        return self.record.config

    @cached_property
    def series(self) -> dict[SeriesKey, Series]:
        return self.config.series(solves=not (self.ledger.method == NONE).any())

    @cached_property
    def rows(self) -> pd.DataFrame:
        """With the columns that `labels.labelled` adds, and an `id` for each row's trial."""
        return labelled(self.stored, self.series).assign(id=lambda x: x.groupby(TRIAL).ngroup())

    @cached_property
    def by_series(self) -> dict[tuple, pd.DataFrame]:
        """The rows of each dataset, problem, method and sketch."""
        return dict(list(self.rows.groupby(TRIAL[:4])))

    @property
    def runs(self) -> tuple["Results", ...]:
        return self.pooled or (self,)

    @property
    def target(self) -> float:
        """The error at which its methods are compared: 1e-10, unless its trials stop sooner."""
        return max(TARGET, self.config.stop.error)

    def _in_words(self, problem: str) -> str:
        """A problem with its loss, as in "logistic ridge", and with the values that are swept."""
        specs, kind = self.record.problems, problem.partition("(")[0]
        alike = [parameters_of(spec) for spec in specs.values() if spec.kind == kind]
        own = parameters_of(specs[problem]) if problem in specs else {}
        values = {key: own[key] for key in own if any(x.get(key) != own[key] for x in alike)}
        if self.config.folds:
            kind += f" by {self.config.folds} folds"
        if self.config.loss != SQUARED.name:
            kind = self.config.loss if kind == "least-squares" else f"{self.config.loss} {kind}"
        return with_values(kind, values)

    @cached_property
    def panels(self) -> list[Panel]:
        names_problem = self.config.loss != SQUARED.name or self.rows.problem.nunique() > 1
        problems = dict.fromkeys([*self.record.problems, *self.rows.problem.unique()])
        groups = dict(list(self.rows.groupby(["dataset", "problem"])))
        found = []
        for name, problem in filter(groups.__contains__, product(self.datasets(), problems)):
            work, rows = self._in_words(problem), groups[name, problem]
            title = f"{name}: {work}" if names_problem else name
            found.append(Panel(title, name, problem, work, self._sample(name), rows))
        return found

    def _sample(self, dataset: str) -> str:
        """Rows are drawn once by a dataset's key `rows`, and for each trial by `subsample`."""
        if dataset not in self.record.datasets:
            return ""
        n = self.record.datasets[dataset].n
        is_cut = any(spec.name == dataset and spec.rows == n for spec in self.config.datasets)
        drawn = self.config.rows_drawn(n)
        return f", {drawn:,} rows" if is_cut or drawn < n else ""

    @cached_property
    def unfinished(self) -> str:
        """How far the run got, or nothing if it ended. A trial that failed has ended."""
        if self.pooled:
            return ""
        config, rowless = self.record.config, self.ledger.status.isin([FAILED, SKIPPED])
        ended = pd.concat([self.stored[TRIAL], self.ledger[rowless][TRIAL]]).drop_duplicates()
        count = (~ended.dataset.isin(self.record.unavailable)).sum()
        panels = (len(config.datasets) - len(self.record.unavailable)) * len(config.problem)
        planned = panels * len(self.series) * (1 if config.minutes else config.trials)
        if count >= planned:
            return ""
        return f"The run is unfinished: it has {count} of {planned} trials. Run it again to go on."

    @cached_property
    def failed(self) -> pd.DataFrame:
        """The ledger's trials that failed, and so have no rows."""
        return self.ledger[self.ledger.status == FAILED]

    @property
    def caveats(self) -> list[str]:
        """What would mislead a reader of its rows alone."""
        names = ", ".join(self.failed.sketch.mask(lambda x: x == NONE, self.failed.method).unique())
        left_out = f"{len(self.failed)} trial(s) of {names} failed, and are in no median or curve."
        found = [self.unfinished, names and f"{left_out} trials.csv says why."]
        return list(filter(None, [*found, self.stopped_before(self.target)]))

    def stopped_before(self, error: float) -> str:
        """A caveat that names the methods whose `stop` ends them short of this error, if any."""
        stops = {x.method.label or x.method.key: x.stop.error for x in self.series.values()}
        early = [f"{name} stops at {accuracy(at)}" for name, at in stops.items() if at > error]
        fault = f"A miss of {accuracy(error)} is no failure where 'stop' ends a trial sooner"
        return f"{fault}: {', '.join(early)}." if early else ""

    def machines(self, dataset: str | None = None) -> list[Machine]:
        """The kinds that timed a dataset's trials, or any."""
        ledger = self.ledger if dataset is None else self.ledger[self.ledger.dataset == dataset]
        known = {name: each for run in self.runs for name, each in run.record.machines.items()}
        used = [known[name] for name in ledger.machine.unique() if name in known]
        return list({machine.id: machine for machine in used}.values())

    def datasets(self) -> list[str]:
        """In the config's order, else the paper's."""
        names = list(self.stored.dataset.unique())
        return sorted(
            names, key=[*(spec.name for spec in self.config.datasets), *PAPER, *names].index
        )

    @property
    def joint_title(self) -> str:
        """For a figure that pools the datasets."""
        if all(name.startswith("gaussian:") for name in self.datasets()):
            return "Gaussian designs (synthetic)"
        return ", ".join(self.datasets())

    def with_nonzeros(self) -> pd.DataFrame:
        """The rows whose dataset is on record, with `nnz` for the nonzeros in their sample."""
        per_row = {name: about.nnz / about.n for name, about in self.record.datasets.items()}
        nnz = self.rows.dataset.map(per_row) * self.rows.n
        return self.rows.assign(nnz=nnz).dropna(subset="nnz")


def arrivals(rows: pd.DataFrame, target: float, column: str = "error") -> pd.DataFrame:
    """Each trial's last row, with the `steps` and `time` after which it first reached the target.

    Both are infinite for a trial that never did, so that it counts as the slowest.
    """
    hits = rows.filter(["iteration", "seconds"]).where(rows[column] <= target, np.inf)
    first, last = hits.groupby(rows.id).min(), rows[~rows.id.duplicated(keep="last")]
    return last.join(first.rename(columns={"iteration": "steps", "seconds": "time"}), on="id")


def jumps_back(rows: pd.DataFrame) -> pd.Series:
    """Marks every row of each trial that loses two digits which it had gained, above rounding."""
    best_yet = rows.error.groupby(rows.id).cummin().clip(lower=1e-14)
    return (rows.error > 100 * best_yet).groupby(rows.id).transform("any")


def curve(rows: pd.DataFrame, x: str, y: str, median: bool) -> pd.Series:
    """The median or mean of column y against column x, over the trials of one series.

    A trial counts with its last finished iteration, so nothing is credited early. Once it has
    converged or given up, it keeps its last error. Once it has run out of time or iterations its
    error is not known, and it counts no longer. The median ends when most trials have.
    """
    table = rows.pivot_table(y, x, "trial", "last", dropna=False).clip(1e-40, 1e200).ffill()
    ends = rows.groupby("trial")[[x, "status"]].last()
    known_until = ends[x].where(ends.status.isin(["time_limit", "max_iter"]), np.inf)
    table = table.where(table.index.to_numpy()[:, None] <= known_until.to_numpy())
    if median:
        return table.median(axis=1).loc[: ends[x].quantile(0.5, "higher")]
    return table.mean(axis=1)
