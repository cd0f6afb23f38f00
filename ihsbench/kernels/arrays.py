"""The arrays that kernels take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Each = Array | float  # one value for all the columns, or one for each
EPS = float(np.finfo(np.float64).eps)


def frozen(array: Array) -> Array:
    """A read-only view. Kernels then compile once for writable and read-only input alike."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
