"""The path solver, through the estimators and `lasso_path`, against tight solves of each fit."""

import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, log_softmax
from sklearn import metrics
from sklearn.model_selection import KFold, ShuffleSplit

import ihsbench as ib
from ihsbench.estimators import (
    SketchedGLM,
    SketchedGLMCV,
    SketchedLassoCV,
    SketchedLogisticRegression,
    SketchedLogisticRegressionCV,
    SketchedRidgeCV,
)
from ihsbench.solvers.path import batch, coordinates, curvature, hessians

POWERS = {"squared": 0, "poisson": 1, "tweedie:1.5": 1.5, "gamma": 2}


def problem(seed, loss, n=300, d=8):
    """Unscaled and correlated columns, one far from zero, and every level of a factor."""
    rng = np.random.default_rng(seed)
    Z = (rng.normal(size=(n, d)) + rng.normal(size=(n, 1))) * (rng.random((n, d)) < 0.6)
    levels = np.eye(3)[rng.integers(3, size=n)]
    A = np.c_[Z * 2.0 ** rng.integers(-2, 3, d), levels, rng.normal(2000, 1, n)]
    eta = Z[:, :3] @ [0.5, -0.4, 0.2] + levels[:, 0] / 2
    y = {
        "squared": lambda: eta + rng.normal(size=n),
        "logistic": lambda: 1.0 * (rng.random(n) < expit(2 * eta)),
        "multinomial": lambda: (Z[:, :3] + rng.gumbel(size=(n, 3))).argmax(axis=1),
        "gamma": lambda: rng.gamma(2, np.exp(eta) / 2),
    }.get(loss, lambda: 1.0 * rng.poisson(np.exp(eta)))()
    return A, y, rng


def deviance(loss, y, means, weights):
    if loss == "logistic":
        return 2 * metrics.log_loss(y, means, sample_weight=weights, labels=[0, 1])
    return metrics.mean_tweedie_deviance(y, means, sample_weight=weights, power=POWERS[loss])


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    loss=st.sampled_from([*POWERS, "logistic"]),
    l1_ratio=st.sampled_from([0.0, 0.5, 1.0]),
    storage=st.sampled_from([np.asarray, np.asfortranarray, sp.csr_array]),
    bounds=st.sampled_from([None, (0, None), (-0.1, 0.2)]),
    cv=st.sampled_from([KFold(3), KFold(9), ShuffleSplit(2, train_size=0.6, random_state=0)]),
)
def test_held_out_deviances_are_those_of_refits(seed, loss, l1_ratio, storage, bounds, cv):
    A, y, rng = problem(seed, loss)
    weights, offset = rng.integers(0, 4, len(y)) * 1.0, rng.normal(0, 0.2, len(y))
    options = {"loss": loss, "l1_ratio": l1_ratio, "bounds": bounds}
    options["penalty_weights"] = np.r_[0, np.ones(A.shape[1] - 1)]
    alphas = np.geomspace(1, 1e-3, 40)
    model = SketchedGLMCV(alphas=alphas, cv=cv, **options).fit(storage(A), y, weights, offset)
    train, test = next(cv.split(A))
    for k in (0, 17, 39):
        refit = SketchedGLM(alpha=alphas[k], **options)
        refit.fit(A[train], y[train], weights[train], offset[train])
        wanted = deviance(loss, y[test], refit.predict(A[test], offset[test]), weights[test])
        assert model.deviance_path_[k, 0] == pytest.approx(wanted, rel=1e-4)
    assert model.results_[0].status == "converged"


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
@pytest.mark.parametrize("way", ["factors", "lanes", "coordinates", "sketches", "file", "dask"])
@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
def test_every_way_to_a_hessian_gives_the_same_scores(loss, way, l1_ratio, monkeypatch):
    A, y, _ = problem(1, loss, n=900, d=40)
    A[:, 3:40] *= np.random.default_rng(0).random((900, 37)) < 0.05
    monkeypatch.setattr(curvature, "MOST_FACTORED", 0 if way == "coordinates" else 500)
    if way == "sketches":
        monkeypatch.setattr(batch.Shortcuts, "of", lambda method: batch.Shortcuts(5))
        for name, value in {"GAMMA": 8, "BLOCK": 2**13}.items():
            monkeypatch.setattr(hessians, name, value)
    np.save("A.npy", A)
    X = {
        "lanes": sp.csr_array(A),
        "coordinates": sp.csr_array(A),
        "file": np.load("A.npy", mmap_mode="r"),
        "dask": da.from_array(A, (500, -1)),
    }.get(way, A)
    Cs = np.geomspace(0.01, 1, 4 if way == "dask" else 25)
    model = SketchedLogisticRegressionCV(Cs=Cs, l1_ratio=l1_ratio, cv=KFold(3)).fit(X, y)
    refit = SketchedLogisticRegression(Cs[-1], l1_ratio=l1_ratio).fit(A[300:], y[300:])
    wanted = metrics.log_loss(y[:300], refit.predict_proba(A[:300]))
    assert model.log_loss_path_[-1, 0] == pytest.approx(wanted, rel=1e-4)


def test_most_lambdas_cost_one_pass_and_no_copy_of_a(monkeypatch):
    A, y, _ = problem(2, "logistic", n=100_000, d=100)
    passes, evaluate = [], batch.ByPasses.evaluate
    monkeypatch.setattr(batch.ByPasses, "evaluate", lambda *x: passes.append(1) or evaluate(*x))
    tracemalloc.start()
    SketchedGLMCV(loss="logistic", l1_ratio=1, eps=1e-2).fit(A, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 100 <= len(passes) < 130 and peak < 0.7 * A.nbytes


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_the_exact_method_draws_no_sketch_in_any_fold(method, monkeypatch):
    A, y, _ = problem(2, "logistic", n=27_000, d=200)
    drawn, sketch = [], hessians.CountSketch
    monkeypatch.setattr(hessians, "CountSketch", lambda *x: drawn.append(x) or sketch(*x))
    SketchedGLMCV(loss="logistic", alphas=[1, 0.5], l1_ratio=0, cv=2, method=method).fit(A, y)
    assert bool(drawn) == (method == "auto")


def test_gram_matrices_with_a_working_set():
    A, y, _ = problem(3, "squared", n=1500, d=350)
    model = SketchedLassoCV(alphas=30, eps=0.01, cv=3).fit(A, y)
    refit = SketchedGLM("squared", alpha=model.alphas_[-1], l1_ratio=1).fit(A[500:], y[500:])
    assert model.mse_path_[-1, 0] == pytest.approx(np.mean((refit.predict(A[:500]) - y[:500]) ** 2))


@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "multinomial"])
@pytest.mark.parametrize("has_dummies", [False, True])
def test_lasso_path_keeps_the_promise_of_solve(loss, has_dummies):
    A, y, rng = problem(4, loss)
    A = A if has_dummies else A[:, :8]
    rows = {"loss": loss, "intercept": True, "weights": rng.integers(1, 4, len(y))}
    rows |= {} if loss == "multinomial" else {"offset": rng.normal(0, 0.2, len(y))}
    path = ib.lasso_path(A, y, **rows)
    assert np.abs(path.coefs[0]).max() < 1e-9 < np.abs(path.coefs[1]).max()
    for k in (1, 20, 48):
        alone, found = ib.solve(A, y, ib.L1(path.lambdas[k]), **rows), path.results[k]
        assert found.status == "converged" and found.objective == pytest.approx(
            alone.objective, 1e-11
        )
        etas = [A @ each.x + each.intercept for each in (found, alone)]
        etas = [log_softmax(eta, axis=1) for eta in etas] if loss == "multinomial" else etas
        np.testing.assert_allclose(*etas, atol=1e-7)


@pytest.mark.parametrize("loss", ["gamma", "logistic", "squared"])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_a_column_in_large_units_does_not_hide_the_others(loss, l1_ratio):
    A, y, rng = problem(5, loss, n=600)
    A = A[:, :3] / A[:, :3].std(axis=0)
    options = {"loss": loss, "l1_ratio": l1_ratio, "cv": 3}
    plain = SketchedGLMCV(**options).fit(A, y)
    beside = SketchedGLMCV(**options).fit(np.c_[A, rng.lognormal(11, 1, len(y))], y)
    np.testing.assert_allclose(beside.coef_[:3], plain.coef_, atol=0.1)


@pytest.mark.parametrize("unit", [1e-5, 1e4])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_the_grid_of_c_reaches_the_best_in_any_units(unit, l1_ratio):
    A, y, _ = problem(6, "logistic", n=200, d=40)
    A = A[:, :40] / A[:, :40].std(axis=0)
    model = SketchedLogisticRegressionCV(l1_ratio=l1_ratio, cv=3)
    best = [model.fit(A * each, y).log_loss_path_.mean(axis=1).min() for each in (1, unit)]
    assert best[1] == pytest.approx(best[0], rel=0.08) and model.Cs_[0] < model.C_ < model.Cs_[-1]


def test_a_path_stops_once_the_loss_has_turned_unless_its_grid_was_given():
    A, y, _ = problem(7, "logistic", n=200, d=40)
    stopped = SketchedGLMCV(loss="logistic", l1_ratio=1).fit(A, y)
    whole = SketchedGLMCV(loss="logistic", l1_ratio=1, eps=1e-3).fit(A, y)
    assert len(stopped.alphas_) < 70 < len(whole.alphas_) and stopped.alpha_ == whole.alpha_


@pytest.mark.parametrize("loss", ["logistic", "multinomial", "poisson"])
def test_each_fold_fills_its_own_gaps(loss):
    A, y, rng = problem(8, loss)
    table = pd.DataFrame(A[:, :4] + np.linspace(0, 3, len(y))[:, None], columns=list("abcd"))
    table = table.mask(rng.random(table.shape) < [0.7, 0.2, 0, 0]).assign(y=y)
    options = {"loss": loss, "problem": "ridge", "lam": 3.0}
    table["half"], wanted = np.arange(len(y)) // 150, []
    found = ib.fit(table, "y", cv=2, groups="half", **options).record["cv"]["held_out"]
    for half in (0, 1):
        own, new = (table[table.half == k].drop(columns="half") for k in (half, 1 - half))
        model = ib.fit(own, "y", **options)
        if loss == "poisson":
            wanted.append(metrics.mean_poisson_deviance(new.y, model.predict(new)))
        else:
            wanted.append(2 * metrics.log_loss(new.y, model.predict_proba(new)))
    assert found == pytest.approx(np.mean(wanted), rel=1e-6)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-10])
def test_a_looser_tolerance_does_not_stall(tol):
    for seed in range(10, 16):
        rng = np.random.default_rng(seed)
        A = rng.normal(size=(40, 70))
        b = rng.gamma(2, np.exp(A[:, :3].sum(axis=1) / 2))
        options = {"loss": "gamma", "intercept": True, "method": "ihs-fixed", "tol": tol}
        assert ib.solve(A, b, ib.L1(3.0), **options).status == "converged"


@pytest.mark.parametrize("intercept", [False, True])
def test_a_wide_sparse_elastic_net_is_certified_with_no_factor(intercept):
    rng, A = (
        np.random.default_rng(0),
        sp.random_array((2000, 6000), density=0.004, format="csr", rng=0),
    )
    b = 1.0 * (rng.random(2000) < expit(A @ rng.normal(size=6000)))
    result = ib.solve(A, b, ib.ElasticNet(0.05, 0.1), loss="logistic", intercept=intercept)
    slopes = (b - expit(A @ result.x + result.intercept)) @ A - 0.1 * result.x
    used = result.x != 0
    assert result.plan.inner.running.solver == "proximal gradient"
    assert np.abs(slopes).max() < 0.05 + 1e-8
    np.testing.assert_allclose(slopes[used], 0.05 * np.sign(result.x[used]), atol=1e-8)


def test_many_classes_are_not_sketched():
    A, _, rng = problem(9, "squared", n=3000, d=16)
    b = (A[:, :4] @ rng.normal(size=(4, 30)) / 9 + rng.gumbel(size=(3000, 30))).argmax(axis=1)
    assert ib.solve(A, b, ib.L1(20.0), loss="multinomial", intercept=True).method == "exact"


def test_a_rare_level_is_not_scaled_up():
    rng = np.random.default_rng(0)
    levels = np.r_[["rare"] * 2, ["a", "b"] * 999]
    table = pd.DataFrame({"g": levels, "y": (levels == "rare") * 9 + rng.normal(size=2000)})
    A, scale = pd.get_dummies(table.g, dtype=float).to_numpy(), np.array([0.5, 0.5, 0.1])
    wanted = ib.solve(A / scale, table.y, ib.L2(50.0), intercept=True).x / scale
    np.testing.assert_allclose(
        ib.fit(table, problem="ridge", lam=50).coefficients, wanted, atol=1e-5
    )


@pytest.mark.parametrize("spared", [0, 2])
def test_wide_sparse_ridge_is_solved_at_a_tiny_penalty(spared, monkeypatch):
    monkeypatch.setattr(coordinates, "MOST_ROUNDS", 20)
    monkeypatch.setattr("ihsbench.models.cv._by_solver", None)
    rng, alphas = np.random.default_rng(0), np.geomspace(10, 1e-5, 7)
    A, y = rng.normal(size=(150, 900)) * (rng.random((150, 900)) < 0.02), rng.normal(size=150)
    A[:, :2] = rng.normal(size=(150, 2))
    ridge = 1.0 * (np.arange(A.shape[1]) >= spared)
    model = SketchedRidgeCV(alphas=alphas, cv=3, penalty_weights=ridge).fit(sp.csr_array(A), y)
    A, y = A - A[50:].mean(axis=0), y - y[50:].mean()
    for alpha, errors in zip(alphas, model.mse_path_, strict=True):
        x = np.linalg.solve(A[50:].T @ A[50:] + np.diag(alpha * ridge), A[50:].T @ y[50:])
        assert errors[0] == pytest.approx(np.mean((A[:50] @ x - y[:50]) ** 2), rel=1e-4)


def test_a_rare_column_in_a_badly_fitted_row_is_no_signal():
    rng = np.random.default_rng(0)
    y = np.arange(300) % 2
    A = np.c_[(2 * y - 1) * rng.uniform(1, 2, 300), np.eye(300)]
    A[:2, 0] *= -1
    model = SketchedLogisticRegressionCV().fit(sp.csr_array(A), y)
    assert model.C_ < model.Cs_[-1] < 1e4


def test_the_grid_starts_at_lambda_max_in_tiny_units():
    A, y, _ = problem(0, "squared")
    plain, tiny = (SketchedLassoCV(eps=1e-3).fit(A * unit, y * unit) for unit in (1, 1e-9))
    np.testing.assert_allclose(tiny.coef_, plain.coef_, atol=1e-6)


def test_a_scorer_takes_a_sparse_format_that_has_no_rows_to_index():
    A, y, _ = problem(0, "squared")
    dense, coo = (SketchedLassoCV(alphas=3, scoring="r2").fit(X, y) for X in (A, sp.coo_matrix(A)))
    np.testing.assert_allclose(coo.scores_, dense.scores_, atol=1e-6)


@pytest.mark.parametrize(("loss", "n", "d"), [("squared", 100, 500), ("gamma", 300, 30)])
def test_a_timestamp_does_not_hide_a_modest_signal_from_the_grid(loss, n, d):
    rng = np.random.default_rng(1)
    Z, stamps = rng.standard_normal((n, d)), 1.7e9 + 3e7 * rng.random(n)
    eta = 0.6 * Z[:, :3].sum(axis=1)
    y = rng.gamma(2, np.exp(eta)) if loss == "gamma" else eta + 0.3 * rng.standard_normal(n)
    found = SketchedGLMCV(loss, l1_ratio=1).fit(np.c_[Z, stamps], y)
    told = SketchedGLMCV(loss, l1_ratio=1, alphas=np.geomspace(1, 0.01, 20)).fit(
        np.c_[Z, stamps], y
    )
    assert found.deviance_path_.mean(axis=1).min() < 1.02 * told.deviance_path_.mean(axis=1).min()
