"""The exact solver behind LASSO, boxes, the simplex and the ℓ1 ball.

It minimises ½pᵀHp − gᵀp + λ‖x + p‖₁ over lower ≤ x + p ≤ upper, optionally with a budget on
‖x + p‖₁. It works on the step p, never on x + p, so its rounding errors shrink with the step.

A variable is *fixed* while it sits on a bound or on the kink at zero, and otherwise *free*.
Coordinate descent guesses which are free. A primal active-set method then finishes in finitely many
pivots, each of which fixes or frees one variable and updates the factor of H in O(d²).

The *multiplier* of ‖x + p‖₁ is λ, or with a budget that constraint's Lagrange multiplier. Each
variable scales it by its own cost.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.compiler import kernel, subroutine
from ihsbench.qp.hessian import Hessian, StepFailure
from ihsbench.qp.triangular import axpy, backward, dot, forward, move

SWEEPS = 200  # the most sweeps of coordinate descent
SETTLED = 4  # sweeps without a change of pattern that end them
GUESSES = 4  # that it may make on a small problem, where a new factor costs next to nothing
WILD = 1e6  # A wrong guess is wild if it makes x this many times larger.
REFRESHES = 4  # Pivots that still follow this many fresh gradients only chase rounding errors.
NONE = -1  # in place of a variable, or of its place in the order


class Terms(NamedTuple):
    """The penalty and the constraints on z = x + p."""

    lam: Array | float = 0.0  # for all the variables, or for each
    lower: Array | float = -np.inf
    upper: Array | float = np.inf
    budget: float = np.inf  # ‖z‖₁ ≤ budget
    spend_all: bool = False  # ‖z‖₁ = budget


class _Subproblem(NamedTuple):
    """The same in terms of p, as the kernels read it."""

    g: Array
    scale: Array  # of H's columns
    floor: Array  # the p that takes each variable to its lower bound,
    zero: Array  # to zero,
    ceiling: Array  # and to its upper bound
    costs: Array  # of a unit of each |z|, at a multiplier of 1
    lam: float  # the multiplier, unless there is a budget
    budget: float
    spend_all: bool
    budgeted: bool
    kinked: bool  # whether a variable can be fixed at zero


class _State(NamedTuple):
    """What the pivots write to. With k variables free, those are order[:k]."""

    R: Array  # RᵀR = H[order][:, order]
    order: Array
    p: Array
    descent: Array  # g − Hp
    signs: Array  # the side of zero that each free variable keeps to; 0 if there is no kink
    barred: Array  # marks the variables that may not be freed again
    # The last two are arranged as `order` is.
    direction: Array  # the change in p for a free variable, and in `descent` for a fixed one
    normal: Array  # R⁻ᵀ · signs: how `direction` answers to the multiplier


def minimise(H: Hessian, g: Array, x: Array, guess: Array, terms: Terms) -> Array:
    """Return the minimiser x + p, starting from the feasible point `guess`.

    H keeps its value, but its factor is left with the free variables first, for the next call.
    """
    problem = _in_steps(H, g, x, terms)
    p = guess - x
    if not problem.budgeted:
        _coordinate_descent(problem, H.matrix, p, g - H.times(p)[0])
        if len(x) <= H.SMALL and (found := _by_guesses(H, problem, x, p)) is not None:
            return _moved(x, found, problem, terms)

    state, free = _first_state(H, problem, p)
    if _pivot(problem, state, free, problem.lam) < 0:
        raise StepFailure("the active set did not settle")
    return _moved(x, p, problem, terms)


def _by_guesses(H: Hessian, problem: _Subproblem, x: Array, p: Array) -> Array | None:
    """The minimising p, if coordinate descent soon guesses which variables are free.

    A wrong guess at dependent columns can send p so far off that rounding hides the way back. So
    the guesses end at a wild one, and the pivots never start from any.
    """
    largest = WILD * np.abs(x + p) @ H.scale
    for earlier in range(GUESSES):
        if earlier:
            _coordinate_descent(problem, H.matrix, p, problem.g - H.times(p)[0])
        p, is_solved = _if_guessed(H, problem, *_first_state(H, problem, p))
        if is_solved:
            return p
        if np.abs(x + p) @ H.scale > largest:
            break
    return None


def _if_guessed(H: Hessian, problem: _Subproblem, state: _State, k: int) -> tuple[Array, bool]:
    """The minimising p if no variable has to be fixed or freed, kept feasible; and whether so.

    That is usual, and spares a first solve the compiling of `_pivot`, which takes most of its time.
    """
    p, free, costs = state.p.copy(), H.order[:k], problem.lam * problem.costs
    if k:
        pull = (problem.g - H.times(p)[0] - costs * state.signs)[free]
        p[free] += lapack.dpotrs(H.R[:k, :k].T, pull, lower=True)[0]
    descent, side = problem.g - H.times(p)[0], p - problem.zero
    rises = (descent > np.where(side < 0, -costs, costs)) & (p < problem.ceiling)
    falls = (descent < np.where(side > 0, costs, -costs)) & (p > problem.floor)
    kept = np.clip(
        np.where(side * state.signs < 0, problem.zero, p), problem.floor, problem.ceiling
    )
    return kept, bool(np.array_equal(kept, p) and not (rises | falls)[H.order[k:]].any())


def follow(
    H: Hessian, c: Array, damping: Array, x: Array, terms: Terms, multipliers: Array
) -> Array:
    """The minimisers of ½zᵀGz − cᵀz + multiplier · terms, for each in turn, starting from x.

    H is G plus diag(damping), whose pull is towards the minimiser before.
    """
    problem = _in_steps(H, c, np.zeros(len(x)), terms)
    state, free = _first_state(H, problem, x.copy())
    out = np.empty((len(multipliers), len(x)))
    if not _follow(problem, state, free, (c.copy(), damping, np.array(multipliers, float)), out):
        raise StepFailure("the active set did not settle")
    return out


@kernel
def _follow(problem: _Subproblem, state: _State, k: int, given: tuple, out: Array) -> bool:
    """Write a row of `out` for each multiplier. It changes `state` and `problem.g`."""
    c, damping, multipliers = given
    for row in range(len(multipliers)):
        for _ in range(2):  # The second time takes away the damping's bias.
            for j in range(len(c)):
                problem.g[j] = c[j] + damping[j] * state.p[j]
                state.barred[j] = False
            k = _pivot(problem, state, k, multipliers[row])
            if k < 0:
                return False
        for j in range(len(c)):
            out[row, j] = state.p[j]
    return True


def _first_state(H: Hessian, problem: _Subproblem, p: Array) -> tuple[_State, int]:
    """With the number of variables that are free at p. H's factor is arranged for them."""
    free = (problem.floor < p) & (p < problem.ceiling)
    signs = np.zeros(len(p))
    if problem.kinked:
        free &= p != problem.zero
        signs = np.sign(p - problem.zero)
    H.arrange(free)
    descent, direction, normal = np.empty((3, len(p)))
    barred = np.zeros(len(p), bool)
    return _State(H.R, H.order, p, descent, signs, barred, direction, normal), int(free.sum())


def approach(H: Hessian, g: Array, x: Array, terms: Terms) -> Array:
    """A point near the minimiser, by coordinate descent alone. There must be no budget."""
    problem, p = _in_steps(H, g, x, terms), np.zeros(len(x))
    _coordinate_descent(problem, H.matrix, p, g.copy())
    return _moved(x, p, problem, terms)


def _in_steps(H: Hessian, g: Array, x: Array, terms: Terms) -> _Subproblem:
    budgeted = bool(terms.budget < np.inf)
    kinked = budgeted or bool(np.any(terms.lam))
    return _Subproblem(
        g=g.copy(),  # writable and contiguous, so that the kernels compile only once
        scale=H.scale,
        floor=terms.lower - x,
        zero=-x,
        ceiling=terms.upper - x,
        costs=np.full(len(x), 1.0 if budgeted else terms.lam, float),
        lam=float(kinked and not budgeted),
        budget=float(terms.budget),
        spend_all=terms.spend_all,
        budgeted=budgeted,
        kinked=kinked,
    )


def _moved(x: Array, p: Array, problem: _Subproblem, terms: Terms) -> Array:
    """x + p, which could miss a bound by a rounding error."""
    z = np.clip(x + p, terms.lower, terms.upper)
    z = np.where(p == problem.ceiling, terms.upper, z)
    return np.where(p == problem.floor, terms.lower, z)


@kernel
def _coordinate_descent(problem: _Subproblem, H: Array, p: Array, descent: Array) -> None:
    """Improve p and descent = g − Hp in place, until the pattern of signs and bounds settles."""
    quiet_sweeps = 0
    for sweep in range(SWEEPS):
        quiet_sweeps += 1
        for j in range(len(p)):
            old = p[j]
            lam = problem.lam * problem.costs[j]
            floor = problem.floor[j]
            zero = problem.zero[j]
            ceiling = problem.ceiling[j]
            if_positive = old + (descent[j] - lam) / H[j, j]
            if_negative = old + (descent[j] + lam) / H[j, j]
            unbounded = if_positive if if_positive > zero else min(if_negative, zero)
            new = min(max(unbounded, floor), ceiling)
            if new == old:
                continue
            changed_sign = lam > 0 and np.sign(new - zero) != np.sign(old - zero)
            stayed_inside = floor < min(old, new) and max(old, new) < ceiling
            if changed_sign or not stayed_inside:
                quiet_sweeps = 0
            axpy(descent, old - new, H[j])
            p[j] = new
        if quiet_sweeps >= SETTLED or quiet_sweeps > sweep:
            return


@kernel
def _pivot(problem: _Subproblem, state: _State, k: int, multiplier: float) -> int:
    """Change `state`, in which k variables are free, until p is optimal.

    Return how many are free then, or −1 if it never is.
    """
    just_freed = NONE
    refreshes = 0
    _refresh_descent(problem, state)
    fresh = not problem.budgeted  # whether no pivot has followed the last refresh
    for _ in range(200 + 50 * len(state.p)):
        multiplier = _find_direction(problem, state, k, multiplier)
        length, place, stop = _first_obstacle(problem, state, k)
        _advance(problem, state, k, multiplier, length)

        if place != NONE:  # Fix the variable that was in the way.
            j = state.order[place]
            state.p[j] = stop
            # One that is fixed as soon as it is freed was let in by rounding, and would cycle.
            state.barred[j] = j == just_freed and length == 0
            k -= 1
            move(state.R, state.order, place, k)
            just_freed = NONE
            fresh = False
            continue

        place, sign = _best_to_free(problem, state, k, multiplier)
        if place != NONE:
            just_freed = state.order[place]
            state.signs[just_freed] = sign if problem.kinked else 0.0
            move(state.R, state.order, place, k)
            k += 1
            fresh = False
        elif fresh or refreshes == REFRESHES:
            return k
        else:  # Optimal, but by a gradient that has gathered rounding errors. Look again.
            _refresh_descent(problem, state)
            refreshes += 1
            fresh = True
    return -1


@subroutine
def _refresh_descent(problem: _Subproblem, state: _State) -> None:
    """Write `state.descent` from scratch. Uses `direction` and `normal` as workspace."""
    R = state.R
    ordered_p = state.direction
    Hp = state.normal
    for i in range(len(state.order)):
        ordered_p[i] = state.p[state.order[i]]
        Hp[i] = 0.0
    for i in range(len(state.order)):
        j = state.order[i]
        row = R[i, i:]
        axpy(Hp[i:], dot(row, ordered_p[i:]), row)
        state.descent[j] = problem.g[j] - Hp[i]  # R is triangular, so no later row adds to Hp[i].


@subroutine
def _find_direction(problem: _Subproblem, state: _State, k: int, multiplier: float) -> float:
    """Write `state.direction`: to the free variables' minimiser. Return its multiplier."""
    direction = state.direction
    unspent = _write_normal(problem, state, k) if problem.budgeted else np.inf
    # Correcting the multiplier cancels digits, so it is repeated until the correction is small.
    for _ in range(3 if problem.budgeted else 1):
        for i in range(len(state.order)):
            j = state.order[i]
            direction[i] = (
                state.descent[j] - multiplier * problem.costs[j] * state.signs[j] if i < k else 0.0
            )
        forward(state.R, k, direction)
        if problem.budgeted:
            normal = state.normal[:k]
            overspend = dot(normal, direction[:k]) - unspent
            rise = overspend / dot(normal, normal) if k else -multiplier
            if not problem.spend_all:
                rise = max(rise, -multiplier)  # An inequality's multiplier is never negative.
            multiplier += rise
            axpy(direction, -rise, state.normal)
    backward(state.R, k, direction)
    return multiplier


@subroutine
def _write_normal(problem: _Subproblem, state: _State, k: int) -> float:
    """Write `state.normal`, and return the part of the budget that is unspent."""
    unspent = problem.budget
    for i in range(len(state.order)):
        j = state.order[i]
        state.normal[i] = state.signs[j] if i < k else 0.0
        unspent -= state.normal[i] * (state.p[j] - problem.zero[j])
    forward(state.R, k, state.normal)
    return unspent


@subroutine
def _first_obstacle(problem: _Subproblem, state: _State, k: int) -> tuple[float, int, float]:
    """How far p can follow the direction, up to 1; whose place stops it; and that one's p there."""
    length = 1.0
    place = NONE
    stop = 0.0
    for i in range(k):
        j = state.order[i]
        change = state.direction[i]
        if change == 0:
            continue
        if change > 0:
            edge = problem.ceiling[j]
            if state.signs[j] < 0:
                edge = min(edge, problem.zero[j])
        else:
            edge = problem.floor[j]
            if state.signs[j] > 0:
                edge = max(edge, problem.zero[j])
        reach = (edge - state.p[j]) / change
        if reach < length:
            length = max(reach, 0.0)
            place = i
            stop = edge
    return length, place, stop


@subroutine
def _advance(problem: _Subproblem, state: _State, k: int, multiplier: float, length: float) -> None:
    """Move `state.p` this far along the direction, and `state.descent` with it."""
    for i in range(len(state.order)):
        j = state.order[i]
        if i < k:
            state.p[j] += length * state.direction[i]
            balanced = multiplier * problem.costs[j] * state.signs[j]
            state.descent[j] -= length * (state.descent[j] - balanced)
        else:
            state.descent[j] += length * state.direction[i]


@subroutine
def _best_to_free(
    problem: _Subproblem, state: _State, k: int, multiplier: float
) -> tuple[int, float]:
    """The place of the fixed variable that gains most by moving, beyond rounding, and its sign."""
    p = state.p
    squares = 0.0
    for j in range(len(p)):
        squares += (problem.scale[j] * p[j]) ** 2
    best_gain = 0.0
    best_place = NONE
    best_sign = 0.0
    for i in range(k, len(p)):
        j = state.order[i]
        zero = problem.zero[j]
        cost = multiplier * problem.costs[j]
        noise = 2 * EPS * (abs(problem.g[j]) + abs(cost) + problem.scale[j] * np.sqrt(squares))
        for way in (1.0, -1.0):
            has_room = p[j] < problem.ceiling[j] if way > 0 else p[j] > problem.floor[j]
            if state.barred[j] or not has_room:
                continue
            sign = way if p[j] == zero else np.sign(p[j] - zero)
            gain = (way * (state.descent[j] - cost * sign) - noise) / problem.scale[j]
            if gain > best_gain:
                best_gain = gain
                best_place = i
                best_sign = sign
    return best_place, best_sign
