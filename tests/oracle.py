"""Solutions in 150-digit arithmetic, by methods that share nothing with the package. For small problems only."""

from decimal import Decimal, localcontext

import numpy as np

import ihsbench as ib

TINY = Decimal("1e-70")  # a ridge that makes x* unique and leaves Ax* alone


def exact(values):
    return np.vectorize(lambda v: Decimal(float(v)), otypes=[object])(values)


def _solve(M, v):
    W = np.column_stack([M, v])
    for i in range(len(W)):
        W[i] = W[i] / W[i, i]
        others = np.arange(len(W)) != i
        W[others] -= np.outer(W[others, i], W[i])
    return W[:, len(W) :].reshape(np.shape(v))


def _separable(G, c, lam, lower, upper, x=None):
    """A textbook active set. `side` is 0 for a variable at a breakpoint, else the sign of its piece."""
    d = len(c)
    x = np.minimum(np.maximum(exact(np.zeros(d)), lower), upper) if x is None else x.copy()
    side = np.array([0 if v in (0, lo, hi) else 1 if v > 0 else -1 for v, lo, hi in zip(x, lower, upper, strict=True)])
    for _ in range(2000):
        free = np.flatnonzero(side)
        if len(free):
            step = _solve(G[np.ix_(free, free)], (c - G @ x - lam * side.astype(object))[free])
            limits = []
            for j, s in zip(free, step, strict=True):
                lo, hi = (max(lower[j], 0), upper[j]) if side[j] > 0 else (lower[j], min(upper[j], 0))
                edge = hi if s > 0 else lo
                limits += [((edge - x[j]) / s, j, Decimal(edge))] if s else []
            t, j, edge = min(limits, default=(2, 0, 0))
            x[free] += min(t, 1) * step
            if t < 1:
                x[j], side[j] = edge, 0
                continue
        q, gains = c - G @ x, []
        for j in np.flatnonzero(side == 0):
            for way in (1, -1):
                sign = way if x[j] == 0 else 1 if x[j] > 0 else -1
                if x[j] != (upper[j] if way > 0 else lower[j]):
                    gains.append((way * (q[j] - lam * sign) / G[j, j].sqrt(), j, sign))
        gain, j, sign = max(gains, default=(0, 0, 0))
        if gain <= Decimal("1e-60"):
            return x
        side[j] = sign
    raise AssertionError("the oracle did not settle")


def _tighten(solve, size, radius):
    """The solution for the smallest penalty at which size(x) ≤ radius, by bisection on its logarithm."""
    low, high, x = TINY, 1 / TINY, None
    for _ in range(75):
        middle = (low * high).sqrt()
        x = solve(middle, x)
        low, high = (low, middle) if size(x) <= radius else (middle, high)
    return x


def optimum(A, b, problem):
    d = A.shape[1]
    eye, wide = exact(np.eye(d)), exact(np.full(d, np.inf))
    G, c = A.T @ A + TINY * eye, A.T @ b
    match problem:
        case None:
            return _solve(G, c)
        case ib.L1() | ib.L2() | ib.ElasticNet():
            l1 = problem.lam if isinstance(problem, ib.L1) else getattr(problem, "l1", 0)
            l2 = problem.lam if isinstance(problem, ib.L2) else getattr(problem, "l2", 0)
            return _separable(
                G + Decimal(l2) * eye, c, Decimal(l1), exact(np.zeros(d)) if problem.positive else -wide, wide
            )
        case ib.Box():
            return _separable(G, c, 0, exact(np.full(d, problem.lower)), exact(np.full(d, problem.upper)))
        case ib.Simplex():
            heavy = Decimal("1e25") * (np.trace(G) + abs(c).sum())
            return _separable(G + heavy, c + heavy, 0, exact(np.zeros(d)), wide)
        case ib.L1Ball():
            return _tighten(
                lambda lam, x: _separable(G, c, lam, -wide, wide, x), lambda x: abs(x).sum(), problem.radius
            )
        case ib.L2Ball():
            return _tighten(lambda lam, _: _solve(G + lam * eye, c), lambda x: (x @ x).sqrt(), problem.radius)
        case (C, h):  # Cx ≤ h, through its dual
            C, h = exact(C), exact(h)
            spread, unbounded, none = _solve(G, C.T), _solve(G, c), exact(np.zeros(len(h)))
            dual = C @ spread + TINY * exact(np.eye(len(h)))
            return unbounded - spread @ _separable(dual, C @ unbounded - h, 0, none, none + wide[0])


def true_error(A, b, problem):
    """A function from x to ‖A(x − x*)‖ / ‖Ax*‖. Where Ax* is zero to rounding, the error is relative to ‖b‖."""
    with localcontext(prec=150):
        A, b = exact(A), exact(b)
        fit = A @ optimum(A, b, problem)
        size, whole = (fit @ fit).sqrt(), (b @ b).sqrt()
        size = size if size > whole * Decimal("1e-14") else whole or 1

    def error(x):
        with localcontext(prec=150):
            miss = A @ exact(x) - fit
            return float((miss @ miss).sqrt() / size)

    return error
