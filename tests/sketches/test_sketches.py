import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import ihsbench as ib
from ihsbench.kernels import threads
from ihsbench.matrices.api import as_matrix
from ihsbench.matrices.inputs import as_rows
from ihsbench.sketches import FAMILIES, stream

each_kind = pytest.mark.parametrize("kind", FAMILIES)


def explicit(kind, m, n, **options):
    return ib.sketch(sp.eye_array(n, format="csr"), kind, m, **options)


def test_countsketch_has_one_uniform_sign_in_each_column():
    S = explicit("countsketch", 20, 20000)
    assert (np.abs(S).sum(axis=0) == 1).all() and set(np.unique(S)) == {-1, 0, 1}
    counts = [*(S > 0).sum(axis=1), *(S < 0).sum(axis=1)]
    assert stats.chisquare(counts).pvalue > 1e-4  # the chance of a false alarm


@pytest.mark.parametrize(("m", "s"), [(12, None), (13, 4), (50, 7), (3, 4)])
def test_sjlt_is_stacked_countsketches(m, s):
    S = explicit("sjlt", m, 500, s=s)
    bands = min(s or 4, m)
    for band in np.split(S, np.arange(1, bands) * m // bands):
        assert (np.count_nonzero(band, axis=0) == 1).all() and band.any(axis=1).all()
    np.testing.assert_allclose(np.abs(S[S != 0]), bands**-0.5)


@pytest.mark.parametrize(("m", "n"), [(40, 64), (50, 2048), (30, 1100), (1500, 2048)])
def test_srht_is_distinct_hadamard_rows_with_one_sign_a_column(m, n):
    S = explicit("srht", m, n) * np.sqrt(m)
    H = linalg.hadamard(1 << (n - 1).bit_length(), float)[:, :n]
    np.testing.assert_allclose(np.abs(S), 1)
    # The signs cancel, and the product of two Hadamard rows is another.
    products = np.round(S * S[0])
    assert ((products @ H.T).max(axis=1) == n).all() and len(np.unique(products, axis=0)) == m
    assert np.abs(H @ S[0]).max() < n / 1.5  # The signs are not all alike.


def test_gaussian_entries_are_independent_normals():
    S = explicit("gaussian", 300, 2000) * np.sqrt(300)
    assert stats.kstest(S.ravel(), "norm").pvalue > 1e-4
    assert abs(stats.kurtosis(S.ravel())) < 5 * np.sqrt(24 / S.size)  # 5 standard errors: 6e-7
    for values in (S, S**2):
        correlations = np.corrcoef(values) - np.eye(300)
        assert np.abs(correlations).max() < 6.5 / np.sqrt(2000)  # 45,000 pairs: 1e-4 in all


def test_gaussian_entries_are_box_and_mullers(native):
    bits = stream.draws(int(stream.draws(5, 1)[0]), 64)
    native.write_gaussian(5, 0, 0, tile := np.empty((1, 128)))
    radii = np.sqrt(-2 * np.log(((bits >> 32) + 0.5) / 2**32)) * (1 - 2.0 * (bits & 1))
    angles = ((bits >> 2) % 2**30 + 0.5) * np.pi / 2**31 - np.pi / 4
    pairs = radii * np.array([np.cos(angles), np.sin(angles)])
    np.testing.assert_allclose(tile[0], np.where(bits & 2, pairs[::-1], pairs).ravel(), atol=1e-12)


@each_kind
def test_the_mean_of_sts_is_the_identity(kind):
    draws, m = 1500, 6
    sketches = [explicit(kind, m, 11, seed=seed) for seed in range(draws)]
    mean = np.mean([S.T @ S for S in sketches], axis=0)
    bound = 5.5 * np.sqrt(2 / m / draws)  # 66 entries: a false alarm under 1e-5
    assert np.abs(mean - np.eye(11)).max() < bound


@each_kind
def test_subspace_embedding(kind):
    U = np.linalg.qr(np.random.default_rng(0).standard_normal((6000, 20)))[0]
    sigma = linalg.svdvals(ib.sketch(U, kind, 2000))
    bound = np.sqrt(20 / 2000) + 5 / np.sqrt(2000)  # Gaussian tail bound: 1e-5
    assert np.abs(sigma - 1).max() < bound


@each_kind
@given(
    n=st.integers(1, 1300),
    d=st.integers(1, 40),
    m=st.integers(1, 300),
    seed=st.integers(0, 2**70),
    cut=st.floats(0, 1),
)
def test_one_seed_is_one_explicit_s_for_any_storage_and_blocks(kind, n, d, m, seed, cut):
    rng = np.random.default_rng(n)
    A = np.round(rng.standard_normal((n, d)) * 8) * (rng.random((n, d)) < 0.4)
    expected = explicit(kind, m, n, seed=seed) @ A
    strided = np.hstack([A, A])[:, :d]
    for X in (A, sp.csr_array(A), np.asfortranarray(A), A.astype(np.float32), strided):
        np.testing.assert_allclose(ib.sketch(X, kind, m, seed=seed), expected, atol=1e-10)
    S = FAMILIES[kind](m, n, 7)
    k = int(cut * n)
    if 0 < k < n:
        parts = S.apply(as_rows(A[:k])) + S.apply(as_rows(sp.csr_array(A[k:]), start=k))
        np.testing.assert_allclose(parts, S.apply(as_rows(A)), atol=1e-10)


@each_kind
@pytest.mark.parametrize(("n", "d", "m"), [(70000, 9, 60), (2500, 150, 7100), (70000, 60, 2300)])
def test_large_cases_agree_across_threads_and_storage(kind, n, d, m):
    n = min(n, 4000) if kind == "gaussian" else n
    A = sp.random_array((n, d), density=0.1, format="csr", rng=0)
    with threads.limit(1):
        expected = ib.sketch(A, kind, m)
    for count in (2, 5):
        with threads.limit(count):
            for X in (A, A.toarray()):
                np.testing.assert_allclose(ib.sketch(X, kind, m), expected, atol=1e-11)
    np.testing.assert_allclose(expected[:, :1], ib.sketch(A[:, :1].toarray(), kind, m), atol=1e-11)


@each_kind
@pytest.mark.parametrize(("n", "d", "m"), [(3, 2, 5), (40000, 9, 60), (2500, 150, 7100)])
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
def test_the_target_meets_the_same_s(kind, n, d, m, form):
    A = sp.random_array((n, d), density=0.1, rng=0).toarray()  # Some of its rows are empty.
    b = np.random.default_rng(0).standard_normal(n)
    S = FAMILIES[kind](m, n + 77, 3)
    with threads.limit(3):
        SA, Sb = S.apply_with_target(as_rows(form(A), b, start=77))
    expected = S.apply(as_rows(np.column_stack([A, b]), start=77))
    np.testing.assert_allclose(SA, expected[:, :-1], atol=1e-10)
    np.testing.assert_allclose(Sb, expected[:, -1], atol=1e-10)


@each_kind
def test_the_fused_pass_equals_its_parts(kind, native):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((40001, 13))
    b = rng.standard_normal(40001)
    x = rng.standard_normal(13)
    S = FAMILIES[kind](50, len(A), 3)
    SA, point = S.apply_with_gradient(as_matrix(A, b), x)
    np.testing.assert_allclose(SA, S.apply(as_matrix(A)), atol=1e-10)
    np.testing.assert_allclose(point.descent, A.T @ (b - A @ x), rtol=1e-11)


@each_kind
@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, np.float32, sp.csr_array])
def test_neither_a_nor_s_is_held_whole(kind, form):
    A = form(np.random.default_rng(0).standard_normal((60000, 50)))
    with threads.limit(2):
        ib.sketch(A, kind, 200)
        tracemalloc.start()
        ib.sketch(A, kind, 200)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 5e6  # A has 24 MB, and S 96 MB.


def test_seeds():
    draw = partial(ib.sketch, np.eye(50))
    assert not np.array_equal(draw("sjlt", 9, seed=0), draw("sjlt", 9, seed=1))
    assert not np.array_equal(draw("sjlt", 9, seed=None), draw("sjlt", 9, seed=None))
    loosely_typed = draw("CountSketch", np.int64(9), seed=np.int32(3))
    assert np.array_equal(loosely_typed, draw("countsketch", 9, seed=3))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("countskech", {"m": 5}, "Did you mean 'countsketch'"),
        ("srht", {"m": 0}, "m must be a whole number"),
        ("srht", {"m": 2.5}, "m must be a whole number"),
        ("srht", {"m": 5, "s": 2}, "means nothing to 'srht'"),
        ("sjlt", {"m": 5, "s": 0}, "s must be"),
        ("sjlt", {"m": 5, "seed": -1}, "seed must be"),
        ("sjlt", {"m": 10**13}, "GB of memory"),
    ],
)
def test_bad_arguments(kind, options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.sketch(np.eye(3), kind, **options)


@each_kind
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("m", [2, 500])
def test_bad_values_are_located(kind, form, value, m):
    A = np.ones((30, 4))
    A[17, 2] = value
    with pytest.raises(ib.InputError, match="row 17, column 2"):
        ib.sketch(form(A), kind, m)
