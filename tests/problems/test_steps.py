import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ihsbench as ib
from ihsbench.matrices.api import as_problem_data
from ihsbench.problems.quadprog_backend import ViaQuadprog
from ihsbench.problems.separable import Separable
from ihsbench.qp.hessian import DampedHessian
from ihsbench.solvers.solve import objective_of


def hessian(B, share=1e-9):
    scale = np.linalg.norm(B, axis=0)
    return DampedHessian(B.T @ B + np.diag(share * scale**2), scale, share * scale**2)


@given(
    seed=st.integers(0, 10**6),
    d=st.integers(1, 25),
    singular=st.booleans(),
    which=st.integers(0, 5),
)
def test_our_step_and_quadprogs_agree(seed, d, singular, which):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((3 * d, d)) * 10 ** rng.uniform(-1, 1, d)
    if singular:
        B[:, 0] = B[:, -1]
    statement = [
        Separable(),
        ib.L1(2.0),
        ib.L1(2.0, positive=True),
        ib.Box(-0.1, 0.2),
        ib.Box(0),
        ib.Simplex(),
    ][which]
    ours, theirs = statement.bind(d, None), ViaQuadprog(statement).bind(d, None)
    x = ours.project(rng.standard_normal(d))
    g = B.T @ (rng.standard_normal(3 * d) - B @ x)
    z, other = ours.step(hessian(B), g, x, x), theirs.step(hessian(B), g, x, x)
    np.testing.assert_allclose(B @ z, B @ other, atol=1e-7)


@given(seed=st.integers(0, 10**6), rank=st.integers(1, 60), lam=st.sampled_from([1e-3, 1, 30]))
def test_the_lasso_step_is_exact_on_singular_hessians(seed, rank, lam):
    rng = np.random.default_rng(seed)
    B, x = rng.standard_normal((rank, 40)), rng.standard_normal(40) * (rng.random(40) < 0.5)
    H, g = hessian(B), B.T @ rng.standard_normal(rank)
    z = Separable(lam).step(H, g, x, x)
    slope = g - H.matrix @ (z - x)
    np.testing.assert_allclose(slope[z != 0], lam * np.sign(z[z != 0]), atol=1e-11)
    assert np.abs(slope).max() <= lam + 1e-11


@given(seed=st.integers(0, 10**6), d=st.integers(1, 20))
def test_factor_updates(seed, d):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((2 * d + 2, d))
    H, p = hessian(B, 0.0), rng.standard_normal(d)
    for lam in rng.uniform(0, 2, 3):  # The pivots reorder the factor.
        free = Separable(lam).step(H, rng.standard_normal(d), 0 * p, 0 * p) != 0
        assert free[H.order[: free.sum()]].all()
    H = H.updated(p, y := p * rng.uniform(1, 2, d))
    assert not np.tril(H.R, -1).any()
    np.testing.assert_allclose(H.square_root().T @ H.square_root(), H.matrix, atol=1e-10)
    np.testing.assert_allclose(H.solve(y), p, atol=1e-9)  # the secant equation


@given(seed=st.integers(0, 10**6), curvature=st.sampled_from([0.0, 0.1, 3, 100]))
def test_the_line_search_finds_the_minimum(seed, curvature):
    rng = np.random.default_rng(seed)
    problem = Separable(0.7, 0.0, -3.0, 3.0)
    x, z = problem.project(rng.standard_normal((2, 8)) * (rng.random((2, 8)) < 0.8))
    g = 2 * (z - x) + rng.standard_normal(8)

    def along(t):
        return curvature * t * t / 2 - t * g @ (z - x) + problem.value(x + t * (z - x))

    t, moved = problem.line_search(None, g, x, z, curvature)
    np.testing.assert_allclose(moved, x + t * (z - x), atol=1e-12)
    assert (
        along(t)
        <= min(along(s) for s in np.linspace(0, 2, 401) if np.abs(x + s * (z - x)).max() <= 3)
        + 1e-12
    )


@pytest.mark.parametrize(
    "problem",
    [
        ib.L1(1.0),
        ib.Box(0, 1),
        ib.Simplex(),
        ib.L1Ball(1),
        ib.L2Ball(1),
        ib.Polytope([[1, 1]], [1]),
    ],
)
def test_the_residual_tells_a_solution_from_another_point(problem):
    b = np.array([3.0, 0.5])
    objective = objective_of(as_problem_data(np.eye(2), b), problem)

    def residual(x):
        return objective.optimality_residual(objective.evaluate(x))

    assert residual(ib.solve(np.eye(2), b, problem).x) < 1e-14
    assert residual(np.array([0.5, 0.5])) > 0.05


def test_degenerate_polytopes():
    A, b = np.eye(3), [1.0, 2.0, 3.0]
    pinched = ib.Polytope(
        [[1, 0, 0], [-1, 0, 0], [1, 0, 0], [0, 0, 0]],
        [0.5, -0.5, 0.5, 1],
        [[0, 1, 1], [0, 2, 2]],
        [1, 2],
    )
    np.testing.assert_allclose(ib.solve(A, b, pinched).x, [0.5, 0, 1], atol=1e-13)
    np.testing.assert_allclose(ib.solve(A, b, ib.Polytope(E=A, f=[3, 2, 1])).x, [3, 2, 1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ib.L1(-1), "lambda must be"),
        (lambda: ib.L1("5"), "lambda must be"),
        (lambda: ib.L2(np.nan), "lambda must be"),
        (lambda: ib.ElasticNet(1, np.inf), "l2 must be"),
        (lambda: ib.L1Ball(-1), "radius"),
        (lambda: ib.L2Ball(-1), "radius"),
        (lambda: ib.Box([0, 2], 1), "infeasible.*coefficient 1"),
        (lambda: ib.Box(np.nan), "NaN"),
        (lambda: ib.Box([0, 0, 0]), "one value for each column"),
        (lambda: ib.Polytope(), "needs inequalities"),
        (lambda: ib.Polytope([[1, 1]]), "together"),
        (lambda: ib.Polytope([[1, 1]], [1, 2]), "one value for each row of C"),
        (lambda: ib.Polytope([[1, 1, 1]], [1]), "3 columns"),
        (lambda: ib.Polytope([[1, 0], [-1, 0]], [0, -1e-6]), "infeasible"),
        (lambda: ib.Polytope([[0, 0]], [-1]), "infeasible"),
        (lambda: ib.Polytope(E=[[1, 1], [2, 2]], f=[1, 3]), "infeasible"),
        (lambda: ViaQuadprog(ib.L2Ball(1)), "cannot express"),
        (lambda: "lasso", "problem must be"),
        (lambda: ib.Simplex, "problem must be"),
    ],
)
def test_bad_problems(make, message):
    with pytest.raises(ib.InputError, match=message):
        ib.solve(np.eye(2), np.ones(2), make())
