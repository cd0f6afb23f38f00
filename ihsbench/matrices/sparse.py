"""A sparse matrix in compressed rows. Indices may be unsorted or repeated; repeats add up."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.matrices import sparse_kernels as kernels
from ihsbench.matrices.base import Precision, Summary
from ihsbench.matrices.dense import summarise_densely
from ihsbench.matrices.gradient import NOTHING, GradientSums
from ihsbench.matrices.loss_pass import Formula, Terms, add_sparse
from ihsbench.matrices.rows import Rows
from ihsbench.matrices.sparse_kernels import CSR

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

    @cached_property
    def gram_pairs(self) -> float:  # type: ignore[override]
        return kernels.count_pairs(self.csr[0])

    def as_scipy(self) -> sp.csr_array:
        """The stored values, without the view. They are shared, and must not be changed."""
        return sp.csr_array(self.csr[::-1], shape=(self.n, self.d))

    def stored(self, lo: int, hi: int) -> Array:
        out = np.zeros((hi - lo, self.d))
        kernels.expand(self.csr, lo, out)
        return frozen(out)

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
        places = np.full(self.d, -1, self.csr[1].dtype)
        places[chosen] = np.arange(len(chosen))
        return self._with_values(kernels.keep_columns(self.csr, places), len(chosen))

    def shifted(self, shift: Array, target_shift: Array) -> Rows:
        """Only a column that is nearly full is ever shifted, so it is done outright, in a copy."""
        rows = self
        if shift.any():
            X = self.as_scipy() - sp.csr_array(np.ones((self.n, 1))) @ sp.csr_array(shift[None])
            rows = self._with_values((X.indptr, X.indices, X.data), self.d)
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

    def _with_values(self, csr: CSR, d: int) -> "Sparse":
        new = Sparse(csr, d, self.b, self.start)
        new.view = self.view
        return new

    # Passes.

    def _spans(self, lo: int, hi: int) -> Iterator[tuple[int, int]]:
        return threads.spans(lo, hi, max(1, PIECE * self.n // max(self.nnz, 1)))

    def add_gradient(self, sums: GradientSums, lo: int, hi: int) -> None:
        for first, last in self._spans(lo, hi):
            kernels.add_gradient(self.csr, first, last, sums.for_rows(first, last))

    def add_loss(self, formula: Formula, terms: Terms, lo: int, hi: int) -> None:
        for first, last in self._spans(lo, hi):
            add_sparse(self.csr, first, last, formula, terms)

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
        b = NOTHING if self.b is None else self.b
        targets = kernels.Targets(b, self.weights, float(self.view.target_mean))

        def share(lo: int, hi: int) -> Summary:
            sums = kernels.SummarySums(self.d)
            for first, last in self._spans(lo, hi):
                sums.add(self.csr, first, last, targets)
            return sums.result()

        return self.summed(share, self.nnz, holds=12 * self.d)

    def local_gram(self, precision: Precision) -> Array:
        if self._is_dense_for_gram:
            return super().local_gram(precision)

        def share(lo: int, hi: int) -> Array:
            half = np.zeros((self.d, self.d))
            for first, last in self._spans(lo, hi):
                kernels.add_half_gram(self.csr, first, last, self.weights, half)
            return half

        # A thread is worth a d × d array of its own only if it has d² products to form.
        work = self.gram_pairs * min(1, threads.GRAIN / self.d**2)
        G = self.summed(share, work, holds=2 * self.d**2)
        kernels.add_transpose(G)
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
