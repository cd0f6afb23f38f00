"""`converged` on wild problems. Set IHSBENCH_TEST_SEEDS=20000 for a long run."""

import os
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp
from hard_problems import POWERS, curved, weighted, wild, wild_classes
from oracle import Unsettled, curved_error, svm_error, true_error

import ihsbench as ib

pytestmark = pytest.mark.filterwarnings("ignore::ihsbench.ConvergenceWarning")
SEEDS = range(int(os.environ.get("IHSBENCH_TEST_SEEDS", 500)))
ONCE_FAILED = [265, 1245, 3138]


def _options(rng):
    method = rng.choice(["auto", "auto", "auto", "exact", "ihs", "ihs-safe", "ihs-fixed"])
    gamma = 20 if method.startswith("ihs") else None
    return {"method": method, "gamma": gamma, "tol": rng.choice([1e-4, 1e-10, 1e-10])}


def solve_wild(seed):
    """Check the promise, and return the status."""
    A, b, problem, stated, about = wild(seed)
    rng = np.random.default_rng(seed)
    about_rows, options = weighted(rng, len(b)), _options(rng)
    result = ib.solve(sp.csr_array(A) if seed % 7 == 0 else A, b, problem, **about_rows, **options)
    if result.status == "converged":
        try:
            error = true_error(A, b, stated, forgiving=True, **about_rows)(result.x)
        except Unsettled:
            return "unjudged"
        assert error <= 10 * options["tol"], (seed, error, about, options, about_rows["intercept"])
        if isinstance(stated, tuple):
            C, h = stated
            terms = np.abs(C) @ (np.abs(result.x) + 1e-4) + np.abs(h)
            assert (C @ result.x - h <= 1e-10 * terms).all(), (seed, about)
    return result.status


def solve_svm(seed):
    X, y, C = wild_classes(seed)
    options = _options(np.random.default_rng(seed))
    result = ib.svm(sp.csr_array(X) if seed % 7 == 0 else X, y, C, **options)
    if result.status == "converged":
        error = svm_error(X, y, C)(result.x)
        assert error <= 10 * options["tol"], (seed, error, X.shape, options)
    return result.status


def solve_curved(seed):
    (A, b, problem, stated, about), loss, about_rows = curved(seed)
    options, A_given = (
        _options(np.random.default_rng(seed)),
        sp.csr_array(A) if seed % 7 == 0 else A,
    )
    try:
        result = ib.solve(A_given, b, problem, loss=loss, **about_rows, **options)
    except ib.InputError as error:
        assert "one class" in str(error)
        return "refused"
    if result.status == "converged":
        try:
            error = curved_error(A, b, POWERS[loss], stated, result, about_rows)
        except Unsettled:
            return "unjudged"
        assert error <= 10 * options["tol"], (seed, error, about, options)
    return result.status


@pytest.mark.parametrize(("solve", "every"), [(solve_wild, 1), (solve_svm, 5), (solve_curved, 3)])
def test_converged_is_never_claimed_falsely(solve, every):
    statuses = Counter(map(solve, [*SEEDS[::every], *ONCE_FAILED]))
    assert statuses["converged"] > 0.8 * statuses.total()
