"""The one thread pool that runs every kernel.

Kernels release the GIL and run on ordinary Python threads. OpenMP is not used, because it is not
safe across a fork.
BLAS is held to one thread meanwhile, because its idle workers spin and would take our cores.

Factorisations of 2,048 columns or more get BLAS's threads back. A pass whose threads would hold
over 64 MB of their own uses fewer, and under `ulimit -v` there is one for each 250 MB at most.
"""

import importlib
import os
import sys
import threading
from collections import ChainMap
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache, partial
from itertools import pairwise
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from ihsbench.errors import InputError
from ihsbench.kernels import ulimit
from ihsbench.kernels.pinning import Pinning

T = TypeVar("T")

GRAIN = 60_000  # Operations that a thread must be given before waking it pays.
BRIEF = 2e7  # Up to this many, the caller stays on its core for the length of the pass.
LARGE_FACTOR = 2048  # columns
SCRATCH = 2**23  # Values that the threads of a pass may hold together, if they are over two.
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
_limit: ContextVar[int | None] = ContextVar("threads", default=None)


def count() -> int:
    """Threads to use: IHSBENCH_THREADS, or else as many as everything else allows."""
    limited = _limit.get()
    if limited is not None:
        return limited
    if ours := os.environ.get("IHSBENCH_THREADS"):
        if not ours.isdecimal() or int(ours) < 1:
            raise InputError(f"IHSBENCH_THREADS must be a whole number of at least 1, not {ours!r}")
        return int(ours)
    cores, by_threadpoolctl = _usable_cores(), _blas_limit.without_ours()
    wanted = _asked_of_other_libraries() or cores
    return min(wanted, by_threadpoolctl) if by_threadpoolctl < cores else wanted


def _asked_of_other_libraries() -> int:
    text = os.environ.get("OMP_NUM_THREADS", "")
    return int(text) if text.isdecimal() else 0


@cache
def _usable_cores() -> int:
    """Within the process's affinity and a container's quota."""
    import joblib  # A solve that is too small for threads never pays for this.

    return joblib.cpu_count()


@contextmanager
def limit(threads: int) -> Iterator[None]:
    """Use this many threads for calls made from the present thread."""
    token = _limit.set(threads)
    try:
        yield
    finally:
        _limit.reset(token)


def affordable(holds: float) -> int:
    """How many threads may run if each holds so many values of its own."""
    room = min(SCRATCH / max(holds, 1), ulimit.address_space() / ulimit.THREAD)
    return min(count(), max(2, int(room)))


def split(task: Callable[[int, int], T], size: int, work: float, holds: float = 0.0) -> list[T]:
    """Run `task(lo, hi)` on equal parts of range(size), one a thread. List the results in order.

    `work` is a rough count of all the operations, and each part `holds` so many values of its own.
    The parts are fixed, so sums repeat exactly.
    """
    parts = min(size, int(work // GRAIN))
    parts = min(parts, affordable(holds)) if parts > 1 else 1
    if parts <= 1:
        return [task(0, size)]
    own_span, *other_spans = pairwise(size * k // parts for k in range(parts + 1))
    abandoned = threading.Event()
    with _pool.pinning.apart(pin_caller=work < BRIEF):
        try:
            futures = [_pool.submit(partial(_help, task, span, abandoned)) for span in other_spans]
            own_result = task(*own_span)
            return [own_result, *(future.result() for future in futures)]
        except BaseException:  # such as Ctrl-C
            abandoned.set()
            raise


def each(task: Callable[[int], T], size: int, in_parallel: bool = True) -> list[T]:
    """`task(k)` for k in range(size). In parallel, each task's own kernels run on one thread."""
    if not in_parallel:
        return list(map(task, range(size)))
    waiting = iter(range(size))

    def take_turns(*_: int) -> dict[int, T]:
        results = {}
        with limit(1):
            for k in waiting:
                _stop_if_abandoned()
                results[k] = task(k)
        return results

    done = ChainMap(*split(take_turns, size, BRIEF * size))
    return [done[k] for k in range(size)]


def _help(task: Callable[[int, int], T], span: tuple[int, int], abandoned: threading.Event) -> T:
    _abandoned.set(abandoned)
    return task(*span)


def spans(lo: int, hi: int, step: int) -> Iterator[tuple[int, int]]:
    """range(lo, hi) in steps. A thread of the pool stops early if its caller has given up."""
    for first in range(lo, hi, step):
        _stop_if_abandoned()
        yield first, min(first + step, hi)


def _stop_if_abandoned() -> None:
    abandoned = _abandoned.get()
    if abandoned and abandoned.is_set():
        raise CancelledError


@cache
def blas() -> ThreadpoolController:
    """The controller of NumPy's and SciPy's BLAS libraries."""
    importlib.import_module("scipy.linalg")  # The controller finds only what has been loaded.
    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> int:
    """The least, since a library that is loaded after a limit was set knows nothing of it."""
    threaded = (
        library
        for library in blas().lib_controllers
        if getattr(library, "threading_layer", "") not in ("disabled", "sequential")
    )
    return min((library.num_threads for library in threaded), default=sys.maxsize)


def serial_blas() -> AbstractContextManager[None]:
    """Hold BLAS to one thread, for the length of a `with` block."""
    return _blas_limit.hold()


def parallel_blas() -> AbstractContextManager[None]:
    """Give BLAS its threads back, for the length of a `with` block."""
    return _blas_limit.lift() if count() > 1 else nullcontext()


def blas_for_factor(size: int) -> AbstractContextManager[None]:
    """The same, if a matrix of this size is so large that they pay in factoring it."""
    return parallel_blas() if size >= LARGE_FACTOR else nullcontext()


class _Pool:
    """The threads, which start only when they are first needed."""

    def __init__(self) -> None:
        self.pinning = Pinning()
        most = max(64, os.cpu_count() or 1)
        self._executor = ThreadPoolExecutor(most, "ihsbench", self.pinning.add_worker)

    def submit(self, job: Callable[[], T]) -> Future[T]:
        """Once the main thread has ended Python allows no pool, and the caller does the job."""
        try:
            return self._executor.submit(job)
        except RuntimeError:
            done: Future[T] = Future()
            done.set_result(copy_context().run(job))
            return done


class _BlasLimit:
    """The limit is the whole process's: the first holder sets it, and the last one lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._undo = ExitStack()
        self._before = 0

    def without_ours(self) -> int:
        """The threads that BLAS is allowed by others, such as a caller's `threadpool_limits`."""
        with self._lock:
            return self._before if self._holders else _blas_threads()

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._before = _blas_threads()
                # Not as a context manager, which the thread that entered would have to leave.
                limiter = blas().limit(limits=1)
                self._undo.callback(limiter.restore_original_limits)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._undo.close()

    @contextmanager
    def lift(self) -> Iterator[None]:
        with self._lock:
            self._undo.close()
        try:
            yield
        finally:
            with self._lock:
                if self._holders:
                    self._undo.enter_context(blas().limit(limits=1))


def _start_afresh() -> None:
    """A forked child has none of its parent's threads, and may have inherited a held lock."""
    global _pool, _blas_limit
    _pool = _Pool()
    _blas_limit = _BlasLimit()


_pool = _Pool()
_blas_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)
