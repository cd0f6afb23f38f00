"""The squared-hinge SVM as least squares over the simplex.

The primal is min ½‖w‖² + C Σ max(0, 1 − yᵢ wᵀxᵢ)². Let A stack Xᵀ diag(y) on I/√(2C). If u minimises ‖Au‖² over
the simplex, the dual solution is α = u/‖Au‖², and w = Xᵀ(y ∘ α). A is tall when features outnumber samples.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError, number
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.matrices.centred import canonical
from ihsbench.matrices.inputs import as_rows
from ihsbench.matrices.sparse import Sparse


def dual_data(X: Any, y: Any, C: float) -> tuple[Any, Array]:
    """A and b = 0 of the dual. The larger of the two labels counts as +1."""
    diagonal, rows = 1 / np.sqrt(2 * number("C", C, strict=True)), as_rows(X, y)
    require_dual(rows.n, rows.d)
    rows.norms()
    labels = np.unique(np.asarray(rows.b))
    if len(labels) != 2:
        raise InputError(f"an SVM needs a target with exactly two values, but this one has {len(labels)}")
    signs = np.where(rows.b == labels[1], 1.0, -1.0)
    if isinstance(rows, Sparse):
        A = sp.vstack([canonical(rows).T @ sp.diags_array(signs), sp.eye_array(rows.n) * diagonal], format="csr")
    else:
        A = np.ascontiguousarray(np.vstack([rows.dense(0, rows.n).T * signs, np.eye(rows.n) * diagonal]))
    return A, np.zeros(rows.d + rows.n)


def primal_weights(A: Any, u: Array) -> Array:
    """w from the dual's solution."""
    Au = A @ u
    return Au[: -len(u)] / (Au @ Au)


def require_dual(samples: int, features: int) -> None:
    what = f"an SVM's dual on {samples:,} samples of {features:,} features"
    require_memory(8.0 * (samples**2 + features), what, "Use fewer samples or features.")
