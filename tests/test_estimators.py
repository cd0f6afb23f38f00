import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from ihsbench.estimators import SketchedElasticNet, SketchedLasso, SketchedRidge

rng = np.random.default_rng(0)
X = rng.standard_normal((400, 7)) * (rng.random((400, 7)) < 0.4) + [0, 0, 0, 0, 0, 0, 50]
y = X @ [1, -2, 0, 0, 3, 0, 0.5] + 7 + rng.standard_normal(400)


@parametrize_with_checks(
    [SketchedLasso(), SketchedElasticNet(), SketchedRidge(), SketchedRidge(method="ihs-fixed")]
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
