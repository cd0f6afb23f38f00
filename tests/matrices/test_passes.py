import math
import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import ihsbench as ib
from ihsbench.kernels import threads
from ihsbench.matrices.api import as_matrix, as_problem_data
from ihsbench.matrices.dense import gram
from ihsbench.matrices.views import Centred, Plus, Scaled, spreads


@given(
    n=st.integers(1, 3000),
    d=st.integers(1, 70),
    density=st.sampled_from([0.02, 0.15, 1]),
    count=st.integers(1, 4),
)
def test_passes_match_numpy(n, d, density, count):
    rng = np.random.default_rng(n)
    A = rng.standard_normal((n, d)) * (rng.random((n, d)) < density)
    b, x = rng.standard_normal(n), rng.standard_normal(d)
    for X in (A, sp.csr_array(A), np.asfortranarray(A)):
        with threads.limit(count):
            matrix = as_matrix(X, b)
            norms, G, R = matrix.norms(), matrix.gram(), matrix.qr_factor()
            point = matrix.evaluate(x)
            got = [
                G,
                R.T @ R,
                norms**2,
                point.descent,
                point.deviance,
                point.fit_squares,
                matrix.times(x)[0],
            ]
        expected = [A.T @ A] * 2 + [
            np.sum(A**2, 0),
            A.T @ (b - A @ x),
            np.sum((b - A @ x) ** 2),
            np.sum((A @ x) ** 2),
        ]
        for value, right in zip(got, [*expected, A.T @ A @ x], strict=True):
            np.testing.assert_allclose(value, right, rtol=1e-11, atol=1e-9)


def test_wide_gram_matrices():
    B = np.random.default_rng(0).standard_normal((700, 530))
    np.testing.assert_allclose(gram(B), B.T @ B, atol=1e-10)
    np.testing.assert_allclose(as_matrix(B).gram(), B.T @ B, atol=1e-10)


def test_the_sparse_gram_kernel_takes_unsorted_and_repeated_indices():
    rng = np.random.default_rng(0)
    A = sp.csr_array(
        (rng.random(900), rng.integers(0, 12, 900) * 20, np.arange(101) * 9), shape=(100, 400)
    )
    np.testing.assert_allclose(as_matrix(A).gram(), A.toarray().T @ A.toarray())


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_the_gradient_does_not_lose_digits_with_n(form):
    b = np.full(10**6, 0.1)
    assert as_matrix(form(np.ones((len(b), 1))), b).evaluate(np.zeros(1)).descent[
        0
    ] == pytest.approx(math.fsum(b), 2e-15)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_standardising_matches_doing_it_outright(form):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((200, 6)) * (rng.random((200, 6)) < 0.3)
    A[:, 0], A[:, 1] = 1e6 + rng.standard_normal(200), 0.1
    b, w, x = (
        rng.standard_normal(200) + 5,
        rng.integers(0, 4, 200).astype(float),
        rng.standard_normal(6),
    )
    data = Centred(as_matrix(form(A), b, w))
    data = Scaled(data, spreads(data))
    centred = (A - np.average(A, 0, w)) * (np.arange(6) != 1)
    spread = np.sqrt(np.average(centred**2, 0, w)) + (np.arange(6) == 1)
    B, c = np.sqrt(w)[:, None] * centred / spread, np.sqrt(w) * (b - np.average(b, weights=w))
    G, point = data.gram(), data.evaluate(x)
    assert data.norms()[1] == 0
    np.testing.assert_allclose(G, B.T @ B, atol=1e-6)
    np.testing.assert_allclose(point.descent, B.T @ (c - B @ x), atol=1e-6)
    np.testing.assert_allclose(
        [point.deviance, point.fit_squares], [np.sum((c - B @ x) ** 2), np.sum((B @ x) ** 2)]
    )
    np.testing.assert_allclose(ib.sketch(data, "srht", 20), ib.sketch(B, "srht", 20), atol=1e-7)


def _solve(seed):
    A, b = ib.load("gaussian:n=30000,d=20")
    return ib.solve(A, b, ib.L1(5.0), method="ihs", seed=seed).x


def test_calls_from_several_threads_agree_and_restore_blas():
    before = [library["num_threads"] for library in threads.blas().info()]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(_solve, range(8))), list(map(_solve, range(8))))
    assert [library["num_threads"] for library in threads.blas().info()] == before


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_solve():
    expected = _solve(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(_solve, (0,)).get(60), expected)


def test_the_thread_count_comes_from_the_environment(monkeypatch):
    monkeypatch.setenv("IHSBENCH_THREADS", "3")
    assert threads.split(lambda lo, hi: (lo, hi), 9, 1e9) == [(0, 3), (3, 6), (6, 9)]
    monkeypatch.setenv("IHSBENCH_THREADS", "many")
    with pytest.raises(ib.InputError, match="IHSBENCH_THREADS"):
        threads.count()


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray, sp.csr_array])
def test_a_sum_with_a_sparse_matrix_is_made_a_block_at_a_time(storage):
    rng = np.random.default_rng(0)
    A, b, weights = rng.random((450_000, 10)), rng.random(450_000), rng.random(450_000)
    added = sp.random_array(A.shape, density=0.001, format="csr", rng=rng)
    data = Centred(Plus(as_problem_data(storage(A), b, weights), added))
    centred = A + added - np.average(A + added, axis=0, weights=weights)
    assert data.streamed
    np.testing.assert_allclose(data.gram(), centred.T * weights @ centred, atol=1e-8)
    np.testing.assert_allclose(data.correlations(), (weights * b) @ centred, atol=1e-8)
