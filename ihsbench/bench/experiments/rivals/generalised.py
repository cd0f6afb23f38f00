"""The forms of other people's solvers for a loss that is not quadratic.

Classes count from 0. Several classes have a column of coefficients each.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.special import expit

from ihsbench.bench.experiments.rivals.data import Data, Forms, Skipped, Solver
from ihsbench.bench.experiments.rivals.libraries import MANY
from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array
from ihsbench.losses.tweedie import Tweedie
from ihsbench.problems.separable import Separable

MOST_STEPS = 1000  # of Newton's method
LARGEST_OFFSET = 600  # whose exponential leaves room for a sum over the rows
# Two libraries have no free intercept. A huge column stands for it, whose penalty hardly counts.
# That leaves an error of about 0.01 over its size. LIBLINEAR stalls if it is any larger.
HUGE_FOR_CELER, HUGE_FOR_LIBLINEAR = 1e11, 1e6


def glum_forms(data: Data, problem: Separable) -> Forms:
    import glum

    _require_room("glum", data)
    is_logistic = not isinstance(data.loss, Tweedie)
    family = "binomial" if is_logistic else glum.TweedieDistribution(_power(data))
    options = {"family": family, "link": "logit" if is_logistic else "log", "copy_X": False}
    options |= _per_row(problem, len(data.b)) | {"max_iter": MOST_STEPS}

    def estimator(tol: float, **more: Any) -> Any:
        return glum.GeneralizedLinearRegressor(gradient_tol=tol, **options, **more)

    if (frame := _as_categories(data.A)) is not None:
        yield "categories", _form(estimator, data._replace(A=frame), offset=data.offset)
    yield "by columns", _form(estimator, data.by_columns(), offset=data.offset)


def _as_categories(A: Any) -> pd.DataFrame | None:
    """The factors, if each row has a single 1 in each of some consecutive blocks of columns."""
    if not sp.issparse(A):
        return None
    A = sp.csr_array(A).sorted_indices()
    if np.ptp(np.diff(A.indptr)) or (A.data != 1).any():
        return None
    levels = A.indices.reshape(A.shape[0], -1)
    if (levels.max(axis=0)[:-1] >= levels.min(axis=0)[1:]).any():
        return None
    return pd.DataFrame({f"f{k}": pd.Categorical(own) for k, own in enumerate(levels.T)})


def sklearn_class_forms(data: Data, problem: Separable) -> Forms:
    from sklearn.linear_model import LogisticRegression

    classes = _require_labels("sklearn", data)
    whole, data = problem.lam + problem.ridge, data.by_rows()
    options: dict[str, Any] = {"C": 1 / whole if whole else np.inf, "max_iter": MANY}
    options["intercept_scaling"] = HUGE_FOR_LIBLINEAR
    options["l1_ratio"] = share = float(problem.lam / (whole or 1))
    if getattr(LogisticRegression(), "penalty", None) == "l2":  # Before 1.8 it must be named too.
        options["penalty"] = {0.0: "l2", 1.0: "l1"}.get(share, "elasticnet")
    is_smooth, width = not problem.lam, data.A.shape[1] * (classes if classes > 2 else 1)
    is_lasso, is_ridge = not (is_smooth or problem.ridge), is_smooth and bool(problem.ridge)
    takers = {
        "newton-cholesky": is_smooth and memory.fits_square(width),
        "newton-cg": is_smooth,
        "lbfgs": is_smooth,
        # Under a ridge, it would stop as soon as the huge column was fitted.
        "liblinear": classes == 2 and (is_lasso or (is_ridge and not data.intercept)),
        "saga": True,
    }
    for solver in filter(takers.get, takers):
        yield solver, _form(partial(LogisticRegression, solver=solver, **options), data)


def sklearn_tweedie_forms(data: Data, problem: Separable) -> Forms:
    """It has no offset, so it fits rates, with weights that make the deviance the same."""
    from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor

    if np.abs(_offset(data)).max() > LARGEST_OFFSET:
        raise Skipped("sklearn takes an offset only as an exposure, which here would overflow")
    power, exposure = _power(data), np.exp(_offset(data))
    rates, weights = data.by_rows()._replace(b=data.b / exposure), exposure ** (2 - power)
    general = partial(TweedieRegressor, power=power, link="log")
    model = {1.0: PoissonRegressor, 2.0: GammaRegressor}.get(power, general)
    for solver in ["newton-cholesky"] * memory.fits_square(data.A.shape[1]) + ["lbfgs"]:
        options = {"alpha": problem.ridge / weights.sum(), "solver": solver, "max_iter": MANY}
        yield solver, _form(partial(model, **options), rates, sample_weight=weights)


def skglm_forms(data: Data, problem: Separable) -> Forms:
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    if data.loss.classifies:
        _require_labels("skglm", data)
    elif data.offset is not None:
        raise Skipped("skglm takes no offset")
    datafit = getattr(datafits, data.loss.name.capitalize())
    penalty = partial(penalties.L1_plus_L2, **_per_row(problem, len(data.b)))

    def estimator(tol: float, fit_intercept: bool) -> Any:
        solver = solvers.ProxNewton(tol=tol, max_iter=MOST_STEPS, fit_intercept=fit_intercept)
        return GeneralizedLinearEstimator(datafit(), penalty(), solver)

    yield "ProxNewton", _form(estimator, data.by_columns())


def celer_forms(data: Data, problem: Separable) -> Forms:
    from celer import LogisticRegression

    _require_labels("celer", data)
    (n, d), wider = data.A.shape, data
    if data.intercept:
        stack = sp.hstack if sp.issparse(data.A) else np.hstack
        wider = Data(stack([data.A, np.full((n, 1), HUGE_FOR_CELER)]), data.b)
    estimator = partial(LogisticRegression, C=1 / problem.lam, max_iter=MOST_STEPS)
    form = _form(estimator, wider.by_columns())
    yield "LogisticRegression", lambda tol: form(tol)[:d]


def newton_forms(data: Data, problem: Separable) -> Forms:
    """Newton's method in a few lines of NumPy, with full steps."""
    _require_room("newton", data)
    for precision in (np.float32, np.float64):
        solve = partial(_by_newton, data.by_rows(), float(problem.ridge), precision)
        yield f"Hessian in {precision.__name__}", solve


@np.errstate(all="ignore")  # Full steps may diverge.
def _by_newton(data: Data, ridge: float, precision: type, tol: float) -> Array:
    A, b, null = data.A, data.b, null_predictor(data)
    rough, x, c = A.astype(precision, copy=False), np.zeros(A.shape[1]), 0.0
    for _ in range(MOST_STEPS // 10):
        pulls, curvatures = derivatives(data, A @ x + c + null)
        total, pull = curvatures.sum(), pulls.sum() * data.intercept
        means = curvatures @ A / total * data.intercept
        H = Data(rough, b, weights=curvatures.astype(precision)).gram()
        H = H - total * np.outer(means, means) + ridge * np.eye(len(x))
        descent = pulls @ A - pull * means - ridge * x
        step = _solved(H, descent)
        x, c = x + step, c + pull / total - means @ step
        if not abs(step @ descent) > tol**2 * total:
            break
    return x


def _solved(H: Array, descent: Array) -> Array:
    try:
        return np.linalg.solve(H, descent)
    except np.linalg.LinAlgError:  # A column is repeated, and has no ridge.
        return np.linalg.lstsq(H, descent)[0]


def null_predictor(data: Data) -> Array:
    """The offset, and about the best intercept for x = 0."""
    b, offset = data.b, _offset(data)
    if not data.intercept:
        return offset
    return offset + np.log(b.sum() / np.sum(1 - b if data.loss.classifies else np.exp(offset)))


def derivatives(data: Data, eta: Array) -> tuple[Array, Array]:
    """−ℓ′ and ℓ″."""
    if data.loss.classifies:
        mean = expit(eta)
        return data.b - mean, mean * (1 - mean)
    power, mean = _power(data), np.exp(eta)
    if power == 1:
        return data.b - mean, mean
    factor = mean ** (1 - power)
    return (data.b - mean) * factor, ((2 - power) * mean + (power - 1) * data.b) * factor


def _power(data: Data) -> float:
    assert isinstance(data.loss, Tweedie)
    return data.loss.power


def _offset(data: Data) -> Array:
    return np.zeros(len(data.b)) if data.offset is None else data.offset


def _per_row(problem: Separable, n: int) -> dict[str, Any]:
    """The penalty in the keywords of a library that minimises the mean loss."""
    whole = float(problem.lam + problem.ridge)
    return {"alpha": whole / n, "l1_ratio": float(problem.lam) / (whole or 1)}


def _require_room(name: str, data: Data) -> None:
    if not memory.fits_square(data.A.shape[1]):
        raise Skipped(f"{name} needs a d × d matrix, which would not fit in memory")


def _require_labels(name: str, data: Data) -> int:
    """Return how many classes there are."""
    if data.offset is not None or (data.b % 1).any():
        raise Skipped(f"{name}'s classifier takes no offset and no proportions")
    classes = len(np.unique(data.b))
    if (classes > 2) != (data.loss.name == "multinomial"):
        raise Skipped(f"{name} fits two classes by the logistic loss, and more by the multinomial")
    return classes


def _form(estimator: Callable[..., Any], data: Data, **fit_options: Any) -> Solver:
    def solve(tol: float) -> Array:
        with warnings.catch_warnings(action="ignore"):  # The true error is measured.
            model = estimator(tol=tol, fit_intercept=data.intercept)
            coefficients = np.atleast_2d(model.fit(data.A, data.b, **fit_options).coef_)
        return coefficients.T if len(coefficients) > 1 else coefficients[0]

    return solve
