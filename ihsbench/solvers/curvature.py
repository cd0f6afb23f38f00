"""Build a subproblem's Hessian from a sketch or from A itself, in the cheapest form that is safe.

With columns scaled to unit length, the data falls into one of three cases:

- definite: every eigenvalue is well above rounding. A Gram matrix serves.
- singular: the small eigenvalues belong to directions that A itself sends to zero. A Gram matrix serves, with a
  proximal term.
- ill-conditioned: some direction is small but real. A Gram matrix would hide it, and a solver would then stop too
  early, so QR is used.

A sketch can also lose a direction that A has, as when CountSketch puts two rows of leverage one in one bucket. Such
a Hessian is not trusted: it gives steps, but no verdict of convergence.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg as la
from scipy.linalg import lapack

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, triangle
from ihsbench.matrices.gram import gram
from ihsbench.problems.hessian import Hessian, cholesky
from ihsbench.solvers.stopping import Step, gradient_noise

PROXIMAL = 1e-9  # the proximal term, as a share of the diagonal of AᵀA
CLEAR_OF_PROXIMAL = 1e-7  # eigenvalues above this hardly feel it
CLEAR_OF_ROUNDING = 1e-11  # eigenvalues above this survive in a Gram matrix
NULL = 1e-13  # singular values below this count as zero

Times = Callable[[Array], tuple[Array, float]]  # v to BᵀBv and ‖Bv‖²


def column_scale(A: Matrix, ridge: float) -> Array:
    """The roots of the Hessian's diagonal. An empty column borrows the smallest."""
    scale = np.sqrt(A.norms() ** 2 + ridge)
    return np.where(scale > 0, scale, scale[scale > 0].min() if scale.any() else 1.0)


class Curvature:
    """One solve's source of Hessians. With `fresh`, sketches come and go, and any one of them may be singular."""

    def __init__(self, A: Matrix, ridge: float, fresh: bool = False) -> None:
        self.A, self.ridge, self.fresh = A, ridge, fresh
        self.trusted = False
        self.by_qr = False
        self._proximal = PROXIMAL
        self._ease, self._dragged = 1.0, 0
        self._gram: Array | None = None
        self._rows: Array | None = None  # a matrix with that Gram matrix, kept while it may be needed

    @cached_property
    def scale(self) -> Array:
        return column_scale(self.A, self.ridge)

    def of_gram(self, G: Array) -> Hessian | None:
        """From AᵀA, or None if A is ill-conditioned."""
        self._gram = G
        return self._from_gram() if self._gram_serves(self.A.times) else None

    def of_qr(self) -> Hessian:
        """From a QR factorisation of A."""
        self._rows = self.A.root()
        return self._from_rows()

    def of_sketch(self, SA: Array, keep: float = 0.0) -> Hessian:
        """From a new sketch, mixed with the share `keep` of what came before."""
        if self.by_qr or not self.trusted or self._rows is not None:
            old = self._rows if keep else None
            self._rows = SA if old is None else np.vstack([np.sqrt(keep) * old, np.sqrt(1 - keep) * SA])
        if self.by_qr:
            return self._from_rows()
        self._gram = keep * self._gram + (1 - keep) * gram(SA) if keep and self._gram is not None else gram(SA)
        if not self.trusted and not self._gram_serves(self._sketch_times):
            return self._from_rows()
        if self.trusted and (self.fresh or (not self._proximal and not self._empty().any())):
            self._rows = None
        elif self._rows is not None and len(self._rows) > 3 * len(SA):
            self._rows = triangle(self._rows)
        return self._from_gram()

    def revise(self, step: Step) -> Hessian:
        """The step's Hessian, or one with a weaker proximal term if that term keeps holding the steps back.

        That happens when x must travel far along directions that A sends to zero, as under a tiny penalty.
        """
        H, p = step.hessian, step.p
        drag = H.drag(p, gradient_noise(self.A, step.start)) if self.trusted else 0.0
        self._dragged = self._dragged + 1 if drag and drag**2 > H.data_energy(p) else 0
        if self._dragged < 2 or self._ease < 1e-8:
            return H
        self.by_qr, self._ease, self._dragged = True, self._ease / 100, 0
        return H if self.fresh else self.of_qr() if self._rows is None else self._from_rows()

    def _sketch_times(self, v: Array) -> tuple[Array, float]:
        image = self._rows @ v
        return image @ self._rows, float(image @ image)

    def _from_gram(self) -> Hessian:
        assert self._gram is not None
        scale = self.scale
        proximal = np.where(self._empty(), PROXIMAL, self._proximal) * scale**2
        return Hessian(_plus_diagonal(self._gram, proximal + self.ridge), scale, proximal, self.ridge)

    def _empty(self) -> Array:
        return self.A.norms() + self.ridge == 0

    def _gram_serves(self, times: Times) -> bool:
        """Tell the three cases apart. `times` multiplies by the matrix that the Gram matrix came from."""
        assert self._gram is not None
        scale = self.scale
        filled = self.ridge + self._empty() * scale**2
        least = CLEAR_OF_PROXIMAL if self.fresh else CLEAR_OF_ROUNDING
        if cholesky(_plus_diagonal(self._gram, filled - least * scale**2)) is not None:
            self.trusted, self._proximal = True, PROXIMAL if self.fresh else 0.0
            return True
        unit = _plus_diagonal(self._gram, filled) / scale / scale[:, None]
        lower, pivots, rank, _ = lapack.dpstrf(unit.T, tol=CLEAR_OF_PROXIMAL, lower=True, overwrite_a=True)
        kept, factor = pivots[:rank] - 1, np.asfortranarray(lower[:rank, :rank])
        if rank == len(scale) or (rank and lapack.dtrcon(factor, uplo="L")[0] < 1e-3 * np.sqrt(CLEAR_OF_PROXIMAL)):
            return False
        # A random mixture of the weak directions, refined against the matrix itself, shows whether all are null.
        v = np.random.default_rng(0).standard_normal(len(scale)) / scale
        v[kept] = 0.0
        image = self._gram @ v
        for _ in range(3):
            if rank:
                v[kept] -= la.cho_solve((factor, True), (image + self.ridge * v)[kept] / scale[kept]) / scale[kept]
            image, energy = times(v)
            if energy + self.ridge * (v @ v) <= (NULL * np.linalg.norm(scale * v)) ** 2:
                self.trusted, self._proximal = self._rows is None or self._null_in_data(v), PROXIMAL
                return True
        return False

    def _null_in_data(self, v: Array) -> bool:
        return bool(self.A.times(v)[1] <= (100 * NULL * np.linalg.norm(self.scale * v)) ** 2)

    def _from_rows(self) -> Hessian:
        assert self._rows is not None
        scale, d = self.scale, self.A.d
        self.by_qr, self._rows = True, triangle(self._rows)
        R = triangle(self._rows, np.sqrt(self.ridge) * np.eye(d))
        null, weight = np.empty((0, d)), np.sqrt(PROXIMAL)
        if lapack.dtrcon(R / scale)[0] < 10 * NULL:
            _, sigma, Vt = la.svd(R / scale, lapack_driver="gesvd")
            real = sigma >= NULL * max(1.0, sigma[0] / 4)
            # A constraint can tie a null direction to the weakest real one, so it must be the easier of the two.
            null, weight = Vt[~real], min(weight, sigma[real].min(initial=1.0) / 10)
        self.trusted = not len(null) or self._null_in_data(np.random.default_rng(0).random(len(null)) @ null / scale)
        proximal = (max(weight * self._ease, NULL / 10) if self.trusted else np.sqrt(PROXIMAL)) * null * scale
        root = np.vstack([R, proximal])
        return Hessian(root.T @ root, scale, proximal, self.ridge, root)


def _plus_diagonal(matrix: Array, diagonal: Array) -> Array:
    out = matrix.copy()
    out.flat[:: len(out) + 1] += diagonal
    return out
