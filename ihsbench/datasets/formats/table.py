"""From the chosen columns of a table to A and b: deal with gaps and text.

A table is a pandas frame. Its columns are float, or object or categorical if they hold text. Its
index says where each row came from, such as line 7, for messages.
"""

from collections import Counter

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.datasets.dataset import Dataset, tidy
from ihsbench.datasets.encoding import Encoding, Feature, signs, spelt
from ihsbench.datasets.formats.columns import Selection
from ihsbench.datasets.names import loosely
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array

MOST_CODES = 20  # A mix of numbers and words with no more values than this is a set of levels.
IDENTIFYING = 0.9  # A text column with this many values for each row is a likely identifier.


def assemble(frame: pd.DataFrame, selection: Selection, options: ReadOptions) -> Dataset:
    """Make A and b, or raise one error that lists everything in the way."""
    target, notes = selection.target.values(frame), list(selection.notes)
    features = [
        spelt(column.values(frame)) if column in selection.categorical else column.values(frame)
        for column in selection.features
    ]
    named = {column.name for column in selection.categorical}
    numbers, texts = _by_kind([column for column in features if column.name not in named])
    if options.text == "drop" and texts:
        unwanted = [column.name for column in texts]
        notes.append(f"the text columns {', '.join(map(repr, unwanted))} were left out")
        features, texts = [column for column in features if column.name not in unwanted], []
    faults = _target_faults(target, numbers, options)
    if options.text == "error":
        faults += [f"{_holds_text(column)}. Use --text encode or --text drop." for column in texts]
    _raise_if_any(faults + _cell_faults([*features, target], options))

    required = [target, *features] if options.missing == "drop" else [target]
    keep = np.all([column.notna() for column in required], axis=0)
    if not keep.all():
        notes.append(f"{np.sum(~keep):,} row(s) with an empty cell were left out")
        features = [column[keep] for column in features]
    features = [spelt(column) if is_text(column) else column.astype(float) for column in features]
    encoding = Encoding(
        tuple(_feature(each, options) for each in features), _feature(target, options)
    )
    notes += [note for column in features for note in _what_was_done(column)]
    b, described = _numeric_target(target[keep], encoding, options)
    A = encoding.matrix(features)
    return Dataset(
        tidy(A) if sp.issparse(A) else A, b, described, encoding.names(), 1, notes, encoding
    )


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
        fault = f"column {values.name!r} holds numbers, but {place(words)} has {words.iloc[0]!r}"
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
    if spelt(target).nunique() == 2:
        return [] if options.text == "encode" else [f"{fault} Use --text encode."]
    example = numbers[-1].name if numbers else "NAME"
    remedy = f"Choose one of numbers, as in --target {example!r}."
    if options.text == "error":
        remedy += " Then keep the text with --text encode, or leave it out with --text drop."
    return [f"{fault} {remedy}"]


def _cell_faults(columns: list[pd.Series], options: ReadOptions) -> list[str]:
    """Infinite cells, and empty ones if `options` does not say what to do with them."""
    faults = []
    for column in columns:
        if options.missing == "error" and column.hasnans:
            gaps = column[column.isna()]
            found = f"{len(gaps):,} empty cell(s), the first on {place(gaps)}"
            remedy = "--missing drop" if len(gaps) < len(column) else f"--drop {column.name!r}"
            faults.append(f"column {column.name!r} has {found}. Use {remedy} or --missing mean.")
        infinite = column[column.isin([np.inf, -np.inf])]
        if len(infinite):
            fault = f"column {column.name!r} is infinite on {place(infinite)}"
            faults.append(f"{fault}. Mend or empty that cell.")
    return faults


def _raise_if_any(faults: list[str]) -> None:
    """Report the faults together, so that one new command can get past them all."""
    if len(faults) > 8:
        faults = [*faults[:4], f"({len(faults) - 8} more)", *faults[-4:]]
    if faults:
        raise InputError("\n  ".join(faults))


def _feature(column: pd.Series, options: ReadOptions) -> Feature:
    name, fills = str(column.name), options.missing == "mean"
    if is_text(column):
        return Feature(name, tuple(spelt(column).cat.categories), 0.0 if fills else None)
    return Feature(name, fill=float(np.nan_to_num(column.mean())) if fills else None)


def _numeric_target(
    target: pd.Series, encoding: Encoding, options: ReadOptions
) -> tuple[Array, str]:
    """The target with two text values turned into ±1, and what it is in words."""
    described = f"column {target.name!r}" + (", the last" if options.target is None else "")
    levels = encoding.target and encoding.target.levels
    if not levels:
        return target.to_numpy(float, copy=True), described
    low, high = levels
    return signs(target, levels), f"{described}, as +1 for {high!r} and -1 for {low!r}"


def _what_was_done(column: pd.Series) -> list[str]:
    """Notes on a column of floats or of categories."""
    name, gaps = repr(column.name), int(column.isna().sum())
    if column.dtype == float:
        return [f"{gaps:,} empty cell(s) of {name} were filled with its mean"] if gaps else []
    levels = list(column.cat.categories)
    note = f"column {name} was encoded as {len(levels):,} column(s)"
    spellings = Counter(map(loosely, levels))
    if alike := [level for level in levels if spellings[loosely(level)] > 1]:
        note += f", and {alike[:4]} count as different values"
    if gaps:
        note += f"; its {gaps:,} empty cell(s) have 0 in all of them"
    if len(levels) > IDENTIFYING * (len(column) - gaps) > 4:
        note += f". Nearly every row differs, so it is likely an identifier: use --drop {name}"
    return [note]


def _words(column: pd.Series) -> pd.Series:
    """The cells that hold text."""
    return column[[isinstance(value, str) for value in column]]


def place(cells: pd.Series) -> str:
    """Where the first of these cells came from, such as "line 7"."""
    return f"{cells.index.name} {cells.index[0]}"


def _holds_text(column: pd.Series) -> str:
    """Say that a column holds text, with an example."""
    words = _words(column)
    example = f", like {words.iloc[0]!r} on {place(words)}" if len(words) else ""
    return f"column {column.name!r} holds text{example}"
