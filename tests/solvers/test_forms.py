"""Each solver. Large data calls for it, and small data is given it by a plan of one stage."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from hard_problems import KINDS, STORAGES, awkward, weighted
from oracle import true_error
from sklearn import linear_model

import ihsbench as ib
from ihsbench import solvers
from ihsbench.estimators import SketchedElasticNet, SketchedRidge
from ihsbench.matrices.api import as_problem_data
from ihsbench.solvers import (
    conjugate,
    driver,
    hessians,
    proximal,
    rank,
    set_search,
    wide,
    working_set,
)
from ihsbench.solvers.costs import CostModel
from ihsbench.solvers.path import curvature
from ihsbench.solvers.result import Plan, Stage
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import objective_of, start_at

ZEROS, SMOOTH = ("lasso", "enet", "nnls", "simplex", "l1ball"), ("ls", "ridge")
USUAL = CostModel()
FLOAT32 = CostModel(gram_product=1e12, sparse_product=1e15, search_float32_passes=np.inf)
ROUGH_FLOAT32 = CostModel(gram_product=1e12, sparse_product=1e15)
DEAR_FACTORS = CostModel(square_value=1e9)
FORMS = {  # the solver, the kinds of problem that it takes, costs that suit the form, and its mark
    "float64": (solvers.GRAM, KINDS, USUAL, (rank, "of_gram")),
    "float32": (solvers.GRAM, KINDS, FLOAT32, (rank, "of_float32_gram")),
    "QR": (solvers.QR, KINDS, USUAL, (hessians, "from_qr")),
    "one sketch": (solvers.ONE_SKETCH, KINDS, USUAL, (hessians, "from_sketch")),
    "search in AᵀA": (solvers.IN_GRAM, ZEROS, ROUGH_FLOAT32, (set_search, "_gram_for_search")),
    "search by passes": (solvers.BY_PATH, ZEROS, USUAL, (working_set, "grown")),
    "search by a path": (solvers.BY_PATH, ("lasso", "enet"), USUAL, (set_search, "_reached")),
    "sweeps, and no factor": (solvers.BY_PATH, ZEROS, DEAR_FACTORS, (proximal, "proximal_steps")),
    "proximal": (solvers.PROXIMAL, ZEROS, DEAR_FACTORS, (proximal, "proximal_steps")),
    "conjugate": (solvers.CONJUGATE, SMOOTH, USUAL, (conjugate, "_error_bound")),
    "wide": (solvers.ROW_SYSTEM, SMOOTH, USUAL, (wide, "dual_steps")),
    "wide, with kinks": (solvers.ROW_SYSTEM, ("enet",), USUAL, (wide, "_longest")),
}

STORAGES_TRIED = {
    "wide": 4,
    "wide, with kinks": 4,
    "proximal": 5,
    "conjugate": 5,
}  # One cannot stream, and Dask is slow.


design = cache(ib.load)


@cache
def case(seed):
    """Every form meets the same ones, and the oracle is slow."""
    A, b, problem, stated, about = awkward(seed)
    rng = np.random.default_rng(seed)
    options, tol = weighted(rng, len(b)), rng.choice([1e-3, 1e-6, 1e-10, 1e-12])
    return A, b, problem, options, tol, true_error(A, b, stated, **options), about


def forced(solver, A, b, problem, settings, **options):
    """The result of a plan of one stage. If that gives up, the solve has stalled."""
    objective = objective_of(as_problem_data(A, b, **options), problem)
    warm = start_at(objective)._replace(conditioning=rank.Conditioning.GOOD, on_working_set=True)
    plan = Plan("any", *A.shape, "", (Stage(solver, 1.0),))
    return driver.run(objective, warm, settings, plan=plan).result


@pytest.mark.parametrize("form", FORMS)
def test_converged_is_never_claimed_falsely(form, monkeypatch):
    solver, kinds, costs, (module, mark) = FORMS[form]
    calls, original = [], getattr(module, mark)
    monkeypatch.setattr(module, mark, lambda *a, **k: calls.append(1) or original(*a, **k))
    monkeypatch.setattr(set_search, "FEW", 0)
    monkeypatch.setattr(curvature, "MOST_FACTORED", 0 if costs is DEAR_FACTORS else 500)
    monkeypatch.setattr(working_set, "FEWEST_SPARES", 1)
    monkeypatch.setattr(conjugate, "ROUND", 100)
    monkeypatch.setattr(proximal, "MOST_STEPS", 400)
    seeds, certified = [seed for seed in range(4000, 6000) if KINDS[seed % 10] in kinds], 0
    for seed in seeds[:120]:
        A, b, problem, options, tol, error, about = case(seed)
        storage = np.random.default_rng([seed, 1]).choice(
            list(STORAGES)[: STORAGES_TRIED.get(form)]
        )
        calls.clear()
        settings = Settings(tol=tol, costs=costs)
        result = forced(solver, STORAGES[storage](A), b, problem, settings, **options)
        if result.status == "converged":
            assert result.plan.running.solver == solver
            assert error(result.x) <= 10 * tol, (seed, about, storage)
            certified += bool(calls)
    assert certified >= 30


def one_hot(n, levels, rng):
    blocks = [sp.eye_array(k, format="csr")[rng.zipf(1.3, n) % k] for k in levels]
    return sp.hstack(blocks, format="csr")


def kkt_violation(A, b, result, lam):
    residual = b - A @ result.x - result.intercept
    g = A.T @ residual
    at_zero = np.maximum(np.abs(g) - lam, 0)
    violation = np.where(result.x == 0, at_zero, np.abs(g - lam * np.sign(result.x)))
    return max(violation.max(), abs(residual.sum())) / lam


@pytest.mark.parametrize(
    ("name", "fraction", "outer", "inner"),
    [
        ("gaussian:n=2000,d=100000,density=0.001", 0.3, solvers.BY_PATH, solvers.GRAM),
        ("gaussian:n=40000,d=6000,density=0.002", 0.005, solvers.BY_PATH, solvers.PROXIMAL),
        ("gaussian:n=4000,d=900,correlation=0.9", 0.05, solvers.BY_PATH, solvers.GRAM),
    ],
)
def test_lasso_on_many_columns_meets_the_optimality_conditions(name, fraction, outer, inner):
    A, b = design(name)
    lam = fraction * np.abs(A.T @ (b - b.mean())).max()
    result = ib.solve(A, b, ib.L1(fraction, relative=True), intercept=True)
    assert (result.plan.running.solver, result.plan.inner.running.solver) == (outer, inner)
    assert kkt_violation(A, b, result, lam) < 1e-8


@pytest.mark.parametrize("problem", [ib.L1(0.3, relative=True), ib.L1Ball(3.0), ib.Simplex()])
def test_memory_follows_the_working_set(problem):
    A, b = design("gaussian:n=2000,d=100000,density=0.001")
    ib.solve(A[:, :500], b, problem)  # It loads the solvers.
    tracemalloc.start()
    result = ib.solve(A, b, problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6 and result.residual < 1e-10  # AᵀA would take 80 GB.


def test_ridge_on_a_one_hot_table_factors_nothing():
    rng = np.random.default_rng(0)
    A, b = one_hot(60000, (5, 40, 3000), rng), rng.standard_normal(60000)
    result = ib.solve(A, b, ib.L2(1.0), intercept=True)
    residual = b - A @ result.x - result.intercept
    assert result.plan.running.solver == solvers.CONJUGATE
    np.testing.assert_allclose(A.T @ residual, result.x, atol=1e-8)


def test_least_squares_on_a_one_hot_table_is_not_made_dense(monkeypatch):
    from ihsbench.matrices.sparse import Sparse

    monkeypatch.delattr(Sparse, "stored")
    rng = np.random.default_rng(0)
    A, b = one_hot(30000, (5, 40, 700), rng), rng.standard_normal(30000)
    result = ib.solve(A, b, intercept=True)
    np.testing.assert_allclose(A.T @ (b - A @ result.x - result.intercept), 0, atol=1e-8)


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_wide_ridge_goes_through_the_rows(storage):
    A, b = ib.load("gaussian:n=60,d=900,density=0.05")
    A = A.toarray()
    weights = np.random.default_rng(0).integers(0, 4, 60)
    result = ib.solve(storage(A), b, ib.L2(2.0), intercept=True, weights=weights)
    expected = linear_model.Ridge(2.0, solver="svd").fit(A, b, weights)
    assert result.plan.running.solver == solvers.ROW_SYSTEM
    np.testing.assert_allclose(result.x, expected.coef_, atol=1e-10)
    assert result.intercept == pytest.approx(expected.intercept_)


@pytest.mark.parametrize("rows", ["all different", "all alike"])
def test_a_gram_matrix_in_float32_keeps_the_promise(rows, monkeypatch):
    """Repeated rows round alike, which is the worst case for it."""
    from ihsbench.matrices.base import Matrix

    A, b = ib.load("gaussian:n=60000,d=160,correlation=0.97")
    if rows == "all alike":
        A = np.repeat(A[:3000], 20, axis=0)[np.arange(60000).reshape(-1, 400).T.ravel()]
    asked, gram = [], Matrix.gram
    monkeypatch.setattr(Matrix, "gram", lambda A, p=np.float64: asked.append(p) or gram(A, p))
    result = ib.solve(A + 100, b, intercept=True)
    centred = (A + 100) - (A + 100).mean(axis=0)
    best = centred @ np.linalg.lstsq(centred, b)[0]
    assert asked == [np.float32]
    assert np.linalg.norm(centred @ result.x - best) <= 1e-10 * np.linalg.norm(best)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("ours", [SketchedRidge, SketchedElasticNet])
def test_several_targets_share_one_gram_matrix(ours, storage, monkeypatch):
    from ihsbench.matrices.base import Matrix

    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 11)) + rng.uniform(-50, 50, 11)
    Y, weights = X @ rng.standard_normal((11, 4)) + rng.standard_normal((500, 4)), rng.random(500)
    theirs = getattr(linear_model, ours.__name__.removeprefix("Sketched"))
    expected = theirs(0.1, tol=1e-14, max_iter=10**5).fit(X, Y, weights)
    formed, gram = [], Matrix.gram
    monkeypatch.setattr(Matrix, "gram", lambda *args: formed.append(1) or gram(*args))
    model = ours(0.1).fit(STORAGES[storage](X), Y, weights)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-8)
    np.testing.assert_allclose(model.intercept_, expected.intercept_, atol=1e-6)
    assert len(formed) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, -1]}, "no negative value"),
        ({"weights": [0, 0]}, "not zero"),
        ({"weights": [1]}, "one value for each row"),
        ({"weights": [1, np.nan]}, "NaN"),
        ({"intercept": 1.5}, "True or False"),
    ],
)
def test_bad_weights_and_intercepts(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.solve(np.eye(2), np.ones(2), **options)
