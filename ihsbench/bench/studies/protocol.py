"""The paper's protocol. Only trials that followed it count toward a verdict."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ihsbench.bench.experiments.config import PAPERS_PROBLEM
from ihsbench.bench.experiments.entries import NONE
from ihsbench.bench.experiments.record import parameters_of
from ihsbench.bench.studies.claims import NotMeasured
from ihsbench.bench.studies.results import Results
from ihsbench.kernels.arrays import Array

TRIALS = 10


@dataclass(frozen=True)
class Protocol:
    column: str  # which tells the kind of table that it needs from the others
    gammas: tuple[float, ...]
    scale: str
    solves: bool = False  # whether the problem must be the paper's
    seconds: float | None = None  # a trial's budget
    error: float = 0.0  # how far a trial must be allowed to go
    loss: str = "squared"

    def trials(self, results: Results, dataset: str, *names: str) -> list[pd.DataFrame]:
        """The rows of each sketch at the protocol's γs, or those of "exact"."""
        if self.column not in results.stored or results.config.loss != self.loss:
            raise NotMeasured
        problems = results.record.problems  # They may sweep λ.
        papers = next((name for name in problems if problems[name] == PAPERS_PROBLEM), "lasso")
        problem, method = (papers, "ihs") if self.solves else (NONE, NONE)
        keys = [
            (dataset, problem, *(("exact", NONE) if x == "exact" else (method, x))) for x in names
        ]
        if not all(key in results.by_series for key in keys):
            raise NotMeasured
        found = [results.by_series[key] for key in keys]
        self._check_settings(results, dataset, problem, {key[2] for key in keys})
        for name, each in zip(names, found, strict=True):
            numbers, gammas = each.trial.to_numpy(), each.gamma.to_numpy()
            for gamma in (0,) if name == "exact" else self.gammas:
                require_trials(
                    numbers[gammas == gamma], f"{name} at γ = {gamma}" if gamma else name
                )
        return [each[each.gamma.isin((0, *self.gammas))] for each in found]

    def _check_settings(
        self, results: Results, dataset: str, problem: str, methods: set[str]
    ) -> None:
        """Raise unless the run followed the protocol. More steps, or a smaller error, will do."""
        record = results.record
        if dataset not in record.datasets:
            raise NotMeasured("no run.json says how its trials were made")
        if record.datasets[dataset].origin not in ("paper", "public"):
            raise NotMeasured("its data is not the published dataset")
        if len(results.machines(dataset)) > 1:
            raise NotMeasured("its trials were timed on different machines, or BLAS kernels")
        config = record.config
        pairs: list[tuple[str, Any, Any]] = [
            ("scale", config.for_dataset(dataset, "scale"), self.scale),
            ("subsample", config.subsample, "power-of-two"),
            ("intercept", config.intercept, False),
        ]
        for stop in (
            x.stop for key, x in results.series.items() if self.solves and key[0] in methods
        ):
            pairs += [
                ("problem", _given(record.problems[problem]), _given(PAPERS_PROBLEM)),
                ("subproblem", config.subproblem, "active-set"),
                ("stop.iterations", min(stop.iterations, 200), 200),
                ("stop.error", max(stop.error, self.error), self.error),
                ("stop.seconds", stop.seconds, self.seconds or stop.seconds),
            ]
        for key, found, wanted in pairs:
            if found != wanted:
                raise NotMeasured(f"its {key} is {found}, where the protocol has {wanted}")


def _given(spec: Any) -> dict[str, Any]:
    return {key: value for key, value in parameters_of(spec).items() if value}


def require_trials(numbers: Iterable[float], label: str) -> None:
    """Raise unless these trial numbers, of one series' rows, make as many trials as the paper's."""
    if (count := len(set(numbers))) < TRIALS:
        raise NotMeasured(f"{label} has {count} complete trial(s), where the protocol has {TRIALS}")


def by_trial(trials: pd.DataFrame, values: Any) -> Array:
    """The trials' values, with a row for each trial that every γ has and a column for each γ."""
    table = (
        trials.assign(value=values).pivot(index="trial", columns="gamma", values="value").dropna()
    )
    if len(table) < TRIALS:
        raise NotMeasured(f"only {len(table)} trial(s) can be compared")
    return np.asarray(table, float)


FIGURE_1 = Protocol("sq_error", (5, 10), "unit-variance", solves=True, seconds=2.5, error=1e-13)
LOGISTIC_FIGURE_1 = replace(FIGURE_1, loss="logistic")
FIGURE_2 = Protocol("frobenius_error", (1, 2, 4, 8, 10), "none")
THEOREM = Protocol("z1", (5, 10, 20), "unit-variance", solves=True, error=1e-10)
