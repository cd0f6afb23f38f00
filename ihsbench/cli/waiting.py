"""Show a long solve's progress, and let Ctrl-C stop it at once."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from rich.progress import TextColumn

from ihsbench import terminal

T = TypeVar("T")
Watch = Callable[[str], None]  # is told what is being done
TICK = 0.5  # seconds between two drawings of the bar
LOG_EVERY = 10.0  # seconds between two notes, where there is no terminal to draw on


def watched(work: Callable[[Watch], T]) -> T:
    """Run `work` on a thread of its own, since no signal is handled inside a factorisation."""
    latest = deque(["solving: the first iteration"], maxlen=1)
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work(latest.append))
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=run, daemon=True).start()
        _show_until_done(outcome, latest)
    except KeyboardInterrupt:
        terminal.note("Interrupted. Nothing was written.")
        sys.stderr.flush()
        os._exit(1)  # An ordinary exit would wait for the kernels.
    return outcome.result()


def _show_until_done(outcome: Future, latest: deque[str]) -> None:
    noted = time.monotonic()
    if wait([outcome], TICK).done:
        return
    with terminal.progress(TextColumn("")) as bar:
        task = bar.add_task("", total=None)
        while not wait([outcome], TICK).done:
            bar.update(task, description=latest[0], refresh=True)
            if bar.disable and time.monotonic() - noted > LOG_EVERY:
                terminal.note(f"Note: {latest[0]}")
                noted = time.monotonic()
