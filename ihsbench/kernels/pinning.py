"""Keep the pool's threads off the core of the thread that calls them.

In a virtual machine, Linux often wakes a thread on the waker's core, and a brief pass then runs
serially. Pinning only helps speed: on other systems, or where it is refused, nothing is done.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _find_getcpu() -> Callable[[], int] | None:
    """The C library's function that tells which core the calling thread is on."""
    if sys.platform != "linux":
        return None
    return getattr(ctypes.PyDLL(None), "sched_getcpu", None)


_current_core = _find_getcpu()


class Pinning:
    """The cores that one pool's threads may run on."""

    def __init__(self) -> None:
        self._workers: list[int] = []  # the system's ids of the pool's threads
        self._allowed: set[int] = set()  # the cores of the latest caller, before it was pinned

    def add_worker(self) -> None:
        """Each new thread calls this. It frees the thread from the pin that it inherited."""
        self._workers.append(threading.get_native_id())
        if self._allowed:
            _pin(0, self._allowed)

    @contextmanager
    def apart(self, pin_caller: bool) -> Iterator[None]:
        """Move the workers off the caller's core, and if asked hold the caller on it meanwhile."""
        if _current_core is None:
            yield
            return
        allowed = os.sched_getaffinity(0)
        here = {_current_core()}
        elsewhere = allowed - here
        self._allowed = allowed
        try:
            for worker in self._workers:
                _pin(worker, elsewhere or allowed)
            if pin_caller:
                _pin(0, here)
            yield
        finally:
            _pin(0, allowed)


def _pin(thread: int, cores: set[int]) -> None:
    """Let a thread run only on these cores. Thread 0 is the caller."""
    try:
        os.sched_setaffinity(thread, cores)
    except OSError:
        return
