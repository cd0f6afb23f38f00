"""A loaded problem: A, b, and what is known about them."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import InputError
from ihsbench.kernels import memory
from ihsbench.kernels.arrays import Array
from ihsbench.tables.encoding import Encoding
from ihsbench.tables.options import locate

HASHED_AT_ONCE = 2**20  # values, so that a mapped file is never loaded whole
NARROW = 1000  # If no text column has more levels, `ihsbench.load` gives a dense array.


@dataclass(frozen=True)
class Dataset:
    """What every reader returns."""

    A: Any  # a two-dimensional array or a CSR array; SciPy has no types to say so with
    b: Array
    target: str  # what b is, in words
    columns: list[str] | None = None  # None if the columns are only numbered
    first_column: int = 1  # the number that the source gives to its first column
    target_place: int | None = None  # in a matrix with no names, the column that b was, from 0
    notes: list[str] = field(default_factory=list)  # choices made in reading, for the user to hear
    encoding: Encoding | None = None  # for a table: how its columns became those of A
    rows: Any = None  # for a table: its index, which says where each row came from
    filled: dict[str, Array] = field(default_factory=dict)  # by column, the rows that got its mean

    def place(self, row: int) -> str:
        """Such as "line 7"."""
        return f"row {row + 1}" if self.rows is None else f"{self.rows.name} {self.rows[row]}"

    def names(self) -> list[str]:
        """The columns' own names, or else x1, x2 and so on."""
        return self.columns or [f"x{j + self.first_column}" for j in range(self.A.shape[1])]

    def positions(self, name: str) -> list[int]:
        """The columns of A that a user's name stands for: one, or all of a text column's.

        A number counts the columns of the file, and not those that are left of them.
        """
        if not self.encoding or name in self.names():
            is_numbered = not self.encoding and name.isdecimal() and f"x{name}" in self.names()
            return [locate(f"x{name}" if is_numbered else name, self.names())]
        spans = self.encoding.spans()
        every = self.encoding.columns or list(spans)
        if (found := every[locate(name, every)]) not in spans:
            fault = f"column {found!r} is the target, is left out, or has another use already"
            raise InputError(f"{fault}. Name the target with --target, and check the others.")
        return list(spans[found])

    def baselines(self) -> list[int]:
        """The first column of each text column that has a level in every row."""
        if not self.encoding or not any(each.levels for each in self.encoding.features):
            return []
        counts, spans = self.A.sum(axis=0), self.encoding.spans()
        texts = [spans[each.name] for each in self.encoding.features if each.levels]
        return [span.start for span in texts if counts[span.start : span.stop].sum() == len(self.b)]

    def without(self, name: str) -> tuple["Dataset", Array]:
        """The dataset less a column of numbers, and that column."""
        j, names, encoding = self.positions(name)[0], self.names(), self.encoding
        if encoding:
            features = tuple(each for each in encoding.features if each.name != names[j])
            if len(features) == len(encoding.features):
                raise InputError(f"column {name!r} holds text, where numbers are needed")
            encoding = replace(encoding, features=features)
        column = self.A[:, [j]].toarray() if sp.issparse(self.A) else np.array(self.A[:, j])
        A, columns = without_column(self.A, j), names[:j] + names[j + 1 :]
        return replace(self, A=A, columns=columns, encoding=encoding), column.ravel()

    def dense_if_narrow(self) -> "Dataset":
        """`ihsbench.load` and the harness give an encoded table of few levels as an array."""
        if not (self.encoding and sp.issparse(self.A)):
            return self
        widest = max(map(len, self.encoding.spans().values()))
        fits = widest <= NARROW and memory.fits(2.0 * np.prod(self.A.shape))
        return replace(self, A=self.A.toarray()) if fits else self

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


def without_column(A: Any, j: int) -> Any:
    """A less its column j. If that is the first or the last, a mapped file stays on disk."""
    if j in (0, A.shape[1] - 1):
        return A[:, :-1] if j else A[:, 1:]
    memory.require_memory(A.size, "a copy without that column", "Put it first or last.")
    others = np.delete(np.arange(A.shape[1]), j)
    return A[:, others] if sp.issparse(A) else np.asarray(A).take(others, axis=1)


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
