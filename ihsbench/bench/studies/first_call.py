"""What a short script waits for: importing a library and fitting LASSO once, in a new process."""

import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import scipy.sparse as sp

from ihsbench.bench.experiments import rivals, trace
from ihsbench.bench.experiments.entries import BEST_RIVAL, ESTIMATOR, Series
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.isolation import Overdue
from ihsbench.bench.experiments.rivals.libraries import MANY
from ihsbench.bench.studies import speed
from ihsbench.errors import Failure, Skipped
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable

# When the clock starts, it has imported only what it needs to hold the data.
SCRIPT = """
import importlib, pickle, signal, sys, time
module, name, options, A, b, patience = pickle.load(sys.stdin.buffer)
signal.setitimer(signal.ITIMER_REAL, patience)
began = time.perf_counter()
x = getattr(importlib.import_module(module), name)(**options).fit(A, b).coef_
seconds = time.perf_counter() - began
signal.setitimer(signal.ITIMER_REAL, 0)
pickle.dump((x, seconds), sys.stdout.buffer)
"""


class Estimator(NamedTuple):
    module: str
    name: str
    options: dict[str, Any]


OURS = Estimator("ihsbench.estimators", "SketchedLasso", {})
ESTIMATORS = {  # by library and form
    (ESTIMATOR, OURS.name): OURS,
    ("sklearn", "Gram matrix"): Estimator("sklearn.linear_model", "Lasso", {"precompute": True}),
    ("sklearn", "plain"): Estimator("sklearn.linear_model", "Lasso", {"copy_X": False}),
    ("celer", "Lasso"): Estimator("celer", "Lasso", {"max_epochs": MANY}),
    ("skglm", "Lasso"): Estimator("skglm", "Lasso", {"max_epochs": MANY}),
}


def measure(instance: Instance, series: Series, seed: int) -> trace.Trace:
    if rivals.kind_of(instance.data, instance.problem) != "lasso":
        raise Skipped("a first call is timed only for LASSO")
    return trace.fastest_form(instance, series, _forms)


def _forms(instance: Instance, method: str, faults: list[Failure]) -> Iterator[trace.Form]:
    known = instance.contenders.get(method) or dict.fromkeys(ESTIMATORS, 1)
    for (library, form), digits in known.items():
        estimator = ESTIMATORS[library, form]
        is_asked_for = method == library or (method == BEST_RIVAL and estimator != OURS)
        is_ignored = "precompute" in estimator.options and sp.issparse(instance.data.A)
        if is_asked_for and not is_ignored and find_spec(estimator.module):
            yield trace.Form((library, form), digits, partial(_fit, instance, estimator))


def _fit(
    instance: Instance, estimator: Estimator, tol: float, patience: float
) -> tuple[Array, float]:
    """In a new process. Ours keeps its default tolerance, and a rival gets its data by columns."""
    data, problem = instance.data, instance.problem
    assert isinstance(problem, Separable)
    options = {"alpha": problem.lam / len(data.b), "positive": bool(problem.lower == 0)}
    options |= {"fit_intercept": data.intercept, **estimator.options}
    if estimator != OURS:
        data, options = data.by_columns(), options | {"tol": tol, "max_iter": 10**5}
    job = pickle.dumps((estimator.module, estimator.name, options, data.A, data.b, patience))
    done = subprocess.run([sys.executable, "-P", "-c", SCRIPT], input=job, capture_output=True)
    if done.returncode == -signal.SIGALRM:
        raise Overdue("it ran out of time, and was stopped")
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise Failure(f"{estimator.module} ended with exit code {done.returncode}. {last_words}")
    return pickle.loads(done.stdout)


STUDY = replace(
    speed.STUDY,
    title="The first call in a new process, imports included",
    unused_keys=(*speed.STUDY.unused_keys, "folds", "loss"),
    measure=measure,
)
