"""Other people's solvers.

A rival comes in every form that might be its fastest. A form is a function from a tolerance to x,
and its input is put in its favourite layout beforehand, off the clock. To add a rival, write a
generator of its forms and list it in `RIVALS`.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ihsbench.bench.experiments import clock
from ihsbench.bench.experiments.isolation import watched
from ihsbench.bench.experiments.rivals import (
    adelie,
    generalised,
    glmnet,
    glum,
    libraries,
    newton,
    recipes,
    selection,
    working_set,
)
from ihsbench.bench.experiments.rivals.data import Data, Forms, Solver
from ihsbench.clock import now
from ihsbench.errors import Skipped
from ihsbench.kernels.arrays import Array
from ihsbench.problems.base import Regulariser
from ihsbench.problems.separable import Separable

SMOOTH, SPARSE = ("least-squares", "ridge"), ("lasso", "elastic-net")
CHOOSING = "cross-validated lasso"
TO_INSTALL = (
    "The extra 'peers' brings celer, skglm and glum, and 'make bench' adelie too. "
    "glmnet needs an Rscript on the PATH that has it."
)
LOG_LINK = ("poisson", "gamma", "tweedie")


class Entry(NamedTuple):
    """How a rival takes some problems."""

    forms: Callable[[Data, Separable], Forms]
    kinds: tuple[str, ...]  # of problem, as a config names them
    losses: tuple[str, ...] = ("squared",)


class Rival(NamedTuple):
    entries: list[Entry]
    package: str | None = None  # one that ihsbench does not depend on
    sketches: bool = False  # If so, its win is a win for sketching.

    def kinds(self, loss: str) -> dict[str, Entry]:
        """The kinds of problem that it takes with this loss."""
        own = [entry for entry in self.entries if loss.partition(":")[0] in entry.losses]
        return {kind: entry for entry in own for kind in entry.kinds}

    @property
    def is_installed(self) -> bool:
        if self.package == "glmnet":
            return glmnet.is_installed()
        return not self.package or find_spec(self.package) is not None


# The likeliest winners come first, since the best time so far limits the wait for the rest.
RIVALS = {
    "working-set": Rival(
        [
            Entry(working_set.squared_forms, SPARSE),
            Entry(working_set.curved_forms, SPARSE, ("logistic", *LOG_LINK)),
        ]
    ),
    "newton": Rival([Entry(newton.newton_forms, SMOOTH, ("logistic", *LOG_LINK))]),
    "cg": Rival([Entry(recipes.cg_forms, SMOOTH)]),
    "cholesky": Rival([Entry(recipes.cholesky_forms, SMOOTH)]),
    "lsmr": Rival([Entry(recipes.lsmr_forms, SMOOTH)]),
    "lstsq": Rival([Entry(recipes.lstsq_forms, ("least-squares",))]),
    "lsmr-sketched": Rival([Entry(recipes.sketched_lsmr_forms, ("least-squares",))], sketches=True),
    "sklearn": Rival(
        [
            Entry(libraries.sklearn_forms, ("ridge", *SPARSE)),
            Entry(selection.sklearn_forms, (CHOOSING,)),
            Entry(generalised.sklearn_class_forms, SMOOTH + SPARSE, ("logistic", "multinomial")),
            Entry(generalised.sklearn_tweedie_forms, SMOOTH, LOG_LINK),
        ]
    ),
    "glum": Rival(
        [
            Entry(glum.forms, SMOOTH + SPARSE, ("logistic", *LOG_LINK)),
            Entry(glum.choosing_forms, (CHOOSING,), ("logistic", *LOG_LINK)),
        ],
        "glum",
    ),
    "celer": Rival(
        [
            Entry(libraries.celer_forms, SPARSE),
            Entry(generalised.celer_forms, ("lasso",), ("logistic",)),
        ],
        "celer",
    ),
    "skglm": Rival(
        [
            Entry(libraries.skglm_forms, SPARSE),
            Entry(generalised.skglm_forms, SPARSE, ("logistic", "poisson", "gamma")),
        ],
        "skglm",
    ),
    "glmnet": Rival([Entry(glmnet.choosing_forms, (CHOOSING,), tuple(glmnet.FAMILIES))], "glmnet"),
    "adelie": Rival(
        [
            Entry(adelie.lasso_forms, ("lasso",), ("squared", "logistic")),
            Entry(adelie.choosing_forms, (CHOOSING,), ("logistic", "poisson", "multinomial")),
        ],
        "adelie",
    ),
}


@dataclass(eq=False)
class Entrant:
    """A rival and its problem, which its worker holds. The methods are called there."""

    name: str
    data: Data
    problem: Regulariser

    @cached_property
    def _forms(self) -> dict[str, Solver]:
        _warm_up(self.name, self.data, self.problem)
        ready = dict(forms(self.name, self.data, self.problem))
        clock.wait_for_idle_threads()
        return ready

    def form_names(self) -> list[str]:
        return list(self._forms)

    def solve(self, form: str, tol: float, patience: float) -> tuple[Array, float]:
        """The answer, and the seconds that it took."""
        return clock.warm(watched(patience)(partial(_timed, self._forms[form], tol)))


def _timed(solve: Solver, tol: float) -> tuple[Array, float]:
    with warnings.catch_warnings(action="ignore"):  # The true error is measured, whatever it says.
        began = now()
        return solve(tol), now() - began


def forms(name: str, data: Data, problem: Regulariser) -> Forms:
    """The named forms of a rival, ready to run on this problem."""
    make = entry_for(name, data, problem).forms
    assert isinstance(problem, Separable)
    data, d = data._replace(b=np.array(data.b)), data.A.shape[1]
    used = np.flatnonzero((data.A != 0).sum(axis=0))
    if problem.is_smooth and not problem.ridge:  # Several rivals need full rank.
        used = np.setdiff1d(used, data.baselines)
    if len(used) == d or data.folds:
        return make(data, problem)
    # Empty columns only slow a rival down, and skglm's GramCD divides by their zero norm.
    trimmed = make(data._replace(A=data.A[:, used]), problem)
    return ((form, partial(_padded, solve, used, d)) for form, solve in trimmed)


def _warm_up(name: str, data: Data, problem: Regulariser) -> None:
    """Have the rival import and compile what it needs, on a tiny problem of the same types."""
    assert isinstance(problem, Separable)
    if not RIVALS[name].kinds(data.loss.name).keys() - {CHOOSING}:
        return
    A = np.random.default_rng(0).standard_normal((30, 4))
    classes = np.arange(30.0) % (3 if data.loss.name == "multinomial" else 2)
    b = classes if data.loss.classifies else np.exp(A.mean(axis=1))
    tiny = Data(sp.csr_array(A) if sp.issparse(data.A) else A, b, data.intercept, loss=data.loss)
    slight = Separable(0.1 * bool(problem.lam), 0.1 * bool(problem.ridge), problem.lower)
    for _, solve in forms(name, tiny, slight):
        with suppress(np.linalg.LinAlgError), warnings.catch_warnings(action="ignore"):
            solve(1e-3)


def entry_for(name: str, data: Data, problem: Regulariser) -> Entry:
    """Raises `Skipped` if the rival cannot be raced on this problem."""
    kinds, loss = RIVALS[name].kinds(data.loss.name), data.loss
    if not kinds:
        raise Skipped(f"{name} is not raced with the {loss.name} loss")
    if (kind := kind_of(data, problem)) not in kinds:
        bounds = "no upper bound" if loss.quadratic else "no bound"
        raise Skipped(f"{name} is raced only on {', '.join(kinds)}, with {bounds}")
    if not RIVALS[name].is_installed:
        raise Skipped(f"{name} is not installed. {TO_INSTALL}")
    return kinds[kind]


def kind_of(data: Data, problem: Regulariser) -> str:
    """The kind of problem as `RIVALS` names it, or "" if no rival takes it.

    The only bound that rivals take is x ≥ 0, with an ℓ1 term and the squared loss.
    """
    if not isinstance(problem, Separable):
        return ""
    if problem.is_smooth:
        return "ridge" if problem.ridge else "least-squares"
    if np.ndim(problem.lower) or np.ndim(problem.upper) or not problem.lam:
        return ""
    is_free_below = problem.lower == -np.inf or (data.loss.quadratic and problem.lower == 0)
    if problem.upper < np.inf or not is_free_below:
        return ""
    return CHOOSING if data.folds else SPARSE[bool(problem.ridge)]


def _padded(solve: Solver, used: Array, d: int, tol: float) -> Array:
    """Solve for the used columns, and give the others zero."""
    found = solve(tol)
    x = np.zeros((d, *found.shape[1:]))
    x[used] = found
    return x
