"""The forms of other people's solvers for a loss that is not quadratic, with an intercept.

A form gives the coefficients, with the intercept last. Several classes have a column each.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from ihsbench.bench.experiments.rivals.data import Data, Forms
from ihsbench.bench.experiments.rivals.libraries import MANY
from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array

MOST_STEPS = 100  # of Newton's method


class Model(NamedTuple):
    """Σ ℓ + l1 · ‖x‖₁ + ½ · l2 · ‖x‖². One of the two is zero. Classes count from 0."""

    data: Data
    loss: str  # "logistic", "multinomial" or "poisson"
    l1: float = 0.0
    l2: float = 0.0
    offset: Array | None = None
    categories: Any = None  # the same columns as a frame of categories, if they are levels


def glum_forms(model: Model) -> Forms:
    import glum

    data = model.data
    if model.loss == "multinomial" or not memory.fits_square(data.A.shape[1]):
        return
    family = "binomial" if model.loss == "logistic" else model.loss
    penalty = {"alpha": (model.l1 + model.l2) / len(data.b), "l1_ratio": float(model.l1 > 0)}
    estimator = partial(glum.GeneralizedLinearRegressor, family=family, copy_X=False, **penalty)
    layouts = {"categories": model.categories, "by columns": data.by_columns().A}
    for layout, A in layouts.items():
        if A is not None:
            fit = partial(_fit, A=A, b=data.b, offset=model.offset)
            yield layout, lambda tol, fit=fit: fit(estimator(gradient_tol=tol, max_iter=MOST_STEPS))  # type: ignore[misc]


def sklearn_forms(model: Model) -> Forms:
    """liblinear penalises its intercept, so that gets a huge column."""
    from sklearn.linear_model import LogisticRegression, PoissonRegressor

    data, solvers = model.data.by_rows(), ["newton-cg", "lbfgs"]
    if memory.fits_square(
        data.A.shape[1] * (len(np.unique(data.b)) if model.loss == "multinomial" else 1)
    ):
        solvers.insert(0, "newton-cholesky")
    if model.loss == "poisson":  # It has no offset, and fits rates with the exposure as a weight.
        exposure = np.exp(np.zeros(len(data.b)) if model.offset is None else model.offset)
        poisson = partial(PoissonRegressor, alpha=model.l2 / exposure.sum(), max_iter=MANY)
        for solver in [] if model.l1 else [each for each in solvers if each != "newton-cg"]:
            estimator = partial(poisson, solver=solver)
            yield solver, _form(estimator, data.A, data.b / exposure, sample_weight=exposure)
        return
    penalty = {"C": 1 / (model.l1 + model.l2), "l1_ratio": float(model.l1 > 0)}
    logistic = partial(LogisticRegression, max_iter=MANY, intercept_scaling=1e6, **penalty)
    one_sided = ["liblinear"] if model.loss == "logistic" else []
    for solver in [*([] if model.l1 else solvers), *one_sided, "saga"]:
        yield solver, _form(partial(logistic, solver=solver), data.A, data.b)


def skglm_forms(model: Model) -> Forms:
    from skglm import SparseLogisticRegression

    if model.loss == "logistic" and model.l1:
        data = model.data.by_columns()
        estimator = partial(SparseLogisticRegression, model.l1 / len(data.b), max_iter=MOST_STEPS)
        yield "SparseLogisticRegression", _form(estimator, data.A, data.b)


def celer_forms(model: Model) -> Forms:
    """It has no intercept, so that gets a huge column, whose penalty then hardly counts."""
    from celer import LogisticRegression

    if model.loss != "logistic" or not model.l1:
        return
    A, size = model.data.A, 1e6
    stack = sp.hstack if sp.issparse(A) else np.hstack
    wider = Data(stack([A, np.full((A.shape[0], 1), size)]), model.data.b).by_columns()
    form = _form(partial(LogisticRegression, C=1 / model.l1, max_iter=MOST_STEPS), wider.A, wider.b)
    yield "LogisticRegression", lambda tol: form(tol)[:-1] * np.append(np.ones(A.shape[1]), size)


def newton_forms(model: Model) -> Forms:
    """Newton's method in a few lines of NumPy, with full steps and a Hessian in float32."""
    if model.l1 or model.loss == "multinomial" or not memory.fits_square(model.data.A.shape[1]):
        return
    yield "in NumPy", partial(_by_newton, model._replace(data=model.data.by_rows()))


@np.errstate(all="ignore")  # Full steps may diverge.
def _by_newton(model: Model, tol: float) -> Array:
    (A, b, *_), offset = model.data, 0.0 if model.offset is None else model.offset
    rough, is_logistic = A.astype(np.float32), model.loss == "logistic"
    x, c = (
        np.zeros(A.shape[1]),
        np.log(b.sum() / np.sum(1 - b if is_logistic else np.exp(offset + 0 * b))),
    )
    for _ in range(MOST_STEPS):
        eta = A @ x + c + offset
        mean = expit(eta) if is_logistic else np.exp(eta)
        weights = mean * (1 - mean) if is_logistic else mean
        means, pull = weights @ A / weights.sum(), np.sum(b - mean)
        H = Data(rough, b, weights=weights.astype(np.float32)).gram() - weights.sum() * np.outer(
            means, means
        )
        descent = (b - mean) @ A - pull * means - model.l2 * x
        step = np.linalg.solve(H + model.l2 * np.eye(len(x)), descent)
        x, c = x + step, c + pull / weights.sum() - means @ step
        if not step @ descent > tol**2 * weights.sum():
            break
    return np.append(x, c)


def _form(
    estimator: Callable[..., Any], A: Any, b: Array, **options: Any
) -> Callable[[float], Array]:
    return lambda tol: _fit(estimator(tol=tol), A, b, **options)


def _fit(estimator: Any, A: Any, b: Array, **options: Any) -> Array:
    with warnings.catch_warnings(action="ignore"):  # The true error is measured.
        estimator.fit(A, b, **options)
    coefficients = np.atleast_2d(estimator.coef_)
    intercepts = np.broadcast_to(estimator.intercept_, len(coefficients))
    return np.column_stack([coefficients, intercepts]).T.squeeze()


RIVALS = {
    "newton": newton_forms,
    "skglm": skglm_forms,
    "glum": glum_forms,
    "sklearn": sklearn_forms,
    "celer": celer_forms,
}
