"""Every form of every rival solves the problem that it is timed on."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp

import ihsbench as ib
from ihsbench.bench.experiments import rivals
from ihsbench.bench.experiments.rivals import generalised
from ihsbench.bench.experiments.rivals.data import Data
from ihsbench.errors import Skipped
from ihsbench.kernels import threads
from ihsbench.losses.api import loss_named
from ihsbench.problems.separable import Separable

PROBLEMS = [Separable(), Separable(ridge=3.0), Separable(20.0), Separable(20.0, 3.0, lower=0.0)]


@pytest.fixture(autouse=True)
def bounded(monkeypatch):
    """On about one shuffle in 100, LIBLINEAR circles the answer. Only a race has a time limit."""
    monkeypatch.setattr(generalised, "MANY", 5000)
    monkeypatch.setattr("skglm.penalties.separable.bool_", bool)  # Numba's needs its compiler.


def table(n=300):
    """With an empty column, a constant one and a repeated one."""
    rng = np.random.default_rng(0)
    A = rng.random((n, 12)) * (rng.random((n, 12)) < 0.5)
    A[:, 0], A[:, 1], A[:, 2] = 0, 1, A[:, 3]
    return A, A @ rng.standard_normal(12) * 5 + rng.standard_normal(n) + 9


EVERYDAY = [name for name in rivals.RIVALS if name not in ("adelie", "glmnet")]  # They come apart.


def answers(data, problem, names=EVERYDAY, tol=1e-12):
    for name in names:
        with suppress(Skipped), warnings.catch_warnings(action="ignore"):
            for form, solve in rivals.forms(name, data, problem):
                yield f"{name}: {form}", solve(tol)


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("layout", [np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("intercept", [False, True])
def test_each_form_finds_the_fit_and_spoils_no_data(problem, layout, intercept):
    A, b = table()
    data = Data(layout(A), b, intercept)
    best = ib.solve(A, b, problem, intercept=intercept).x
    found = {
        form: x for form, x in answers(data, problem) if form != "lstsq: QR"
    }  # needs full rank
    assert len(found) >= 2 and np.array_equal(sp.csr_array(data.A).toarray(), A)
    for form, x in found.items():
        assert np.abs(data.centred(A @ (x - best))).max() < 1e-6, form


@pytest.mark.parametrize("intercept", [False, True])
def test_lars_meets_the_optimality_conditions_on_wide_data(intercept):
    A, b = ib.load("gaussian:n=20,d=60,correlation=0.7")
    data = Data(A + 1, b + 5, intercept)
    x = dict(rivals.forms("sklearn", data, Separable(0.5)))["LARS"](0.1)
    slopes = data.correlations(data.b - data.A @ x)
    assert x.any() and slopes[x != 0] == pytest.approx(0.5 * np.sign(x[x != 0]))
    assert np.abs(slopes).max() == pytest.approx(0.5)


@pytest.mark.parametrize("n", [8, 300])
def test_ridge_tall_or_wide(n):
    A, b = table(n)
    centred = A - A.mean(axis=0)
    best = np.linalg.solve(centred.T @ centred + 3 * np.eye(12), centred.T @ b)
    found = dict(answers(Data(A, b, intercept=True), PROBLEMS[1], ["cholesky"]))
    assert found and all(np.allclose(x, best) for x in found.values())


def test_refinement_wins_back_the_digits_that_the_normal_equations_lose():
    A, b = ib.load("gaussian:n=4000,d=20,condition=1e6")
    best = A @ np.linalg.lstsq(A, b)[0]
    errors = {
        form: np.linalg.norm(A @ x - best) / np.linalg.norm(best)
        for form, x in answers(Data(A, b), Separable(), ["cholesky"])
    }
    assert errors["cholesky: refined, by rows"] < 1e-10
    assert errors["cholesky: not refined, by rows"] > 1e-8


CURVED = [Separable(ridge=3.0), Separable(4.0), Separable(4.0, 3.0)]
TAKERS = {  # of each of those problems
    "logistic": ["sklearn glum newton", "sklearn celer skglm glum", "sklearn skglm glum"],
    "multinomial": ["sklearn"] * 3,
    "poisson": ["sklearn glum newton", "skglm glum", "skglm glum"],
    "gamma": ["sklearn glum newton", "skglm glum", "skglm glum"],
    "tweedie:1.5": ["sklearn glum newton", "glum", "glum"],
}


@pytest.mark.parametrize("loss", TAKERS)
@pytest.mark.parametrize(("intercept", "has_offset"), [(False, False), (True, False), (True, True)])
def test_each_form_finds_the_fit_of_a_curved_loss(loss, intercept, has_offset):
    """With an offset the data is dummies, which glum takes as categories."""
    rng, family = np.random.default_rng(0), loss_named(loss)
    A, offset = rng.standard_normal((400, 6)), None
    if has_offset:
        A = sp.hstack([sp.eye_array(3, format="csr")[rng.integers(0, 3, 400)] for _ in "ab"], "csr")
        offset = None if family.classifies else rng.uniform(-1, 1, 400)
    b = np.exp(A @ rng.uniform(-0.7, 0.7, 6) + 0.5 * rng.standard_normal(400))
    if family.classifies:
        b = 1.0 * np.digitize(b, [1] if loss == "logistic" else [0.7, 1.4])
    data = Data(A, b, intercept, offset=offset, loss=family)
    for problem, takers in zip(CURVED, TAKERS[loss], strict=True):
        best = ib.solve(A, b, problem, loss=loss, intercept=intercept, offset=offset).x
        found = dict(answers(data, problem, tol=1e-9))
        expected = set(takers.split()) - ({"skglm"} if offset is not None else set())
        expected |= {"working-set"} if problem.lam and loss != "multinomial" else set()
        assert {form.partition(":")[0] for form in found} == expected
        for form, x in found.items():
            miss = A @ (x - best)
            assert np.abs(miss - intercept * miss.mean(axis=0)).max() < 1e-3, (form, problem)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_a_working_set_grows_past_its_first_batch(loss, layout):
    A, b = ib.load("gaussian:n=1500,d=300,correlation=0.5,classes=2,noise=3")
    data, problem = Data(layout(A), 1.0 * (b > 0), True, loss=loss_named(loss)), Separable(3.0)
    best = ib.solve(A, data.b, problem, loss=loss, intercept=True).x
    found = dict(answers(data, problem, ["working-set"]))
    assert found and 100 < np.count_nonzero(best) < 300
    for form, x in found.items():
        assert np.abs(x - best).max() < 1e-8, form


def far_from_zero(loss, layout):
    """A year, a longitude and an income, beside two dummies."""
    rng = np.random.default_rng(0)
    Z, dummies = rng.standard_normal((500, 3)), rng.random((500, 2)) < 0.1
    A = np.column_stack([Z * [3, 2, 2e4] + [2010, -120, 5e4], dummies])
    b = np.exp(Z @ [0.5, -0.4, 0.3] + 0.5 * rng.standard_normal(500))
    cuts = {"logistic": [1], "multinomial": [0.7, 1.4]}.get(loss)
    return Data(layout(A), 1.0 * np.digitize(b, cuts) if cuts else b, True, loss=loss_named(loss))


def miss_of(x, data, problem):
    best = ib.solve(data.A, data.b, problem, loss=data.loss.name, intercept=data.intercept).x
    return np.abs(data.centred(data.A @ (x - best))).max()


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    ("loss", "problem", "rival", "form"),
    [
        ("multinomial", CURVED[0], "sklearn", "newton-cholesky"),
        ("poisson", CURVED[0], "sklearn", "newton-cholesky"),
        ("logistic", CURVED[1], "skglm", "ProxNewton"),
        ("logistic", CURVED[1], "celer", "LogisticRegression, p0 = 10"),
    ],
)
def test_a_library_gets_centred_columns_too(loss, problem, rival, form, layout):
    data = far_from_zero(loss, layout)
    x = dict(rivals.forms(rival, data, problem))[f"{form}, centred"](1e-10)
    assert miss_of(x, data, problem) < 1e-5
    without_intercept = dict(rivals.forms(rival, data._replace(intercept=False), problem))
    assert form in without_intercept and f"{form}, centred" not in without_intercept


def test_columns_that_are_centred_already_get_no_second_form():
    data = far_from_zero("poisson", lambda A: A - A.mean(axis=0))
    assert set(dict(rivals.forms("sklearn", data, CURVED[0]))) == {"newton-cholesky", "lbfgs"}


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
def test_newton_takes_repeated_and_constant_columns_with_no_ridge(loss):
    data = far_from_zero(loss, lambda A: np.column_stack([A, A[:, 0], np.full(len(A), 7.0)]))
    x = dict(rivals.forms("newton", data, Separable()))["Hessian in float64"](1e-8)
    assert miss_of(x, data, Separable()) < 1e-6


@pytest.mark.parametrize(("rival", "problem"), [("newton", CURVED[0]), ("working-set", CURVED[1])])
def test_large_counts_with_no_intercept_do_not_overflow(rival, problem):
    rng = np.random.default_rng(0)
    A = np.column_stack([np.ones(300), rng.standard_normal((300, 3))])
    data = Data(A, 1.0 * rng.poisson(np.exp(A @ [12, 0.3, -0.2, 0])), loss=loss_named("poisson"))
    found = dict(answers(data, problem, [rival]))
    assert found and all(miss_of(x, data, problem) < 1e-6 for x in found.values())


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_glum_fits_factors_among_other_columns_in_each_of_its_forms(layout):
    """Two factors, of which one has an unused level, between a number, a rare flag and a number."""
    rng = np.random.default_rng(0)
    first, second = (np.eye(k)[rng.integers(0, 3, 300)] for k in (3, 4))
    A = np.c_[rng.random(300), first, rng.random(300) < 0.05, second[:, ::-1], rng.random(300)]
    data = Data(layout(A), 1.0 * rng.poisson(2, 300), True, loss=loss_named("poisson"))
    with threads.limit(2):
        found = dict(answers(data, CURVED[0], ["glum"], 1e-10))
    assert {form[6:] for form in found} == {
        f"hessian_approx = {share}, {cores} thread(s)" for share in (0, 0.01) for cores in (1, 2)
    }
    assert all(miss_of(x, data, CURVED[0]) < 1e-7 for x in found.values())
    parts = rivals.glum._as_tabmat(data.by_columns().A).matrices
    assert sorted(type(part).__name__[0] for part in parts) == ["C", "C", "D", "S"]


@pytest.mark.skipif(not rivals.RIVALS["adelie"].is_installed, reason="adelie is not installed")
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_each_form_of_adelie_finds_the_lasso(loss, layout):
    A, b = ib.load("gaussian:n=300,d=6,classes=2,noise=3")
    data = Data(layout(A), 1.0 * (b > 0), True, loss=loss_named(loss))
    found = dict(answers(data, CURVED[1], ["adelie"], 1e-7))
    assert found and all(miss_of(x, data, CURVED[1]) < 1e-5 for x in found.values())
