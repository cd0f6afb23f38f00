"""The positive definite matrix of a quadratic subproblem, with a factor that follows the active set."""

import numpy as np
from scipy.linalg import blas, lapack

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import triangle
from ihsbench.problems import triangular

MOVES = 12  # Moving more variables than this costs more than a new Cholesky factorisation.


class StepFailure(ArithmeticError):
    """A subproblem could not be solved to rounding."""


def cholesky(matrix: Array) -> Array | None:
    """Upper-triangular R with RᵀR = matrix, or None if there is none. Overwrites `matrix`."""
    lower, info = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    return None if info else lower.T


class Hessian:
    """H = (the data's curvature) + ridge · I + (a proximal term), where RᵀR = H[order][:, order].

    The proximal term makes H definite. It is centred on the current x, so it does not move the solution.
    `proximal` is its diagonal, or else rows P such that it equals PᵀP.

    With a `root` B, for which BᵀB = H, factors come from QR and keep twice the digits that Cholesky would.
    """

    def __init__(
        self, matrix: Array, scale: Array, proximal: Array, ridge: float = 0.0, root: Array | None = None
    ) -> None:
        self.matrix, self.scale, self.proximal, self.ridge, self.root = matrix, scale, proximal, ridge, root
        self.order = np.arange(len(scale))
        self._R: Array | None = None

    @classmethod
    def diagonal(cls, scale: Array) -> "Hessian":
        return cls(np.diag(scale**2), scale, np.zeros(len(scale)))

    @property
    def R(self) -> Array:
        if self._R is None and self.root is not None:
            self._R = np.ascontiguousarray(triangle(self.root[:, self.order]))
        if self._R is None:
            self._R = cholesky(triangular.permuted(self.matrix, self.order))
        if self._R is None:
            raise StepFailure("the Hessian is not positive definite")
        return self._R

    def arrange(self, free: Array) -> None:
        """Put the variables marked in `free` first."""
        marks, k = free[self.order], int(free.sum())
        if self._R is None or np.count_nonzero(marks[k:]) > MOVES // 2 * (1 if self.root is None else 4):
            self.order, self._R = self.order[np.argsort(~marks, kind="stable")], None
            return
        for leaving, entering in zip(np.flatnonzero(~marks[:k])[::-1], k + np.flatnonzero(marks[k:]), strict=True):
            triangular.move(self._R, self.order, leaving, k - 1)
            triangular.move(self._R, self.order, entering, k - 1)

    def whiten(self, g: Array) -> Array:
        """R⁻ᵀg, whose squared norm is gᵀH⁻¹g."""
        y = g[self.order]
        triangular.forward(self.R, len(y), y)
        return y

    def solve(self, g: Array) -> Array:
        """H⁻¹g."""
        y = self.whiten(g)
        triangular.backward(self.R, len(y), y)
        return self._unpermuted(y)

    def times(self, p: Array) -> tuple[Array, float]:
        """Hp and pᵀHp."""
        if self.root is not None:
            half = self.root @ p
            return half @ self.root, float(half @ half)
        whole = triangular.times(self.matrix, p)
        return whole, float(p @ whole)

    def pull(self, p: Array) -> Array:
        """The proximal term's part of Hp."""
        return self.proximal * p if self.proximal.ndim == 1 else (self.proximal @ p) @ self.proximal

    def drag(self, p: Array, noise: Array) -> float:
        """The proximal term's part of √(pᵀHp), less what a gradient's rounding errors of size `noise` explain."""
        pull = self.pull(p)
        excess = np.linalg.norm(np.maximum(np.abs(pull) - 8 * noise, 0) / self.scale)
        return float(excess and np.sqrt(abs(p @ pull)) * excess / np.linalg.norm(pull / self.scale))

    def data_energy(self, p: Array) -> float:
        """The data's part of pᵀHp, which estimates ‖Ap‖²."""
        return max(self.times(p)[1] - float(p @ (self.ridge * p + self.pull(p))), 0.0)

    def square_root(self) -> Array:
        """A d × d matrix B with BᵀB = H."""
        return self.R[:, np.argsort(self.order)]

    def shifted(self, shift: float) -> "Hessian":
        """H + shift · I."""
        eye = np.eye(len(self.scale))
        root = None if self.root is None else np.vstack([self.root, np.sqrt(shift) * eye])
        return Hessian(self.matrix + shift * eye, self.scale, self.proximal, self.ridge + shift, root)

    def learn(self, p: Array, Gp: Array) -> None:
        """The BFGS update: make the data's curvature along p the measured AᵀAp."""
        y = Gp + self.ridge * p + self.pull(p)
        half, whole = triangular.product(self.R, p[self.order])
        length, curvature = np.linalg.norm(half), p @ y
        if not (length > 0 and curvature > 0):
            return
        gained, lost = y / np.sqrt(curvature), whole / length
        triangular.add_outer(self.R, half / length, gained[self.order] - lost)
        for weight, vector in ((1.0, gained), (-1.0, self._unpermuted(lost))):
            self.matrix = blas.dger(weight, vector, vector, a=self.matrix.T, overwrite_a=True).T
        if self.root is not None:
            self.root = self.square_root()

    def _unpermuted(self, y: Array) -> Array:
        out = np.empty_like(y)
        out[self.order] = y
        return out
