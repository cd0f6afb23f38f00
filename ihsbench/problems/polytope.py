"""General linear constraints, through quadprog."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import quadprog
import scipy.linalg as la
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.inputs import real_array, vector
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian, StepFailure

# quadprog can cycle or give up where constraints meet exactly, so it sees them eased by this share.
SLACK = 1e-12


class _Scaled(NamedTuple):
    """A step in the variable y = scale · (z − x): min ½‖By‖² − gᵀy subject to rows · y ≤ room."""

    B: Array
    g: Array
    rows: Array  # of unit length
    room: Array
    equal: Array  # marks the constraints that are equalities
    size: Array  # of the numbers in each constraint, which sets its rounding error


class Polytope(Problem):
    """The constraints Cx ≤ h and Ex = f, for k × d matrices C and E. Either pair may be left out.

    quadprog (Goldfarb and Idnani, 1983) finds the active constraints, and the step is then
    solved on them exactly.

    >>> import ihsbench as ib
    >>> polytope = ib.Polytope([[1, 0]], [0.25], E=[[1, 1]], f=[1])
    >>> ib.solve([[1, 0], [0, 1]], [2, 2], polytope).x.round(6)
    array([0.25, 0.75])
    """

    def __init__(self, C: Any = None, h: Any = None, E: Any = None, f: Any = None) -> None:
        parts = []
        if E is not None or f is not None:
            parts.append(_system("E", E, "f", f))
        equalities = sum(len(rows) for rows, _ in parts)
        if C is not None or h is not None:
            parts.append(_system("C", C, "h", h))
        if not parts:
            wanted = "inequalities C and h, or equalities E and f, or both"
            raise InputError(f"a polytope needs {wanted}")
        if len({rows.shape[1] for rows, _ in parts}) > 1:
            raise InputError("C and E must have the same number of columns")
        self._rows = np.concatenate([rows for rows, _ in parts])
        self._limits = np.concatenate([limits for _, limits in parts])
        self.columns = self._rows.shape[1]
        self._equal = np.arange(len(self._rows)) < equalities

    def __repr__(self) -> str:
        return f"Polytope({np.sum(~self._equal)} inequalities, {np.sum(self._equal)} equalities)"

    def bind(self, d: int, correlations: Callable[[], Array]) -> Problem:
        if self.columns != d:
            raise InputError(f"the constraints have {self.columns} columns, but A has {d}")
        return self

    def project(self, x: Array) -> Array:
        identity = Hessian.diagonal(np.ones(len(x)))
        with suppress(StepFailure):
            z = self._solve(identity, np.zeros(len(x)), x, feasible=False)
            if self._satisfies(z, x):
                return z
        reason = "no x satisfies Cx ≤ h and Ex = f"
        raise InputError(f"the constraints are infeasible: {reason}. Loosen or remove some.")

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        return self._solve(H, g, x, feasible=True)

    def _satisfies(self, z: Array, x: Array) -> bool:
        """Whether z, which was reached from x, meets the constraints to rounding."""
        excess = self._rows @ z - self._limits
        violation = np.where(self._equal, np.abs(excess), excess)
        size = np.linalg.norm(self._rows, axis=1) * np.linalg.norm([x, z]) + np.abs(self._limits)
        return bool((violation <= 100 * SLACK * size).all())

    def _solve(self, H: Hessian, g: Array, x: Array, feasible: bool) -> Array:
        """The step from x. `feasible` says whether x is known to meet the constraints."""
        rows = self._rows / H.scale
        lengths = np.linalg.norm(rows, axis=1)
        lengths[lengths == 0] = 1.0
        scaled = _Scaled(
            B=H.square_root() / H.scale,
            g=g / H.scale,
            rows=rows / lengths[:, None],
            room=(self._limits - self._rows @ x) / lengths,
            equal=self._equal,
            size=np.linalg.norm(H.scale * x) + np.abs(self._limits) / lengths,
        )
        try:
            y, working = _guess(scaled)
        except ValueError as error:
            if not feasible:
                raise StepFailure(str(error)) from None
            working = self._equal
        start = np.zeros(len(x)) if feasible else y
        return x + _finish(scaled, start, working) / H.scale


def _system(name: str, rows: Any, limits_name: str, limits: Any) -> tuple[Array, Array]:
    """A user's matrix and right-hand side, checked."""
    if rows is None or limits is None:
        raise InputError(f"{name} and {limits_name} must be given together")
    if sp.issparse(rows):
        rows = rows.toarray()
    matrix = np.atleast_2d(real_array(name, rows)).astype(float)
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        wanted = "a matrix of finite numbers, with a row for each constraint"
        raise InputError(f"{name} must be {wanted}")
    return matrix, vector(limits_name, np.atleast_1d(limits), len(matrix), f"row of {name}")


def _guess(problem: _Scaled) -> tuple[Array, Array]:
    """quadprog's solution and its active constraints."""
    B, g, rows, room, equal, size = problem
    equalities = np.flatnonzero(equal)
    if len(equalities):  # quadprog refuses equalities that repeat one another.
        R, pivots = la.qr(rows[equalities].T, mode="r", pivoting=True)
        rank = np.sum(np.abs(np.diag(R)) > 1e-12)
        equalities = equalities[pivots[:rank]]
    used = np.concatenate([equalities, np.flatnonzero(~equal)])
    # Its tolerances are absolute, so give it a problem of size one.
    unit = max(np.abs(g).max(), np.abs(room[equal]).max(initial=0), -room.min()) or 1.0
    easing = (SLACK * size + SLACK * unit) * np.linspace(1, 2, len(room))
    limits = np.where(equal, room, room + easing)[used] / unit
    constraints = (-rows[used].T, -limits, len(equalities)) if len(used) else ()
    y, *_, active = quadprog.solve_qp(B.T @ B + 1e-10 * np.eye(len(g)), g / unit, *constraints)
    working = equal.copy()
    working[used[active[active > 0] - 1]] = True  # quadprog counts from 1
    return y * unit, working


def _finish(problem: _Scaled, y: Array, working: Array) -> Array:
    """A primal active-set method from the feasible y. If `working` is right, it takes one step."""
    B, g, rows, room, equal, size = problem
    working = working.copy()
    guessed = True
    barred = np.zeros_like(equal)
    released = -1
    for _ in range(100 + 10 * len(rows)):
        target, inverse = _minimise_on_face(problem, y, working)
        slack = np.maximum(room - rows @ y, 0)
        rise = rows @ (target - y)
        margin = 8 * EPS * size + 8 * EPS * np.linalg.norm(target)
        blocking = np.flatnonzero(~working & (rise > slack + margin))
        if len(blocking) and guessed:
            working = equal.copy()
        elif len(blocking):
            first = blocking[np.argmin(slack[blocking] / rise[blocking])]
            barred[first] = first == released and slack[first] <= margin[first]
            y = y + slack[first] / rise[first] * (target - y)
            working[first] = True
            released = -1
        else:
            y = target
            multipliers = np.zeros(len(rows))
            multipliers[working] = (g - B @ y @ B) @ inverse
            multipliers[equal | barred] = 0
            released = int(np.argmin(multipliers))
            if multipliers[released] >= -4 * EPS * (np.abs(g).max() + np.linalg.norm(y)):
                return y
            working[released] = False
        guessed = False
    raise StepFailure("the active constraints did not settle")


def _minimise_on_face(problem: _Scaled, y: Array, working: Array) -> tuple[Array, Array]:
    """The minimiser with the working constraints as equalities, and their pseudo-inverse."""
    B, g, rows, room, *_ = problem
    if working.any():
        U, sigma, Vt = la.svd(rows[working])
    else:
        U, sigma, Vt = np.empty((0, 0)), np.empty(0), np.eye(len(y))
    rank = int(np.sum(sigma > 1e-13))
    inverse = Vt[:rank].T / sigma[:rank] @ U[:, :rank].T
    null_space = Vt[rank:].T
    target = y + inverse @ (room - rows @ y)[working]
    if null_space.size:
        R = np.linalg.qr(B @ null_space, mode="r")
        descent = (g - B @ target @ B) @ null_space
        target = target + null_space @ la.cho_solve((R, False), descent)
    return target, inverse
