"""The conditions of a fair timing: warm code, and no other thread at work."""

import gc
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeVar

T = TypeVar("T")
BRIEF = 0.3  # seconds, under which work is done twice
NAP = 0.01  # seconds in which a process must be idle before a timing
ATTEMPTS = 4  # at a timing that is free of compilation


def warm(measure: Callable[[], T]) -> T:
    """The result of `measure`, which is called again if it was brief or compiled any code.

    The first call of a brief one pays for cold caches, and a rival or a plug-in may use Numba. As
    in timeit, no garbage is collected.
    """
    numba = sys.modules.get("numba.core.event")
    gc.disable()
    try:
        for attempt in range(ATTEMPTS):
            began = time.monotonic()
            with numba.install_recorder("numba:compiler_lock") if numba else nullcontext() as log:
                result = measure()
            if not (log and log.buffer) and (attempt or time.monotonic() - began >= BRIEF):
                break
    finally:
        gc.enable()
    return result


def wait_for_idle_threads(_: object = None) -> None:
    """BLAS's threads spin for about 0.1 s after they work, and would slow the next timing."""
    for _ in range(round(BRIEF / NAP)):
        before = time.process_time()
        time.sleep(NAP)
        if time.process_time() - before < NAP / 4:
            return
