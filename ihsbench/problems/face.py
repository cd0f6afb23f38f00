"""A face of a polytope: some constraints held as equalities, each solved for one variable.

Elimination is used, and not an orthogonal factorisation, because its errors are relative to each
entry. Rows and columns may then differ in scale by any factor.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.kernels.exact_sums import exact_residual
from ihsbench.kernels.qr import triangular_factor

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
