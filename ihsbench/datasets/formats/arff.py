"""Weka's ARFF, dense or sparse, through liac-arff."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import arff as liac
import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.datasets.dataset import Dataset, tidy
from ihsbench.datasets.formats import table, text
from ihsbench.datasets.formats.numbers import read_cell
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError


@dataclass(frozen=True)
class Parsed:
    attributes: list[tuple[str, Any]]  # the second part lists the levels of a nominal attribute
    rows: list[Any]  # lists, or dicts if the file is sparse
    lines: list[int]


def read(path: Path, options: ReadOptions) -> Dataset:
    options.refuse("an ARFF file", "target", "drop", "missing", "text", "encoding")
    return assemble(parse(path, options.encoding), options)


def parse(path: Path, encoding: str | None = None) -> Parsed:
    lines = list(text.lines(path, encoding))
    start = next((k for k, line in enumerate(lines) if line.strip().lower().startswith("@data")), len(lines))
    numbers = [k + 1 for k in range(start + 1, len(lines)) if lines[k].strip()[:1] not in ("", "%")]
    if not numbers:
        raise text.truncated("it has no rows after @data")
    layout = liac.LOD if lines[numbers[0] - 1].lstrip().startswith("{") else liac.DENSE
    # liac-arff would cut the fraction off a value that is declared an integer.
    lines[:start] = (re.sub(r"(?i)^(\s*@attribute.*\s)integer\s*$", r"\1real", line) for line in lines[:start])
    try:
        content = liac.load((line.strip() for line in lines), return_type=layout)
    except liac.ArffException as error:
        if error.line == len(lines) and not lines[-1].endswith("\n"):
            raise text.truncated(f"its last line, {error.line}, breaks off") from None
        raise InputError(f"line {error.line} is not valid ARFF ({type(error).__name__}). Mend it.") from None
    return Parsed(content["attributes"], content["data"], numbers)


def assemble(parsed: Parsed, options: ReadOptions, any_classes: bool = False) -> Dataset:
    """With `any_classes`, a target of many classes becomes its commonest class against the rest."""
    names, index = [name for name, _ in parsed.attributes], pd.Index(parsed.lines, name="line")
    target = len(names) - 1 if options.target is None else table.locate(options.target, names, "target column")
    notes: list[str] = []
    numbers, kept = _sparse_part(parsed, target, options)
    frame = pd.concat(
        [_column(parsed, j, index, np.inf if j == target and not any_classes else 2) for j in kept], axis=1
    )
    labels = frame.iloc[:, kept.index(target)]
    if any_classes and table.is_text(labels) and labels.nunique() > 2:
        commonest = labels.mode()[0]
        frame.isetitem(kept.index(target), (2.0 * (labels == commonest) - 1).where(labels.notna()))
        notes.append(f"the target is +1 for its commonest class, {commonest!r}, and -1 for the others")
    if numbers is None:
        return table.assemble(frame, options, notes)
    # The rows' positions pass through as one more column, to show which rows are left.
    frame.insert(0, "position", np.arange(len(frame), dtype=float))
    last = kept.index(target) + 1
    chosen = {j: frame.columns[j] for j in [*range(last), *range(last + 1, frame.shape[1]), last]}
    rest = table.assemble(frame, options, notes, chosen)
    A = sp.hstack([numbers[0][rest.A[:, 0].astype(int)], sp.csr_array(rest.A[:, 1:])])
    columns, places = [*numbers[1], *rest.names()[1:]], {name: j for j, name in enumerate(names)}
    order = np.argsort([places.get(name, places.get(name.partition("=")[0], 0)) for name in columns], kind="stable")
    return replace(rest, A=tidy(sp.csr_array(A)[:, order]), columns=[columns[j] for j in order])


def _sparse_part(parsed: Parsed, target: int, options: ReadOptions) -> tuple[Any, list[int]]:
    """Of a sparse file, the columns of plain numbers with their names; and the columns that must go into a frame."""
    names = [name for name, _ in parsed.attributes]
    if not isinstance(parsed.rows[0], dict):
        return None, list(range(len(names)))
    odd = {j for j, (_, kind) in enumerate(parsed.attributes) if kind not in ("NUMERIC", "REAL")} | {target}
    odd |= {j for row in parsed.rows for j, value in row.items() if value is None}
    dropped = {table.locate(name, names) for name in options.drop} - {target}
    entries = [(i, j, value) for i, row in enumerate(parsed.rows) for j, value in row.items() if j not in odd]
    i, j, values = np.array(entries).reshape(-1, 3).T
    plain = sorted(set(range(len(names))) - odd - dropped)
    A = sp.csr_array((values, (i.astype(int), j.astype(int))), shape=(len(parsed.rows), len(names)))[:, plain]
    return (A, [names[j] for j in plain]), sorted(odd - dropped)


def _column(parsed: Parsed, j: int, index: pd.Index, most_numbers: float) -> pd.Series:
    name, kind = parsed.attributes[j]
    nominal = isinstance(kind, list)
    values = [row.get(j, kind[0] if nominal else 0.0) if isinstance(row, dict) else row[j] for row in parsed.rows]
    # Labels like {-1, 1} are numbers, and so is a feature of {0, 1} or {TRUE, FALSE}.
    levels = {level: read_cell(level, ".") for level in kind} if nominal else {}
    if nominal and len(kind) <= most_numbers and all(isinstance(v, float) and v == v for v in levels.values()):
        return pd.Series([levels.get(value) for value in values], index, float, name)
    return pd.Series(values, index, "category" if nominal or kind == "STRING" else float, name)
