"""Run other people's code in a child process, which can be stopped and can die without harm.

The child is a fork, so it has the data and the compiled code already, and it does its own timing.
Forking is safe on Linux only. Elsewhere the code runs in this process, and cannot be stopped.
"""

import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection, Pipe
from typing import NoReturn, TypeVar

from ihsbench.errors import Failure, InputError

T = TypeVar("T")


class Overdue(Failure):
    """The child was stopped, because it said nothing for too long."""


def isolated(produce: Callable[[], Iterator[T]], patience: float) -> Iterator[T]:
    """Yield what `produce` does, waiting at most `patience` seconds for each item."""
    if sys.platform != "linux":
        yield from produce()
        return
    reader, writer = Pipe(duplex=False)
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        child = os.fork()  # It warns of other threads, which the child never waits for.
    if not child:
        _serve(produce, writer)
    writer.close()
    try:
        yield from _receive(reader, patience)
    except EOFError:
        code, child = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), 0
        raise Failure(_cause_of_death(code)) from None
    finally:
        reader.close()
        if child:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def describe(error: BaseException) -> str:
    if isinstance(error, InputError | Failure):
        return str(error)
    if isinstance(error, SystemExit):
        return f"it called sys.exit({error.code!r})"
    return f"{type(error).__name__}: {error}"


def _serve(produce: Callable[[], Iterator[T]], writer: Connection) -> NoReturn:
    try:
        for item in produce():
            writer.send(("item", item))
        writer.send(("end", None))
    except BaseException as error:
        writer.send(("error", describe(error)))
    finally:
        os._exit(0)


def _receive(reader: Connection, patience: float) -> Iterator[T]:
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
