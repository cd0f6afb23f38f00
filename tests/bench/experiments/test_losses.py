"""Races with a loss that is not quadratic, against scikit-learn and statsmodels."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from small_runs import config, trace

from ihsbench.bench.experiments.experiment import parse_config
from ihsbench.bench.experiments.instance import Instance, data_of
from ihsbench.bench.studies import STUDIES
from ihsbench.tabular.sample import load

AS_IT_IS = {"scale": "none", "subsample": "none", "trials": 1, "intercept": True}
TO_THE_END = {"stop": {"error": 1e-10, "seconds": 60}}


@pytest.fixture
def table():
    """Sorted, unscaled, and with a target of each kind."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"age": np.sort(rng.uniform(18, 90, 900)), "urban": rng.integers(0, 2, 900)}
    )
    eta = 0.02 * frame.age + 0.5 * frame.urban - 1.5
    frame["years"] = rng.uniform(0.1, 2, 900)
    frame["claims"] = rng.poisson(frame.years * np.exp(eta))
    frame["left"] = np.where(rng.random(900) < expit(eta), "yes", "no")
    frame["plan"] = np.digitize(eta + rng.standard_normal(900), [-0.5, 0.5])
    frame.to_csv("t.csv", index=False)
    return frame


def dataset(target, **more):
    return {"path": "t.csv", "target": target, "keep": ["age", "urban"], **more}


def instance(**keys):
    parsed = parse_config(AS_IT_IS | keys, STUDIES)
    (spec,) = parsed.datasets
    sample = load(spec.source(Path()), parsed.family, spec.roles)
    return Instance(data_of(sample, parsed, None, True), parsed.problem[0].statement(), parsed)


def test_counts_with_an_exposure_are_raced_to_statsmodels_optimum(cli, table):
    keys = {"datasets": dataset("claims", exposure="years"), "problem": "least-squares"}
    methods = ["auto", "exact", "ihs", "ihs-fixed", "sklearn", "glum", "newton", "cholesky"]
    said = cli("run", config(**keys, **AS_IT_IS, **TO_THE_END, loss="poisson", methods=methods))
    assert "cholesky is not raced with the poisson loss" in said.stderr
    X = sm.add_constant(table[["age", "urban"]])
    best = sm.GLM(table.claims, X, sm.families.Poisson(), exposure=table.years).fit(tol=1e-13)
    last = trace().groupby("method").last()
    assert set(last.index[last.status == "converged"]) == set(methods[:-1])
    np.testing.assert_allclose(last.objective, best.deviance / 2, rtol=1e-11)
    assert json.loads(Path("results/c/run.json").read_text())["format"] == 3


def test_the_error_is_the_weighted_rms_of_eta_at_the_best_intercept(table):
    problem = {"kind": "ridge", "lambda": 2}
    raced = instance(datasets=dataset("left"), loss="logistic", problem=problem)
    X = table[["age", "urban"]].to_numpy()
    best = LogisticRegression(C=0.5, solver="newton-cholesky", tol=1e-14).fit(X, table.left)
    assert raced.errors_of(best.coef_[0]).error < 1e-10
    weights, miss = best.predict_proba(X).prod(axis=1), X @ [1e-3, -0.02]
    miss -= np.average(miss, weights=weights)
    expected = np.sqrt(np.average(miss**2, weights=weights))
    assert raced.errors_of(best.coef_[0] + [1e-3, -0.02]).error == pytest.approx(expected)


def test_the_error_of_several_classes(table):
    problem = {"kind": "ridge", "lambda": 2}
    raced = instance(datasets=dataset("plan"), loss="multinomial", problem=problem)
    X = table[["age", "urban"]].to_numpy()
    best = LogisticRegression(C=0.5, solver="newton-cholesky", tol=1e-14).fit(X, table.plan)
    assert raced.errors_of(best.coef_.T).error < 1e-9
    shift = np.array([[0, 0, 0], [0.01, 0, 0]])
    p = softmax(best.decision_function(X), axis=1)
    miss = X @ shift - (p * (X @ shift)).sum(axis=1, keepdims=True)
    at_the_same_intercepts = np.sqrt(np.sum(p * miss**2) / np.sum(p * (1 - p)))
    assert 0.5 < raced.errors_of(best.coef_.T + shift).error / at_the_same_intercepts < 1


@pytest.mark.parametrize(("target", "loss"), [("left", "logistic"), ("plan", "multinomial")])
def test_every_kind_of_sketch_takes_a_loss(cli, table, target, loss):
    sketches = ["countsketch", "sjlt", "srht", "gaussian", "gaussian-textbook"]
    keys = {"datasets": dataset(target), "loss": loss, "sketches": sketches, "gammas": 30}
    cli("run", config(**keys, **AS_IT_IS, **TO_THE_END))
    assert set(trace().status) == {"converged"} and set(trace().sketch) == set(sketches)


PLUG_INS = """
import ihsbench as ib
def plain(A, b, problem, seed): yield ib.solve(A, b, problem).x
def able(A, b, problem, seed, **more): yield ib.solve(A, b, problem, tol=1e-12, **more).x
"""


def test_a_plug_in_is_told_the_loss_or_else_is_skipped(cli, table):
    Path("losslab.py").write_text(PLUG_INS)
    keys = {"datasets": dataset("claims", exposure="years"), "loss": "poisson"}
    keys |= {"methods": ["losslab:plain", "losslab:able"], "sketches": None, "gammas": None}
    assert "takes no keyword 'loss'" in cli("run", config(**keys, **AS_IT_IS, **TO_THE_END)).stderr
    assert set(zip(trace().method, trace().status, strict=True)) == {("losslab:able", "converged")}


def test_a_run_resumes_with_its_own_loss_and_exposure_only(cli, table, ran):
    keys = {"datasets": dataset("claims", exposure="years"), "loss": "poisson", "intercept": True}
    cli("run", config(**keys, trials=1))
    cli("run", config(**keys, trials=2))
    assert [trial.trial for trial in ran] == [0, 1]
    assert (
        "'loss' was poisson" in cli("run", config(**keys | {"loss": "tweedie:1.5"}), code=2).stderr
    )
    no_exposure = keys | {"datasets": dataset("claims")}
    assert "has changed" in cli("run", config(**no_exposure), code=2).stderr


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"loss": "logistc"}, "Did you mean 'logistic'"),
        ({"loss": "logistic", "datasets": dataset("plan")}, "needs two classes"),
        ({"loss": "gamma", "datasets": dataset("claims")}, "above zero"),
        ({"datasets": dataset("claims", exposure="years")}, "needs a log link"),
        ({"loss": "logistic", "problem": "svm"}, "a loss of its own"),
        ({"loss": "logistic", "experiment": "theorem"}, "no use for this key"),
    ],
)
def test_a_loss_that_does_not_fit_is_refused(cli, table, keys, cause):
    assert cause in " ".join(cli("run", config(**keys), code=2).stderr.split())


def test_separable_classes_are_named_once_and_no_method_is_blamed(cli, table):
    keys = {"datasets": dataset("urban", keep=["age", "tell"]), "problem": "least-squares"}
    table.assign(tell=table.urban * (table.age > 80)).to_csv("t.csv", index=False)
    said = cli("run", config(**keys, **AS_IT_IS, loss="logistic", methods=["ihs", "glum"]), code=1)
    assert said.stderr.count("no x* to aim for") == 1
    assert "2 methods failed" in said.stderr and "'tell'" in said.stderr


@pytest.mark.parametrize(("target", "loss"), [("left", "logistic"), ("plan", "multinomial")])
def test_a_race_that_starts_at_its_end_is_refused(cli, table, target, loss):
    keys = {"datasets": dataset(target), "problem": {"kind": "lasso", "lambda": 1e7}}
    assert "Ax* is zero" in cli("run", config(**keys, **AS_IT_IS, loss=loss), code=1).stderr


def test_celer_is_given_an_intercept_that_is_as_good_as_free(cli, table):
    keys = {"datasets": dataset("left"), "loss": "logistic", "methods": ["ihs", "celer"]}
    cli("run", config(**keys, **AS_IT_IS | {"scale": "unit-variance"}, **TO_THE_END))
    assert set(trace().status) == {"converged"}


@pytest.mark.parametrize(("loss", "rival"), [("poisson", "glum"), ("squared", "cholesky")])
def test_with_no_penalty_a_rival_gets_dummies_of_full_rank(cli, table, loss, rival):
    keys = {"datasets": dataset("claims", keep=["age", "left"], text="encode"), "loss": loss}
    keys |= {"problem": "least-squares", "methods": ["ihs", rival]}
    cli("run", config(**keys, **AS_IT_IS | {"scale": "unit-variance"}, **TO_THE_END))
    assert set(trace().status) == {"converged"}


def test_newtons_method_takes_a_repeated_column(cli, table):
    table.assign(again=table.age).to_csv("t.csv", index=False)
    keys = {"datasets": dataset("claims", keep=["age", "again"]), "problem": "least-squares"}
    cli("run", config(**keys, **AS_IT_IS, **TO_THE_END, loss="poisson", methods=["ihs", "newton"]))
    assert set(trace().status) == {"converged"}


def test_scikit_learn_is_skipped_where_an_offset_would_overflow(cli, table):
    table.assign(far=800.0).to_csv("t.csv", index=False)
    keys = {"datasets": dataset("claims", offset="far"), "problem": {"kind": "ridge", "lambda": 1}}
    cli("run", config(**keys, **AS_IT_IS, loss="poisson", methods=["ihs", "sklearn"]))
    assert set(trace().method) == {"ihs"}
