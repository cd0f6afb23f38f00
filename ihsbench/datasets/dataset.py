"""A loaded problem: A, b, and what is known about them."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.kernels.arrays import Array

HASHED_AT_ONCE = 2**20  # values, so that a mapped file is never loaded whole


@dataclass(frozen=True)
class Dataset:
    """What every reader returns."""

    A: Any  # a two-dimensional array or a CSR array; SciPy has no types to say so with
    b: Array
    target: str  # what b is, in words
    columns: list[str] | None = None  # None if the columns are only numbered
    first_column: int = 1  # the number that the source gives to its first column
    notes: list[str] = field(default_factory=list)  # choices made in reading, for the user to hear

    def names(self) -> list[str]:
        """The columns' own names, or else x1, x2 and so on."""
        return self.columns or [f"x{j + self.first_column}" for j in range(self.A.shape[1])]

    @property
    def nnz(self) -> int:
        """How many entries of A are not zero."""
        values = self.A.data if sp.issparse(self.A) else self.A
        return int(np.count_nonzero(values))

    def with_earlier_notes(self, notes: list[str]) -> "Dataset":
        """A copy whose notes begin with those of an earlier step of reading."""
        return replace(self, notes=[*notes, *self.notes])

    def fingerprint(self) -> str:
        """A SHA-256 of the values, the same on every platform."""
        A = self.A
        if sp.issparse(A):
            parts = [(A.indptr, "<i8"), (A.indices, "<i8"), (A.data, "<f8")]
        else:
            parts = [(A, "<f8")]
        shape = tuple(map(int, A.shape))
        digest = hashlib.sha256(repr(shape).encode())
        for array, dtype in [*parts, (self.b, "<f8")]:
            row_size = max(1, array[:1].size)
            rows = max(1, HASHED_AT_ONCE // row_size)
            for i in range(0, len(array), rows):
                digest.update(np.ascontiguousarray(array[i : i + rows], dtype).data)
        return digest.hexdigest()


def tidy(A: Any) -> sp.csr_array:
    """Float64 CSR with sorted indices, of 32 bits where they fit, and no stored zeros.

    If A is CSR already, its own arrays may be reused and changed.
    """
    A = sp.csr_array(A, dtype=np.float64)
    A.sum_duplicates()
    A.eliminate_zeros()
    if max(A.nnz, *A.shape) < 2**31:
        A.indices = A.indices.astype(np.int32, copy=False)
        A.indptr = A.indptr.astype(np.int32, copy=False)
    return A
