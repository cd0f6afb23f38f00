"""The experiment that sets our estimators against the best rival."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from small_runs import trace

import ihsbench as ib
from ihsbench.bench.experiments import rivals
from ihsbench.bench.experiments.entries import PATHS
from ihsbench.solvers.path import hessians


@pytest.mark.parametrize(
    "keys",
    [
        "problem: [{kind: lasso, lambda_fraction: 0.1}, {kind: ridge, lambda: 1}]",
        "problem: {kind: lasso, lambda_fraction: 0.01}\nfolds: 3",
        "problem: {kind: ridge, lambda: 1}\nloss: logistic",
    ],
)
def test_both_sides_reach_the_same_answer_and_the_target_is_judged(cli, keys, monkeypatch, undrawn):
    few = {name: rivals.RIVALS[name] for name in ("cholesky", "sklearn")}
    monkeypatch.setattr(rivals, "RIVALS", few)
    design = "{name: gaussian, n: 400, d: 6, classes: 2, noise: 3, speed_up: 1000}"
    Path("c.yaml").write_text(f"experiment: speed\ndatasets: {design}\ntrials: 2\n{keys}")
    assert "target 1000×, missed" in " ".join(cli("run", "c.yaml").stdout.split())
    ends = trace().groupby(["problem", "method", "trial"]).last()
    assert set(ends.index.unique("method")) == {"estimator", "rivals"}
    assert (ends.error <= 1e-6).all()
    assert "figure-speed.png" in cli("plot", "results").stdout


@pytest.mark.parametrize("experiment", ["speed", "convergence"])
def test_for_a_speed_a_later_trial_repeats_only_the_solve_that_counts(cli, experiment):
    Path("c.yaml").write_text(
        f"experiment: {experiment}\ndatasets: gaussian:n=512,d=30,correlation=0.8\nmethods: cg\n"
        "problem: least-squares\ntrials: 2\nstop: {error: 1e-6}"
    )
    cli("run", "c.yaml")
    first, second = (list(errors) for _, errors in trace().groupby("trial").error)
    assert len(first) > 3 and second == ([1, first[-1]] if experiment == "speed" else first)


@pytest.mark.parametrize("rival", ["glum", "adelie", "glmnet"])
def test_a_rival_that_chooses_lambda_gets_our_held_out_deviances(cli, rival):
    design = "{name: gaussian, n: 900, rows: 400, d: 6, classes: 2, noise: 3}"
    ends = chosen_by(cli, rival, design, "logistic")
    assert list(ends.n) == [400, 400] and 0 < ends.error[rival] <= 1e-3


@pytest.mark.parametrize("rival", ["adelie", "glmnet"])
def test_with_many_classes_a_rival_fits_the_ungrouped_lasso(cli, rival):
    A, b = ib.load("gaussian:n=300,d=6")
    np.save("t.npy", np.column_stack([A, np.digitize(b, [-0.5, 0.5])]))
    assert 0 < chosen_by(cli, rival, "t.npy", "multinomial").error[rival] <= 1e-3


def test_glmnet_chooses_lambda_for_least_squares(cli):
    assert 0 < chosen_by(cli, "glmnet", "gaussian:n=300,d=6", "squared").error["glmnet"] <= 1e-3


def chosen_by(cli, rival, dataset, loss):
    if not rivals.RIVALS[rival].is_installed:
        pytest.skip(f"{rival} is not installed")
    Path("c.yaml").write_text(
        f"experiment: speed\ndatasets: {dataset}\nloss: {loss}\n"
        "problem: {kind: lasso, lambda_fraction: 0.05}\nfolds: 3\nthreads: 1\n"
        f"methods: [estimator, {rival}]\ntrials: 1\nstop: {{error: 1e-3}}"
    )
    cli("run", "c.yaml")
    return trace().groupby("method").last()


def test_a_first_call_pays_for_its_imports(cli, undrawn):
    Path("c.yaml").write_text(
        "experiment: first-call\ndatasets: gaussian:n=200,d=3,density=0.5\n"
        "methods: [estimator, sklearn, cg]\ntrials: 1\nstop: {error: 0.01, seconds: 60}"
    )
    assert "against sklearn" in " ".join(cli("run", "c.yaml").stdout.split())
    ends = trace().groupby("method").last()
    assert list(ends.index) == ["estimator", "sklearn"] and ends.error["estimator"] < 1e-9
    assert (ends.status == "converged").all()
    assert (ends.seconds > 0.05).all()  # The fit alone takes a millisecond or two.


@pytest.mark.parametrize("density", [1, 0.3])
def test_each_shortcut_is_taken_only_where_named_and_all_agree(cli, density, monkeypatch, undrawn):
    formed, original = defaultdict(list), hessians.formed

    def noted(part, chosen, *rest):
        if part.fits > 1:
            formed[part.shortcuts].append(hessians.compression(part, chosen) > 1)
        return original(part, chosen, *rest)

    monkeypatch.setattr(hessians, "formed", noted)
    design = f"gaussian:n=2000,d=6,density={density},classes=2,noise=3"
    Path("c.yaml").write_text(f"experiment: shortcuts\ndatasets: {design}\ntrials: 1\nfolds: 2")
    said = " ".join(cli("run", "c.yaml").stdout.split())
    ends = trace().groupby("method").last()
    assert len(ends) == (5 if density == 1 else 3) and (ends.error < 2e-4).all()
    assert "reuse alone: against path-exact" in said and ("sketch alone" in said) == (density == 1)
    for name in ends.index.drop("estimator"):
        assert any(formed[PATHS[name]]) == ("sketched" in name)
    assert len(formed[PATHS["path-exact"]]) > 5 * len(formed[PATHS["path-exact-reused"]])
    assert "figure-shortcuts.png" in cli("plot", "results").stdout


def test_a_path_needs_folds(cli):
    Path("c.yaml").write_text("datasets: digits\nmethods: path-exact")
    assert "needs 'folds'" in cli("run", "c.yaml", code=2).stderr
