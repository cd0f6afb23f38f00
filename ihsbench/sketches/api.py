"""`ihsbench.sketch`, and choosing a family and a size."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ihsbench.errors import InputError, integer, spelling
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.matrices.api import as_matrix
from ihsbench.matrices.sparse import Sparse
from ihsbench.sketches import FAMILIES
from ihsbench.sketches.base import Sketch
from ihsbench.sketches.function import FunctionSketch, SketchFunction
from ihsbench.sketches.sjlt import SJLT
from ihsbench.sketches.stream import derive, resolve

SketchFamily = Callable[[int, int, int], Sketch]  # (m, n, key) to one draw of S


def family(kind: str | SketchFunction, s: int | None = None) -> SketchFamily:
    """The family of this name, in any letter case, or the one that a user's function draws."""
    name = name_of(kind)
    if s is None:
        return partial(FunctionSketch, function=kind) if callable(kind) else FAMILIES[name]
    if callable(kind) or name != "sjlt":
        meaning = "s sets the nonzeros in a column of 'sjlt'"
        raise InputError(f"{meaning}, and means nothing to {name!r}. Leave it out.")
    return partial(SJLT, s=integer("s", s))


def name_of(kind: str | SketchFunction) -> str:
    """As a result gives it."""
    if callable(kind):
        return getattr(getattr(kind, "func", kind), "__name__", type(kind).__name__)
    return spelling("sketch", kind, FAMILIES)


def sketch(
    A: Any, kind: str | SketchFunction, m: int, *, s: int | None = None, seed: int | None = 0
) -> Array:
    """Return SA for a random m × n matrix S with E[SᵀS] = I.

    Parameters
    ----------
    A : (n, d) array, memory map, SciPy sparse matrix, pandas frame or Dask array
    kind : "countsketch", "sjlt", "srht" or "gaussian"; or a function of A, m and a seed that
        returns SA, where A is a NumPy array or a SciPy CSR array
    m : rows of the sketch
    s : nonzeros in each column of an SJLT; 4 by default, and never more than m
    seed : one seed gives one S, whatever the storage of A or the number of threads; None draws
        a fresh one

    Returns
    -------
    (m, d) float64 array

    References
    ----------
    Cormode and Dickens, "Iterative Hessian Sketch in Input Sparsity Time" (2019), section 2.

    Examples
    --------
    >>> import numpy as np
    >>> S = sketch(np.eye(100), "countsketch", m=10, seed=0)
    >>> S.shape, set(np.abs(S).sum(axis=0).tolist())
    ((10, 100), {1.0})
    """
    return draw_and_apply(A, family(kind, s), integer("m", m), resolve(seed))


def draw_and_apply(A: Any, draw: SketchFamily, m: int, seed: int) -> Array:
    """`sketch` for any family, once its arguments are checked. Raises if A is not finite."""
    matrix = as_matrix(A)
    require_room(m, matrix.d)
    S = draw(m, matrix.n, derive(seed))
    # Every value of A reaches SA, so the smaller of the two tells whether A is finite.
    if isinstance(matrix, Sparse) and matrix.nnz < m * matrix.d:
        _, _, values = matrix.csr
        parts = threads.split(lambda lo, hi: values[lo:hi].sum(), matrix.nnz, matrix.nnz / 8)
        matrix.finite(np.array(parts))
        return S.apply(matrix)
    return matrix.finite(S.apply(matrix))


def size(gamma: float, d: int) -> int:
    """m = γd, rounded up."""
    return math.ceil(gamma * d - 1e-9)


def require_room(m: int, d: int) -> None:
    """Refuse a sketch that would not fit in memory. Each thread may fill a copy of its own."""
    copies = threads.affordable(m * d) + 2.0
    require_memory(copies * m * d, f"a sketch of {m:,} × {d:,}", "Use a smaller sketch.")
