"""Problems that are made to be awkward. Changing the order of the draws changes every problem."""

from typing import NamedTuple

import numpy as np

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
