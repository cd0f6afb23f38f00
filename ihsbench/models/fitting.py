"""Fit a user's dataset, with an intercept and scaling if asked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.datasets.dataset import Dataset
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_square
from ihsbench.matrices.centred import standardise
from ihsbench.matrices.inputs import as_rows
from ihsbench.models.spec import ProblemSpec
from ihsbench.problems.svm import dual_data, primal_weights, require_dual
from ihsbench.solvers.api import quiet_solve
from ihsbench.solvers.result import Result

IN_FILE_UNITS = ("box", "simplex", "polytope")  # Scaling would change what these constraints mean.
ZERO_WHEN_UNUSED = ("least-squares", "lasso", "ridge", "elastic-net", "l1-ball", "l2-ball", "nnls")


@dataclass(frozen=True)
class Fit:
    x: Array  # in the data's own units
    intercept: float | None
    result: Result
    complaint: str


def fit(dataset: Dataset, spec: ProblemSpec, *, intercept: bool, scale: bool, **options: Any) -> Fit:
    if scale and spec.kind in IN_FILE_UNITS:
        raise InputError(f"--scale would change the meaning of a {spec.kind}, and the solver has no need of it")
    if spec.kind == "svm":
        return _svm(dataset, spec, intercept, scale, options)
    A, d = dataset.A, dataset.A.shape[1]
    require_square(d, copies=1)
    used = np.arange(d)
    if sp.issparse(A) and spec.kind in ZERO_WHEN_UNUSED and 0 < 2 * A.nnz < d:  # Most columns are empty.
        A = A[:, used := np.unique(A.indices)]
    require_square(len(used))
    data = standardise(as_rows(A, dataset.b), centre=intercept, scale=scale)
    result, complaint = quiet_solve(data.matrix, None, spec.statement(), **options)
    x = np.zeros(d)
    x[used], offset = data.restore(result.x)
    return Fit(x, offset if intercept else None, result, complaint)


def _svm(dataset: Dataset, spec: ProblemSpec, intercept: bool, scale: bool, options: dict[str, Any]) -> Fit:
    """The intercept is the weight of a column of ones, and is penalised like the others, as in LIBLINEAR."""
    require_dual(*dataset.A.shape)
    X, spread = dataset.A, np.ones(dataset.A.shape[1])
    if scale:
        spread = standardise(as_rows(X, dataset.b), centre=False, scale=True).scale
        X = X @ sp.diags_array(1 / spread)
    if intercept:
        X = (sp.hstack if sp.issparse(X) else np.hstack)([X, np.ones((X.shape[0], 1))])
    A, b = dual_data(X, dataset.b, spec.svm_c)
    result, complaint = quiet_solve(A, b, spec.statement(), **options)
    w = primal_weights(A, result.x)
    return Fit(w[: dataset.A.shape[1]] / spread, float(w[-1]) if intercept else None, result, complaint)
