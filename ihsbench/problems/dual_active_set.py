"""A quadratic step under general linear constraints (after Goldfarb and Idnani, 1983).

It keeps the multipliers positive and takes in the most violated constraint until none is left, so
it needs no feasible start. Each face is solved afresh, so no error builds up.
"""

from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.exact_sums import exact_residual
from ihsbench.problems.face import Face
from ihsbench.problems.hessian import StepFailure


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
        excess = _excess(program, state.y)
        excess[excused] = excess[list(state.face.members)] = 0.0
        if not excess.any():
            return state.y
        worst = int(np.argmax(excess / np.abs(program.rows).max(axis=1).clip(1e-300)))
        if _is_excused(program, state.face, worst, excess[worst]):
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


def _excess(program: Program, y: Array) -> Array:
    """By how much y breaks each constraint, or zero if by no more than y's own rounding."""
    excess = -exact_residual(program.room, program.rows, y)
    excess = np.where(program.equal, np.abs(excess), excess)
    rounding = 4 * EPS * (np.abs(program.rows) @ np.abs(y) + np.abs(program.room))
    return np.where(excess > rounding, excess, 0.0)


def _is_excused(program: Program, face: Face, i: int, excess: float) -> bool:
    """Whether the face fixes constraint i's value, and that is as good as met."""
    if face.joined_by(i):
        return False
    members, multiples = list(face.members), face.combination(i)
    rounding = program.leeway[i] + np.abs(multiples) @ program.leeway[members]
    if not program.equal[i] and (multiples[~program.equal[members]] > 0).any():
        return bool(excess <= rounding * 1e-4)  # Another member can make way for it.
    if excess > rounding:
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
