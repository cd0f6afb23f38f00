"""Someone else's sketching function, as one of our sketches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.rows import Rows
from ihsbench.sketches.base import Sketch, as_array


@dataclass(frozen=True)
class ForeignSketch(Sketch):
    """function(A, m, seed) returns SA."""

    function: Callable[[Any, int, int], Any]

    def multiply(self, A: Rows) -> Array:
        SA = self.function(as_array(A), self.m, self.key % 2**32)
        SA = np.ascontiguousarray(SA.toarray() if sp.issparse(SA) else SA, np.float64)
        m, d = self.m, A.d
        if SA.shape != (m, d) or not np.isfinite(SA).all():
            raise InputError(f"a sketch must return a finite {m} × {d} array; it gave {SA.shape}")
        return SA
