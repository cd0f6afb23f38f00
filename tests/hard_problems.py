"""Problems that are made to be awkward. Changing the order of the draws changes every problem."""

import tempfile
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import scipy.sparse as sp

import ihsbench as ib

KINDS = ("ls", "lasso", "ridge", "enet", "nnls", "box", "simplex", "l1ball", "l2ball", "polytope")


class Awkward(NamedTuple):
    A: np.ndarray
    b: np.ndarray
    problem: object  # for the solver
    stated: object  # the same, for the oracle
    about: str


def conditioned(rng, n, d, condition):
    """Singular values spread evenly in the logarithm between 1 and 1/condition."""
    k = min(n, d)
    U, _ = np.linalg.qr(rng.standard_normal((n, k)))
    V, _ = np.linalg.qr(rng.standard_normal((d, k)))
    return U * np.geomspace(1, 1 / condition, k) @ V.T


def awkward(seed):
    """A small problem, of the kind that the seed's last digit picks."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([1, 3, 8, 40, 150]))
    d = int(rng.choice([1, 2, 3, 5, 9]))
    condition = 10.0 ** rng.choice([0, 0, 2, 4, 6, 8, 10, 12])
    A, flaw = _flawed(rng, n, d, condition)

    x = rng.standard_normal(d)
    fit = A @ x
    noise = rng.choice([0, 1e-6, 1e-2, 1, 100])
    b = fit + noise * np.linalg.norm(fit) * rng.standard_normal(len(A)) / np.sqrt(len(A))
    unit = 10.0 ** rng.choice([-8, 0, 0, 8])
    A = A * unit
    b = b * unit * 10.0 ** rng.choice([-3, 0, 0, 0, 3])

    kind = KINDS[seed % len(KINDS)]
    share = rng.choice([1e-12, 1e-6, 1e-2, 0.5, 2])
    l1 = float(share * np.abs(A.T @ b).max())
    l2 = float(share * np.sum(A**2))
    problem, stated = _problem(rng, kind, l1, l2, x)
    sizes = f"noise={noise:g} unit={unit:g} share={share:g}"
    about = f"{kind} {A.shape} condition={condition:g} {flaw} {sizes}"
    return Awkward(A, b, problem, stated, about)


def _flawed(rng, n, d, condition):
    """A matrix, and the name of the flaw that it was given."""
    A = conditioned(rng, n, d, condition)
    flaw = rng.choice(["none", "none", "duplicate", "empty", "coherent", "columns"])
    if flaw == "duplicate":
        A[:, 0] = A[:, -1]
    elif flaw == "empty":
        A[:, 0] = 0
    elif flaw == "coherent":
        A = np.vstack([conditioned(rng, d, d, condition), np.zeros((n, d))])
    elif flaw == "columns":
        A = A * 10.0 ** rng.uniform(-4, 4, d)
    return A, flaw


def _problem(rng, kind, l1, l2, x):
    """The problem for the solver, and for the oracle. A polytope contains x."""
    d = len(x)
    radius = float(10 ** rng.uniform(-1, 3))
    C = rng.standard_normal((rng.integers(1, 2 * d + 2), d))
    h = C @ x + rng.choice([0.001, 1], len(C))
    if kind == "polytope":
        return ib.Polytope(C, h), (C, h)
    problem = {
        "ls": None,
        "lasso": ib.L1(l1),
        "ridge": ib.L2(l2),
        "enet": ib.ElasticNet(l1, l2 * 1e-3, positive=bool(rng.integers(2))),
        "nnls": ib.Box(0, np.inf),
        "box": ib.Box(-radius, radius / 2),
        "simplex": ib.Simplex(),
        "l1ball": ib.L1Ball(radius),
        "l2ball": ib.L2Ball(radius),
    }[kind]
    return problem, problem


def wild(seed):
    """A small problem whose columns, and rows of constraints, have wild scales or large offsets."""
    rng = np.random.default_rng([seed, 1])
    n, d = int(rng.choice([3, 12, 40])), int(rng.choice([2, 3, 4, 6]))
    A, flaw = _flawed(rng, n, d, 10.0 ** rng.choice([0, 0, 2, 5]))
    x = rng.standard_normal(d)
    signal = A @ x
    offset = rng.choice([0, 0, 1e3, 1e8, 1e13])
    A = A + offset * np.abs(A).max(axis=0) * rng.random(d) * (rng.random(d) < 0.6)
    if rng.random() < 0.2:
        A[:, 0] = 1.0
    scales = 10.0 ** (rng.choice([0, 4, 7]) * rng.choice([-1, -0.3, 0, 1], d))
    A = A * scales / np.abs(A).max(axis=0).clip(1e-3)
    x = x / scales if rng.integers(2) else x
    b = A @ x if rng.integers(2) else signal
    b = (
        b
        + rng.choice([0, 1e-3, 1]) * b.std() * rng.standard_normal(len(b))
        + rng.choice([0, 0, 1e4])
    )

    kind, share = KINDS[seed % len(KINDS)], rng.choice([1e-9, 1e-3, 0.3])
    l1, l2 = float(share * np.median(np.abs(A.T @ b))), float(share * np.median(np.sum(A**2, 0)))
    problem, stated = _problem(rng, kind, l1, l2, x)
    if kind == "polytope" or (kind == "box" and seed % 20 > 10):
        problem, stated = _wild_polytope(rng, x)
    return Awkward(A, b, problem, stated, f"{kind} {A.shape} {flaw} offset={offset:g} {scales}")


def _wild_polytope(rng, x):
    """It contains x. Its rows have few digits, so that they can depend on each other exactly."""
    d = len(x)
    C = rng.integers(-2, 3, (rng.integers(1, 2 * d + 2), d)) * (rng.random(d) < 0.9) * 1.0
    if rng.integers(2):
        C = np.vstack([C, np.eye(d), -np.eye(d)])
    if rng.integers(2):
        C = C * 2.0 ** -np.frexp(x)[1]
    h = C @ x + (np.abs(C) @ np.abs(x)) * rng.choice([1e-6, 0.01, 1], len(C))
    E = rng.integers(-2, 3, (rng.integers(0, d), d)) * 1.0
    E = E[: np.linalg.matrix_rank(E) if len(E) else 0]
    E = E if len(E) and np.linalg.matrix_rank(E) == len(E) else E[:0]
    f, sizes = E @ x, 2.0 ** rng.integers(-25, 25, len(C))
    C, h = C * sizes[:, None], h * sizes
    return ib.Polytope(C, h, E, f), (np.vstack([C, E, -E]), np.r_[h, f, -f])


def wild_classes(seed):
    """X, y of ±1 and C for an SVM, with features of wild scales."""
    rng = np.random.default_rng([seed, 2])
    n, d = int(rng.choice([2, 6, 14])), int(rng.choice([1, 3, 20]))
    scales = 10.0 ** (rng.choice([-3, 0, 2, 4, 6]) + rng.choice([0, 3]) * rng.uniform(-1, 1, d))
    X = (rng.standard_normal((n, d)) + rng.choice([0, 100])) * scales
    return X, np.r_[1.0, -1.0, rng.choice([1.0, -1.0], n - 2)], float(10 ** rng.uniform(-2, 3))


def weighted(rng, n):
    """Keywords of `solve`: perhaps an intercept, and perhaps weights, some zero or far apart."""
    choices = [None, None, rng.integers(0, 4, n) + np.eye(n)[0], 10 ** rng.uniform(-6, 6, n)]
    return {"intercept": bool(rng.integers(2)), "weights": choices[rng.integers(4)]}


def _mapped(A):
    with tempfile.TemporaryFile() as file:
        mapped = np.memmap(file, A.dtype, "w+", shape=A.shape)
    mapped[:] = A
    return mapped


STORAGES = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "frame": pd.DataFrame,
    "sparse": sp.csr_array,
    "mapped": _mapped,
    "dask": lambda A: da.from_array(A, (len(A) // 2 + 1, -1)),
}


POWERS = {"logistic": None, "poisson": 1, "gamma": 2, "tweedie:1.5": 1.5}


def drawn(rng, loss, eta):
    """Targets from the loss's own model."""
    if loss == "logistic":
        return 1.0 * (rng.logistic(size=len(eta)) < eta)
    if loss == "gamma":
        return np.exp(eta) * rng.gamma(2, 0.5, len(eta))
    counts = rng.poisson(np.exp(eta)) * 1.0
    return counts if loss == "poisson" else counts * rng.gamma(2, 0.5, len(eta))


def curved(seed):
    """For a loss that is not quadratic: a small problem, its loss, and its rows' keywords."""
    rng = np.random.default_rng([seed, 3])
    n, d = int(rng.choice([8, 30, 60])), int(rng.choice([1, 2, 3, 5]))
    A, flaw = _flawed(rng, n, d, 10.0 ** rng.choice([0, 0, 2, 5]))
    if rng.random() < 0.3:
        A[:, 0] = rng.random(len(A)) < 0.2
    x = rng.standard_normal(d)
    x *= rng.choice([0, 1, 3]) / (np.abs(A @ x).max() or 1)
    options = weighted(rng, len(A)) | {"offset": [None, rng.normal(size=len(A))][rng.integers(2)]}
    loss, kind = str(rng.choice(list(POWERS))), KINDS[seed % len(KINDS)]
    b = drawn(rng, loss, A @ x + rng.choice([0, 0, -1, 6]) * (loss != "logistic"))
    b[:2] = (0, 1) if loss == "logistic" else b[:2] + 1
    scales = 2.0 ** np.rint(rng.choice([0, 0, 13]) * rng.uniform(-1, 1, d))  # They round nothing.
    if kind not in ("simplex", "polytope"):
        A, x = (
            (A + options["intercept"] * rng.choice([0, 0, 1e7]) * A.std(axis=0)) * scales,
            x / scales,
        )
    share = rng.choice([1e-9, 1e-3, 0.3])
    l1, l2 = share * np.median(A.std(axis=0)) * len(A), share * np.median(A.var(axis=0)) * len(A)
    problem, stated = _problem(rng, kind, float(l1), float(l2), x)
    return Awkward(A, b, problem, stated, f"{loss} {kind} {A.shape} {flaw}"), loss, options
