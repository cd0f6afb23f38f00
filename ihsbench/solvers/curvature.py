"""Build a subproblem's Hessian from a sketch or from A, in the cheapest form that is safe."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg as la
from scipy.linalg import lapack

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, triangular_factor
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


@timed("t_hessian")
def from_gram(A: Matrix, G: Array, diagnosis: Diagnosis, ridge: float) -> Curvature:
    """From a Gram matrix that is definite or singular."""
    scale, empty = column_scale(A, ridge), empty_columns(A, ridge)
    if diagnosis.case is Case.DEFINITE and not empty.any():
        return Curvature(Hessian(plus_diagonal(G, ridge), scale, ridge), diagnosis, G)
    proximal = PROXIMAL * scale**2
    if diagnosis.case is Case.DEFINITE:
        proximal = np.where(empty, proximal, 0.0)
    hessian = ProximalHessian(plus_diagonal(G, proximal + ridge), scale, proximal, ridge)
    return Curvature(hessian, diagnosis, G)


@timed("t_hessian")
def from_qr(
    A: Matrix, ridge: float, rows: Array | None = None, softening: float = 1.0
) -> Curvature:
    """From a QR factorisation of `rows`, or else of A. Only null directions get a proximal term."""
    rows = A.qr_factor() if rows is None else triangular_factor(rows)
    scale = column_scale(A, ridge)
    R = triangular_factor(rows, np.sqrt(ridge) * np.eye(A.d))
    null, weakest = _null_directions(R / scale)
    mixture = np.random.default_rng(0).random(len(null)) @ null / scale
    trusted = not len(null) or is_null(A, mixture, scale)
    strength = np.sqrt(PROXIMAL)
    if trusted:
        # A constraint can tie a null direction to the weakest real one, so it must be the easier.
        strength = max(min(strength, weakest / 10) * softening, NULL / 10)
    proximal = strength * null * scale
    hessian = RootHessian(np.vstack([R, proximal]), scale, proximal, ridge)
    diagnosis = Diagnosis(Case.ILL_CONDITIONED, trusted)
    return Curvature(hessian, diagnosis, rows=rows, softening=softening)


@timed("t_hessian")
def from_sketch(
    A: Matrix,
    SA: Array,
    ridge: float,
    earlier: Curvature | None = None,
    *,
    keep: float = 0.0,
    fresh: bool = False,
) -> Curvature:
    """From a new sketch, mixed with the share `keep` of the `earlier` stand-in.

    The first diagnosis that can be trusted stands for later sketches. With `fresh`, sketches come
    and go, and any one of them may be singular, so all get the proximal term.
    """
    rows = _mixed_rows(SA, earlier, keep)
    if earlier and earlier.needs_qr:
        new = from_qr(A, ridge, rows, earlier.softening)
    else:
        known = earlier.diagnosis if earlier and earlier.trusted else None
        new = _from_sketched_gram(A, _mixed_gram(SA, earlier, keep), rows, ridge, known, fresh)
    if new.rows is not None and len(new.rows) > 3 * len(SA):
        new = replace(new, rows=triangular_factor(new.rows))
    return replace(new, m=len(SA), held_back=bool(earlier and earlier.held_back))


def _from_sketched_gram(
    A: Matrix, G: Array, rows: Array, ridge: float, known: Diagnosis | None, fresh: bool
) -> Curvature:
    least = CLEAR_OF_PROXIMAL if fresh else CLEAR_OF_ROUNDING
    diagnosis = known or diagnose(A, G, ridge, rows, least)
    if diagnosis.case is Case.ILL_CONDITIONED:
        return from_qr(A, ridge, rows)
    if fresh:
        diagnosis = replace(diagnosis, case=Case.SINGULAR)
    new = from_gram(A, G, diagnosis, ridge)
    may_be_softened = not fresh and isinstance(new.hessian, ProximalHessian)
    return replace(new, rows=rows) if may_be_softened or not new.trusted else new


def softened(A: Matrix, curvature: Curvature, *, fresh: bool = False) -> Curvature:
    """With a proximal term that is a hundred times weaker, which takes QR.

    With `fresh`, the Hessian stays as it is, and the next sketch gets the weaker term.
    """
    softening = curvature.softening / 100
    if fresh:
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


def _null_directions(R: Array) -> tuple[Array, float]:
    """Orthonormal rows that R sends to zero and, if there are any, its weakest other gain."""
    if lapack.dtrcon(R)[0] >= 10 * NULL:
        return np.empty((0, len(R))), 1.0
    _, sigma, Vt = la.svd(R, lapack_driver="gesvd")
    real = sigma >= NULL * max(1.0, sigma[0] / 4)
    return Vt[~real], float(sigma[real].min(initial=1.0))
