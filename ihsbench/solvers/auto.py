"""Choose between the exact method and sketching, from the data's shape and conditioning."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ihsbench.matrices.base import Matrix
from ihsbench.problems.base import Problem
from ihsbench.solvers import costs
from ihsbench.solvers.diagnosis import Case
from ihsbench.solvers.exact import in_cheapest_form
from ihsbench.solvers.fixed import fixed
from ihsbench.solvers.glance import Outlook, glance
from ihsbench.solvers.newton import newton, with_gram
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Iterate, Start

BEATS_QR = "A is too ill-conditioned for AᵀA, and tall enough that sketching beats QR"


@dataclass(frozen=True)
class Choice:
    sketch: bool
    reason: str
    start: Start  # with whatever was learned in choosing


def auto(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Iterator[Iterate]:
    """Run the method that should be quickest."""
    if settings.sketching.name or settings.sketching.gamma:
        return _sketched(A, problem, start, settings, "a sketch or its size was asked for")
    iterates = in_cheapest_form(A, problem, start, settings, _newton_or_sketch)
    return (replace(now, method=now.method or "exact") for now in iterates)


def _newton_or_sketch(
    A: Matrix, problem: Problem, start: Start, settings: Settings
) -> Iterator[Iterate]:
    choice = _choose(A, problem, start, settings)
    if choice.sketch:
        yield from _sketched(A, problem, choice.start, settings, choice.reason)
        return
    for now in newton(A, problem, choice.start, settings):
        yield replace(now, reason=choice.reason)
        if not now.status and _is_heading_for_dense_qr(A, now):
            yield from _sketched(A, problem, Start(now.x, needs_qr=True), settings, BEATS_QR)
            return


def _choose(A: Matrix, problem: Problem, start: Start, settings: Settings) -> Choice:
    sketching = costs.of_sketching(A, costs.best_gamma(A, settings.tol), settings.tol)
    known = start.curvature or start.gram
    outlook = glance(A, problem.ridge) if costs.float32_pays(A) and not known else Outlook.UNCLEAR
    ratio = sketching / costs.of_newton(A, in_float32=outlook is Outlook.STRONG)
    data = f"on {A.description} data"
    if outlook is Outlook.ILL_CONDITIONED and costs.sketch_beats_qr(A):
        return Choice(True, BEATS_QR, replace(start, needs_qr=True))
    if ratio < 1 and not start.gram:
        return Choice(True, f"{data}, AᵀA should cost {1 / ratio:.1f}× as much as sketching", start)
    start = with_gram(A, problem.ridge, start, outlook)
    known = start.curvature or start.gram
    if known and known.diagnosis.case is not Case.ILL_CONDITIONED:
        return Choice(False, f"{data}, sketching should cost {ratio:.1f}× as much as AᵀA", start)
    if costs.sketch_beats_qr(A):
        return Choice(True, BEATS_QR, replace(start, needs_qr=True))
    return Choice(False, "A is too ill-conditioned for AᵀA, and short enough for QR", start)


def _is_heading_for_dense_qr(A: Matrix, now: Iterate) -> bool:
    """Newton's method factors A by QR once its proximal term has held it back twice."""
    held_back = now.learned and now.learned.curvature and now.learned.curvature.held_back
    return bool(held_back) and A.sparse and costs.sketch_beats_qr(A)


def _sketched(
    A: Matrix, problem: Problem, start: Start, settings: Settings, reason: str
) -> Iterator[Iterate]:
    """`ihs-fixed`, with what the user left open settled. CountSketch can lose sparse directions."""
    given = settings.sketching
    name = given.name or ("sjlt" if A.sparse else "countsketch")
    gamma = given.gamma or costs.best_gamma(A, settings.tol, by_qr=start.needs_qr)
    settings = replace(settings, sketching=replace(given, name=name, gamma=gamma))
    for now in fixed(A, problem, start, settings):
        yield replace(now, method="ihs-fixed", reason=reason)
