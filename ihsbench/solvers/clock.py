"""Split an iteration's time into its parts, without the methods having to know."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Times = dict[str, float]  # seconds, under the names of `Record`'s four parts
_running: ContextVar[Times | None] = ContextVar("stopwatch", default=None)


@contextmanager
def stopwatch() -> Iterator[Times]:
    """Yield a dict that fills with the time of each `timed` routine that this thread calls."""
    times: Times = defaultdict(float)
    token = _running.set(times)
    try:
        yield times
    finally:
        _running.reset(token)


@contextmanager
def timed(part: str) -> Iterator[None]:
    """A decorator that counts a routine's time as `part`, with any timed routines inside it."""
    times, began = _running.get(), time.perf_counter()
    token = _running.set(None)
    try:
        yield
    finally:
        _running.reset(token)
        if times is not None:
            times[part] += time.perf_counter() - began
