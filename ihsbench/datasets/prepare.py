"""What the paper's authors do to a dataset before solving."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.inputs import as_rows
from ihsbench.matrices.views import Centred, spreads
from ihsbench.tables.dataset import Dataset, tidy


def unit_variance(dataset: Dataset, centre: bool = True, dummies: bool = True) -> Dataset:
    """Scale the columns to unit variance, and `centre` dense ones. The target stays as it is.

    Without `dummies`, so do the columns that hold only zeros and ones.
    """
    centred = Centred(as_rows(dataset.A, dataset.b))
    (mean, _), spread = centred.means(), spreads(centred)
    if not dummies:
        is_dummy = abs(dataset.A * dataset.A - dataset.A).sum(axis=0) == 0
        mean, spread = np.where(is_dummy, 0.0, mean), np.where(is_dummy, 1.0, spread)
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
