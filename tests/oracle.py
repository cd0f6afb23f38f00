"""Solutions in 150-digit arithmetic, by methods that share nothing with the package.

For small problems only.
"""

from decimal import Decimal, localcontext
from functools import partial

import numpy as np

import ihsbench as ib

TINY = Decimal("1e-70")  # a ridge that makes x* unique and leaves Ax* alone


class Unsettled(Exception):
    """The oracle cycled, as it does on about one wild problem in 20,000."""


def exact(values):
    return np.vectorize(lambda v: Decimal(float(v)), otypes=[object])(values)


def _full(size, value):
    return exact(np.full(size, value))


def _norm(v):
    return (v @ v).sqrt()


def _solve(M, v):
    """M⁻¹v for positive definite M, by Gauss–Jordan elimination."""
    W = np.column_stack([M, v])
    for i in range(len(W)):
        W[i] = W[i] / W[i, i]
        others = np.arange(len(W)) != i
        W[others] -= np.outer(W[others, i], W[i])
    return W[:, len(W) :].reshape(np.shape(v))


def _separable(G, c, lam, lower, upper, x=None):
    """A textbook active set for min ½xᵀGx − cᵀx + lam‖x‖₁ within bounds, starting from x.

    `side` is 0 for a variable at a breakpoint, and otherwise the sign of its piece.
    """
    x = np.minimum(np.maximum(_full(len(c), 0), lower), upper) if x is None else x.copy()
    at_breakpoint = (x == 0) | (x == lower) | (x == upper)
    side = np.where(at_breakpoint, 0, np.sign(x).astype(int))
    for _ in range(300):
        free = np.flatnonzero(side)
        if len(free):
            descent = c - G @ x - lam * side.astype(object)
            step = _solve(G[np.ix_(free, free)], descent[free])
            length, j, edge = min(_obstacles(x, step, side, lower, upper), default=(2, 0, 0))
            x[free] += min(length, 1) * step
            if length < 1:
                x[j] = edge
                side[j] = 0
                continue
        descent = c - G @ x
        gains = [
            (way * (descent[j] - lam * sign) / G[j, j].sqrt(), j, sign)
            for j, way, sign in _moves(x, side, lower, upper)
        ]
        gain, j, sign = max(gains, default=(0, 0, 0))
        if gain <= Decimal("1e-50"):
            return x
        side[j] = sign
    raise Unsettled


def _obstacles(x, step, side, lower, upper):
    """For each free variable that moves: how much of the step ends its piece, j, and that end."""
    for j, change in zip(np.flatnonzero(side), step, strict=True):
        low = max(lower[j], 0) if side[j] > 0 else lower[j]
        high = upper[j] if side[j] > 0 else min(upper[j], 0)
        edge = high if change > 0 else low
        if change:
            yield (edge - x[j]) / change, j, Decimal(edge)


def _moves(x, side, lower, upper):
    """Each way that a variable can leave its breakpoint: j, the direction, and its sign then."""
    for j in np.flatnonzero(side == 0):
        for way, bound in ((1, upper[j]), (-1, lower[j])):
            if x[j] != bound:
                yield j, way, way if x[j] == 0 else int(np.sign(x[j]))


def _tighten(solve, size, radius):
    """The solution at the smallest penalty for which size(x) ≤ radius, by bisecting its logarithm.

    `solve(penalty, start)` is given the last solution, or None, to start from.
    """
    low, high = TINY, 1 / TINY
    x = None
    for _ in range(110):
        middle = (low * high).sqrt()
        x = solve(middle, x)
        if size(x) <= radius:
            high = middle
        else:
            low = middle
    return x


def _penalties(problem):
    """The weights of ‖x‖₁ and of ½‖x‖²."""
    if isinstance(problem, ib.L1):
        return problem.lam, 0
    if isinstance(problem, ib.L2):
        return 0, problem.lam
    return problem.l1, problem.l2


def _polytope(G, c, C, h):
    """The solution under Cx ≤ h, through its dual."""
    k = len(h)
    unconstrained = _solve(G, c)
    response = _solve(G, C.T)
    dual = C @ response + TINY * exact(np.eye(k))
    multipliers = _separable(dual, C @ unconstrained - h, 0, _full(k, 0), _full(k, np.inf))
    return unconstrained - response @ multipliers


def optimum(A, b, problem):
    """x*, for exact A and b. A polytope is given as the pair (C, h)."""
    d = A.shape[1]
    eye = exact(np.eye(d))
    zero = _full(d, 0)
    infinite = _full(d, np.inf)
    G = A.T @ A + TINY * eye
    c = A.T @ b
    match problem:
        case None:
            return _solve(G, c)
        case ib.L1() | ib.L2() | ib.ElasticNet():
            l1, l2 = _penalties(problem)
            lower = zero if problem.positive else -infinite
            return _separable(G + Decimal(l2) * eye, c, Decimal(l1), lower, infinite)
        case ib.Box():
            return _separable(G, c, 0, _full(d, problem.lower), _full(d, problem.upper))
        case ib.Simplex():  # with a heavy penalty on (Σx − 1)²
            heavy = Decimal("1e40") * (np.trace(G) + abs(c).sum())
            return _separable(G + heavy, c + heavy, 0, zero, infinite)
        case ib.L1Ball():
            lasso = partial(_separable, G, c, lower=-infinite, upper=infinite)
            return _tighten(lambda lam, x: lasso(lam, x=x), lambda x: abs(x).sum(), problem.radius)
        case ib.L2Ball():
            return _tighten(lambda lam, _: _solve(G + lam * eye, c), _norm, problem.radius)
        case (C, h):
            return _polytope(G, c, exact(C), exact(h))


def _as_plain(A, b, intercept, weights):
    """Exact A and b, centred for an intercept and with each row times the root of its weight."""
    table = exact(np.column_stack([A, b]))
    w = _full(len(b), 1) if weights is None else exact(weights)
    if intercept:
        table = table - table[np.argmax(w)]  # which leaves a constant column exactly zero
        table = table - w @ table / w.sum()
    table = table * np.array([[weight.sqrt()] for weight in w])
    return table[:, :-1], table[:, -1]


def true_error(A, b, problem, intercept=False, weights=None, forgiving=False):
    """A function from x to ‖A(x − x*)‖ / ‖Ax*‖. If Ax* is zero to rounding, ‖b‖ takes its place.

    If `forgiving`, it leaves out what x* gains by fitting the last two bits of A's values.
    """
    with localcontext(prec=150):
        roots = 1 if weights is None else np.sqrt(weights)[:, None]
        grain = exact(4 * np.finfo(float).eps * np.linalg.norm(roots * A, axis=0))
        A, b = _as_plain(A, b, intercept, weights)
        best = optimum(A, b, problem)
        fit = A @ best
        size = _norm(fit)
        if size <= _norm(b) * Decimal("1e-14"):
            size = _norm(b) or 1

    def error(x):
        with localcontext(prec=150):
            miss = exact(x) - best
            beyond_rounding = _norm(A @ miss) - (grain @ abs(miss) if forgiving else 0)
            return float(beyond_rounding / size)

    return error


def svm_error(X, y, C):
    """A function from w to the larger of its own relative error and that of Xw. y is ±1."""
    with localcontext(prec=150):
        signed, n = exact(X * y[:, None]), len(y)
        dual = signed @ signed.T + exact(np.eye(n)) / (2 * Decimal(C))
        best = _separable(dual, _full(n, 1), 0, _full(n, 0), _full(n, np.inf)) @ signed

    def error(w):
        with localcontext(prec=150):
            miss = exact(w) - best
            return float(
                max(_norm(miss) / _norm(best), _norm(signed @ miss) / _norm(signed @ best))
            )

    return error


def _slope_and_curvature(power, eta, b):
    """ℓ′ and ℓ″ of one row. The logistic loss has no power."""
    eta = max(min(eta, Decimal(300)), Decimal(-300))  # 1 − mean keeps some digits.
    if power is None:
        mean = 1 / (1 + (-eta).exp())
        return mean - b, mean * (1 - mean)
    rising, falling = Decimal(2 - power), Decimal(power - 1)
    down, up = (rising * eta).exp(), b * (-falling * eta).exp()
    return down - up, rising * down + falling * up


def curved_error(A, b, power, problem, result, options):
    """The root-mean-square error of η, weighted by wℓ″, less what the rounding of A explains.

    η* is found by reweighted least squares from the result. If that does not settle, it is far off.
    """
    intercept, weights, offset = (options[key] for key in ("intercept", "weights", "offset"))
    with localcontext(prec=150):
        A, b, x, c = exact(A), exact(b), exact(result.x), Decimal(result.intercept)
        w = _full(len(b), 1) if weights is None else exact(weights)
        o = _full(len(b), 0) if offset is None else exact(offset)
        found = fit = A @ x + c
        grain = Decimal(4 * np.finfo(float).eps) * (abs(A) @ abs(x) + abs(c))
        for _ in range(12):
            slopes, bends = np.array(list(map(partial(_slope_and_curvature, power), fit + o, b))).T
            target, masses = fit - slopes / bends, w * bends
            centre = masses / masses.sum() * intercept
            table = np.column_stack([A, target])
            first = table[np.argmax(masses)] * intercept  # A constant column is then exactly zero.
            means = first + centre @ (table - first)
            rows = (table - means) * np.array([[mass.sqrt()] for mass in masses])
            x = optimum(rows[:, :-1], rows[:, -1], problem)
            fit, before = (A - means[:-1]) @ x + means[-1], fit

            def size(v, masses=masses):
                return (masses @ v**2 / masses.sum()).sqrt()

            if size(fit - before) < 1e-9:  # The next step would be about its square.
                return float(size(fit - found) - size(grain))
    return np.inf
