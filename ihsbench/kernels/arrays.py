"""The arrays that kernels take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Each = Array | float  # one value for all the columns, or one for each
EPS = float(np.finfo(np.float64).eps)
LINE = 8  # float64 values in a cache line


def frozen(array: Array) -> Array:
    """A read-only view. A user's or a plug-in's data cannot then be changed by mistake."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view


NOTHING = frozen(np.empty(0))  # what a kernel is given for no target, weights or shift


def or_nothing(values: Array | None) -> Array:
    return NOTHING if values is None else values


def ceil_div(size: int, part: int) -> int:
    """How many parts it takes to cover `size`."""
    return (size + part - 1) // part


def padded(rows: int, d: int) -> Array:
    """Zeros, in rows that start on cache lines and hold d values rounded up to whole lines."""
    width = ceil_div(d, LINE) * LINE
    raw = np.zeros(rows * width + LINE)
    skip = -raw.__array_interface__["data"][0] // raw.itemsize % LINE
    return raw[skip : skip + rows * width].reshape(rows, width)


def spread_out(values: Array, places: Array, size: int, otherwise: float = 0.0) -> Array:
    """An array of `size` rows that has these values at these places."""
    out = np.full((size, *values.shape[1:]), otherwise)
    out[places] = values
    return out
