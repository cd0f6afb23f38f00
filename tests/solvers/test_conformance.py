"""Every problem, method and storage, against other libraries' answers."""

from functools import cache

import numpy as np
import pytest
import quadprog
import scipy.sparse as sp
from scipy import linalg, optimize
from sklearn import linear_model
from sklearn.svm import LinearSVC

import ihsbench as ib
from ihsbench.sketches import FAMILIES
from ihsbench.solvers import METHODS

rng = np.random.default_rng(0)
N, D = 1200, 8
A = rng.standard_normal((N, D)) * (rng.random((N, D)) < 0.5) * np.geomspace(0.5, 3, D)
A[:, 1] += A[:, 0]
b = A @ [1, -2, 0, 0, 0.5, 0, 0.1, -0.3] + 0.3 * rng.standard_normal(N)
C, E = rng.standard_normal((6, D)), rng.standard_normal((2, D))
h, f = rng.random(6), rng.standard_normal(2) / 5
TIGHT = {"fit_intercept": False, "tol": 1e-14, "max_iter": 10**5}


def fitted(model):
    return model.fit(A, b).coef_


def by_quadprog(rows, limits, equalities):
    return quadprog.solve_qp(A.T @ A, A.T @ b, -rows.T, -limits, equalities)[0]


LASSO, RIDGE = (
    fitted(linear_model.Lasso(60 / N, **TIGHT)),
    fitted(linear_model.Ridge(300, fit_intercept=False)),
)
CASES = {
    "least squares": (None, linalg.lstsq(A, b)[0]),
    "lasso": (ib.L1(60), LASSO),
    "relative lasso": (ib.L1(60 / np.abs(A.T @ b).max(), relative=True), LASSO),
    "positive lasso": (
        ib.L1(60, positive=True),
        fitted(linear_model.Lasso(60 / N, positive=True, **TIGHT)),
    ),
    "ridge": (ib.L2(300), RIDGE),
    "elastic net": (
        ib.ElasticNet(60, 180),
        fitted(linear_model.ElasticNet(240 / N, l1_ratio=0.25, **TIGHT)),
    ),
    # A penalised solution also solves the ball of its own radius.
    "l1 ball": (ib.L1Ball(np.abs(LASSO).sum()), LASSO),
    "l2 ball": (ib.L2Ball(np.linalg.norm(RIDGE)), RIDGE),
    "loose l1 ball": (ib.L1Ball(100), linalg.lstsq(A, b)[0]),
    "loose l2 ball": (ib.L2Ball(100), linalg.lstsq(A, b)[0]),
    "nnls": (ib.Box(0), optimize.nnls(A, b)[0]),
    "box": (ib.Box(np.full(D, 0.05), 0.4), optimize.lsq_linear(A, b, (0.05, 0.4), "bvls").x),
    "simplex": (
        ib.Simplex(),
        by_quadprog(np.vstack([np.ones(D), -np.eye(D)]), np.eye(D + 1)[0], 1),
    ),
    "polytope": (ib.Polytope(C, h, E, f), by_quadprog(np.vstack([E, C]), np.r_[f, h], 2)),
}
WAYS = [("exact", None), ("auto", None)]
WAYS += [(method, sketch) for method in METHODS if method not in dict(WAYS) for sketch in FAMILIES]
storages = pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])


@storages
@pytest.mark.parametrize(("method", "sketch"), WAYS)
@pytest.mark.parametrize("case", CASES)
def test_conformance(case, method, sketch, storage):
    problem, expected = CASES[case]
    if method == "sketch-and-solve":
        with pytest.warns(ib.ConvergenceWarning, match="cannot certify"):
            result = ib.solve(storage(A), b, problem, method=method, sketch=sketch, gamma=50)
        assert result.status == "max_iter" and result.residual > 1e-8
        assert np.linalg.norm(A @ (result.x - expected)) < 3 * np.sqrt(1 / 49) * np.linalg.norm(
            b - A @ expected
        )
        return
    result = ib.solve(storage(A), b, problem, method=method, sketch=sketch, gamma=sketch and 15)
    assert result.status == "converged" and result.residual < 1e-9 and result.sketch == sketch
    assert np.linalg.norm(A @ (result.x - expected)) <= 1e-9 * np.linalg.norm(A @ expected)
    if case != "polytope":
        np.testing.assert_array_equal(result.x == 0, np.abs(expected) < 1e-12)
    if method in ("ihs-safe", "ihs-fixed"):
        objectives = np.array([record.objective for record in result.trace])
        assert (np.diff(objectives) <= 1e-14 * objectives[0]).all()


@cache
def classes():
    X = np.random.default_rng(1).standard_normal((25, 900)) * (
        np.random.default_rng(2).random((25, 900)) < 0.2
    )
    X[:, 0] *= 30
    y = np.where(X[:, 0] > 0, 7, 3)
    return (
        X,
        y,
        LinearSVC(C=0.5, dual=True, random_state=0, **TIGHT | {"tol": 1e-12}).fit(X, y).coef_[0],
    )


@pytest.mark.filterwarnings("ignore:Liblinear failed")
@storages
@pytest.mark.parametrize(
    ("method", "sketch"), [way for way in WAYS if way[0] != "sketch-and-solve"]
)
def test_svm(method, sketch, storage):
    X, y, expected = classes()
    result = ib.svm(storage(X), y, C=0.5, method=method, sketch=sketch, gamma=sketch and 15)
    np.testing.assert_allclose(result.x, expected, atol=1e-9)


def test_an_svm_needs_two_classes():
    with pytest.raises(ib.InputError, match="exactly two values"):
        ib.svm(np.eye(3), [1, 2, 3])


@pytest.mark.parametrize("method", ["auto", "exact", "ihs-fixed"])
def test_the_path_matches_scikit_learn_and_pays_once(method, monkeypatch):
    from ihsbench.qp.hessian import Hessian

    built, original = [], Hessian.__init__
    monkeypatch.setattr(Hessian, "__init__", lambda *args: built.append(1) or original(*args))
    path = ib.lasso_path(A, b, method=method)
    expected = linear_model.lasso_path(A, b, alphas=path.lambdas / N, tol=1e-14, max_iter=10**5)[
        1
    ].T
    np.testing.assert_allclose(path.coefs, expected, atol=1e-8)
    assert len(built) <= 3 and not path.coefs[0].any() and path.coefs[1].any()
    np.testing.assert_allclose(
        ib.lasso_path(A, b, [60, 1e9], method=method).coefs, [LASSO, 0 * LASSO], atol=1e-8
    )
