"""Each verdict on made-up results that agree with the paper, and on their opposite."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ihsbench.experiments.record import DatasetRecord, RunRecord
from ihsbench.report.verdicts import all_claims, verdicts
from ihsbench.studies.results import Results
from ihsbench.studies.statistics import curve, median_arrival

CLAIMS = all_claims()
SKETCHES = ("countsketch", "sjlt", "srht", "gaussian")


def results(rows, experiment, datasets=None):
    record = RunRecord({}, datasets or {}, {}, [], [])
    return Results(Path(), "made-up", experiment, pd.DataFrame(rows), pd.DataFrame(), record)


def draws(dataset="w8a", speed=100, error=1.0):
    rows = [
        {"dataset": dataset, "sketch": sketch, "gamma": gamma, "trial": trial}
        | {
            "seconds": 1 / speed if sketch == "countsketch" else 1,
            "frobenius_error": error if sketch == "countsketch" else 1,
        }
        for sketch, gamma, trial in product(SKETCHES, (1, 10), range(3))
    ]
    return results(rows, "sketch-error")


def traces(
    dataset="w8a", costs=(0.01, 0.02, 1, 2), rates=(0.5, 0.2), shape=lambda rate, k: rate**k
):
    rows = [
        {
            "dataset": dataset,
            "problem": "lasso",
            "method": "ihs",
            "sketch": sketch,
            "gamma": gamma,
            "trial": trial,
        }
        | {
            "iteration": k,
            "seconds": k * cost,
            "error": shape(rate, k),
            "sq_error": shape(rate, k) ** 2,
        }
        for (sketch, cost), (gamma, rate), trial, k in product(
            zip(SKETCHES, costs, strict=True), zip((5, 10), rates, strict=True), range(2), range(40)
        )
        if rate**k > 1e-14
    ]
    return results(rows, "convergence")


def scaling(power):
    sizes = {f"d{k}": DatasetRecord("", 100, 10**5, 10**k, "file") for k in range(3, 8)}
    rows = [
        {"dataset": name, "sketch": "countsketch", "n": 100, "seconds": s.nnz**power}
        for name, s in sizes.items()
    ]
    return results(rows, "scaling", datasets=sizes)


PAIRS = [
    (draws(speed=90), draws(speed=20)),
    (draws("year", speed=8), draws("year", speed=2)),
    (draws(error=1.1), draws(error=2)),
    (traces(), traces(costs=(0.03, 0.02, 1, 2))),
    (traces(), traces(rates=(0.2, 0.5))),
    (traces(), traces(costs=(0.01, 0.02, 0.03, 2))),
    (traces(), traces(shape=lambda rate, k: 1 / (1 + k) ** 3)),
    (scaling(1), scaling(0.5)),
]


@pytest.mark.parametrize("k", range(len(CLAIMS)), ids=[claim.name for claim in CLAIMS])
def test_each_verdict_flips(k):
    assert [verdicts(found)[k].verdict for found in ([PAIRS[k][0]], [PAIRS[k][1]], [])] == [
        "holds",
        "does not hold",
        "not measured",
    ]


def test_look_alikes_never_count():
    fakes = [
        make(name)
        for make in (draws, traces)
        for name in ("year-like (synthetic)", "specular-like (synthetic)")
    ]
    assert {verdict.verdict for verdict in verdicts(fakes)} == {"not measured"}


def test_our_value_is_shown_with_its_spread():
    assert verdicts([draws(speed=90)])[0].ours.startswith("90× (90 to 90) faster than SRHT")


def test_trials_that_end_at_different_times():
    rows = pd.DataFrame(
        {"trial": [0, 0, 1, 1, 1], "iteration": [0, 1, 0, 1, 2], "seconds": [0, 1, 0, 2, 5]}
    )
    rows = rows.assign(
        error=[1, 0.1, 1, 0.5, 0.3], dataset="d", problem="p", method="m", sketch="s", gamma=1
    )
    grid, mean, low, high = curve(rows, "seconds", "error", median=False)
    np.testing.assert_allclose(
        [grid, mean, low, high],
        [[0, 1, 2, 5], [1, 0.55, 0.3, 0.2], [1, 0.1, 0.1, 0.1], [1, 1, 0.5, 0.3]],
    )
    assert (
        median_arrival(rows, 0.3).seconds.item() == 3
        and median_arrival(rows, 0.2).seconds.item() == np.inf
    )
