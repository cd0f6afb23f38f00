"""Solve on the columns that matter, check optimality on all, and grow the set.

Under an ℓ1 term or a bound at zero, most coefficients may be zero. A rough search finds the others.
The Hessian is then the Gram matrix of those columns alone, so the rank and the conditioning of the
rest do not matter. If the search never forms the whole of AᵀA, neither does their number.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array, Each
from ihsbench.matrices.base import Matrix, Point
from ihsbench.matrices.subset import Subset
from ihsbench.problems.base import Problem
from ihsbench.solvers import costs
from ihsbench.solvers.clock import timed
from ihsbench.solvers.curvature import from_gram
from ihsbench.solvers.diagnosis import Case, Diagnosis, column_scale, fits_float32
from ihsbench.solvers.newton import diagnosed, float32_should_serve
from ihsbench.solvers.proximal import REASON as UNFACTORED
from ihsbench.solvers.proximal import approach, proximal, steps_worth_taking
from ihsbench.solvers.result import Status
from ihsbench.solvers.rounding import gradient_noise
from ihsbench.solvers.routines import gradient_at
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.steps import Iterate, Method, Start
from ihsbench.solvers.stopping import relative

FIRST = 256  # the fewest columns that are brought in at a time, if so many want to move
MOST = 0.7  # A search that wants more than this share of the columns takes them all.
SPARE = 0.125  # Columns that nearly want to move, for each one in use, that join the last set.
NEAR = 1e-7  # a slope at which proximal gradient steps have surely found the columns in use
ROUGH_ROUNDS = 30  # After these, sets only grow and are solved exactly, so the search must end.
ROUGH = Diagnosis(Case.SINGULAR, proximal=1e-5)  # It makes any Gram matrix definite.


class RoughGram(NamedTuple):
    matrix: Array
    in_float32: bool


@dataclass(frozen=True)
class Search:
    """What a rough solve on some columns found."""

    columns: Array
    x: Array  # near the solution
    descent: Array  # at x, for those columns, perhaps only predicted
    gram: RoughGram | None = None  # of those columns, unless they are too many


def working_set(
    A: Matrix, problem: Problem, start: Start, settings: Settings, inner: Method
) -> Iterator[Iterate]:
    """`inner` solves one set's problem to the tolerance."""
    if costs.search_by_passes_pays(A, problem, settings):
        origin = _sparse_start(A, problem, start)
        point, search = yield from _search_by_passes(A, problem, origin)
    else:
        whole = _gram_for_search(A, problem.ridge)
        origin = point = start.point or gradient_at(A, start.x)
        search = _solve_roughly(A, problem, point, np.arange(A.d), whole)
    chosen = np.union1d(_likely_set(A, problem, search), np.flatnonzero(point.x))
    guess = search.x
    while True:
        part = Subset(A, chosen, point)
        begin, method = _start(part, problem, search, guess), _method_for(search, inner)
        for own in method(part, problem.restricted(chosen), begin, settings):
            now = _widened(part, problem, own, origin)
            wanting = _wanting(A, problem, part.latest, chosen, now)
            if len(wanting):
                error = max(now.error, _gradient_error(A, problem, part.latest))
                now = replace(now, status=None, error=error)
            yield now
            if own.status:
                break
        point, guess = part.latest, now.x
        chosen = np.union1d(chosen, wanting)


def _method_for(search: Search, inner: Method) -> Method:
    """If the search needed no Gram matrix, the solve may need none either."""
    return inner if search.gram else lambda *given: chain(proximal(*given), inner(*given))


def _sparse_start(A: Matrix, problem: Problem, start: Start) -> Point:
    """The start, unless it is as dense as the middle of a simplex: then its best few columns."""
    point = start.point or gradient_at(A, start.x)
    if np.count_nonzero(point.x) <= max(FIRST, MOST * A.d):
        return point
    best = np.sort(np.lexsort((-point.gradient, -np.abs(point.x)))[:FIRST])
    x = np.zeros(A.d)
    x[best] = problem.restricted(best).project(point.x[best])
    return gradient_at(A, x)


def _search_by_passes(
    A: Matrix, problem: Problem, origin: Point
) -> Generator[Iterate, None, tuple[Point, Search]]:
    """Each round takes the columns in use, and as many again of those that most want to move."""
    point, search, untried = origin, None, True
    for _ in range(ROUGH_ROUNDS):
        in_use = np.flatnonzero(point.x)
        excess = problem.excess(problem.descent(point), 0.0, in_use)
        if search and not (np.delete(excess, search.columns) > 0).any():
            break
        columns = _next_columns(A, problem, excess, in_use)
        if untried and costs.proximal_pays(A, len(columns)):
            most, untried = steps_worth_taking(A, len(columns)), False
            point, slope = approach(A, problem, point, NEAR, most)
            if slope <= NEAR * np.sqrt(point.fit):
                return point, Search(np.arange(A.d), point.x, problem.descent(point))
            search = None
            continue
        if len(columns) > MOST * A.d and memory.fits_square(A.d):
            whole = _gram_for_search(A, problem.ridge)
            return point, _solve_roughly(A, problem, point, np.arange(A.d), whole)
        gram = _gram_for_search(Subset(A, columns, point), problem.restricted(columns).ridge)
        search = _solve_roughly(A, problem, point, columns, gram)
        point = gradient_at(A, search.x)
        yield Iterate.at(point, problem, _gradient_error(A, problem, point), origin)
    assert search is not None
    return point, search


@timed("t_hessian")
def _gram_for_search(A: Matrix, ridge: Each) -> RoughGram:
    """AᵀA, and whether it was formed in float32, which is good enough for a search."""
    if costs.float32_pays_for_search(A) or float32_should_serve(A, ridge):
        G = A.gram(np.float32)
        if fits_float32(A):
            return RoughGram(G, True)
    return RoughGram(A.gram(), False)


def _solve_roughly(
    A: Matrix, problem: Problem, point: Point, columns: Array, gram: RoughGram
) -> Search:
    """A quick step on these columns, which only has to show which of them are in use."""
    part = Subset(A, columns, point)
    H = from_gram(part, gram.matrix, ROUGH, problem.restricted(columns).ridge).hessian
    x, descent = point.x[columns], problem.descent(point)[columns]
    restricted, is_cheap = problem.restricted(columns), costs.of_hessian(part.d) < costs.of_pass(A)
    with timed("t_solve"):
        z = restricted.step(H, descent, x, x) if is_cheap else restricted.rough_step(H, descent, x)
    return Search(columns, part.lifted(z), descent - H.times(z - x)[0], gram)


def _likely_set(A: Matrix, problem: Problem, search: Search) -> Array:
    """The columns that the search has in use, and those of its others that come nearest."""
    columns, x = search.columns, search.x[search.columns]
    excess = problem.restricted(columns).excess(search.descent, 0.0, np.flatnonzero(x))
    keenness = np.where(x == 0, excess / column_scale(A, problem.ridge)[columns], np.inf)
    return columns[_top(keenness, _with_spares(_count_keen(keenness)))]


def _next_columns(A: Matrix, problem: Problem, excess: Array, in_use: Array) -> Array:
    """Those in use, as many again that want to move, and if those are few, some that nearly do."""
    keenness = excess / column_scale(A, problem.ridge)
    keenness[in_use] = np.inf
    most = len(in_use) + max(FIRST, len(in_use))
    return _top(keenness, min(_with_spares(_count_keen(keenness)), most))


def _count_keen(keenness: Array) -> int:
    return int(np.count_nonzero(keenness > 0))


def _with_spares(count: int) -> int:
    return count + int(SPARE * count) + 4


def _top(values: Array, count: int) -> Array:
    """The places of the largest values, in ascending order."""
    return np.sort(np.argpartition(-values, min(count, len(values)) - 1)[:count])


@timed("t_hessian")
def _start(part: Subset, problem: Problem, search: Search, guess: Array) -> Start:
    """For the set's own problem. Its Gram matrix is cut from the search's, if that has it all."""
    point, gram = part.narrowed(part.latest), None
    if search.gram and np.isin(part.chosen, search.columns, assume_unique=True).all():
        places = np.searchsorted(search.columns, part.chosen)
        G = search.gram.matrix.take(places, axis=0).take(places, axis=1)
        gram = diagnosed(part, G, problem.restricted(part.chosen).ridge, search.gram.in_float32)
    return Start(point.x, point, gram, guess=guess[part.chosen])


def _widened(part: Subset, problem: Problem, now: Iterate, origin: Point) -> Iterate:
    assert now.point is not None
    point, whole = part.widened(now.point), part.base
    size = f"{part.d:,} of the {whole.d:,} columns"
    reason = f"on {whole.description} data, the Hessian of {size} was enough"
    return replace(
        now,
        x=point.x,
        point=point,
        origin=origin,
        learned=Start(point.x),
        look_ahead=lambda: max(now.sharpest_error(), _gradient_error(whole, problem, point)),
        reason=now.reason if now.m or part.d == whole.d or now.reason == UNFACTORED else reason,
    )


def _wanting(A: Matrix, problem: Problem, point: Point, chosen: Array, last: Iterate) -> Array:
    """The columns outside the set that may not be optimal at zero, once the set is solved.

    `point` is within the promise of the set's own solution, so a column's gradient is within its
    norm times that. When no column is listed, that solution is the whole problem's.
    """
    is_solved = last.status == Status.CONVERGED or (last.status and last.error < 1e-3)
    if not is_solved:  # More columns would not help.
        return np.zeros(0, int)
    distance = 11 * last.error * np.sqrt(point.fit)
    doubt = A.norms() * distance + 8 * gradient_noise(A, point)
    excess = problem.excess(problem.descent(point), doubt, chosen)
    keenness = excess / column_scale(A, problem.ridge)
    keenness[chosen] = -np.inf
    return _top(keenness, min(_count_keen(keenness), max(FIRST, len(chosen))))


def _gradient_error(A: Matrix, problem: Problem, point: Point) -> float:
    """The relative error that would be left if the columns were orthogonal."""
    scale = column_scale(A, problem.ridge)
    move = problem.diagonal_step(problem.descent(point), point.x, scale) - point.x
    return relative(float(np.linalg.norm(scale * move)), np.sqrt(point.fit))
