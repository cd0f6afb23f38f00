"""Repeated columns and rows, full sets of dummies, wide data and many targets."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from hard_problems import conditioned
from sklearn import linear_model

import ihsbench as ib
from ihsbench import solvers
from ihsbench.estimators import SketchedLasso, SketchedLinearRegression, SketchedRidge
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.base import Matrix
from ihsbench.solvers.matrix_free import Operator, probe
from ihsbench.solvers.objective import TrueHessian


def dummies(rng, n, *levels):
    return sp.hstack([sp.eye_array(k, format="csr")[rng.integers(0, k, n)] for k in levels], "csr")


@pytest.fixture
def no_gram(monkeypatch):
    monkeypatch.setattr(Matrix, "gram", lambda *_: pytest.fail("a d × d matrix was formed"))


PROBLEMS = {  # for rows whose weights are multiplied by `unit`
    "least squares": lambda unit, _: None,
    "LASSO": lambda unit, _: ib.L1(2.0 * unit),
    "NNLS": lambda unit, _: ib.Box(0),
    "ridge": lambda unit, copies: ib.L2(3.0 * unit, weights=copies),
}


@pytest.mark.parametrize("seed", range(120))
def test_repeats_and_the_scale_of_the_weights_change_nothing(seed):
    rng = np.random.default_rng(seed)
    n, d = [(60, 8), (3000, 30), (25, 70), (40, 600), (2500, 500)][seed % 5]
    A = rng.standard_normal((n, d)) * (rng.random((n, d)) < max(0.02, 8 / min(n, d)))
    A = np.c_[A * 10.0 ** rng.uniform(-1, 1, d), dummies(rng, n, 3).toarray()]
    b, weights = A[:, :5].sum(axis=1) + rng.standard_normal(n), rng.lognormal(size=n)
    problem, intercept = list(PROBLEMS.values())[seed % 4], bool(rng.integers(2))
    storage = [np.asarray, sp.csr_array][rng.integers(2)]

    def fitted(rows, columns, unit):
        """A repeated row shares its weight, and a repeated column has a ridge to match."""
        B, shares = A[np.ix_(rows, columns)], unit * weights[rows] / np.bincount(rows)[rows]
        h = problem(unit, np.bincount(columns)[columns])
        result = ib.solve(storage(B), b[rows], h, intercept=intercept, weights=shares)
        return (B @ result.x + result.intercept)[:n]  # Any other status than converged raises.

    rows, columns = np.arange(n), np.arange(d + 3)
    expected = fitted(rows, columns, 1.0)
    for changed in (
        fitted(np.append(rows, rng.integers(n, size=3)), columns, 1.0),
        fitted(rows, np.append(columns, [0, *rng.integers(d, size=2)]), 1.0),
        fitted(rows, columns, rng.choice([1 / n, 1e-7, 3e8])),
    ):
        np.testing.assert_allclose(changed, expected, atol=1e-7 * np.linalg.norm(expected))


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("kind", ["1/n", "lognormal", "two values"])
@pytest.mark.parametrize("n", [20_000, 1_000_000])
def test_weighted_dummies_beside_an_intercept(n, kind, storage):
    rng = np.random.default_rng(2)
    levels = rng.integers(0, 5, n)
    weights = {"1/n": np.full(n, 1 / n), "lognormal": rng.lognormal(0, 2, n)}
    weights = weights.get(kind, np.where(levels > 2, 0.3, 1.7))
    A, b = storage(np.eye(5)[levels]), levels + rng.standard_normal(n)
    means = np.bincount(levels, weights * b) / np.bincount(levels, weights)
    result = ib.solve(A, b, intercept=True, weights=weights)
    np.testing.assert_allclose(result.x, means - means.mean(), atol=1e-8)


@pytest.mark.parametrize("intercept", [False, True])
def test_fixed_effects_give_the_shortest_solution_with_no_factor(intercept, no_gram):
    rng = np.random.default_rng(0)
    A = sp.block_diag([dummies(rng, 20_000, 2, 900, 600), dummies(rng, 9000, 700, 300)], "csr")
    A = sp.hstack([A, 1e6 * rng.random((A.shape[0], 1))], "csr")
    b, weights = rng.standard_normal(A.shape[0]), np.full(A.shape[0], 0.1)
    result = ib.solve(A, b, intercept=intercept, weights=weights, x0=np.ones(A.shape[1]))
    residual, x = b - A @ result.x - result.intercept, result.x
    np.testing.assert_allclose(A.T @ residual / sp.linalg.norm(A, axis=0), 0, atol=1e-8)
    sums = np.array([part.sum() for part in np.split(x, [2, 902, 1502, 2202, 2502])])
    np.testing.assert_allclose([*(sums[:3] - sums[0]), sums[3] - sums[4]], 0, atol=1e-7)


@pytest.mark.parametrize("gap", [0, 1e-2, 1e-6, 1e-9, 1e-11])
def test_a_probe_does_not_take_a_faint_direction_for_null(gap):
    rng = np.random.default_rng(0)
    A = dummies(rng, 2000, 90, 60).toarray()
    A = np.c_[A, A[:, 0] * (1 + gap * rng.standard_normal(2000))]
    true = TrueHessian(as_problem_data(sp.csr_array(A), np.ones(2000)))
    spectrum = probe(true, Operator(true.times, true.scale, 1.0), 300)
    if 0 < gap < 1e-2:
        assert spectrum is None
        return
    sigma = np.linalg.svd(A / true.scale, compute_uv=False)
    assert 1 < spectrum.gain * sigma[sigma > 1e-13].min() < 20
    assert np.linalg.norm(A @ spectrum.null) < 1e-13 < 1e-3 < np.linalg.norm(spectrum.null)


@pytest.mark.parametrize("problem", [ib.Box(0), ib.L1(0.01, relative=True)])
def test_a_repeated_column_needs_no_large_factor(problem):
    rng = np.random.default_rng(0)
    A = sp.random_array((20_000, 4000), density=2e-3, rng=rng, format="csr")
    b, B = A @ rng.random(4000) + 0.1 * rng.standard_normal(20_000), sp.hstack([A, A[:, :1]], "csr")
    result = ib.solve(B, b, problem)
    assert result.plan.inner.running.solver == solvers.PROXIMAL
    np.testing.assert_allclose(B @ result.x, A @ ib.solve(A, b, problem).x, atol=1e-8)


@pytest.mark.parametrize("distinct", [100, 50])
def test_wide_nnls_that_no_bound_holds_back_keeps_its_set_small(distinct):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((distinct, 2000)), rng.standard_normal(100)
    result = ib.solve(np.tile(A, (100 // distinct, 1)), b, ib.Box(0))
    assert result.plan.inner.d < 400 and result.x.min() >= 0
    np.testing.assert_allclose(A @ result.x, b.reshape(-1, distinct).mean(axis=0), atol=1e-9)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_level_whose_rows_weigh_nothing_gets_zero(loss):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        A = np.c_[np.eye(3)[rng.integers(3, size=200)], rng.normal(size=200)]
        b, weights = 1.0 * (A[:, 3] > rng.normal(size=200)), rng.random(200) * A[:, 1]
        found = ib.solve(A, b, loss=loss, weights=weights, intercept=True).x
        alone = ib.solve(A[:, 3:], b, loss=loss, weights=weights, intercept=True).x
        np.testing.assert_allclose(found, [0, 0, 0, *alone], atol=1e-8)


def wide_data(is_sparse):
    """Too many columns for a d × d matrix. The dense rows are strongly correlated."""
    rng = np.random.default_rng(0)
    if is_sparse:
        return sp.random_array((2000, 60_000), density=1e-3, rng=rng, format="csr"), rng
    return conditioned(rng, 60, 60_000, 100) * 1e3, rng


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("case", ["unpenalised", "uneven", "bounds", "positive", "huge", "mixed"])
def test_wide_ridge_meets_the_optimality_conditions(case, intercept, is_sparse):
    A, rng = wide_data(is_sparse)
    (n, d), stack = A.shape, sp.hstack if is_sparse else np.hstack
    b, weights, lower, upper = rng.standard_normal(n), np.ones(d), np.full(d, -np.inf), np.inf
    if case in ("unpenalised", "mixed"):
        A, weights[:4] = stack([np.eye(4)[rng.integers(4, size=n)], A[:, 4:]]), 0
    if case in ("huge", "mixed"):
        A = stack([A.tocsr()[:, :-1] if is_sparse else A[:, :-1], 1e9 * rng.random((n, 1))])
    if case in ("bounds", "mixed"):
        lower[4:-1] = -2e-3 if is_sparse else -5e-5
    weights *= rng.lognormal(size=d) if case == "uneven" else 1
    lower = 0 * weights if case == "positive" else lower
    problem = ib.L2(10.0, weights=weights, lower=lower, upper=upper)
    result = ib.solve(A, b, problem, intercept=intercept)
    slope = A.T @ (b - A @ result.x - result.intercept) - 10 * weights * result.x
    slope = np.where(result.x == lower, np.maximum(slope, 0), slope)
    assert np.abs(slope / np.sqrt((A * A).sum(axis=0) + 10)).max() < 1e-9
    assert (result.x == lower).any() == (case in ("bounds", "positive", "mixed"))


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("problem", [None, ib.L2(1e-12)])
def test_wide_data_with_dependent_rows(problem, is_sparse):
    A, rng = wide_data(is_sparse)
    B, b = A[np.r_[0 : A.shape[0], 0, 0, 1]], rng.standard_normal(A.shape[0] + 3)
    merged = np.r_[(b[0] + b[-3] + b[-2]) / 3, (b[1] + b[-1]) / 2, b[2:-3]]
    K = A @ A.T
    expected = A.T @ np.linalg.solve(K.toarray() if is_sparse else K, merged)
    found = ib.solve(B, b, problem).x
    assert np.linalg.norm(found - expected) < 1e-8 * np.linalg.norm(expected)


def designs():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 12)) + 5
    yield X
    yield np.c_[X, np.eye(3)[rng.integers(3, size=300)], X[:, 0], np.zeros(300)]
    yield rng.random((300, 1)) ** np.arange(1, 9)
    yield rng.standard_normal((30, 200))
    yield np.c_[rng.standard_normal((30, 200)), 1e8 * rng.random(30)][np.r_[0:30, 0]]


@pytest.mark.parametrize(
    "X", list(designs()), ids=["tall", "singular", "powers", "wide", "awkward"]
)
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("alpha", [0.0, 2.0, np.geomspace(0.1, 10, 6)], ids=str)
def test_targets_together_are_as_targets_apart(alpha, storage, X):
    rng = np.random.default_rng(1)
    weights, Y = rng.lognormal(size=len(X)), rng.standard_normal((len(X), 6)) + X[:, :1]
    Y[:, 1], Y[:, 2], Y[:, 3] = 7.0, X[:, 1], 1e9 * Y[:, 3]  # constant, exact and huge
    model = SketchedRidge(alpha).fit(storage(X), Y, weights)
    for k, (together, own) in enumerate(zip(model.results_, np.ones(6) * alpha, strict=True)):
        apart = ib.solve(X, Y[:, k], ib.L2(own), intercept=True, weights=weights)
        size = np.linalg.norm(Y[:, k])
        np.testing.assert_allclose(together.x, apart.x, atol=1e-6 * np.abs(apart.x).max())
        expected = X @ apart.x + apart.intercept
        np.testing.assert_allclose(model.predict(X)[:, k], expected, atol=1e-9 * size)
        assert together.objective == pytest.approx(apart.objective, rel=1e-9, abs=1e-20 * size**2)
        assert together.residual < 1e-9


def test_many_targets_take_little_memory_and_few_solves(monkeypatch):
    from ihsbench.solvers import driver

    rng, runs, run = np.random.default_rng(0), [], driver.run
    X, Y, alphas = rng.standard_normal((600, 300)), rng.random((600, 60)), np.geomspace(1, 99, 60)
    monkeypatch.setattr(driver, "run", lambda *given: runs.append(1) or run(*given))
    found = SketchedLinearRegression().fit(X, Y).coef_
    np.testing.assert_allclose(found, linear_model.LinearRegression().fit(X, Y).coef_, atol=1e-10)
    assert len(runs) == 1
    tracemalloc.start()
    SketchedRidge(alphas).fit(X, Y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * 8 * 300**2  # Two matrices for each target would be ten times that.


@pytest.mark.parametrize("model", [SketchedLinearRegression(), SketchedLasso(1e-6)])
@pytest.mark.parametrize("noise", [1.0, 1e-7])
def test_a_sure_answer_takes_one_pass_and_a_close_fit_keeps_its_digits(model, noise, monkeypatch):
    rng, passes, evaluate = np.random.default_rng(0), [], Matrix.evaluate
    X = rng.standard_normal((2000, 10))
    y = X.sum(axis=1) + noise * rng.standard_normal(2000)
    monkeypatch.setattr(Matrix, "evaluate", lambda A, x: passes.append(x.any()) or evaluate(A, x))
    squares = np.sum((model.fit(X, y).predict(X) - y) ** 2)
    penalty = 2000 * getattr(model, "alpha", 0) * np.abs(model.coef_).sum()
    assert model.results_[0].objective == pytest.approx(squares / 2 + penalty, rel=1e-8, abs=0)
    assert any(passes) == (noise < 1)
