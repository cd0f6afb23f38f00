"""adelie as a rival for LASSO and its logistic form.

It needs NumPy 1, so it runs apart, and not in the race. A request costs well under a millisecond.
"""

import json
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.peers import ERROR, Task
from benchmarks.timing import Call, timed
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array

PYTHON = os.environ.get("ADELIE_PYTHON", ".venv/adelie/bin/python")
LADDER = [10.0**-k for k in range(10, 24, 2)]  # Its tolerance is on a squared scale.


@contextmanager
def _server(task: Task, patience: float) -> Iterator[subprocess.Popen]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "y.npy"), task.y)
        if sp.issparse(task.X):
            sp.save_npz(Path(folder, "X.npz"), sp.csc_matrix(task.X), compressed=False)
        else:
            np.save(Path(folder, "X.npy"), task.X)
        command = [
            PYTHON,
            Path(__file__).with_name("adelie_server.py"),
            folder,
            f"{patience + 1:.0f}",
        ]
        with subprocess.Popen(command, stdin=-1, stdout=-1, text=True, bufsize=1) as server:
            yield server


def _fit(server: subprocess.Popen, d: int, *request: object) -> Array:
    print(json.dumps(request), file=server.stdin)
    places, values = json.loads(server.stdout.readline())
    return np.bincount(np.array(places, int), values, d)


def _loosest(task: Task, fit: Callable[[float], Array], patience: float) -> float | None:
    for tol in LADDER:
        began = time.perf_counter()
        error = task.error(fit(tol))
        if error <= ERROR:
            return tol
        if time.perf_counter() - began > patience:
            break
    return None


def _best_form(
    task: Task, server: subprocess.Popen, family: str, patience: float
) -> dict[str, Call]:
    """Straight to λ or along a short path, on one thread or all, at the loosest tolerance."""
    methods = ["naive"] if sp.issparse(task.X) else ["covariance", "naive"]
    forms: dict[str, Call] = {}
    d = task.X.shape[1]
    methods = [family] if family == "binomial" else methods
    for method, steps, cores in product(methods, (1, 10), {1, threads.count()}):
        alphas = np.geomspace(task.alpha, task.alpha / task.fraction, steps, endpoint=False)
        fit = partial(_fit, server, d, method, alphas[::-1].tolist(), cores)
        if tol := _loosest(task, fit, patience):
            forms[f"adelie: {method}, {steps} λ, {cores} thread(s), tol {tol:g}"] = partial(
                fit, tol
            )
    quickest = sorted(forms, key=lambda name: timed(forms[name]))[:1]
    return {name: forms[name] for name in quickest}


@contextmanager
def best_form(
    task: Task, family: str = "gaussian", patience: float = 2.5
) -> Iterator[dict[str, Call]]:
    """Its quickest form, or none if none gets there in so many seconds."""
    with _server(task, patience) as server:
        yield _best_form(task, server, family, patience)
