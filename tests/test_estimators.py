import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from ihsbench.estimators import (
    SketchedElasticNet,
    SketchedElasticNetCV,
    SketchedGLM,
    SketchedGLMCV,
    SketchedLasso,
    SketchedLassoCV,
    SketchedLinearRegression,
    SketchedLogisticRegression,
    SketchedLogisticRegressionCV,
    SketchedRidge,
    SketchedRidgeCV,
)

rng = np.random.default_rng(0)
X = rng.standard_normal((400, 7)) * (rng.random((400, 7)) < 0.4) + [0, 0, 0, 0, 0, 0, 50]
y = X @ [1, -2, 0, 0, 3, 0, 0.5] + 7 + rng.standard_normal(400)


@parametrize_with_checks(
    [
        SketchedLinearRegression(),
        SketchedLasso(),
        SketchedElasticNet(),
        SketchedRidge(),
        SketchedRidge(method="ihs-fixed"),
        SketchedLassoCV(alphas=10, cv=3),
        SketchedElasticNetCV(alphas=10, cv=3),
        SketchedRidgeCV(alphas=10, cv=3),
        SketchedLogisticRegression(),
        SketchedLogisticRegressionCV(Cs=[0.1, 1.0], cv=3),
        SketchedGLM(),
        SketchedGLMCV(alphas=[0.1, 1.0], cv=3),
    ]
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("weights", [None, rng.integers(0, 5, 400)])
@pytest.mark.parametrize("method", ["auto", "ihs-safe"])
@pytest.mark.parametrize("options", [{}, {"positive": True}, {"fit_intercept": False}])
@pytest.mark.parametrize("ours", [SketchedLasso, SketchedElasticNet, SketchedRidge])
def test_the_same_fit_as_scikit_learn(ours, options, method, weights, storage):
    theirs = getattr(linear_model, ours.__name__.removeprefix("Sketched"))
    expected = theirs(0.1, tol=1e-13, max_iter=10**5, **options).fit(X, y, weights)
    model = ours(0.1, method=method, **options).fit(storage(X), y, weights)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6)
    np.testing.assert_allclose(model.predict(storage(X)), expected.predict(X), atol=1e-5)


def test_an_intercept_does_not_densify():
    wide, target = (
        sp.random_array((100000, 200), density=0.002, format="csr", rng=0),
        rng.standard_normal(100000),
    )
    SketchedLasso(1e-5).fit(wide, target)
    tracemalloc.start()
    SketchedLasso(1e-5).fit(wide, target)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # Dense, it would take 160 MB.


def test_grid_search_in_two_processes():
    search = GridSearchCV(
        make_pipeline(StandardScaler(), SketchedLasso()),
        {"sketchedlasso__alpha": [9, 0.01]},
        n_jobs=2,
    )
    assert (
        search.fit(X, y).best_params_ == {"sketchedlasso__alpha": 0.01} and search.best_score_ > 0.7
    )


def test_warm_start_and_warning():
    model = SketchedLasso(0.1, method="ihs-fixed", warm_start=True)
    assert model.fit(X, y).n_iter_ > 2 >= model.fit(X, y).n_iter_
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        SketchedLasso(0.1, method="ihs", max_iter=2).fit(X, y)


NAMES = ["dask", "_mask", "sparse", "toarray", "fit", "dtype", "chunks"]  # once read as attributes


@pytest.mark.parametrize("rows", [1, 12])  # A long frame is read by columns.
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_work_whatever_their_columns_are_called(frame, rows):
    table = frame(dict(zip(NAMES, np.tile(X, (rows, 1)).T, strict=True)))
    model = SketchedLinearRegression().fit(table, np.tile(y, rows))
    expected = linear_model.LinearRegression().fit(X, y)
    if hasattr(linear_model.LinearRegression().fit(table[:400], y), "feature_names_in_"):
        assert list(model.feature_names_in_) == NAMES  # scikit-learn 1.6 cannot name Polars 2's.
    np.testing.assert_allclose(model.predict(table)[:400], expected.predict(X))


@pytest.mark.parametrize("storage", ["dask", "mapped"])
def test_large_inputs_are_streamed(storage):
    big = np.tile(X, (2500, 1))
    np.save("X.npy", big)
    data = np.load("X.npy", mmap_mode="r")
    if storage == "dask":
        data = da.tile(da.from_array(np.tile(X, (50, 1))), (50, 1))
    target, model = np.tile(y, 2500), SketchedRidge()
    model.fit(data, target).predict(data)
    tracemalloc.start()
    predicted = model.fit(data, target).predict(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < big.nbytes * 0.6
    np.testing.assert_allclose(predicted, linear_model.Ridge().fit(big, target).predict(big))


def test_what_solve_refuses_is_refused():
    masked, broken = np.ma.masked_equal(X, 0), sp.csr_array(X)
    broken.indices[3] = 99
    for bad in (masked, broken):
        with pytest.raises(ValueError, match=r"masked|out of range"):
            SketchedRidge().fit(bad, y)
        with pytest.raises(ValueError, match=r"masked|out of range"):
            SketchedRidge().fit(X, y).predict(bad)


def test_an_alpha_for_each_target():
    Y, alphas = np.c_[y, y**2, -y], [0.0, 3.0, 500.0]
    expected = linear_model.Ridge(np.array(alphas)).fit(X, Y)
    np.testing.assert_allclose(SketchedRidge(alphas, max_iter=None).fit(X, Y).coef_, expected.coef_)
    with pytest.raises(ValueError, match="2 values of alpha for 3"):
        SketchedRidge([1, 2]).fit(X, Y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("l1_ratio", [1.0, 0.4, 0.0])
def test_the_dual_gap_bounds_the_excess_objective(l1_ratio):
    rough = SketchedElasticNet(0.1, l1_ratio=l1_ratio, method="ihs", max_iter=2).fit(X, y)
    best = SketchedElasticNet(0.1, l1_ratio=l1_ratio).fit(X, y)
    excess = (rough.results_[0].objective - best.results_[0].objective) / len(y)
    assert 0 <= best.dual_gap_ < 1e-12 < excess <= rough.dual_gap_
    np.testing.assert_array_equal(best.sparse_coef_.toarray(), [best.coef_])


@pytest.mark.parametrize("ours", [SketchedLasso(0.1), SketchedElasticNet(0.1, l1_ratio=1)])
def test_select_from_model_keeps_the_columns_in_use(ours):
    expected = SelectFromModel(linear_model.Lasso(0.1)).fit(X, y).get_support()
    np.testing.assert_array_equal(SelectFromModel(ours).fit(X, y).get_support(), expected)
