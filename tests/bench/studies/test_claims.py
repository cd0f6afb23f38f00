"""Each verdict on made-up results that agree with the paper, that do not, and that are thin."""

import csv
import io
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from made_up import results

from ihsbench.bench.experiments.record import DatasetRecord
from ihsbench.bench.report import summary, tables, verdicts
from ihsbench.bench.studies import STUDIES, claims
from ihsbench.bench.studies.claims import Case
from ihsbench.bench.studies.results import Results, arrivals, curve

CLAIMS = {claim.number: claim for claim in (x for study in STUDIES.values() for x in study.claims)}
SKETCHES = ("countsketch", "sjlt", "srht", "gaussian")


@pytest.fixture(autouse=True)
def few_resamples(monkeypatch):
    monkeypatch.setattr(claims, "RESAMPLES", 100)


def draws(dataset="w8a", speed=200, error=1.0, distortion=1.0, jitter=0.0, n=32768):
    rows = []
    for sketch, gamma, trial in product(SKETCHES, (1, 2, 4, 8, 10), range(10)):
        values = (1 / speed * (1 + jitter * (trial - 4.5)), error, distortion)
        values = values if sketch == "countsketch" else (1, 1, 1)
        measured = zip(("seconds", "frobenius_error", "distortion"), values, strict=True)
        cell = {"dataset": dataset, "sketch": sketch, "gamma": gamma, "n": n, "m": 300 * gamma}
        rows.append(dict(measured, **cell, trial=trial))
    return results(
        pd.DataFrame(rows).assign(method="none", problem="none"), "sketch-error", scale="none"
    )


def traces(dataset="w8a", costs=(0.01, 0.02, 1, 2), rates=(0.5, 0.2), shape=pow, qp=0.1):
    grid = zip(SKETCHES, costs, strict=True), zip((5, 10), rates, strict=True), range(10), range(40)
    rows = [
        {"dataset": dataset, "problem": "lasso", "method": "ihs", "sketch": sketch, "gamma": gamma}
        | {"trial": trial, "iteration": k, "seconds": k * cost, "t_hessian": 0.55 * cost * (k > 0)}
        | {"t_solve": qp * cost * (k > 0), "error": shape(rate, k), "sq_error": shape(rate, k) ** 2}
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
    4: (Case("covtype", "srht"), draws("covtype", speed=8), draws("covtype", speed=2)),
    5: (W8A, draws(error=1.1), draws(error=2)),
    6: (W8A, draws(distortion=1.1), draws(distortion=2)),
    7: (Case("w8a", "sjlt"), traces(), traces(costs=(0.03, 0.02, 1, 2))),
    8: (W8A, traces(), traces(rates=(0.2, 0.5))),
    9: (W8A, traces(rates=(0.4, 0.2)), traces(rates=(0.2, 0.4))),
    10: (W8A, traces(), traces(costs=(0.01, 0.02, 0.03, 2))),
    11: (OURS, contractions(contraction=0.45), contractions(contraction=0.55)),
    12: (Case("synthetic designs", "countsketch"), scaling(1, per_row=50), scaling(1.5)),
    13: (OURS, traces(qp=0.3), traces(qp=0.37)),
}


def with_exact(seconds):
    """IHS takes 0.15 s to reach 1e-10."""
    rows = traces().stored
    exact = rows.query("sketch == 'srht' and gamma == 5 and iteration == 1")
    exact = exact.assign(method="exact", sketch="none", gamma=0, seconds=seconds, error=1e-15)
    return results(pd.concat([rows, exact], ignore_index=True), "convergence")


def with_jumps(factor):
    """In three trials of ten, one error is this many times the one before."""
    rows = traces().stored
    rows.loc[rows.eval("gamma == 5 and trial < 3 and iteration == 20"), "error"] *= 2 * factor
    return results(rows, "convergence")


def diverging():
    """Two of the three trials that jump never recover."""
    found = with_jumps(110)
    is_lost, rows = found.stored.eval("gamma == 5 and trial < 2"), found.stored
    return replace(found, stored=rows.assign(status=rows.status.mask(is_lost, "diverged")))


def logistic(found):
    return results(found.stored, "convergence", loss="logistic")


FINDINGS = {  # a case, and results with the value that each must give
    14: (OURS, (with_exact(0.05), 3), (with_exact(0.3), 0.5)),
    15: (OURS, (traces(), 55)),
    16: (OURS._replace(gamma=5), (with_jumps(110), 30), (with_jumps(90), 0)),
    17: (OURS._replace(gamma=5), (contractions(z1=0.51), 100), (contractions(z1=0.49), 0)),
    18: (OURS, (contractions(contraction=0.15), 0.5), (contractions(contraction=0.45), 1.5)),
    19: (Case("w8a", "sjlt"), (logistic(traces()), 2)),
    20: (OURS, (logistic(with_exact(0.05)), 3)),
    21: (W8A._replace(gamma=10), (draws(error=1.9, n=4096), 1.9)),
    22: (OURS._replace(gamma=5), (diverging(), 20), (with_jumps(110), 0)),
}


def judged(number, found, case=None):
    case = case or PAIRS[number][0]
    assert case in CLAIMS[number].cases
    return verdicts.verdict_on(CLAIMS[number], case, [found])


@pytest.mark.parametrize("number", CLAIMS.keys() - FINDINGS.keys())
def test_each_verdict_flips_and_needs_ten_trials(number):
    _, good, bad = PAIRS[number]
    assert [judged(number, each).verdict for each in (good, bad)] == ["holds", "does not hold"]
    thin = judged(number, replace(good, stored=good.stored[good.stored.trial < 9]))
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
    verdict = judged(10, results(PAIRS[10][1].stored, "convergence", **change))
    assert verdict.verdict == "not measured" and reason in verdict.reason


def test_other_evidence_does_not_count():
    good = PAIRS[10][1]
    for found in (
        replace(good, record=replace(good.record, datasets={})),
        replace(good, stored=good.stored[good.stored.gamma == 10]),
        replace(
            good,
            ledger=pd.DataFrame({"dataset": "w8a", "method": "ihs", "machine": ["one", "another"]}),
        ),
        traces("w8a (file)"),
        logistic(good),
    ):
        assert judged(10, found).verdict == "not measured"


def test_a_newer_blas_with_the_same_kernel_is_the_same_machine():
    ledger = pd.DataFrame({"dataset": "w8a", "method": "ihs", "machine": ["one", "newer"]})
    assert judged(10, replace(PAIRS[10][1], ledger=ledger)).verdict == "holds"


@pytest.mark.parametrize("number", FINDINGS)
def test_a_finding_is_measured_and_is_no_verdict_on_the_paper(number):
    case, *examples = FINDINGS[number]
    for found, value in examples:
        verdict = judged(number, found, case)
        assert verdict.verdict == "our finding" and verdict.estimate.value == pytest.approx(value)


@pytest.mark.parametrize(
    ("ratio", "verdict"),
    [(1.2, "holds"), (1.1, "tie"), (1.002, "tie"), (0.9, "tie"), (0.83, "does not hold")],
)
def test_a_ratio_near_one_is_a_tie(ratio, verdict):
    assert judged(7, traces(costs=(0.01, 0.01 * ratio, 1, 2))).verdict == verdict


def test_a_lead_whose_interval_reaches_a_tie_is_too_close_to_call():
    assert CLAIMS[7].verdict(claims.Estimate(1.4, 1.002, 1.8, 10)) == "too close to call"


def test_a_larger_sketch_may_win_by_iterations_and_tie_by_seconds():
    found = traces(rates=(0.4, 0.16))
    found.stored.loc[found.stored.gamma == 10, "seconds"] *= 2
    assert [judged(number, found).verdict for number in (8, 9)] == ["holds", "tie"]


def test_convergence_is_not_judged_where_the_premise_is_not_shown():
    diverging = contractions(z1=0.3, contraction=50)
    assert judged(11, diverging).verdict == "not measured"
    both = pd.concat([diverging.stored, contractions().stored], ignore_index=True)
    assert judged(11, results(both, "theorem")).verdict == "holds"


def test_srht_gets_no_credit_for_drawing_most_of_the_rows():
    found = draws("w4a", n=4096)
    srht = found.stored.sketch == "srht"
    found.stored.loc[srht, "frobenius_error"] = np.sqrt(1 - found.stored.m[srht] / 4096)
    verdict = judged(5, found, Case("w4a", "srht"))
    assert verdict.verdict == "holds" and verdict.estimate.value == pytest.approx(1.06, abs=0.01)


@pytest.mark.parametrize("number", [1, 2, 3])
@pytest.mark.parametrize("baseline", ["srht-textbook", "gaussian-textbook"])
@pytest.mark.parametrize("without", ["", "specular"])
def test_the_authors_own_timings_pass_our_rules(number, baseline, without):
    claim = CLAIMS[number]
    theirs = [
        claim.verdict(claims.Estimate(value, value, value, 10))
        for case, value in claim.authors.items()
        if case.baseline == baseline and case.dataset != without
    ]
    assert claim.overall(theirs) == "holds"


def answered(*found):
    grids = verdicts.grids(list(found))
    return " ".join([*map(" ".join, summary.answers(grids)), summary.coverage(grids)])


@pytest.mark.parametrize(
    ("found", "expected"),
    [
        (draws(speed=90), "sparse data? Yes against our tuned SRHT (90×)."),
        (draws(speed=20), "sparse data? No against"),
        (draws(error=1.1), "Yes against SRHT and Gaussian while m ≤ n/4, at 1.10× their error."),
        (draws(error=2), "accurate? No against SRHT and Gaussian"),
        (draws(error=2), "At γ = 10 it is up to 2× SRHT's, on w8a."),
        (traces(costs=(0.01, 0.01, 1, 2)), "Yes against SRHT and Gaussian. A tie against SJLT."),
        (
            contractions(),
            "geometrically? Yes where the theorem's premise holds, as in 100% of steps",
        ),
        (contractions(contraction=0.6), "geometrically? No where"),
        (with_jumps(110), "On w8a at γ = 5, 3 of 10 trials jumped and 0 diverged."),
        (diverging(), "3 of 10 trials jumped and 2 diverged."),
        (with_exact(0.05), "IHS takes 3× as long as our exact solve"),
    ],
)
def test_the_summary_follows_the_verdicts(found, expected):
    text = answered(found)
    assert expected in text and "Not measured." in text
    assert "leaves out w4a, w6a, abtaha, specular and year" in text


def test_an_interval_that_spans_the_threshold_is_too_close_to_call():
    verdict = judged(1, draws(speed=51, jitter=0.1))
    assert verdict.verdict == "too close to call"
    assert verdict.estimate.low < 50 < verdict.estimate.high


def test_a_fixed_cost_is_no_refutation():
    assert judged(12, scaling(0.69)).verdict == "holds"


def test_other_dense_data_is_judged_apart_and_labelled():
    table = verdicts.as_csv(verdicts.grids([draws("blog", speed=8)]))
    rows = [row for row in csv.DictReader(io.StringIO(table)) if row["ours"]]
    assert ",".join(rows[0]) == "claim,dataset,baseline,verdict,paper,ours,low,high,rule"
    shown = {(row["dataset"], row["verdict"], row["ours"]) for row in rows}
    assert shown == {("blog (not the paper's data)", "holds", "8")}
    assert all(row["claim"].endswith("(not the paper's data)") for row in rows)
    text = answered(draws("blog", speed=8))
    assert "(8×). That is on blog, not the paper's data." in text


@pytest.mark.parametrize(
    ("speeds", "verdict"),
    [((60, 90, 70), "holds"), ((60, 90, 40), "tie"), ((20, 40, 30), "does not hold")],
)
def test_separate_runs_give_a_range_and_a_tie_where_they_disagree(speeds, verdict):
    runs = [draws(speed=speed) for speed in speeds]
    found = judged(
        1, Results.pool([replace(run, ledger=run.ledger.assign(trial=9)) for run in runs], "")
    )
    assert found.verdict == verdict
    assert found.estimate == pytest.approx((sorted(speeds)[1], min(speeds), max(speeds), 30))


@pytest.mark.parametrize(
    ("number", "second", "overall"),
    [
        (5, "too close to call", "does not hold"),
        (2, "too close to call", "holds"),
        (1, "too close to call", "too close to call"),
        (1, "holds", "holds"),
        (7, "tie", "tie"),
    ],
)
def test_the_papers_qualifier_sets_the_overall_verdict(number, second, overall):
    each = ["holds", second, "does not hold", "does not hold", "not measured"]
    assert CLAIMS[number].overall(each) == overall


@pytest.mark.parametrize(
    ("status", "expected"), [("stalled", [1, 0.55, 0.3, 0.2]), ("time_limit", [1, 0.55, 0.5, 0.3])]
)
def test_a_trial_is_held_flat_only_if_it_could_get_no_further(status, expected):
    rows = {"trial": [0, 0, 1, 1, 1], "iteration": [0, 1, 0, 1, 2], "seconds": [0, 1, 0, 2, 5]}
    rows |= {"error": [1, 0.1, 1, 0.5, 0.3], "sketch": "sjlt", "gamma": 1, "status": status}
    rows = results(rows).rows
    mean = curve(rows, "seconds", "error", median=False)
    np.testing.assert_allclose([mean.index, mean], [[0, 1, 2, 5], expected])
    assert arrivals(rows, 0.3).time.median() == 3 and arrivals(rows, 0.2).time.median() == np.inf


def test_a_table_counts_a_trial_that_never_got_there_as_slowest():
    rows = traces().stored.query("sketch == 'srht' and gamma == 10").assign(status="time_limit")
    found = results(rows[(rows.trial < 4) | (rows.iteration < 5)])
    (table,) = tables.summaries(tables.medians(found, [1e-10]))
    assert table.rows[0][1:4] == ["– (4/10)", "–", "10"]
