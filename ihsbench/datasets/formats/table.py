"""From the chosen columns of a table to A and b: deal with gaps and text.

A table is a pandas frame. Its columns are float, or object or categorical if they hold text. Its
index says where each row came from, such as line 7, for messages.
"""

import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.formats.columns import Selection, loosely
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory

MOST_LEVELS = 1000  # distinct values in a text column that is to be encoded
MOST_CODES = 20  # A mix of numbers and words with no more values than this is a set of levels.


class _Numeric(NamedTuple):
    """The columns of A that one column of a table becomes, and what was done to it."""

    columns: list[pd.Series]
    notes: list[str]


def assemble(frame: pd.DataFrame, selection: Selection, options: ReadOptions) -> Dataset:
    """Make A and b, or raise one error that lists everything in the way."""
    features = [column.values(frame) for column in selection.features]
    target = selection.target.values(frame)
    notes = list(selection.notes)
    numbers, texts = _by_kind(features)
    if options.text == "drop" and texts:
        listed = ", ".join(repr(column.name) for column in texts)
        notes.append(f"the text columns {listed} were left out")
        features, texts = numbers, []
    faults = _target_faults(target, numbers, options)
    faults += _text_faults(texts, options)
    faults += _cell_faults([*features, target], options)
    _raise_if_any(faults)

    target, described = _numeric_target(target, options)
    required = [target, *features] if options.missing == "drop" else [target]
    keep = np.all([column.notna() for column in required], axis=0)
    if not keep.all():
        notes.append(f"{np.sum(~keep):,} row(s) with an empty cell were left out")
    columns = []
    for feature in features:
        numeric = _as_numbers(feature[keep])
        columns += numeric.columns
        notes += numeric.notes
    remedy = "Leave out text columns with many values."
    require_memory(2.0 * len(columns) * len(frame), "this table", remedy)
    b = target[keep].to_numpy(float, copy=True)
    names = [str(column.name) for column in columns]
    return Dataset(_side_by_side(columns, len(b)), b, described, names, notes=notes)


def is_text(column: pd.Series) -> bool:
    """Whether a column holds text. Raises for numbers with a few bad cells, which is a mistake."""
    if column.dtype != object:
        return column.dtype != float
    values = column.dropna()
    words = _words(values)
    if words.empty:
        return False
    _refuse_stray_words(values, words)
    return True


def _refuse_stray_words(values: pd.Series, words: pd.Series) -> None:
    mostly_numbers = 2 * len(words) < len(values)
    could_be_codes = len(words) > 1 and values.nunique() <= MOST_CODES
    if mostly_numbers and not could_be_codes:
        fault = f"column {values.name!r} holds numbers, but {_place(words)} has {words.iloc[0]!r}"
        raise InputError(f"{fault}. Mend or empty that cell.")


def _by_kind(columns: list[pd.Series]) -> tuple[list[pd.Series], list[pd.Series]]:
    """The columns of numbers, and the columns of text."""
    numbers, texts = [], []
    for column in columns:
        if is_text(column):
            texts.append(column)
        else:
            numbers.append(column)
    return numbers, texts


def _target_faults(target: pd.Series, numbers: list[pd.Series], options: ReadOptions) -> list[str]:
    """A target of text will do only if it has two values, and may be encoded."""
    if not is_text(target):
        return []
    fault = f"the target, {_holds_text(target)}."
    if target.nunique() == 2:
        return [] if options.text == "encode" else [f"{fault} Use --text encode."]
    example = numbers[-1].name if numbers else "NAME"
    remedy = f"Choose one of numbers, as in --target {example!r}."
    if options.text == "error":
        remedy += " Then keep the text with --text encode, or leave it out with --text drop."
    return [f"{fault} {remedy}"]


def _text_faults(texts: list[pd.Series], options: ReadOptions) -> list[str]:
    """Features of text will do only if they may be encoded, and have few enough values."""
    if options.text == "error":
        return [f"{_holds_text(column)}. Use --text encode or --text drop." for column in texts]
    crowded = [repr(column.name) for column in texts if column.nunique() > MOST_LEVELS]
    return [f"column {name} has too many values to encode. Use --drop {name}." for name in crowded]


def _cell_faults(columns: list[pd.Series], options: ReadOptions) -> list[str]:
    """Infinite cells, and empty ones if `options` does not say what to do with them."""
    faults = []
    for column in columns:
        if options.missing == "error" and column.hasnans:
            gaps = column[column.isna()]
            found = f"{len(gaps):,} empty cell(s), the first on {_place(gaps)}"
            remedy = "--missing drop" if len(gaps) < len(column) else f"--drop {column.name!r}"
            faults.append(f"column {column.name!r} has {found}. Use {remedy} or --missing mean.")
        infinite = column[column.isin([np.inf, -np.inf])]
        if len(infinite):
            fault = f"column {column.name!r} is infinite on {_place(infinite)}"
            faults.append(f"{fault}. Mend or empty that cell.")
    return faults


def _raise_if_any(faults: list[str]) -> None:
    """Report the faults together, so that one new command can get past them all."""
    if len(faults) > 8:
        faults = [*faults[:4], f"({len(faults) - 8} more)", *faults[-4:]]
    if faults:
        raise InputError("\n  ".join(faults))


def _numeric_target(target: pd.Series, options: ReadOptions) -> tuple[pd.Series, str]:
    """The target with two text values turned into ±1, and what it is in words."""
    described = f"column {target.name!r}"
    if options.target is None:
        described += ", the last"
    if not is_text(target):
        return target, described
    low, high = sorted(map(_level, target.dropna().unique()))
    signs = target.map(_level, na_action="ignore").map({low: -1.0, high: 1.0})
    return signs.astype(float), f"{described}, as +1 for {high!r} and -1 for {low!r}"


def _as_numbers(column: pd.Series) -> _Numeric:
    """Encode a column of text, or fill the gaps in a column of numbers with its mean."""
    if is_text(column):
        return _encoded(column)
    column = column.astype(float)
    gaps = int(column.isna().sum())
    if not gaps:
        return _Numeric([column], [])
    mean = column.mean() if gaps < len(column) else 0.0
    note = f"{gaps:,} empty cell(s) of {column.name!r} were filled with its mean"
    return _Numeric([column.fillna(mean)], [note])


def _encoded(column: pd.Series) -> _Numeric:
    """A column of zeros and ones for each value. The note names any that look alike."""
    levels = column.map(_level, na_action="ignore")
    distinct = sorted(levels.dropna().unique())
    note = f"column {column.name!r} was encoded as {len(distinct)} column(s)"
    spellings = Counter(map(loosely, distinct))
    alike = [level for level in distinct if spellings[loosely(level)] > 1]
    if alike:
        note += f", and {alike[:4]} count as different values"
    indicators = [(levels == level).rename(f"{column.name}={level}") for level in distinct]
    return _Numeric(indicators, [note])


def _side_by_side(columns: list[pd.Series], rows: int) -> Array:
    """The columns as one float64 matrix, stored by rows."""
    A = np.empty((rows, len(columns)))
    for j, column in enumerate(columns):
        A[:, j] = column
    return A


def _level(value: object) -> str:
    """The one spelling of a value in a text column."""
    if isinstance(value, float):
        return f"{value:.15g}"
    return " ".join(unicodedata.normalize("NFKC", str(value)).split())


def _words(column: pd.Series) -> pd.Series:
    """The cells that hold text."""
    return column[[isinstance(value, str) for value in column]]


def _place(cells: pd.Series) -> str:
    """Where the first of these cells came from, such as "line 7"."""
    return f"{cells.index.name} {cells.index[0]}"


def _holds_text(column: pd.Series) -> str:
    """Say that a column holds text, with an example."""
    words = _words(column)
    example = f", like {words.iloc[0]!r} on {_place(words)}" if len(words) else ""
    return f"column {column.name!r} holds text{example}"
