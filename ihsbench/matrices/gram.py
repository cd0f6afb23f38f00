"""The Gram matrix of dense rows.

OpenBLAS's syrk reaches under half its peak on a few hundred columns or fewer. There, if the
processor has the registers for it, a kernel of our own takes over.
"""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding

from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.compiler import inlined, kernel
from ihsbench.kernels.vectors import LANES, load, load_first, padded, prefetch, splat, store

NARROW = 512  # columns
DEPTH = 128  # rows packed at a time


@cache
def _has_wide_registers() -> bool:
    return bool(binding.get_host_cpu_features().get("avx512f"))


class GramSum:
    """One thread's running BᵀB."""

    def __init__(self, d: int) -> None:
        self.d, self.own = d, d <= NARROW and _has_wide_registers()
        self.rows = 4 * DEPTH if self.own else 4096  # the best size of block
        panels = -(-d // LANES) + 1  # The spare one lets them be taken in pairs.
        self.sums = padded(panels * LANES, panels * LANES) if self.own else np.zeros((d, d))
        self.packed = padded(panels * self.own, (DEPTH + 1) * LANES)

    def add(self, block: Array) -> None:
        if self.own:
            _add(frozen(block), self.packed, self.sums)
        else:
            block = block.astype(np.float64, copy=False)
            with np.errstate(all="ignore"):
                self.sums += block.T @ block

    def result(self) -> Array:
        if not self.own:
            return self.sums
        out = np.empty((self.d, self.d))
        _mirror(self.sums, out)
        return out


def gram(B: Array) -> Array:
    """BᵀB for C-ordered B, split among the threads by rows."""

    def share(lo: int, hi: int) -> Array:
        sums = GramSum(B.shape[1])
        sums.add(B[lo:hi])
        return sums.result()

    with threads.serial_blas():
        first, *rest = threads.split(share, len(B), B.size * B.shape[1] / 32)
    for part in rest:
        first += part
    return first


@inlined
def _four(sums: Any, packed: Array, at: int, left: Any, right: Any) -> Any:
    a, b, c, d = (
        splat(packed[at]),
        splat(packed[at + 1]),
        splat(packed[at + 2]),
        splat(packed[at + 3]),
    )
    first = sums[0] + a * left, sums[1] + a * right, sums[2] + b * left, sums[3] + b * right
    return (
        *first,
        sums[4] + c * left,
        sums[5] + c * right,
        sums[6] + d * left,
        sums[7] + d * right,
    )


@kernel
def _add(B: Array, packed: Array, out: Array) -> None:
    """Add to the upper triangle, in tiles of 8 × 16 that stay in registers."""
    (n, d), stride, panels = B.shape, B.strides[0] // B.itemsize, len(packed) - 1
    size, width, zero = packed.shape[1], out.shape[1], splat(0.0)
    for lo in range(0, n, DEPTH):
        depth = min(DEPTH, n - lo)
        for k in range(depth):
            for p in range(panels):
                at = (lo + k) * stride + p * LANES
                prefetch(B, at + 1024)
                store(packed, p * size + k * LANES, load_first(B, at, d - p * LANES))
        for p in range(panels):
            column = packed[p]
            for q in range(p, panels, 2):
                top = bottom = (zero, zero, zero, zero, zero, zero, zero, zero)
                for k in range(depth):
                    left, right = (
                        load(packed, q * size + k * LANES),
                        load(packed, (q + 1) * size + k * LANES),
                    )
                    top = _four(top, column, k * LANES, left, right)
                    bottom = _four(bottom, column, k * LANES + 4, left, right)
                for k in range(8):
                    at = (p * LANES + k // 2) * width + (q + k % 2) * LANES
                    store(out, at, load(out, at) + top[k])
                    store(out, at + 4 * width, load(out, at + 4 * width) + bottom[k])


@kernel
def _mirror(upper: Array, out: Array) -> None:
    for i in range(len(out)):
        for j in range(i, len(out)):
            out[i, j] = out[j, i] = upper[i, j]
