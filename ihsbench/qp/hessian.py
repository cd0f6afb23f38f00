"""The positive definite matrix H of a quadratic subproblem, in one type for each kind of data.

H is the data's curvature, plus ridge · I, plus perhaps damping that makes it definite.
That term is centred on the current x, so it does not move the solution.
"""

import copy

import numpy as np
from scipy.linalg import blas, lapack

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, Each
from ihsbench.kernels.levels import native
from ihsbench.kernels.qr import triangular_factor


class StepFailure(ArithmeticError):
    """A subproblem could not be solved to rounding."""


def cholesky(matrix: Array) -> Array | None:
    """Upper-triangular R with RᵀR = matrix, or None if there is none. Overwrites `matrix`."""
    with threads.blas_for_factor(len(matrix)):
        lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    return None if failed else lower.T


def plus_diagonal(matrix: Array, diagonal: Array | float) -> Array:
    """A copy of `matrix` with `diagonal` added."""
    out = matrix.copy()
    out.flat[:: len(out) + 1] += diagonal
    return out


class Hessian:
    """H for data of full rank: a Gram matrix, factored by Cholesky, with no damping.

    `scale` holds the roots of the data's diagonal. The value of H never changes. Its factor does:
    RᵀR = H[order][:, order] at all times, and the active set reorders both in place.
    """

    SWAPS = 6  # Swapping more variables than this costs more than a new factorisation.

    def __init__(self, matrix: Array, scale: Array, ridge: Each = 0.0) -> None:
        self.matrix = matrix
        self.scale = scale
        self.ridge = ridge
        self.order = np.arange(len(scale))
        self._R: Array | None = None

    @staticmethod
    def diagonal(scale: Array) -> "Hessian":
        """H = diag(scale²)."""
        return Hessian(np.diag(scale**2), scale)

    @property
    def R(self) -> Array:
        if self._R is None:
            self._R = self._factorise()
        return self._R

    def _factorise(self) -> Array:
        permuted = np.empty(self.matrix.shape)
        native.write_permuted(self.matrix, self.order, permuted)
        R = cholesky(permuted)
        if R is None:
            raise StepFailure("the Hessian is not positive definite")
        return R

    def prepare_for(self, free: Array) -> None:
        """Pivots move the `free` variables to the front. If many must move, factor anew instead."""
        marks = free[self.order]
        if self._R is None or np.count_nonzero(marks[np.count_nonzero(marks) :]) > self.SWAPS:
            self.order, self._R = self.order[np.argsort(~marks, kind="stable")], None

    def whiten(self, g: Array) -> Array:
        """R⁻ᵀg, whose squared norm is gᵀH⁻¹g. Here and in `solve`, g may be a stack of rows."""
        return self._divided(g.take(self.order, axis=-1), transposed=False)

    def solve(self, g: Array) -> Array:
        """H⁻¹g."""
        return self._in_own_order(self._divided(self.whiten(g), transposed=True))

    def _divided(self, y: Array, transposed: bool) -> Array:
        """By the lower triangle Rᵀ, or by its transpose."""
        if y.ndim == 1:
            return blas.dtrsv(self.R.T, y, lower=True, trans=transposed)
        return blas.dtrsm(1.0, self.R.T, y.T, lower=True, trans_a=transposed).T

    def times(self, p: Array) -> tuple[Array, float]:
        """Hp and pᵀHp."""
        Hp = np.empty(len(p))
        native.write_symmetric_product(self.matrix, p, Hp)
        return Hp, float(p @ Hp)

    def data_times(self, P: Array) -> Array:
        """The data's part of Hp, for each row p of P."""
        return P @ self.matrix - self.added_part(P)

    def damping_part(self, p: Array) -> Array:
        """The damping's part of Hp."""
        return np.zeros(p.shape)

    def added_part(self, p: Array) -> Array:
        """The part of Hp that does not come from the data."""
        return self.ridge * p + self.damping_part(p)

    def data_quad_form(self, p: Array) -> float:
        """The data's part of pᵀHp, which estimates ‖Ap‖²."""
        return max(self.times(p)[1] - float(p @ self.added_part(p)), 0.0)

    def damping_bias(self, p: Array, noise: Array) -> float:
        """How much the damping holds the step p back: its part of √(pᵀHp).

        What the gradient's rounding errors, of size `noise`, would explain is left out.
        """
        pull = self.damping_part(p)
        if not pull.any():
            return 0.0
        beyond_noise = np.linalg.norm(np.maximum(np.abs(pull) - 8 * noise, 0) / self.scale)
        if not beyond_noise:
            return 0.0
        share = beyond_noise / np.linalg.norm(pull / self.scale)
        return float(share * np.sqrt(abs(p @ pull)))

    def square_root(self) -> Array:
        """A d × d matrix B with BᵀB = H."""
        return self.R[:, np.argsort(self.order)]

    def shifted(self, shift: Each) -> "Hessian":
        """H + diag(shift)."""
        new = self._with_matrix(plus_diagonal(self.matrix, shift))
        new.ridge = self.ridge + shift
        return new

    def updated(self, p: Array, Gp: Array) -> "Hessian":
        """The BFGS update: like H, but with the measured Gp = AᵀAp as the curvature along p."""
        measured = Gp + self.added_part(p)
        Rp, Hp = np.empty((2, len(p)))
        native.write_factor_products(self.R, p[self.order], Rp, Hp)
        length, quad_form = np.linalg.norm(Rp), p @ measured
        if not (length > 0 and quad_form > 0):
            return self
        gained, lost = measured / np.sqrt(quad_form), self._in_own_order(Hp) / length
        matrix = blas.dger(1.0, gained, gained, a=self.matrix.T)
        matrix = blas.dger(-1.0, lost, lost, a=matrix, overwrite_a=True)
        new = self._with_matrix(matrix.T)
        new._R = self.R.copy()
        native.add_outer(new._R, Rp / length, (gained - lost)[self.order])
        return new

    def _with_matrix(self, matrix: Array) -> "Hessian":
        """A Hessian of the same type, not yet factored."""
        new = copy.copy(self)
        new.matrix, new.order, new._R = matrix, self.order.copy(), None
        return new

    def _in_own_order(self, y: Array) -> Array:
        out = np.empty_like(y)
        out[..., self.order] = y
        return out


class DampedHessian(Hessian):
    """H for singular data: a Gram matrix that includes the damping diag(damping)."""

    def __init__(self, matrix: Array, scale: Array, damping: Array, ridge: Each = 0.0) -> None:
        super().__init__(matrix, scale, ridge)
        self.damping = damping

    def damping_part(self, p: Array) -> Array:
        return self.damping * p


class RootHessian(Hessian):
    """H = rootᵀroot for ill-conditioned data. QR of `root` keeps twice the digits of Cholesky.

    The damping is PᵀP for the rows P in `damping`, which are among those of `root`.
    """

    SWAPS = 24

    def __init__(self, root: Array, scale: Array, damping: Array, ridge: Each = 0.0) -> None:
        super().__init__(root.T @ root, scale, ridge)
        self.root = root
        self.damping = damping

    def _factorise(self) -> Array:
        return np.ascontiguousarray(triangular_factor(self.root[:, self.order]))

    def times(self, p: Array) -> tuple[Array, float]:
        half = self.root @ p
        return half @ self.root, float(half @ half)

    def data_times(self, P: Array) -> Array:
        return (P @ self.root.T) @ self.root - self.added_part(P)

    def damping_part(self, p: Array) -> Array:
        return (p @ self.damping.T) @ self.damping

    def shifted(self, shift: Each) -> Hessian:
        new = super().shifted(shift)
        assert isinstance(new, RootHessian)
        new.root = np.vstack([self.root, np.sqrt(shift) * np.eye(len(self.scale))])
        return new

    def updated(self, p: Array, Gp: Array) -> Hessian:
        new = super().updated(p, Gp)
        assert isinstance(new, RootHessian)
        new.root = new.square_root()
        return new
