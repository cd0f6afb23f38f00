"""Choose a method and a sketch size from the data's shape, sparsity and conditioning."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ihsbench.matrices.base import Matrix
from ihsbench.problems.base import Problem
from ihsbench.solvers import METHODS, costs
from ihsbench.solvers.diagnosis import Case
from ihsbench.solvers.exact import with_gram
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Iterate, Start

VERY_TALL = 100  # From this n/d on, sketching and then factoring beats a QR factorisation of A.


@dataclass(frozen=True)
class Choice:
    method: str
    reason: str
    start: Start  # with whatever was learned in choosing


def auto(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Iterate]:
    """Run the method that should be quickest."""
    choice = _choose(A, problem, start, settings)
    method = METHODS[choice.method]
    for now in method(A, problem, choice.start, _with_best_sketch(A, settings)):
        yield replace(now, method=choice.method, reason=choice.reason)


def _choose(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Choice:
    if settings.sketching.name or settings.sketching.gamma:
        return Choice("ihs-fixed", "a sketch or its size was asked for", start)
    sketching = costs.of_sketching(A, costs.best_gamma(A, settings.tol), settings.tol)
    ratio = sketching / costs.of_exact(A)
    data = f"on {'sparse' if A.sparse else 'dense'} {A.n:,} × {A.d:,} data"
    if ratio < 1:
        reason = f"{data}, AᵀA should cost {1 / ratio:.1f}× as much as sketching"
        return Choice("ihs-fixed", reason, start)
    start = with_gram(A, problem.ridge, start)
    known = start.curvature or start.gram
    if known and known.diagnosis.case is not Case.ILL_CONDITIONED:
        return Choice("exact", f"{data}, sketching should cost {ratio:.1f}× as much as AᵀA", start)
    if A.n < VERY_TALL * A.d:
        return Choice("exact", "A is too ill-conditioned for AᵀA, and short enough for QR", start)
    reason = "A is too ill-conditioned for AᵀA, and tall enough that sketching beats QR"
    return Choice("ihs-fixed", reason, start)


def _with_best_sketch(A: Matrix, settings: Settings) -> Settings:
    """Settle what the user left open. CountSketch can lose a direction of sparse data."""
    given = settings.sketching
    name = given.name or ("sjlt" if A.sparse else "countsketch")
    gamma = given.gamma or costs.best_gamma(A, settings.tol)
    return replace(settings, sketching=replace(given, name=name, gamma=gamma))
