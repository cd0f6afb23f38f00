"""Each verdict on made-up results that agree with the paper, that do not, and that are thin."""

import csv
import io
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ihsbench.experiments.config import parse_config
from ihsbench.experiments.record import DatasetRecord, RunRecord
from ihsbench.report import verdicts
from ihsbench.studies import STUDIES, claims
from ihsbench.studies.claims import Case
from ihsbench.studies.results import Results
from ihsbench.studies.statistics import curve, median_arrival

CLAIMS = {claim.number: claim for claim in verdicts.all_claims()}
SKETCHES = ("countsketch", "sjlt", "srht", "gaussian")


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    monkeypatch.setattr(claims, "RESAMPLES", 100)


def results(rows, experiment, datasets=None, **settings):
    rows, study = pd.DataFrame(rows), STUDIES[experiment]
    config = parse_config({"datasets": "digits", "experiment": experiment, **settings}, STUDIES)
    datasets = datasets or dict.fromkeys(rows.dataset, DatasetRecord("", 9, 9, 9, "paper"))
    record = RunRecord(config.resolved(["digits"], study), datasets, {}, [], [])
    ledger = rows[["dataset"]].drop_duplicates().assign(machine="one")
    return Results(Path(), "made-up", experiment, study.table.file, rows, ledger, record)


def draws(dataset="w8a", speed=200, error=1.0, distortion=1.0, jitter=0.0):
    rows = []
    for sketch, gamma, trial in product(SKETCHES, (1, 2, 4, 8, 10), range(10)):
        values = (1 / speed * (1 + jitter * (trial - 4.5)), error, distortion)
        values = values if sketch == "countsketch" else (1, 1, 1)
        measured = zip(("seconds", "frobenius_error", "distortion"), values, strict=True)
        rows.append(dict(measured, dataset=dataset, sketch=sketch, gamma=gamma, trial=trial))
    return results(rows, "sketch-error", scale="none")


def traces(dataset="w8a", costs=(0.01, 0.02, 1, 2), rates=(0.5, 0.2), shape=pow, overhead=0.1):
    grid = zip(SKETCHES, costs, strict=True), zip((5, 10), rates, strict=True), range(10), range(40)
    rows = [
        {"dataset": dataset, "problem": "lasso", "method": "ihs", "sketch": sketch, "gamma": gamma}
        | {"trial": trial, "iteration": k, "seconds": k * cost, "t_hessian": overhead * cost}
        | {"t_solve": 0.0, "error": shape(rate, k), "sq_error": shape(rate, k) ** 2}
        for (sketch, cost), (gamma, rate), trial, k in product(*grid)
        if rate**k > 1e-14
    ]
    return results(rows, "convergence")


def scaling(power, per_row=0.0):
    shapes = list(product((10**4, 10**6), (10**5, 10**6, 10**7, 10**8, 10**9)))
    sizes = {f"{n} {nnz}": DatasetRecord("", n, 10**5, nnz, "synthetic") for n, nnz in shapes}
    rows = [
        {"dataset": name, "sketch": "countsketch", "gamma": 10, "trial": trial, "n": size.n}
        | {"m": 10, "d": 9, "seconds": size.nnz**power + per_row * size.n}
        for (name, size), trial in product(sizes.items(), range(10))
    ]
    return results(rows, "scaling", datasets=sizes)


def contractions(z1=0.7, contraction=0.1):
    rows = [
        {"dataset": "w8a", "problem": "lasso", "method": "ihs", "sketch": "countsketch"}
        | {"gamma": gamma, "trial": trial, "z1": z1, "z2": 0.1, "contraction": contraction}
        for gamma, trial, _ in product((5, 10, 20), range(10), range(5))
    ]
    return results(rows, "theorem")


W8A = Case("w8a", "srht")
OURS = Case("w8a", "countsketch")
PAIRS = {  # a case, and results on which it holds and on which it does not
    1: (W8A, draws(speed=90), draws(speed=20)),
    2: (W8A, draws(speed=110), draws(speed=90)),
    3: (Case("year", "srht"), draws("year", speed=8), draws("year", speed=2)),
    4: (W8A, draws(error=1.1), draws(error=2)),
    5: (W8A, draws(distortion=1.1), draws(distortion=2)),
    6: (Case("w8a", "sjlt"), traces(), traces(costs=(0.03, 0.02, 1, 2))),
    7: (W8A, traces(), traces(rates=(0.2, 0.5))),
    8: (W8A, traces(), traces(costs=(0.01, 0.02, 0.03, 2))),
    9: (OURS, traces(), traces(shape=lambda rate, k: 1 / (1 + k) ** 9)),
    10: (Case("synthetic designs", "countsketch"), scaling(1, per_row=50), scaling(1.5)),
    11: (OURS, traces(), traces(overhead=0.8)),
    12: (Case("w8a", "countsketch(5)"), contractions(), contractions(z1=0.3)),
    13: (OURS, contractions(), contractions(contraction=0.4)),
}


def judged(number, found, case=None):
    case = case or PAIRS[number][0]
    assert case in CLAIMS[number].cases
    return verdicts.verdict_on(CLAIMS[number], case, [found])


@pytest.mark.parametrize("number", CLAIMS)
def test_each_verdict_flips_and_needs_ten_trials(number):
    _, good, bad = PAIRS[number]
    assert [judged(number, each).verdict for each in (good, bad)] == ["holds", "does not hold"]
    thin = judged(number, replace(good, rows=good.rows[good.rows.trial < 9]))
    assert thin.verdict == "not measured" and "9 complete trial(s)" in thin.reason


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"problem": {"lambda": 1}}, "problem"),
        ({"problem": {"lambda": 5, "positive": True}}, "problem"),
        ({"scale": "none"}, "scale"),
        ({"intercept": True}, "intercept"),
        ({"subsample": "none"}, "subsample"),
        ({"stop": {"seconds": 0.1}}, "stop.seconds"),
        ({"stop": {"iterations": 3}}, "stop.iterations"),
        ({"stop": {"error": 1e-4}}, "stop.error"),
    ],
)
def test_an_altered_run_is_not_measured(change, reason):
    verdict = judged(8, results(PAIRS[8][1].rows, "convergence", **change))
    assert verdict.verdict == "not measured" and reason in verdict.reason


def test_other_evidence_does_not_count():
    good = PAIRS[8][1]
    for found in (
        replace(good, record=None),
        replace(good, rows=good.rows[good.rows.gamma == 10]),
        replace(good, ledger=pd.DataFrame({"dataset": "w8a", "machine": ["one", "another"]})),
        traces("w8a (file)"),
    ):
        assert judged(8, found).verdict == "not measured"


def test_an_interval_that_spans_the_threshold_is_too_close_to_call():
    verdict = judged(1, draws(speed=51, jitter=0.1))
    assert verdict.verdict == "too close to call"
    assert verdict.estimate.low < 50 < verdict.estimate.high


def test_a_crawl_is_not_geometric_and_a_fixed_cost_is_no_refutation():
    assert judged(9, traces(shape=lambda rate, k: 0.9999**k)).verdict == "does not hold"
    assert judged(10, scaling(0.69)).verdict == "holds"


def test_other_dense_data_is_shown_and_gives_no_verdict():
    table = verdicts.as_csv(verdicts.verdicts([draws("blog", speed=8)]))
    rows = [row for row in csv.DictReader(io.StringIO(table)) if row["ours"]]
    assert ",".join(rows[0]) == "claim,dataset,baseline,verdict,paper,ours,low,high,rule"
    shown = {(row["dataset"], row["verdict"], row["ours"]) for row in rows}
    assert shown == {("blog (other data)", "not measured", "8")}


@pytest.mark.parametrize(
    ("number", "overall"), [(1, "does not hold"), (2, "holds"), (8, "too close to call")]
)
def test_the_papers_qualifier_sets_the_overall_verdict(number, overall):
    each = ["holds", "too close to call", "does not hold", "does not hold", "not measured"]
    assert CLAIMS[number].overall(each) == overall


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
    assert median_arrival(rows, 0.3).seconds.item() == 3
    assert median_arrival(rows, 0.2).seconds.item() == np.inf


def test_a_table_counts_a_trial_that_never_got_there_as_slowest():
    rows = traces().rows.query("sketch == 'srht' and gamma == 10").assign(status="time_limit")
    rows = rows[(rows.trial < 4) | (rows.iteration < 5)]
    assert STUDIES["convergence"].summarise("w8a", rows).rows[0][1:4] == ["–", "–", "4/10"]
