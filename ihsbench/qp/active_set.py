"""The exact solver behind LASSO, boxes, the simplex and the ℓ1 ball.

It minimises ½pᵀHp − gᵀp + λ‖x + p‖₁ over lower ≤ x + p ≤ upper, optionally with a budget on
‖x + p‖₁. It works on the step p, never on x + p, so its rounding errors shrink with the step.

A variable is *fixed* while it sits on a bound or on the kink at zero, and otherwise *free*.
Coordinate descent guesses which are free. A primal active-set method then finishes in finitely many
pivots, each of which fixes or frees one variable and updates the factor of H in O(d²).

The *multiplier* of ‖x + p‖₁ is λ, or with a budget that constraint's Lagrange multiplier. Each
variable scales it by its own cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.levels import native
from ihsbench.qp.hessian import Hessian, StepFailure

PARALLEL = 150  # With more variables, the subproblems of several fits are worth a thread each.
UNSETTLED = "the active set did not settle"
# The rows of a subproblem: g; the scale of H's columns; the p that takes each variable to its lower
# bound, to zero and to its upper bound; and the cost of a unit of each |x + p|.
G, SCALE, FLOOR, ZERO, CEILING, COSTS = range(6)


class Terms(NamedTuple):
    """The penalty and the constraints on z = x + p."""

    lam: Array | float = 0.0  # for all the variables, or for each
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    budget: float = np.inf  # ‖z‖₁ ≤ budget
    spend_all: bool = False  # ‖z‖₁ = budget


def minimise(H: Hessian, g: Array, x: Array, guess: Array, terms: Terms) -> Array:
    """Return the minimiser x + p, starting from the feasible point `guess`.

    H keeps its value, but its factor is left with the free variables first, for the next call.
    """
    problem, p = in_steps(g, H.scale, x, terms), guess - x
    if terms.budget == np.inf:
        native.coordinate_descent(problem, H.matrix, p, g - H.times(p)[0])
    H.prepare_for(free_at(problem, p))
    if not native.pivot(problem, terms.budget, terms.spend_all, H.R, H.order, p):
        raise StepFailure(UNSETTLED)
    return moved(x, p, problem, terms)


def minimise_each(Hs: Sequence[Hessian], g: Array, x: Array, guess: Array, terms: Terms) -> Array:
    """The same for each row of g, x and the guess, which should have about the right pattern."""
    problem, p = in_steps(g, np.array([H.scale for H in Hs]), x, terms), guess - x
    problems = np.ascontiguousarray(problem.swapaxes(0, 1))

    def pivot(k: int) -> bool:
        return native.pivot(problems[k], np.inf, False, Hs[k].R, Hs[k].order, p[k])

    if not all(threads.each(pivot, len(Hs), in_parallel=x.shape[1] > PARALLEL)):
        raise StepFailure(UNSETTLED)
    return moved(x, p, problem, terms)


def follow(
    H: Hessian, c: Array, damping: Array, x: Array, terms: Terms, multipliers: Array
) -> Array:
    """The minimisers of ½zᵀGz − cᵀz + multiplier · terms, for each in turn, starting from x.

    H is G plus diag(damping), whose pull is towards the minimiser before.
    """
    problem = in_steps(c, H.scale, np.zeros(len(x)), terms)
    H.prepare_for(free_at(problem, x))
    out = np.empty((len(multipliers), len(x)))
    if not native.follow(problem, H.R, H.order, x.copy(), damping, multipliers, out):
        raise StepFailure(UNSETTLED)
    return out


def approach(H: Hessian, g: Array, x: Array, guess: Array, terms: Terms) -> Array:
    """A point near the minimiser, by coordinate descent alone. There must be no budget."""
    problem, p = in_steps(g, H.scale, x, terms), guess - x
    native.coordinate_descent(problem, H.matrix, p, g - H.times(p)[0])
    return moved(x, p, problem, terms)


def in_steps(g: Array, scale: Array, x: Array, terms: Terms) -> Array:
    """The subproblem in terms of p, as the kernels read it."""
    problem = np.empty((6, *x.shape))
    problem[G], problem[SCALE], problem[ZERO] = g, scale, -x
    problem[FLOOR], problem[CEILING] = terms.lower - x, terms.upper - x
    problem[COSTS] = 1.0 if terms.budget < np.inf else terms.lam
    return problem


def free_at(problem: Array, p: Array) -> Array:
    is_off_kink = (p != problem[ZERO]) | (problem[COSTS] == 0)
    return (problem[FLOOR] < p) & (p < problem[CEILING]) & is_off_kink


def moved(x: Array, p: Array, problem: Array, terms: Terms) -> Array:
    """x + p, which could miss a bound by a rounding error."""
    z = np.where(p >= problem[CEILING], terms.upper, np.minimum(x + p, terms.upper))
    return np.where(p <= problem[FLOOR], terms.lower, np.maximum(z, terms.lower))
