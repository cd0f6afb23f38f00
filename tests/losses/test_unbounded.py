"""Problems with no minimiser, and those that only look so."""

import numpy as np
import pandas as pd
import pytest
from hard_problems import STORAGES, drawn
from scipy.optimize import linprog

import ihsbench as ib

N = 400
rng = np.random.default_rng(0)
LEVELS = np.arange(N) % 5
A = np.c_[rng.standard_normal((N, 2)), np.eye(5)[LEVELS]]
NOISY = {loss: drawn(rng, loss, A[:, 0]) for loss in ("logistic", "poisson", "tweedie:1.5")}
NOISY["multinomial"] = rng.integers(3, size=N)


@pytest.mark.parametrize("method", ["auto", "ihs-safe", "ihs-fixed"])
@pytest.mark.parametrize("loss", NOISY)
def test_a_level_whose_targets_are_all_zero_is_named(loss, method):
    frame, b = pd.DataFrame(A, columns=list("uvabcde")), NOISY[loss] * (LEVELS != 3)
    with pytest.warns(ib.ConvergenceWarning, match="coefficients of 'd' grow.*Add a penalty"):
        result = ib.solve(frame, b, loss=loss, intercept=True, method=method)
    assert result.status == "unbounded" and result.iterations < 60
    assert ib.solve(frame, b, ib.L2(1e-3), loss=loss, intercept=True).status == "converged"


@pytest.mark.parametrize("storage", STORAGES)
def test_separable_classes(storage):
    b = A[:, 0] - A[:, 1] > 0.3
    with pytest.warns(ib.ConvergenceWarning, match="no minimiser"):
        result = ib.solve(STORAGES[storage](A[:, :2]), b, loss="logistic", intercept=True)
    assert result.status == "unbounded"
    assert np.array_equal(A[:, :2] @ result.x + result.intercept > 0, b)


@pytest.mark.filterwarnings("ignore::ihsbench.ConvergenceWarning")
@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (ib.Box(0), "converged"),
        (ib.Box(None, 0), "unbounded"),
        (ib.Box(-15), "converged"),
        (ib.L1(1.0, weights=[1, 1, 1, 1, 1, 0, 1]), "unbounded"),
        (ib.L1(1.0, weights=[1, 1, 0, 0, 0, 1, 0]), "converged"),
        (ib.Polytope([[0, 0, 1, 0, 0, -1, 0]], [5]), "converged"),
        (ib.Polytope([[0, 0, 1, 0, 0, 1, 0]], [5]), "unbounded"),
    ],
)
def test_only_a_direction_that_the_problem_allows_counts(problem, status):
    assert ib.solve(A, NOISY["poisson"] * (LEVELS != 3), problem, loss="poisson").status == status


@pytest.mark.parametrize("size", [1e3, 1e6, 1e10])
def test_an_outlier_is_no_separation(size):
    X, b = A[:, :2].copy(), NOISY["logistic"].copy()
    X[0, 0], b[0] = size, 1
    without = ib.solve(X[1:], b[1:], loss="logistic", intercept=True)
    np.testing.assert_allclose(
        ib.solve(X, b, loss="logistic", intercept=True).x, without.x, atol=1e-7
    )


@pytest.mark.filterwarnings("ignore::ihsbench.ConvergenceWarning")
def test_the_status_is_that_of_a_linear_program():
    seen = set()
    for seed in range(120):
        rng = np.random.default_rng(seed)
        n, d = rng.choice([10, 25, 60]), rng.integers(1, 7)
        X = np.where(rng.random(d) < 0.5, rng.random((n, d)) < 0.2, rng.standard_normal((n, d)))
        b = np.r_[0, 1, drawn(rng, "logistic", X[2:] @ rng.normal(0, 2, d))]
        margins = np.c_[X, np.ones(n)] * (2 * b - 1)[:, None]
        gain = -linprog(-margins.sum(axis=0), -margins, np.zeros(n), bounds=(-1, 1)).fun
        scaled = X * 10.0 ** rng.uniform(-3, 3, d) + rng.choice([0, 100])
        status = ib.solve(scaled, b, loss="logistic", intercept=True).status
        assert status == ("unbounded" if gain > 1e-7 else "converged"), seed
        seen.add(status)
    assert len(seen) == 2
