"""The one thread pool that runs every kernel.

Kernels release the GIL and run on ordinary Python threads. Numba's own pools are not used: its OpenMP layer aborts
in a forked child, and its workqueue layer aborts when two threads call it. BLAS is held to one thread meanwhile,
because its idle workers spin and would take the cores from ours.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from ihsbench.errors import InputError

T = TypeVar("T")

GRAIN = 60_000  # Operations that a thread must be given before waking it pays.
_override: ContextVar[int | None] = ContextVar("threads", default=None)


def count() -> int:
    """Threads to use: IHSBENCH_THREADS, else NUMBA_NUM_THREADS, else OMP_NUM_THREADS, else the usable cores."""
    if (fixed := _override.get()) is not None:
        return fixed
    if text := os.environ.get("IHSBENCH_THREADS"):
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"IHSBENCH_THREADS must be a whole number of at least 1, not {text!r}")
        return int(text)
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if (text := os.environ.get(name, "")).isdecimal() and int(text) > 0:
            return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def limit(threads: int) -> Iterator[None]:
    """Use this many threads for calls made from the present thread."""
    token = _override.set(threads)
    try:
        yield
    finally:
        _override.reset(token)


def split(task: Callable[[int, int], T], size: int, work: float) -> list[T]:
    """Run `task(lo, hi)` on equal parts of range(size), one part a thread, and return the results in order.

    `work` is a rough count of operations in all. The parts are fixed, so sums repeat to the last bit.
    """
    parts = max(1, min(count(), size, int(work // GRAIN)))
    first, *rest = pairwise(size * k // parts for k in range(parts + 1))
    futures = [_state.pool.submit(task, *span) for span in rest]
    return [task(*first), *(future.result() for future in futures)]


@cache
def blas() -> Any:
    """The controller of the BLAS libraries that NumPy and SciPy loaded."""
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is the process's, so the last caller to leave restores it."""
    state = _state
    with state.lock:
        if not state.holders:
            state.limiter = blas().limit(limits=1)
        state.holders += 1
    try:
        yield
    finally:
        with state.lock:
            state.holders -= 1
            if not state.holders:
                state.limiter.restore_original_limits()


class _State:
    def __init__(self) -> None:
        self.pool = ThreadPoolExecutor(max(64, os.cpu_count() or 1), "ihsbench")
        self.lock = threading.Lock()
        self.holders = 0
        self.limiter: Any = None


def _reset_in_child() -> None:
    global _state
    _state = _State()


_state = _State()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)
