"""The planner, from a table and with no data; and hand-overs between its stages."""

import csv
import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hard_problems import conditioned

import ihsbench as ib
from ihsbench import solvers
from ihsbench.solvers.costs import Factor, Facts, Shape
from ihsbench.solvers.plan import plan
from ihsbench.solvers.rank import Conditioning
from ihsbench.solvers.settings import Settings, Sketching

PROBLEMS = {
    "least squares": {},
    "ridge": {"full_ridge": True},
    "LASSO": {"smooth": False, "favours_zeros": True},
}
with Path(__file__).with_name("plans.csv").open(encoding="utf-8") as file:
    BENCHMARKS = list(csv.DictReader(file))  # the facts of each shape in benchmarks/
TALL = Facts(Shape(200_000, 500, 1e8, 8e8))


def fit_solvers(facts, **settings):
    return [each.solver for each in plan(facts, Settings(**settings)).stages if not each.unfit]


@pytest.mark.parametrize("row", BENCHMARKS, ids=lambda row: " ".join(list(row.values())[:4]))
def test_each_benchmark_gets_its_solver(row):
    pairs = float(row["gram_pairs"])
    sizes = [int(row[key]) for key in ("n", "d", "nnz", "nbytes")]
    facts = Facts(
        Shape(*sizes, pairs, sparse=pairs < math.inf, room=24e9),
        conditioning=Conditioning[row["conditioning"]],
        violators=float(row["violators"] or 0),
        **PROBLEMS[row["problem"]],
    )
    assert fit_solvers(facts)[0] == row["solver"]


def test_what_changes_the_choice():
    ill = TALL._replace(conditioning=Conditioning.ILL)
    assert fit_solvers(TALL)[0] == solvers.GRAM
    assert fit_solvers(ill) == [solvers.ONE_SKETCH, solvers.QR]
    assert fit_solvers(ill, method="exact") == [solvers.QR]
    assert fit_solvers(ill._replace(at_hand=Factor.QR))[0] == solvers.QR
    assert fit_solvers(TALL, sketching=Sketching(gamma=5)) == [solvers.ONE_SKETCH]
    assert solvers.CONJUGATE not in fit_solvers(TALL._replace(quadratic=False))
    cramped = Facts(Shape(10**6, 10**4, 1e10, 8e10, room=1e9))
    assert fit_solvers(cramped) == [solvers.CONJUGATE]


def test_the_next_stage_starts_where_the_last_gave_up():
    rng = np.random.default_rng(0)
    A = sp.random_array((6000, 1500), density=0.003, format="csr", rng=0)
    A = A @ sp.diags_array([np.ones(1500), np.ones(1499)], offsets=[0, 1])
    A = sp.csr_array(sp.diags_array(np.geomspace(1, 1e-4, 6000)) @ A)
    b = rng.standard_normal(6000)
    result = ib.solve(A, b, ib.L2(1e-6))
    first, second, *_ = result.plan.stages
    assert (first.solver, second.solver) == (solvers.CONJUGATE, solvers.GRAM) and first.gave_up
    assert result.trace[-2].error_estimate < 0.9  # From zero, Newton's first step would give 1.
    assert all(a.objective >= b.objective * (1 - 1e-12) for a, b in pairwise(result.trace))
    assert "conjugate gradients gave up" in result.reason and "gave up" in str(result.plan)
    np.testing.assert_allclose(A.T @ (b - A @ result.x), 1e-6 * result.x, atol=1e-9)


def test_the_exact_method_has_a_plan_and_no_reason():
    A = conditioned(np.random.default_rng(0), 300, 10, 1e9)
    result = ib.solve(A, A.sum(axis=1), method="exact")
    heading, first, second, *_ = str(result.plan).splitlines()
    assert heading == "ill-conditioned dense 300 × 10, squared loss, no penalty"
    assert first.split()[:6] == ["1", "Newton", "on", "AᵀA", "gave", "up:"]
    assert second.split() == ["2", "Newton", "on", "QR", "converged"] and not result.reason


def test_explain_prints_the_plan_and_keeps_the_json_whole(cli):
    assert "1  Newton on AᵀA" in cli("solve", "digits", "--explain", "--method", "exact").stdout
    shown = cli("solve", "digits", "--explain", "--json")
    assert "1  Newton on AᵀA" in shown.stderr and shown.stdout.count("\n") == 1


def test_a_sketch_that_outgrew_the_data_is_reported():
    result = ib.solve(np.eye(300, 100), np.arange(300.0), sketch="countsketch", gamma=2)
    assert result.m == 0 and "A itself" in str(result.plan) and "A itself" in result.reason


@pytest.mark.parametrize(("loss", "fraction"), [("squared", 0.3), ("logistic", 0.06)])
def test_a_sketch_that_only_finds_the_columns_is_reported(loss, fraction):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40_000, 1000), np.float32)
    fit = A[:, :220] @ rng.standard_normal(220) + 9 * rng.standard_normal(len(A))
    b, penalty = fit if loss == "squared" else fit > 0, ib.L1(fraction, relative=True)
    for method in ("auto", "exact"):
        r = ib.solve(A, b, penalty, loss=loss, method=method)
        assert r.method == "exact"
        assert any(step.t_sketch for step in r.trace) == (method == "auto")
        assert ("a sketch served" in str(r.plan)) == (method == "auto")
