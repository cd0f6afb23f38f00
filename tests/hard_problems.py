"""Problems that are made to be awkward."""

import numpy as np

import ihsbench as ib

KINDS = ("ls", "lasso", "ridge", "enet", "nnls", "box", "simplex", "l1ball", "l2ball", "polytope")


def conditioned(rng, n, d, condition):
    """Singular values spread evenly in the logarithm between 1 and 1/condition."""
    k = min(n, d)
    U, V = np.linalg.qr(rng.standard_normal((n, k)))[0], np.linalg.qr(rng.standard_normal((d, k)))[0]
    return U * np.geomspace(1, 1 / condition, k) @ V.T


def awkward(seed):
    """A, b, the problem for the solver, the same for the oracle, and a description."""
    rng = np.random.default_rng(seed)
    n, d = int(rng.choice([1, 3, 8, 40, 150])), int(rng.choice([1, 2, 3, 5, 9]))
    condition = 10.0 ** rng.choice([0, 0, 2, 4, 6, 8, 10, 12])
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
    x = rng.standard_normal(d)
    noise = rng.choice([0, 1e-6, 1e-2, 1, 100])
    b = A @ x + noise * np.linalg.norm(A @ x) * rng.standard_normal(len(A)) / np.sqrt(len(A))
    unit = 10.0 ** rng.choice([-8, 0, 0, 8])
    A, b = A * unit, b * unit * 10.0 ** rng.choice([-3, 0, 0, 0, 3])
    kind, share = KINDS[seed % len(KINDS)], rng.choice([1e-12, 1e-6, 1e-2, 0.5, 2])
    l1, l2 = float(share * np.abs(A.T @ b).max()), float(share * np.sum(A**2))
    radius, C = float(10 ** rng.uniform(-1, 3)), rng.standard_normal((rng.integers(1, 2 * d + 2), d))
    h = C @ x + rng.choice([0.001, 1], len(C))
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
        "polytope": ib.Polytope(C, h),
    }[kind]
    about = f"{kind} {A.shape} condition={condition:g} {flaw} noise={noise:g} unit={unit:g} share={share:g}"
    return A, b, problem, (C, h) if kind == "polytope" else problem, about
