"""Every held-out error is that of a refit, whatever the columns' scales, order or rank."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from any_sklearn import elastic_net_cv
from sklearn import linear_model, model_selection
from sklearn.exceptions import ConvergenceWarning

from ihsbench.estimators import (
    SketchedElasticNet,
    SketchedElasticNetCV,
    SketchedGLMCV,
    SketchedLassoCV,
    SketchedLogisticRegressionCV,
    SketchedRidgeCV,
)
from ihsbench.solvers.path import curvature


def awkward(seed):
    """Columns of any scale, with dummies of which one is rare, and perhaps a near or exact copy."""
    rng, n = np.random.default_rng(seed), 90
    Z = rng.normal(size=(n, 4)) + rng.normal(size=(n, 1))
    levels = np.eye(4)[np.r_[3, 3, np.arange(n - 2) % 3]]
    twin = [Z[:, :0], Z[:, :1], Z[:, :1] + 1e-6 * rng.normal(size=(n, 1))][seed % 3]
    scales = 2.0 ** rng.choice([-10, 0, 0, 0, 30], 4)
    A = np.c_[Z * scales, levels, twin * scales[0]]
    y = np.c_[Z, levels] @ rng.normal(size=8) + rng.normal(size=n)
    return A[:, rng.permutation(A.shape[1])], y


def errors_of_refits(fit, A, y):
    errors = []
    for train, test in model_selection.KFold(3).split(A):
        model = fit().fit(A[train], y[train])
        errors.append(np.mean((model.predict(A[test]) - y[test]) ** 2))
    return errors


@pytest.mark.parametrize("seed", range(18))
@pytest.mark.parametrize("l1_ratio", [0, 0.5, 1])
def test_scores_are_those_of_refits(seed, l1_ratio):
    (A, y), alphas = awkward(seed), [1e3, 1, 1e-2, 1e-5]
    if l1_ratio:
        model = SketchedElasticNetCV(alphas=alphas, l1_ratio=l1_ratio, cv=3)
    else:
        model = SketchedRidgeCV(alphas=60 * np.array(alphas), cv=3)
    for alpha, found in zip(alphas, model.fit(A, y).mse_path_, strict=True):
        refit = lambda: SketchedElasticNet(alpha, l1_ratio=l1_ratio, tol=1e-8)  # noqa: B023, E731
        first = int(l1_ratio == 1)  # With a level unseen, LASSO's own predictions are not unique.
        np.testing.assert_allclose(found[first:], errors_of_refits(refit, A, y)[first:], rtol=1e-4)


def test_no_penalty_on_dummies():
    rng = np.random.default_rng(0)
    A, y = np.c_[rng.normal(size=60), np.eye(4)[np.r_[3, np.arange(59) % 3]]], rng.normal(size=60)
    found = SketchedRidgeCV(alphas=[0, 1], cv=3).fit(A, y).mse_path_[-1]
    np.testing.assert_allclose(found, errors_of_refits(linear_model.LinearRegression, A, y))


@pytest.mark.parametrize(
    "options", [{}, {"l1_ratio": 0.9, "positive": True, "fit_intercept": False}]
)
def test_coordinate_descent_on_many_sparse_columns(options, monkeypatch):
    monkeypatch.setattr(curvature, "MOST_FACTORED", 30)
    rng, A = (
        np.random.default_rng(0),
        sp.random_array((200, 900), density=0.03, format="csr", rng=1),
    )
    y, weights = A[:, :40].sum(axis=1) + rng.normal(3, 0.3, 200), rng.integers(0, 3, 200)
    options = {"l1_ratio": 1, "alphas": 15, "eps": 0.02, "cv": 3} | options
    theirs = elastic_net_cv(tol=1e-11, max_iter=10**6, **options)
    theirs.fit(A.toarray(), y, weights)
    ours = SketchedElasticNetCV(**options).fit(A, y, weights)
    np.testing.assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-4)


def test_a_path_that_cannot_be_trusted_says_so():
    A, y = np.arange(12.0)[:, None], np.arange(12) % 6 > 0
    A = np.c_[A, np.arange(12) == 6, np.arange(12) == 1]
    with pytest.warns(ConvergenceWarning) as caught:
        SketchedGLMCV(alphas=[0, 1], cv=2).fit(A, y)
    assert any("1 of the 2 penalties" in str(each.message) for each in caught)


def test_the_edge_of_the_grid_is_a_warning():
    A = np.random.default_rng(0).normal(size=(200, 2)) * [1e4, 1]
    with pytest.warns(UserWarning, match="still falling. Scale the columns"):
        SketchedLassoCV(eps=1e-3).fit(A, A @ [1e-2, 0.01])


def test_ridges_grid_covers_the_spectrum_of_wide_data():
    A = np.random.default_rng(0).normal(size=(30, 3000))
    top = np.linalg.norm(A - A.mean(axis=0), 2) ** 2
    assert 5 * top < SketchedRidgeCV(alphas=2).fit(A, A[:, 0]).alphas_[0] < 10.01 * top


@pytest.mark.parametrize("cv", [3, model_selection.LeaveOneGroupOut()])
@pytest.mark.parametrize("kind", [SketchedLassoCV, SketchedLogisticRegressionCV, SketchedGLMCV])
def test_groups(kind, cv):
    rng = np.random.default_rng(0)
    A, y, groups = rng.normal(size=(80, 2)), rng.integers(2, size=80), rng.choice(list("uvwx"), 80)
    grid = {"Cs" if kind is SketchedLogisticRegressionCV else "alphas": [0.01, 0.1]}
    splits = list((model_selection.GroupKFold(3) if cv == 3 else cv).split(A, y, groups))
    ours, told = kind(cv=cv, **grid).fit(A, y, groups=groups), kind(cv=splits, **grid).fit(A, y)
    (name,) = (key for key in vars(ours) if key.endswith("_path_"))
    np.testing.assert_allclose(getattr(ours, name), getattr(told, name))


def test_leaving_one_out_keeps_one_gram_matrix_a_row():
    A = np.random.default_rng(0).normal(size=(200, 100))
    model = SketchedRidgeCV(alphas=[1.0, 9.0], cv=model_selection.LeaveOneOut()).fit(
        A[:, :3], A[:, 3]
    )
    tracemalloc.start()
    model.fit(A[:, 1:], A[:, 0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    theirs = linear_model.RidgeCV([9.0, 1.0], store_cv_results=True).fit(A[:, 1:], A[:, 0])
    np.testing.assert_allclose(model.mse_path_, theirs.cv_results_.T, rtol=1e-6)
    assert peak < 1.5 * 200 * 8 * 99**2
