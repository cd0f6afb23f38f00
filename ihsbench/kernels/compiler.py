"""The decorators that compile kernels.

| decorator    | for a function that                                                        |
|--------------|----------------------------------------------------------------------------|
| `kernel`     | makes no array                                                             |
| `allocating` | makes arrays                                                               |
| `subroutine` | makes no array, and only kernels call. It compiles faster than a `kernel`. |
| `inlined`    | is a few lines of a hot loop, to be pasted into each caller                |
| `specialised`| is the same, and leaves out its branches for an argument that is None      |

Nothing checks bounds. A kernel's docstring names the arguments that it writes to.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

from ihsbench.kernels.cache import cache_for

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract"}}


def _called_from_python(has_runtime: bool) -> Decorator:
    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        options = {"nogil": True, "no_cfunc_wrapper": True, "_nrt": has_runtime}
        compiled = numba.njit(**ARITHMETIC, **options)(function)
        compiled._cache = cache_for(function)
        return compiled

    return decorate


# Numba's runtime (nrt) counts references to arrays with atomic operations, even inside loops, so
# only code that makes arrays is compiled with it.
kernel = _called_from_python(has_runtime=False)
allocating = _called_from_python(has_runtime=True)
subroutine: Decorator = register_jitable(**ARITHMETIC, _nrt=False)
inlined: Decorator = numba.njit(inline="always", error_model="numpy")
specialised: Decorator = numba.njit(**ARITHMETIC, forceinline=True, _nrt=False)
