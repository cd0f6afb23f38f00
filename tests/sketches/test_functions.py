"""A user's own function as the sketch of `solve`, `sketch` and the estimators."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.linear_model import Lasso, LogisticRegression

import ihsbench as ib
from ihsbench.estimators import SketchedLasso

A, b = ib.load("gaussian:n=3000,d=6,density=0.5")
A = A.toarray() if sp.issparse(A) else A


def sparse_sign(A, m, seed, s=1):
    rng, n = np.random.default_rng(seed), A.shape[0]
    entries = rng.choice([-1.0, 1.0], n * s) / np.sqrt(s), rng.integers(m, size=n * s)
    return sp.csc_array((*entries, np.arange(n + 1) * s), shape=(m, n)) @ A


def uniform(A, m, seed):
    n = A.shape[0]
    return A[np.random.default_rng(seed).integers(n, size=m)] * np.sqrt(n / m)


@pytest.mark.parametrize("method", ["auto", "ihs", "ihs-safe", "ihs-fixed"])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_a_function_solves_lasso(method, layout):
    sizes = []

    def own(A, m, seed):
        sizes.append(m)
        return sparse_sign(A, m, seed)

    found = ib.solve(layout(A), b, ib.L1(30.0), intercept=True, method=method, sketch=own, gamma=30)
    best = Lasso(30 / len(b), tol=1e-14).fit(A, b)
    np.testing.assert_allclose(found.x, best.coef_, atol=1e-8)
    assert (found.sketch, sizes[0]) == ("own", 180)


def test_a_function_takes_a_loss_and_serves_an_estimator():
    own = partial(sparse_sign, s=2)
    found = ib.solve(A, b > 0, ib.L2(1.0), loss="logistic", intercept=True, sketch=own)
    best = LogisticRegression(solver="newton-cholesky", tol=1e-13).fit(A, b > 0)
    np.testing.assert_allclose(found.x, best.coef_[0], atol=1e-7)
    assert SketchedLasso(0.01, sketch=own).fit(A, b).results_[0].sketch == "sparse_sign"


@pytest.mark.parametrize("function", [sparse_sign, uniform])
def test_blocks_of_rows_add_up_to_an_unbiased_sketch(function):
    same = np.ones((400, 1))
    blocks = da.from_array(same, chunks=(100, 1))
    squares = [np.sum(ib.sketch(blocks, function, 200, seed=seed) ** 2) for seed in range(20)]
    assert np.mean(squares) == pytest.approx(400, rel=0.1)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda A, m, seed: A, r"shape \(3000, 6\), where \(60, 6\)"),
        (lambda A, m, seed: None, "gave NoneType"),
        (lambda A, m, seed: A[:m] * 1j, "complex128"),
        (lambda A, m, seed: A[:m] + np.nan, "the sketch gave NaN"),
    ],
)
def test_a_wrong_answer_is_named(function, message):
    with pytest.raises(ib.InputError, match=message):
        ib.solve(A, b, method="ihs", sketch=function)


def test_a_function_is_not_blamed_for_the_data_and_takes_no_s():
    with pytest.raises(ib.InputError, match="row 0, column 0"):
        ib.sketch(np.full((9, 2), np.nan), uniform, 4)
    with pytest.raises(ib.InputError, match="means nothing to 'uniform'"):
        ib.solve(A, b, sketch=uniform, s=2)
