"""LIBSVM text, through scikit-learn's reader, in batches so that a file of any size can be streamed."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ihsbench.datasets.dataset import Dataset, tidy
from ihsbench.datasets.formats import text
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory

BATCH = 2**23  # characters
TARGET = "the file's labels"
_LINE = re.compile(r"[^\s,;:]+(\s+qid:\d+)?\s+-?\d+:[^\s:]*(\s|$)")


def looks_like(head: list[str]) -> bool:
    rows = [row for line in head if len((row := line.partition("#")[0].strip()).split()) > 1]
    return bool(rows) and 2 * sum(bool(_LINE.match(row)) and ":" in row.split()[-1] for row in rows) >= len(rows)


def read(path: Path, options: ReadOptions) -> Dataset:
    parts, size = [], 0
    for part in batches(path, options):
        parts.append(part)
        size += part[0].nnz
        require_memory(4 * size, "this file", "Store it with 'ihsbench convert', and solve that.")
    width = max(A.shape[1] for A, _ in parts)
    A = sp.vstack([sp.csr_array((A.data, A.indices, A.indptr), (A.shape[0], width)) for A, _ in parts], "csr")
    first = int(A.indices.min(initial=1) > 0)
    A = sp.csr_array((A.data, A.indices - first, A.indptr), (A.shape[0], width - first))
    notes = [] if first else ["index 0 occurs, so the indices count from 0"]
    return Dataset(tidy(A), np.concatenate([b for _, b in parts]), TARGET, first_column=first, notes=notes)


def batches(path: Path, options: ReadOptions, watch: text.Watch | None = None) -> Iterator[tuple[sp.csr_array, Array]]:
    """Rows and labels, with the indices as written."""
    options.refuse("a LIBSVM file, whose labels are the target", "encoding")
    batch: list[str] = []
    size, first = 0, 1
    for line in text.lines(path, options.encoding, watch=watch):
        batch.append(line)
        if (size := size + len(line)) >= BATCH:
            yield _parse_carefully(batch, first)
            batch, size, first = [], 0, first + len(batch)
    yield _parse_carefully(batch, first)


def _parse(lines: list[str]) -> tuple[sp.csr_array, Array]:
    from sklearn.datasets import load_svmlight_file

    A, b = load_svmlight_file(io.BytesIO("".join(lines).encode()), zero_based=True)
    if not (np.isfinite(A.data).all() and np.isfinite(b).all()):
        raise ValueError("a value is NaN or infinite")
    return sp.csr_array(A), b


def _parse_carefully(lines: list[str], first: int) -> tuple[sp.csr_array, Array]:
    """scikit-learn wants sorted indices, and does not say which line it dislikes."""
    try:
        return _parse(lines)
    except (ValueError, OverflowError):
        return _parse_or_blame([_sorted(line) for line in lines], lines, first)


def _parse_or_blame(tidied: list[str], written: list[str], first: int) -> tuple[sp.csr_array, Array]:
    try:
        return _parse(tidied)
    except (ValueError, OverflowError) as error:
        reason = "an index is above 2,147,483,647" if isinstance(error, OverflowError) else str(error)
    if half := len(tidied) // 2:
        _parse_or_blame(tidied[:half], written[:half], first)
        _parse_or_blame(tidied[half:], written[half:], first + half)
    if not written[0].endswith("\n") and re.search(r"(\s\d+|[:eE+-])$", written[0]):
        raise text.truncated(f"its last line, {first}, breaks off at {written[0][-20:]!r}")
    reason = "an index is repeated" if "sorted and unique" in reason else reason
    raise InputError(f"line {first} is not 'label index:value ...' ({reason}): {written[0].strip()[:60]!r}. Mend it.")


def _sorted(line: str) -> str:
    label, *pairs = line.partition("#")[0].split() or [""]
    pairs.sort(key=lambda pair: int(index) if (index := pair.partition(":")[0]).isdecimal() else -1)
    return " ".join([label, *pairs]) + "\n"
