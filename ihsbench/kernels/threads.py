"""The one thread pool that runs every kernel.

Kernels release the GIL and run on ordinary Python threads. Numba's own pools are not used: its OpenMP layer aborts
in a forked child, and its workqueue layer aborts when two threads call it. BLAS is held to one thread meanwhile,
because its idle workers spin and would take the cores from ours.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from ihsbench.errors import InputError

T = TypeVar("T")

GRAIN = 60_000  # Operations that a thread must be given before waking it pays.
BRIEF = 2e7  # Up to this many, the caller stays on its core for the length of the pass.
_this_cpu: Any = getattr(ctypes.PyDLL(None), "sched_getcpu", None) if sys.platform == "linux" else None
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
    if not rest:
        return [task(*first)]
    with _state.apart(hold_caller=work < BRIEF) if _this_cpu else nullcontext():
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
        self.pool = ThreadPoolExecutor(max(64, os.cpu_count() or 1), "ihsbench", self._enrol)
        self.members: list[int] = []
        self.lock = threading.Lock()
        self.holders = 0
        self.limiter: Any = None

    def _enrol(self) -> None:
        self.members.append(threading.get_native_id())
        with suppress(OSError, AttributeError):
            os.sched_setaffinity(0, self.allowed)  # A new thread inherits its creator's.

    @contextmanager
    def apart(self, hold_caller: bool) -> Iterator[None]:
        """Keep the pool off the caller's core.

        In a virtual machine, Linux often wakes a thread on the waker's core, and a brief pass then runs serially.
        """
        self.allowed = allowed = os.sched_getaffinity(0)
        here = {_this_cpu()}
        try:
            with suppress(OSError):
                for member in self.members:
                    os.sched_setaffinity(member, allowed - here or allowed)
                if hold_caller:
                    os.sched_setaffinity(0, here)
            yield
        finally:
            with suppress(OSError):
                os.sched_setaffinity(0, allowed)


def _reset_in_child() -> None:
    global _state
    _state = _State()


_state = _State()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_in_child)
