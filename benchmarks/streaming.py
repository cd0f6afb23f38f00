"""LASSO on an 8 GB file. It needs that much room in the temporary folder, and Linux to read the private memory."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from json import loads
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, medians, within
from ihsbench.matrices.inputs import as_matrix
from ihsbench.units import duration

N, D, BLOCK = 2_000_000, 500, 20_000


def _write(path: Path) -> None:
    rng, b = np.random.default_rng(0), np.empty(N)
    x = rng.standard_normal(D) * (np.arange(D) % 5 == 0)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (N, D)})
        for i in range(0, N, BLOCK):
            block = rng.standard_normal((BLOCK, D))
            b[i : i + BLOCK] = block @ x + rng.standard_normal(BLOCK)
            block.tofile(file)
    np.save(path.with_name("A_b.npy"), b)


def _solve(path: Path) -> tuple[dict, float]:
    """The command's answer, and its peak private memory in GB. Mapped pages of the file belong to the page cache."""
    command = [sys.executable, "-m", "ihsbench", "solve", str(path), "--problem", "lasso", "--lambda", "5", "--json"]
    with tempfile.TemporaryFile() as out:
        process, most = subprocess.Popen(command, stdout=out, stderr=subprocess.DEVNULL), 0
        while process.poll() is None:
            with suppress(OSError, IndexError):
                most = max(most, int(Path(f"/proc/{process.pid}/status").read_text().split("RssAnon:")[1].split()[0]))
            time.sleep(0.01)
        out.seek(0)
        return loads(out.read()), most * 1024 / 1e9


def large_file() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        _write(path := Path(folder, "A.npy"))
        answer, private = _solve(path)
        measured = f"{private:.2f} GB private; {answer['method']} {answer['status']} in {duration(answer['seconds'])}"
        met = 0 < private < 1 and answer["status"] == "converged"
        yield Row("ihsbench solve, LASSO on an 8 GB synthetic .npy", "", measured, "< 1 GB", met)
        b, x = np.load(path.with_name("A_b.npy")), np.array(answer["x"])
        sides = {"file": np.load(path, mmap_mode="r"), "memory": np.load(path)}
        t = medians({name: partial(as_matrix(A, b).evaluate, x) for name, A in sides.items()})
        yield within("a pass over that file, cached", t["file"], "the same in memory", t["memory"], 1.5)
