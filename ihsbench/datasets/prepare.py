"""What the paper's authors do to a dataset before solving."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.inputs import as_rows
from ihsbench.matrices.views import Centred, spreads
from ihsbench.tables.dataset import Dataset, tidy


def unit_variance(dataset: Dataset, centre: bool = True) -> Dataset:
    """Scale the columns to unit variance, and `centre` dense ones. The target stays as it is."""
    centred = Centred(as_rows(dataset.A, dataset.b))
    (mean, _), spread = centred.means(), spreads(centred)
    if sp.issparse(dataset.A):
        return replace(dataset, A=tidy(dataset.A @ sp.diags_array(1 / spread)))
    A = np.subtract(np.asarray(dataset.A), mean * centre, order="C")
    A /= spread
    return replace(dataset, A=A)


def power_of_two_rows(n: int, seed: int) -> Array | None:
    """A uniform sample of 2^⌊log₂ n⌋ row numbers, in order. None if that is all of them."""
    size = 2 ** (n.bit_length() - 1)
    return (
        None if size == n else np.sort(np.random.default_rng(seed).choice(n, size, replace=False))
    )


def power_of_two(dataset: Dataset, seed: int) -> Dataset:
    """Those rows of a dataset."""
    rows = power_of_two_rows(dataset.A.shape[0], seed)
    if rows is None:
        return dataset
    return replace(dataset, A=dataset.A[rows], b=np.asarray(dataset.b[rows]))
