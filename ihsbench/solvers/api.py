"""The public solvers."""

import time
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ihsbench.errors import ConvergenceWarning, InputError, flag
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import data_for, loss_named
from ihsbench.losses.tweedie import Tweedie
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.inputs import MatrixLike, column_names, real_array
from ihsbench.matrices.labels import by_label
from ihsbench.problems.base import Statement
from ihsbench.problems.separable import L1, for_labels, lambda_max
from ihsbench.problems.svm import SVM
from ihsbench.sketches.function import SketchFunction
from ihsbench.solvers.driver import Solution
from ihsbench.solvers.result import Result
from ihsbench.solvers.settings import Settings, checked_settings, checked_sketching, settings_from
from ihsbench.solvers.solve import KEEP_THEIR_HESSIAN, along_path, minimise, objective_of
from ihsbench.solvers.svm import solve_svm


def solve(  # noqa: PLR0913 (a public function, whose options are keywords)
    A: MatrixLike,
    b: ArrayLike,
    problem: Statement | None = None,
    *,
    loss: str | Tweedie = "squared",
    intercept: bool = False,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    method: str = Settings.method,
    sketch: str | SketchFunction | None = None,
    gamma: float | None = None,
    s: int | None = None,
    tol: float = Settings.tol,
    max_iter: int = Settings.max_iter,
    time_limit: float | None = None,
    seed: int | None = 0,
    x0: ArrayLike | None = None,
) -> Result:
    """Minimise Σ wᵢ ℓ(aᵢᵀx + c + oᵢ, bᵢ) + h(x). By default that is ½‖Ax − b‖² + h(x).

    Parameters
    ----------
    A : (n, d) array, memory map, SciPy sparse matrix, pandas frame or Dask array
    b : (n,) or (n, 1) array
    problem : h. None for least squares, or an `L1`, `L2`, `ElasticNet`, `L1Ball`, `L2Ball`, `Box`,
        `Simplex` or `Polytope`
    loss : ℓ, which is half the deviance: "squared", "logistic", "poisson", "gamma", a `Tweedie`,
        or "multinomial", whose classes are the distinct values of b in ascending order
    intercept : whether to fit c, which is not penalised or constrained
    weights : (n,) array of w, none of them negative
    offset : (n,) array of o, such as the logarithm of an exposure
    method : "auto", "exact", "ihs" (the paper's), "ihs-safe", "ihs-fixed" or "sketch-and-solve"
    sketch, s : as in `ihsbench.sketch`, so a name or your own function; "countsketch" by default
    gamma : the sketch has gamma · d rows; 10 by default. Given this or `sketch`, "auto" sketches.
    tol : the relative prediction error ‖A(x − x*)‖ / ‖Ax*‖ to reach. For a loss other than the
        squared, it is the root-mean-square error of η, with each row weighted by wℓ″.
    max_iter, time_limit : limits on iterations and seconds. An iteration is always finished.
    seed : fixes the sketches; None draws fresh ones
    x0 : (d,) warm start, moved to the nearest feasible point

    Returns
    -------
    Result. Any status but "converged" comes with a `ConvergenceWarning`.

    References
    ----------
    Cormode and Dickens, "Iterative Hessian Sketch in Input Sparsity Time" (2019).

    Examples
    --------
    >>> import numpy as np, ihsbench as ib
    >>> A = np.random.default_rng(0).standard_normal((5000, 3))
    >>> r = ib.solve(A, A @ [2.0, 0.0, -1.0], ib.L1(5.0), method="ihs", gamma=20)
    >>> print(r.status, r.x.round(2))
    converged [ 2.  0. -1.]
    """
    began = time.perf_counter()
    sketching = checked_sketching(sketch, gamma, s, seed)
    settings = checked_settings(method, tol, max_iter, sketching, time_limit)
    settings, family = replace(settings, names=column_names(A)), loss_named(loss)
    problem, x0 = for_labels(problem, settings.names), by_label(settings.names, "column", "x0", x0)
    data = data_for(family, A, b, weights, offset, flag("intercept", intercept))
    return _warned(minimise(objective_of(data, problem, family), settings, x0, began))


def _warned(solution: Solution) -> Result:
    if solution.warning:
        warnings.warn(solution.warning, ConvergenceWarning, stacklevel=3)
    return solution.result


class Path(NamedTuple):
    """`coefs[k]` solves LASSO for `lambdas[k]`, and `results[k]` tells how."""

    lambdas: Array
    coefs: Array
    results: list[Result]

    @property
    def intercepts(self) -> Array:
        return np.array([result.intercept for result in self.results])


def lasso_path(  # noqa: PLR0913 (a public function, whose options are keywords)
    A: MatrixLike,
    b: ArrayLike,
    lambdas: ArrayLike | None = None,
    *,
    intercept: bool = False,
    weights: ArrayLike | None = None,
    positive: bool = False,
    method: str = Settings.method,
    sketch: str | SketchFunction | None = None,
    gamma: float | None = None,
    tol: float = Settings.tol,
    max_iter: int = Settings.max_iter,
    seed: int | None = 0,
) -> Path:
    """Minimise ½‖Ax − b‖² + λ‖x‖₁ for many λ, forming the Gram matrix or the sketch once.

    `lambdas` defaults to 50 values from λ_max down to λ_max / 1000. They are solved from the
    largest down, each from the last solution (Friedman, Hastie and Tibshirani, 2010), and returned
    in the order given. `method` is "auto", "exact" or "ihs-fixed". The other arguments are those
    of `solve`.

    >>> import ihsbench as ib
    >>> ib.lasso_path([[1.0]], [5.0], [4.0, 1.0]).coefs.round(6)
    array([[1.],
           [4.]])
    """
    began = time.perf_counter()
    settings = checked_settings(method, tol, max_iter, checked_sketching(sketch, gamma, seed=seed))
    if settings.method not in KEEP_THEIR_HESSIAN:
        allowed = "'auto', 'exact' or 'ihs-fixed'"
        raise InputError(f"a path keeps one Hessian, so its method is {allowed}, not {method!r}")
    matrix = as_problem_data(A, b, weights, flag("intercept", intercept))
    if lambdas is None:
        unit = L1(1.0, positive=positive).with_weights(matrix.d)
        lambdas = np.geomspace(1, 1e-3, 50) * lambda_max(matrix.correlations(), unit)
    values = _listed(lambdas)
    objectives = [objective_of(matrix, L1(value, positive=positive)) for value in values.tolist()]
    order, results = np.argsort(-values), {}
    for k, solution in zip(
        order, along_path([objectives[k] for k in order], settings, began), strict=True
    ):
        results[k] = _warned(solution)
    ordered = [results[k] for k in sorted(results)]
    return Path(values, np.array([result.x for result in ordered]), ordered)


def _listed(lambdas: ArrayLike) -> Array:
    values = np.atleast_1d(real_array("lambdas", lambdas)).astype(float)
    if values.ndim != 1 or not values.size:
        raise InputError(
            f"lambdas must be a list of at least one number, but its shape is {values.shape}"
        )
    return values


def svm(X: MatrixLike, y: ArrayLike, C: float = 1.0, **options: Any) -> Result:
    """Minimise ½‖w‖² + C Σ max(0, 1 − yᵢ wᵀxᵢ)².

    X is (samples, features) and y has two distinct values, of which the larger is the positive
    class. `options` are those of `solve`, less `loss`, `intercept`, `weights` and `offset`. In the
    result `x` is w, as in scikit-learn's ``LinearSVC(fit_intercept=False)``, and the status and the
    error are w's. Unless X is tall, the rest describes the dual: least squares on the simplex.

    >>> import ihsbench as ib
    >>> ib.svm([[1.0, 0.0], [-1.0, 0.0]], [1, 0], C=1.0).x.round(6)
    array([0.8, 0. ])
    """
    if flag("intercept", options.pop("intercept", False)):
        raise InputError("an SVM takes no intercept. Add a column of ones to X.")
    if options.pop("weights", None) is not None:
        raise InputError("an SVM takes no weights. Leave them out.")
    x0 = options.pop("x0", None)
    return _warned(solve_svm(X, y, SVM(C), settings_from(**options), x0))
