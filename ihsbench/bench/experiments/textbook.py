"""The dense sketches as one would first write them, which is what the paper raced against.

They take the form of a plug-in, and the harness gives them dense data, converted off the clock.
"""

from importlib.util import find_spec

import numpy as np

from ihsbench.errors import Skipped
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory


def gaussian(A: Array, m: int, seed: int) -> Array:
    """All of S from NumPy's generator, and one product."""
    require_memory(m * len(A), "a whole Gaussian S", "Use the sketch 'gaussian'.")
    S = np.random.default_rng(seed).standard_normal((m, len(A)))
    with threads.parallel_blas():
        return S @ A / np.sqrt(m)


def srht(A: Array, m: int, seed: int) -> Array:
    """Random signs, a library's Hadamard transform of each column, and a sample of the rows."""
    if not find_spec("fht_cpu"):
        raise Skipped("srht-textbook needs fht-cpu; the extra 'peers' brings it")
    from fht_cpu import fht

    rng, (n, d) = np.random.default_rng(seed), A.shape
    columns = np.zeros((d, 1 << (max(n, m) - 1).bit_length()))
    np.multiply(A.T, rng.choice([-1.0, 1.0], n), out=columns[:, :n])
    fht(columns, num_threads=threads.count())
    return columns[:, rng.choice(columns.shape[1], m, replace=False)].T / np.sqrt(m)


TEXTBOOK = {"srht-textbook": srht, "gaussian-textbook": gaussian}
