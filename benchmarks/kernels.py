"""The sketches and the gradient, input checks included, and the paper's iteration."""

from collections.abc import Iterator
from functools import partial

import numba
import numpy as np
from scipy.linalg import clarkson_woodruff_transform

import ihsbench as ib
from benchmarks.timing import LASSO, Row, faster, medians, sampled, within
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.inputs import as_matrix, as_rows
from ihsbench.sketches.sjlt import CountSketch


@numba.njit(nogil=True, fastmath=True)
def _sum(values: Array) -> float:
    total = 0.0
    for k in range(len(values)):
        total += values[k]
    return total


def read(A: Array) -> float:
    """One threaded read of A."""
    flat = A.reshape(-1)
    return sum(threads.split(lambda lo, hi: _sum(flat[lo:hi]), flat.size, flat.size))


def sparse() -> Iterator[Row]:
    A, m, rng = sampled("w8a", scaled=False).A, 3000, np.random.default_rng(0)
    forms = {"csr": A, "csc": A.tocsc(), "coo": A.tocoo(), "dense": A.toarray()}

    def scipy_sketch(X: Array) -> Array:
        SA = clarkson_woodruff_transform(X, m, rng)
        return SA if isinstance(SA, np.ndarray) else SA.toarray()

    calls = {kind: partial(ib.sketch, A, kind, m) for kind in ("countsketch", "sjlt")}
    t = medians(calls | {name: partial(scipy_sketch, X) for name, X in forms.items()})
    best = min(forms, key=t.__getitem__)
    yield faster("CountSketch, w8a, m = 3000", t["countsketch"], f"SciPy, from {best}", t[best], 8)
    yield within("SJLT, w8a", t["sjlt"], "our CountSketch", t["countsketch"], 3)
    del forms["coo"]
    calls = {name: partial(lambda X: rng.standard_normal((m, A.shape[0])) @ X, X) for name, X in forms.items()}
    t = medians(calls | {"ours": partial(ib.sketch, A, "gaussian", m)})
    best = min(forms, key=t.__getitem__)
    yield faster("Gaussian, w8a, m = 3000", t["ours"], f"NumPy, from {best}", t[best], 2.5)


def dense() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    A, b, x = rng.standard_normal((515344, 90)), rng.standard_normal(515344), rng.standard_normal(90)

    def gradient() -> Array:
        matrix = as_rows(A, b)
        return matrix.finite(matrix.gradient_sums(x))

    def both() -> Array:
        matrix = as_matrix(A, b)
        return matrix.finite(CountSketch(900, len(A), 0).apply_with_gradient(matrix, x)[0])

    calls = {kind: partial(ib.sketch, A, kind, 900) for kind in ("countsketch", "sjlt")}
    t = medians(calls | {"read": partial(read, A), "gradient": gradient, "both": both}, 15)
    yield within("CountSketch, dense 515344 × 90, m = 900", t["countsketch"], "one read of A", t["read"], 1.3)
    yield within("gradient, same A", t["gradient"], "one read of A", t["read"], 1.2)
    yield within("sketch and gradient in one pass", t["both"], "one read of A", t["read"], 1.7)
    yield within("SJLT, same A", t["sjlt"], "our CountSketch", t["countsketch"], 3)


def hadamard() -> Iterator[Row]:
    from fht_cpu import fht

    A = np.random.default_rng(0).standard_normal((262144, 90))
    transposed, out = np.ascontiguousarray(A.T), np.empty(A.shape[::-1])
    transform = partial(fht, num_threads=threads.count())
    t = medians(
        {
            "ours": partial(ib.sketch, A, "srht", 900),
            "copy": partial(transform, transposed, out=out),
            "bare": partial(transform, np.zeros(out.shape) + 0.0),  # zeros, so that repeating it cannot overflow
        }
    )
    work = "SRHT, dense 262144 × 90, m = 900"
    yield within(work, t["ours"], "fht-cpu on a copy, the copying timed", t["copy"], 1)
    yield within(work, t["ours"], "fht-cpu on a copy, the copying not timed", t["bare"], 1)


def iteration() -> Iterator[Row]:
    data = sampled("w8a")
    B = ib.sketch(data.A, "countsketch", 3000)
    solve = partial(ib.solve, data.A, data.b, LASSO, method="ihs", sketch="countsketch", gamma=10)
    t = medians({"ours": solve, "numpy": lambda: B.T @ B})
    yield within("an iteration of IHS, w8a, CountSketch(10)", t["ours"] / solve().iterations, "B.T @ B", t["numpy"], 2)
