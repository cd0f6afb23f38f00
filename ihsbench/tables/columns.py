"""Decide which columns of a table are the features, and which is the target."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.errors import Change, InputError
from ihsbench.tables.options import ReadOptions, locate, loosely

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
    categorical: tuple[Column, ...] = ()  # whose values are levels, whatever they hold
    has_classes: bool = False  # whether the target's values are classes
    required: tuple[str, ...] = ()  # features whose empty cells are never filled, like the target's


def choose(
    frame: pd.DataFrame, options: ReadOptions, has_header: bool = True, added: int = 0
) -> Selection:
    """Use the columns to keep, or else all but empty ones with no name and a saved row index.

    The target is the one that `options` names, or else the last that is not among the `added`.
    """
    names = [str(name) for name in frame.columns]
    target = None if options.target is None else locate(options.target, names, "target column")
    unwanted = dropped(frame, options)
    if target in unwanted:
        raise InputError(
            f"the target {options.target!r} is also left out, or holds the groups or clusters"
        )
    candidates = [j for j in range(len(names)) if j not in unwanted and j != target]
    padding = _padding(frame, has_header)
    candidates = [j for j in candidates if j not in padding]
    if target is None and candidates:
        target = max((j for j in candidates if j < len(names) - added), default=candidates[-1])
        candidates.remove(target)
    kept = {locate(name, names) for name in options.keep}
    named = {locate(name, names) for name in (*options.include, *options.categorical)}
    indexes = _row_indexes(frame, candidates) - named if not kept else set()
    chosen = [j for j in candidates if j not in indexes and (j in kept | named or not kept)]
    notes: list[str] = [
        Change(f"column {j + 1} is a saved row index, and was left out") for j in sorted(indexes)
    ]
    if not chosen or target is None:
        raise InputError("it needs a target and at least one other column. Check the delimiter.")
    every = all_of(frame)
    levels = [every[locate(name, names)] for name in options.categorical]
    for j in sorted(named - {*chosen, target}):
        raise InputError(f"column {names[j]!r} is both left out and asked for. Choose one.")
    return Selection([every[j] for j in chosen], every[target], notes, tuple(levels))


def with_targets(options: ReadOptions, targets: list[str]) -> tuple[ReadOptions, list[str]]:
    """For data that declares its targets. The first is the default, and the rest stay out of A."""
    if not targets:
        return options, []
    target = options.target or targets[0]
    wanted = set(map(loosely, (target, *options.keep)))
    others = [name for name in targets if loosely(name) not in wanted] if len(targets) > 1 else []
    notes = [
        f"{len(others)} other target(s), such as {name!r}, were left out" for name in others[:1]
    ]
    return replace(options, target=target, drop=(*options.drop, *others)), notes


def with_data(frame: pd.DataFrame) -> list[Column]:
    """All but a saved row index."""
    indexes = _row_indexes(frame, list(range(frame.shape[1])))
    return [column for column in all_of(frame) if column.position not in indexes]


def all_of(frame: pd.DataFrame) -> list[Column]:
    return [Column(j, name) for j, name in enumerate(_distinct(list(map(str, frame.columns))))]


def dropped(frame: pd.DataFrame, options: ReadOptions) -> set[int]:
    """The positions of the columns that the user leaves out."""
    names = [str(name) for name in frame.columns]
    return {locate(wanted, names) for wanted in options.drop}


def _is_nameless(name: str) -> bool:
    """Whether a name is empty, or is one that pandas makes up."""
    return not name or name.startswith(("Unnamed: ", "__index_level"))


def _padding(frame: pd.DataFrame, has_header: bool) -> set[int]:
    """The columns that have neither a name nor a value, as a delimiter at each line's end gives."""
    empty = np.flatnonzero(frame.isna().to_numpy().all(axis=0)).tolist()
    return {j for j in empty if not has_header or _is_nameless(str(frame.columns[j]))}


def _row_indexes(frame: pd.DataFrame, positions: list[int]) -> set[int]:
    """Those at the start of `positions` that are a saved row index."""

    def is_index(j: int) -> bool:
        name, column = str(frame.columns[j]), frame.iloc[:, j]
        is_named_so = loosely(name) in INDEX_NAMES and _counts_rows(column)
        is_unnamed = _is_nameless(name) and _labels_rows(column)
        return (is_named_so or is_unnamed) and j < frame.shape[1] - 1

    return set(takewhile(is_index, positions))


def _labels_rows(column: pd.Series) -> bool:
    """Whether it holds words, or the numbers of rows: perhaps filtered, shuffled or restarted."""
    if column.dtype != float:
        return True
    values = column.dropna().to_numpy()
    if not len(values):
        return True
    if (values != np.round(values)).any() or values.min() < 0:
        return False
    steps = np.diff(values)
    is_shuffled = len(set(values)) == len(values) and values.max() < 20 * len(values)
    return bool(is_shuffled or (steps > 0).all() or np.mean(steps == 1) > 0.6)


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
