"""A sparse matrix in compressed rows. Indices may be unsorted or repeated; repeats add up."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import NOTHING, Array, frozen, or_nothing
from ihsbench.kernels.levels import native
from ihsbench.matrices import passes
from ihsbench.matrices.base import Rows, Stretch
from ihsbench.matrices.dense import summarise_densely
from ihsbench.matrices.summary import Precision, Summary

CSR = tuple[Array, Array, Array]  # row pointers, column indices, values
DENSE_SPEEDUP = 25  # How much faster a dense Gram matrix forms one product than the sparse kernel.
PIECE = 2**22  # Stored values in one call of a kernel, or in one piece of a streamed matrix.


class Sparse(Rows):
    sparse = True
    nnz: int

    def __init__(self, csr: CSR, d: int, b: Array | None = None, start: int = 0) -> None:
        indptr, indices, data = csr
        self.csr = (frozen(indptr), frozen(indices), frozen(data))
        self.n, self.d, self.b, self.start = len(indptr) - 1, d, b, start
        self.nnz = int(indptr[-1])
        self.nbytes = indices.nbytes + data.nbytes
        self.streamed = isinstance(data, np.memmap)

    @property
    def storage(self) -> native.Storage:
        return native.Storage.sparse(*self.csr, self.d)

    @cached_property
    def gram_pairs(self) -> float:  # type: ignore[override]
        return native.count_pairs(self.storage)

    def as_scipy(self) -> sp.csr_array:
        """The stored values, without the view. They are shared, and must not be changed."""
        return sp.csr_array(self.csr[::-1], shape=(self.n, self.d))

    def stored(self, lo: int, hi: int) -> Array:
        out = np.empty((hi - lo, self.d))
        native.write_rows(self.storage.rows(lo, hi), out)
        return out

    # Views.

    def pieces(self) -> Iterator["Sparse"]:
        if not self.streamed:
            yield self
            return
        edges = np.searchsorted(self.csr[0], np.arange(PIECE, self.nnz, PIECE))
        for lo, hi in pairwise(np.unique([0, *edges, self.n]).tolist()):
            piece = self.with_rows(slice(lo, hi))
            assert isinstance(piece, Sparse)
            piece.start, piece.streamed = self.start + lo, False
            yield piece

    def stored_rows(self, chosen: slice | Array) -> Rows:
        indptr, indices, data = self.csr
        if isinstance(chosen, slice):
            pointers = indptr[chosen.start : chosen.stop + 1]
            values = slice(pointers[0], pointers[-1])
        else:
            lengths = indptr[chosen + 1] - indptr[chosen]
            pointers = np.append(0, np.cumsum(lengths))
            values = np.repeat(indptr[chosen] - pointers[:-1], lengths) + np.arange(pointers[-1])
        pointers = (pointers - pointers[0]).astype(indptr.dtype)
        return Sparse((pointers, indices[values], data[values]), self.d)

    def with_columns(self, chosen: Array) -> Rows:
        indptr, indices, data = self.csr
        places = np.full(self.d, -1, indices.dtype)
        places[chosen] = np.arange(len(chosen))
        room = len(data) + 1  # Pages that are never written to take no memory.
        kept = (
            np.empty(self.n + 1, np.int64),
            np.empty(room, indices.dtype),
            np.empty(room, data.dtype),
        )
        native.write_kept(self.storage, places, *kept)
        pointers, count = kept[0].astype(indptr.dtype), kept[0][-1]
        return self.stored_as(Sparse((pointers, kept[1][:count], kept[2][:count]), len(chosen)))

    def shifted(self, shift: Array, target_shift: Array) -> Rows:
        """Only a column that is nearly full is ever shifted, so it is done outright, in a copy."""
        rows: Rows = self
        if shift.any():
            X = self.as_scipy() - sp.csr_array(np.ones((self.n, 1))) @ sp.csr_array(shift[None])
            rows = self.stored_as(Sparse((X.indptr, X.indices, X.data), self.d))
        return rows.seen_with(target_mean=target_shift)

    def split_mean(self) -> tuple["Sparse", Array, Array]:
        """Plain rows X and vectors u and v, such that the view shows X − uvᵀ."""
        view, (indptr, indices, data) = self.view, self.csr
        roots = np.ones(self.n) if view.weights is None else np.sqrt(view.weights)
        mean = np.zeros(self.d) if view.rest is None else view.rest
        if view.weights is not None:
            data = data[: self.nnz] * np.repeat(roots, np.diff(indptr))
        if view.scale is not None:
            data, mean = data[: self.nnz] / view.scale[indices[: self.nnz]], mean / view.scale
        return Sparse((indptr, indices[: len(data)], data), self.d, None, self.start), roots, mean

    # Passes.

    def stretches(self, lo: int, hi: int) -> Iterator[Stretch]:
        storage, values = self.storage, max(PIECE, 16 * self.d)
        for first, last in threads.spans(lo, hi, max(1, values * self.n // max(self.nnz, 1))):
            yield slice(first, last), storage.rows(first, last)

    def _times(self, x: Array) -> Array:
        return self.as_scipy() @ x

    @property
    def _is_dense_for_gram(self) -> bool:
        return self.gram_pairs * DENSE_SPEEDUP > self.n * self.d**2 / 2

    def local_summary(self, precision: Precision | None) -> Summary:
        if precision and self._is_dense_for_gram:
            return summarise_densely(self, precision)
        if precision:
            return self.local_summary(None).with_gram(self.local_gram(precision))
        if self.b is None or self.b.ndim == 1:
            return self._summary_of_one_target()
        each = [self.with_target(k).local_summary(None) for k in range(self.b.shape[1])]
        return replace(
            each[0],
            correlations=np.column_stack([one.correlations for one in each]),
            target_sum=np.array([one.target_sum for one in each]),
            target_squares=np.array([one.target_squares for one in each]),
        )

    def _summary_of_one_target(self) -> Summary:
        b, mean = or_nothing(self.b), float(self.view.target_mean)

        def share(lo: int, hi: int) -> Summary:
            sums = passes.summary_sums(self.d)
            for rows, A in self.stretches(lo, hi):
                native.add_summary(A, NOTHING, b[rows], self.weights[rows], mean, sums)
            return passes.unpacked(sums).summary

        return self.summed(share, self.nnz, holds=12 * self.d)

    def local_gram(self, precision: Precision) -> Array:
        if self._is_dense_for_gram:
            return super().local_gram(precision)

        def share(lo: int, hi: int) -> Array:
            half = np.zeros((self.d, self.d))
            for rows, A in self.stretches(lo, hi):
                native.add_half_gram(A, self.weights[rows], half)
            return half

        # A thread is worth a d × d array of its own only if it has d² products to form.
        work = self.gram_pairs * min(1, threads.GRAIN / self.d**2)
        G = self.summed(share, work, holds=2 * self.d**2)
        native.add_transpose(G)
        return G

    def sparse_gram(self) -> sp.csr_array:
        """The Gram matrix of the stored values, as a sparse matrix."""
        X = self.as_scipy().astype(np.float64, copy=False)
        return sp.csr_array(X.T.tocsr() @ X)

    def check_finite(self) -> None:
        indptr, indices, data = self.csr
        for lo, hi in threads.spans(0, self.nnz, PIECE):
            bad = lo + np.flatnonzero(~np.isfinite(data[lo:hi]))
            if len(bad):
                row = int(np.searchsorted(indptr, bad[0], side="right")) - 1
                raise self.not_finite(data[bad[0]], row, indices[bad[0]])
