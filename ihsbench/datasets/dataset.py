"""A loaded problem, and the options that say how to read one."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.kernels.arrays import Array


@dataclass(frozen=True)
class Dataset:
    A: Any  # a two-dimensional array or a CSR array
    b: Array
    target: str  # what b is, in words
    columns: list[str] | None = None  # None if the columns are only numbered
    first_column: int = 1  # the number that the source gives to its first column
    notes: list[str] = field(default_factory=list)  # choices made in reading, which the user should hear of

    def names(self) -> list[str]:
        return self.columns or [f"x{j + self.first_column}" for j in range(self.A.shape[1])]

    @property
    def nnz(self) -> int:
        return int(np.count_nonzero(self.A.data if sp.issparse(self.A) else self.A))

    def fingerprint(self) -> str:
        """A SHA-256 of the values, the same on every platform."""
        A, digest = self.A, hashlib.sha256(repr(tuple(map(int, self.A.shape))).encode())
        parts = [(A.indptr, "<i8"), (A.indices, "<i8"), (A.data, "<f8")] if sp.issparse(A) else [(A, "<f8")]
        for array, dtype in [*parts, (self.b, "<f8")]:
            rows = max(1, 2**20 // max(1, array[:1].size))
            for i in range(0, len(array), rows):
                digest.update(np.ascontiguousarray(array[i : i + rows], dtype).data)
        return digest.hexdigest()


def tidy(A: Any) -> sp.csr_array:
    """Float64 CSR with sorted indices, of 32 bits where they fit, and no stored zeros."""
    A = sp.csr_array(A, dtype=np.float64)
    A.sum_duplicates()
    A.eliminate_zeros()
    if max(A.nnz, *A.shape) < 2**31:
        A.indices, A.indptr = A.indices.astype(np.int32, copy=False), A.indptr.astype(np.int32, copy=False)
    return A
