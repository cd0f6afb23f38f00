"""Run one trial, here or on a cluster, and never let it raise."""

import threading
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ihsbench.bench.experiments import clock, provenance
from ihsbench.bench.experiments.entries import Series, Stop
from ihsbench.bench.experiments.experiment import (
    FAILED,
    SKIPPED,
    Experiment,
    Measure,
    Outcome,
    Trial,
)
from ihsbench.bench.experiments.instance import Instance, data_of
from ihsbench.bench.experiments.isolation import Overdue, describe, worker_for
from ihsbench.bench.experiments.record import RunRecord
from ihsbench.bench.experiments.validation import Validation
from ihsbench.datasets.prepare import power_of_two_rows
from ihsbench.errors import Failure, Skipped
from ihsbench.sketches.stream import derive
from ihsbench.tabular.sample import Sample

WARM_UP = Stop(iterations=1, seconds=0.1)
# These belong to the process, since a cluster's worker gets its trials as separate calls.
last_instance: dict[tuple, Instance] = {}  # is kept for the next trial, which then has its x*
_warmed_up: set[tuple] = set()  # the kinds of trial that have been run
_one_at_a_time = threading.Lock()  # A cluster's worker may have several threads.


@dataclass(frozen=True)
class Job:
    """What a run's trials on one dataset have in common."""

    record: RunRecord
    experiment: Experiment
    id: str


class Finished(NamedTuple):
    """A trial's outcome, with what the harness knows about it. One with no rows has no shape."""

    trial: Trial
    outcome: Outcome
    machine: provenance.Machine
    seed: int | None = None
    n: int | None = None
    d: int | None = None


def run_trial(sample: Sample, job: Job, trial: Trial) -> Finished:
    """An exception becomes the trial's status and note."""
    seed, shape = trial.seed(job.record.config.seed), (None, None)
    try:
        with _one_at_a_time:
            instance = _instance_for(sample, job, trial)
            outcome, shape = _measured(instance, job, trial, seed), instance.data.A.shape
    except Exception as error:
        outcome = Outcome(SKIPPED if isinstance(error, Skipped) else FAILED, [], describe(error))
    outcome = replace(outcome, note=provenance.anonymous(outcome.note))
    return Finished(trial, outcome, provenance.machine(), seed, *shape)


def _instance_for(sample: Sample, job: Job, trial: Trial) -> Instance:
    """Trials of one number share their rows, whatever the method."""
    config, n = job.record.config, len(sample.dataset.b)
    is_sampled = config.rows_drawn(n) < n
    key = (job.id, trial.problem, is_sampled and trial.trial)
    if key not in last_instance:
        last_instance.clear()
        seed = derive(config.seed, trial.dataset, trial.trial)
        rows = power_of_two_rows(n, seed) if is_sampled else None
        data = data_of(sample, config, rows, centre=not job.experiment.times_centring)
        spec = job.record.problems.get(trial.problem, config.problem[0])  # It may solve nothing.
        kind = Validation if config.folds else Instance
        last_instance[key] = kind(data, spec.statement(), config, sample.dataset.columns)
    return last_instance[key]


def _measured(instance: Instance, job: Job, trial: Trial, seed: int) -> Outcome:
    """Our methods are timed in this process. A plug-in's whole trial runs in its worker."""
    experiment = job.experiment
    series = job.record.config.series(experiment.solves)[trial.series]
    kind = (job.id, trial.problem, trial.method, trial.sketch)
    if series.method.is_rival:  # Its worker warms up for each solve.
        return experiment.measure(instance, series, seed)
    if series.plug_in is None:
        return _when_warm(instance, experiment.measure, series, seed, kind)
    name, copy = series.plug_in.name, instance.for_worker(experiment.solves)
    worker = worker_for((Path.cwd(), job.record.plug_ins[name]))
    clock.wait_for_idle_threads()
    try:
        return worker.call(copy, _when_warm, experiment.measure, series, seed, kind)
    except Skipped:
        raise
    except Failure as error:
        remedy = ". The config's key 'patience' gives it longer" * isinstance(error, Overdue)
        raise Failure(f"the plug-in {name}: {error}{remedy}") from None
    finally:
        worker.release(clock.wait_for_idle_threads)


def _when_warm(
    instance: Instance, measure: Measure, series: Series, seed: int, kind: tuple
) -> Outcome:
    """With folds there is no call to warm up, since finding the true answer has made one."""
    if kind not in _warmed_up and not instance.config.folds:
        measure(instance, series._replace(stop=WARM_UP), seed)
        _warmed_up.add(kind)
    clock.wait_for_idle_threads()
    return clock.warm(partial(measure, instance, series, seed))
