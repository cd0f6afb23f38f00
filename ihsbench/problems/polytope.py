"""General linear constraints."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.exact_sums import exact_residual
from ihsbench.matrices.inputs import real_array, vector
from ihsbench.problems.base import LEEWAY, Regulariser
from ihsbench.problems.separable import Separable
from ihsbench.qp.dual_active_set import Face, Infeasible, Program, minimise
from ihsbench.qp.hessian import Hessian, StepFailure

MANY = 24  # With more constraints than this, quadprog guesses which are active.
SLACK = 1e-12  # It can cycle where constraints meet exactly, so it sees them eased by this share.


class Polytope(Regulariser):
    """The constraints Cx ≤ h and Ex = f, for k × d matrices C and E. Either pair may be left out.

    A limit of infinity in h, or a matrix with no rows, is no constraint.

    >>> import ihsbench as ib
    >>> polytope = ib.Polytope([[1, 0]], [0.25], E=[[1, 1]], f=[1])
    >>> ib.solve([[1, 0], [0, 1]], [2, 2], polytope).x.round(6)
    array([0.25, 0.75])
    """

    name = "polytope"

    def __init__(self, C: Any = None, h: Any = None, E: Any = None, f: Any = None) -> None:
        parts = []
        if E is not None or f is not None:
            parts.append(_system("E", E, "f", f))
        equalities = sum(len(rows) for rows, _ in parts)
        if C is not None or h is not None:
            parts.append(_system("C", C, "h", h, may_be_infinite=True))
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

    def bind(self, d: int, correlations: Callable[[], Array]) -> Regulariser:
        if self.columns != d:
            raise InputError(f"the constraints have {self.columns} columns, but A has {d}")
        return self if len(self._rows) else Separable()

    def recession_cone(self) -> "Polytope":
        cone = copy.copy(self)
        cone._limits = np.zeros(len(self._limits))
        return cone

    def is_feasible(self, x: Array) -> bool:
        violation = -exact_residual(self._limits, self._rows, x)
        return bool((np.where(self._equal, np.abs(violation), violation) <= self._leeway(x)).all())

    def _leeway(self, x: Array) -> Array:
        """For each row, in the user's units. A value that should be zero may be slightly off it."""
        sizes = np.abs(x) + EPS / LEEWAY * min(1.0, np.abs(x).max())
        return LEEWAY * (np.abs(self._rows) @ sizes + np.abs(self._limits))

    def project(self, x: Array) -> Array:
        identity, no_pull = Hessian.diagonal(np.ones(len(x))), np.zeros(len(x))
        try:
            for _ in range(2):  # From afar, the first step has a large rounding error.
                x = self.step(identity, no_pull, x, x)
        except StepFailure as failure:
            reason = "no x satisfies Cx ≤ h and Ex = f"
            if not isinstance(failure, Infeasible):
                reason = "or so nearly so that no x could be found"
            remedy = "Loosen or remove some."
            raise InputError(f"the constraints are infeasible: {reason}. {remedy}") from None
        return x

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        scale = np.ldexp(1.0, np.frexp(H.scale)[1])  # Powers of two change no digit.
        room = exact_residual(self._limits, self._rows, x)
        B, leeway = H.square_root() / scale, self._leeway(x)
        program = Program(B, g / scale, self._rows / scale, room, self._equal, leeway)
        likely = np.abs(self._limits - self._rows @ guess) <= self._leeway(guess)
        if len(room) > MANY:
            likely = _active_by_quadprog(program, otherwise=likely)
        z = x + minimise(program, likely) / scale
        return np.where(np.abs(z) <= 4 * EPS * np.abs(x), 0.0, z)


def _system(
    name: str, rows: Any, limits_name: str, limits: Any, may_be_infinite: bool = False
) -> tuple[Array, Array]:
    """A user's matrix and right-hand side, checked, less the rows that have no limit."""
    if rows is None or limits is None:
        raise InputError(f"{name} and {limits_name} must be given together")
    matrix = real_array(name, rows.toarray() if sp.issparse(rows) else rows)
    matrix = np.atleast_2d(matrix).astype(float)
    if matrix.ndim != 2 or not matrix.shape[1] or not np.isfinite(matrix).all():
        wanted = "a matrix of finite numbers, with a row for each constraint"
        raise InputError(f"{name} must be {wanted}")
    given = np.atleast_1d(real_array(limits_name, limits))
    unlimited = (given == np.inf) & may_be_infinite
    checked = vector(limits_name, np.where(unlimited, 0, given), len(matrix), f"row of {name}")
    kept = ~unlimited.ravel()
    return matrix[kept], checked[kept]


def _active_by_quadprog(program: Program, otherwise: Array) -> Array:
    """It updates its factors, so it is far quicker than we are when many constraints change."""
    import quadprog

    B, g, rows, room, equal, leeway = program
    lengths = np.linalg.norm(rows, axis=1).clip(1e-300)
    rows, room, leeway = rows / lengths[:, None], room / lengths, leeway / lengths
    # It refuses equalities that repeat one another.
    equalities = np.array(Face.of(program.rows, np.flatnonzero(equal)).members, int)
    used = np.concatenate([equalities, np.flatnonzero(~equal)])
    # Its tolerances are absolute, so give it a problem of size one.
    unit = max(np.abs(g).max(), np.abs(room[equal]).max(initial=0), -room.min()) or 1.0
    easing = SLACK * (leeway / LEEWAY + unit) * np.linspace(1, 2, len(room))
    limits = np.where(equal, room, room + easing)[used] / unit
    G = B.T @ B + 1e-10 * np.eye(len(g))
    try:
        *_, active = quadprog.solve_qp(G, g / unit, -rows[used].T, -limits, len(equalities))
    except ValueError:
        return otherwise
    return np.isin(np.arange(len(room)), used[active[active > 0] - 1])  # It counts from 1.
