"""The forms of scikit-learn, celer and skglm."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.bench.experiments.rivals.data import Data, Forms, Solver, coefficients, per_row
from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

MANY = 10**7  # an iteration limit that the tolerance or the clock will meet first
ORDERS = ("cyclic", "random")  # in which coordinate descent may take the columns


def sklearn_forms(data: Data, problem: Separable) -> Forms:
    from sklearn.linear_model import ElasticNet, Ridge

    if problem.is_smooth:
        ridge = partial(Ridge, problem.ridge, max_iter=MANY)
        takes_cholesky = not (sp.issparse(data.A) and data.intercept)
        if takes_cholesky and memory.fits_square(min(data.A.shape)):
            yield "Ridge, Cholesky", fitting(partial(ridge, solver="cholesky"), data)
        yield "Ridge, conjugate gradients", fitting(partial(ridge, solver="sparse_cg"), data)
        yield "Ridge, LSQR", fitting(partial(ridge, solver="lsqr"), data)
        return
    penalty = {"l1_ratio": 1.0} | _penalty(data, problem)
    for (layout, laid_out), order in product(data.layouts_for_gram(), ORDERS):
        yield f"Gram matrix, {layout}, {order}", partial(_sklearn_on_gram, laid_out, problem, order)
    centres, data = not sp.issparse(data.A) and data.intercept, data.by_columns()
    for order in ORDERS:
        plain = partial(ElasticNet, max_iter=MANY, copy_X=centres, selection=order, **penalty)
        yield f"plain, {order}", fitting(plain, data, check_input=centres)
    is_wide = not sp.issparse(data.A) and len(data.b) < data.A.shape[1]
    if is_wide and not problem.ridge and problem.lower < 0:
        yield "LARS", partial(_lars, data, problem)


def _lars(data: Data, problem: Separable, tol: float) -> Array:
    """It is exact, whatever `tol`. Each step reads A, so on tall data a Gram matrix is quicker."""
    from sklearn.linear_model import lars_path

    A, b = data.A - data.means(), data.centred(data.b)
    options = {"method": "lasso", "max_iter": MANY, "copy_X": False, "return_path": False}
    return lars_path(A, b, alpha_min=problem.lam / len(b), **options)[2]


def _sklearn_on_gram(data: Data, problem: Separable, order: str, tol: float) -> Array:
    """Its estimators copy and centre A, and ignore `precompute` on sparse data. This does not."""
    quadratic = data.gram(), data.correlations(data.b), data.sum_of_squares()
    return descend(quadratic, problem, tol, order=order)


def descend(
    quadratic: tuple[Array, Array, float],
    problem: Separable,
    tol: float,
    start: Array | None = None,
    sweeps: int = MANY,
    order: str = "cyclic",
) -> Array:
    """scikit-learn's coordinate descent, given AᵀA, Aᵀb and bᵀb.

    It reads no row when it has those, so it gets one row of zeros. Its alpha is then our λ.
    """
    from sklearn.linear_model import enet_path

    gram, linear, squares = quadratic
    whole = problem.lam + problem.ridge
    options: dict[str, Any] = {"alphas": [whole], "l1_ratio": problem.lam / whole}
    options |= {"precompute": np.ascontiguousarray(gram), "Xy": linear, "check_input": False}
    options |= {"tol": tol, "coef_init": start, "max_iter": sweeps, "selection": order}
    options["positive"] = bool(problem.lower == 0)
    return enet_path(np.zeros((1, len(linear))), np.sqrt([squares]), **options)[1].ravel()


def celer_forms(data: Data, problem: Separable) -> Forms:
    import celer

    model = celer.ElasticNet if problem.ridge else celer.Lasso
    uncapped = partial(model, max_iter=10**5, max_epochs=MANY, **_penalty(data, problem))
    yield model.__name__, fitting(uncapped, data.by_columns())
    if data.intercept and not sp.issparse(data.A):
        yield f"{model.__name__}, centred", partial(_on_centred, uncapped, data.by_columns())


def _on_centred(estimator: Callable[..., Any], data: Data, tol: float) -> Array:
    return fitting(estimator, Data(data.A - data.means(), data.centred(data.b)))(tol)


def skglm_forms(data: Data, problem: Separable) -> Forms:
    import skglm
    from skglm.penalties import L1, L1_plus_L2

    penalty, data = _penalty(data, problem), data.by_columns()
    model, penalty_class = (skglm.ElasticNet, L1_plus_L2) if problem.ridge else (skglm.Lasso, L1)
    if memory.fits_square(data.A.shape[1]) and not (sp.issparse(data.A) and data.intercept):
        gram_cd = partial(_gram_cd, data, partial(penalty_class, **penalty))
        yield "GramCD", gram_cd
        yield "GramCD, accelerated", partial(gram_cd, greedy_cd=False, use_acc=True)
    yield model.__name__, fitting(partial(model, max_iter=MANY, max_epochs=MANY, **penalty), data)


def _gram_cd(data: Data, penalty: Callable[[], Any], tol: float, **settings: bool) -> Array:
    """It fits no intercept and divides by each column's norm, so it gets centred, varying ones."""
    from skglm.solvers import GramCD

    A, x = data.A, np.zeros(data.A.shape[1])
    varying = np.ones(len(x), bool)
    if data.intercept:
        varying = (A[:64] != A[0]).any(axis=0)
        varying[~varying] = (A[:, ~varying] != A[0, ~varying]).any(axis=0)
        A = A - data.means() if varying.all() else A[:, varying] - data.means()[varying]
    solver = GramCD(tol=tol, max_iter=MANY, fit_intercept=False, **settings)
    x[varying] = solver.solve(A, data.centred(data.b), None, penalty())[0]
    return x


def _penalty(data: Data, problem: Separable) -> dict[str, Any]:
    """The problem in the keywords of a `Lasso` or an `ElasticNet`, in any of these libraries."""
    keywords = per_row(problem, len(data.b)) | {"positive": bool(problem.lower == 0)}
    return {key: keywords[key] for key in keywords if problem.ridge or key != "l1_ratio"}


def fitting(estimator: Callable[..., Any], data: Data, **fit_options: Any) -> Solver:
    """The form that fits `estimator(tol=...)`, with scikit-learn's optional checks turned off."""
    from sklearn import config_context

    @config_context(assume_finite=True, skip_parameter_validation=True)
    def solve(tol: float) -> Array:
        model = estimator(tol=tol, fit_intercept=data.intercept)
        return coefficients(model.fit(data.A, data.b, **fit_options))

    return solve
