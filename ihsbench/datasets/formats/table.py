"""From a table with named columns to A and b: choose the target, and deal with gaps and text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError, unknown
from ihsbench.kernels.memory import require_memory

MOST_LEVELS = 1000  # distinct values in a text column that is to be encoded
INDEX_NAMES = {"index", "id", "idx", "row", "rowid", "rownames", "level0", "no", "#"}


def _key(name: str) -> str:
    return re.sub(r"[\s_.-]+", "", unicodedata.normalize("NFKC", name).casefold())


def locate(wanted: str, names: Sequence[str], what: str = "column") -> int:
    """A column by its name, regardless of case and spaces if that is unambiguous, or by its position from 1."""
    for same in (lambda name: name == wanted, lambda name: _key(name) == _key(wanted)):
        found = [j for j, name in enumerate(names) if same(name)]
        if len(found) > 1:
            raise InputError(f"{wanted!r} fits the columns {[j + 1 for j in found]}. Give the position of one.")
        if found:
            return found[0]
    if re.fullmatch(r"-?[1-9]\d*", wanted) and abs(int(wanted)) <= len(names):
        return int(wanted) - 1 if int(wanted) > 0 else len(names) + int(wanted)
    raise unknown(what, wanted, names)


def dropped(frame: pd.DataFrame, options: ReadOptions) -> set[int]:
    return {locate(name, [str(column) for column in frame.columns]) for name in options.drop}


def choose(frame: pd.DataFrame, options: ReadOptions, notes: list[str]) -> dict[int, str]:
    """The positions and distinct names of the columns to use, with the target last."""
    names = [str(name) for name in frame.columns]
    target = None if options.target is None else locate(options.target, names, "target column")
    if target in (unwanted := dropped(frame, options)):
        raise InputError(f"the target {options.target!r} is also among the columns to drop")
    chosen: list[int] = []
    for j, name in enumerate(names):
        column, nameless = frame.iloc[:, j], not name or name.startswith(("Unnamed: ", "__index_level"))
        if j in unwanted or j == target or ((nameless or not frame.attrs.get("named", True)) and column.isna().all()):
            continue
        counts = column.dtype == float and len(column) > 2 and column.iloc[0] in (0, 1) and (np.diff(column) == 1).all()
        if not chosen and j < len(names) - 1 and (nameless or (counts and _key(name) in INDEX_NAMES)):
            notes.append(f"column {j + 1} is a saved row index, and was left out")
            continue
        if not chosen and counts:
            notes.append(f"column {name!r} only counts the rows; --drop {j + 1} leaves it out")
        chosen.append(j)
    chosen += [] if target is None else [target]
    if len(chosen) < 2:
        raise InputError("it needs a target and at least one other column. Check the delimiter.")
    repeats = Counter(names)
    return {j: names[j] if names[j] and repeats[names[j]] == 1 else f"{names[j]}[{j + 1}]" for j in chosen}


def assemble(
    frame: pd.DataFrame, options: ReadOptions, notes: list[str], chosen: dict[int, str] | None = None
) -> Dataset:
    """Columns are float, or object or categorical if they hold text. The index says where each row came from."""
    chosen = chosen or choose(frame, options, notes)
    *features, target = (frame.iloc[:, j].rename(name) for j, name in chosen.items())
    described = f"column {target.name!r}" + (", the last" if options.target is None else "")
    texts = [column for column in features if is_text(column)]
    if options.text == "drop" and texts:
        notes.append(f"the text columns {_listed(texts)} were left out")
        features, texts = [column for column in features if not is_text(column)], []
    _complain(features, texts, target, options)
    if is_text(target):
        low, high = sorted(map(_level, target.dropna().unique()))
        target = target.map(_level, na_action="ignore").map({low: -1.0, high: 1.0}).astype(float)
        described += f", as +1 for {high!r} and -1 for {low!r}"
    keep = np.all([column.notna() for column in [target, *(features if options.missing == "drop" else [])]], axis=0)
    if not keep.all():
        notes.append(f"{np.sum(~keep):,} row(s) with an empty cell were left out")
    columns = [part for column in features for part in _numeric(column[keep], notes)]
    require_memory(2.0 * len(columns) * len(frame), "this table", "Leave out text columns with many values.")
    A = np.empty((int(keep.sum()), len(columns)))
    for j, column in enumerate(columns):
        A[:, j] = column
    return Dataset(A, target[keep].to_numpy(float, copy=True), described, [str(c.name) for c in columns], notes=notes)


def is_text(column: pd.Series) -> bool:
    """A column of numbers with a few bad cells is not text: it is a mistake, and is reported."""
    if column.dtype != object:
        return column.dtype != float
    values = column.dropna()
    words = values[[isinstance(value, str) for value in values]]
    if len(words) and 2 * len(words) < len(values) and (len(words) == 1 or values.nunique() > 20):
        raise InputError(
            f"column {column.name!r} holds numbers, but {_place(words)} has {words.iloc[0]!r}. Mend or empty that cell."
        )
    return len(words) > 0


def _complain(features: list[pd.Series], texts: list[pd.Series], target: pd.Series, options: ReadOptions) -> None:
    """Raise one error that lists everything in the way, so that one new command can get past it."""
    troubles = []
    if is_text(target) and (options.text != "encode" or target.nunique() != 2):
        example = next((column.name for column in reversed(features) if not is_text(column)), "NAME")
        remedy = "Use --text encode" if target.nunique() == 2 else f"Choose one of numbers, as in --target {example!r}"
        troubles.append(f"the target, {_sample(target)}. {remedy}.")
        if options.text == "error" and target.nunique() != 2:
            troubles[-1] += " Then keep the text with --text encode, or leave it out with --text drop."
    for column in texts:
        if options.text == "error":
            troubles.append(f"{_sample(column)}. Use --text encode or --text drop.")
        elif column.nunique() > MOST_LEVELS:
            troubles.append(f"column {column.name!r} has too many values to encode. Use --drop {column.name!r}.")
    for column in (*features, target):
        if options.missing == "error" and len(gaps := column[column.isna()]):
            where = f"column {column.name!r} has {len(gaps):,} empty cell(s), the first on {_place(gaps)}"
            remedy = "--missing drop" if len(gaps) < len(column) else f"--drop {column.name!r}"
            troubles.append(f"{where}. Use {remedy} or --missing mean.")
        if len(infinite := column[column.isin([np.inf, -np.inf])]):
            troubles.append(f"column {column.name!r} is infinite on {_place(infinite)}. Mend or empty that cell.")
    if troubles:
        shown = troubles if len(troubles) < 9 else [*troubles[:4], f"({len(troubles) - 8} more)", *troubles[-4:]]
        raise InputError("\n  ".join(shown))


def _numeric(column: pd.Series, notes: list[str]) -> list[pd.Series]:
    if is_text(column):
        levels = column.map(_level, na_action="ignore")
        distinct = sorted(levels.dropna().unique())
        spellings = Counter(map(_key, distinct))
        alike = [level for level in distinct if spellings[_key(level)] > 1]
        doubt = f", and {alike[:4]} count as different values" if alike else ""
        notes.append(f"column {column.name!r} was encoded as {len(distinct)} column(s){doubt}")
        return [(levels == level).rename(f"{column.name}={level}") for level in distinct]
    column = column.astype(float)
    if gaps := int(column.isna().sum()):
        notes.append(f"{gaps:,} empty cell(s) of {column.name!r} were filled with its mean")
    return [column.fillna(column.mean() if gaps < len(column) else 0.0) if gaps else column]


def _level(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else " ".join(unicodedata.normalize("NFKC", str(value)).split())


def _place(cells: pd.Series) -> str:
    return f"{cells.index.name} {cells.index[0]}"


def _sample(column: pd.Series) -> str:
    words = column[[isinstance(value, str) for value in column]]
    return f"column {column.name!r} holds text" + (f", like {words.iloc[0]!r} on {_place(words)}" if len(words) else "")


def _listed(columns: list[pd.Series]) -> str:
    return ", ".join(repr(column.name) for column in columns)
