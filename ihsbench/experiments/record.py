"""run.json, which says how a folder's results were made."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from ihsbench.errors import InputError
from ihsbench.experiments import grid
from ihsbench.experiments.config import Stop
from ihsbench.experiments.fields import NONE
from ihsbench.experiments.provenance import Machine, Software
from ihsbench.files import uncell, write_text

FORMAT = 1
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
    def stop(self) -> Stop | None:
        return Stop(**self.config["stop"]) if "stop" in self.config else None

    def trials_a_round(self) -> int:
        """Over all the datasets that could be had."""
        config = self.config
        cells = grid.cells(config.get("methods", [NONE]), config["sketches"], config["gammas"])
        datasets = {spec["name"] for spec in config["datasets"]} - set(self.unavailable)
        return len(datasets) * len(config.get("problem", [NONE])) * len(cells)

    def write(self, folder: Path) -> None:
        content = asdict(self) | {"format": FORMAT}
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
