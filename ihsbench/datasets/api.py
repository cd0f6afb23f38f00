"""`ihsbench.load`."""

import logging
import os
from collections.abc import Sequence
from typing import Any

from ihsbench.datasets.options import ReadOptions
from ihsbench.datasets.sources import find
from ihsbench.errors import InputError


def load(
    name: str | os.PathLike[str],
    *,
    target: str | int | None = None,
    drop: Sequence[str] = (),
    missing: str = "error",
    text: str = "error",
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Any, Any]:
    """Return (A, b) as published: not scaled and not sampled. A is an n × d array or CSR array.

    Parameters
    ----------
    name : a dataset that `ihsbench datasets` lists, "openml:ID", "suitesparse:GROUP/NAME",
        "gaussian:n=1000,d=10", or the path of a file
    target : the column to predict, by name or by position from 1. By default the file's own labels or b, else the
        last column.
    drop : columns to leave out
    missing : for empty cells: "error", "drop" their rows, or fill them with the column's "mean"
    text : for text columns: "error", "drop" them, or "encode" each value as a column of zeros and ones
    header, delimiter, decimal, encoding : how to read a CSV file, where that cannot be detected

    What was detected is logged at level INFO by the logger "ihsbench".

    Examples
    --------
    >>> A, b = load("digits")
    >>> A.shape, b.shape
    ((1797, 64), (1797,))
    """
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"name must be a dataset's name or a path, not {name!r}")
    dropped = (drop,) if isinstance(drop, str) else tuple(map(str, drop))
    column = None if target is None else str(target)
    source = find(name, ReadOptions(column, dropped, missing, text, header, delimiter, decimal, encoding))
    dataset = source.load()
    for note in (f"the target is {dataset.target}", *dataset.notes):
        logging.getLogger("ihsbench").info("%s: %s", source.label, note)
    return dataset.A, dataset.b
