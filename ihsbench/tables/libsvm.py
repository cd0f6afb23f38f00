"""LIBSVM text, through scikit-learn, in batches so that a file of any size can be streamed."""

import io
import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ihsbench import text
from ihsbench.errors import InputError, library
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.tables.base import Format, Probe
from ihsbench.tables.dataset import Dataset, tidy
from ihsbench.tables.options import ReadOptions

BATCH = 2**23  # characters
TARGET = "the file's labels"
# A date with its time looks much the same, and is ruled out.
_ROW_START = re.compile(r"(?!\W?\d+[-/.]\d+[-/.]\d)[^\s,;:]+(\s+qid:\d+)?\s+-?\d+:[^\s:]*(\s|$)")
_STATED_BASE = re.compile(r"\b(zero|one|0|1)[- ](?:based|indexed)", re.IGNORECASE)
_BROKEN_END = re.compile(r"(\s\d+|[:eE+-])$")


class Batch(NamedTuple):
    """Some rows and their labels. Column j of A holds what the file wrote under index j."""

    A: sp.csr_array
    b: Array


def recognises(probe: Probe) -> bool:
    """At least half of the lines with several words look like 'label index:value ...'."""
    uncommented = [line.partition("#")[0].strip() for line in probe.lines]
    rows = [row for row in uncommented if len(row.split()) > 1]
    fitting = [row for row in rows if _ROW_START.match(row) and ":" in row.split()[-1]]
    return bool(rows) and 2 * len(fitting) >= len(rows)


def read(path: Path, options: ReadOptions) -> Dataset:
    """Read the whole file into memory."""
    parts = []
    size = 0
    for batch in batches(path, options):
        parts.append(batch)
        size += batch.A.nnz
        require_memory(4 * size, "this file", "Store it with 'ihsbench convert', and solve that.")
    width = max(part.A.shape[1] for part in parts)
    A = sp.vstack([_widened(part.A, width) for part in parts], "csr")
    b = np.concatenate([part.b for part in parts])
    first, notes = index_base(path, options, lowest_index(A))
    A = sp.csr_array((A.data, A.indices - first, A.indptr), (A.shape[0], width - first))
    return Dataset(tidy(A), b, TARGET, first_column=first, notes=notes)


def lowest_index(A: sp.csr_array) -> int:
    """0 if it occurs, else 1."""
    return int(A.indices.min(initial=1))


def index_base(path: Path, options: ReadOptions, lowest: int) -> tuple[int, list[str]]:
    """What the indices count from, by the option, the header or the `lowest`; and any note."""
    stated, notes = options.index_base, []
    header = takewhile(lambda line: line.startswith("#"), text.lines(path, options.encoding))
    if stated is None and (found := _STATED_BASE.search("".join(header))):
        stated = int(found[1].lower() in ("one", "1"))
        notes = [f"its header says that the indices count from {stated}"]
    if stated is None:
        return lowest, [] if lowest else ["index 0 occurs, so the indices count from 0"]
    if stated > lowest:
        raise InputError("index 0 occurs, so the indices cannot count from 1. Use --index-base 0.")
    return stated, notes


def _widened(A: sp.csr_array, width: int) -> sp.csr_array:
    """A with empty columns added on the right."""
    return sp.csr_array((A.data, A.indices, A.indptr), (A.shape[0], width))


def batches(path: Path, options: ReadOptions, watch: text.Watch | None = None) -> Iterator[Batch]:
    """The file's rows, about BATCH characters at a time."""
    options.refuse("a LIBSVM file, whose labels are the target", "encoding", "index_base")
    lines: list[str] = []
    size = 0
    first_line = 1
    for line in text.lines(path, options.encoding, watch):
        lines.append(line)
        size += len(line)
        if size >= BATCH:
            yield _parse_in_any_order(lines, first_line)
            first_line += len(lines)
            lines, size = [], 0
    yield _parse_in_any_order(lines, first_line)


def _parse(lines: list[str]) -> Batch:
    """scikit-learn's reader. It wants sorted indices, and does not say which line it dislikes."""
    load_svmlight_file = library("sklearn.datasets").load_svmlight_file

    A, b = load_svmlight_file(io.BytesIO("".join(lines).encode()), zero_based=True)
    if not (np.isfinite(A.data).all() and np.isfinite(b).all()):
        raise ValueError("a value is NaN or infinite")
    return Batch(sp.csr_array(A), b)


def _parse_in_any_order(lines: list[str], first_line: int) -> Batch:
    """Parse the lines as they are or, if that fails, with their indices sorted."""
    try:
        return _parse(lines)
    except (ValueError, OverflowError):
        return _parse_or_blame([_sorted(line) for line in lines], lines, first_line)


def _parse_or_blame(tidied: list[str], written: list[str], first_line: int) -> Batch:
    """Parse the tidied lines, or find the first bad one by halving, and quote it as written."""
    try:
        return _parse(tidied)
    except OverflowError:
        reason = "an index is above 2,147,483,647"
    except ValueError as error:
        reason = "an index is repeated" if "sorted and unique" in str(error) else str(error)
    if half := len(tidied) // 2:
        _parse_or_blame(tidied[:half], written[:half], first_line)
        _parse_or_blame(tidied[half:], written[half:], first_line + half)
    line = written[0]
    if not line.endswith("\n") and _BROKEN_END.search(line):
        raise text.truncated(f"its last line, {first_line}, breaks off at {line[-20:]!r}")
    fault = f"line {first_line} is not 'label index:value ...' ({reason})"
    raise InputError(f"{fault}: {line.strip()[:60]!r}. Mend it.")


def _sorted(line: str) -> str:
    """The line without its comment, and with its pairs in order of index."""
    label, *pairs = line.partition("#")[0].split() or [""]
    return " ".join([label, *sorted(pairs, key=_index)]) + "\n"


def _index(pair: str) -> int:
    """The index of "index:value". Anything else, such as a qid, sorts first."""
    index = pair.partition(":")[0]
    return int(index) if index.isdecimal() else -1


LIBSVM = Format(recognises, read)
