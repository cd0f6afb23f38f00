"""The Gram matrix of an array, such as a sketch."""

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Precision
from ihsbench.matrices.dense import Dense


def gram(B: Array, precision: Precision = np.float64) -> Array:
    """BᵀB, split among the threads by rows."""
    G = Dense(B).local_summary(precision).gram
    assert G is not None
    return G
