"""The limits that `ulimit -v` and `ulimit -d` set. They are read on Linux only.

The first counts address space, of which libraries and threads reserve far more than they use. BLAS
hangs or aborts when it cannot have its own, so too little is refused beforehand.
"""

import math
import os
import sys

from ihsbench.errors import InputError

if sys.platform == "linux":
    import resource

LIBRARIES = 0.65e9  # bytes of address space that loading NumPy, pandas and the rest takes
FIRST_SOLVE = 0.2e9  # for BLAS's buffers
THREAD = 0.25e9  # for a thread's stack, heap and BLAS buffer, and as much again for its work


def address_space() -> float:
    """In bytes."""
    return _limit("RLIMIT_AS")


def left() -> float:
    """The bytes that both limits still allow."""
    virtual, data = address_space(), _limit("RLIMIT_DATA")
    if virtual == data == math.inf:
        return math.inf
    import psutil

    used = psutil.Process().memory_info()
    return min(virtual - used.vms, data - used.data)


def require(what: str, needed: float, allowed: float) -> None:
    if needed > allowed:
        fault = f"{what} needs {needed / 1e9:.2f} GB, and ulimit leaves {allowed / 1e9:.2f} GB"
        raise InputError(f"{fault}. Raise 'ulimit -v' and 'ulimit -d' by 1000000 or more.")


def _limit(name: str) -> float:
    if sys.platform != "linux":
        return math.inf
    soft, _ = resource.getrlimit(getattr(resource, name))
    return math.inf if soft == resource.RLIM_INFINITY else soft


def spare_address_space() -> None:
    """Under a limit, have Arrow allocate as C does. Its own allocator reserves a gigabyte."""
    if min(address_space(), _limit("RLIMIT_DATA")) == math.inf:
        return
    chosen = os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if chosen == "system" and (arrow := sys.modules.get("pyarrow")):
        arrow.set_memory_pool(arrow.system_memory_pool())
