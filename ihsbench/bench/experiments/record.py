"""run.json, which says how a folder's results were made, and whether a new run may add to them."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from ihsbench.bench.experiments import grid
from ihsbench.bench.experiments.config import Stop
from ihsbench.bench.experiments.fields import NONE
from ihsbench.bench.experiments.provenance import Machine, Software
from ihsbench.errors import InputError
from ihsbench.files import uncell, write_text

FORMAT = 2  # A run with the squared loss needs only format 1, and is written in that.
FILE = "run.json"


@dataclass(frozen=True)
class DatasetRecord:
    """A dataset as it was loaded, before any scaling or sampling."""

    fingerprint: str
    n: int
    d: int
    nnz: int
    origin: str


@dataclass
class RunRecord:
    """A run adds datasets and machines as it meets them, and writes the record again."""

    config: dict[str, Any]  # from `Config.resolved`; it stays JSON, as another version may read it
    datasets: dict[str, DatasetRecord]  # by label
    machines: dict[str, Machine]  # by the name that trials.csv gives each
    software: list[Software]  # in the order of use
    unavailable: list[str]  # labels of the datasets that the last run could not get

    @property
    def format(self) -> int:
        return FORMAT if "loss" in self.config else 1

    @property
    def stop(self) -> Stop | None:
        return Stop(**self.config["stop"]) if "stop" in self.config else None

    @property
    def setup(self) -> dict[str, Any]:
        """What separate runs of one experiment have in common."""
        data = {label: about.fingerprint for label, about in self.datasets.items()}
        hardware = {machine.hardware for machine in self.machines.values()}
        return self.config | {"seed": None, "trials": None, "data": data, "hardware": hardware}

    def trials_a_round(self) -> int:
        """Over all the datasets that could be had."""
        config = self.config
        cells = grid.cells(config.get("methods", [NONE]), config["sketches"], config["gammas"])
        datasets = {spec["name"] for spec in config["datasets"]} - set(self.unavailable)
        return len(datasets) * len(config.get("problem", [NONE])) * len(cells)

    def write(self, folder: Path) -> None:
        content = asdict(self) | {"format": self.format}
        write_text(folder / FILE, json.dumps(content, indent=1, ensure_ascii=False) + "\n")


def read_record(folder: Path) -> RunRecord | None:
    """None if the folder has no run.json."""
    path = folder / FILE
    if not path.exists():
        return None
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        version = content["format"]
        if version <= FORMAT:
            record = _with_plain_labels(TypeAdapter(RunRecord).validate_python(content))
            _ = record.stop, record.trials_a_round() * int(record.config["trials"])  # or raise
            return record
    except (ValueError, KeyError, TypeError, RecursionError, IsADirectoryError):
        raise damaged(path) from None
    raise InputError(f"{path} has format {version}, from a newer ihsbench. Upgrade ihsbench.")


def _with_plain_labels(record: RunRecord) -> RunRecord:
    """Some records of format 1 guard a label with an apostrophe, as the CSVs do."""
    specs = [spec | {"name": uncell(spec["name"])} for spec in record.config.get("datasets", [])]
    datasets = {uncell(label): about for label, about in record.datasets.items()}
    return replace(record, config=record.config | {"datasets": specs}, datasets=datasets)


def damaged(path: Path) -> InputError:
    remedy = "If it is a run of yours, restore it or run again with --force."
    return InputError(f"{path} is damaged, or was not written by ihsbench. {remedy}")


# Rows made under other values of these keys cannot be compared.
FIXED = (
    *("experiment", "problem", "loss", "intercept"),
    *("scale", "subsample", "subproblem", "stop", "seed"),
)
UNWRITTEN = {"loss": "squared", "intercept": False}  # defaults that run.json leaves out
# Other values of these only add trials, as more `trials` do.
GROWING = ("datasets", "methods", "sketches", "gammas")


def conflict(old: RunRecord, new: RunRecord) -> str | None:
    """Why the new run's trials could not be compared with the old, or None if they could."""
    for key in FIXED:
        before, now = (each.config.get(key, UNWRITTEN.get(key)) for each in (old, new))
        if not _compatible(key, before, now):
            return f"'{key}' was {before} and is now {now}"
    for machine in new.machines.values():
        if machine.hardware not in {each.hardware for each in old.machines.values()}:
            earlier = "; ".join(map(str, old.machines.values()))
            return f"the machine was {earlier} and is now {machine}"
    return None


def combined(old: RunRecord, new: RunRecord) -> RunRecord:
    """A record of all that the folder will hold once the new run has added to it."""
    config = dict(new.config)
    for key in config.keys() & GROWING:
        config[key] = _union(old.config[key], new.config[key])
    config["trials"] = max(old.config["trials"], new.config["trials"])
    same_software = old.software[-1:] == new.software
    software = old.software if same_software else old.software + new.software
    return replace(old, config=config, software=software, unavailable=[])


def refusal(folder: Path, reason: str) -> InputError:
    return InputError(
        f"new trials cannot be compared with those in {folder}: {reason}. Choose another folder "
        "with --out, or start afresh with --force, which keeps the old results."
    )


def _compatible(key: str, before: Any, now: Any) -> bool:
    if key == "problem" and before and now:  # Further kinds of problem may be added.
        return all(spec in now for spec in before)
    return before == now


def _union(first: list[Any], second: list[Any]) -> list[Any]:
    return first + [value for value in second if value not in first]
