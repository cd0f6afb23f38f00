"""Guess the conditioning of A from a few of its rows, before paying for a Gram matrix.

The guess only decides what is tried first. Whatever is then built gets a diagnosis of its own.
"""

from enum import Enum, auto

import numpy as np
from scipy.linalg import lapack

from ihsbench.kernels.arrays import Array, Each
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.gram import gram
from ihsbench.problems.hessian import cholesky, plus_diagonal
from ihsbench.solvers.diagnosis import CLEAR_OF_FLOAT32, CLEAR_OF_ROUNDING

ROWS = 2  # for each column
RUNS = 16  # of consecutive rows, spread over the matrix
FEWEST_VALUES = 30  # A column that has fewer in the sample tells nothing.


class Outlook(Enum):
    STRONG = auto()  # A Gram matrix in float32 should serve.
    ILL_CONDITIONED = auto()  # Not even one in float64 should.
    UNCLEAR = auto()


@np.errstate(all="ignore")
def glance(A: Matrix, ridge: Each) -> Outlook:
    sample = _sample(A)
    squares = sample**2
    sums = squares.sum(axis=0)
    telling = np.flatnonzero(sums**2 > FEWEST_VALUES * np.einsum("ij,ij->j", squares, squares))
    if not len(telling):
        return Outlook.UNCLEAR
    own_ridge = np.broadcast_to(ridge, A.d)[telling] * len(sample) / A.n
    G = plus_diagonal(gram(sample)[np.ix_(telling, telling)], own_ridge)
    scale = np.sqrt(np.diag(G))
    unit = G / scale / scale[:, None]
    # So few rows make the weakest direction look about ten times weaker than it is.
    if cholesky(plus_diagonal(unit, -CLEAR_OF_FLOAT32 / 4)) is not None:
        return Outlook.STRONG
    factor, _, rank, _ = lapack.dpstrf(unit.T, tol=1e-13, lower=True, overwrite_a=True)
    weak_but_real = rank and factor[rank - 1, rank - 1] ** 2 < CLEAR_OF_ROUNDING
    return Outlook.ILL_CONDITIONED if weak_but_real else Outlook.UNCLEAR


def _sample(A: Matrix) -> Array:
    rows = A.some_rows()
    width = min(A.d, max(128, A.n // 50))  # So many columns cost a few percent of AᵀA.
    run = min(ROWS * width // RUNS + 1, max(1, rows.n // RUNS))
    firsts = np.linspace(0, rows.n - run, RUNS).astype(int).tolist()
    sample = np.concatenate([rows.dense(i, i + run)[:, :width] for i in firsts], dtype=np.float64)
    return sample - sample.mean(axis=0) if A.centred else sample
