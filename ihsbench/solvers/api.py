"""The public solvers."""

import time
import warnings
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ihsbench.errors import ConvergenceWarning, InputError, flag
from ihsbench.losses.api import data_for, loss_named
from ihsbench.losses.tweedie import Tweedie
from ihsbench.matrices.inputs import MatrixLike, column_names
from ihsbench.matrices.labels import by_label
from ihsbench.problems.base import Statement
from ihsbench.problems.separable import for_labels
from ihsbench.problems.svm import SVM
from ihsbench.sketches.function import SketchFunction
from ihsbench.solvers.driver import Solution
from ihsbench.solvers.result import Result
from ihsbench.solvers.settings import Settings, checked_settings, checked_sketching, settings_from
from ihsbench.solvers.solve import minimise, objective_of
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
