"""Datasets from OpenML.

The openml package finds a dataset. Its file then comes through our own download and ARFF reader,
because the package sets no time-out, pickles what it caches, and rounds sparse data to float32.
"""

import queue
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

from ihsbench.datasets import download
from ihsbench.datasets.cache import cached
from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.formats import arff
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.sketches.stream import derive

T = TypeVar("T")


@dataclass(frozen=True)
class Description:
    """What OpenML says of a dataset."""

    url: str
    checksum: str | None
    target: str | None
    unused: tuple[str, ...]  # columns that are not features, such as the rows' ids


def load(identifier: str, options: ReadOptions) -> Dataset:
    """The dataset with this id. Each choice of options has its own parsed copy in the cache."""
    if not identifier.isdecimal():
        form = "openml:ID with a number, like openml:189"
        raise InputError(f"write an OpenML dataset as {form}, not {identifier!r}")
    options.refuse("OpenML", "target", "drop", "missing", "text")
    variant = derive(options.target, options.drop, options.missing, options.text)
    return cached(f"openml/{identifier}-{variant:x}", lambda: _build(identifier, options))


def _build(identifier: str, options: ReadOptions) -> Dataset:
    """Fetch and read the file. Text is encoded and gaps get the mean, unless they are dropped."""
    name = f"openml:{identifier}"
    about = _describe(name, int(identifier))
    options = replace(
        options,
        target=options.target or about.target,
        drop=(*options.drop, *about.unused),
        missing="mean" if options.missing == "error" else options.missing,
        text="encode" if options.text == "error" else options.text,
    )
    file = f"openml-{identifier}.arff"
    parsed = download.obtain(name, file, [about.url], arff.parse, about.checksum)
    return arff.assemble(parsed, options, any_classes=True).dense_if_narrow()


def _describe(name: str, identifier: int) -> Description:
    """Ask the server about a dataset. `name` is for messages."""
    import openml

    with _forgetful_client():
        reply = _in_time(lambda: openml.datasets.get_dataset(identifier, download_data=False))
    if isinstance(reply, Exception):
        raise DatasetUnavailable(
            f"{name} cannot be had from {openml.config.server}: {download.describe(reply)}. "
            f"Check the id, or download its ARFF file from https://www.openml.org/d/{identifier} "
            "and give that file's path instead."
        )
    checksum = f"md5:{reply.md5_checksum}" if reply.md5_checksum else None
    targets = (reply.default_target_attribute or "").split(",")
    unused = list(reply.ignore_attribute or ())
    if reply.row_id_attribute:
        unused.append(reply.row_id_attribute)
    return Description(str(reply.url), checksum, targets[0] or None, tuple(unused))


@contextmanager
def _forgetful_client() -> Iterator[None]:
    """Within the block, the openml package gives up soon, and keeps no reply: it may be bad."""
    import openml

    before = openml.config.get_config_as_dict()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        openml.config.set_root_cache_directory(scratch)
        openml.config.set_retry_policy("human", 2)
        try:
            yield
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
