"""Quantities as people read them."""

import math
import re
from collections.abc import Callable, Iterable

TIE = 1.15  # Times within this factor are the same, on a shared machine.


def duration(seconds: float) -> str:
    """Three digits, in seconds or milliseconds. A dash if there is no finite time."""
    if not math.isfinite(seconds):
        return "–"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def accuracy(error: float) -> str:
    """As in "1e-6"."""
    return f"{error:.3g}" if error >= 0.01 else re.sub(r"\.?0*e-0?", "e-", f"{error:.2e}")


def times(ratio: float) -> str:
    """Two digits, as in "0.34×" or "120×"."""
    return f"{float(f'{ratio:.2g}'):g}×" if math.isfinite(ratio) else "∞"


def span(values: Iterable[float], show: Callable[[float], str] = times) -> str:
    """From the least to the most, as in "1.4 to 1.6×"."""
    least, *_, most = sorted(2 * list(values))
    if most == math.inf and least < most:
        return f"at least {show(least)}"
    low, high = show(least), show(most)
    if least == 0 < most and high.endswith("×"):  # The other side of the ratio never finished.
        return f"at most {high}"
    return low if low == high else f"{low.rstrip('×%')} to {high}"


def listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def a_few(names: Iterable[str]) -> str:
    """As in "'a', 'b', 'c' and 40 more"."""
    quoted = list(map(repr, names))
    return listed(quoted if len(quoted) <= 4 else [*quoted[:3], f"{len(quoted) - 3:,} more"])


def is_tie(ratio: float) -> bool:
    return 1 / TIE < ratio < TIE
