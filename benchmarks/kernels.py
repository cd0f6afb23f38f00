"""The sketches and the gradient, input checks included, and the paper's iteration."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
from scipy.linalg import clarkson_woodruff_transform

import ihsbench as ib
from benchmarks.peers import race
from benchmarks.timing import LASSO, Row, faster, medians, sampled, within
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.api import as_matrix
from ihsbench.matrices.inputs import as_rows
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
    A = sampled("w8a", scaled=False).A
    m = 3000
    rng = np.random.default_rng(0)
    forms = {"csr": A, "csc": A.tocsc(), "coo": A.tocoo(), "dense": A.toarray()}

    def scipy_sketch(X: Array) -> Array:
        SA = clarkson_woodruff_transform(X, m, rng)
        return SA if isinstance(SA, np.ndarray) else SA.toarray()

    def by_bincount() -> Array:
        entries, d = forms["coo"], A.shape[1]
        draws = rng.integers(2 * m, size=A.shape[0])
        starts, signs = (draws >> 1) * d, 2.0 * (draws & 1) - 1
        places = starts.take(entries.row) + entries.col
        return np.bincount(places, signs.take(entries.row) * entries.data, m * d).reshape(m, d)

    ours = {kind: partial(ib.sketch, A, kind, m) for kind in ("countsketch", "sjlt")}
    theirs = {f"SciPy, from {name}": partial(scipy_sketch, X) for name, X in forms.items()}
    theirs["NumPy's bincount"] = by_bincount
    times = medians(ours | theirs)
    best = min(theirs, key=times.__getitem__)
    yield faster("CountSketch, w8a, m = 3000", times["countsketch"], best, times[best], 8)
    yield within("SJLT, w8a", times["sjlt"], "our CountSketch", times["countsketch"], 3)

    theirs = {
        f"NumPy in float32 blocks, from {name}": partial(_gaussian_in_blocks, X.astype("f"), m)
        for name, X in forms.items()
        if name != "coo"
    }
    gaussian = race(partial(ib.sketch, A, "gaussian", m), theirs)
    yield faster("Gaussian, w8a, m = 3000", *gaussian, 2.5)


def _gaussian_in_blocks(A: Array, m: int, rows: int = 40) -> Array:
    """Each thread draws a few rows of S at a time, which stay in its cache."""

    def block(seed: int) -> Array:
        return A.T @ np.random.default_rng(seed).standard_normal((A.shape[0], rows), np.float32)

    with threads.serial_blas(), ThreadPoolExecutor(threads.count()) as pool:
        return np.hstack(list(pool.map(block, range(m // rows)))).T


def dense() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((515344, 90))
    b = rng.standard_normal(515344)
    x = rng.standard_normal(90)

    def gradient() -> Array:
        matrix = as_rows(A, b)
        return matrix.finite(matrix.gradient_sums(x))

    def both() -> Array:
        matrix = as_matrix(A, b)
        SA, _ = CountSketch(900, len(A), 0).apply_with_gradient(matrix, x)
        return matrix.finite(SA)

    sketches = {kind: partial(ib.sketch, A, kind, 900) for kind in ("countsketch", "sjlt")}
    passes = {"read": partial(read, A), "gradient": gradient, "both": both}
    times = medians(sketches | passes, seconds=15)
    for name, work, target in (
        ("countsketch", "CountSketch, dense 515344 × 90, m = 900", 1.3),
        ("gradient", "gradient, same A", 1.2),
        ("both", "sketch and gradient in one pass", 1.7),
    ):
        yield within(work, times[name], "one read of A", times["read"], target)
    yield within("SJLT, same A", times["sjlt"], "our CountSketch", times["countsketch"], 3)


def hadamard() -> Iterator[Row]:
    from fht_cpu import fht

    A = np.random.default_rng(0).standard_normal((262144, 90))
    transposed = np.ascontiguousarray(A.T)
    out = np.empty(transposed.shape)
    zeros = np.full(transposed.shape, 0.0)  # Transforming them again and again cannot overflow.
    transform = partial(fht, num_threads=threads.count())
    calls = {
        "ours": partial(ib.sketch, A, "srht", 900),
        "copy": partial(transform, transposed, out=out),
        "bare": partial(transform, zeros),
    }
    times = medians(calls)
    work = "SRHT, dense 262144 × 90, m = 900"
    yield within(work, times["ours"], "fht-cpu on a copy, the copying timed", times["copy"], 1)
    yield within(work, times["ours"], "fht-cpu on a copy, the copying not timed", times["bare"], 1)


def iteration() -> Iterator[Row]:
    data = sampled("w8a")
    B = ib.sketch(data.A, "countsketch", 3000)
    solve = partial(ib.solve, data.A, data.b, LASSO, method="ihs", sketch="countsketch", gamma=10)
    times = medians({"ours": solve, "numpy": lambda: B.T @ B})
    per_iteration = times["ours"] / solve().iterations
    work = "an iteration of IHS, w8a, CountSketch(10)"
    yield within(work, per_iteration, "B.T @ B", times["numpy"], 2)
