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

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract"}}
_CALLED_FROM_PYTHON = {"cache": True, "nogil": True, "no_cfunc_wrapper": True}

# Numba's runtime (nrt) counts references to arrays with atomic operations, even inside loops, so
# only code that makes arrays is compiled with it.
kernel: Decorator = numba.njit(**_ARITHMETIC, **_CALLED_FROM_PYTHON, _nrt=False)
allocating: Decorator = numba.njit(**_ARITHMETIC, **_CALLED_FROM_PYTHON, _nrt=True)
subroutine: Decorator = register_jitable(**_ARITHMETIC, _nrt=False)
inlined: Decorator = numba.njit(inline="always", error_model="numpy")
specialised: Decorator = numba.njit(**_ARITHMETIC, forceinline=True, _nrt=False)
