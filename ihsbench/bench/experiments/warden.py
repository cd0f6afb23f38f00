"""A script that kills a worker, and all that the worker started, once its own input ends.

That input is a pipe from the run, which the system closes even if the run is killed. A thread in
the worker could not do this while the worker's code held the interpreter lock.
"""

import os
import signal
import sys
from contextlib import suppress

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    import psutil

    with suppress(psutil.Error):
        worker = psutil.Process(int(sys.argv[1]))
        sys.stdin.read()
        for process in (worker, *worker.children(recursive=True)):
            with suppress(psutil.Error):
                process.kill()
    with suppress(OSError, AttributeError):  # If the worker died first, only its group names them.
        os.killpg(int(sys.argv[1]), signal.SIGKILL)
