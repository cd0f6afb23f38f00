"""Datasets from OpenML: its description of one, and then the ARFF file that this names.

Nominal columns are encoded and gaps filled. Many classes become the commonest against the rest,
and of several targets the first is fitted.
"""

import csv
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from ihsbench import terminal
from ihsbench.datasets import download
from ihsbench.datasets.cache import cached, data_dir, stored
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.sketches.stream import derive
from ihsbench.tables import arff, selection
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.reading import explained

API = "https://www.openml.org/api/v1/json/data"
# These end a parsed copy's name. Whatever changes the A or b that a file gives needs a new one.
READING, OLDER_READINGS = "-reading-3", ("-one-target", "")
FROM_OLDER = (
    "cannot be had, so a copy that an older ihsbench parsed is used. "
    "Its target and columns may differ from those that the file gives now."
)


def load(identifier: str, options: ReadOptions) -> Dataset:
    """The dataset with this id. Each choice of options has its own parsed copy in the cache."""
    if not identifier.isdecimal():
        form = "openml:ID with a number, like openml:189"
        raise InputError(f"write an OpenML dataset as {form}, not {identifier!r}")
    options.refuse("OpenML", "target", "drop", "missing", "text")
    variant = derive(options.target, options.drop, options.missing, options.text)
    name = f"openml/{identifier}-{variant:x}"
    try:
        about = download.obtain(
            f"openml:{identifier}",
            f"openml-{identifier}.json",
            [f"{API}/{identifier}"],
            _description,
            is_known=False,
        )
        if about["status"] != "active":
            terminal.note(f"Warning: OpenML lists dataset {identifier} as {about['status']}")
        return cached(name + READING, lambda: _build(identifier, about, options))
    except DatasetUnavailable as error:
        if dataset := stored(name + READING):
            return dataset
        for dataset in filter(None, (stored(name + each) for each in OLDER_READINGS)):
            terminal.note(f"Warning: openml:{identifier} {FROM_OLDER}")
            return dataset
        hint = "OpenML answers HTTP 412 to an id that it does not know."
        raise DatasetUnavailable(f"{error}\n{hint}") from None


def _build(identifier: str, about: dict[str, Any], options: ReadOptions) -> Dataset:
    """Text is encoded and gaps get the mean, unless they are dropped."""
    name, file = f"openml:{identifier}", f"openml-{identifier}.arff"
    # A file with the right hash would be no better for being fetched again.
    check = (lambda _: None) if about["checksum"] else arff.parse
    checked = download.obtain(name, file, [about["url"]], check, about["checksum"], is_known=False)
    with explained(data_dir() / file):
        parsed = checked or arff.parse(data_dir() / file)
        targets = _names(about["targets"], parsed.names) or parsed.labels
        options, notes = selection.with_targets(options, targets)
        unused = [name for each in about["unused"] for name in _names(each, parsed.names)]
        options = replace(
            options,
            drop=(*options.drop, *(x for x in unused if x in parsed.names and x != options.target)),
            missing="mean" if options.missing == "error" else options.missing,
            text="encode" if options.text == "error" else options.text,
        )
        dataset = arff.assemble(parsed, options, any_classes=True)
    return dataset.with_earlier_notes(notes).dense_if_narrow()


def _names(listing: str, known: list[str]) -> list[str]:
    """The columns in one of OpenML's lists, where commas separate names that may be quoted."""
    if listing in known:
        return [listing]
    return [name.strip(" '") for name in next(csv.reader([listing], skipinitialspace=True)) if name]


def _description(path: Path) -> dict[str, Any]:
    """What we need of OpenML's reply. A cached description of format 1 holds just that."""
    try:
        content = json.loads(path.read_bytes())
        if content.get("format") == 1:
            return content
        about = content["data_set_description"]
        ignored = about.get("ignore_attribute", [])
        ignored = [ignored] if isinstance(ignored, str) else ignored
        return {
            "url": about["url"],
            "checksum": f"md5:{about['md5_checksum']}" if about.get("md5_checksum") else None,
            "targets": about.get("default_target_attribute", ""),
            "unused": [*ignored, about.get("row_id_attribute", "")],  # columns that are no features
            "status": about.get("status", "active"),
        }
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError("it is not OpenML's description of a dataset") from None
