"""The forms of scikit-learn, celer and skglm for a loss that is not quadratic.

Classes count from 0. Several classes have a column of coefficients each.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.bench.experiments.rivals.data import Data, Forms, Solver, per_row
from ihsbench.bench.experiments.rivals.libraries import MANY, fitting
from ihsbench.errors import Skipped
from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

MOST_STEPS = 1000  # of Newton's method
LARGEST_OFFSET = 600  # whose exponential leaves room for a sum over the rows
# Two libraries have no free intercept. A huge column stands for it, whose penalty hardly counts.
# That leaves an error of about 0.01 over its size. LIBLINEAR stalls if it is any larger.
HUGE_FOR_CELER, HUGE_FOR_LIBLINEAR = 1e11, 1e6
OFF_CENTRE = 0.25  # a column's mean over its root mean square, above which centring may help
NEARLY_FULL = 0.9  # the density above which a sparse column loses little by centring


def sklearn_class_forms(data: Data, problem: Separable) -> Forms:
    from sklearn.linear_model import LogisticRegression

    classes = require_labels("sklearn", data)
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
    far = _off_centre(data)
    # The likeliest winner goes first. With many classes, newton-cholesky's Hessian is dear.
    for solver in sorted(
        filter(takers.get, takers), key=lambda x: classes > 2 and x != "newton-cg"
    ):
        yield from _forms(solver, partial(LogisticRegression, solver=solver, **options), data, far)


def sklearn_tweedie_forms(data: Data, problem: Separable) -> Forms:
    """It has no offset, so it fits rates, with weights that make the deviance the same."""
    from sklearn.linear_model import GammaRegressor, PoissonRegressor, TweedieRegressor

    if np.abs(data.offsets).max() > LARGEST_OFFSET:
        raise Skipped("sklearn takes an offset only as an exposure, which here would overflow")
    power, exposure = data.power, np.exp(data.offsets)
    rates, weights = data.by_rows()._replace(b=data.b / exposure), exposure ** (2 - power)
    general = partial(TweedieRegressor, power=power, link="log")
    model = {1.0: PoissonRegressor, 2.0: GammaRegressor}.get(power, general)
    far = _off_centre(data)
    for solver in ["newton-cholesky"] * memory.fits_square(data.A.shape[1]) + ["lbfgs"]:
        options = {"alpha": problem.ridge / weights.sum(), "solver": solver, "max_iter": MANY}
        yield from _forms(solver, partial(model, **options), rates, far, sample_weight=weights)


def skglm_forms(data: Data, problem: Separable) -> Forms:
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    if data.loss.classifies:
        require_labels("skglm", data)
    elif data.offset is not None:
        raise Skipped("skglm takes no offset")
    datafit = getattr(datafits, data.loss.name.capitalize())
    penalty = partial(penalties.L1_plus_L2, **per_row(problem, len(data.b)))

    def estimator(tol: float, fit_intercept: bool) -> Any:
        solver = solvers.ProxNewton(tol=tol, max_iter=MOST_STEPS, fit_intercept=fit_intercept)
        return GeneralizedLinearEstimator(datafit(), penalty(), solver)

    yield from _forms("ProxNewton", estimator, data.by_columns(), _off_centre(data))


def celer_forms(data: Data, problem: Separable) -> Forms:
    from celer import LogisticRegression

    require_labels("celer", data)
    (n, d), wider, far = data.A.shape, data, _off_centre(data)
    if data.intercept:
        stack = sp.hstack if sp.issparse(data.A) else np.hstack
        wider = Data(stack([data.A, np.full((n, 1), HUGE_FOR_CELER)]), data.b)
        far = np.append(far, False)
    estimator = partial(LogisticRegression, C=1 / problem.lam, max_iter=MOST_STEPS)
    wider = wider.by_columns()
    for size in (300, 10):  # of the first working set. The second is its default.
        label = f"LogisticRegression, p0 = {size}"
        for name, solve in _forms(label, partial(estimator, p0=size), wider, far):
            yield name, partial(_first, d, solve)


def _first(count: int, solve: Solver, tol: float) -> Array:
    return solve(tol)[:count]


def require_labels(name: str, data: Data) -> int:
    """Return how many classes there are."""
    if data.offset is not None or (data.b % 1).any():
        raise Skipped(f"{name}'s classifier takes no offset and no proportions")
    classes = len(np.unique(data.b))
    if (classes > 2) != (data.loss.name == "multinomial"):
        raise Skipped(f"{name} fits two classes by the logistic loss, and more by the multinomial")
    return classes


def _off_centre(data: Data) -> Array:
    """Which columns are worth centring. With an intercept, that leaves x* as it is."""
    A, (n, d) = data.A, data.A.shape
    if not data.intercept:
        return np.zeros(d, bool)
    if not sp.issparse(A):
        return n * data.means() ** 2 > OFF_CENTRE**2 * np.einsum("ij,ij->j", A, A)
    return np.ravel((A != 0).sum(axis=0)) > NEARLY_FULL * n


def _forms(
    name: str, estimator: Callable[..., Any], data: Data, far: Array, **fit_options: Any
) -> Forms:
    """One form that first centres the `far` columns, if there are any, and one that does not."""

    def on_centred(tol: float) -> Array:
        return fitting(estimator, data._replace(A=_centred(data.A, far)), **fit_options)(tol)

    if far.any():
        yield f"{name}, centred", on_centred
    yield name, fitting(estimator, data, **fit_options)


def _centred(A: Any, columns: Array) -> Any:
    ones = np.ones((1, A.shape[0]))
    means = ones @ A / A.shape[0] * columns
    return A - (sp.csr_array(ones.T) @ sp.csr_array(means) if sp.issparse(A) else means)
