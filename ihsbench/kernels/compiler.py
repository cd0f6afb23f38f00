"""The decorators that compile kernels."""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Numba counts references to arrays with atomic operations, even inside loops. A kernel that makes no array is
# compiled without that runtime.
kernel: Callable[..., Any] = numba.njit(**_OPTIONS, _nrt=False)
allocating: Callable[..., Any] = numba.njit(**_OPTIONS, _nrt=True)
inlined: Callable[..., Any] = numba.njit(inline="always", error_model="numpy")
