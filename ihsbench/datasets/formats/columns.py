"""Decide which columns of a table are the features, and which is the target."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError, unknown

INDEX_NAMES = {"index", "id", "idx", "row", "rowid", "rownames", "level0", "no", "#"}


class Column(NamedTuple):
    """A column's position in a frame, and a name that no other column has."""

    position: int
    name: str

    def values(self, frame: pd.DataFrame) -> pd.Series:
        """Its cells in `frame`, under its own name."""
        return frame.iloc[:, self.position].rename(self.name)


@dataclass(frozen=True)
class Selection:
    """The columns to use, and what was noticed in choosing them."""

    features: list[Column]
    target: Column
    notes: list[str]


def choose(frame: pd.DataFrame, options: ReadOptions, has_header: bool = True) -> Selection:
    """Use every column but the dropped ones, empty ones with no name, and a saved row index.

    The target is the one that `options` names, or else the last of them.
    """
    names = [str(name) for name in frame.columns]
    target = None if options.target is None else locate(options.target, names, "target column")
    unwanted = dropped(frame, options)
    if target in unwanted:
        raise InputError(f"the target {options.target!r} is also among the columns to drop")
    candidates = [j for j in range(len(names)) if j not in unwanted and j != target]
    candidates = [j for j in candidates if not _is_padding(frame.iloc[:, j], has_header)]
    chosen, notes = _without_row_index(frame, candidates)
    if target is not None:
        chosen.append(target)
    if len(chosen) < 2:
        raise InputError("it needs a target and at least one other column. Check the delimiter.")
    distinct = _distinct(names)
    used = [Column(j, distinct[j]) for j in chosen]
    return Selection(used[:-1], used[-1], notes)


def dropped(frame: pd.DataFrame, options: ReadOptions) -> set[int]:
    """The positions of the columns that the user leaves out."""
    names = [str(name) for name in frame.columns]
    return {locate(wanted, names) for wanted in options.drop}


def locate(wanted: str, names: Sequence[str], what: str = "column") -> int:
    """The index of a column, given its exact name, its name loosely, or its position from 1."""
    found = [j for j, name in enumerate(names) if name == wanted]
    if not found:
        found = [j for j, name in enumerate(names) if loosely(name) == loosely(wanted)]
    if len(found) > 1:
        positions = [j + 1 for j in found]
        raise InputError(f"{wanted!r} fits the columns {positions}. Give the position of one.")
    if found:
        return found[0]
    if re.fullmatch(r"-?[1-9]\d*", wanted) and abs(int(wanted)) <= len(names):
        position = int(wanted)
        return position - 1 if position > 0 else len(names) + position
    raise unknown(what, wanted, names)


def loosely(name: str) -> str:
    """A name without its case, spaces and punctuation, so that other spellings of it match."""
    return re.sub(r"[\s_.-]+", "", unicodedata.normalize("NFKC", name).casefold())


def _is_nameless(name: str) -> bool:
    """Whether a name is empty, or is one that pandas makes up."""
    return not name or name.startswith(("Unnamed: ", "__index_level"))


def _is_padding(column: pd.Series, has_header: bool) -> bool:
    """Whether a column has neither a name nor a value, as a delimiter at each line's end gives."""
    nameless = not has_header or _is_nameless(str(column.name))
    return nameless and bool(column.isna().all())


def _without_row_index(frame: pd.DataFrame, positions: list[int]) -> tuple[list[int], list[str]]:
    """`positions` less the leading ones that are a saved row index, and notes that say so."""
    notes = []
    for k, j in enumerate(positions):
        name = str(frame.columns[j])
        counts = _counts_rows(frame.iloc[:, j])
        is_index = _is_nameless(name) or (counts and loosely(name) in INDEX_NAMES)
        if is_index and j < frame.shape[1] - 1:
            notes.append(f"column {j + 1} is a saved row index, and was left out")
            continue
        if counts:
            notes.append(f"column {name!r} only counts the rows; --drop {j + 1} leaves it out")
        return positions[k:], notes
    return [], notes


def _counts_rows(column: pd.Series) -> bool:
    """Whether a column goes 0, 1, 2 or 1, 2, 3 and so on."""
    if column.dtype != float or len(column) <= 2:
        return False
    return column.iloc[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _distinct(names: list[str]) -> list[str]:
    """The names, with its position added to each that is empty or repeated."""
    repeats = Counter(names)
    return [
        name if name and repeats[name] == 1 else f"{name}[{position}]"
        for position, name in enumerate(names, start=1)
    ]
