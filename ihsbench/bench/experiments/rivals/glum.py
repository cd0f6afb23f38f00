"""The forms of glum. Its tabmat matrix is built off the clock, as any rival's layout is."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from threadpoolctl import ThreadpoolController

from ihsbench.bench.experiments.rivals.data import Data, Forms, per_row
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

# Values of `hessian_approx`: a row whose curvature changed by less than this share of the largest
# change is left out when the Hessian is updated.
APPROXIMATIONS = (0.01, 0.0)
SPARSE_COLUMN = 0.1  # the density below which tabmat stores a column as sparse


def forms(data: Data, problem: Separable) -> Forms:
    import glum

    def solve(A: Any, options: dict[str, Any], tol: float) -> Array:
        penalty = per_row(problem, len(data.b))
        model = glum.GeneralizedLinearRegressor(
            gradient_tol=tol, max_iter=1000, **penalty, **options
        )
        return model.fit(A, data.b, offset=data.offset).coef_

    return _variants(solve, data, threads.count())


def choosing_forms(data: Data, problem: Separable) -> Forms:
    import glum
    from sklearn.model_selection import KFold

    def solve(A: Any, options: dict[str, Any], tol: float) -> Array:
        """The loosest tolerance, of 0.1, stands for its default."""
        grid = {"alphas": data.lambdas / len(data.b), "l1_ratio": 1, "cv": KFold(data.folds)}
        model = glum.GeneralizedLinearRegressorCV(gradient_tol=tol / 1000, **grid, **options)
        model.fit(A, data.b, offset=data.offset)
        return np.append(model.coef_, model.deviance_path_.mean(axis=0))

    return _variants(solve, data, data.threads)


def _variants(solve: Callable[..., Array], data: Data, most_threads: int) -> Forms:
    """With each approximation of the Hessian, on all the threads and on one.

    One thread can be quicker, as glum's OpenMP threads and those of BLAS compete for the cores.
    """
    import glum

    data.require_room_for_hessian("glum")
    family = "binomial" if data.loss.classifies else glum.TweedieDistribution(data.power)
    options = {"family": family, "link": "logit" if data.loss.classifies else "log"}
    options |= {"fit_intercept": data.intercept, "copy_X": False, "check_input": False}
    options |= {"force_all_finite": False}
    A, pools = _as_tabmat(data.by_columns().A), ThreadpoolController()
    for share, cores in product(APPROXIMATIONS, sorted({1, most_threads}, reverse=True)):
        form = partial(solve, A, options | {"hessian_approx": share})
        yield f"hessian_approx = {share:g}, {cores} thread(s)", pools.wrap(limits=cores)(form)


def _as_tabmat(A: Any) -> Any:
    """Each block of dummies becomes a categorical column, and each other column dense or sparse."""
    import tabmat

    (n, d), counts = A.shape, np.ravel((A != 0).sum(axis=0))
    if not sp.issparse(A) and counts.min() >= SPARSE_COLUMN * n:
        return tabmat.DenseMatrix(A)
    A, parts, places, start = sp.csc_matrix(A), [], [], 0
    # A factor's dummies hold a single 1 in each row, so they end once n values have been stored.
    while (end := int(np.searchsorted(A.indptr, int(A.indptr[start]) + n))) <= d:
        ones = A.data[A.indptr[start] : A.indptr[end]] == 1
        is_factor = end - start > 2 and ones.all() and (A[:, start:end].sum(axis=1) == 1).all()
        if is_factor:
            levels = A[:, start:end].tocsr().indices
            parts.append(tabmat.CategoricalMatrix(levels, np.arange(end - start)))
            places.append(np.arange(start, end))
        start = end if is_factor else start + 1
    rest = np.setdiff1d(np.arange(d), np.concatenate([[], *places]))
    if len(rest):
        split = tabmat.from_csc(A[:, rest], SPARSE_COLUMN)
        parts, places = parts + split.matrices, places + [rest[each] for each in split.indices]
    return tabmat.SplitMatrix(parts, places)
