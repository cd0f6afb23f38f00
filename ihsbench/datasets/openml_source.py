"""Datasets from OpenML.

The openml package finds a dataset. Its file then comes through our own download and ARFF reader,
because the package sets no time-out, pickles what it caches, and rounds sparse data to float32.

Nominal columns are encoded and gaps filled. Many classes become the commonest against the rest,
and of several targets the first is fitted. The description is kept as openml-ID.json, so that the
dataset loads again with no server.
"""

import csv
import queue
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import BaseModel

from ihsbench import terminal
from ihsbench.datasets import download
from ihsbench.datasets.cache import cached, data_dir, stored
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.files import write_text
from ihsbench.sketches.stream import derive
from ihsbench.tables import arff, selection
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.reading import explained

T = TypeVar("T")
# These end a parsed copy's name. Whatever changes the A or b that a file gives needs a new one.
READING, OLDER_READINGS = "-reading-3", ("-one-target", "")
FROM_OLDER = (
    "cannot be had, so a copy that an older ihsbench parsed is used. "
    "Its target and columns may differ from those that the file gives now."
)


class Description(BaseModel):
    """What OpenML says of a dataset. It is kept beside the file, so the server is asked once."""

    format: Literal[1] = 1
    url: str
    checksum: str | None
    targets: str  # as OpenML writes a list
    unused: list[str]  # the same, of columns that are not features, such as the rows' ids
    status: str


def load(identifier: str, options: ReadOptions) -> Dataset:
    """The dataset with this id. Each choice of options has its own parsed copy in the cache."""
    if not identifier.isdecimal():
        form = "openml:ID with a number, like openml:189"
        raise InputError(f"write an OpenML dataset as {form}, not {identifier!r}")
    options.refuse("OpenML", "target", "drop", "missing", "text")
    variant = derive(options.target, options.drop, options.missing, options.text)
    name = f"openml/{identifier}-{variant:x}"
    try:
        about = _description(identifier)
        if about.status != "active":
            terminal.note(f"Warning: OpenML lists dataset {identifier} as {about.status}")
        return cached(name + READING, lambda: _build(identifier, about, options))
    except DatasetUnavailable:
        if dataset := stored(name + READING):
            return dataset
        for dataset in filter(None, (stored(name + each) for each in OLDER_READINGS)):
            terminal.note(f"Warning: openml:{identifier} {FROM_OLDER}")
            return dataset
        raise


def _build(identifier: str, about: Description, options: ReadOptions) -> Dataset:
    """Text is encoded and gaps get the mean, unless they are dropped."""
    name, file = f"openml:{identifier}", f"openml-{identifier}.arff"
    # A file with the right hash would be no better for being fetched again.
    check = (lambda _: None) if about.checksum else arff.parse
    checked = download.obtain(name, file, [about.url], check, about.checksum, is_known=False)
    with explained(data_dir() / file):
        parsed = checked or arff.parse(data_dir() / file)
        targets = _names(about.targets, parsed.names) or parsed.labels
        options, notes = selection.with_targets(options, targets)
        unused = [name for each in about.unused for name in _names(each, parsed.names)]
        options = replace(
            options,
            drop=(*options.drop, *(x for x in unused if x in parsed.names and x != options.target)),
            missing="mean" if options.missing == "error" else options.missing,
            text="encode" if options.text == "error" else options.text,
        )
        dataset = arff.assemble(parsed, options, any_classes=True)
    return dataset.with_earlier_notes(notes).dense_if_narrow()


def _names(listing: str, known: list[str]) -> list[str]:
    """Separated by commas, and perhaps quoted, unless the whole is the name of a column."""
    if listing in known:
        return [listing]
    return [name.strip(" '") for name in next(csv.reader([listing], skipinitialspace=True)) if name]


def _description(identifier: str) -> Description:
    path = data_dir() / f"openml-{identifier}.json"
    with suppress(OSError, ValueError):
        return Description.model_validate_json(path.read_bytes())
    about = _ask(int(identifier))
    with suppress(OSError):
        write_text(path, about.model_dump_json())
    return about


def _ask(identifier: int) -> Description:
    import openml

    with _forgetful_client() as scratch:
        reply = _in_time(lambda: openml.datasets.get_dataset(identifier, download_data=False))
        replies = "".join(x.read_text("utf-8") for x in scratch.rglob("description.xml"))
    if isinstance(reply, Exception):
        raise DatasetUnavailable(
            f"openml:{identifier} cannot be had from {openml.config.server}: "
            f"{download.describe(reply)}. Check the id, or download its ARFF file from "
            f"https://www.openml.org/d/{identifier} and give that file's path instead."
        )
    status = re.search(r"<oml:status>\s*(\w+)", replies)  # The package does not pass it on.
    return Description(
        url=str(reply.url),
        checksum=f"md5:{reply.md5_checksum}" if reply.md5_checksum else None,
        targets=reply.default_target_attribute or "",
        unused=list(filter(None, [*(reply.ignore_attribute or ()), reply.row_id_attribute])),
        status=status[1] if status else "active",
    )


@contextmanager
def _forgetful_client() -> Iterator[Path]:
    """Within the block, the openml package gives up soon, and keeps its replies in this folder."""
    import openml

    before = openml.config.get_config_as_dict()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        openml.config.set_root_cache_directory(scratch)
        openml.config.set_retry_policy("human", 2)
        try:
            yield Path(scratch)
        finally:
            openml.config.set_root_cache_directory(before["cachedir"])
            openml.config.set_retry_policy(before["retry_policy"], before["connection_n_retries"])


def _in_time(request: Callable[[], T]) -> T | Exception:
    """What `request` returns or raises, or a TimeoutError if it takes too long."""
    replies: queue.Queue[T | Exception] = queue.Queue()

    def ask() -> None:
        try:
            replies.put(request())
        except Exception as error:
            replies.put(error)

    threading.Thread(target=ask, daemon=True).start()
    try:
        return replies.get(timeout=download.TIMEOUT)
    except queue.Empty:
        return TimeoutError(f"no answer for {download.TIMEOUT:g} s")
