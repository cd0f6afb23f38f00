"""The compiled kernels, as built for the widest instruction set that this processor has."""

import os
from importlib import import_module
from typing import TYPE_CHECKING

from ihsbench.errors import InputError
from ihsbench.kernels import _portable

USABLE = _portable.usable_levels()
LEVEL = os.environ.get("IHSBENCH_KERNELS") or USABLE[-1]
if LEVEL not in USABLE:
    raise InputError(f"IHSBENCH_KERNELS is {LEVEL!r}, but this machine runs {', '.join(USABLE)}")

if TYPE_CHECKING:
    from ihsbench.kernels import _portable as native
else:
    native = import_module(f"ihsbench.kernels._{LEVEL}")

__all__ = ["LEVEL", "USABLE", "native"]
