"""Each build that this machine can run, against NumPy."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit, logsumexp, softmax

import ihsbench as ib
from ihsbench.kernels import levels

NONE = np.empty(0)
SHAPES = [(1, 1), (3, 7), (67, 8), (130, 33), (515, 70), (70, 270)]
STORAGES = ["rows", "strided", "columns", "list", "sparse32", "sparse64", "sparse mixed"]


def stored(native, A, how):
    if how.startswith("sparse"):
        X = sp.csr_array(A)
        indptr = X.indptr.astype(np.int32 if how == "sparse32" else np.int64)
        indices = X.indices.astype(np.int64 if how == "sparse64" else np.int32)
        return native.Storage.sparse(indptr, indices, X.data, A.shape[1])
    if how in ("columns", "list"):
        return native.Storage.columns([x.copy() for x in A.T] if how == "list" else A.T.copy())
    return native.Storage.dense(A if how == "rows" else np.hstack([A, A])[:, : A.shape[1]])


def problems():
    rng = np.random.default_rng(0)
    for n, d in SHAPES:
        for dtype in (np.float32, np.float64):
            A = (rng.standard_normal((n, d)) * (rng.random((n, d)) < 0.5)).astype(dtype)
            yield rng, A, rng.standard_normal(d) / d**0.5, rng.integers(0, 3, n) * 0.5


def close(got, wanted):
    np.testing.assert_allclose(got, wanted, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("how", STORAGES)
def test_a_gradient_and_a_loss(native, how):
    for rng, A, x, w in problems():
        (n, d), rows = A.shape, stored(native, A, how)
        shift = NONE if "sparse" in how else rng.standard_normal(d)
        X, b, offsets = A - (shift if len(shift) else np.zeros(d)), rng.random(n), rng.random(n)
        native.add_gradient(rows, x, shift, 0.3, b, w, 0.1, sums := np.zeros((2, d + 3)))
        fit = X @ x - 0.3
        r = b - 0.1 - fit
        close(sums.sum(axis=0), [*(w * r) @ X, w @ r**2, w @ fit**2, w @ r])

        curvatures, sums, eta = np.empty(n), np.zeros((2, 3 * d + 5)), X @ x + 0.3 + offsets
        native.add_loss(rows, x, shift, 0.3, "logistic", 0, b, w, offsets, curvatures, sums)
        pulls, h, totals = w * (b - expit(eta)), w * expit(eta) * expit(-eta), sums.sum(axis=0)
        close(curvatures, h)
        close(totals[:-3], [*pulls @ X, *h @ X, *h @ X**2, pulls.sum(), h.sum()])
        close(totals[-2], w @ (np.logaddexp(0, eta) - b * eta))


@pytest.mark.parametrize("how", STORAGES)
@pytest.mark.parametrize(("fits", "classes"), [(1, 1), (6, 1), (11, 1), (1, 3), (6, 4)])
def test_a_batch(native, how, fits, classes):
    used = fits * classes
    lanes = -(-used // 8) * 8
    for rng, A, _, w in problems():
        (n, d), ones = A.shape, np.column_stack([A, np.ones(len(A))])
        X = rng.standard_normal((d + 1, lanes)) * (rng.random((d + 1, 1)) < 0.7) / d**0.5
        b, roles = rng.integers(0, max(classes, 2), n), rng.integers(0, 3, n, np.int32)
        counts = rng.integers(0, 3, (2, 3, lanes)) * 1.0 * (np.arange(lanes) < fits)
        out = np.zeros(X.shape), np.zeros((2, lanes)), np.zeros((n, lanes))
        given = "poisson", 0, b * 1.0, w, NONE, roles, *counts
        native.add_batch(stored(native, A, how), X, fits, classes, *given, *out)
        eta, weights = (ones @ X[:, :used]).reshape(n, classes, fits), w[:, None] * counts[:, roles]
        if classes == 1:
            means, wanted = np.exp(eta), b[:, None, None]
            values = (means - wanted * eta)[:, 0]
        else:
            means, wanted = softmax(eta, axis=1), np.eye(classes)[b, :, None]
            values = logsumexp(eta, axis=1) - (wanted * eta).sum(axis=1)
        trained = weights[0, :, None, :fits]
        close(out[0][:, :used], ones.T @ (trained * (wanted - means)).reshape(n, used))
        close(out[1][:, :fits], (weights[:, :, :fits] * values).sum(axis=1))
        close(out[2][:, :used], (trained * means).reshape(n, used))


def test_the_exponential_and_the_logarithm_keep_their_digits(native):
    def of(formula, eta):
        curvature, sums = np.empty(1), np.zeros((2, 8))
        one = native.Storage.dense(np.ones((1, 1)))
        native.add_loss(
            one, np.zeros(1), NONE, eta, formula, 0, np.zeros(1), NONE, NONE, curvature, sums
        )
        return sums[0, -2]

    for x in np.random.default_rng(0).uniform(-1, 1, 2000):
        assert of("poisson", 700 * x) == pytest.approx(np.exp(700 * x), rel=5e-16, abs=0)
        assert of("logistic", 40 * x**3) == pytest.approx(
            np.logaddexp(0, 40 * x**3), rel=1e-15, abs=0
        )
    assert np.isnan(of("poisson", np.nan)) and of("poisson", 1e300) < np.inf


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sp.csr_array])
def test_solves(native, form):
    rng = np.random.default_rng(1)
    for n, d in [(40, 3), (700, 37), (3000, 610)]:
        A, b = rng.standard_normal((n, d)) * (rng.random((n, d)) < 0.1), rng.standard_normal(n)
        ridge = np.linalg.solve(A.T @ A + np.eye(d), b @ A)
        for method in ("auto", "ihs-fixed"):
            np.testing.assert_allclose(
                ib.solve(form(A), b, ib.L2(1.0), method=method).x, ridge, atol=1e-8
            )
        x = ib.solve(form(A), b, ib.L1(0.5)).x
        slopes = (b - A @ x) @ A
        np.testing.assert_allclose(slopes[x != 0], 0.5 * np.sign(x[x != 0]), atol=1e-7)
        assert np.abs(slopes).max() < 0.5 + 1e-7


def test_the_stub_names_every_function(native):
    tree = ast.parse(Path(levels.__file__).with_name("_portable.pyi").read_text(encoding="utf-8"))
    named = {x.name for x in tree.body if isinstance(x, ast.FunctionDef | ast.ClassDef)}
    assert named == {name for name, value in vars(native).items() if callable(value)}


@pytest.mark.parametrize("level", ["portable", "sse"])
def test_a_variable_forces_a_level(level):
    code = "from ihsbench.kernels import levels; print(levels.native.__name__)"
    environment = os.environ | {"IHSBENCH_KERNELS": level}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert "_portable" in done.stdout if level == "portable" else "runs portable" in done.stderr
