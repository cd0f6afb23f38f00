"""Form every fit's Hessian on a working set, from one read of the set's columns.

Each fit has its own curvatures, since near separation those of the folds differ widely.
"""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial

import numpy as np

from ihsbench.clock import timed
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import LINE, Array, padded
from ihsbench.kernels.levels import native
from ihsbench.losses.family import Family
from ihsbench.matrices.base import Matrix, Rows
from ihsbench.matrices.classes import softmax_gram
from ihsbench.matrices.dense import Dense
from ihsbench.matrices.sparse import DENSE_SPEEDUP, Sparse
from ihsbench.matrices.summary import Precision
from ihsbench.sketches.sjlt import CountSketch
from ihsbench.solvers.costs import Shape
from ihsbench.solvers.path.batch import ROUGH_GAMMA, ByGrams, ByPasses, Pass
from ihsbench.solvers.path.working_set import WorkingSet
from ihsbench.solvers.rank import fits_float32

BLOCK = 2**19  # values that are copied at a time, and then serve every fit
GAMMA = 64  # A sketch has so many rows for each variable.


def cut_from(batch: ByGrams, chosen: WorkingSet) -> Array:
    out, columns = np.zeros((batch.fits, len(chosen), len(chosen))), chosen.rows[:-1]
    for H, own in zip(out, batch.each, strict=True):
        H[:-1, :-1] = own.gram.take(columns, axis=0).take(columns, axis=1)
    return out


def is_tall_for_sketch(A: Matrix | Shape) -> bool:
    return A.n >= 4 * ROUGH_GAMMA * A.d and not (A.sparse or A.streamed)


def of_least_squares(
    batch: ByPasses, chosen: WorkingSet, precision: Precision
) -> tuple[Array, bool]:
    """For one plain fit, and whether it is exact. One sketch of tall data serves every set."""
    is_sketched = batch.shortcuts.may_sketch and is_tall_for_sketch(batch.data)
    A = Dense(batch.sketch) if is_sketched else batch.data
    means = np.append(batch.unshifted_means[chosen.columns], 1.0)
    H = batch.weights[0] * np.outer(means, means)  # Those columns are centred, and X's are not.
    H[:-1, :-1] += A.columns(chosen.columns).gram(precision)
    return H[np.ix_(chosen.places, chosen.places)][None], not is_sketched


def float32_pays(part: ByPasses, chosen: WorkingSet) -> bool:
    is_large = len(chosen) >= 100 and part.data.n * len(chosen) ** 2 > 1e8
    is_dense = not part.data.sparse and part.classes == 1
    is_rough = part.fits == 1 or not part.loss.quadratic  # A single fit is certified afterwards.
    return is_large and is_dense and is_rough and fits_float32(part.data)


def compression(part: ByPasses, chosen: WorkingSet) -> int:
    """How many rows a sketch adds into one, or 1 for no sketch."""
    if len(chosen) < part.shortcuts.sketched_from or not can_sketch(part.data, part.loss):
        return 1
    return max(part.data.n // (GAMMA * len(chosen)), 1)


def can_sketch(A: Matrix, loss: Family) -> bool:
    """Whether Hessians that change with x can be sketched."""
    return loss.classes == 1 and not (A.sparse or loss.quadratic)


def price(batch: ByPasses, part: ByPasses, chosen: WorkingSet, precision: Precision) -> float:
    """In passes. The figures count multiply-adds of a dense Gram matrix."""
    A, B, size = batch.data, part.data, len(chosen)
    products = A.n * size**2 / 2 / compression(part, chosen) / (1 + (precision is np.float32))
    if batch.classes == 1:
        by_pairs = DENSE_SPEEDUP * B.gram_pairs / (3 if _takes_lanes(part) else 1)
        products = min(products, by_pairs) + 30 * B.nnz
    else:
        products += 60 * A.n * size
    one_pass = batch.lanes * (A.nnz * (5 if A.sparse else 2) + 100 * A.n + 5 * size**2) + 5e6
    return 1 + batch.fits * (products + size**3 / 2 + 1e6 * batch.classes) / one_pass


def formed(part: ByPasses, chosen: WorkingSet, x: Array, precision: Precision) -> Array:
    """By fit. `part` is the batch on the set's columns."""
    X = chosen.on_columns(x)
    if part.classes > 1:
        return part.data.reduce(partial(_of_classes, part.task, X, chosen.places, chosen.classes))
    if _takes_lanes(part):
        H = part.data.reduce(partial(_in_lanes, part.task, X))
    else:
        merged = compression(part, chosen)
        with timed("t_sketch" if merged > 1 else "t_hessian"):
            H = part.data.reduce(partial(_with_ones, part.task, X, precision, merged))
    return H if len(chosen) == H.shape[1] else H[:, chosen.places][:, :, chosen.places]


def _takes_lanes(part: ByPasses) -> bool:
    """Whether the rows are so sparse that the fits should share each pair of values."""
    A = part.data
    return A.sparse and part.fits > 2 and 8 * A.gram_pairs < A.n * A.d**2 / 2 + 16 * A.nnz


def _in_lanes(task: Pass, X: Array, rows: Rows) -> Array:
    """As `_with_ones`, for eight fits at a time."""
    side = rows.d + 1

    def share(lo: int, hi: int) -> Array:
        halves = padded(X.shape[1] // LINE * side, side * LINE).reshape(-1, side, side * LINE)
        for block in _blocks(rows, lo, hi, 1):
            assert isinstance(block, Sparse)
            curvatures = task.curvatures(X, block)
            for k, half in enumerate(halves):
                native.add_half_grams(block.storage, curvatures[:, k * LINE : (k + 1) * LINE], half)
        by_lane = halves.reshape(-1, side, side, LINE).transpose(0, 3, 1, 2)
        return by_lane.reshape(-1, side, side)[: task.fits].copy()

    total = rows.summed(
        share, rows.gram_pairs * min(1, threads.GRAIN / side**2), X.shape[1] * side**2
    )
    for half in total:
        native.add_transpose(half)
    return _scaled(total, rows)


def _scaled(grams: Array, rows: Rows) -> Array:
    if rows.view.scale is None:
        return grams
    scale = np.append(rows.view.scale, 1.0)
    return grams / scale / scale[:, None]


def _with_ones(task: Pass, X: Array, precision: Precision, merged: int, rows: Rows) -> Array:
    """The weighted Gram matrices of [A, 1]."""
    if rows.n * rows.d * task.fits < BLOCK // 2 and not rows.sparse:  # Calls would be most of it.
        values = np.vstack([rows.shifted_block(0, rows.n).T, np.ones(rows.n)])
        curvatures = np.ascontiguousarray(task.curvatures(X, rows)[:, : task.fits].T)
        return _scaled(np.array([values * own @ values.T for own in curvatures]), rows)

    def add(total: Array, block: Rows, curvatures: Array, f: int) -> None:
        weighted = block.seen_with(weights=curvatures[f], rest=None, scale=None, target_mean=0.0)
        if merged > 1:
            S = CountSketch(max(1, block.n // merged), block.n, f)
            SA, ones = S.multiply_both(weighted, np.sqrt(curvatures[f])[:, None])
            sums = Dense(SA, ones[:, 0]).local_summary(precision)
            column_sums, weight = sums.correlations, sums.target_squares
        else:
            sums = weighted.local_summary(precision)
            column_sums, weight = sums.sums, sums.weight
        total[f, :-1, :-1] += np.asarray(sums.gram)
        total[f, :-1, -1] += column_sums
        total[f, -1, -1] += weight

    def share(lo: int, hi: int) -> Array:
        total = np.zeros((task.fits, rows.d + 1, rows.d + 1))
        with threads.limit(1) if task.fits == 1 else nullcontext():
            for block in _blocks(rows, lo, hi, 4 * rows.d * merged):
                curvatures = np.ascontiguousarray(task.curvatures(X, block)[:, : task.fits].T)
                in_parallel = task.fits > 1 and block.nnz > 2 * threads.GRAIN
                threads.each(partial(add, total, block, curvatures), task.fits, in_parallel)
        return total

    # The threads share out the fits, or else the rows of the only one.
    total = rows.summed(share, rows.nnz / 4 if task.fits == 1 else 0, holds=4 * rows.d**2)
    total[:, -1] = total[:, :, -1]
    return _scaled(total, rows)


def _blocks(rows: Rows, first: int, end: int, least: int) -> Iterator[Rows]:
    """Rows that kernels can read in place, and that are few enough to have a value in each lane."""
    height = max(least, int(BLOCK * rows.n / max(rows.nnz, rows.n)))
    if end - first == rows.n <= height and (rows.sparse or getattr(rows, "in_place", False)):
        yield rows
        return
    for lo, hi in threads.spans(first, end, height):
        block = rows.with_rows(slice(lo, hi))
        block = block if rows.sparse else block.stored_as(Dense(block.stored(0, hi - lo)))
        block.start = rows.start + lo
        yield block


def _of_classes(task: Pass, X: Array, places: Array, classes: Array, rows: Rows) -> Array:
    """Each fit's multinomial Hessian, for the variables with these columns and classes."""
    F, K, size = task.fits, task.loss.classes, len(places)
    total = np.zeros((F, size, size))

    def add(values: Array, masses: Array, f: int) -> None:
        total[f] += softmax_gram(values, masses[:, f : F * K : F], classes)

    for lo, hi in threads.spans(0, rows.n, max(2 * size, BLOCK // 4 // size)):
        block = rows.with_rows(slice(lo, hi))
        block.start = rows.start + lo
        values = block.shifted_block(0, block.n) / (
            1.0 if rows.view.scale is None else rows.view.scale
        )
        values = np.column_stack([values, np.ones(block.n)]).take(places, axis=1)
        in_parallel = F > 1 and values.size > threads.GRAIN
        threads.each(partial(add, values, task.curvatures(X, block)), F, in_parallel)
    return total


def by_lane(part: ByPasses, X: Array, rows: Rows) -> Array:
    """Each row's curvature in each lane, for a model that treats the classes apart.

    The true Hessian is at most twice its diagonal blocks, so 1.5 times them is never far out.
    """
    curvatures = part.task.curvatures(X, rows)
    if part.classes > 1:
        masses = curvatures[:, : part.fits * part.classes].reshape(rows.n, part.classes, part.fits)
        weights = masses.sum(axis=1, keepdims=True)
        masses = 1.5 * masses * np.maximum(1 - masses / np.where(weights > 0, weights, 1.0), 0)
        curvatures[:, : part.fits * part.classes] = masses.reshape(rows.n, -1)
    return curvatures
