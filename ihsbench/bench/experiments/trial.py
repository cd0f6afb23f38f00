"""Run one trial, here or on a worker, and never let it raise."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from numba.core import event

from ihsbench.bench.experiments import clock, plugins, provenance
from ihsbench.bench.experiments.config import Config, Stop
from ihsbench.bench.experiments.experiment import Experiment, Outcome
from ihsbench.bench.experiments.grid import Trial
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.isolation import describe, supervised
from ihsbench.bench.experiments.provenance import Machine
from ihsbench.bench.experiments.rivals.data import Skipped
from ihsbench.tabular.sample import Sample

FAILED, SKIPPED = "failed", "skipped"  # the statuses of a trial that has no rows
ATTEMPTS = 4  # at a timing that is free of compilation
WARM_UP = Stop(iterations=1, seconds=0.1)


@dataclass(frozen=True)
class Job:
    """What the trials on one dataset have in common."""

    config: Config
    experiment: Experiment
    data_key: str  # equal only for the same data, scaled in the same way


@dataclass(frozen=True)
class Finished:
    """A trial's outcome, with what the harness knows about it. One with no rows has no shape."""

    trial: Trial
    outcome: Outcome
    machine: Machine
    seed: int | None = None
    n: int | None = None
    d: int | None = None


class Bench:
    """Runs trials one at a time. It keeps the last instance, and knows what has been warmed up."""

    def __init__(self) -> None:
        self._lock = threading.Lock()  # Even a worker with several threads times one at a time.
        self._instance: Instance | None = None
        self._instance_key: tuple = ()
        self._warm: set[tuple] = set()

    def run(self, sample: Sample, job: Job, trial: Trial) -> Finished:
        seed = trial.seed(job.config.seed)
        with self._lock:
            instance = self._instance_for(sample, job, trial)
            measure = partial(self._measure, instance, job, trial, seed)
            plug_in = plugins.foreign_name(trial.method, trial.sketch)
            outcome = _apart(plug_in, measure, job) if plug_in else measure()
        n, d = instance.matrix.n, instance.matrix.d
        return Finished(trial, outcome, provenance.machine(), seed, n, d)

    def _measure(self, instance: Instance, job: Job, trial: Trial, seed: int) -> Outcome:
        measure = partial(job.experiment.measure, instance, trial, seed)
        kind = (job.data_key, job.experiment.table.file, trial.problem, trial.method, trial.sketch)
        if kind not in self._warm:
            measure(WARM_UP)
            self._warm.add(kind)
        return _without_compiling(partial(clock.settled, partial(measure, job.config.stop)))

    def release(self) -> None:
        """Let go of the last instance's memory."""
        self._instance = None

    def _instance_for(self, sample: Sample, job: Job, trial: Trial) -> Instance:
        """The last instance if it has the same rows and problem, which spares finding x* again."""
        config = job.config
        is_power_of_two = len(sample.dataset.b).bit_count() == 1
        all_rows = config.subsample == "none" or is_power_of_two
        rows = None if all_rows else trial.sample_seed(config.seed)
        key = (job.data_key, config, trial.problem, rows)
        if self._instance is None or key != self._instance_key:
            self.release()
            self._instance = Instance(sample, config, trial)
            self._instance_key = key
        return self._instance


BENCH = Bench()  # A process has one, since a cluster's worker gets its trials as separate calls.


def run_trial(sample: Sample, job: Job, trial: Trial) -> Finished:
    """An exception becomes the trial's status and note."""
    try:
        finished = BENCH.run(sample, job, trial)
    except Exception as error:
        finished = Finished(trial, _outcome_of(error), provenance.machine())
    outcome = replace(finished.outcome, note=provenance.anonymous(finished.outcome.note))
    return replace(finished, outcome=outcome)


def _apart(plug_in: str, measure: Callable[[], Outcome], job: Job) -> Outcome:
    """In a child process, which warms up and times for itself, so the fork is off the clock."""

    def measure_or_skip() -> Outcome:
        try:
            return measure()
        except Skipped as reason:
            return _outcome_of(reason)

    try:
        return supervised(measure_or_skip, min(job.config.patience, 1e8))
    except (Exception, SystemExit) as error:
        return Outcome(FAILED, note=f"the plug-in {plug_in}: {describe(error)}")


def _outcome_of(error: Exception) -> Outcome:
    if isinstance(error, Skipped):
        return Outcome(SKIPPED, note=str(error))
    return Outcome(FAILED, note=describe(error))


def _without_compiling(measure: Callable[[], Outcome]) -> Outcome:
    """Measure again if Numba compiled or loaded a kernel, such as one first needed late on.

    The last attempt is kept in any case.
    """
    with _no_garbage_collection():
        for _ in range(ATTEMPTS):
            with event.install_recorder("numba:compiler_lock") as compiled:
                outcome = measure()
            if not compiled.buffer:
                break
    return outcome


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """As timeit has it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
