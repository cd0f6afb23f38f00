"""A sketch that a user wrote as a plain function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from ihsbench.clock import off_the_clock
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Rows
from ihsbench.sketches.base import Sketch, as_array
from ihsbench.sketches.stream import derive

SketchFunction = Callable[[Any, int, int], Any]  # from A, m and a seed to SA, dense or sparse


@dataclass(frozen=True)
class FunctionSketch(Sketch):
    """Only the function is timed, as only the kernel of a built-in sketch is."""

    function: SketchFunction

    def multiply(self, A: Rows) -> Array:
        """Data that comes in blocks of rows gets an independent sketch of each, and their sum.

        The rows of each later block's sketch get random signs. Otherwise the sum would be biased
        for an S whose entries do not have mean zero, such as a sample of rows.
        """
        with off_the_clock():
            rows = as_array(A)
            seed = (derive(self.key, A.start) if A.start else self.key) % 2**32
        given = self.function(rows, self.m, seed)
        with off_the_clock():
            SA = checked("the sketch", given, (self.m, A.d))
            if not np.isfinite(SA).all():
                A.check_finite()
                raise InputError("the sketch gave NaN or infinity")
            if A.start:
                return SA * np.random.default_rng([seed, 1]).choice([-1.0, 1.0], (self.m, 1))
            return SA


def checked(who: str, given: Any, shape: tuple[int, ...]) -> Array:
    """What a user's function gave, as a new dense array of that shape."""
    array = given.toarray(order="C") if sp.issparse(given) else np.array(given, order="C")
    if array.dtype.kind not in "fiub":
        kind = f"values of {array.dtype}" if array.ndim else type(given).__name__
        raise InputError(f"{who} gave {kind}, where real numbers are needed")
    if array.shape != shape:
        raise InputError(f"{who} gave the shape {array.shape}, where {shape} is needed")
    return array.astype(np.float64, copy=False)
