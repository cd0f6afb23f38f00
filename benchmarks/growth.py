"""Growth with the nonzeros, and start-up."""

import subprocess
import sys
import tracemalloc
from collections.abc import Iterator
from functools import partial

import ihsbench as ib
from benchmarks.timing import LASSO, Call, Row, medians, within
from ihsbench.units import duration

COUNT_COMPILES = """
import numba.core.event, ihsbench as ib, scipy.sparse as sp
A, b = ib.load("gaussian:n=2000,d=20")
with numba.core.event.install_recorder("numba:compile") as events:
    for X in (A, sp.csr_array(A)):
        for sketch in ("countsketch", "sjlt", "srht", "gaussian"):
            ib.solve(X, b, ib.L1(5.0), sketch=sketch)
print(len(events.buffer) // 2)
"""


def peak(call: Call) -> int:
    """The most bytes that the call had allocated at once."""
    tracemalloc.start()
    call()
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return most


def nonzeros() -> Iterator[Row]:
    small_data = ib.load("gaussian:n=100000,d=300,density=0.04")
    large_data = ib.load("gaussian:n=1000000,d=300,density=0.04")
    works = {
        "CountSketch": lambda A, b: ib.sketch(A, "countsketch", 3000),
        "auto": lambda A, b: ib.solve(A, b, LASSO),
    }
    for name, work in works.items():
        small = partial(work, *small_data)
        large = partial(work, *large_data)
        label = f"{name}, 12 million nonzeros"
        times = medians({"small": small, "large": large}, seconds=5)
        yield within(label, times["large"], "a tenth of them", times["small"], 12)
        growth = peak(large) / peak(small)
        measured = f"{growth:.2f}× its extra memory"
        yield Row(label, "a tenth of them", measured, "≤ 12×", growth <= 12)


def start_up() -> Iterator[Row]:
    show_help = partial(_python, "-m", "ihsbench", "--help")
    seconds = medians({"help": show_help}, seconds=2)["help"]
    yield Row("ihsbench --help", "", duration(seconds), "≤ 300 ms", seconds <= 0.3)
    _python("-c", COUNT_COMPILES)  # fills the cache
    compiled = int(_python("-c", COUNT_COMPILES))
    yield Row("a second process", "", f"compiles {compiled} kernels", "0", compiled == 0)


def _python(*arguments: str) -> str:
    """What a new Python process prints."""
    return subprocess.check_output([sys.executable, *arguments], stderr=subprocess.PIPE, text=True)
