"""Kernels on compressed sparse rows. Indices are unsigned, so Numba does not test their sign."""

from typing import NamedTuple

import numpy as np
from numba import float64, uintp

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import allocating, inlined, kernel
from ihsbench.kernels.exact_sums import accumulate
from ihsbench.kernels.vectors import after, padded
from ihsbench.matrices.base import Summary
from ihsbench.matrices.gradient import RECENT, Gradient, X, bank, carry, weigh_row

CSR = tuple[Array, Array, Array]  # row pointers, column indices, values
UNCARRIED = 8  # Values, for each column, that are summed plainly before they join the totals.


class Targets(NamedTuple):
    """The targets and weights of all the rows. Either may be empty."""

    b: Array
    weights: Array
    mean: float


@kernel
def count_pairs(indptr: Array) -> float:
    pairs = 0.0
    for i in range(len(indptr) - 1):
        count = float(indptr[i + 1] - indptr[i])
        pairs += count * (count + 1) / 2
    return pairs


@kernel
def expand(csr: CSR, lo: int, out: Array) -> None:
    """Add the rows from `lo` on to the dense `out`."""
    indptr, indices, data = csr
    for i in range(len(out)):
        for k in range(uintp(indptr[lo + i]), uintp(indptr[lo + i + 1])):
            out[i, uintp(indices[k])] += data[k]


def keep_columns(csr: CSR, places: Array) -> CSR:
    """The matrix with column j moved to places[j], or left out if that is negative."""
    indptr, indices, data = csr
    room = int(indptr[-1]) + 1  # Pages that are never written to take no memory.
    out = np.zeros_like(indptr), np.empty(room, indices.dtype), np.empty(room, data.dtype)
    count = _copy_kept(csr, places, out)
    return out[0], out[1][:count], out[2][:count]


@kernel
def _copy_kept(csr: CSR, places: Array, out: CSR) -> int:
    """Write to `out`, and return the number of values. Nothing branches on what is kept."""
    indptr, indices, data = csr
    new_indptr, new_indices, new_data = out
    count = uintp(0)
    for i in range(len(indptr) - 1):
        for k in range(uintp(indptr[i]), uintp(indptr[i + 1])):
            place = places[uintp(indices[k])]
            new_indices[count] = place
            new_data[count] = data[k]
            count += uintp(place >= 0)
        new_indptr[i + 1] = count
    return count


@kernel
def add_gradient(csr: CSR, lo: int, hi: int, gradient: Gradient) -> None:
    """Add the share of rows lo to hi to `gradient.work`."""
    indptr, indices, data = csr
    x, recent = gradient.work[X], gradient.work[RECENT]
    scalars = (0.0, 0.0, 0.0)
    carried = indptr[lo]
    for i in range(lo, hi):
        first, last = uintp(indptr[i]), uintp(indptr[i + 1])
        product, k = 0.0, first
        while k < last:
            product += data[k] * x[uintp(indices[k])]
            k = after(k)
        residual, scalars = weigh_row(gradient, i - lo, product, scalars)
        k = first
        while k < last:
            recent[uintp(indices[k])] += residual * data[k]
            k = after(k)
        if indptr[i + 1] - carried >= UNCARRIED * len(x) or i == hi - 1:
            bank(gradient.work, scalars)
            scalars, carried = (0.0, 0.0, 0.0), indptr[i + 1]


class SummarySums:
    """One thread's running sums."""

    def __init__(self, d: int) -> None:
        self.d = d
        # In each of the three rows of `carry`, a column has four places: for its sum, what that has
        # lost, its squares and its correlation. Wrong means would make a null direction look real.
        self.work = padded(3, 4 * d)
        self.scalars = np.zeros((3, 2))  # the weight, Σb and Σb², each with what it has lost

    def add(self, csr: CSR, lo: int, hi: int, targets: Targets) -> None:
        in_order = _add_summary(csr, lo, hi, targets, self.work, self.scalars)
        if not in_order:
            self.work[1, 2 : 4 * self.d : 4] += _cross_terms(csr, lo, hi, targets.weights, self.d)

    def result(self) -> Summary:
        totals = (self.work[1] + self.work[2])[: 4 * self.d].reshape(-1, 4)
        sums, lost, squares, correlations = totals.T.copy()
        weight, target_sum, target_squares = self.scalars.sum(axis=1)
        return Summary(weight, sums + lost, squares, correlations, target_sum, target_squares)


@kernel
def _add_summary(csr: CSR, lo: int, hi: int, targets: Targets, work: Array, scalars: Array) -> bool:
    """Add to `work` and `scalars`. Return whether every row's indices ascend, so none repeats."""
    indptr, indices, data = csr
    recent, squares = work[0], 0.0
    out_of_order, carried = 0, indptr[lo]
    for i in range(lo, hi):
        weight = targets.weights[i] if len(targets.weights) else 1.0
        target = targets.b[i] - targets.mean if len(targets.b) else 0.0
        accumulate(scalars[0], 0, weight)
        accumulate(scalars[1], 0, weight * target)
        squares += weight * target * target
        k, last, previous = uintp(indptr[i]), uintp(indptr[i + 1]), -1
        while k < last:
            value, at = float64(data[k]), uintp(4 * indices[k])
            accumulate(recent, at, weight * value)
            recent[at + uintp(2)] += weight * value * value
            recent[at + uintp(3)] += weight * value * target
            out_of_order += indices[k] <= previous
            previous = indices[k]
            k = after(k)
        if 4 * (indptr[i + 1] - carried) >= UNCARRIED * len(recent) or i == hi - 1:
            carry(work, 0)
            carried = indptr[i + 1]
    scalars[2, 0] += squares
    return out_of_order == 0


@allocating
def _cross_terms(csr: CSR, lo: int, hi: int, weights: Array, d: int) -> Array:
    """What each column's squares lack if its repeated entries are squared apart."""
    indptr, indices, data = csr
    row, out = np.zeros(d), np.zeros(d)
    for i in range(lo, hi):
        weight = weights[i] if len(weights) else 1.0
        for k in range(indptr[i], indptr[i + 1]):
            out[indices[k]] += 2 * weight * row[indices[k]] * data[k]
            row[indices[k]] += data[k]
        for k in range(indptr[i], indptr[i + 1]):
            row[indices[k]] = 0.0
    return out


@kernel
def add_half_gram(csr: CSR, lo: int, hi: int, weights: Array, half: Array) -> None:
    """Add each pair of a row's values to `half` once, so that half + halfᵀ is AᵀA in any order."""
    indptr, indices, data = csr
    for i in range(lo, hi):
        weight = weights[i] if len(weights) else 1.0
        k, last = uintp(indptr[i]), uintp(indptr[i + 1])
        while k + uintp(4) <= last:
            _pair_four(indices, data, k, last, weight, half)
            k += uintp(4)
        while k < last:
            j, weighted = uintp(indices[k]), weight * data[k]
            row = half[j]
            row[j] += weighted * data[k] / 2
            k = other = after(k)
            while other < last:
                row[uintp(indices[other])] += weighted * data[other]
                other = after(other)


@inlined
def _pair_four(indices: Array, data: Array, k: int, last: int, weight: float, half: Array) -> None:
    """Pair four values with each other and with the rest of the row, sharing each load."""
    k1, k2, k3 = k + uintp(1), k + uintp(2), k + uintp(3)
    j0, j1, j2, j3 = uintp(indices[k]), uintp(indices[k1]), uintp(indices[k2]), uintp(indices[k3])
    v0, v1, v2, v3 = float64(data[k]), float64(data[k1]), float64(data[k2]), float64(data[k3])
    w0, w1, w2, w3 = weight * v0, weight * v1, weight * v2, weight * v3
    r0, r1, r2, r3 = half[j0], half[j1], half[j2], half[j3]
    r0[j0] += w0 * v0 / 2
    r1[j1] += w1 * v1 / 2
    r2[j2] += w2 * v2 / 2
    r3[j3] += w3 * v3 / 2
    r0[j1] += w0 * v1
    r0[j2] += w0 * v2
    r0[j3] += w0 * v3
    r1[j2] += w1 * v2
    r1[j3] += w1 * v3
    r2[j3] += w2 * v3
    other = k + uintp(4)
    while other < last:
        j, value = uintp(indices[other]), data[other]
        r0[j] += w0 * value
        r1[j] += w1 * value
        r2[j] += w2 * value
        r3[j] += w3 * value
        other = after(other)


@kernel
def add_transpose(half: Array) -> None:
    """half += halfᵀ, a cache's worth at a time."""
    d = len(half)
    for top in range(0, d, 16):
        for j in range(top, d):
            for i in range(top, min(top + 16, j + 1)):
                half[i, j] = half[j, i] = half[i, j] + half[j, i]
