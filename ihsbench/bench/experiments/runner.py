"""Run a config's grid of trials into a folder, doing only what is not there yet."""

import hashlib
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from rich.progress import MofNCompleteColumn

from ihsbench import terminal
from ihsbench.bench.experiments import folders, provenance
from ihsbench.bench.experiments.cluster import Cluster
from ihsbench.bench.experiments.config import Config
from ihsbench.bench.experiments.entries import NONE
from ihsbench.bench.experiments.experiment import FAILED, SKIPPED, Experiment, Trial
from ihsbench.bench.experiments.methods import plug_in_of
from ihsbench.bench.experiments.record import (
    DatasetRecord,
    RunRecord,
    combined,
    differences,
    read_record,
)
from ihsbench.bench.experiments.store import Store
from ihsbench.bench.experiments.trial import Job, last_instance, run_trial
from ihsbench.datasets.prepare import unit_variance
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.tabular.sample import Sample, load


class Run:
    """One config's trials in one folder, in this process or on a cluster.

    The config's files are relative to `base`. `experiments` holds every kind by name: the config's
    own, and any whose files may be in the way.
    """

    store: Store

    def __init__(
        self,
        config: Config,
        experiments: Mapping[str, Experiment],
        base: Path,
        folder: Path,
        cluster: Cluster | None = None,
    ) -> None:
        self.config, self.experiment = config, experiments[config.experiment]
        self.folder, self.cluster, self.sources = folder, cluster, config.sources(base)
        self.specs = dict(zip(self.sources, config.datasets, strict=True))
        self.tables = [each.table for each in experiments.values()]
        labelled = [spec.model_copy(update={"name": label}) for label, spec in self.specs.items()]
        self.record = RunRecord(
            config=config.model_copy(update={"datasets": labelled}),
            datasets={},
            machines={x.id: x for x in (cluster.machines if cluster else [provenance.machine()])},
            software=[provenance.software()],
            unavailable=[],
            plug_ins={x.name: plug_in_of(x).fingerprint() for x in config.plug_ins},
        )

    def complete(self, force: bool) -> list[str]:
        """Run the trials that the folder lacks, or all with `force`. Return what went wrong."""
        with folders.locked(self.folder):
            self._open(force)
            trials, unavailable = self._grid(), []
            if done := sum(trial in self.store.rows for trial in trials):
                terminal.note(f"{done} of {len(trials)} trials are in {self.folder} already.")
            missing = [trial for trial in trials if trial not in self.store.rows]
            try:
                for label in dict.fromkeys(trial.dataset for trial in missing):
                    unavailable += self._run(label, [x for x in missing if x.dataset == label])
            except BaseException:
                with suppress(OSError):  # On a full disk the trials stay pending, which is as safe.
                    self.store.merge()
                raise
            self.store.merge()
        return unavailable + self._failures(trials)

    def _grid(self) -> list[Trial]:
        """The config's trials, in rounds that share their rows and x*.

        Each round has a seeded order of its own, so that drift in the machine favours no series.
        """
        config, solves, trials = self.config, self.experiment.solves, []
        named = [name for name, spec in self.record.problems.items() if spec in config.problem]
        series = config.series(solves)
        for label, problem, k in product(
            self.sources, named if solves else [NONE], range(config.trials)
        ):
            one_round = (Trial(label, problem, *key, k) for key in series)
            trials += sorted(one_round, key=lambda trial: trial.seed(config.seed))
        return trials

    def _open(self, force: bool) -> None:
        """Set an earlier run aside or, once its trials are known to be comparable, join it."""
        if force and (files := folders.contents(self.folder, self.tables)):
            kept = folders.set_aside(self.folder, files, move=True)
            terminal.note(f"The earlier results are kept in {kept}.")
            if (above := self.folder.parent / folders.REPORT).exists():
                terminal.note(f"{above} is out of date until 'ihsbench report' makes it again.")
        old, files = read_record(self.folder), folders.contents(self.folder, self.tables)
        if files and not old:
            raise self._refusal("it has no run.json to say how its results were made")
        self.store = Store(self.folder, self.experiment, old.config if old else None)
        others = {table.file for table in self.tables} - {self.experiment.table.file}
        holds_trials = self.store.ledger or any(path.name in others for path in files)
        if old and holds_trials:  # A run in which no trial ended binds nobody.
            for reason in differences(old, self.record) or self._changed_data(old):
                raise self._refusal(reason)
            self.record = combined(old, self.record)
            self._drop_outdated(old)
        self._save_record()

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"new trials cannot be compared with those in {self.folder}: {reason}. Choose another "
            "folder with --out, or start afresh with --force, which keeps the old results."
        )

    def _changed_data(self, old: RunRecord) -> Iterator[str]:
        for label in filter(old.datasets.__contains__, self.sources):
            with suppress(DatasetUnavailable):
                if self._load(label)[1].fingerprint != old.datasets[label].fingerprint:
                    yield f"the data of {label} has changed"

    def _drop_outdated(self, old: RunRecord) -> None:
        """Set aside the trials whose plug-in has been edited, or whose method has a new budget."""
        before, now = (each.versions(self.experiment.solves) for each in (old, self.record))
        outdated = [x for x in self.store.ledger if before.get(x.series) != now.get(x.series)]
        if any(trial in self.store.rows for trial in outdated):
            self.store.merge()
            files = folders.contents(self.folder, self.tables)
            kept = folders.set_aside(self.folder, files, move=False)
            names = sorted({x.method if x.sketch == NONE else x.sketch for x in outdated})
            terminal.note(
                f"The code or the budget has changed for {', '.join(names)}, so those trials are "
                f"run again. The folder as it was is kept in {kept}."
            )
        if outdated:
            self.store.merge(without=outdated)

    def _load(self, label: str) -> tuple[Sample, DatasetRecord]:
        """A dataset, read as the loss needs it, and its description for run.json."""
        source, spec, loss = self.sources[label], self.specs[label], self.config.family
        try:
            sample = load(
                source.in_two_classes() if loss.name == "logistic" else source, loss, spec.roles
            )
        except InputError as error:
            is_named = str(error).startswith(label)
            raise InputError(str(error) if is_named else f"{label}: {error}") from None
        dataset, offsets = sample.dataset, sample.offsets
        if spec.rows and spec.rows < len(dataset.b):
            kept = np.sort(
                np.random.default_rng(0).choice(len(dataset.b), spec.rows, replace=False)
            )
            dataset = replace(dataset, A=dataset.A[kept], b=dataset.b[kept])
            offsets = None if offsets is None else offsets[kept]
        dataset = dataset.dense_if_narrow()
        fingerprint, (n, d) = dataset.fingerprint(), dataset.A.shape
        if offsets is not None:
            added = offsets.astype("<f8").tobytes()
            fingerprint = hashlib.sha256(fingerprint.encode() + added).hexdigest()
        sample = replace(
            sample, dataset=dataset, offsets=offsets, baselines=tuple(dataset.baselines())
        )
        return sample, DatasetRecord(fingerprint, n, d, dataset.nnz, source.origin)

    def _run(self, label: str, trials: list[Trial]) -> list[str]:
        """Run one dataset's trials, or return why the dataset cannot be had."""
        try:
            sample, self.record.datasets[label] = self._load(label)
        except DatasetUnavailable as error:
            terminal.note(f"{label} cannot be had; going on with the others.")
            self.record.unavailable.append(label)
            return [str(error)]
        finally:
            self._save_record()
        self._announce(label, sample, len(trials))
        if (scale := self.record.config.for_dataset(label, "scale")) != "none":
            centre, dummies = not scale.endswith("uncentred"), not scale.endswith("except-dummies")
            sample = replace(sample, dataset=unit_variance(sample.dataset, centre, dummies))
        job = Job(self.record, self.experiment, uuid.uuid4().hex)
        with terminal.progress(MofNCompleteColumn()) as bar:
            task = bar.add_task(label, total=len(trials))
            for batch in self._batches(trials):
                here = (run_trial(sample, job, trial) for trial in batch)
                for finished in self.cluster.run(sample, job, batch) if self.cluster else here:
                    if finished.machine.id not in self.record.machines:  # a worker that joined late
                        self.record.machines[finished.machine.id] = finished.machine
                        self._save_record()
                    self.store.add(finished)
                    bar.update(task, advance=1, refresh=True)
        last_instance.clear()
        return []

    def _announce(self, label: str, sample: Sample, count: int) -> None:
        about = self.record.datasets[label]
        notes = [f"{label}: {about.n:,} × {about.d:,}, {count} trial(s)"]
        if (rows := self.config.rows_drawn(about.n)) < about.n:
            notes += [f"each draws {rows:,} of the rows ('subsample: none' keeps all)"]
        if about.origin == "file" or sample.dataset.notes:
            notes += [f"the target is {sample.dataset.target}", *sample.dataset.notes]
        terminal.note("; ".join(notes))

    def _batches(self, trials: list[Trial]) -> Iterator[list[Trial]]:
        """All at once or, under a limit of minutes, a round at a time while another should fit."""
        if self.config.minutes is None:
            yield trials
            return
        deadline = time.monotonic() + 60 * self.config.minutes
        for number in sorted({trial.trial for trial in trials}):
            began = time.monotonic()
            yield [trial for trial in trials if trial.trial == number]
            if 2 * time.monotonic() - began > deadline:
                return

    def _save_record(self) -> None:
        self.record.write(self.folder, self.experiment.unused_keys)

    def _failures(self, trials: list[Trial]) -> list[str]:
        """Note each method that was skipped, and return a line for each cause of failure."""
        ended = {x: self.store.ledger[x] for x in trials if x in self.store.ledger}
        skips = {(x.method, end["note"]) for x, end in ended.items() if end["status"] == SKIPPED}
        for method, note in sorted(skips):
            terminal.note(f"Skipped {method}: {note}")
        failed: dict[tuple[str, str], set[str]] = {}  # the methods, by dataset and cause
        for trial, end in ended.items():
            if end["status"] == FAILED:
                is_named = trial.method == NONE or end["note"].startswith("the plug-in")
                who = "a trial" if is_named else trial.method
                failed.setdefault((trial.dataset, end["note"]), set()).add(who)
        return [
            f"{min(who) if len(who) == 1 else f'{len(who)} methods'} failed on {dataset}: {note}"
            for (dataset, note), who in failed.items()
        ]
