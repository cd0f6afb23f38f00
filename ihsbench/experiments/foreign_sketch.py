"""Someone else's sketching function, as one of our sketches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.experiments.isolation import watched
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.rows import Rows
from ihsbench.sketches.base import Sketch, as_array


@dataclass(frozen=True)
class ForeignSketch(Sketch):
    """function(A, m, seed) returns SA."""

    function: Callable[[Any, int, int], Any]

    def multiply(self, A: Rows) -> Array:
        rows = as_array(A)
        with watched():
            SA = self.function(rows, self.m, self.key % 2**32)
        return checked(SA.toarray() if sp.issparse(SA) else SA, (self.m, A.d))


def checked(given: Any, shape: tuple[int, ...]) -> Array:
    """What a plug-in gave, as an array of that shape."""
    array = np.asarray(given)
    if array.dtype.kind not in "fiub":
        kind = f"values of {array.dtype}" if array.ndim else type(given).__name__
        raise InputError(f"it gave {kind}, where real numbers are needed")
    if array.shape != shape:
        raise InputError(f"it gave the shape {array.shape}, where {shape} is needed")
    if np.isnan(array).any():
        raise InputError("it gave NaN")
    if array.ndim == 2 and np.isinf(array).any():  # A method that gives infinity has diverged.
        raise InputError("it gave infinity")
    return np.ascontiguousarray(array, np.float64)
