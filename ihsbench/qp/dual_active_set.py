"""A quadratic step under general linear constraints (after Goldfarb and Idnani, 1983).

It keeps the multipliers positive and takes in the most violated constraint until none is left, so
it needs no feasible start. Each face is solved afresh, so no error builds up. That is done by
elimination, whose errors are relative to each entry, so rows and columns may have any scales.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.exact_sums import exact_residual
from ihsbench.kernels.qr import triangular_factor
from ihsbench.qp.hessian import StepFailure

CANCELLED = 16 * EPS  # A difference this small, next to its terms, is a zero.
REFINEMENTS = 3


@dataclass(frozen=True)
class Face:
    """`reduced` = `mixing` · rows[members], and its columns `pivots` are the identity."""

    rows: Array  # of all the constraints
    members: tuple[int, ...]
    pivots: tuple[int, ...]
    reduced: Array
    mixing: Array

    @classmethod
    def of(cls, rows: Array, wanted: Iterable[int]) -> "Face":
        """With those of the wanted constraints that do not depend on earlier ones."""
        face = cls(rows, (), (), np.empty((0, rows.shape[1])), np.empty((0, 0)))
        for i in wanted:
            face = face.joined_by(i) or face
        return face

    def without(self, i: int) -> "Face":
        return Face.of(self.rows, (member for member in self.members if member != i))

    def combination(self, i: int) -> Array:
        """The multiples of the members that match constraint i in the pivots' columns."""
        shares = self.rows[i, list(self.pivots)]
        return _cleaned(shares @ self.mixing, np.abs(shares) @ np.abs(self.mixing))

    def joined_by(self, i: int) -> "Face | None":
        """The face with one more member, or None if that depends on the others."""
        row, shares = self.rows[i], self.rows[i, list(self.pivots)]
        multiples = self.combination(i)
        terms = np.abs(row) + np.abs(multiples) @ np.abs(self.rows[list(self.members)])
        terms += terms[list(self.pivots)] @ np.abs(self.reduced)
        rest = _cleaned(row - shares @ self.reduced, terms)
        if not rest.any():
            return None
        pivot = int(np.argmax(np.abs(rest)))
        column = self.reduced[:, pivot]
        reduced = _eliminated(self.reduced, column, rest / rest[pivot])
        mixing = np.column_stack([self.mixing, np.zeros(len(column))])
        mixing = _eliminated(mixing, column, np.append(-multiples, 1.0) / rest[pivot])
        return Face(self.rows, (*self.members, i), (*self.pivots, pivot), reduced, mixing)

    def minimise(self, B: Array, g: Array, room: Array) -> tuple[Array, Array]:
        """The y on the face with the least ½‖By‖² − gᵀy, and its multipliers."""
        members, pivots = list(self.members), list(self.pivots)
        W, along = self.rows[members], self._directions()
        R = triangular_factor(B @ along) if along.size else None
        y, multipliers = np.zeros(len(g)), np.zeros(len(members))
        for _ in range(REFINEMENTS):
            y[pivots] += self.mixing @ exact_residual(room[members], W, y)
            unbalanced = exact_residual(g, W.T, multipliers)
            if R is not None:
                descent = (unbalanced - B @ y @ B) @ along
                y += along @ la.cho_solve((R, False), descent, check_finite=False)
            multipliers += (unbalanced - B @ y @ B)[pivots] @ self.mixing
        y[pivots] += self.mixing @ exact_residual(room[members], W, y)
        everyone = np.zeros(len(self.rows))
        everyone[members] = multipliers
        return y, everyone

    def _directions(self) -> Array:
        """Columns that span the face: each moves one free variable, and the pivots follow."""
        d = self.rows.shape[1]
        directions = np.eye(d)
        directions[list(self.pivots)] = -self.reduced
        return np.delete(directions, list(self.pivots), axis=1)


def _eliminated(matrix: Array, column: Array, new_row: Array) -> Array:
    """`matrix` less multiples of a new row, with that row below it."""
    return np.vstack([_cleaned(matrix - np.outer(column, new_row), np.abs(matrix)), new_row])


def _cleaned(values: Array, terms: Array) -> Array:
    return np.where(np.abs(values) <= CANCELLED * terms, 0.0, values)


class Infeasible(StepFailure):
    """Some constraints contradict each other by more than their leeway."""


class Program(NamedTuple):
    """min ½‖By‖² − gᵀy subject to rows · y ≤ room."""

    B: Array
    g: Array
    rows: Array
    room: Array
    equal: Array  # marks the constraints that are equalities
    leeway: Array  # what each may be missed by, if it cannot be met along with the others


class _State(NamedTuple):
    face: Face
    y: Array  # the minimiser on it
    multipliers: Array


def minimise(program: Program, likely: Array) -> Array:
    """Return y. `likely` marks the inequalities that may be active, which only saves time."""
    state = _first_state(program, likely)
    excused = np.zeros(len(program.rows), bool)
    for _ in range(100 + 10 * len(program.rows)):
        violation = _violations(program, state.y)
        violation[excused] = violation[list(state.face.members)] = 0.0
        if not violation.any():
            return state.y
        worst = int(np.argmax(violation / np.abs(program.rows).max(axis=1).clip(1e-300)))
        if _is_excused(program, state.face, worst, violation[worst]):
            excused[worst] = True
        else:
            state = _with_member(program, state, worst)
            excused[:] = False
    raise StepFailure("the active constraints did not settle")


def _solved(program: Program, face: Face) -> _State:
    return _State(face, *face.minimise(program.B, program.g, program.room))


def _first_state(program: Program, likely: Array) -> _State:
    """The equalities and the likely inequalities, less those whose multipliers are negative."""
    wanted = [*np.flatnonzero(program.equal), *np.flatnonzero(likely & ~program.equal)]
    while True:
        state = _solved(program, Face.of(program.rows, wanted))
        negative = (state.multipliers < 0) & ~program.equal
        if not negative.any():
            return state
        wanted = [i for i in state.face.members if not negative[i]]


def _violations(program: Program, y: Array) -> Array:
    """By how much y breaks each constraint, or zero if by no more than y's own rounding."""
    violation = -exact_residual(program.room, program.rows, y)
    violation = np.where(program.equal, np.abs(violation), violation)
    rounding = 4 * EPS * (np.abs(program.rows) @ np.abs(y) + np.abs(program.room))
    return np.where(violation > rounding, violation, 0.0)


def _is_excused(program: Program, face: Face, i: int, violation: float) -> bool:
    """Whether the face fixes constraint i's value, and that is as good as met."""
    if face.joined_by(i):
        return False
    members, multiples = list(face.members), face.combination(i)
    rounding = program.leeway[i] + np.abs(multiples) @ program.leeway[members]
    if not program.equal[i] and (multiples[~program.equal[members]] > 0).any():
        return bool(violation <= rounding * 1e-4)  # Another member can make way for it.
    if violation > rounding:
        raise Infeasible
    return True


def _with_member(program: Program, state: _State, new: int) -> _State:
    """Take in a violated inequality, and let go of those whose multipliers reach zero meanwhile."""
    face, multipliers = state.face, state.multipliers
    optional = ~program.equal & (np.arange(len(multipliers)) != new)
    while True:
        larger = face.joined_by(new)
        if larger is None:  # It can only take the place of a member.
            change = np.zeros(len(multipliers))
            change[list(face.members)] = -face.combination(new)
            falling = optional & (change < 0)
        else:
            state = _solved(program, larger)
            change, falling = state.multipliers - multipliers, optional & (state.multipliers < 0)
            if not falling.any():
                return state._replace(multipliers=np.maximum(state.multipliers, 0))
        if not falling.any():
            raise Infeasible
        lengths = multipliers[falling] / -change[falling]
        face = face.without(np.flatnonzero(falling)[np.argmin(lengths)])
        multipliers = np.maximum(multipliers + lengths.min() * change, 0)
