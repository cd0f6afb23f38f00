"""The paper's protocol. Only trials that followed it count toward a verdict."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ihsbench.bench.studies.claims import NotMeasured
from ihsbench.bench.studies.labels import sized_label
from ihsbench.bench.studies.results import Results
from ihsbench.kernels.arrays import Array

TRIALS = 10
LASSO = {"kind": "lasso", "lambda": 5.0}


@dataclass(frozen=True)
class Protocol:
    file: str  # the table that it needs
    gammas: tuple[float, ...]
    scale: str
    solves: bool = False  # whether the problem must be the paper's
    seconds: float | None = None  # a trial's budget
    error: float = 0.0  # how far a trial must be allowed to go
    loss: str = "squared"

    def trials(
        self, results: Results, dataset: str, sketches: Iterable[str]
    ) -> dict[str, pd.DataFrame] | None:
        """Each sketch's rows at the protocol's γs. None if the folder does not have the case."""
        if (results.file, results.loss) != (self.file, self.loss):
            return None
        rows = results.rows_of(dataset)
        if "method" in rows:
            rows = rows[(rows.method == "ihs") & (rows.problem == "lasso")]
        by_sketch = {sketch: rows[rows.sketch == sketch] for sketch in sketches}
        if any(each.empty for each in by_sketch.values()):
            return None
        self._check_settings(results, dataset)
        for sketch, each in by_sketch.items():
            for gamma in self.gammas:
                require_trials(each[each.gamma == gamma], sized_label(sketch, gamma))
        return {name: each[each.gamma.isin(self.gammas)] for name, each in by_sketch.items()}

    def exact_trials(self, results: Results, dataset: str) -> pd.DataFrame | None:
        """The exact method's rows, in a folder that `trials` has accepted."""
        rows = results.rows_of(dataset).query("method == 'exact' and problem == 'lasso'")
        if rows.empty:
            return None
        require_trials(rows, "exact")
        return rows

    def _check_settings(self, results: Results, dataset: str) -> None:
        record = results.record
        if record is None or dataset not in record.datasets:
            raise NotMeasured("no run.json says how its trials were made")
        if record.datasets[dataset].origin not in ("paper", "public"):
            raise NotMeasured("its data is not the published dataset")
        if len(results.machines(dataset)) > 1:
            raise NotMeasured("its trials were timed on different machines, or BLAS kernels")
        for key, (found, wanted) in self._settings(record.config).items():
            if found != wanted:
                raise NotMeasured(f"its {key} is {found}, where the protocol has {wanted}")

    def _settings(self, config: dict[str, Any]) -> dict[str, tuple[Any, Any]]:
        """What the run has, and what it should. More iterations, or a smaller error, will do."""
        stop: dict[str, float] = config.get("stop", {})
        pairs = {
            "scale": (config.get("scale"), self.scale),
            "subsample": (config.get("subsample"), "power-of-two"),
            "intercept": (config.get("intercept", False), False),
        }
        if self.solves:
            lassos = [each for each in config.get("problem", []) if each.get("kind") == "lasso"]
            lasso = lassos[0] if lassos else {}
            pairs["problem"] = ({key: value for key, value in lasso.items() if value}, LASSO)
            pairs["subproblem"] = (config.get("subproblem", "active-set"), "active-set")
            pairs["stop.iterations"] = (min(stop.get("iterations", 0), 200), 200)
            pairs["stop.error"] = (max(stop.get("error", 1), self.error), self.error)
        if self.seconds:
            pairs["stop.seconds"] = (stop.get("seconds"), self.seconds)
        return pairs


def require_trials(cell: pd.DataFrame, label: str) -> None:
    """The rows are those of complete trials: `Results` has no others."""
    count = cell.trial.nunique()
    if count < TRIALS:
        raise NotMeasured(f"{label} has {count} complete trial(s), where the protocol has {TRIALS}")


def by_trial(values: pd.Series) -> Array:
    """A row for each trial that every γ has, and a column for each γ."""
    table = values.unstack("gamma").dropna()
    if len(table) < TRIALS:
        raise NotMeasured(f"only {len(table)} trial(s) can be compared")
    return np.asarray(table, float)


FIGURE_1 = Protocol("trace.csv", (5, 10), "unit-variance", solves=True, seconds=2.5, error=1e-13)
LOGISTIC_FIGURE_1 = replace(FIGURE_1, loss="logistic")
FIGURE_2 = Protocol("sketch_error.csv", (1, 2, 4, 8, 10), "none")
THEOREM = Protocol("theorem.csv", (5, 10, 20), "unit-variance", solves=True, error=1e-10)
