"""A ridge, or plain least squares, with more columns than rows: Newton's method on the dual.

With a ridge μ the residual is μα, and each coefficient follows from its column's aᵀα, through
any bound or ℓ1 term. That x solves the problem whose target is Ax + μα, so ‖A(x − x*)‖ is at most
the misfit ‖b − Ax − μα‖. A step solves (AAᵀ + μI)Δα = misfit, over the columns that are free. If h
is smooth, one step is enough. The few heavy columns, which no ridge holds, stay variables.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.losses import squared
from ihsbench.problems.separable import Separable
from ihsbench.solvers.costs import Factor, Facts
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.result import Status
from ihsbench.solvers.row_system import RidgeSplit, RowFactor, RowGram
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solver import GaveUp, Iterate, Solver, WarmStart

MOST_STEPS = 60
HALVINGS = 30  # of a line search


class Dual(NamedTuple):
    """Each field has a row for each target, if there are several."""

    alpha: Array
    correlations: Array  # Aᵀα, summed step by step so that each step's rounding shrinks with it
    x: Array
    fit: Array
    bound: Array  # on ‖A(x − x*)‖
    has_settled: bool = False  # whether no coefficient met a bound or kink, so the step was exact


class RowSystem(Solver):
    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        A = facts.shape
        if A.n >= A.d:
            return "A is not wide"
        if not (facts.separable and (facts.smooth or facts.has_ridge)):
            return "with anything but least squares it needs a ridge"
        return "it needs A and AAᵀ in memory" if A.streamed or not A.fits_square(A.n) else None

    def cost(self, facts: Facts, settings: Settings) -> float:
        costs, A = settings.costs, facts.shape
        forming = A.n**2 * A.d / 2 * costs.gram_product
        if A.sparse:
            forming = A.nnz**2 / A.d * costs.scipy_product
        passes, factor = costs.direct_passes * costs.of_pass(A), costs.of_factor(A.n) / 2
        if not facts.smooth:
            return costs.row_system_steps * (forming + factor + 2 * passes)
        return (
            passes + (0.0 if facts.at_hand is Factor.ROWS else forming + factor) / settings.solves
        )

    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        """Its variable is α, which no x tells. So it starts from zero."""
        A, h, split = objective.data, objective.h, RidgeSplit.of(objective.hessian())
        assert isinstance(h, Separable)
        if not h.is_smooth:
            is_plain = np.equal(h.lam, 0) & (h.lower == -np.inf) & (h.upper == np.inf)
            split = split._replace(heavy=split.heavy & is_plain)
        if split.heavy.sum() > A.n or not split.weights[~split.heavy].all():
            raise GaveUp("the columns with no ridge are too many, or are not free", warm)
        rows = warm.rows if warm.rows and warm.rows.suits(split) else RowGram.of(A, split)
        origin, b = objective.evaluate(h.project(np.zeros(A.d))), A.some_rows().targets(0, A.n)
        before = np.inf
        for dual in islice(dual_steps(rows, split.level, h, b), MOST_STEPS):
            point = squared.point_from(
                dual.x, dual.fit, b - dual.fit, rows.correlations(b - dual.fit)
            )
            if dual.has_settled and not dual.bound < before / 2:
                raise GaveUp("rounding stops it short of the tolerance", warm)
            error, before = objective.relative(float(dual.bound), point), float(dual.bound)
            if error < 1:  # It is then nearer than zero is, and worth handing over.
                warm = warm._replace(x=dual.x, point=None, guess=None)
            status = Status.CONVERGED if error <= settings.tol else None
            now = Iterate.at(point, objective, error, origin)
            yield now._replace(status=status, learned=WarmStart(dual.x, point, rows=rows))
        raise GaveUp("the rows are too near to dependent, or the ridge too small", warm)


def dual_steps(rows: RowGram, level: float, h: Separable, b: Array) -> Iterator[Dual]:
    """Newton's steps in α, until a factor fails. If h is smooth, b may have a row a target."""
    factor = RowFactor.of(rows, level, rows.whole, is_whole=h.is_smooth)
    if factor is None or (reachable := factor.reachable(b)) is None:
        return
    (b, slack), d, free = reachable, len(rows.heavy), ~rows.heavy
    correlations = np.zeros((*b.shape[:-1], d))
    x = _light(rows, level, h, correlations)
    now = Dual(0 * b, correlations, x, rows.fit(x) if x.any() else 0 * b, np.array(np.inf))
    while factor:
        now, length = _step(factor, h, b, now)
        bound = _error_bound(factor, b, now) + slack
        was_free, free = free, free if h.is_smooth else _free(rows, level, h, now)
        is_same = np.array_equal(free, was_free)
        yield now._replace(bound=bound, has_settled=is_same and length == 1)
        if not is_same:
            factor = RowFactor.of(rows, level, rows.of_columns(free), is_whole=False)


def _light(rows: RowGram, level: float, h: Separable, correlations: Array) -> Array:
    """The light columns' coefficients that go with Aᵀα, and zero for the heavy."""
    if h.is_smooth:
        return correlations * rows.inverse_weights
    shrunk = np.sign(correlations) * np.maximum(np.abs(correlations) - h.lam / level, 0)
    return h.project(shrunk * rows.inverse_weights)


def _free(rows: RowGram, level: float, h: Separable, now: Dual) -> Array:
    is_inside = (h.lower < now.x) & (now.x < h.upper)
    return is_inside & (np.abs(now.correlations) >= h.lam / level) & ~rows.heavy


def _step(factor: RowFactor, h: Separable, b: Array, now: Dual) -> tuple[Dual, float]:
    """Newton's, and the share of it that was taken."""
    rows, level, heavy = factor.rows, factor.level, factor.rows.heavy
    misfit = b - now.fit - level * now.alpha
    change, moves = factor.solve(misfit), now.x[..., heavy]
    if heavy.any():
        W, U = factor.whitener, rows.heavy_columns
        moves = _imbalance(rows, now.alpha + change, now.x) @ W.T @ W
        change = factor.solve(misfit - moves @ U.T)
    shift, length = rows.correlations(change), 1.0
    if not h.is_smooth:
        # The dual rises at the rate change · misfit, which falls as the step grows.
        steady = level * change @ change + shift[heavy] @ moves

        def is_rising(t: float) -> bool:
            moved = _light(rows, level, h, now.correlations + t * shift) - now.x * ~heavy
            return bool(change @ misfit * (1 + 1e-3) >= shift @ moved + t * steady)

        length = _longest(is_rising)
    correlations = now.correlations + length * shift
    x = _light(rows, level, h, correlations)
    x[..., heavy] = now.x[..., heavy] + length * moves
    return Dual(now.alpha + length * change, correlations, x, rows.fit(x), now.bound), length


def _longest(is_rising: Callable[[float], bool]) -> float:
    """Up to 1, and to within a tenth."""
    low, high = 0.0, 1.0
    if is_rising(high):
        return high
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_rising(middle) else (low, middle)
        if low > 0.9 * high:
            break
    return (low + high) / 2


def _imbalance(rows: RowGram, alpha: Array, x: Array) -> Array:
    """Each heavy column's violation of optimality: aᵀα less its ridge's term."""
    return alpha @ rows.heavy_columns - rows.weights[rows.heavy] * x[..., rows.heavy]


def _error_bound(factor: RowFactor, b: Array, now: Dual) -> Array:
    """The misfit, and the rounding in the correlations, in x and in the heavy columns' balance."""
    rows, level, norms = factor.rows, factor.level, factor.rows.data.norms()
    misfit = norm(b - now.fit - level * now.alpha, axis=-1) + EPS * norm(b, axis=-1)
    whole = rows.whole.trace()
    gain = 1.0 if rows.heavy.any() else whole / (whole + level or 1.0)  # ≥ ‖K(K + μI)⁻¹‖
    rounding = 2 * np.sqrt(level * (now.alpha**2 @ factor.squares)) + np.sqrt(now.x**2 @ norms**2)
    bound = gain * misfit + EPS * rounding
    if rows.heavy.any():
        W = factor.whitener
        noise = norm(W * rows.data.column_rounding()[rows.heavy]) * norm(now.alpha, axis=-1)
        bound += np.sqrt(level) * (norm(_imbalance(rows, now.alpha, now.x) @ W.T, axis=-1) + noise)
    return bound


row_system = RowSystem()
