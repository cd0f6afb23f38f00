"""Someone else's sketching function, as one of our sketches."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import Sparse
from ihsbench.sketches.base import Sketch


@dataclass(frozen=True)
class ForeignSketch(Sketch):
    """function(A, m, seed) returns SA."""

    function: Callable[[Any, int, int], Any]

    def dense(self, A: Dense) -> Array:
        return self._call(A.array)

    def sparse(self, A: Sparse) -> Array:
        return self._call(sp.csr_array(A.csr[::-1], shape=(A.n, A.d)))

    def _call(self, A: Any) -> Array:
        SA = self.function(A, self.m, self.key % 2**32)
        SA = np.ascontiguousarray(SA.toarray() if sp.issparse(SA) else SA, np.float64)
        m, d = self.m, A.shape[1]
        if SA.shape != (m, d) or not np.isfinite(SA).all():
            raise InputError(f"a sketch must return a finite {m} × {d} array; it gave {SA.shape}")
        return SA
