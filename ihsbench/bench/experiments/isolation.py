"""Run other people's code in a worker: a process that can be stopped, and can die without harm.

A worker is a new interpreter and not a fork, so it works the same on every system. It does its own
timing, and stays for the next trial, so that its imports and compiled code stay warm. Each has a
warden, which kills it and its children once the run lets go of it, however the run ends.
"""

import copy
import faulthandler
import os
import pickle
import signal
import subprocess
import sys
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from ihsbench.clock import off_the_clock
from ihsbench.errors import Failure, InputError, Skipped

T = TypeVar("T")
# A worker leaves Ctrl-C to the run.
PROGRAM = f"import signal; signal.signal(2, signal.SIG_IGN); from {__name__} import serve; serve()"
MOST_WORKERS = 12  # The one that has been idle for longest makes way.


class Overdue(Failure):
    """The worker was stopped, because a `watched` block went on for too long."""


class Worker:
    """It starts on its first call, and again on the call after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen | None = None
        self._subject: object = None

    def call(self, subject: Any, function: Callable[..., T], *arguments: Any) -> T:
        """`function(subject, *arguments)`. The worker keeps the subject until it gets another.

        What the function raises comes back as `Skipped` or `Failure`, and so does a crash.
        """
        process, is_new = self._process or self._start(), subject is not self._subject
        self._subject = subject
        try:
            reply = _exchange(process, ([subject] * is_new, function, arguments))
        except BaseException:
            self.stop()
            raise
        if isinstance(reply, Exception):
            raise reply
        return reply

    def release(self, then: Callable[[None], None]) -> None:
        """If it is running, have it let go of its subject's memory and call `then`."""
        if self._process:
            self.call(None, then)

    def stop(self) -> None:
        if self._process:
            self._end()
        self._process = self._subject = None

    def _start(self) -> subprocess.Popen:
        python, pipe = [sys.executable, "-P"], subprocess.PIPE
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        self._process = subprocess.Popen(
            [*python, "-c", PROGRAM], -1, None, pipe, pipe, env=environment, start_new_session=True
        )
        script = Path(__file__).with_name("warden.py")
        warden = subprocess.Popen(
            [*python, script, str(self._process.pid)], stdin=pipe, env=environment
        )
        self._end = weakref.finalize(self, _dismiss, warden, self._process)
        return self._process


@lru_cache(MOST_WORKERS)
def worker_for(owner: Hashable) -> Worker:
    """Each rival or plug-in has its own, so that stopping one costs no other its warm-up."""
    return Worker()


def _dismiss(warden: subprocess.Popen, worker: subprocess.Popen) -> None:
    warden.communicate()
    worker.kill()
    with suppress(OSError), worker:  # It may have died before it read all its input.
        pass


def _exchange(worker: Any, request: object) -> Any:
    with suppress(OSError):  # A worker that has died shows it by giving no reply.
        pickle.dump(request, worker.stdin, pickle.HIGHEST_PROTOCOL)
        worker.stdin.flush()
    start = worker.stdout.peek(1)[:1]
    if start == pickle.PROTO:
        return pickle.load(worker.stdout)
    if start:
        raise Overdue("it ran out of time, and was stopped")
    if (code := worker.wait()) < 0:
        raise Failure(f"it crashed the interpreter with {signal.Signals(-code).name}")
    raise Failure(f"it ended the process, with exit code {code}")


def describe(error: BaseException) -> str:
    if isinstance(error, InputError | Failure):
        return str(error)
    if isinstance(error, SystemExit):
        return f"it called sys.exit({error.code!r})"
    return f"{type(error).__name__}: {error}"


# The worker's side.


@cache
def _pipes() -> tuple[BinaryIO, BinaryIO]:
    """The pipes for requests and replies, moved off the standard streams that a plug-in may use."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    return pipes


def serve() -> None:
    (requests, replies), subject = _pipes(), None
    with suppress(EOFError, OSError):  # The run has ended.
        while True:
            sent, function, arguments = pickle.load(requests)
            if (
                sent
            ):  # Unpickled arrays lack the huge pages that our methods' data has. Copies get them.
                subject = copy.deepcopy(sent.pop())
            try:
                reply = function(subject, *arguments)
            except Skipped as reason:
                reply = reason
            except BaseException as error:
                reply = Failure(describe(error))
            pickle.dump(reply, replies)
            replies.flush()


@contextmanager
def watched(seconds: float) -> Iterator[None]:
    """In a worker, put a time limit on a call of someone else's code.

    When it passes, faulthandler writes a traceback in place of the reply, and the run stops the
    worker. Its timer needs no interpreter lock, so it fires even during a loop in C.
    """
    with off_the_clock():
        faulthandler.dump_traceback_later(min(seconds, 1e6), file=_pipes()[1])
    try:
        yield
    finally:
        with off_the_clock():
            faulthandler.cancel_dump_traceback_later()
