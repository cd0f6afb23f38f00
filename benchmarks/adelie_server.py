"""Fits with adelie on request. It needs NumPy 1, so this runs in an environment of its own.

Its arguments are a folder with X and y, and the seconds after which a fit is stopped and gives
zeros. Each line of input asks for one fit, and one line answers.
"""

import json
import logging
import signal
import sys
from functools import partial
from pathlib import Path

import adelie as ad
import numpy as np
import scipy.sparse as sp

QUIET = {"progress_bar": False, "early_exit": False}


def naive(X: object, y: np.ndarray, **options: object) -> sp.csr_matrix:
    wrap = ad.matrix.sparse if sp.issparse(X) else ad.matrix.dense
    matrix = wrap(X, method="naive", n_threads=options["n_threads"])
    return ad.grpnet(matrix, ad.glm.gaussian(y), **options).betas[-1]


def binomial(X: object, y: np.ndarray, **options: object) -> sp.csr_matrix:
    wrap = ad.matrix.sparse if sp.issparse(X) else ad.matrix.dense
    matrix = wrap(X, method="naive", n_threads=options["n_threads"])
    return ad.grpnet(matrix, ad.glm.binomial(y), irls_tol=options["tol"], **options).betas[-1]


def by_covariance(X: np.ndarray, y: np.ndarray, **options: object) -> sp.csr_matrix:
    means = np.ones(len(y)) @ X / len(y)
    gram = np.asfortranarray(X.T @ X / len(y) - np.outer(means, means))
    return ad.gaussian_cov(gram, (y - y.mean()) @ X / len(y), **options).betas[-1]


FORMS = {"naive": naive, "binomial": binomial, "covariance": by_covariance}


def serve(folder: Path, patience: int) -> None:
    y, sparse = np.load(folder / "y.npy"), folder / "X.npz"
    X = sp.load_npz(sparse) if sparse.exists() else np.asfortranarray(np.load(folder / "X.npy"))
    logging.disable(logging.WARNING)
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for line in sys.stdin:
        form, alphas, threads, tol = json.loads(line)
        fit = partial(FORMS[form], X, y, **QUIET)
        signal.alarm(patience)
        try:
            coef = fit(lmda_path=np.array(alphas), tol=tol, n_threads=threads)
        except (KeyboardInterrupt, IndexError, RuntimeError):
            coef = sp.csr_matrix((1, 1))
        signal.alarm(0)
        print(json.dumps([coef.indices.tolist(), coef.data.tolist()]), flush=True)


if __name__ == "__main__":
    serve(Path(sys.argv[1]), int(sys.argv[2]))
