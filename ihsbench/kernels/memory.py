"""Refuse at once what would not fit in memory."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

import psutil

from ihsbench.errors import InputError
from ihsbench.kernels import ulimit

ALWAYS_FITS = 2**24  # So few values are not worth asking the system about.
SQUARES = 8  # the d × d arrays that a solve may hold at once
MEMBERSHIPS, GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available() -> float:
    """The bytes that a solve may count on: the machine's, a container's, or what ulimit leaves."""
    return min(psutil.virtual_memory().total, _container_limit(), ulimit.left())


@cache
def _container_limit() -> float:
    """In bytes: the least that this process's control group, or any above it, allows."""
    limits = [math.inf]
    for line in _text(MEMBERSHIPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            group = PurePosixPath(path.lstrip("/"))
            texts = (_text(GROUPS / controllers / x / name) for x in (group, *group.parents))
            limits += [int(text) for text in texts if text.isdecimal()]
    return min(limits)


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(encoding="utf-8").strip()
    return ""


def fits(values: float) -> bool:
    """Whether so many float64 values fit in memory."""
    return values <= ALWAYS_FITS or 8 * values <= available()


def fits_square(d: int) -> bool:
    return fits(float(SQUARES) * d * d)


def require_memory(values: float, what: str, remedy: str) -> None:
    """Refuse at once to allocate this many float64 values if the machine cannot hold them."""
    if fits(values):
        return
    needed = 8 * values / 1e9
    amount = f"{needed:,.1f}" if values < 1e15 else f"{needed:.2g}"
    need = f"{what} would take {amount} GB of memory"
    raise InputError(f"{need}, and this process may use {available() / 1e9:.1f} GB. {remedy}")


def require_columns(d: int) -> None:
    """Any solve holds some dozens of vectors of d values."""
    _require_room_to_start()
    remedy = "Look for a mistyped column index."
    require_memory(40.0 * d, f"with {d:,} columns, a solve", remedy)


@cache
def _require_room_to_start() -> None:
    ulimit.require("a first solve", ulimit.FIRST_SOLVE, ulimit.left())


def require_square(d: int) -> None:
    what = f"with {d:,} columns, the {d:,} × {d:,} matrices"
    remedy = "Use fewer columns, or the default method with a penalty, which needs no such matrix."
    require_memory(float(SQUARES) * d * d, what, remedy)
