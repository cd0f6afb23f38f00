"""A solver's clock, which splits an iteration's time into parts without the methods knowing."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Times = dict[str, float]  # seconds, under the names of `Record`'s four parts
_running: ContextVar[Times | None] = ContextVar("stopwatch", default=None)
_excused: ContextVar[float] = ContextVar("seconds off the clock", default=0.0)


def now() -> float:
    """Seconds from an arbitrary origin, less those that this thread has spent `off_the_clock`."""
    return time.perf_counter() - _excused.get()


@contextmanager
def off_the_clock() -> Iterator[None]:
    """For work that only adapts data to someone else's code, and is no cost of their method."""
    began = now()
    try:
        yield
    finally:
        _excused.set(time.perf_counter() - began)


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
    times, began = _running.get(), now()
    token = _running.set(None)
    try:
        yield
    finally:
        _running.reset(token)
        if times is not None:
            times[part] += now() - began
