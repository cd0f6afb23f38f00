"""Growth with the nonzeros, and start-up."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import ihsbench as ib
from benchmarks.timing import LASSO, Row, medians, within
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


def peak(call: Callable[[], object]) -> int:
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def nonzeros() -> Iterator[Row]:
    data = [ib.load(f"gaussian:n={n},d=300,density=0.04") for n in (100_000, 1_000_000)]
    works = {
        "CountSketch": lambda A, b: ib.sketch(A, "countsketch", 3000),
        "auto": lambda A, b: ib.solve(A, b, LASSO),
    }
    for name, work in works.items():
        small, large = (partial(work, *each) for each in data)
        t, label = medians({"small": small, "large": large}, 5), f"{name}, 12 million nonzeros"
        yield within(label, t["large"], "a tenth of them", t["small"], 12)
        growth = peak(large) / peak(small)
        yield Row(label, "a tenth of them", f"{growth:.2f}× its extra memory", "≤ 12×", growth <= 12)


def start_up() -> Iterator[Row]:
    python = partial(subprocess.run, check=True, capture_output=True, text=True)
    seconds = medians({"help": lambda: python([sys.executable, "-m", "ihsbench", "--help"])}, 2)["help"]
    yield Row("ihsbench --help", "", duration(seconds), "≤ 300 ms", seconds <= 0.3)
    compiled = [int(python([sys.executable, "-c", COUNT_COMPILES]).stdout) for _ in range(2)][-1]
    yield Row("a second process", "", f"compiles {compiled} kernels", "0", compiled == 0)
