"""Other people's solvers: the one list that the race and `benchmarks/` both run.

A rival comes in every form that might be its fastest. A form is a function from a tolerance to x,
and its input is put in its favourite layout beforehand, off the clock. To add a rival, write a
generator of its forms and list it in `RIVALS`.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ihsbench.bench.experiments.rivals import libraries, recipes
from ihsbench.bench.experiments.rivals.data import Data, Forms, Skipped, Solver
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.inputs import as_rows
from ihsbench.problems.base import Regulariser
from ihsbench.problems.separable import Separable

SMOOTH, SPARSE = ("least-squares", "ridge"), ("lasso", "elastic-net")


class Rival(NamedTuple):
    forms: Callable[[Data, Separable], Forms]
    kinds: tuple[str, ...]  # of problem, as a config names them
    package: str | None = None  # one that ihsbench does not depend on
    sketches: bool = False  # If so, its win is a win for sketching.


RIVALS = {
    "sklearn": Rival(libraries.sklearn_forms, ("ridge", *SPARSE)),
    "celer": Rival(libraries.celer_forms, SPARSE, package="celer"),
    "skglm": Rival(libraries.skglm_forms, SPARSE, package="skglm"),
    "cholesky": Rival(recipes.cholesky_forms, SMOOTH),
    "cg": Rival(recipes.cg_forms, SMOOTH),
    "lsmr": Rival(recipes.lsmr_forms, SMOOTH),
    "lstsq": Rival(recipes.lstsq_forms, ("least-squares",)),
    "lsmr-sketched": Rival(recipes.sketched_lsmr_forms, ("least-squares",), sketches=True),
}


def forms(name: str, data: Data, problem: Regulariser) -> Forms:
    """The named forms of a rival, ready to run on this problem."""
    rival = RIVALS[name]
    if not isinstance(problem, Separable) or _kind(problem) not in rival.kinds:
        raise Skipped(f"{name} is raced only on {', '.join(rival.kinds)}, with no upper bound")
    if rival.package and not find_spec(rival.package):
        raise Skipped(f"{name} is not installed; the extra 'peers' brings it")
    data, d = data._replace(b=np.array(data.b)), data.A.shape[1]
    used = np.flatnonzero(as_rows(data.A).norms())
    if len(used) == d:
        return rival.forms(data, problem)
    # Empty columns only slow a rival down, and skglm's GramCD divides by their zero norm.
    trimmed = rival.forms(data._replace(A=data.A[:, used]), problem)
    return ((form, partial(_padded, solve, used, d)) for form, solve in trimmed)


def warm_up(name: str, data: Data, problem: Regulariser) -> None:
    """Have the rival import and compile what it needs, on a tiny problem of the same types."""
    scale = getattr(problem, "lam", 0.0) or 1.0
    A = np.random.default_rng(0).standard_normal((30, 4))
    tiny = Data(
        sp.csr_array(A) if sp.issparse(data.A) else A, scale * A.sum(axis=1), data.intercept
    )
    for _, solve in forms(name, tiny, problem):
        solve(1e-6 * scale)


def _kind(problem: Separable) -> str | None:
    """None if it has any bound but the `positive` that goes with an ℓ1 term."""
    if problem.is_smooth:
        return "ridge" if problem.ridge else "least-squares"
    if np.ndim(problem.lower) or np.ndim(problem.upper) or not problem.lam:
        return None
    if problem.upper < np.inf or problem.lower not in (0, -np.inf):
        return None
    return "elastic-net" if problem.ridge else "lasso"


def _padded(solve: Solver, used: Array, d: int, tol: float) -> Array:
    """Solve for the used columns, and give the others zero."""
    found = solve(tol)
    x = np.zeros((d, *found.shape[1:]))
    x[used] = found
    return x
