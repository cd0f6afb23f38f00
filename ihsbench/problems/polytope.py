"""General linear constraints, through quadprog."""

from collections.abc import Callable
from typing import Any

import numpy as np
import quadprog
import scipy.linalg as la
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.inputs import real_array, vector
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian, StepFailure

SLACK = 1e-12  # quadprog can cycle or give up where constraints meet exactly, so it sees them eased by this share.


class Polytope(Problem):
    """The constraints Cx ≤ h and Ex = f, for k × d matrices C and E. Either pair may be left out.

    quadprog (Goldfarb and Idnani, 1983) finds the active constraints, and the step is then solved on them exactly.

    >>> import ihsbench as ib
    >>> ib.solve([[1, 0], [0, 1]], [2, 2], ib.Polytope([[1, 0]], [0.25], E=[[1, 1]], f=[1])).x.round(6)
    array([0.25, 0.75])
    """

    def __init__(self, C: Any = None, h: Any = None, E: Any = None, f: Any = None) -> None:
        parts = [
            _system(*given) for given in (("E", E, "f", f), ("C", C, "h", h)) if any(v is not None for v in given[1::2])
        ]
        if not parts:
            raise InputError("a polytope needs inequalities C and h, or equalities E and f, or both")
        if len({rows.shape[1] for rows, _ in parts}) > 1:
            raise InputError("C and E must have the same number of columns")
        self._rows, self._limits = (np.concatenate(column) for column in zip(*parts, strict=True))
        self.columns = self._rows.shape[1]
        self._equal = np.arange(len(self._rows)) < (0 if E is None else len(parts[0][0]))

    def __repr__(self) -> str:
        return f"Polytope({np.sum(~self._equal)} inequalities, {np.sum(self._equal)} equalities)"

    def bind(self, d: int, correlations: Callable[[], Array]) -> Problem:
        if self.columns != d:
            raise InputError(f"the constraints have {self.columns} columns, but A has {d}")
        return self

    def project(self, x: Array) -> Array:
        try:
            z = self._solve(Hessian.diagonal(np.ones(len(x))), np.zeros(len(x)), x, feasible=False)
            excess = self._rows @ z - self._limits
            reach = np.linalg.norm(self._rows, axis=1) * np.linalg.norm([x, z]) + np.abs(self._limits)
            if (np.where(self._equal, np.abs(excess), excess) <= 100 * SLACK * reach).all():
                return z
        except StepFailure:
            pass
        raise InputError("the constraints are infeasible: no x satisfies Cx ≤ h and Ex = f. Loosen or remove some.")

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        return self._solve(H, g, x, feasible=True)

    def _solve(self, H: Hessian, g: Array, x: Array, feasible: bool) -> Array:
        """Work on y = scale · (z − x), with constraint rows of unit length."""
        rows = self._rows / H.scale
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0] = 1.0
        rows, room = rows / lengths[:, None], (self._limits - self._rows @ x) / lengths
        size = np.linalg.norm(H.scale * x) + np.abs(self._limits) / lengths
        B, g = H.square_root() / H.scale, g / H.scale
        try:
            y, working = _guess(B, g, rows, room, self._equal, SLACK * size)
        except ValueError as error:
            if not feasible:
                raise StepFailure(str(error)) from None
            working = self._equal
        start = np.zeros(len(x)) if feasible else y
        return x + _finish(B, g, rows, room, self._equal, start, working, 8 * EPS * size) / H.scale


def _system(name: str, rows: Any, limits_name: str, limits: Any) -> tuple[Array, Array]:
    if rows is None or limits is None:
        raise InputError(f"{name} and {limits_name} must be given together")
    matrix = np.atleast_2d(real_array(name, rows.toarray() if sp.issparse(rows) else rows)).astype(float)
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a matrix of finite numbers, with a row for each constraint")
    return matrix, vector(limits_name, np.atleast_1d(limits), len(matrix), f"row of {name}")


def _guess(B: Array, g: Array, rows: Array, room: Array, equal: Array, ease: Array) -> tuple[Array, Array]:
    """quadprog's solution and its active constraints."""
    given = np.flatnonzero(equal)
    if len(given):  # quadprog refuses equalities that repeat one another.
        R, pivots = la.qr(rows[given].T, mode="r", pivoting=True)
        given = given[pivots[: np.sum(np.abs(np.diag(R)) > 1e-12)]]
    count, used = len(given), np.concatenate([given, np.flatnonzero(~equal)])
    # Its tolerances are absolute, so give it a problem of size one.
    unit = max(np.abs(g).max(), np.abs(room[equal]).max(initial=0), -room.min()) or 1.0
    limits = (room + ~equal * (ease + SLACK * unit) * np.linspace(1, 2, len(room)))[used] / unit
    constraints = (-rows[used].T, -limits, count) if len(used) else ()
    y, *_, active = quadprog.solve_qp(B.T @ B + 1e-10 * np.eye(len(g)), g / unit, *constraints)
    working = equal.copy()
    working[used[active[active > 0] - 1]] = True
    return y * unit, working


def _finish(
    B: Array, g: Array, rows: Array, room: Array, equal: Array, y: Array, working: Array, noise: Array
) -> Array:
    """A primal active-set method from the feasible y. If `working` is right already, it takes one step."""
    working, guessed, barred, released = working.copy(), True, np.zeros_like(equal), -1
    for _ in range(100 + 10 * len(rows)):
        U, sigma, Vt = la.svd(rows[working]) if working.any() else (np.empty((0, 0)), np.empty(0), np.eye(len(y)))
        rank = int(np.sum(sigma > 1e-13))
        inverse, along = Vt[:rank].T / sigma[:rank] @ U[:, :rank].T, Vt[rank:].T
        target = y + inverse @ (room - rows @ y)[working]
        if along.size:
            R = np.linalg.qr(B @ along, mode="r")
            target = target + along @ la.cho_solve((R, False), (g - B @ target @ B) @ along)
        slack, rise = np.maximum(room - rows @ y, 0), rows @ (target - y)
        margin = noise + 8 * EPS * np.linalg.norm(target)
        blocking = np.flatnonzero(~working & (rise > slack + margin))
        if len(blocking) and guessed:
            working, guessed = equal.copy(), False
        elif len(blocking):
            first = blocking[np.argmin(slack[blocking] / rise[blocking])]
            barred[first] = first == released and slack[first] <= margin[first]
            y, working[first], released = y + slack[first] / rise[first] * (target - y), True, -1
        else:
            y, guessed = target, False
            multipliers = np.zeros(len(rows))
            multipliers[working] = (g - B @ y @ B) @ inverse
            multipliers[equal | barred] = 0
            released = int(np.argmin(multipliers))
            if multipliers[released] >= -4 * EPS * (np.abs(g).max() + np.linalg.norm(y)):
                return y
            working[released] = False
    raise StepFailure("the active constraints did not settle")
