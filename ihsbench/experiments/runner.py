"""Run a config's grid into a folder, doing only what is not there yet."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.progress import MofNCompleteColumn

from ihsbench import terminal
from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.prepare import unit_variance
from ihsbench.datasets.sources import Source
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.experiments import grid, provenance, store
from ihsbench.experiments.config import Config
from ihsbench.experiments.grid import Trial
from ihsbench.experiments.trial import TABLES, Finished, release, run_trial
from ihsbench.kernels.memory import require_square

# Rows made under other values of these keys cannot be compared. Every other key only adds trials.
FIXED = ("experiment", "problem", "scale", "subsample", "subproblem", "stop", "seed")


@dataclass(frozen=True)
class Workforce:
    """Who runs the trials."""

    machines: list[dict[str, Any]]
    run: Callable[[Dataset, str, Config, list[Trial]], Iterator[Finished]]


def this_process() -> Workforce:
    def run(dataset: Dataset, fingerprint: str, config: Config, trials: list[Trial]) -> Iterator[Finished]:
        yield from (run_trial(dataset, fingerprint, config, trial) for trial in trials)
        release()

    return Workforce([provenance.machine()], run)


def run_grid(
    config: Config, base: Path, folder: Path, *, force: bool = False, workforce: Workforce | None = None
) -> list[str]:
    """Return what went wrong, which is nothing if every trial has run. Files are relative to `base`."""
    sources, workforce = config.sources(base), workforce or this_process()
    with store.locked(folder):
        if force and (kept := store.set_aside(folder)):
            terminal.note(f"The earlier results are kept in {kept}.")
        record = _continued(folder, config.resolved(list(sources)), workforce.machines)
        results = store.Store(folder, TABLES[config.experiment])
        wanted = {label: grid.trials(config, label) for label in sources}
        _check_data(folder, record, sources)
        store.write_run(folder, record)
        try:
            troubles = _work(config, sources, wanted, record, results, workforce)
        except BaseException:
            with suppress(OSError):  # On a full disk the trials stay pending, which is just as safe.
                results.merge()
            raise
        results.merge()
    entries = [results.ledger[trial] for trials in wanted.values() for trial in trials if trial in results.ledger]
    for line in dict.fromkeys(f"Skipped {e['method']}: {e['note']}" for e in entries if e["status"] == "skipped"):
        terminal.note(line)
    failed = (f"{e['method']} failed on {e['dataset']}: {e['note']}" for e in entries if e["status"] == "failed")
    return [*troubles, *dict.fromkeys(line.removeprefix("none ") for line in failed)]


def _work(
    config: Config,
    sources: dict[str, Source],
    wanted: dict[str, list[Trial]],
    record: dict[str, Any],
    results: store.Store,
    workforce: Workforce,
) -> list[str]:
    todo = {label: [trial for trial in trials if not results.done(trial)] for label, trials in wanted.items()}
    total, left = sum(map(len, wanted.values())), sum(map(len, todo.values()))
    if left < total:
        terminal.note(f"{total - left} of {total} trials are in {results.folder} already.")
    troubles = []
    for label in (label for label in todo if todo[label]):
        try:
            dataset = sources[label].load()
        except DatasetUnavailable as error:
            terminal.note(f"{label} cannot be had; going on with the others.")
            troubles.append(str(error))
            record["unavailable"].append(label)
            store.write_run(results.folder, record)
            continue
        if all(spec.kind != "svm" for spec in config.problem):
            require_square(dataset.A.shape[1])
        (n, d), fingerprint, origin = dataset.A.shape, dataset.fingerprint(), sources[label].origin
        record["datasets"][label] = {"fingerprint": fingerprint, "n": n, "d": d, "nnz": dataset.nnz, "origin": origin}
        store.write_run(results.folder, record)
        said = [f"the target is {dataset.target}", *dataset.notes] if origin == "file" or dataset.notes else []
        terminal.note("; ".join([f"{label}: {n:,} × {d:,}, {len(todo[label])} trials", *said]))
        if config.scale == "unit-variance":
            dataset = unit_variance(dataset)
        with terminal.progress(MofNCompleteColumn()) as bar:
            task = bar.add_task(label, total=total, completed=total - left)
            bar.refresh()
            for finished in workforce.run(dataset, f"{fingerprint}-{config.scale}", config, todo[label]):
                if (machine := provenance.machine_id(finished.machine)) not in record["machines"]:
                    record["machines"][machine] = finished.machine
                    store.write_run(results.folder, record)
                results.add(finished)
                left -= 1
                bar.update(task, advance=1, refresh=True)
    return troubles


def _continued(folder: Path, config: dict[str, Any], machines: list[dict[str, Any]]) -> dict[str, Any]:
    """run.json for this run, if it may add to what the folder holds."""
    old, software = store.read_run(folder), provenance.software()
    started = {**software, "date": time.strftime("%Y-%m-%d", time.gmtime())}
    if old is None and store.contents(folder):
        raise _incomparable(folder, "it has no run.json to say how its results were made")
    if old is None or not store.Store(folder, TABLES[old["config"]["experiment"]]).ledger:  # No trial has ended.
        kinds = {provenance.machine_id(machine): machine for machine in machines}
        return {"config": config, "datasets": {}, "machines": kinds, "software": [started], "unavailable": []}
    for key in FIXED:
        before, now = old["config"].get(key), config.get(key)
        if before != now and not (key == "problem" and before and now and all(spec in now for spec in before)):
            raise _incomparable(folder, f"'{key}' was {before} and is now {now}")
    for machine in machines:
        if provenance.machine_id(machine) not in old["machines"]:
            before = "; ".join(map(provenance.describe, old["machines"].values()))
            raise _incomparable(folder, f"the machine was {before} and is now {provenance.describe(machine)}")
    for key in ("datasets", "methods", "sketches", "gammas"):  # The record covers all that the folder holds.
        if key in config:
            config[key] = old["config"][key] + [value for value in config[key] if value not in old["config"][key]]
    config["trials"] = max(config["trials"], old["config"]["trials"])
    same = all(old["software"][-1][key] == software[key] for key in software)
    return {**old, "config": config, "software": old["software"] + [started] * (not same), "unavailable": []}


def _check_data(folder: Path, record: dict[str, Any], sources: dict[str, Source]) -> None:
    """Before anything is added, make sure that the datasets already in the folder are still the same."""
    for label in sources.keys() & record["datasets"].keys():
        with suppress(DatasetUnavailable):
            if sources[label].load().fingerprint() != record["datasets"][label]["fingerprint"]:
                raise _incomparable(folder, f"the data of {label} has changed")


def _incomparable(folder: Path, reason: str) -> InputError:
    return InputError(
        f"new trials cannot be compared with those in {folder}: {reason}. Choose another folder with --out, or start "
        "afresh with --force, which keeps the old results."
    )
