"""A weight for each column's penalty, and bounds with a penalty, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import ihsbench as ib

PENALTIES = {(30.0, 0.0): ib.L1, (0.0, 80.0): ib.L2, (30.0, 80.0): ib.ElasticNet}


def by_cvxpy(A, b, strengths, weights, bounds):
    x, c, (l1, l2) = cp.Variable(A.shape[1]), cp.Variable(), strengths
    penalty = l1 * weights @ cp.abs(x) + l2 / 2 * weights @ cp.square(x)
    limits = [x >= bounds["lower"], x <= bounds["upper"]] if bounds else []
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x + c - b) / 2 + penalty), limits)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return x.value


def instance(n, d, seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, d)) * (rng.random((n, d)) < 0.3)
    weights = rng.uniform(0.5, 3, d) * (np.arange(d) % 40 > 1)
    lower = rng.choice([-0.4, 0.0, -5.0], d)
    lower[4] = 0.2  # This box leaves out zero.
    return A, A[:, :8] @ rng.normal(size=8) + rng.normal(3, 1, n), weights, lower


@pytest.mark.parametrize("method", ["auto", "ihs-safe", "ihs-fixed"])
@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("strengths", PENALTIES)
def test_each_method(strengths, bounded, method):
    A, b, weights, lower = instance(600, 12, 0)
    bounds = {"lower": lower, "upper": 0.6} if bounded else {}
    problem = PENALTIES[strengths](*filter(None, strengths), weights=weights, **bounds)
    result = ib.solve(A, b, problem, intercept=True, method=method)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, by_cvxpy(A, b, strengths, weights, bounds), atol=1e-5)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("strengths", PENALTIES)
def test_more_columns_than_rows(strengths, storage):
    A, b, weights, _ = instance(60, 400, 1)
    weights = weights / 10
    problem = PENALTIES[strengths](*filter(None, strengths), weights=weights)
    result = ib.solve(storage(A), b, problem, intercept=True)
    assert result.status == "converged"
    np.testing.assert_allclose(result.x, by_cvxpy(A, b, strengths, weights, {}), atol=1e-4)


@pytest.mark.parametrize("strengths", PENALTIES)
@pytest.mark.parametrize(("n", "d"), [(20_000, 3000), (500, 3000), (5000, 400)])
def test_the_optimality_conditions_with_many_columns(strengths, n, d):
    rng, (l1, l2) = np.random.default_rng(2), strengths
    A = sp.random_array((n, d), density=0.01, format="csr", rng=rng)
    b = A @ (rng.normal(0, 9, d) * (rng.random(d) < 0.05)) + rng.normal(size=n)
    weights = rng.uniform(0.1, 1, d) * (np.arange(d) > 2)
    x = ib.solve(A, b, PENALTIES[strengths](*filter(None, strengths), weights=weights)).x
    pull = A.T @ (b - A @ x) - l2 * weights * x
    held = np.where(x == 0, np.clip(pull, -l1 * weights, l1 * weights), l1 * weights * np.sign(x))
    np.testing.assert_allclose(pull, held, atol=1e-5)


def test_a_negative_weight_is_refused():
    with pytest.raises(ib.InputError, match="negative"):
        ib.solve(np.eye(2), [1.0, 2.0], ib.L1(1.0, weights=[1, -1]))
