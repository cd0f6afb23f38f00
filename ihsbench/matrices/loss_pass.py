"""The one pass of a loss that is not quadratic: η, ℓ, ℓ′ and ℓ″, and their sums over the columns.

A few rows at a time are multiplied by x, put through the loss in a vectorised loop, and read again
from the cache for the sums. Each storage has its own kernel around `weigh`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import float64, uintp
from numba.core import types
from numba.extending import overload

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import ARITHMETIC, kernel, specialised, subroutine
from ihsbench.kernels.vectors import (
    LANES,
    add_four,
    after,
    load,
    load_first,
    load_within,
    padded,
    prefetch,
    splat,
    store,
    total,
)
from ihsbench.matrices.base import Summary
from ihsbench.matrices.gradient import SHIFT, X, carry

Formula = Any  # a named tuple of a loss's parameters, whose `rowwise(η, b)` gives ℓ, ℓ′ and ℓ″
HEIGHT = 512  # the most rows that go through the loss together
UNCARRIED = 64  # Dense rows, or sparse values for each column, that are summed plainly.
LEAST_CURVATURE = 1e-12  # as a share of a row's slope, so that no Newton step is absurd

# `Terms.sums` has three rows for `carry`. Dense data has in each a stretch of d values for each of
# these sums, and sparse data has them side by side for each column.
DESCENT, SUMS, SQUARES, SPARE = range(4)
ETA, VALUES, PULLS, CURVATURES = range(4)  # the rows of `Terms.scratch`
LOSS, MAGNITUDE, PULL, WEIGHT, NOISE = range(5)  # the places in `Terms.scalars`


class Terms(NamedTuple):
    """What a kernel needs. Row a has η = (a − shift)ᵀx + intercept + its offset."""

    intercept: float
    b: Array
    weights: Array  # may be empty, as may the offsets
    offsets: Array
    curvatures: Array  # Each row's wℓ″ is written here.
    given: Array  # a row for x, and one for the shift
    sums: Array
    scalars: Array
    scratch: Array


class LossSums(NamedTuple):
    """Over some rows. In the summary the rows weigh wℓ″, and their target is −ℓ′ / ℓ″."""

    summary: Summary
    loss: float
    magnitude: float  # at least Σ w|ℓ|


def workspace(x: Array, shift: Array | None) -> tuple[Array, Array, Array, Array]:
    """One thread's own fields of `Terms`."""
    given = padded(2, len(x))
    given[X, : len(x)] = x
    if shift is not None:
        given[SHIFT, : len(x)] = shift
    sums, scalars = padded(3, 4 * given.shape[1]), padded(3, LANES)
    return given, sums, scalars, padded(4, HEIGHT)


def result(terms: Terms, d: int, side_by_side: bool) -> LossSums:
    totals, scalars = terms.sums[1] + terms.sums[2], terms.scalars[1] + terms.scalars[2]
    columns = (totals.reshape(-1, 4).T if side_by_side else totals.reshape(4, -1))[:, :d]
    sums = columns[SUMS], columns[SQUARES], columns[DESCENT]
    summary = Summary(scalars[WEIGHT], *sums, scalars[PULL], scalars[NOISE])
    return LossSums(summary, scalars[LOSS], scalars[MAGNITUDE])


def rowwise(formula: Formula, eta: float, b: float) -> tuple[float, float, float]:
    return formula.rowwise(eta, b)


@overload(rowwise, jit_options={**ARITHMETIC, "forceinline": True, "_nrt": False}, strict=False)
def _compiled_rowwise(formula: types.BaseNamedTuple, eta: Any, b: Any) -> Callable[..., Any]:
    """The formula's class says what is pasted into the loop."""
    return formula.instance_class.rowwise


@subroutine
def weigh(formula: Formula, terms: Terms, first: int, count: int) -> None:
    """From these rows' (a − shift)ᵀx in the scratch, write its other rows and the scalars."""
    eta, b = terms.scratch[ETA, :count], terms.b[first : first + count]
    values, pulls = terms.scratch[VALUES], terms.scratch[PULLS]
    curvatures, offsets = terms.scratch[CURVATURES], terms.offsets[first : first + count]
    for k in range(len(offsets)):
        eta[k] += offsets[k]
    for k in range(count):
        value, slope, curvature = rowwise(formula, eta[k] + terms.intercept, b[k])
        least = LEAST_CURVATURE * abs(slope)
        values[k], pulls[k], curvatures[k] = (
            value,
            -slope,
            least if least > curvature else curvature,
        )
    _add_rows(terms, first, count)


@subroutine
def _add_rows(terms: Terms, first: int, count: int) -> None:
    """A row of no weight counts for nothing, even if its loss has overflowed."""
    scratch, weights = terms.scratch, terms.weights[first : first + count]
    for row in range(VALUES, CURVATURES + 1):
        each = scratch[row]
        for k in range(len(weights)):
            each[k] = each[k] * weights[k] if weights[k] > 0 else 0.0
    kept, curvatures = terms.curvatures[first : first + count], scratch[CURVATURES]
    for k in range(count):
        kept[k] = curvatures[k]
    loss = squares = pulls = weight = noise = splat(0.0)
    for k in range(0, count, LANES):
        eta = load_first(scratch, ETA * HEIGHT + k, count - k)
        value = load_first(scratch, VALUES * HEIGHT + k, count - k)
        pull = load_first(scratch, PULLS * HEIGHT + k, count - k)
        curvature = load_first(scratch, CURVATURES * HEIGHT + k, count - k)
        loss, squares = loss + value, squares + value * value
        pulls, weight = pulls + pull, weight + curvature
        noise = noise + pull * pull + curvature * curvature + (curvature * eta) * (curvature * eta)
    recent = terms.scalars[0]
    recent[LOSS], recent[MAGNITUDE] = total(loss), np.sqrt(count * total(squares))
    recent[PULL], recent[WEIGHT], recent[NOISE] = total(pulls), total(weight), total(noise)
    carry(terms.scalars, 0)


@specialised
def _add_lanes(terms: Terms, j: int, descent: Any, sums: Any, squares: Any) -> None:
    """Add to the dense sums of the columns from j on."""
    out, width = terms.sums, terms.given.shape[1]
    store(out, DESCENT * width + j, load(out, DESCENT * width + j) + descent)
    store(out, SUMS * width + j, load(out, SUMS * width + j) + sums)
    store(out, SQUARES * width + j, load(out, SQUARES * width + j) + squares)


# Dense rows. While a group is read twice, the next is prefetched at half that pace.


@kernel
def add_dense(A: Array, first_row: int, formula: Formula, terms: Terms) -> None:
    """A is the rows from `first_row` on. Writes to all of `terms` but what is given."""
    n, d = A.shape
    height = UNCARRIED if d <= 128 else UNCARRIED // 4
    for first in range(0, n, height):
        count = min(height, n - first)
        ahead = _write_dense_products(A, first, count, terms)
        weigh(formula, terms, first_row + first, count)
        _add_dense_sums(A, first, count, ahead, terms)
        if (first + count) % UNCARRIED == 0 or first + count == n:
            carry(terms.sums, 0)


@subroutine
def _write_dense_products(A: Array, first: int, count: int, terms: Terms) -> int:
    """Return how far the prefetching has got."""
    d, stride, given = A.shape[1], A.strides[0] // A.itemsize, terms.given
    last, width, ahead = (d - 1) // LANES * LANES, given.shape[1], (first + count) * stride
    for k in range(count):
        row, dot = (first + k) * stride, splat(0.0)
        for j in range(0, last, LANES):
            prefetch(A, ahead + j // 2)
            dot = dot + (load(A, row + j) - load(given, width + j)) * load(given, j)
        prefetch(A, ahead + last // 2)
        tail = load_first(A, row + last, d - last) - load(given, width + last)
        terms.scratch[ETA, k] = total(dot + tail * load(given, last))
        ahead += d // 2
    return ahead


@subroutine
def _add_dense_sums(A: Array, first: int, count: int, ahead: int, terms: Terms) -> None:
    d, stride = A.shape[1], A.strides[0] // A.itemsize
    pulls, curvatures = terms.scratch[PULLS], terms.scratch[CURVATURES]
    for j in range(0, d, LANES):
        shift = load(terms.given, SHIFT * terms.given.shape[1] + j)
        descent = sums = squares = splat(0.0)
        for k in range(count):
            prefetch(A, ahead)
            ahead += LANES // 2
            a = load_within(A, (first + k) * stride + j, d - j) - shift
            weighted = splat(curvatures[k]) * a
            descent = descent + splat(pulls[k]) * a
            sums, squares = sums + weighted, squares + weighted * a
        _add_lanes(terms, j, descent, sums, squares)


# Compressed sparse rows.


@kernel
def add_sparse(csr: tuple, lo: int, hi: int, formula: Formula, terms: Terms) -> None:
    """For rows lo to hi. Writes to all of `terms` but what is given."""
    indptr, carried = csr[0], lo
    for first in range(lo, hi, HEIGHT // 4):
        last = min(first + HEIGHT // 4, hi)
        _write_sparse_products(csr, first, last, terms)
        weigh(formula, terms, first, last - first)
        _add_sparse_sums(csr, first, last, terms)
        if indptr[last] - indptr[carried] >= UNCARRIED * terms.given.shape[1] or last == hi:
            carry(terms.sums, 0)
            carried = last


@subroutine
def _write_sparse_products(csr: tuple, first: int, last: int, terms: Terms) -> None:
    indptr, indices, data = csr
    x, out = terms.given[X], terms.scratch[ETA]
    for i in range(uintp(first), uintp(last)):
        product, k, end = 0.0, uintp(indptr[i]), uintp(indptr[i + uintp(1)])
        while k < end:
            product += data[k] * x[uintp(indices[k])]
            k = after(k)
        out[i - uintp(first)] = product


@subroutine
def _add_sparse_sums(csr: tuple, first: int, last: int, terms: Terms) -> None:
    indptr, indices, data = csr
    pulls, curvatures = terms.scratch[PULLS], terms.scratch[CURVATURES]
    for i in range(uintp(first), uintp(last)):
        pull, curvature = pulls[i - uintp(first)], curvatures[i - uintp(first)]
        k, end = uintp(indptr[i]), uintp(indptr[i + uintp(1)])
        while k < end:
            a = float64(data[k])
            add_four(terms.sums, 4 * indices[k], a, (pull, curvature, curvature * a, 0.0))
            k = after(k)
