"""Weka's ARFF, dense or sparse, through liac-arff.

The target is the last column, or the first of the labels that MEKA's -C declares.
"""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import arff as liac
import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.sparse as sp

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.tables import design
from ihsbench.tables.base import Table
from ihsbench.tables.cells import is_number
from ihsbench.tables.column import Column, Meaning, of_numbers, of_words, parsed
from ihsbench.tables.dataset import Dataset, tidy
from ihsbench.tables.dates import AS_DAYS, as_days
from ihsbench.tables.options import ReadOptions, locate
from ihsbench.tables.selection import Selection, with_targets

_INTEGER_ATTRIBUTE = re.compile(r"(?i)^(\s*@attribute.*\s)integer\s*$")
_DATE_ATTRIBUTE = re.compile(r"""(?i)(@attribute\s+(?:'.*?'|".*?"|\S+)\s+)date\b\s*(.*)""")
_JAVA_DATES = {
    "yyyy": "%Y", "yy": "%y", "MMMM": "%B", "MMM": "%b", "MM": "%m", "dd": "%d",
    "HH": "%H", "mm": "%M", "ss": "%S", "SSS": "%f", "'T'": "T",
}  # fmt: skip


class Parsed(NamedTuple):
    """The content of a file."""

    names: list[str]
    kinds: list[Any]  # such as "REAL", or the list of a nominal attribute's levels
    dates: dict[int, str]  # the format of each attribute that holds them
    labels: list[str]  # the attributes that the file declares to be targets
    rows: list[Any]  # each a list or, if the file is sparse, a dict by attribute
    lines: pd.Index
    is_sparse: bool


def read(path: Path, options: ReadOptions) -> Table | Dataset:
    """Read the whole file into memory. A sparse file gives a sparse A."""
    content = parse(path, options.encoding)
    targeted, notes = with_targets(options, content.labels)
    if content.is_sparse:
        options.refuse("a sparse ARFF file", "target", "drop", "missing", "text", "encoding")
        return assemble(content, targeted).with_earlier_notes(notes)
    target = locate(targeted.target or "-1", content.names, "target column")
    columns = [_column(content, j, j == target) for j in range(len(content.names))]
    return Table.of(columns, content.lines, targets=content.labels)


def parse(path: Path, encoding: str | None = None) -> Parsed:
    """Read the attributes and rows, and decide nothing about them."""
    written = list(text.lines(path, encoding))
    lines = [line.strip() for line in written]
    start = next((k for k, x in enumerate(lines) if x.lower().startswith("@data")), len(lines))
    rows = [k + 1 for k in range(start + 1, len(lines)) if lines[k][:1] not in ("", "%")]
    if not rows:
        raise text.truncated("it has no rows after @data")
    is_sparse = lines[rows[0] - 1].startswith("{")
    attributes = [line for line in lines[:start] if line.lower().startswith("@attribute")]
    dates = {j: x[2] for j, line in enumerate(attributes) if (x := _DATE_ATTRIBUTE.match(line))}
    # liac-arff has no dates, and would cut the fraction off a value that is declared an integer.
    head = (re.sub(r"^(@\w+)\s+", r"\1 ", line) for line in lines[:start])  # It wants a space.
    head = (_DATE_ATTRIBUTE.sub(r"\1string", line) for line in head)
    lines[:start] = [_INTEGER_ATTRIBUTE.sub(r"\1real", line) for line in head]
    try:
        content = liac.load(iter(lines), return_type=liac.LOD if is_sparse else liac.DENSE)
    except liac.ArffException as error:
        if error.line == len(lines) and not written[-1].endswith("\n"):
            raise text.truncated(f"its last line, {error.line}, breaks off") from None
        fault = f"line {error.line} is not valid ARFF ({type(error).__name__})"
        raise InputError(f"{fault}. Mend it.") from None
    names, kinds = map(list, zip(*content["attributes"], strict=True))
    count = int(found[1]) if (found := re.search(r":.*-C\s+(-?\d+)", content["relation"])) else 0
    labels = names[count:] if count < 0 else names[:count]
    return Parsed(
        names, kinds, dates, labels, content["data"], pd.Index(rows, name="line"), is_sparse
    )


def assemble(content: Parsed, options: ReadOptions, any_classes: bool = False) -> Dataset:
    """Make A and b. With `any_classes`, a target of many classes becomes one against the rest.

    In a sparse file, attributes of plain numbers stay sparse. Only the others go through a table.
    """
    names, target = content.names, locate(options.target or "-1", content.names, "target column")
    dropped = {locate(name, names) for name in options.drop} - {target}
    plain = _plain_attributes(content) - {target} if content.is_sparse else set()
    tabled = sorted(set(range(len(names))) - plain - dropped)
    columns = [_column(content, j, j == target and not any_classes) for j in tabled]
    table = Table.of(columns, content.lines, has_only_data=True)
    table = _one_against_rest(table, names[target]) if any_classes else table
    if not content.is_sparse:
        named = replace(options, target=options.target and names[target], drop=())
        return design.as_dataset(table, named)
    table = table.changed(notes=(f"column {x.name!r} {x.note}" for x in columns if x.note))
    selection = Selection([names[j] for j in tabled if j != target], names[target])
    rest, kept = design.encoded(table, selection, options), sorted(plain - dropped)
    assert rest.encoding
    sparse = _sparse_matrix(content, kept)[content.lines.get_indexer(rest.rows)]
    places = {name: j for j, name in enumerate(names)}
    owners = kept + [places[x.name] for x in rest.encoding.features for _ in x.names()]
    order, own = np.argsort(owners, kind="stable"), [names[j] for j in kept] + rest.encoding.names()
    A = tidy(sp.hstack([sparse, sp.csr_array(rest.A)], "csr")[:, order])
    return replace(rest, A=A, columns=[own[j] for j in order], encoding=None)


def _plain_attributes(content: Parsed) -> set[int]:
    """Those of a sparse file that hold numbers, and have no gap."""
    numeric = {j for j, kind in enumerate(content.kinds) if kind in ("NUMERIC", "REAL", ["0", "1"])}
    return numeric - {j for row in content.rows for j, value in row.items() if value is None}


def _sparse_matrix(content: Parsed, attributes: list[int]) -> sp.csr_array:
    wanted, rows = set(attributes), enumerate(content.rows)
    entries = [(i, j, float(x)) for i, row in rows for j, x in row.items() if j in wanted]
    i, j, values = np.array(entries, float).reshape(-1, 3).T
    shape = len(content.rows), len(content.names)
    return sp.csr_array((values, (i.astype(int), j.astype(int))), shape=shape)[:, attributes]


def _column(content: Parsed, j: int, is_target: bool) -> Column:
    """A nominal attribute of numbers is read as numbers if it has two, or is the target."""
    name, kind = content.names[j], content.kinds[j]
    omitted = kind[0] if isinstance(kind, list) else 0.0
    cells = [row.get(j, omitted) if content.is_sparse else row[j] for row in content.rows]
    if j in content.dates:
        return _dates(name, cells, content.dates[j])
    if kind in ("NUMERIC", "REAL"):
        return of_numbers(name, cells)
    words = pa.chunked_array([[x if x is None else str(x) for x in cells]], pa.string())
    levels = [level for level in kind if level is not None]  # A declared ? is still a gap.
    are_numbers = kind != "STRING" and all(is_number(level, ".") for level in levels)
    is_numeric = are_numbers and (is_target or len(levels) <= 2)
    return parsed(name, words, ".") if is_numeric else of_words(name, words)


def _dates(name: str, cells: list[Any], java_format: str) -> Column:
    pattern = re.sub("|".join(_JAVA_DATES), lambda x: _JAVA_DATES[x[0]], java_format.strip('"'))
    try:
        moments = pd.to_datetime(pd.Series(cells), format=pattern.strip("'") or "ISO8601", utc=True)
    except ValueError:
        fault = f"the dates in {name!r} do not have the declared format {java_format}"
        raise InputError(f"{fault}. Mend them, or use --drop.") from None
    return replace(of_numbers(name, as_days(moments)), meaning=Meaning("date"), note=AS_DAYS)


def _one_against_rest(table: Table, target: str) -> Table:
    """More than two classes as +1 for the commonest and −1 for the rest."""
    labels = table.columns[target]
    counts = labels.word_counts()
    if len(counts) <= 2:
        return table
    commonest = max(sorted(counts), key=counts.__getitem__)
    signs = np.where(labels.is_gap, np.nan, 2.0 * (labels.written == commonest) - 1)
    note = f"the target is +1 for its commonest class, {commonest!r}, and -1 for the others"
    return table.changed([of_numbers(target, signs)], [note])
