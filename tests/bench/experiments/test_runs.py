"""What a run measures and writes."""

import getpass
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from small_runs import PARTS, SMALL, config, trace

import ihsbench as ib
from ihsbench.bench.experiments import optimum
from ihsbench.datasets.prepare import unit_variance
from ihsbench.datasets.sources import find

COLUMNS = "dataset,problem,method,sketch,gamma,n,d,m,trial,seed,iteration,seconds,"
COLUMNS += "t_sketch,t_gradient,t_hessian,t_solve,error,sq_error,objective,status"


def test_a_run_writes_what_the_docs_promise(cli, tmp_path):
    out = cli("run", config(methods=["ihs", "exact"], sketches=["srht", "sjlt:2"]))
    assert max(map(len, out.stdout.splitlines())) <= 80
    rows, text = trace(), Path("results/c/run.json").read_text()
    assert ",".join(rows.columns) == COLUMNS and "ihs SJLT (s = 2, γ = 10)" in out.stdout
    assert (
        set(rows.dataset) == {f"{SMALL} (synthetic)"}
        and set(rows.n) == {1024}
        and set(rows.status) == {"converged"}
    )
    for _, one in rows.groupby(["method", "sketch", "trial"]):
        assert (
            list(one.iteration) == list(range(len(one)))
            and one.error.iloc[0] == 1
            and one.error.iloc[-1] <= 1e-13
        )
        assert (one.seconds.diff().dropna() >= 0.999 * one[PARTS].sum(axis=1).iloc[1:]).all()
    starts = rows[rows.iteration == 0].groupby("trial").objective
    # The rows are the same within a trial only.
    assert (starts.nunique() == 1).all() and starts.first().nunique() == 2
    assert json.loads(text)["format"] == 3 and all(
        word in text for word in ("fingerprint", "cpu", "blas", "commit")
    )
    assert str(tmp_path) not in text and getpass.getuser() not in text


def test_errors_and_objectives_are_the_true_ones(cli):
    cli("run", config(subsample="none", problem="least-squares", trials=1))
    data, rows = unit_variance(find(SMALL).load()), trace()
    fit = data.A @ np.linalg.lstsq(data.A, data.b)[0]
    with pytest.warns(ib.ConvergenceWarning):
        x = ib.solve(data.A, data.b, method="ihs", gamma=10, seed=int(rows.seed[0]), max_iter=3).x
    miss = np.linalg.norm(data.A @ x - fit)
    expected = [miss / np.linalg.norm(fit), miss**2 / 1500, np.sum((data.A @ x - data.b) ** 2) / 2]
    np.testing.assert_allclose(
        rows.loc[3, ["error", "sq_error", "objective"]].astype(float), expected, rtol=1e-8
    )


def test_a_wrong_optimum_is_not_trusted(cli, monkeypatch):
    def minimise(objective, settings, original=optimum.minimise):
        found = original(objective, settings)
        return replace(found, point=objective.evaluate(found.point.x * 1.001))

    monkeypatch.setattr(optimum, "minimise", minimise)
    assert "x* cannot be trusted" in cli("run", config(), code=1).stderr


PROBLEMS = [
    "least-squares",
    "nnls",
    "simplex",
    {"kind": "lasso", "lambda_fraction": 0.1},
    {"kind": "ridge", "lambda": 9},
]
PROBLEMS += [
    {"kind": "elastic-net", "l1": 5, "l2": 5},
    {"kind": "box", "lower": -0.1, "upper": float("inf")},
]
PROBLEMS += [{"kind": "polytope", "C": [[1] * 8], "h": [-1]}]


@pytest.mark.parametrize("subproblem", ["active-set", "quadprog"])
def test_every_problem_runs_from_a_config(cli, subproblem):
    balls = [
        {"kind": kind, "radius": 0.3} for kind in ("l1-ball", "l2-ball") if subproblem != "quadprog"
    ]
    cli(
        "run",
        config(
            problem=PROBLEMS + balls,
            subproblem=subproblem,
            methods="ihs-safe",
            stop={"error": 1e-10},
        ),
    )
    assert set(trace().status) == {"converged"} and trace().problem.nunique() == len(
        PROBLEMS + balls
    )


def test_an_svm_runs_from_a_config(cli):
    cli(
        "run",
        config(datasets="gaussian:n=16,d=500,classes=2", problem="svm", stop={"error": 1e-10}),
    )
    assert set(zip(trace().n, trace().d, trace().status, strict=True)) == {(516, 16, "converged")}


def test_files_are_relative_to_the_config(cli):
    Path("project").mkdir()
    Path("project/=d.csv").write_text(
        "y;a;b\n" + "".join(f"{k % 7},5;{k % 5};{k * k % 11}\n" for k in range(200))
    )
    Path("project/c.yaml").write_text(
        "datasets: {path: =d.csv, target: Y}\ntrials: 1\nsketches: sjlt\n"
    )
    assert "the target is column 'y'" in cli("run", "project/c.yaml").stderr
    assert set(trace().dataset) == {"'=d.csv"} and set(trace().d) == {2}
    Path("project/=d.csv").write_text("y,a,b\n1,2,3\n4,5,7\n")
    assert "data of =d.csv has changed" in cli("run", "project/c.yaml", code=2).stderr


def test_a_missing_dataset_does_not_stop_the_others(cli):
    message = cli("run", config(datasets=["year", SMALL]), code=1).stderr
    assert (
        "https://archive.ics.uci.edu" in message
        and str(Path("cache/yearpredictionmsd.zip")) in message
    )
    assert len(trace()) and json.loads(Path("results/c/run.json").read_text())["unavailable"] == [
        "year"
    ]


def test_a_fraction_of_lambda_max_means_what_it_does_in_solve(cli):
    problem = {"kind": "lasso", "lambda_fraction": 0.5, "lower": 0.25}
    cli("run", config(problem=problem, scale="none", subsample="none", trials=1))
    direct = ib.solve(*ib.load(SMALL), ib.L1(0.5, relative=True, lower=0.25))
    assert trace().objective.iloc[-1] == pytest.approx(direct.objective, rel=1e-12)


@pytest.mark.parametrize(("subsample", "n"), [("power-of-two", 512), ("none", 600)])
def test_a_run_says_when_it_leaves_rows_out(cli, subsample, n):
    said = cli("run", config(datasets="gaussian:n=600,d=4", subsample=subsample, trials=1)).stderr
    assert set(trace().n) == {n}
    assert ("each draws 512 of the rows" in " ".join(said.split())) == (n == 512)
    assert ("512 rows |" in cli("table", "results/c").stdout) == (n == 512)


def test_a_table_says_when_rows_were_drawn_once(cli):
    datasets = [{"name": "digits", "rows": 700}, {"name": "breast-cancer", "rows": 700}]
    cli("run", config(datasets=datasets, subsample="none", trials=1))
    table = cli("table", "results/c").stdout
    assert "| digits, 700 rows |" in table and "| breast-cancer |" in table
