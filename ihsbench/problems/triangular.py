"""Kernels on an upper-triangular factor R, stored by rows. Each costs O(d²), where refactoring costs O(d³)."""

import math

import numpy as np
from numba import uintp

from ihsbench.kernels.arrays import Array
from ihsbench.kernels.compiler import allocating, inlined, kernel
from ihsbench.kernels.vectors import LANES, load, splat, total


@inlined
def axpy(y: Array, a: float, x: Array) -> None:
    for j in range(len(y)):
        y[j] += a * x[j]


@inlined
def dot(x: Array, y: Array) -> float:
    whole = len(x) - len(x) % LANES
    lanes = splat(0.0)
    for j in range(0, whole, LANES):
        lanes = lanes + load(x, j) * load(y, j)
    result = total(lanes)
    for j in range(whole, len(x)):
        result += x[j] * y[j]
    return result


@kernel
def forward(R: Array, k: int, y: Array) -> None:
    """Solve R[:k, :k]ᵀ u = y[:k] in place, and subtract R[:k, k:]ᵀ u from y[k:]."""
    for i in range(k):
        y[i] /= R[i, i]
        axpy(y[i + 1 :], -y[i], R[i, i + 1 :])


@kernel
def backward(R: Array, k: int, y: Array) -> None:
    """Solve R[:k, :k] u = y[:k] in place."""
    for i in range(k - 1, -1, -1):
        y[i] = (y[i] - dot(R[i, i + 1 : k], y[i + 1 : k])) / R[i, i]


@allocating
def product(R: Array, p: Array) -> tuple[Array, Array]:
    """Rp and RᵀRp."""
    half, whole = np.empty(len(p)), np.zeros(len(p))
    for i in range(len(p)):
        half[i] = dot(R[i, i:], p[i:])
        axpy(whole[i:], half[i], R[i, i:])
    return half, whole


@allocating
def times(H: Array, p: Array) -> Array:
    """Hp for symmetric H, reading only the rows where p is not zero."""
    out = np.zeros(len(p))
    for i in range(len(p)):
        if p[i] != 0:
            axpy(out, p[i], H[i])
    return out


@allocating
def permuted(H: Array, order: Array) -> Array:
    """H[order][:, order], of which only the upper triangle is set."""
    out = np.empty_like(H)
    for i in range(len(order)):
        source, target, rest = H[order[i]], out[i, i:], order[i:]
        for j in range(len(rest)):
            target[j] = source[uintp(rest[j])]
    return out


@kernel
def _rotate(R: Array, row: int, column: int, a: float, b: float) -> float:
    """Apply the rotation that takes (a, b) to (length, 0) to R[row : row + 2, column:], and return the length."""
    length = math.hypot(a, b)
    if length > 0:
        c, s, upper, lower = a / length, b / length, R[row, column:], R[row + 1, column:]
        for j in range(len(upper)):
            upper[j], lower[j] = c * upper[j] + s * lower[j], c * lower[j] - s * upper[j]
    return length


@kernel
def _clear_subdiagonal(R: Array, first: int, last: int) -> None:
    for i in range(first, last):
        _rotate(R, i, i, R[i, i], R[i + 1, i])
        R[i + 1, i] = 0.0


@inlined
def _shift(row: Array, source: int, target: int) -> None:
    moved = row[source]
    if source < target:
        span = row[source : target + 1]
        for j in range(len(span) - 1):
            span[j] = span[j + 1]
    else:
        span = row[target : source + 1]
        for j in range(len(span) - 1, 0, -1):
            span[j] = span[j - 1]
    row[target] = moved


@kernel
def move(R: Array, order: Array, source: int, target: int) -> None:
    """Move one variable to another place in the order, and restore R to a triangle by rotations."""
    _shift(order, source, target)
    for i in range(max(source, target) + 1):
        _shift(R[i], source, target)
    _clear_subdiagonal(R, source, target)
    for i in range(source - 1, target - 1, -1):
        R[i, target], R[i + 1, target] = _rotate(R, i, i + 1, R[i, target], R[i + 1, target]), 0.0


@kernel
def add_outer(R: Array, u: Array, v: Array) -> None:
    """Replace R by the triangular factor of R + uvᵀ."""
    length = u[-1]
    for i in range(len(u) - 2, -1, -1):
        length = _rotate(R, i, i, u[i], length)
    axpy(R[0], length, v)
    _clear_subdiagonal(R, 0, len(u) - 1)
