"""Answers that people expect, where a solver could quietly give another."""

import numpy as np
import pytest
import scipy.sparse as sp

import ihsbench as ib

rng = np.random.default_rng(0)
X, y = rng.standard_normal((200, 4)), rng.standard_normal(200)
LEVELS = np.eye(5)[rng.integers(5, size=200)]


@pytest.mark.parametrize("ratio", [1e6, 1e9, 1e13, 1e16, 1e30])
def test_a_polytope_holds_whatever_the_scales(ratio):
    polytope = ib.Polytope([[0, 1e-9]], [0.5e-9], [[1e7, 1e7]], [1e7])
    result = ib.solve(np.diag([ratio, 1.0]), [0, 1], polytope)
    np.testing.assert_allclose(result.x, [0.5, 0.5], rtol=1e-12)


@pytest.mark.parametrize("gap", [1e-4, 1e-8, 1e-12])
def test_nearly_parallel_constraints_are_feasible(gap):
    polytope = ib.Polytope([[1, 1 + gap]], [1], [[1, 1]], [1])
    np.testing.assert_allclose(ib.solve(np.eye(2), [0, 0], polytope).x, [1, 0], atol=1e-12)


def test_constraints_that_agree_but_for_rounding_are_feasible():
    polytope = ib.Polytope([[1, 0], [-1, 0]], [0.3, -0.1 * 3], [[1, 1], [0.1, 0.1]], [0.7, 0.07])
    np.testing.assert_allclose(ib.solve(np.eye(2), [0, 0], polytope).x, [0.3, 0.4])


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_small_contradiction_is_infeasible_in_any_units(unit):
    with pytest.raises(ib.InputError, match="infeasible"):
        ib.solve(np.eye(2), [0, 0], ib.Polytope([[1, 0], [-1, 0]], [unit, -unit * (1 + 1e-8)]))


def test_many_constraints_match_the_box():
    A, b = ib.load("gaussian:n=500,d=40")
    polytope = ib.Polytope(np.vstack([np.eye(40), -np.eye(40)]), np.full(80, 0.03))
    expected = ib.solve(A, b, ib.Box(-0.03, 0.03)).x
    np.testing.assert_allclose(ib.solve(A, b, polytope).x, expected, atol=1e-12)


def test_a_broken_constraint_is_never_converged(monkeypatch):
    monkeypatch.setattr(ib.Simplex, "step", lambda self, H, g, x, guess: x + H.solve(g))
    with pytest.warns(ib.ConvergenceWarning):
        assert ib.solve(X, y, ib.Simplex()).status == "stalled"


@pytest.mark.parametrize(
    "problem",
    [
        ib.Polytope(np.eye(4), np.full(4, np.inf)),
        ib.Polytope(np.zeros((0, 4)), []),
        ib.Polytope(E=sp.csr_array((0, 4)), f=[]),
        ib.L1Ball(np.inf),
        ib.L2Ball(np.inf),
    ],
)
def test_no_limit_is_no_constraint(problem):
    result = ib.solve(X, y, problem, time_limit=np.inf)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(X, y)[0])


@pytest.mark.parametrize("method", ["auto", "ihs-safe", "ihs-fixed"])
@pytest.mark.parametrize(("start", "step"), [(1.7e15, 1), (1.7e18, 1024), (1e14, 0.125)])
@pytest.mark.parametrize("constant", [np.ones((200, 1)), LEVELS, np.c_[LEVELS, np.ones(200)]])
def test_a_timestamp_is_solved_or_reported(constant, start, step, method):
    ticks = np.arange(200.0) % 20
    A = np.c_[constant, start + step * ticks]
    with pytest.warns(ib.ConvergenceWarning, match=r"intercept|max_iter"):
        ib.solve(A, ticks, method=method)
    assert ib.solve(A, ticks, method=method, intercept=True).x[-1] == pytest.approx(1 / step)


@pytest.mark.parametrize("method", ["auto", "ihs-fixed"])
@pytest.mark.parametrize("offset", [1e3, 1e6, 1e10])
def test_the_rounding_of_an_offset_is_not_fitted(offset, method):
    result = ib.solve(np.c_[X, X[:, 0] + offset], y, intercept=True, method=method)
    alone = np.linalg.lstsq(np.c_[X, np.ones(200)], y)[0]
    np.testing.assert_allclose(result.x[[0, 4]], alone[0] / 2, rtol=1e-4)


def test_a_column_that_is_constant_but_for_rounding_gets_zero():
    wobbly = np.where(y > 0, 0.1 + 0.2, 0.3)
    assert ib.solve(np.c_[X, wobbly], y, intercept=True).x[-1] == 0


@pytest.mark.parametrize("method", ["auto", "exact", "ihs-fixed"])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    "A",
    [
        np.c_[X, 1000 * X[:, 0], X[:, 1] - 3 * X[:, 2], np.zeros(200)],
        np.c_[LEVELS, np.ones(200), X * 50],
        np.tile(rng.standard_normal((20, 50)) * np.geomspace(0.1, 10, 50), (10, 1)),
        rng.standard_normal((200, 300)),
    ],
)
def test_dependent_columns_give_the_shortest_solution(A, storage, method):
    result = ib.solve(storage(A), y, method=method, x0=np.ones(A.shape[1]))
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, y)[0], atol=1e-8)


@pytest.mark.parametrize("problem", [None, ib.L1(1.0), ib.Simplex()])
@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 1e-9}])
def test_an_exact_answer_at_a_limit_draws_no_warning(problem, limit):
    result = ib.solve(X, y, problem, **limit)
    assert result.iterations == 1 and result.error_estimate < 1e-10


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"gamma": 5}, "Raise max_iter or gamma."),
        ({"method": "ihs"}, "Raise max_iter or gamma, or use method 'auto'."),
    ],
)
def test_advice_fits_the_method(options, advice):
    with pytest.warns(ib.ConvergenceWarning) as caught:
        ib.solve(X, y, max_iter=1, **options)
    assert str(caught[0].message).endswith(advice)


@pytest.mark.parametrize("scale", [1, 3e4, 1e7])
def test_an_svms_weights_have_all_their_digits(scale):
    signed = scale * X[:30] * np.sign(y[:30, None])
    w = ib.svm(scale * X[:30], np.sign(y[:30])).x
    inside = signed[signed @ w < 1]
    expected = np.linalg.solve(inside.T @ inside + np.eye(4) / 2, inside.sum(axis=0))
    np.testing.assert_allclose(w, expected, rtol=1e-9)
