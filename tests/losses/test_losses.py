"""Each loss with each problem, method and storage, against a conic solver and other libraries."""

import tracemalloc
from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hard_problems import POWERS, STORAGES, drawn
from oracle import curved_error, svm_error
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC

import ihsbench as ib
from ihsbench import solvers
from ihsbench.sketches import FAMILIES

N, D = 600, 5
rng = np.random.default_rng(0)
A = rng.standard_normal((N, D)) * (rng.random((N, D)) < 0.6) + [0, 0, 0, 0, 2]
ROWS = {"intercept": True, "weights": rng.integers(0, 4, N), "offset": rng.normal(0, 0.3, N)}
ETA = A @ [0.8, -0.5, 0, 0.1, 0.2] + ROWS["offset"] - 0.5
TARGETS = {loss: drawn(rng, loss, ETA) for loss in POWERS}
CLASSES = (A @ rng.standard_normal((D, 3)) + rng.gumbel(size=(N, 3))).argmax(axis=1) * 2 + 3
C, h = rng.standard_normal((4, D)), np.full(4, 0.1)
PROBLEMS = {  # each with its penalty, and its constraints
    "none": (None, lambda x: 0, lambda x: []),
    "lasso": (ib.L1(30.0), lambda x: 30 * cp.norm1(x), lambda x: []),
    "enet": (
        ib.ElasticNet(5.0, 40.0, positive=True),
        lambda x: 5 * cp.norm1(x) + 20 * cp.sum_squares(x),
        lambda x: [x >= 0],
    ),
    "box": (ib.Box(-0.2, 0.4), lambda x: 0, lambda x: [x >= -0.2, x <= 0.4]),
    "simplex": (ib.Simplex(), lambda x: 0, lambda x: [x >= 0, cp.sum(x) == 1]),
    "l1 ball": (ib.L1Ball(0.9), lambda x: 0, lambda x: [cp.norm1(x) <= 0.9]),
    "l2 ball": (ib.L2Ball(0.5), lambda x: 0, lambda x: [cp.norm2(x) <= 0.5]),
    "polytope": (ib.Polytope(C, h), lambda x: 0, lambda x: [C @ x <= h]),
}
WAYS = [{"method": "exact"}] + [
    {"method": method, "sketch": sketch}
    for method in ("ihs", "ihs-safe", "ihs-fixed")
    for sketch in FAMILIES
]


def conic_loss(loss, eta, b):
    """Half the deviance of each row, but for a term in b alone."""
    if loss in ("logistic", "poisson"):
        return (cp.logistic if loss == "logistic" else cp.exp)(eta) - cp.multiply(b, eta)
    if loss == "gamma":
        return cp.multiply(b, cp.exp(-eta)) + eta
    return 2 * cp.exp(eta / 2) + 2 * cp.multiply(b, cp.exp(-eta / 2))


@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.parametrize("loss", POWERS)
def test_each_loss_with_each_problem(loss, kind):
    (problem, penalty, limits), b = PROBLEMS[kind], TARGETS[loss]
    x, c = cp.Variable(D), cp.Variable()
    total = ROWS["weights"] @ conic_loss(loss, A @ x + c + ROWS["offset"], b) + penalty(x)
    cp.Problem(cp.Minimize(total / N), limits(x)).solve(cp.CLARABEL)
    result = ib.solve(A, b, problem, loss=loss, **ROWS)
    np.testing.assert_allclose([*result.x, result.intercept], [*x.value, c.value], atol=3e-4)
    sketched = ib.solve(A, b, problem, loss=loss, method="ihs-fixed", **ROWS)
    np.testing.assert_allclose(sketched.x, result.x, atol=1e-8)


@cache
def certified(loss):
    result = ib.solve(A, TARGETS[loss], ib.L1(9.0), loss=loss, **ROWS)
    assert curved_error(A, TARGETS[loss], POWERS[loss], ib.L1(9.0), result, ROWS) < 1e-9
    return result


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("storage", STORAGES)
def test_each_method_and_storage(storage, way):
    loss = "poisson" if storage in ("sparse", "columns") else "logistic"
    result = ib.solve(STORAGES[storage](A), TARGETS[loss], ib.L1(9.0), loss=loss, **ROWS, **way)
    assert bool(result.m) == ("sketch" in way)
    np.testing.assert_allclose(result.x, certified(loss).x, atol=1e-8)
    assert result.intercept == pytest.approx(certified(loss).intercept, abs=1e-8)


def test_one_sketched_step_helps_and_claims_nothing():
    with pytest.warns(ib.ConvergenceWarning, match="One pass"):
        result = ib.solve(
            A, TARGETS["logistic"], loss="logistic", method="sketch-and-solve", gamma=40
        )
    assert result.iterations == 1 and result.objective < 0.95 * N * np.log(2)


@pytest.mark.parametrize("storage", ["rows", "sparse", "mapped", "dask"])
def test_an_offset_in_least_squares_is_taken_from_b(storage):
    result = ib.solve(STORAGES[storage](A), ETA, intercept=True, offset=ROWS["offset"])
    np.testing.assert_allclose(
        [*result.x, result.intercept], [0.8, -0.5, 0, 0.1, 0.2, -0.5], atol=1e-9
    )


def test_the_objective_is_half_the_deviance():
    from sklearn.metrics import mean_tweedie_deviance

    for loss in ("poisson", "gamma", "tweedie:1.5"):
        result = ib.solve(A, TARGETS[loss], loss=loss, intercept=True)
        means = np.exp(A @ result.x + result.intercept)
        deviance = mean_tweedie_deviance(TARGETS[loss], means, power=POWERS[loss])
        assert result.objective == pytest.approx(N * deviance / 2)


def test_signs_and_proportions_are_classes_too():
    b = TARGETS["logistic"]
    best = ib.solve(np.vstack([A, A]), np.r_[b, b[::-1]], loss="logistic")
    signs = ib.solve(np.vstack([A, A]), 2 * np.r_[b, b[::-1]] - 1, loss="logistic")
    shares = ib.solve(A, (b + b[::-1]) / 2, loss="logistic", weights=2)
    np.testing.assert_allclose([signs.x, shares.x], [best.x, best.x], atol=1e-9)


@pytest.mark.parametrize("loss", [*POWERS, "multinomial"])
def test_lambda_max_is_where_the_first_coefficient_leaves_zero(loss):
    b, rows = (CLASSES, {"intercept": True}) if loss == "multinomial" else (TARGETS[loss], ROWS)
    at, under = (
        ib.solve(A, b, ib.L1(f, relative=True), loss=loss, **rows) for f in (1.0001, 0.999)
    )
    assert not at.x.any() and np.count_nonzero(under.x) == 1


@pytest.mark.parametrize(
    ("loss", "value"),
    [("logistic", 2), ("logistic", -0.5), ("poisson", -1), ("gamma", 0), ("multinomial", 0.5)],
)
@pytest.mark.parametrize("storage", ["rows", "dask"])
def test_a_target_out_of_range_is_named(storage, loss, value):
    b = np.ones(N)
    b[417] = value
    with pytest.raises(ib.InputError, match=rf"{loss} loss needs .* row 417 .* has {value}\."):
        ib.solve(STORAGES[storage](A), b, loss=loss)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "logit"}, "Did you mean 'logistic'"),
        ({"loss": "tweedie"}, "needs its power"),
        ({"loss": "tweedie:3"}, "from 1 to 2"),
        ({"loss": "poisson", "offset": [1, 2]}, "offset must have one value for each row"),
        ({"loss": "logistic", "intercept": True}, "one class"),
        ({"loss": "multinomial", "offset": np.ones(N)}, "every class alike"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ib.InputError, match=message):
        ib.solve(A, np.ones(N), **options)


def test_a_wild_start_and_wild_counts():
    b = np.rint(1e9 * TARGETS["gamma"])
    best = ib.solve(A, b, loss="poisson", intercept=True)
    with_ones = ib.solve(np.c_[A, np.ones(N)], b, loss="poisson", x0=np.full(D + 1, 500.0))
    np.testing.assert_allclose(with_ones.x, [*best.x, best.intercept], atol=1e-8)


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
@pytest.mark.parametrize(
    ("shape", "problem", "solver"),
    [
        ("n=3000,d=20000,density=0.001", ib.L2(1.0), solvers.CONJUGATE),
        ("n=3000,d=20000,density=0.001", ib.L1(0.3, relative=True), solvers.BY_PATH),
        ("n=2000,d=700,correlation=0.5", ib.ElasticNet(0.1, 3.0, relative=True), solvers.BY_PATH),
    ],
)
def test_many_columns_meet_the_optimality_conditions(shape, problem, solver, loss):
    X, y = ib.load(f"gaussian:{shape}")
    b = np.digitize(y, np.quantile(y, [0.3, 0.6] if loss == "multinomial" else [0.3]))
    result = ib.solve(X, b, problem, loss=loss, intercept=True)
    eta, onehot = X @ result.x + result.intercept, np.eye(b.max() + 1)[b]
    residual = onehot - softmax(eta if eta.ndim == 2 else np.c_[0 * eta, eta], axis=1)
    residual = residual if eta.ndim == 2 else residual[:, 1]
    fraction, l2 = problem.strengths()
    l1 = fraction * np.abs(X.T @ (onehot - onehot.mean(axis=0))).max()
    g = X.T @ residual - l2 * result.x
    violation = np.where(result.x == 0, np.abs(g) - l1, np.abs(g - l1 * np.sign(result.x)))
    assert result.plan.running.solver == solver
    assert violation.max() < 1e-6 and np.abs(residual.sum(axis=0)).max() < 1e-6


@pytest.mark.parametrize("way", WAYS[:1] + WAYS[5:10], ids=str)
@pytest.mark.parametrize("storage", STORAGES)
def test_several_classes(storage, way):
    rival = LogisticRegression(C=0.2, solver="newton-cholesky", tol=1e-13)
    rival.fit(A, CLASSES, ROWS["weights"])
    rows = ROWS | {"offset": None}
    result = ib.solve(STORAGES[storage](A), CLASSES, ib.L2(5.0), loss="multinomial", **rows, **way)
    np.testing.assert_allclose(result.x, rival.coef_.T, atol=1e-8)
    np.testing.assert_allclose(result.intercept, rival.intercept_, atol=1e-8)


def test_several_classes_take_only_penalties():
    with pytest.raises(ib.InputError, match="takes no simplex"):
        ib.solve(A, CLASSES, ib.Simplex(), loss="multinomial")


@pytest.mark.parametrize("storage", [np.asarray, np.asfortranarray])
def test_memory_is_a_few_vectors(storage):
    X = storage(np.random.default_rng(0).standard_normal((100_000, 100)))
    b = 1.0 * (X[:, 0] + np.random.default_rng(1).logistic(size=len(X)) > 0)
    ib.solve(X, b, loss="logistic", intercept=True)
    tracemalloc.start()
    ib.solve(X, b, loss="logistic", intercept=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * b.nbytes == X.nbytes / 5


@pytest.mark.parametrize("C", [1e-9, 0.3, 1e4])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_a_tall_svm(storage, C):
    y = 2 * TARGETS["logistic"] - 1
    result = ib.svm(storage(A), y, C)
    rival = LinearSVC(C=C, fit_intercept=False, dual=False, tol=1e-12).fit(A, y)
    assert "squared hinge" in str(result.plan)
    np.testing.assert_allclose(result.x, rival.coef_[0], rtol=1e-5)
    margins = np.maximum(1 - y * (A @ result.x), 0)
    assert result.objective == pytest.approx(result.x @ result.x / 2 + C * margins @ margins)
    np.testing.assert_allclose(result.x, 2 * C * (y * margins) @ A, atol=1e-9 * C)


@pytest.mark.parametrize("scale", [1, 1e4])
def test_a_tall_svm_keeps_its_promise_on_separable_classes(scale):
    X, y = A[:104] * scale, np.sign(A[:104] @ [1, 1, 0, 0, 0.01])
    assert svm_error(X, y, 1.0)(ib.svm(X, y).x) < 1e-9


@pytest.mark.parametrize("mean", [1e3, 1e9])
def test_a_first_step_that_overflows(mean):
    result = ib.solve(np.ones((100, 1)), np.full(100, mean), loss="poisson")
    assert result.x[0] == pytest.approx(np.log(mean), abs=1e-9)


@pytest.mark.parametrize("loss", POWERS)
def test_a_huge_offset_goes_into_the_intercept(loss):
    plain = ib.solve(A, TARGETS[loss], loss=loss, intercept=True)
    moved = ib.solve(A, TARGETS[loss], loss=loss, intercept=True, offset=np.full(N, 800.0))
    np.testing.assert_allclose([*moved.x, moved.intercept + 800], [*plain.x, plain.intercept])


def test_an_empty_column_gets_zero():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = np.insert(rng.random((30, 5)) < 0.1, 2, 0, axis=1)
        assert ib.solve(X, rng.gamma(1, 1, 30), loss="gamma", intercept=True).x[2] == 0


def test_rare_columns_whose_curvature_fades(real):
    X, y = ib.load("w4a")
    result = ib.solve(X, y, ib.L1(0.1), loss="logistic", intercept=True)
    g = X.T @ ((y > 0) - expit(X @ result.x + result.intercept))
    assert np.abs(g).max() < 0.1 + 1e-7 and g @ result.x == pytest.approx(0.1 * abs(result.x).sum())
    with pytest.warns(ib.ConvergenceWarning, match="no minimiser"):
        ib.solve(X, y, loss="logistic", intercept=True)


def test_an_svm_whose_margin_has_moved_since_its_hessian():
    X, y = np.c_[A, A] * 1e5, 2 * TARGETS["logistic"] - 1
    assert ib.svm(X, y, 1e-6).iterations < 30
