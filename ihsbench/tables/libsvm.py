"""LIBSVM text, through scikit-learn, in blocks so that a file of any size can be streamed."""

import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from ihsbench import text
from ihsbench.errors import InputError, library
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.dataset import Dataset, tidy
from ihsbench.tables.options import ReadOptions

TARGET = "the file's labels"
Batch = tuple[sp.csr_array, Array]  # rows and their labels; column j is the file's index j
# A date with its time looks much the same, and is ruled out.
_ROW_START = re.compile(r"(?!\W?\d+[-/.]\d+[-/.]\d)[^\s,;:]+(\s+qid:\d+)?\s+-?\d+:[^\s:]*(\s|$)")


def is_libsvm(lines: list[str]) -> bool:
    """At least half of the lines with several words look like 'label index:value ...'."""
    rows = [row for line in lines if len((row := line.partition("#")[0].strip()).split()) > 1]
    fitting = [row for row in rows if _ROW_START.match(row) and ":" in row.split()[-1]]
    return bool(rows) and 2 * len(fitting) >= len(rows)


def read(path: Path, options: ReadOptions) -> Dataset:
    parts, labels, size = [], [], 0
    for A, b in batches(path, options, lambda _: None):
        parts.append(A)
        labels.append(b)
        size += A.nnz
        require_memory(4 * size, "this file", "Store it with 'ihsbench convert', and solve that.")
    width = max(part.shape[1] for part in parts)
    A = sp.vstack([sp.csr_array((x.data, x.indices, x.indptr), (x.shape[0], width)) for x in parts])
    first, notes = index_base(path, options, int(A.indices.min(initial=1)))
    A = sp.csr_array((A.data, A.indices - first, A.indptr), (A.shape[0], width - first))
    return Dataset(tidy(A), np.concatenate(labels), TARGET, first_column=first, notes=notes)


def index_base(path: Path, options: ReadOptions, lowest: int) -> tuple[int, list[str]]:
    """What the indices count from, by the option, the header or the `lowest`; and any note."""
    stated, notes = options.index_base, []
    header = "".join(takewhile(lambda x: x.startswith("#"), text.lines(path, options.encoding)))
    if stated is None and (found := re.search(r"(?i)\b(zero|one|0|1)[- ](based|indexed)", header)):
        stated = int(found[1].lower() in ("one", "1"))
        notes = [f"its header says that the indices count from {stated}"]
    if stated is None:
        return lowest, [] if lowest else ["index 0 occurs, so the indices count from 0"]
    if stated > lowest:
        raise InputError("index 0 occurs, so the indices cannot count from 1. Use --index-base 0.")
    return stated, notes


def batches(path: Path, options: ReadOptions, watch: text.Watch) -> Iterator[Batch]:
    """scikit-learn wants each line's indices in order, so a block that it refuses is sorted."""
    first_line = 1
    for block in text.blocks(path, options.encoding, text.BLOCK, watch):
        batch = None
        with suppress(ValueError, OverflowError):
            batch = _parse(block)
        yield batch or _parse_or_blame(io.StringIO(block).readlines(), first_line)
        first_line += block.count("\n")


def _parse(block: str) -> Batch:
    A, b = library("sklearn.datasets").load_svmlight_file(
        io.BytesIO(block.encode()), zero_based=True
    )
    if not (np.isfinite(A.data).all() and np.isfinite(b).all()):
        raise ValueError("a value is NaN or infinite")
    return sp.csr_array(A), b


def _parse_or_blame(lines: list[str], first_line: int) -> Batch:
    """scikit-learn does not say which line it dislikes, so the first is found by halving."""
    try:
        return _parse("".join(map(_sorted, lines)))
    except OverflowError:
        reason = "an index is above 2,147,483,647"
    except ValueError as error:
        reason = "an index is repeated" if "sorted and unique" in str(error) else str(error)
    if half := len(lines) // 2:
        _parse_or_blame(lines[:half], first_line)
        _parse_or_blame(lines[half:], first_line + half)
    if not lines[0].endswith("\n") and re.search(r"(\s\d+|[:eE+-])$", lines[0]):
        raise text.truncated(f"its last line, {first_line}, breaks off at {lines[0][-20:]!r}")
    fault = f"line {first_line} is not 'label index:value ...' ({reason})"
    raise InputError(f"{fault}: {lines[0].strip()[:60]!r}. Mend it.")


def _sorted(line: str) -> str:
    """The line without its comment, and with its pairs in order of index. A qid comes first."""
    label, *pairs = line.partition("#")[0].split() or [""]
    pairs.sort(key=lambda pair: int(index) if (index := pair.partition(":")[0]).isdecimal() else -1)
    return " ".join([label, *pairs]) + "\n"
