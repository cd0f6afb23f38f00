"""Run a config's grid into a folder, doing only what is not there yet."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rich.progress import MofNCompleteColumn

from ihsbench import terminal
from ihsbench.bench.experiments import folders, grid, plugins, provenance
from ihsbench.bench.experiments.config import Config
from ihsbench.bench.experiments.executor import Executor, this_process
from ihsbench.bench.experiments.experiment import Experiment
from ihsbench.bench.experiments.fields import NONE
from ihsbench.bench.experiments.grid import Trial
from ihsbench.bench.experiments.loader import Loaded, Loader
from ihsbench.bench.experiments.record import (
    RunRecord,
    combined,
    conflict,
    read_record,
    refusal,
)
from ihsbench.bench.experiments.store import Store
from ihsbench.bench.experiments.trial import FAILED, SKIPPED, Finished, Job
from ihsbench.datasets.prepare import unit_variance
from ihsbench.errors import DatasetUnavailable
from ihsbench.tabular.sample import Sample


def run_grid(
    config: Config,
    experiments: Mapping[str, Experiment],
    base: Path,
    folder: Path,
    *,
    force: bool = False,
    executor: Executor | None = None,
) -> "GridRun":
    """Run the trials that `folder` lacks. The config's files are relative to `base`.

    `experiments` holds every kind by name: the config's own, and any whose files may be in the way.
    """
    experiment = experiments[config.experiment]
    loader = Loader(config, base)
    executor = executor or this_process()
    record = RunRecord(
        config=config.resolved(loader.labels, experiment),
        datasets={},
        machines={machine.id: machine for machine in executor.machines},
        software=[provenance.software()],
        unavailable=[],
    )
    with folders.locked(folder):
        old = _earlier_run(folder, experiments, force)
        store = Store(folder, experiment, old.stop if old else None)
        others = {each.table.file for each in experiments.values()} - {experiment.table.file}
        holds_trials = store.ledger or any((folder / name).exists() for name in others)
        if old and holds_trials:  # A run in which no trial ended binds nobody.
            if reason := conflict(old, record):
                raise refusal(folder, reason)
            record = combined(old, record)
        run = GridRun(config, experiment, loader.labels, store, record)
        run.complete(loader, executor)
    return run


def _earlier_run(
    folder: Path, experiments: Mapping[str, Experiment], force: bool
) -> RunRecord | None:
    """The record of the run to continue, if there is one. With `force`, set that run aside."""
    files = folders.contents(folder, [each.table for each in experiments.values()])
    if not files:
        return None
    if force:
        terminal.note(f"The earlier results are kept in {folders.set_aside(folder, files)}.")
        if (above := folder.parent / folders.REPORT).exists():
            terminal.note(f"{above} is out of date until 'ihsbench report' makes it again.")
        return None
    record = read_record(folder)
    if record is None:
        raise refusal(folder, "it has no run.json to say how its results were made")
    return record


class GridRun:
    """One config's trials in one folder. It adds to `store` and to `record` as they finish."""

    def __init__(
        self,
        config: Config,
        experiment: Experiment,
        labels: list[str],
        store: Store,
        record: RunRecord,
    ) -> None:
        self.config, self.experiment = config, experiment
        self.store, self.record = store, record
        self._trials = [
            trial for label in labels for trial in grid.trials(config, label, experiment.solves)
        ]
        self._ended = sum(map(store.done, self._trials))  # how many need no more work in this run
        self._load_errors: list[str] = []

    def complete(self, loader: Loader, executor: Executor) -> None:
        """Run what is missing, once the data is known to be that of the trials already there."""
        missing = self._missing()
        if changed := loader.changed(self.record.datasets, needed=missing):
            raise refusal(self.store.folder, f"the data of {changed[0]} has changed")
        self._save_record()
        if self._ended:
            count = f"{self._ended} of {len(self._trials)}"
            terminal.note(f"{count} trials are in {self.store.folder} already.")
        try:
            for label, trials in missing.items():
                self._run_dataset(label, trials, loader, executor)
        except BaseException:
            with suppress(OSError):  # On a full disk the trials stay pending, which is as safe.
                self.store.merge()
            raise
        self.store.merge()
        for line in self._skips():
            terminal.note(line)

    def troubles(self) -> list[str]:
        """What went wrong, which is nothing if every trial has run."""
        failed: dict[tuple[str, str], set[str]] = {}  # what did, by dataset and cause
        for trial, note in self._ended_as(FAILED):
            plug_in = plugins.foreign_name(trial.method, trial.sketch)  # The note names it.
            what = "a trial" if plug_in or trial.method == NONE else trial.method
            failed.setdefault((trial.dataset, note), set()).add(what)
        lines = [
            f"{min(who) if len(who) == 1 else f'{len(who)} methods'} failed on {dataset}: {note}"
            for (dataset, note), who in failed.items()
        ]
        return [*self._load_errors, *lines]

    def _missing(self) -> dict[str, list[Trial]]:
        """The trials to run, by dataset."""
        missing: dict[str, list[Trial]] = {}
        for trial in self._trials:
            if not self.store.done(trial):
                missing.setdefault(trial.dataset, []).append(trial)
        return missing

    def _run_dataset(
        self, label: str, trials: list[Trial], loader: Loader, executor: Executor
    ) -> None:
        try:
            loaded = loader.take(label)
        except DatasetUnavailable as error:
            terminal.note(f"{label} cannot be had; going on with the others.")
            self._load_errors.append(str(error))
            self.record.unavailable.append(label)
            self._save_record()
            return
        self._record(label, loaded, len(trials))
        sample = self._scaled(loaded.sample)
        del loaded  # Only the scaled copy need stay in memory.
        data_key = f"{self.record.datasets[label].fingerprint}-{self.config.scale}"
        job = Job(self.config, self.experiment, data_key)
        with terminal.progress(MofNCompleteColumn()) as bar:
            task = bar.add_task(label, total=len(self._trials), completed=self._ended)
            bar.refresh()
            for batch in self._batches(trials):
                for finished in executor.run(sample, job, batch):
                    self._add(finished)
                    bar.update(task, advance=1, refresh=True)

    def _batches(self, trials: list[Trial]) -> Iterator[list[Trial]]:
        """All at once or, under a limit of minutes, a round at a time while another should fit."""
        if self.config.minutes is None:
            yield trials
            return
        deadline = time.monotonic() + 60 * self.config.minutes
        for number in sorted({trial.trial for trial in trials}):
            began = time.monotonic()
            yield [trial for trial in trials if trial.trial == number]
            now = time.monotonic()
            if now + (now - began) > deadline:
                return

    def _record(self, label: str, loaded: Loaded, trial_count: int) -> None:
        """Put a dataset on record, and tell the user of it."""
        dataset, about = loaded.sample.dataset, loaded.record
        self.record.datasets[label] = about
        self._save_record()
        notes = [f"{label}: {about.n:,} × {about.d:,}, {trial_count} trial(s)"]
        if about.origin == "file" or dataset.notes:
            notes += [f"the target is {dataset.target}", *dataset.notes]
        terminal.note("; ".join(notes))

    def _scaled(self, sample: Sample) -> Sample:
        if self.config.scale == "none":
            return sample
        centre = self.config.scale == "unit-variance"
        return replace(sample, dataset=unit_variance(sample.dataset, centre))

    def _add(self, finished: Finished) -> None:
        if finished.machine.id not in self.record.machines:  # a worker that joined late
            self.record.machines[finished.machine.id] = finished.machine
            self._save_record()
        self.store.add(finished)
        self._ended += 1

    def _save_record(self) -> None:
        self.record.write(self.store.folder)

    def _skips(self) -> list[str]:
        lines = [f"Skipped {trial.method}: {note}" for trial, note in self._ended_as(SKIPPED)]
        return list(dict.fromkeys(lines))

    def _ended_as(self, status: str) -> list[tuple[Trial, str]]:
        """The config's trials that have this status, each with its note."""
        ledger = self.store.ledger
        return [
            (trial, ledger[trial]["note"])
            for trial in self._trials
            if trial in ledger and ledger[trial]["status"] == status
        ]
