"""Single ℓ1 fits on many columns, and batches of them, against the optimality conditions."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit, softmax
from sklearn.linear_model import Lasso

import ihsbench as ib
from ihsbench.estimators import SketchedLasso

MEANS = {
    "squared": lambda eta: eta,
    "logistic": expit,
    "poisson": np.exp,
    "multinomial": lambda eta: softmax(eta, axis=1),
}


def drawn(rng, loss, n, d):
    """Correlated columns in unlike units, with a repeat and an empty one; and a target."""
    A = (rng.standard_normal((n, d)) + rng.standard_normal((n, 1))) * (rng.random((n, d)) < 0.3)
    eta = A[:, :30] @ rng.standard_normal((30, 3)) / 4
    A[:, -1], A[:, -2] = 0.0, A[:, 0]
    targets = {
        "squared": 1e3 + eta[:, 0] + rng.standard_normal(n),
        "logistic": rng.random(n) < expit(eta[:, 0] - 1),
        "poisson": rng.poisson(np.exp(eta[:, 0].clip(max=3))),
        "multinomial": np.argmax(eta + rng.gumbel(size=(n, 3)), axis=1),
    }
    return A * 10 ** rng.uniform(-0.3, 0.3, d), 1.0 * targets[loss]


def descent(A, b, loss, weights, result):
    observed = b[:, None] == np.arange(3) if loss == "multinomial" else b
    residuals = (weights * (observed - MEANS[loss](A @ result.x + result.intercept)).T).T
    return A.T @ residuals, residuals.sum(axis=0)


@pytest.mark.parametrize("loss", MEANS)
@pytest.mark.parametrize("seed", range(6))
def test_a_fit_that_needs_a_path_is_optimal(loss, seed):
    rng = np.random.default_rng(seed)
    A, b = drawn(rng, loss, rng.choice([150, 1200]), 1500)
    weights, costs = rng.choice([0.0, 1.0, 2.5], len(b)), rng.choice([1.0, 2.0], A.shape[1])
    costs[1] = seed % 2  # One column may have no penalty.
    lam, ridge, is_positive = 0.5 * np.sqrt(len(b)), [0.0, 2.0][seed // 3], seed % 3 == 0
    lam *= 1 if loss in ("squared", "poisson") else 0.4
    problem = ib.ElasticNet(lam, ridge, weights=costs, positive=is_positive)
    stored = sp.csr_array(A) if seed % 2 else A
    result = ib.solve(stored, b, problem, loss=loss, weights=weights, intercept=True)
    assert result.status == "converged" and result.plan.running.solver == "working set by passes"
    g, for_intercept = descent(A, b, loss, weights, result)
    x, g = result.x.T, g.T - ridge * costs * result.x.T
    at_zero = np.maximum((g if is_positive else np.abs(g)) - lam * costs, 0)
    violation = np.where(x == 0, at_zero, np.abs(g - lam * costs * np.sign(x)))
    assert max(violation.max(), np.abs(for_intercept).max()) < 1e-7 * lam
    assert np.count_nonzero(x) > 10


@pytest.mark.parametrize("method", ["auto", "exact"])
def test_tall_lasso_is_the_same_with_a_sketch_and_without(method):
    A, b = ib.load("gaussian:n=24100,d=600,correlation=0.9")
    A = A + 50  # The intercept's share of a sketched Hessian must then be exact.
    alpha = 0.2 * np.abs((b - b.mean()) @ A).max() / len(b)
    ours = SketchedLasso(alpha, method=method).fit(A, b)
    theirs = Lasso(alpha, tol=1e-13, precompute=True).fit(A, b)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-8)


def test_a_ball_with_many_columns_in_use_is_the_lasso_of_that_norm():
    A, b = ib.load("gaussian:n=1500,d=1200,correlation=0.5")
    lasso = ib.solve(A, b, ib.L1(0.003, relative=True))
    assert np.count_nonzero(lasso.x) > 400
    ball = ib.solve(A, b, ib.L1Ball(np.abs(lasso.x).sum()))
    np.testing.assert_allclose(ball.x, lasso.x, atol=1e-8)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("has_repeat", [False, True])
def test_lasso_on_several_targets_is_that_of_each_alone(positive, has_repeat):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((400, 12)) * np.geomspace(0.1, 10, 12) + 3
    A[:, 0] = A[:, 1] if has_repeat else A[:, 0]
    Y, weights = A @ rng.standard_normal((12, 7)) + rng.standard_normal((400, 7)), rng.random(400)
    Y[:, 2] = 5.0
    ours = SketchedLasso(0.2, positive=positive).fit(A, Y, weights)
    theirs = Lasso(0.2, positive=positive, tol=1e-14, max_iter=10**5).fit(A, Y, weights)
    np.testing.assert_allclose(ours.predict(A), theirs.predict(A), atol=1e-8)
    for k, result in enumerate(ours.results_):
        alone = SketchedLasso(0.2, positive=positive).fit(A, Y[:, k], weights).results_[0]
        assert (
            result.objective == pytest.approx(alone.objective, abs=1e-9) and result.residual < 1e-9
        )


def test_a_wide_path_solves_each_lambda_on_its_own_columns():
    A, b = ib.load("gaussian:n=60,d=2600")
    path = ib.lasso_path(A, b)
    assert all(result.plan.inner.d < 120 for result in path.results)
    slopes = np.abs((b - path.coefs @ A.T) @ A).max(axis=1)
    np.testing.assert_allclose(slopes, path.lambdas, rtol=1e-7)


def test_nearly_separable_wide_data_is_solved_on_a_working_set():
    A, b = ib.load("gaussian:n=100,d=1000,classes=2")
    result = ib.solve(A, b, ib.L1(1e-4, relative=True), loss="logistic")
    assert result.status == "converged" and result.plan.inner.d < 200
    assert np.abs((b * expit(-b * (A @ result.x))) @ A).max() == pytest.approx(
        1e-4 * np.abs(b @ A).max() / 2, rel=1e-7
    )
