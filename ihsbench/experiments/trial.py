"""Run one trial, here or on a worker, and never let it raise."""

import gc
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numba.core import event

from ihsbench.datasets.dataset import Dataset
from ihsbench.errors import Failure, InputError
from ihsbench.experiments import convergence, provenance, sketch_quality
from ihsbench.experiments.config import Config, Stop
from ihsbench.experiments.convergence import PARTS, Outcome, Row
from ihsbench.experiments.grid import AXES, Trial
from ihsbench.experiments.instance import Instance
from ihsbench.experiments.rivals import Skipped


@dataclass(frozen=True)
class Table:
    """A result file, and what fills it."""

    file: str
    columns: tuple[str, ...]
    measure: Callable[[Instance, Trial, int, Stop], Outcome]


_WHERE = ("sketch", "gamma", "n", "d", "m", "trial", "seed")
TRACE = Table(
    "trace.csv",
    (*AXES[:3], *_WHERE, "iteration", "seconds", *PARTS, "error", "sq_error", "objective", "status"),
    convergence.trace,
)
SKETCH_ERROR = Table(
    "sketch_error.csv",
    ("dataset", *_WHERE, "seconds", "frobenius_error", "spectral_error", "distortion"),
    sketch_quality.sketch_error,
)
THEOREM = Table(
    "theorem.csv",
    (*AXES[:3], *_WHERE, "iteration", "error", "contraction", "distortion", "z1", "z2"),
    sketch_quality.theorem,
)
TABLES = {
    "convergence": TRACE,
    "crossover": TRACE,
    "sparsity": TRACE,
    "theorem": THEOREM,
    "sketch-error": SKETCH_ERROR,
    "scaling": SKETCH_ERROR,
}


@dataclass(frozen=True)
class Finished:
    trial: Trial
    status: str
    note: str
    rows: list[Row]
    machine: dict[str, Any]


class _Bench:
    """What one process keeps between trials."""

    lock = threading.Lock()  # Even a worker with several threads times one trial at a time.
    key: object = None
    instance: Instance | None = None
    warm: set[object] = set()  # noqa: RUF012


def run_trial(dataset: Dataset, fingerprint: str, config: Config, trial: Trial) -> Finished:
    seed, table, common = trial.seed(config.seed), TABLES[config.experiment], {}
    with _Bench.lock:
        try:
            instance = _instance(dataset, fingerprint, config, trial)
            common = {**vars(trial), "n": instance.matrix.n, "d": instance.matrix.d, "seed": seed}
            if (kind := (fingerprint, table.file, trial.problem, trial.method, trial.sketch)) not in _Bench.warm:
                table.measure(instance, trial, seed, Stop(iterations=1))
                _Bench.warm.add(kind)
            outcome = _without_compiling(lambda: table.measure(instance, trial, seed, config.stop))
        except Skipped as reason:
            outcome = Outcome("skipped", note=str(reason))
        except Exception as error:
            known = isinstance(error, InputError | Failure)
            outcome = Outcome("failed", note=str(error) if known else f"{type(error).__name__}: {error}")
    rows = [{**common, "status": str(outcome.status), **row} for row in outcome.rows]
    return Finished(trial, str(outcome.status), provenance.anonymous(outcome.note), rows, provenance.machine())


def release() -> None:
    """Let go of the last instance's memory."""
    _Bench.key = _Bench.instance = None


def _instance(dataset: Dataset, fingerprint: str, config: Config, trial: Trial) -> Instance:
    sampled = config.subsample != "none" and dataset.A.shape[0].bit_count() > 1
    key = fingerprint, config, trial.problem, sampled and trial.sample_seed(config.seed)
    if _Bench.instance is None or key != _Bench.key:
        release()
        _Bench.instance, _Bench.key = Instance(dataset, config, trial), key
    return _Bench.instance


def _without_compiling(measure: Callable[[], Outcome]) -> Outcome:
    """Repeat a trial during which Numba compiled or loaded a kernel, as one first needed in a late iteration."""
    collecting = gc.isenabled()
    gc.disable()  # as timeit does
    try:
        for _ in range(4):
            with event.install_recorder("numba:compiler_lock") as compiled:
                outcome = measure()
            if not compiled.buffer:
                break
    finally:
        if collecting:
            gc.enable()
    return outcome
