"""Build a subproblem's Hessian from a sketch or from A, in the cheapest form that is safe."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la
from scipy.linalg import lapack

from ihsbench.kernels.arrays import Array, Each
from ihsbench.kernels.qr import triangular_factor
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.gram import gram
from ihsbench.problems.hessian import Hessian, ProximalHessian, RootHessian, plus_diagonal
from ihsbench.solvers.clock import timed
from ihsbench.solvers.diagnosis import (
    CLEAR_OF_PROXIMAL,
    CLEAR_OF_ROUNDING,
    NULL,
    PROXIMAL,
    Case,
    Diagnosis,
    column_scale,
    diagnose,
    empty_columns,
    is_null,
)


@dataclass(frozen=True)
class Curvature:
    """A stand-in for AᵀA, and the Hessian that was made from it."""

    hessian: Hessian
    diagnosis: Diagnosis
    gram: Array | None = None  # the stand-in, unless the data is ill-conditioned
    rows: Array | None = None  # a matrix with that Gram matrix, kept while QR may need it
    m: int = 0  # the rows that were sketched for it
    softening: float = 1.0  # the share of its usual strength that the proximal term has
    held_back: bool = False  # whether that term held the last step back

    @property
    def trusted(self) -> bool:
        return self.diagnosis.trusted

    @property
    def needs_qr(self) -> bool:
        return self.diagnosis.case is Case.ILL_CONDITIONED

    def miss(self, p: Array, size: float) -> float:
        """How far from Ax* the step p, of this size, may end. It is less with a known `blur`."""
        blur = self.diagnosis.blur
        return min(size, blur * float(np.linalg.norm(self.hessian.scale * p))) if blur else size


@timed("t_hessian")
def from_gram(A: Matrix, G: Array, diagnosis: Diagnosis, ridge: Each) -> Curvature:
    """From a Gram matrix that is definite or singular."""
    scale, empty = column_scale(A, ridge), empty_columns(A, ridge)
    if diagnosis.case is Case.DEFINITE and not empty.any():
        return Curvature(Hessian(plus_diagonal(G, ridge), scale, ridge), diagnosis, G)
    proximal = diagnosis.proximal * scale**2
    if diagnosis.case is Case.DEFINITE:
        proximal = np.where(empty, proximal, 0.0)
    hessian = ProximalHessian(plus_diagonal(G, proximal + ridge), scale, proximal, ridge)
    return Curvature(hessian, diagnosis, G)


@timed("t_hessian")
def from_qr(A: Matrix, ridge: Each, rows: Array | None = None, softening: float = 1.0) -> Curvature:
    """From a QR factorisation of `rows`, or else of A. Only null directions get a proximal term."""
    rows = (A if rows is None else Dense(rows)).qr_factor()
    scale = column_scale(A, ridge)
    is_complete = len(rows) == A.d and not np.any(ridge)
    R = rows if is_complete else triangular_factor(rows, np.sqrt(ridge) * np.eye(A.d))
    null, weakest = _null_directions(R / scale, A.grain() / scale)
    mixture = np.random.default_rng(0).random(len(null)) @ null / scale
    trusted = not len(null) or is_null(A, mixture, scale)
    strength = np.sqrt(PROXIMAL)
    if trusted:
        # A constraint can tie a null direction to the weakest real one, so it must be the easier.
        strength = max(min(strength, weakest / 10) * softening, NULL / 10)
    proximal = strength * null * scale
    hessian = RootHessian(np.vstack([R, proximal]), scale, proximal, ridge)
    diagnosis = Diagnosis(Case.ILL_CONDITIONED, trusted, null=(null / scale).T)
    return Curvature(hessian, diagnosis, rows=rows, softening=softening)


@timed("t_hessian")
def from_sketch(
    A: Matrix,
    SA: Array,
    ridge: Each,
    earlier: Curvature | None = None,
    *,
    keep: float = 0.0,
    redrawn: bool = False,
) -> Curvature:
    """From a new sketch, mixed with the share `keep` of the `earlier` stand-in.

    The first diagnosis that can be trusted stands for later sketches. A sketch that is `redrawn` at
    each step may be singular at any of them, so it always gets the proximal term.
    """
    rows = _mixed_rows(SA, earlier, keep)
    if earlier and earlier.needs_qr:
        new = from_qr(A, ridge, rows, earlier.softening)
    else:
        known = earlier.diagnosis if earlier and earlier.trusted else None
        new = _from_sketched_gram(A, _mixed_gram(SA, earlier, keep), rows, ridge, known, redrawn)
    if new.rows is not None and len(new.rows) > 3 * len(SA):
        new = replace(new, rows=triangular_factor(new.rows))
    return replace(new, m=len(SA), held_back=bool(earlier and earlier.held_back))


def _from_sketched_gram(
    A: Matrix, G: Array, rows: Array, ridge: Each, known: Diagnosis | None, redrawn: bool
) -> Curvature:
    least = CLEAR_OF_PROXIMAL if redrawn else CLEAR_OF_ROUNDING
    diagnosis = known or diagnose(A, G, ridge, rows, least)
    if diagnosis.case is Case.ILL_CONDITIONED:
        return from_qr(A, ridge, rows)
    if redrawn:
        diagnosis = replace(diagnosis, case=Case.SINGULAR)
    new = from_gram(A, G, diagnosis, ridge)
    may_be_softened = not redrawn and isinstance(new.hessian, ProximalHessian)
    return replace(new, rows=rows) if may_be_softened or not new.trusted else new


def softened(A: Matrix, curvature: Curvature, *, redrawn: bool = False) -> Curvature:
    """With a proximal term that is a hundred times weaker, which takes QR.

    With `redrawn`, the Hessian stays as it is, and the next sketch gets the weaker term.
    """
    softening = curvature.softening / 100
    if redrawn:
        diagnosis = replace(curvature.diagnosis, case=Case.ILL_CONDITIONED)
        return replace(curvature, diagnosis=diagnosis, softening=softening)
    return replace(from_qr(A, curvature.hessian.ridge, curvature.rows, softening), m=curvature.m)


def _mixed_rows(SA: Array, earlier: Curvature | None, keep: float) -> Array:
    if not keep or earlier is None or earlier.rows is None:
        return SA
    return np.vstack([np.sqrt(keep) * earlier.rows, np.sqrt(1 - keep) * SA])


def _mixed_gram(SA: Array, earlier: Curvature | None, keep: float) -> Array:
    if not keep or earlier is None or earlier.gram is None:
        return gram(SA)
    return keep * earlier.gram + (1 - keep) * gram(SA)


def _null_directions(R: Array, grain: Array) -> tuple[Array, float]:
    """Orthonormal rows that R sends to zero and, if there are any, its weakest other gain."""
    if lapack.dtrcon(R)[0] >= 10 * max(NULL, grain.max()):
        return np.empty((0, len(R))), 1.0
    _, sigma, Vt = la.svd(R, lapack_driver="gesvd")
    real = sigma >= np.maximum(NULL * max(1.0, sigma[0] / 4), np.abs(Vt) @ grain)
    return Vt[~real], float(sigma[real].min(initial=1.0))
