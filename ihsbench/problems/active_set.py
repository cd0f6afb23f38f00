"""The exact solver behind LASSO, boxes, the simplex and the ℓ1 ball.

It minimises ½pᵀHp − gᵀp + λ‖x + p‖₁ over lower ≤ x + p ≤ upper, optionally with a budget on ‖x + p‖₁. It works on
the step p, never on x + p, so its rounding errors shrink with the step.

Coordinate descent guesses which variables are free. A primal active-set method then finishes in finitely many
pivots, each of which updates the factor in O(d²).
"""

import numpy as np

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.compiler import allocating, kernel
from ihsbench.problems.hessian import Hessian, StepFailure
from ihsbench.problems.triangular import axpy, backward, dot, forward, move, product

SWEEPS = 200  # the most sweeps of coordinate descent
SETTLED = 4  # sweeps without a change of pattern that end them
REFRESHES = 4  # Pivots that still follow this many fresh gradients only chase rounding errors.
Breaks = tuple[Array, Array, Array]  # the steps that take each variable to its lower bound, zero and upper bound


def minimise(
    H: Hessian,
    g: Array,
    x: Array,
    guess: Array,
    *,
    lam: float = 0.0,
    lower: Array | float = -np.inf,
    upper: Array | float = np.inf,
    budget: float = np.inf,
    spend_all: bool = False,
) -> Array:
    """Return the minimiser x + p, starting from the feasible point `guess`."""
    breaks = floor, zero, ceiling = lower - x, -x, upper - x
    p = guess - x
    if budget == np.inf:
        _descend(H.matrix, g - H.times(p)[0], p, lam, breaks)
    kinked = lam > 0 or budget < np.inf
    free = (floor < p) & (p < ceiling) & ((p != zero) | (not kinked))
    H.arrange(free)
    signs = np.sign(p - zero) * kinked
    if not _pivot(H.R, H.order, int(free.sum()), H.scale, g.copy(), p, signs, lam, breaks, float(budget), spend_all):
        raise StepFailure("the active set did not settle")
    return np.where(p == floor, lower, np.where(p == ceiling, upper, np.clip(x + p, lower, upper)))


@kernel
def _descend(H: Array, q: Array, p: Array, lam: float, breaks: Breaks) -> None:
    """Coordinate descent on p, with q = g − Hp, until the pattern of signs and bounds stops changing."""
    floor, zero, ceiling = breaks
    quiet = 0
    for sweep in range(SWEEPS):
        quiet += 1
        for j in range(len(p)):
            up, down = p[j] + (q[j] - lam) / H[j, j], p[j] + (q[j] + lam) / H[j, j]
            new = min(max(up if up > zero[j] else min(down, zero[j]), floor[j]), ceiling[j])
            if new != p[j]:
                crossed = lam > 0 and np.sign(new - zero[j]) != np.sign(p[j] - zero[j])
                if crossed or new == floor[j] or new == ceiling[j] or p[j] == floor[j] or p[j] == ceiling[j]:
                    quiet = 0
                axpy(q, p[j] - new, H[j])
                p[j] = new
        if quiet >= SETTLED or quiet > sweep:
            return


@allocating
def _refresh(R: Array, order: Array, g: Array, p: Array, q: Array, y: Array) -> None:
    """q = g − Hp from scratch. `y` is workspace."""
    for i in range(len(p)):
        y[i] = p[order[i]]
    whole = product(R, y)[1]
    for i in range(len(p)):
        q[order[i]] = g[order[i]] - whole[i]


@kernel
def _first_block(order: Array, k: int, p: Array, direction: Array, signs: Array, breaks: Breaks) -> tuple:
    """How far the free variables can go along `direction`, up to 1; which one stops them; and where it stops."""
    floor, zero, ceiling = breaks
    length, place, stop = 1.0, -1, 0.0
    for i in range(k):
        j, change = order[i], direction[i]
        if change > 0:
            edge = min(ceiling[j], zero[j]) if signs[j] < 0 else ceiling[j]
        else:
            edge = max(floor[j], zero[j]) if signs[j] > 0 else floor[j]
        if change != 0 and (edge - p[j]) / change < length:
            length, place, stop = max((edge - p[j]) / change, 0.0), i, edge
    return length, place, stop


@kernel
def _worst_fixed(
    order: Array, k: int, scale: Array, g: Array, q: Array, p: Array, price: float, breaks: Breaks, barred: Array
) -> tuple:
    """The fixed variable that most wants to move, beyond rounding, and the sign that it would take."""
    floor, zero, ceiling = breaks
    size = 0.0
    for j in range(len(p)):
        size += (scale[j] * p[j]) ** 2
    worst, place, sign = 0.0, -1, 0.0
    for i in range(k, len(p)):
        j = order[i]
        noise = 2 * EPS * (abs(g[j]) + abs(price) + scale[j] * np.sqrt(size))
        for way in (1.0, -1.0):
            if not barred[j] and (p[j] < ceiling[j] if way > 0 else p[j] > floor[j]):
                side = way if p[j] == zero[j] else np.sign(p[j] - zero[j])
                gain = (way * (q[j] - price * side) - noise) / scale[j]
                if gain > worst:
                    worst, place, sign = gain, i, side
    return place, sign


@allocating
def _pivot(
    R: Array,
    order: Array,
    k: int,
    scale: Array,
    g: Array,
    p: Array,
    signs: Array,
    lam: float,
    breaks: Breaks,
    budget: float,
    spend_all: bool,
) -> bool:
    """Improve p in place until it is optimal. The first k variables of `order` are free."""
    d, zero, budgeted = len(p), breaks[1], budget < np.inf
    q, y, u, barred = np.empty(d), np.empty(d), np.empty(d), np.zeros(d, np.bool_)
    _refresh(R, order, g, p, q, y)
    price, entered, refreshes = lam, -1, 0  # With a budget, its multiplier is the price of |x| in place of λ.
    clean = not budgeted  # whether q is fresh and no pivot has followed
    for _ in range(200 + 50 * d):
        unspent = budget
        for i in range(d):
            u[i] = signs[order[i]] if i < k else 0.0
            unspent -= u[i] * (p[order[i]] - zero[order[i]])
        forward(R, k * budgeted, u)
        for _ in range(3 if budgeted else 1):  # Correcting the price cancels digits, until the correction is small.
            for i in range(d):
                y[i] = q[order[i]] - price * signs[order[i]] if i < k else 0.0
            forward(R, k, y)
            if budgeted:
                rise = (dot(u[:k], y[:k]) - unspent) / dot(u[:k], u[:k]) if k else -price
                rise = rise if spend_all else max(rise, -price)
                price += rise
                axpy(y, -rise, u)
        backward(R, k, y)
        length, place, stop = _first_block(order, k, p, y, signs, breaks)
        for i in range(d):
            j = order[i]
            if i < k:
                p[j] += length * y[i]
                q[j] -= length * (q[j] - price * signs[j])
            else:
                q[j] += length * y[i]
        if place >= 0:
            j = order[place]
            # A variable that leaves as soon as it enters was let in by rounding. Keep it out, or we would cycle.
            barred[j] = j == entered and length == 0
            p[j], k, clean, entered = stop, k - 1, False, -1
            move(R, order, place, k)
            continue
        place, sign = _worst_fixed(order, k, scale, g, q, p, price, breaks, barred)
        if place >= 0:
            entered, clean = order[place], False
            signs[entered] = sign if lam > 0 or budgeted else 0.0
            move(R, order, place, k)
            k += 1
        elif clean or refreshes == REFRESHES:
            return True
        else:
            _refresh(R, order, g, p, q, y)
            clean, refreshes = True, refreshes + 1
    return False
