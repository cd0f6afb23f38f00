"""Whether a run may add to what a folder holds, and the record that then covers both."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ihsbench.errors import InputError
from ihsbench.experiments.record import RunRecord

# Rows made under other values of these keys cannot be compared.
FIXED = ("experiment", "problem", "intercept", "scale", "subsample", "subproblem", "stop", "seed")
# Other values of these only add trials, as more `trials` do.
GROWING = ("datasets", "methods", "sketches", "gammas")


def conflict(old: RunRecord, new: RunRecord) -> str | None:
    """Why the new run's trials could not be compared with the old, or None if they could."""
    for key in FIXED:
        before, now = old.config.get(key), new.config.get(key)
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
