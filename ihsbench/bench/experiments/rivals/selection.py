"""Choosing LASSO's λ with scikit-learn: `LassoCV`, and its path solvers on shared Gram matrices.

An answer is the final x, followed by the mean held-out error at each λ.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ihsbench.bench.experiments.rivals.data import Data, Forms
from ihsbench.bench.experiments.rivals.libraries import MANY
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

# From the Gram matrix of [A, b] and the values of λ, to a column of coefficients for each.
Follow = Callable[[Array, Array, float], Array]


def sklearn_forms(data: Data, problem: Separable) -> Forms:
    ways: dict[str, Callable[[Data, float], Array]] = {
        "LARS on shared Gram matrices": partial(_by_shared_grams, _by_lars),
        "lasso_path on shared Gram matrices": partial(_by_shared_grams, _by_coordinates),
        "LassoCV": _by_lasso_cv,
    }
    for layout, laid_out in data.layouts_for_gram():
        yield from ((f"{way}, {layout}", partial(ways[way], laid_out)) for way in ways)


def _by_lasso_cv(data: Data, tol: float) -> Array:
    from sklearn.linear_model import LassoCV

    options = {"cv": data.folds, "fit_intercept": data.intercept, "tol": tol, "max_iter": MANY}
    model = LassoCV(n_jobs=data.threads, alphas=data.lambdas / len(data.b), **options).fit(
        data.A, data.b
    )
    return np.append(model.coef_, model.mse_path_.mean(axis=1))


def _by_shared_grams(follow: Follow, data: Data, tol: float) -> Array:
    """Each part's sums are formed once. They give every fold's path and its held-out errors."""
    b, alphas = data.centred(data.b), data.lambdas / len(data.b)
    parts = [slice(rows[0], rows[-1] + 1) for rows in np.array_split(np.arange(len(b)), data.folds)]
    sums = [_moments(Data(data.A[part], b[part])) for part in parts]
    whole, errors = np.sum(sums, axis=0), []

    def path(moments: Array, alphas: Array) -> Array:
        """For each alpha, the weights of [A, b, 1] in the residual."""
        n, means = moments[-1, -1], moments[-1, :-1] / moments[-1, -1] * data.intercept
        x = follow(moments[:-1, :-1] - n * np.outer(means, means), n * alphas, tol)
        return np.vstack([x, -np.ones(len(alphas)), means[-1] - means[:-1] @ x])

    for held_out in sums:
        weights = path(whole - held_out, alphas)
        errors.append((weights * (held_out @ weights)).sum(axis=0) / held_out[-1, -1])
    mean = np.mean(errors, axis=0)
    return np.append(path(whole, alphas[[mean.argmin()]])[:-2, 0], mean)


def _moments(part: Data) -> Array:
    """The Gram matrix of [A, b, 1]."""
    rest = np.stack([part.b, np.ones(len(part.b))])
    cross = rest @ part.A
    return np.block([[part.gram(), cross.T], [cross, rest @ rest.T]])


def _by_coordinates(gram: Array, lambdas: Array, tol: float) -> Array:
    """`lasso_path` reads only the Gram matrix. Given one row, its alpha is our λ."""
    from sklearn.linear_model import lasso_path

    options = {"precompute": gram[:-1, :-1].copy(), "Xy": gram[-1, :-1], "check_input": False}
    unread, b = np.zeros((1, len(gram) - 1)), np.sqrt(gram[-1, -1:])
    return lasso_path(unread, b, alphas=lambdas, tol=tol, max_iter=MANY, **options)[1]


def _by_lars(gram: Array, lambdas: Array, tol: float) -> Array:
    """LARS is exact, but breaks down on dependent columns.

    So constant and repeated columns are left out, and `tol` is added to the diagonal.
    """
    from sklearn.linear_model import lars_path_gram

    G, x = gram[:-1, :-1], np.zeros((len(gram) - 1, len(lambdas)))
    lengths = np.sqrt(G.diagonal().clip(0))
    repeats = np.triu(np.abs(G) > (1 - 1e-10) * np.outer(lengths, lengths), 1).any(axis=0)
    used = np.flatnonzero((lengths > 0) & ~repeats)
    G = G[np.ix_(used, used)] + tol * np.diag(lengths[used] ** 2)
    options = {"n_samples": 1, "alpha_min": lambdas[-1], "method": "lasso", "max_iter": 10**5}
    knots, _, paths = lars_path_gram(gram[-1, used], G, **options)
    x[used] = [np.interp(lambdas, knots[::-1], path[::-1]) for path in paths]
    return x
