"""Refuse at once what would not fit in memory."""

import psutil

from ihsbench.errors import InputError

ALWAYS_FITS = 2**24  # So few values are not worth asking the system about.


def require_memory(values: float, what: str, remedy: str) -> None:
    """Refuse at once to allocate this many float64 values if the machine cannot hold them."""
    if values <= ALWAYS_FITS:
        return
    needed = 8 * values / 1e9
    installed = psutil.virtual_memory().total / 1e9
    if needed > installed:
        amount = f"{needed:,.1f}" if values < 1e15 else f"{needed:.2g}"
        need = f"{what} would take {amount} GB of memory"
        raise InputError(f"{need}, and this machine has {installed:.1f} GB. {remedy}")


def require_square(d: int, copies: int = 8) -> None:
    """A solve holds several d × d arrays at once."""
    what = f"with {d:,} columns, the {d:,} × {d:,} matrices"
    remedy = "Use fewer columns, and look for a mistyped column index."
    require_memory(float(copies) * d * d, what, remedy)
