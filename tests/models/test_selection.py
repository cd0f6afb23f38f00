import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from any_sklearn import elastic_net_cv
from sklearn import linear_model, model_selection

import ihsbench as ib
from ihsbench.estimators import (
    SketchedElasticNetCV,
    SketchedLasso,
    SketchedLassoCV,
    SketchedRidgeCV,
)
from ihsbench.models import folds

rng = np.random.default_rng(0)
X = rng.standard_normal((303, 12)) * (rng.random((303, 12)) < 0.5)
X[:, 1] += X[:, 0] + 20
y = X[:, :4] @ [1, -2, 0.2, 3] + 7 + 2 * rng.standard_normal(303)
WEIGHTS = rng.integers(0, 4, 303).astype(float)
TIGHT = {"tol": 1e-14, "max_iter": 10**6}
SPLITTERS = [
    model_selection.KFold(4, shuffle=True, random_state=0),
    model_selection.ShuffleSplit(3, random_state=0),
    model_selection.TimeSeriesSplit(3),
    model_selection.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    list(model_selection.GroupKFold(3).split(X, y, np.arange(303) % 7)),
    [(rng.integers(0, 200, 200), np.arange(200, 303)) for _ in range(2)],
]


def assert_agree(ours, theirs, rtol=1e-6):
    np.testing.assert_allclose(ours.alphas_, theirs.alphas_, rtol=1e-9)
    np.testing.assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=rtol)
    assert ours.alpha_ == pytest.approx(theirs.alpha_, rel=1e-9)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-6)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=1e-5)
    assert ours.results_[0].status == "converged"


def memory_map(array):
    np.save("X.npy", array)
    return np.load("X.npy", mmap_mode="r")


def in_blocks(array):
    return da.from_array(array, chunks=(70, -1))


@pytest.fixture(params=["sums", "views"])
def either_way(request, monkeypatch):
    """Folds as Gram matrices, and as they are for many columns."""
    if request.param == "views":
        monkeypatch.setattr(folds, "MOST_COLUMNS", 0)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize(
    "storage", [np.asarray, np.asfortranarray, pd.DataFrame, sp.csc_array, memory_map, in_blocks]
)
def test_lasso_cv_for_any_storage(storage, weights):
    expected = linear_model.LassoCV(**TIGHT).fit(X, y, weights)
    assert_agree(SketchedLassoCV().fit(storage(X), y, weights), expected)


@pytest.mark.parametrize("cv", SPLITTERS)
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_any_splitter(cv, storage, either_way):
    expected = elastic_net_cv(1, alphas=12, cv=cv, **TIGHT).fit(X, y, WEIGHTS)
    assert_agree(SketchedLassoCV(alphas=12, eps=1e-3, cv=cv).fit(storage(X), y, WEIGHTS), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"l1_ratio": [0.2, 0.9, 1.0], "alphas": 15},
        {"fit_intercept": False, "eps": 1e-5, "alphas": 15},
        {"positive": True, "alphas": [0.01, 1.0, 0.1]},
    ],
)
def test_elastic_net_cv(options, either_way):
    expected = elastic_net_cv(**options, **TIGHT).fit(X, y)
    model = SketchedElasticNetCV(**options).fit(X, y)
    assert_agree(model, expected)
    assert model.l1_ratio_ == expected.l1_ratio_


def test_ridge_cv_is_a_grid_search(either_way):
    model = SketchedRidgeCV(alphas=12, cv=3).fit(X, y)
    search = model_selection.GridSearchCV(
        linear_model.Ridge(), {"alpha": model.alphas_}, scoring="neg_mean_squared_error", cv=3
    ).fit(X, y)
    errors = -search.cv_results_["mean_test_score"]
    np.testing.assert_allclose(model.mse_path_.mean(axis=1), errors, rtol=1e-6)
    np.testing.assert_allclose(model.coef_, search.best_estimator_.coef_, atol=1e-7)
    assert model.alphas_[-1] < model.alpha_ < model.alphas_[0]


@pytest.mark.parametrize(("n", "d"), [(900, 350), (200, 3000)])
def test_many_columns(n, d):
    A = sp.random_array((n, d), density=0.1, format="csr", rng=1)
    b = A[:, :8] @ np.arange(8.0) + np.random.default_rng(1).standard_normal(n)
    options = {"alphas": 25, "eps": 0.05, "cv": 3}
    expected = elastic_net_cv(1, **options, **TIGHT).fit(A.toarray(), b)
    assert_agree(SketchedLassoCV(**options).fit(A, b), expected, rtol=1e-4)


def errors_by_fitting(estimator, A, b, alphas):
    scores = [
        model_selection.cross_val_score(
            estimator.set_params(alpha=alpha), A, b, cv=3, scoring="neg_mean_squared_error"
        )
        for alpha in alphas
    ]
    return -np.array(scores)


def awkward_tables():
    shifted = X + 1e8 * (np.arange(303) < 101)[:, None] * (np.arange(12) == 2)
    return {
        "a nearly perfect fit": (X, X[:, :4].sum(axis=1) + 1e-6 * y, [1e-7, 1e-9]),
        "large means": (X + 1e7, y + 1e7, [0.1, 0.01]),
        "one fold far from the rest": (shifted, y, [0.1, 0.01]),
        "empty and equal columns": (np.c_[X, X[:, :2], 0 * y], y, [0.1, 0.001]),
    }


@pytest.mark.parametrize("name", awkward_tables())
def test_nothing_cancels(name):
    A, b, alphas = awkward_tables()[name]
    model = SketchedLassoCV(alphas=alphas, cv=3).fit(A, b)
    expected = errors_by_fitting(SketchedLasso(), A, b, alphas)
    np.testing.assert_allclose(model.mse_path_, expected, rtol=1e-5)


def test_penalty_weights_and_bounds_reach_the_folds(either_way):
    options = {"penalty_weights": np.arange(12.0), "bounds": (-1.5, 2.0)}
    model = SketchedLassoCV(alphas=4, cv=3, **options).fit(X, y)
    expected = errors_by_fitting(SketchedLasso(**options), X, y, model.alphas_)
    np.testing.assert_allclose(model.mse_path_, expected, rtol=1e-6)
    at_the_top, below = (
        SketchedLasso(share * model.alphas_[0], **options).fit(X, y).coef_
        for share in (1.001, 0.99)
    )
    assert at_the_top[0] and not at_the_top[1:].any() and below[1:].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 1}, "cv"),
        ({"cv": 400}, "fewer folds"),
        ({"cv": [([0, 1], [999])]}, "numbers of rows"),
        ({"alphas": [-1.0]}, "alphas"),
        ({"bounds": 3}, "pair"),
        ({"penalty_weights": [1.0]}, "each column"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(ib.InputError, match=message):
        SketchedLassoCV(**options).fit(X, y)
