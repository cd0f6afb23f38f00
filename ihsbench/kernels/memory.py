"""Refuse at once what would not fit in memory."""

import psutil

from ihsbench.errors import InputError


def require_memory(values: float, what: str, remedy: str) -> None:
    """Refuse at once to allocate this many float64 values if the machine cannot hold them."""
    if values > 2**24 and 8 * values > (have := psutil.virtual_memory().total):
        need = f"{8 * values / 1e9:,.1f}" if values < 1e15 else f"{8 * values / 1e9:.2g}"
        raise InputError(f"{what} would take {need} GB of memory, and this machine has {have / 1e9:.1f} GB. {remedy}")


def require_square(d: int, copies: int = 8) -> None:
    """A solve holds several d × d arrays at once."""
    what = f"with {d:,} columns, the {d:,} × {d:,} matrices"
    require_memory(float(copies) * d * d, what, "Use fewer columns, and look for a mistyped column index.")
