"""One folder's results, as a study reads them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from ihsbench.datasets.catalogue import PAPER
from ihsbench.experiments.grid import AXES
from ihsbench.experiments.provenance import Machine
from ihsbench.experiments.record import RunRecord
from ihsbench.experiments.trial import FAILED, SKIPPED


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
