"""The path solver's entry."""

from collections.abc import Callable, Sequence

import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.qp.hessian import StepFailure
from ihsbench.solvers.path import gram
from ihsbench.solvers.path.batch import Batch, ByGrams
from ihsbench.solvers.path.lockstep import Solutions, Walk
from ihsbench.solvers.path.values import Path, PenaltyPath

ALL_AT_ONCE = 300  # With no more columns, least squares needs no working set.
TOL = 8e-5  # of a held-out deviance. The estimate is cautious, so errors are mostly half of it.
QUADRATIC_TOL = 1e-5  # Steps are exact then, unless they are by coordinate descent.
ALONE_TOL = 1e-8  # A single λ is solved in few steps, so it may as well be solved in full.
MOST_UNSURE = 3  # After so many λ in a row that did not settle, a surer method takes the rest.
Watch = Callable[[Solutions], None]  # is shown the solutions at each λ


class FarEnough(Exception):
    """A `Watch` raises this to end the path at the λ that it was shown."""


@np.errstate(over="ignore", invalid="ignore")
def solve_path(
    batch: Batch, paths: Sequence[PenaltyPath], lambdas: Array, watch: Watch = lambda _: None
) -> list[Path]:
    """A path for each fit, along falling λ. What it marks as unsure must be solved for again."""
    with threads.serial_blas():
        if not isinstance(batch, ByGrams):
            return _in_lockstep(batch, paths, lambdas, watch)
        if batch.d > ALL_AT_ONCE and np.any(paths[0].varying.lam):
            found = _in_lockstep(batch, paths, lambdas, watch)
        else:
            found = threads.each(lambda f: gram.path(batch.each[f], paths[f], lambdas), batch.fits)
        return [gram.with_doubts(*pair, lambdas) for pair in zip(batch.each, found, strict=True)]


def _in_lockstep(
    batch: Batch, paths: Sequence[PenaltyPath], lambdas: Array, watch: Watch
) -> list[Path]:
    found: list[Path] = []
    count, tol = len(lambdas), QUADRATIC_TOL if batch.loss.quadratic else TOL
    tol = tol if count > 1 else ALONE_TOL
    try:
        walk = Walk(batch, paths)
        for solutions in (walk.solve(lam, tol) for lam in lambdas.tolist()):
            found.append(solutions.by_fit())
            watch(solutions)
            if sum(each.unsure.any() for each in found[-MOST_UNSURE:]) == MOST_UNSURE:
                break
    except FarEnough:
        count = len(found)
    except StepFailure:
        pass  # The λ that are left stay unsure.
    columns = np.unique(np.concatenate([[0], *(each.columns for each in found)]))
    coefs = np.zeros((batch.fits, count, len(columns), batch.classes))
    intercepts, unsure = (
        np.zeros((batch.fits, count, batch.classes)),
        np.ones((batch.fits, count), bool),
    )
    for k, each in enumerate(found):
        coefs[:, k, np.searchsorted(columns, each.columns)] = each.coefs
        intercepts[:, k], unsure[:, k] = each.intercepts, each.unsure
    unsure |= lambdas[:count] == 0  # There may then be no solution, or many.
    return [Path(columns, *parts) for parts in zip(coefs, intercepts, unsure, strict=True)]
