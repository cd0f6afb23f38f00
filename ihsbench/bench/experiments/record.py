"""run.json, which says how a folder's results were made, and whether a new run may add to them."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from ihsbench.bench.experiments.config import Config, SeriesKey
from ihsbench.bench.experiments.entries import distinct, with_parameters
from ihsbench.bench.experiments.provenance import Machine, Software
from ihsbench.errors import InputError
from ihsbench.files import uncell, write_text
from ihsbench.problems.spec import ProblemSpec

FORMAT = 3
FILE = "run.json"
# Trials under other values of these keys cannot be compared.
FIXED = (
    *("experiment", "loss", "intercept", "scale"),
    *("subsample", "subproblem", "stop", "seed", "folds", "threads"),
)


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

    config: Config  # with labels in place of the datasets' paths
    datasets: dict[str, DatasetRecord]  # by label
    machines: dict[str, Machine]  # by the name that trials.csv gives each
    software: list[Software]  # in the order of use
    unavailable: list[str]  # labels of the datasets that the last run could not get
    plug_ins: dict[str, str] = field(default_factory=dict)  # each one's fingerprint
    problem_names: list[str] = field(default_factory=list)  # those that earlier runs gave, in order

    @property
    def problems(self) -> dict[str, ProblemSpec]:
        """The config's problems, by their names in the result files.

        A name is the kind, as "lasso", or "lasso(lambda=1)" if the kind is swept. A problem keeps
        its first name even if a later run adds a sweep, so that its stored rows still match.
        """
        specs = self.config.problem
        kinds = [spec.kind for spec in specs]
        names = [
            with_parameters(spec.kind, parameters_of(spec) if kinds.count(spec.kind) > 1 else {})
            for spec in specs[len(self.problem_names) :]
        ]
        return dict(zip([*self.problem_names, *names], specs, strict=True))

    @property
    def setup(self) -> tuple[object, ...]:
        """What separate runs of one experiment must share, if they are to be read as one."""
        data = {label: about.fingerprint for label, about in self.datasets.items()}
        hardware = {machine.hardware for machine in self.machines.values()}
        config = self.config.model_dump(exclude={"seed", "trials", "patience"})
        return config, data, hardware, self.plug_ins, self.problems

    def versions(self, solves: bool) -> dict[SeriesKey, object]:
        """For each series, the budget and the code that all its trials must share."""
        return {
            key: (each.stop, each.plug_in and self.plug_ins.get(each.plug_in.name))
            for key, each in self.config.series(solves).items()
        }

    def as_json(self, unused_keys: Collection[str]) -> dict[str, Any]:
        """The content of run.json, with every default of the config filled in."""
        config, names = self.config, list(self.problems)
        content = _ADAPTER.dump_python(self, exclude={"config"}) | {"problem_names": names}
        left_out = {*unused_keys, "patience"}  # That changes no result.
        keys = config.model_dump(by_alias=True, exclude_none=True, exclude=left_out)
        keys["datasets"] = [
            spec.model_dump(exclude_defaults=True, exclude={"target_file"})
            for spec in config.datasets
        ]
        text = json.dumps({"format": FORMAT, "config": keys} | content)
        return json.loads(text, parse_constant=str)  # JSON has no infinity.

    def write(self, folder: Path, unused_keys: Collection[str]) -> None:
        text = json.dumps(self.as_json(unused_keys), indent=1, ensure_ascii=False)
        write_text(folder / FILE, text + "\n")


_ADAPTER = TypeAdapter(RunRecord)


def parameters_of(spec: ProblemSpec) -> dict[str, Any]:
    return spec.model_dump(by_alias=True, exclude_none=True, exclude={"kind"})


def read_record(folder: Path) -> RunRecord | None:
    """None if the folder has no run.json."""
    path = folder / FILE
    if not path.exists():
        return None
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        if content["format"] <= FORMAT:
            # Some records of format 1 guard a label with an apostrophe, as the CSVs do.
            content["datasets"] = {uncell(key): each for key, each in content["datasets"].items()}
            for spec in content["config"]["datasets"]:
                spec["name"] = uncell(spec["name"])
            record = _ADAPTER.validate_python(content)
            return replace(record, problem_names=list(record.problems))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, IsADirectoryError):
        raise damaged(path) from None
    fault = f"{path} has format {content['format']}, from a newer ihsbench"
    raise InputError(f"{fault}. Upgrade ihsbench.")


def damaged(path: Path) -> InputError:
    remedy = "If it is a run of yours, restore it or run again with --force."
    return InputError(f"{path} is damaged, or was not written by ihsbench. {remedy}")


def differences(old: RunRecord, new: RunRecord) -> list[str]:
    """Why the trials of two runs cannot be pooled."""
    before, now = old.config, new.config
    pairs = {f"'{key}'": (getattr(before, key), getattr(now, key)) for key in FIXED}
    for name in {x.name for x in before.datasets} & {x.name for x in now.datasets}:
        scales = before.for_dataset(name, "scale"), now.for_dataset(name, "scale")
        pairs[f"the scale of {name}" if before.scale == now.scale else "'scale'"] = scales
    if not any(spec in before.problem for spec in now.problem):
        pairs["'problem'"] = _in_short(before.problem), _in_short(now.problem)
    for machine in new.machines.values():
        if not any(known.is_like(machine) for known in old.machines.values()):
            pairs["the machine"] = "; ".join(map(str, old.machines.values())), machine
    return [
        f"{what} was {was} and is now {is_}" for what, (was, is_) in pairs.items() if was != is_
    ]


def _in_short(specs: list[ProblemSpec]) -> str:
    return ", ".join(with_parameters(spec.kind, parameters_of(spec)) for spec in specs)


def combined(old: RunRecord, new: RunRecord) -> RunRecord:
    """A record of all that the folder will hold once the new run has added to it.

    An entry of the new config replaces its namesake. Those of an edited plug-in are dropped.
    """
    before, now = old.config, new.config
    edited = {name for name, code in new.plug_ins.items() if old.plug_ins.get(name) != code}
    grown: dict[str, Any] = {"trials": max(before.trials, now.trials)}
    grown["datasets"] = list({x.name: x for x in (*before.datasets, *now.datasets)}.values())
    for key in ("problem", "gammas"):
        grown[key] = distinct(getattr(before, key) + getattr(now, key))
    for key in ("methods", "sketches"):
        kept = [entry for entry in getattr(before, key) if entry.name not in edited]
        grown[key] = list({(x.key, x.gamma): x for x in (*kept, *getattr(now, key))}.values())
    return replace(
        old,
        config=now.model_copy(update=grown),
        software=old.software + new.software * (old.software[-1:] != new.software),
        unavailable=[],
        plug_ins=old.plug_ins | new.plug_ins,
    )
