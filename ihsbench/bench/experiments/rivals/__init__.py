"""Other people's solvers: the one list that the race and `benchmarks/` both run.

A rival comes in every form that might be its fastest. A form is a function from a tolerance to x,
and its input is put in its favourite layout beforehand, off the clock. To add a rival, write a
generator of its forms and list it in `RIVALS`.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ihsbench.bench.experiments.rivals import generalised, libraries, newton, recipes, working_set
from ihsbench.bench.experiments.rivals.data import Data, Forms, Skipped, Solver
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.inputs import as_rows
from ihsbench.problems.base import Regulariser
from ihsbench.problems.separable import Separable

SMOOTH, SPARSE = ("least-squares", "ridge"), ("lasso", "elastic-net")
LOG_LINK = ("poisson", "gamma", "tweedie")


class Entry(NamedTuple):
    """How a rival takes some problems."""

    forms: Callable[[Data, Separable], Forms]
    kinds: tuple[str, ...]  # of problem, as a config names them
    losses: tuple[str, ...] = ("squared",)


class Rival:
    def __init__(self, *entries: Entry, package: str | None = None, sketches: bool = False) -> None:
        self.entries = entries
        self.package = package  # one that ihsbench does not depend on
        self.sketches = sketches  # If so, its win is a win for sketching.

    def entry_for(self, loss: str) -> Entry | None:
        family = loss.partition(":")[0]
        return next((entry for entry in self.entries if family in entry.losses), None)

    def kinds(self, loss: str) -> tuple[str, ...]:
        entry = self.entry_for(loss)
        return entry.kinds if entry else ()


RIVALS = {
    "sklearn": Rival(
        Entry(libraries.sklearn_forms, ("ridge", *SPARSE)),
        Entry(generalised.sklearn_class_forms, SMOOTH + SPARSE, ("logistic", "multinomial")),
        Entry(generalised.sklearn_tweedie_forms, SMOOTH, LOG_LINK),
    ),
    "celer": Rival(
        Entry(libraries.celer_forms, SPARSE),
        Entry(generalised.celer_forms, ("lasso",), ("logistic",)),
        package="celer",
    ),
    "skglm": Rival(
        Entry(libraries.skglm_forms, SPARSE),
        Entry(generalised.skglm_forms, SPARSE, ("logistic", "poisson", "gamma")),
        package="skglm",
    ),
    "glum": Rival(
        Entry(generalised.glum_forms, SMOOTH + SPARSE, ("logistic", *LOG_LINK)), package="glum"
    ),
    "newton": Rival(Entry(newton.newton_forms, SMOOTH, ("logistic", *LOG_LINK))),
    "working-set": Rival(
        Entry(working_set.squared_forms, SPARSE),
        Entry(working_set.curved_forms, SPARSE, ("logistic", *LOG_LINK)),
    ),
    "cholesky": Rival(Entry(recipes.cholesky_forms, SMOOTH)),
    "cg": Rival(Entry(recipes.cg_forms, SMOOTH)),
    "lsmr": Rival(Entry(recipes.lsmr_forms, SMOOTH)),
    "lstsq": Rival(Entry(recipes.lstsq_forms, ("least-squares",))),
    "lsmr-sketched": Rival(Entry(recipes.sketched_lsmr_forms, ("least-squares",)), sketches=True),
}


def forms(name: str, data: Data, problem: Regulariser) -> Forms:
    """The named forms of a rival, ready to run on this problem."""
    make = _entry(name, data, problem).forms
    assert isinstance(problem, Separable)
    data, d = data._replace(b=np.array(data.b)), data.A.shape[1]
    used = np.flatnonzero(as_rows(data.A).norms())
    if problem.is_smooth and not problem.ridge:  # Several rivals need full rank.
        used = np.setdiff1d(used, data.baselines)
    if len(used) == d:
        return make(data, problem)
    # Empty columns only slow a rival down, and skglm's GramCD divides by their zero norm.
    trimmed = make(data._replace(A=data.A[:, used]), problem)
    return ((form, partial(_padded, solve, used, d)) for form, solve in trimmed)


def warm_up(name: str, data: Data, problem: Regulariser) -> None:
    """Have the rival import and compile what it needs, on a tiny problem of the same types."""
    _entry(name, data, problem)
    assert isinstance(problem, Separable)
    A = np.random.default_rng(0).standard_normal((30, 4))
    classes = np.arange(30.0) % (3 if data.loss.name == "multinomial" else 2)
    b = classes if data.loss.classifies else np.exp(A.mean(axis=1))
    tiny = Data(sp.csr_array(A) if sp.issparse(data.A) else A, b, data.intercept, loss=data.loss)
    slight = Separable(0.1 * bool(problem.lam), 0.1 * bool(problem.ridge), problem.lower)
    for _, solve in forms(name, tiny, slight):
        with suppress(np.linalg.LinAlgError):
            solve(1e-6)


def _entry(name: str, data: Data, problem: Regulariser) -> Entry:
    rival, loss = RIVALS[name], data.loss
    entry = rival.entry_for(loss.name)
    if entry is None:
        raise Skipped(f"{name} is not raced with the {loss.name} loss")
    if _kind(problem, may_be_positive=loss.quadratic) not in entry.kinds:
        bounds = "no upper bound" if loss.quadratic else "no bound"
        kinds = ", ".join(entry.kinds)
        raise Skipped(f"{name} is raced only on {kinds}, with {bounds}")
    if rival.package and not find_spec(rival.package):
        raise Skipped(f"{name} is not installed; the extra 'peers' brings it")
    return entry


def _kind(problem: Regulariser, may_be_positive: bool) -> str | None:
    """None if it has any bound but the `positive` that goes with an ℓ1 term."""
    if not isinstance(problem, Separable):
        return None
    if problem.is_smooth:
        return "ridge" if problem.ridge else "least-squares"
    if np.ndim(problem.lower) or np.ndim(problem.upper) or not problem.lam:
        return None
    is_free_below = problem.lower == -np.inf or (may_be_positive and problem.lower == 0)
    if problem.upper < np.inf or not is_free_below:
        return None
    return "elastic-net" if problem.ridge else "lasso"


def _padded(solve: Solver, used: Array, d: int, tol: float) -> Array:
    """Solve for the used columns, and give the others zero."""
    found = solve(tol)
    x = np.zeros((d, *found.shape[1:]))
    x[used] = found
    return x
