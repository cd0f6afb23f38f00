"""The squared-hinge SVM as least squares over the simplex.

The primal is min ½‖w‖² + C Σ max(0, 1 − yᵢ wᵀxᵢ)². Let A stack Xᵀ diag(y) on I/√(2C). If u
minimises ‖Au‖² over the simplex, the dual solution is α = u/‖Au‖², and w = Xᵀ(y ∘ α). A is tall
when features outnumber samples.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ihsbench.errors import InputError, number
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.matrices.inputs import MatrixLike, as_rows
from ihsbench.matrices.sparse import Sparse
from ihsbench.problems.base import Regulariser
from ihsbench.problems.budget import Simplex


@dataclass(frozen=True)
class SVM:
    """The SVM with this C. As a problem, it is the constraint on the data from `dual_data`."""

    C: float = 1.0

    def __post_init__(self) -> None:
        number("C", self.C, strict=True)

    def bind(self, d: int, correlations: Callable[[], Array]) -> Regulariser:
        return Simplex()


def dual_data(X: MatrixLike, y: ArrayLike, C: float) -> tuple[MatrixLike, Array]:
    """A and b = 0 of the dual. The larger of the two labels counts as +1."""
    diagonal = 1 / np.sqrt(2 * number("C", C, strict=True))
    rows = as_rows(X, y)
    require_dual(rows.n, rows.d)
    rows.norms()  # refuses NaN while its place can still be named
    signs = signs_of(np.asarray(rows.b))
    if isinstance(rows, Sparse):
        signed = rows.as_scipy().T @ sp.diags_array(signs)
        A = sp.vstack([signed, sp.eye_array(rows.n) * diagonal], format="csr")
    else:
        signed = rows.dense(0, rows.n).T * signs
        A = np.ascontiguousarray(np.vstack([signed, np.eye(rows.n) * diagonal]))
    return A, np.zeros(rows.d + rows.n)


def signs_of(y: Array) -> Array:
    labels = np.unique(y)
    if len(labels) != 2:
        raise InputError(
            f"an SVM needs a target with exactly two values, but this one has {len(labels)}"
        )
    return np.where(y == labels[1], 1.0, -1.0)


def primal_weights(A: MatrixLike, u: Array) -> Array:
    """w from the dual's solution."""
    Au = A @ u
    return Au[: -len(u)] / (Au @ Au)


def require_dual(samples: int, features: int) -> None:
    what = f"an SVM's dual on {samples:,} samples of {features:,} features"
    require_memory(8.0 * (samples**2 + features), what, "Use fewer samples or features.")
