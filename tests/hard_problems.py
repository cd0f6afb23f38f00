"""Problems that are made to be awkward. Changing the order of the draws changes every problem."""

import tempfile
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import scipy.sparse as sp

import ihsbench as ib
from ihsbench.solvers import costs, newton, working_set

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

# For each form of the exact method: the kinds of problem that it takes, and the costs that pick it.
_ZEROS = ("lasso", "enet", "nnls", "simplex", "l1ball")
FORMS = {
    "newton": (KINDS, ()),
    "float32": (KINDS, ()),
    "search in a Gram matrix": (_ZEROS, ("working_set_pays", "float32_pays_for_search")),
    "search by passes": (_ZEROS, ("working_set_pays", "search_by_passes_pays")),
    "proximal": (_ZEROS, ("working_set_pays", "search_by_passes_pays", "proximal_pays")),
    "conjugate": (("ls", "ridge"), ("conjugate_pays",)),
    "wide": (("ls", "ridge"), ()),
}


def force(form, monkeypatch):
    """Make this form look the cheapest. Return the last digits of the seeds that suit it."""
    kinds, choices = FORMS[form]
    for name in choices:
        monkeypatch.setattr(costs, name, lambda *_: True)
    if form == "float32":
        monkeypatch.setattr(newton, "float32_should_serve", lambda *_: True)
    if form in ("proximal", "conjugate"):
        monkeypatch.setattr(costs, "of_hessian", lambda _: 300 * costs.OVERHEAD)
    monkeypatch.setattr(working_set, "FIRST", 1)
    monkeypatch.setattr(working_set, "_with_spares", lambda count: max(count, 1))
    return [KINDS.index(kind) for kind in kinds]
