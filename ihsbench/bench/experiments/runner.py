"""Run a config's grid into a folder, doing only what is not there yet."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from rich.progress import MofNCompleteColumn

from ihsbench import terminal
from ihsbench.bench.experiments import folders, grid, loader, provenance
from ihsbench.bench.experiments.config import Config
from ihsbench.bench.experiments.executor import Executor, this_process
from ihsbench.bench.experiments.experiment import Experiment
from ihsbench.bench.experiments.fields import NONE
from ihsbench.bench.experiments.grid import FAILED, SKIPPED, Trial
from ihsbench.bench.experiments.methods import plug_in_of
from ihsbench.bench.experiments.record import (
    DatasetRecord,
    RunRecord,
    combined,
    differences,
    read_record,
    refusal,
)
from ihsbench.bench.experiments.store import Store
from ihsbench.bench.experiments.trial import Job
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
) -> list[str]:
    """Run the trials that `folder` lacks, and return what went wrong.

    The config's files are relative to `base`. `experiments` holds every kind by name: the config's
    own, and any whose files may be in the way.
    """
    run = GridRun(config, experiments, base, folder, executor or this_process())
    with folders.locked(folder):
        if force:
            run.start_afresh()
        return run.complete()


class GridRun:
    """One config's trials in one folder. It adds to a store and a record as they finish."""

    store: Store

    def __init__(
        self,
        config: Config,
        experiments: Mapping[str, Experiment],
        base: Path,
        folder: Path,
        executor: Executor,
    ) -> None:
        self.config, self.experiment = config, experiments[config.experiment]
        self.folder, self.executor, self.sources = folder, executor, config.sources(base)
        self.specs = dict(zip(self.sources, config.datasets, strict=True))
        self.tables = [each.table for each in experiments.values()]
        labelled = [spec.model_copy(update={"name": label}) for label, spec in self.specs.items()]
        self.record = RunRecord(
            config=config.model_copy(update={"datasets": labelled}),
            datasets={},
            machines={machine.id: machine for machine in executor.machines},
            software=[provenance.software()],
            unavailable=[],
            plug_ins={x.name: plug_in_of(x).fingerprint() for x in config.plug_ins},
        )
        self._unavailable: dict[str, DatasetUnavailable] = {}

    def start_afresh(self) -> None:
        if files := folders.contents(self.folder, self.tables):
            kept = folders.set_aside(self.folder, files, move=True)
            terminal.note(f"The earlier results are kept in {kept}.")
            if (above := self.folder.parent / folders.REPORT).exists():
                terminal.note(f"{above} is out of date until 'ihsbench report' makes it again.")

    def complete(self) -> list[str]:
        self._open()
        config, solves = self.config, self.experiment.solves
        named = [name for name, spec in self.record.problems.items() if spec in config.problem]
        shape = named if solves else [NONE], config.series(solves), config.trials, config.seed
        trials = [trial for label in self.sources for trial in grid.rounds(label, *shape)]
        if done := sum(map(self.store.done, trials)):
            terminal.note(f"{done} of {len(trials)} trials are in {self.folder} already.")
        try:
            for label in self.sources:
                self._run([x for x in trials if x.dataset == label and not self.store.done(x)])
        except BaseException:
            with suppress(OSError):  # On a full disk the trials stay pending, which is as safe.
                self.store.merge()
            raise
        self.store.merge()
        return self._troubles(trials)

    def _open(self) -> None:
        """Join the earlier run, if there is one, once its trials are known to be comparable."""
        old, files = read_record(self.folder), folders.contents(self.folder, self.tables)
        if files and not old:
            raise refusal(self.folder, "it has no run.json to say how its results were made")
        self.store = Store(self.folder, self.experiment, old.config if old else None)
        others = {table.file for table in self.tables} - {self.experiment.table.file}
        holds_trials = self.store.ledger or any(path.name in others for path in files)
        if old and holds_trials:  # A run in which no trial ended binds nobody.
            for reason in differences(old, self.record) or self._changed_data(old):
                raise refusal(self.folder, reason)
            self.record = combined(old, self.record)
            self._drop_outdated(old)
        self._save_record()

    def _changed_data(self, old: RunRecord) -> Iterator[str]:
        for label in filter(old.datasets.__contains__, self.sources):
            with suppress(DatasetUnavailable):
                if self._loaded(label)[1].fingerprint != old.datasets[label].fingerprint:
                    yield f"the data of {label} has changed"

    def _drop_outdated(self, old: RunRecord) -> None:
        """Set aside the trials whose plug-in has been edited, or whose method has a new budget."""
        before, now = (each.versions(self.experiment.solves) for each in (old, self.record))
        outdated = [x for x in self.store.ledger if before.get(x.series) != now.get(x.series)]
        if any(map(self.store.done, outdated)):
            self.store.merge()
            files = folders.contents(self.folder, self.tables)
            kept = folders.set_aside(self.folder, files, move=False)
            names = sorted({x.method if x.sketch == NONE else x.sketch for x in outdated})
            terminal.note(
                f"The code or the budget has changed for {', '.join(names)}, so those trials are "
                f"run again. The folder as it was is kept in {kept}."
            )
        if outdated:
            self.store.drop(outdated)

    def _loaded(self, label: str) -> tuple[Sample, DatasetRecord]:
        """A dataset that cannot be had is asked for only once."""
        if label not in self._unavailable:
            try:
                return loader.loaded(
                    self.sources[label],
                    self.config.family,
                    self.specs[label].roles,
                    self.specs[label].rows,
                )
            except DatasetUnavailable as error:
                self._unavailable[label] = error
        raise self._unavailable[label]

    def _run(self, trials: list[Trial]) -> None:
        """Those that one dataset lacks."""
        if not trials:
            return
        label, record = trials[0].dataset, self.record
        try:
            sample, about = self._loaded(label)
        except DatasetUnavailable:
            terminal.note(f"{label} cannot be had; going on with the others.")
            record.unavailable.append(label)
            return self._save_record()
        record.datasets[label], scale = about, record.config.for_dataset(label, "scale")
        self._save_record()
        notes = [f"{label}: {about.n:,} × {about.d:,}, {len(trials)} trial(s)"]
        if self.config.subsample != "none" and about.n.bit_count() > 1:
            rows = 1 << about.n.bit_length() - 1
            notes += [f"each draws {rows:,} of the rows ('subsample: none' keeps all)"]
        if about.origin == "file" or sample.dataset.notes:
            notes += [f"the target is {sample.dataset.target}", *sample.dataset.notes]
        terminal.note("; ".join(notes))
        sample = loader.scaled(sample, scale)
        job = Job(record, self.experiment, f"{about.fingerprint}-{scale}")
        with terminal.progress(MofNCompleteColumn()) as bar:
            task = bar.add_task(label, total=len(trials))
            for batch in self._batches(trials):
                for finished in self.executor.run(sample, job, batch):
                    if finished.machine.id not in record.machines:  # a worker that joined late
                        record.machines[finished.machine.id] = finished.machine
                        self._save_record()
                    self.store.add(finished)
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
            if 2 * time.monotonic() - began > deadline:
                return

    def _save_record(self) -> None:
        self.record.write(self.folder, self.experiment.unused_keys)

    def _troubles(self, trials: list[Trial]) -> list[str]:
        """Say what was skipped, and return what failed or could not be had."""
        ended = {x: self.store.ledger[x] for x in trials if x in self.store.ledger}
        skips = {(x.method, end["note"]) for x, end in ended.items() if end["status"] == SKIPPED}
        for method, note in sorted(skips):
            terminal.note(f"Skipped {method}: {note}")
        failed: dict[tuple[str, str], set[str]] = {}  # what did, by dataset and cause
        for trial, end in ended.items():
            if end["status"] == FAILED:
                is_named = trial.method == NONE or end["note"].startswith("the plug-in")
                who = "a trial" if is_named else trial.method
                failed.setdefault((trial.dataset, end["note"]), set()).add(who)
        return [str(self._unavailable[label]) for label in self.record.unavailable] + [
            f"{min(who) if len(who) == 1 else f'{len(who)} methods'} failed on {dataset}: {note}"
            for (dataset, note), who in failed.items()
        ]
