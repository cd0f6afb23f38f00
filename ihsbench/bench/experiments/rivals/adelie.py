"""The forms of adelie, for LASSO and for choosing its λ."""

import logging
from functools import partial
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.bench.experiments.rivals.data import Data, Forms
from ihsbench.errors import Skipped
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

FAMILIES = {"squared": "gaussian", "logistic": "binomial", "poisson": "poisson"}


def lasso_forms(data: Data, problem: Separable) -> Forms:
    """Straight to λ or along a short path, on one thread or all, and from A or its Gram matrix."""
    if problem.bounded:
        raise Skipped("adelie is raced with no bound")
    logging.disable(logging.WARNING)  # The true error is measured, whatever it says.
    data, largest = data.by_columns(), np.abs(data.correlations(data.b)).max()
    has_gram = data.loss.quadratic and not sp.issparse(data.A)
    ways = {"covariance": _by_gram, "naive": _by_columns} if has_gram else {"naive": _by_columns}
    for way, steps, cores in product(ways, (1, 10), sorted({1, threads.count()})):
        alphas = np.geomspace(problem.lam, largest, steps, endpoint=False)[::-1] / len(data.b)
        solve = partial(ways[way], data._replace(threads=cores), alphas)
        yield f"{way}, {steps} λ, {cores} thread(s)", solve


def _by_columns(data: Data, alphas: Array, tol: float) -> Array:
    """Its tolerances are on a squared scale."""
    return _path(data, None, alphas, tol**2)[0][-1]


def _by_gram(data: Data, alphas: Array, tol: float) -> Array:
    import adelie

    moments = data.gram().T / len(data.b), data.correlations(data.b) / len(data.b)
    options = {"n_threads": data.threads, "progress_bar": False, "early_exit": False}
    fit = adelie.gaussian_cov(*moments, lmda_path=alphas, tol=tol**2, **options)
    return fit.betas[-1].toarray()[0]


def choosing_forms(data: Data, problem: Separable) -> Forms:
    """Its `cv_grpnet` takes no given folds, so the loop over them is written here.

    That function gives the held-out rows a weight of zero. Copying the others can be quicker.
    """
    import_module("adelie")  # That takes seconds, which must not fall in the first timed solve.
    logging.disable(logging.WARNING)
    yield "copies of the rows", partial(_choose, data.by_columns(), True)
    yield "weights of zero", partial(_choose, data.by_columns(), False)


def _choose(data: Data, copies_rows: bool, tol: float) -> Array:
    """The loosest tolerance, of 0.1, stands for its defaults."""
    alphas, tol, errors = data.lambdas / len(data.b), 1e-5 * tol**2, []
    for is_held_out in data.owners == np.arange(data.folds)[:, None]:
        if copies_rows:
            path = _path(data.rows(~is_held_out).by_columns(), None, alphas, tol)
        else:
            path = _path(data, ~is_held_out / np.sum(~is_held_out), alphas, tol)
        errors.append(_mean_deviances(data.rows(is_held_out), *path))
    means = np.mean(errors, axis=0)
    return np.append(_path(data, None, alphas[: means.argmin() + 1], tol)[0][-1], means)


def _mean_deviances(data: Data, coefs: Array, intercepts: Array) -> Array:
    """One for each λ of a path."""
    if coefs.ndim == 2:
        eta = coefs @ data.A.T + data.offsets + intercepts[:, None]
        return data.loss.deviances(eta, data.b).mean(axis=1)
    etas = (data.A @ x + intercept for x, intercept in zip(coefs, intercepts, strict=True))
    return np.array([data.loss.deviances(eta, data.b).mean() for eta in etas])


def _path(data: Data, weights: Array | None, alphas: Array, tol: float) -> tuple[Array, Array]:
    """The coefficients and the intercepts, each with a first axis for λ."""
    import adelie

    A = data.A
    if sp.issparse(A):
        A = adelie.matrix.sparse(A, method="naive", n_threads=data.threads)
    options: dict[str, Any] = {"intercept": data.intercept, "n_threads": data.threads}
    options |= {"early_exit": False, "tol": tol, "irls_tol": tol}
    if data.loss.name in FAMILIES:
        glm = getattr(adelie.glm, FAMILIES[data.loss.name])(data.b, weights=weights)
        options |= {"offsets": data.offsets, "lmda_path": alphas, "progress_bar": False}
        fit = adelie.grpnet(A, glm, **options)
        return fit.betas.toarray(), fit.intercepts
    classes = int(data.b.max()) + 1
    glm = adelie.glm.multinomial(np.eye(classes)[data.b.astype(int)], weights=weights)
    # It divides this loss by the number of classes.
    state = _ungrouped(A, glm, lmda_path=alphas / classes, **options)
    fit = state.solve(progress_bar=False)
    return fit.betas.toarray().reshape(len(fit.lmdas), -1, classes), fit.intercepts


def _ungrouped(A: Any, glm: Any, intercept: bool, **options: Any) -> Any:
    """adelie's multinomial solver at x = 0, with each coefficient in a group of its own.

    `grpnet` always groups a column's classes, which is another model. The state that it builds
    takes any groups. Its variables are the intercepts, if any, and then x by rows.
    """
    import adelie

    eta, residuals = np.zeros(glm.y.shape), np.empty(glm.y.shape)
    glm.gradient(eta, residuals)
    gradient = np.append(residuals.sum(axis=0) if intercept else [], A.T @ residuals)
    variables, free = np.arange(len(gradient)), eta.shape[1] * intercept
    return adelie.state.multiglm_naive(
        X=A,
        glm=glm,
        constraints=None,
        groups=variables,
        group_sizes=np.ones_like(variables),
        alpha=1,
        penalty=1.0 * (variables >= free),
        offsets=eta,
        screen_set=variables[:free],
        screen_beta=np.zeros(free),
        screen_is_active=np.ones(free, bool),
        active_set_size=free,
        active_set=variables,
        lmda=np.inf,
        grad=gradient,
        eta=eta.ravel(),
        resid=residuals.ravel(),
        loss_full=glm.loss_full(),
        intercept=intercept,
        **options,
    )
