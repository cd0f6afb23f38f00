"""Results that no run made, for tests of how results are judged."""

from pathlib import Path

import pandas as pd

from ihsbench.bench.experiments.experiment import parse_config
from ihsbench.bench.experiments.provenance import Machine, Software
from ihsbench.bench.experiments.record import DatasetRecord, RunRecord
from ihsbench.bench.studies import STUDIES
from ihsbench.bench.studies.results import Results

MACHINES = {
    name: Machine("cpu", "Linux", 2, 8, (f"openblas {blas}",), 2)
    for name, blas in {"one": "1 Zen", "newer": "2 Zen", "another": "1 Haswell"}.items()
}
USUAL = {"dataset": "d", "problem": "lasso", "method": "ihs", "trial": 0, "run": 0, "n": 71, "d": 7}
USUAL |= {"iteration": 1, "status": "converged"}


def results(rows, experiment="convergence", datasets=None, **settings):
    rows = pd.DataFrame(rows)
    rows = rows.assign(**{key: value for key, value in USUAL.items() if key not in rows})
    config = parse_config({"datasets": "digits", "experiment": experiment, **settings}, STUDIES)
    datasets = datasets or dict.fromkeys(rows.dataset, DatasetRecord("", 8, 9, 9, "paper"))
    record = RunRecord(config, datasets, MACHINES, [Software({}, None, "")], [])
    ledger = (
        rows[["dataset", "method", "trial"]]
        .drop_duplicates()
        .assign(machine="one", status="converged")
    )
    return Results(Path(), "made-up", rows, ledger, record)


def finishes(times, **columns):
    """One row for each series, which got there at its time or, with none, stopped at 8 s."""
    return pd.DataFrame(
        {"method": method, "sketch": sketch, "gamma": gamma, "m": 7 * gamma}
        | {"seconds": time or 8.0, "error": float(not time)}
        | {"status": "converged" if time else "time_limit"}
        for (method, sketch, gamma), time in times.items()
    ).assign(**columns)
