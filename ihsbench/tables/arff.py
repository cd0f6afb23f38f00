"""Weka's ARFF, dense or sparse, through liac-arff.

The target is the last column, or the first of the labels that MEKA's -C declares.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import arff as liac
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench import text
from ihsbench.errors import InputError
from ihsbench.tables import columns, table
from ihsbench.tables.base import Format, Probe, Table
from ihsbench.tables.cells import AS_DAYS, as_days, is_number, read_cell
from ihsbench.tables.dataset import Dataset, tidy
from ihsbench.tables.options import ABOUT_COLUMNS, ReadOptions, locate

_INTEGER_ATTRIBUTE = re.compile(r"(?i)^(\s*@attribute.*\s)integer\s*$")
_DATE_ATTRIBUTE = re.compile(r"""(?i)(@attribute\s+(?:'.*?'|".*?"|\S+)\s+)date\b\s*(.*)""")
_JAVA_DATES = {"yyyy": "%Y", "yy": "%y", "MMMM": "%B", "MMM": "%b", "MM": "%m", "dd": "%d"}
_JAVA_DATES |= {"HH": "%H", "mm": "%M", "ss": "%S", "SSS": "%f", "'T'": "T"}
_LABEL_COUNT = re.compile(r":.*-C\s+(-?\d+)")  # in the relation's name, as MEKA writes it
Cell = float | str | None


@dataclass(frozen=True)
class Parsed:
    """The content of a file. Its rows are either all dense or all sparse."""

    names: list[str]
    kinds: list[str | list[str]]  # such as "REAL", or the levels of a nominal attribute
    lines: list[int]  # the line of each row
    dense_rows: list[list[Cell]]
    sparse_rows: list[dict[int, Cell]]
    dates: dict[int, str]  # the format of each attribute that holds them
    labels: list[str]  # the attributes that the file declares to be targets


def recognises(probe: Probe) -> bool:
    """After its comments, which may fill all the first lines, it starts with @relation."""
    statements = [line for line in probe.lines if not line.startswith("%")]
    return not statements or statements[0].lower().startswith("@relation")


def read(path: Path, options: ReadOptions) -> Table | Dataset:
    """Read the whole file into memory. A sparse file gives a sparse A."""
    options.refuse("an ARFF file", *ABOUT_COLUMNS, "encoding")
    parsed = parse(path, options.encoding)
    targeted, notes = columns.with_targets(options, parsed.labels)
    if parsed.sparse_rows:
        options.refuse("a sparse ARFF file", "target", "drop", "missing", "text", "encoding")
        return assemble(parsed, targeted).with_earlier_notes(notes)
    frame = _frame(parsed, list(range(len(parsed.names))), _target(parsed, targeted))
    return Table(frame, _date_notes(parsed), targets=parsed.labels, dates=frozenset(parsed.dates))


def _date_notes(parsed: Parsed) -> list[str]:
    return [f"column {parsed.names[j]!r} {AS_DAYS}" for j in parsed.dates]


def parse(path: Path, encoding: str | None = None) -> Parsed:
    """Read the attributes and rows, and decide nothing about them."""
    lines = list(text.lines(path, encoding))
    stripped = [line.strip() for line in lines]
    markers = (k for k, line in enumerate(stripped) if line.lower().startswith("@data"))
    start = next(markers, len(lines))
    rows = [k for k in range(start + 1, len(lines)) if stripped[k][:1] not in ("", "%")]
    if not rows:
        raise text.truncated("it has no rows after @data")
    is_sparse = stripped[rows[0]].startswith("{")
    # liac-arff would cut the fraction off a value that is declared an integer.
    stripped[:start] = [_INTEGER_ATTRIBUTE.sub(r"\1real", line) for line in stripped[:start]]
    attributes = [line for line in stripped[:start] if line.lower().startswith("@attribute")]
    dates = {j: x[2] for j, line in enumerate(attributes) if (x := _DATE_ATTRIBUTE.match(line))}
    stripped[:start] = [_DATE_ATTRIBUTE.sub(r"\1string", line) for line in stripped[:start]]
    try:
        content = liac.load(iter(stripped), return_type=liac.LOD if is_sparse else liac.DENSE)
    except liac.ArffException as error:
        if error.line == len(lines) and not lines[-1].endswith("\n"):
            raise text.truncated(f"its last line, {error.line}, breaks off") from None
        fault = f"line {error.line} is not valid ARFF ({type(error).__name__})"
        raise InputError(f"{fault}. Mend it.") from None
    names = [name for name, _ in content["attributes"]]
    declared = _LABEL_COUNT.search(content["relation"])
    count = int(declared[1]) if declared else 0
    return Parsed(
        names=names,
        dates=dates,
        labels=names[count:] if count < 0 else names[:count],
        kinds=[kind for _, kind in content["attributes"]],
        lines=[k + 1 for k in rows],
        dense_rows=[] if is_sparse else content["data"],
        sparse_rows=content["data"] if is_sparse else [],
    )


def assemble(parsed: Parsed, options: ReadOptions, any_classes: bool = False) -> Dataset:
    """Make A and b. With `any_classes`, a target of many classes becomes one against the rest."""
    target = _target(parsed, options)
    plain, tabled = _split_attributes(parsed, target, options)
    frame, notes = _frame(parsed, tabled, None if any_classes else target), _date_notes(parsed)
    if any_classes:
        labels, said = _one_against_rest(frame.iloc[:, tabled.index(target)])
        notes += said
        frame.isetitem(tabled.index(target), labels)
    if parsed.sparse_rows:
        dataset = _assemble_sparse(parsed, plain, frame, tabled.index(target), options)
    else:
        dataset = table.assemble(frame, columns.choose(frame, options), options)
    return dataset.with_earlier_notes(notes)


def _target(parsed: Parsed, options: ReadOptions) -> int:
    if options.target:
        return locate(options.target, parsed.names, "target column")
    return len(parsed.names) - 1


def _frame(parsed: Parsed, attributes: list[int], target: int | None) -> pd.DataFrame:
    """A nominal attribute of numbers is read as numbers if it has two, or is the `target`."""
    index = pd.Index(parsed.lines, name="line")
    series = [_series(parsed, j, index, np.inf if j == target else 2) for j in attributes]
    return pd.concat(series, axis=1)


def _split_attributes(
    parsed: Parsed, target: int, options: ReadOptions
) -> tuple[list[int], list[int]]:
    """The attributes that can stay sparse, being plain numbers; and those that need a table."""
    everything = set(range(len(parsed.names)))
    if not parsed.sparse_rows:
        return [], sorted(everything)
    numeric = ("NUMERIC", "REAL", ["0", "1"])
    not_numbers = {j for j, kind in enumerate(parsed.kinds) if kind not in numeric}
    with_gaps = {j for row in parsed.sparse_rows for j, value in row.items() if value is None}
    tabled = not_numbers | with_gaps | {target}
    dropped = {locate(name, parsed.names) for name in options.drop} - {target}
    return sorted(everything - tabled - dropped), sorted(tabled - dropped)


def _series(parsed: Parsed, j: int, index: pd.Index, most_levels: float) -> pd.Series:
    """Attribute j. If it has up to `most_levels` levels that are all numbers, it holds numbers."""
    name, kind = parsed.names[j], parsed.kinds[j]
    if parsed.sparse_rows:
        omitted = kind[0] if isinstance(kind, list) else 0.0
        cells = [row.get(j, omitted) for row in parsed.sparse_rows]
    else:
        cells = [row[j] for row in parsed.dense_rows]
    if j in parsed.dates:
        return _days(pd.Series(cells, index, object, name), parsed.dates[j])
    if not isinstance(kind, list):
        return pd.Series(cells, index, "category" if kind == "STRING" else float, name)
    kind = [level for level in kind if level is not None]  # A declared ? is still a gap.
    numbers: dict[Cell, Cell] = {level: read_cell(level, ".") for level in kind}
    if len(kind) <= most_levels and all(is_number(level, ".") for level in kind):
        return pd.Series([numbers.get(cell) for cell in cells], index, float, name)
    return pd.Series(cells, index, "category", name)


def _days(cells: pd.Series, java_format: str) -> pd.Series:
    pattern = re.sub("|".join(_JAVA_DATES), lambda x: _JAVA_DATES[x[0]], java_format.strip('"'))
    try:
        return as_days(pd.to_datetime(cells, format=pattern.strip("'") or "ISO8601", utc=True))
    except ValueError:
        fault = f"the dates in {cells.name!r} do not have the declared format {java_format}"
        raise InputError(f"{fault}. Mend them, or use --drop.") from None


def _one_against_rest(labels: pd.Series) -> tuple[pd.Series, list[str]]:
    """More than two classes as +1 for the commonest and -1 for the rest, and a note of it."""
    if not table.is_text(labels) or labels.nunique() <= 2:
        return labels, []
    commonest = labels.mode()[0]
    signs = 2.0 * (labels == commonest) - 1
    note = f"the target is +1 for its commonest class, {commonest!r}, and -1 for the others"
    return signs.where(labels.notna()), [note]


def _assemble_sparse(
    parsed: Parsed, plain: list[int], frame: pd.DataFrame, target: int, options: ReadOptions
) -> Dataset:
    """Join the `plain` attributes to what `frame` gives. `target` is a position in `frame`."""
    # The rows' positions pass through as one more column, to show which rows are left.
    numbered = frame.copy(deep=False)
    numbered.insert(0, "\0position", np.arange(len(frame), dtype=float))
    features = [columns.Column(j, name) for j, name in enumerate(numbered.columns)]
    labels = features.pop(target + 1)
    rest = table.assemble(numbered, columns.Selection(features, labels, []), options)
    rest = replace(rest, A=sp.csr_array(rest.A), encoding=None)
    rows_left = rest.A[:, [0]].toarray().ravel().astype(int)

    A = sp.hstack([_sparse_matrix(parsed, plain)[rows_left], sp.csr_array(rest.A[:, 1:])])
    names = [parsed.names[j] for j in plain] + rest.names()[1:]
    order = _file_order(names, parsed.names)
    return replace(rest, A=tidy(sp.csr_array(A)[:, order]), columns=[names[j] for j in order])


def _sparse_matrix(parsed: Parsed, attributes: list[int]) -> sp.csr_array:
    """These attributes of a sparse file, which must hold only numbers."""
    wanted = set(attributes)
    entries = [
        (i, j, float(value or 0))
        for i, row in enumerate(parsed.sparse_rows)
        for j, value in row.items()
        if j in wanted
    ]
    i, j, values = np.array(entries, float).reshape(-1, 3).T
    shape = len(parsed.sparse_rows), len(parsed.names)
    return sp.csr_array((values, (i.astype(int), j.astype(int))), shape=shape)[:, attributes]


def _file_order(names: list[str], attributes: list[str]) -> list[int]:
    """The order that puts each column where its attribute was. "town=Rye" belongs to "town"."""
    places = {attribute: j for j, attribute in enumerate(attributes)}
    owners = [name if name in places else name.partition("=")[0] for name in names]
    return sorted(range(len(names)), key=lambda k: places.get(owners[k], 0))


ARFF = Format(recognises, read)
