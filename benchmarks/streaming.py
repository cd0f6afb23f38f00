"""LASSO on an 8 GB file.

It needs that much room in the temporary folder, and Linux to read the private memory.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, medians, within
from ihsbench.matrices.api import as_matrix
from ihsbench.units import duration

N = 2_000_000
D = 500
BLOCK = 20_000


def _write(path: Path) -> None:
    """Write A to `path`, a block at a time, and b beside it."""
    rng = np.random.default_rng(0)
    x = np.where(np.arange(D) % 5 == 0, rng.standard_normal(D), 0.0)
    b = np.empty(N)
    header = {"descr": "<f8", "fortran_order": False, "shape": (N, D)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for i in range(0, N, BLOCK):
            block = rng.standard_normal((BLOCK, D))
            b[i : i + BLOCK] = block @ x + rng.standard_normal(BLOCK)
            block.tofile(file)
    np.save(path.with_name("A_b.npy"), b)


def _private_gb(pid: int) -> float:
    """A process's private memory, or 0 if it has ended. A mapped file's pages are not counted."""
    try:
        status = Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return 0.0
    found = re.search(r"RssAnon:\s*(\d+)", status)
    return int(found[1]) * 1024 / 1e9 if found else 0.0


def _solve(path: Path) -> tuple[dict, float]:
    """The command's answer, and its peak private memory in GB."""
    options = ["--problem", "lasso", "--lambda", "5", "--json"]
    command = [sys.executable, "-m", "ihsbench", "solve", str(path), *options]
    peak = 0.0
    with tempfile.TemporaryFile() as out:
        process = subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            peak = max(peak, _private_gb(process.pid))
            time.sleep(0.01)
        out.seek(0)
        return json.load(out), peak


def large_file() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "A.npy")
        _write(path)
        answer, private = _solve(path)
        outcome = f"{answer['method']} {answer['status']} in {duration(answer['seconds'])}"
        measured = f"{private:.2f} GB private; {outcome}"
        met = 0 < private < 1 and answer["status"] == "converged"
        yield Row("ihsbench solve, LASSO on an 8 GB synthetic .npy", "", measured, "< 1 GB", met)

        b = np.load(path.with_name("A_b.npy"))
        x = np.array(answer["x"])
        forms = {"file": np.load(path, mmap_mode="r"), "memory": np.load(path)}
        times = medians({name: partial(as_matrix(A, b).evaluate, x) for name, A in forms.items()})
        work = "a pass over that file, cached"
        yield within(work, times["file"], "the same in memory", times["memory"], 1.5)
