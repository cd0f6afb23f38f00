"""Run other people's code in a child process, which can be stopped and can die without harm.

The child is a fork, so it has the data and the compiled code already, and it does its own timing.
Forking is safe on Linux only. Elsewhere the code runs in this process, and cannot be stopped.
"""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn, TypeVar

from threadpoolctl import ThreadpoolController

from ihsbench.errors import Failure, InputError

T = TypeVar("T")
OMP_PAUSE_SOFT = 1
_patience: list[float] = []  # It has a value only in the child of `supervised`.


class Overdue(Failure):
    """The child was stopped, because it said nothing for too long."""


def isolated(produce: Callable[[], Iterator[T]], patience: float | None) -> Iterator[T]:
    """Yield what `produce` does, waiting at most `patience` seconds for each item."""
    if sys.platform != "linux":
        yield from produce()
        return
    reader, writer = Pipe(duplex=False)
    _flush()
    _release_openmp_threads()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()  # It warns of other threads, which the child never waits for.
    if not child:
        _serve(produce, writer)
    writer.close()
    try:
        yield from _receive(reader, patience)
    except EOFError:
        code, child = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), 0
        kind = Overdue if code == -signal.SIGALRM else Failure
        raise kind(_cause_of_death(code)) from None
    finally:
        reader.close()
        if child:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def supervised(work: Callable[[], T], patience: float) -> T:
    """The result of `work`, which fails if one of its `watched` blocks lasts this many seconds."""

    def produce() -> Iterator[T]:
        if sys.platform == "linux":
            signal.signal(signal.SIGALRM, signal.SIG_DFL)  # which ends even a loop in C
            _patience.append(patience)
        yield work()

    try:
        (result,) = isolated(produce, None)
    except Overdue:
        fault = f"it gave nothing for {patience:.3g} s, and was stopped"
        raise Overdue(f"{fault}. The config's key 'patience' gives it longer") from None
    return result


@contextmanager
def watched() -> Iterator[None]:
    """Goes round a call of someone else's code. Outside `supervised` it does nothing."""
    if not _patience:
        yield
        return
    signal.setitimer(signal.ITIMER_REAL, _patience[-1])
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def describe(error: BaseException) -> str:
    if isinstance(error, InputError | Failure):
        return str(error)
    if isinstance(error, SystemExit):
        return f"it called sys.exit({error.code!r})"
    return f"{type(error).__name__}: {error}"


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()


def _release_openmp_threads() -> None:
    """A child would wait for ever on those of GNU OpenMP, which scikit-learn and glum start."""
    for library in ThreadpoolController().select(prefix="libgomp").lib_controllers:
        with suppress(AttributeError):  # before GCC 9
            library.dynlib.omp_pause_resource_all(OMP_PAUSE_SOFT)


def _serve(produce: Callable[[], Iterator[T]], writer: Connection) -> NoReturn:
    try:
        for item in produce():
            _flush()
            writer.send(("item", item))
        writer.send(("end", None))
    except BaseException as error:
        writer.send(("error", describe(error)))
    finally:
        os._exit(0)


def _receive(reader: Connection, patience: float | None) -> Iterator[T]:
    while reader.poll(patience):
        kind, content = reader.recv()
        if kind == "end":
            return
        if kind == "error":
            raise Failure(content)
        yield content
    raise Overdue(f"it gave nothing for {patience:.3g} s, and was stopped")


def _cause_of_death(code: int) -> str:
    if code < 0:
        return f"it crashed the interpreter with {signal.Signals(-code).name}"
    return f"it ended the process, with exit code {code}"
