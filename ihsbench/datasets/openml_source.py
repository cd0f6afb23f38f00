"""Datasets from OpenML.

The openml package finds a dataset. Its file then comes through our own download and ARFF reader, because the
package sets no time-out, pickles what it caches, and rounds sparse data to float32.
"""

import queue
import tempfile
import threading
from dataclasses import replace
from typing import Any

from ihsbench.datasets import download
from ihsbench.datasets.cache import cached
from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.formats import arff
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.sketches.stream import derive


def load(identifier: str, options: ReadOptions) -> Dataset:
    """Nominal columns are encoded and gaps get the column's mean, unless `options` says to drop them."""
    if not identifier.isdecimal():
        raise InputError(f"write an OpenML dataset as openml:ID with a number, like openml:189, not {identifier!r}")
    options.refuse("OpenML", "target", "drop", "missing", "text")
    name = f"openml:{identifier}"

    def build() -> Dataset:
        about = _describe(name, int(identifier))
        unused = [*(about.ignore_attribute or ()), *filter(None, [about.row_id_attribute])]
        chosen = replace(
            options,
            target=options.target or (about.default_target_attribute or "").split(",")[0] or None,
            drop=(*options.drop, *unused),
            missing=options.missing.replace("error", "mean"),
            text=options.text.replace("error", "encode"),
        )
        checksum = about.md5_checksum and f"md5:{about.md5_checksum}"
        table = download.obtain(name, f"openml-{identifier}.arff", [about.url], arff.parse, checksum)
        return arff.assemble(table, chosen, any_classes=True)

    return cached(f"openml/{identifier}-{derive(options.target, options.drop, options.missing, options.text):x}", build)


def _describe(name: str, identifier: int) -> Any:
    import openml

    answers: queue.Queue[Any] = queue.Queue()

    def ask() -> None:
        try:
            answers.put(openml.datasets.get_dataset(identifier, download_data=False))
        except Exception as error:
            answers.put(error)

    config = openml.config.get_config_as_dict()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:  # so that no bad reply is kept
        openml.config.set_root_cache_directory(scratch)
        openml.config.set_retry_policy("human", 2)
        try:
            threading.Thread(target=ask, daemon=True).start()
            answer = answers.get(timeout=download.TIMEOUT)
        except queue.Empty:
            answer = TimeoutError(f"no answer for {download.TIMEOUT:g} s")
        finally:
            openml.config.set_root_cache_directory(config["cachedir"])
            openml.config.set_retry_policy(config["retry_policy"], config["connection_n_retries"])
    if isinstance(answer, Exception):
        raise DatasetUnavailable(
            f"{name} cannot be had from {config['server']}: {download.describe(answer)}. Check the id, or download "
            f"its ARFF file from https://www.openml.org/d/{identifier} and give that file's path instead."
        )
    return answer
