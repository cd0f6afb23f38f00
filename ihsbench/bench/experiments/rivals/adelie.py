"""The forms of adelie, for LASSO and for choosing its λ."""

import logging
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.bench.experiments.rivals.data import Data, Forms
from ihsbench.errors import Skipped
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable


def lasso_forms(data: Data, problem: Separable) -> Forms:
    """Straight to λ or along a short path, on one thread or all, and from A or its Gram matrix."""
    if problem.bounded:
        raise Skipped("adelie is raced with no bound")
    logging.disable(logging.WARNING)  # The true error is measured, whatever it says.
    data, largest = data.by_columns(), np.abs(data.correlations(data.b)).max()
    has_gram = data.loss.quadratic and not sp.issparse(data.A)
    ways = {"covariance": _by_gram, "naive": _by_columns} if has_gram else {"naive": _by_columns}
    for way, steps, cores in product(ways, (1, 10), sorted({1, threads.count()})):
        path = np.geomspace(problem.lam, largest, steps, endpoint=False)[::-1] / len(data.b)
        options = {
            "lmda_path": path,
            "n_threads": cores,
            "progress_bar": False,
            "early_exit": False,
        }
        yield f"{way}, {steps} λ, {cores} thread(s)", partial(ways[way], data, options)


def choosing_forms(data: Data, problem: Separable) -> Forms:
    """As in its `cv_grpnet`, a fold is a path with weights of zero. That takes no given folds."""
    logging.disable(logging.WARNING)
    yield "naive", partial(_choose, data.by_columns())


def _choose(data: Data, tol: float) -> Array:
    """The loosest tolerance, of 0.1, stands for its defaults."""
    import adelie

    wrap = adelie.matrix.sparse if sp.issparse(data.A) else adelie.matrix.dense
    family = adelie.glm.binomial if data.loss.classifies else adelie.glm.poisson
    matrix, alphas = (
        wrap(data.A, method="naive", n_threads=data.threads),
        data.lambdas / len(data.b),
    )
    options = {"intercept": data.intercept, "offsets": data.offsets, "n_threads": data.threads}
    options |= {
        "progress_bar": False,
        "early_exit": False,
        "tol": 1e-5 * tol**2,
        "irls_tol": 1e-5 * tol**2,
    }
    errors = []
    for is_held_out in data.owners == np.arange(data.folds)[:, None]:
        weights = ~is_held_out / np.sum(~is_held_out)
        fit = adelie.grpnet(matrix, family(data.b, weights=weights), lmda_path=alphas, **options)
        eta = fit.betas.toarray() @ data.A[is_held_out].T + data.offsets[is_held_out]
        errors.append(
            data.loss.deviances(eta + fit.intercepts[:, None], data.b[is_held_out]).mean(axis=1)
        )
    means = np.mean(errors, axis=0)
    final = adelie.grpnet(matrix, family(data.b), lmda_path=alphas[: means.argmin() + 1], **options)
    return np.append(final.betas[-1].toarray(), means)


def _by_columns(data: Data, options: dict[str, Any], tol: float) -> Array:
    """Its tolerances are on a squared scale."""
    import adelie

    wrap = adelie.matrix.sparse if sp.issparse(data.A) else adelie.matrix.dense
    matrix = wrap(data.A, method="naive", n_threads=options["n_threads"])
    family = adelie.glm.gaussian if data.loss.quadratic else adelie.glm.binomial
    tolerances = {"tol": tol**2, "irls_tol": tol**2}
    fit = adelie.grpnet(
        matrix,
        family(data.b),
        offsets=data.offsets,
        intercept=data.intercept,
        **tolerances,
        **options,
    )
    return fit.betas[-1].toarray()[0]


def _by_gram(data: Data, options: dict[str, Any], tol: float) -> Array:
    import adelie

    moments = data.gram().T / len(data.b), data.correlations(data.b) / len(data.b)
    return adelie.gaussian_cov(*moments, tol=tol**2, **options).betas[-1].toarray()[0]
