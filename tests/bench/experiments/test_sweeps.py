"""Parameters, sweeps, labels and budgets."""

from pathlib import Path

import numpy as np
import pytest
from small_runs import SMALL, config, trace

import ihsbench as ib

LAB = """
import numpy as np
def descent(A, b, problem, seed, Step, gamma=None):
    x = np.zeros(A.shape[1])
    while True:
        x = x + Step * A.T @ (b - A @ x) / len(b)
        yield x
def first_rows(A, m, seed, stretch=1.0, skip=()):
    return np.delete(A, skip, axis=0)[:m] * stretch
"""
AS_IT_IS = {"scale": "none", "subsample": "none", "trials": 1}


@pytest.fixture(autouse=True)
def lab(isolated):
    Path("lab.py").write_text(LAB)


def test_each_lambda_of_a_sweep_reaches_its_own_optimum(cli):
    cli("run", config(problem={"kind": "lasso", "lambda": [1, 300]}, **AS_IT_IS))
    ends = ib.read_results("results/c").groupby("lambda").objective.last()
    expected = [ib.solve(*ib.load(SMALL), ib.L1(lam)).objective for lam in (1, 300)]
    np.testing.assert_allclose(ends[[1, 300]], expected, rtol=1e-12)


def test_a_sweep_grows_around_the_trials_that_are_there(cli, ran):
    cli("run", config(problem={"lambda": 5}))
    cli("run", config(problem={"lambda": [1, 5]}))
    assert [trial.problem for trial in ran] == ["lasso"] * 2 + ["lasso(lambda=1)"] * 2
    assert "lasso (λ = 5)" in cli("table", "results/c").stdout


def test_a_sketch_gets_its_parameters(cli):
    sketch = {"name": "lab:first_rows", "stretch": [1, 2], "skip": [[0, 1]], "label": "Head"}
    cli("run", config(experiment="sketch-error", sketches=[sketch], stop=None, **AS_IT_IS))
    rows, A = ib.read_results("results/c"), ib.load(SMALL)[0]
    assert list(rows.label) == [f"Head (stretch = {k}, γ = 10)" for k in (1, 2)]
    for row in rows.itertuples():
        miss = row.stretch**2 * A[2:82].T @ A[2:82] - A.T @ A
        assert row.frobenius_error == pytest.approx(np.linalg.norm(miss) / np.linalg.norm(A.T @ A))


def test_a_method_gets_its_parameters_label_and_budget(cli):
    own = {"name": "lab:descent", "Step": [0.01, 0.02], "label": "GD", "stop": {"iterations": 7}}
    said = cli("run", config(methods=["ihs", own], problem="least-squares", **AS_IT_IS)).stdout
    assert "GD (step = 0.01)" in said and "GD (step = 0.02)" in said
    ends = trace().groupby("method").last()
    assert list(ends.status) == ["converged", "max_iter", "max_iter"]
    assert list(ends.iteration[1:]) == [7, 7]
    np.testing.assert_allclose(ends.error[1:], [0.99**7, 0.98**7], rtol=0.02)


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        (
            {"sketched": True, "gamma": 4},
            "exact got there and lab:descent (step = 1, γ = 4), the best sk",
        ),
        ({}, "That leaves out lab:descent (step = 1), which"),
    ],
)
def test_the_advice_counts_a_plug_in_on_the_side_that_it_declares(cli, declared, words):
    """In the steps that they are allowed, the plug-in gets further than IHS."""
    own = {"name": "lab:descent", "step": 1, "stop": {"iterations": 3}} | declared
    methods = ["exact", {"name": "ihs", "stop": {"iterations": 1}}, own]
    said = " ".join(cli("run", config(methods=methods, problem="least-squares")).stdout.split())
    assert words in said
