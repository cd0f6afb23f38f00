"""Decide which columns of a table are the features, and which is the target."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from ihsbench.errors import Change, InputError
from ihsbench.tables.base import Table
from ihsbench.tables.column import Column
from ihsbench.tables.options import ReadOptions, loosely

INDEX_NAMES = {"index", "id", "idx", "row", "rowid", "rownames", "level0", "no", "#"}


@dataclass(frozen=True)
class Selection:
    """The columns to use, by their keys in `Table.columns`."""

    features: list[str]
    target: str
    categorical: Sequence[str] = ()  # whose values are levels, whatever they hold
    required: Sequence[str] = ()  # features whose empty cells are never filled, like the target's
    has_classes: bool = False  # whether the target's values may be classes

    @property
    def used(self) -> list[str]:
        return [*self.features, self.target]


def choose(
    table: Table, options: ReadOptions, required: Sequence[str] = (), has_classes: bool = False
) -> tuple[Selection, list[str]]:
    """The columns to keep, or else all but empty ones with no name and a saved row index.

    The target is the one that `options` name, or else the last that is the file's own. The notes
    say what was left out.
    """
    options, notes = with_targets(options, table.targets)
    dropped, kept, categorical, required, included = (
        list(map(table.find, names))
        for names in (options.drop, options.keep, options.categorical, required, options.include)
    )
    left_out = {*dropped, *_padding(table)}
    candidates = [name for name in table.columns if name not in left_out]
    added = list(table.columns)[len(table.columns) - table.added :]
    last = max(reversed(candidates), key=lambda name: name not in added, default="")
    target = last if options.target is None else table.find(options.target, "target column")
    if target in dropped:
        fault = f"the target {options.target!r} is also left out"
        raise InputError(f"{fault}, or holds the groups or clusters")
    asked, others = (
        {*kept, *categorical, *required, *included},
        [x for x in candidates if x != target],
    )
    unwanted = set(others) - asked if kept else set(row_indexes(table, others)) - asked
    features = [name for name in others if name not in unwanted]
    if not features:
        raise InputError("it needs a target and at least one other column. Check the delimiter.")
    if both := sorted({*categorical, *required, *included} - {*features, target}):
        raise InputError(f"column {both[0]!r} is both left out and asked for. Choose one.")
    indexes = [j for j, name in enumerate(table.columns, 1) if name in unwanted and not kept]
    notes += [Change(f"column {j} is a saved row index, and was left out") for j in indexes]
    return Selection(features, target, categorical, required, has_classes), notes


def with_targets(options: ReadOptions, targets: Sequence[str]) -> tuple[ReadOptions, list[str]]:
    """For data that declares its targets. The first is the default, and the rest stay out of A."""
    if not targets:
        return options, []
    target = options.target or targets[0]
    wanted = set(map(loosely, (target, *options.keep)))
    others = [name for name in targets if loosely(name) not in wanted] if len(targets) > 1 else []
    notes = [f"{len(others)} other target(s), such as {x!r}, were left out" for x in others[:1]]
    return replace(options, target=target, drop=(*options.drop, *others)), notes


def _nameless(table: Table) -> list[str]:
    """The columns whose name is empty, or is one that pandas makes up."""
    pairs = zip(table.columns, table.header, strict=True)
    return [
        key for key, name in pairs if not name or name.startswith(("Unnamed: ", "__index_level"))
    ]


def _padding(table: Table) -> list[str]:
    """The columns that have neither a name nor a value, as a delimiter at each line's end gives."""
    nameless = _nameless(table) if table.has_header else list(table.columns)
    return [name for name in nameless if table.columns[name].is_gap.all()]


def row_indexes(table: Table, names: list[str]) -> list[str]:
    """Those at the start of `names` that are a saved row index. The table's last is never one."""
    nameless, last = _nameless(table), list(table.columns)[-1]

    def is_index(name: str) -> bool:
        column = table.columns[name]
        is_named_so = loosely(name) in INDEX_NAMES and _counts_rows(column.numbers)
        return name != last and (is_named_so or (name in nameless and _labels_rows(column)))

    return list(takewhile(is_index, names))


def _labels_rows(column: Column) -> bool:
    """Whether it holds words, or the numbers of rows: perhaps filtered, shuffled or restarted."""
    values = column.numbers[~column.is_gap]
    if column.is_text or not len(values):
        return True
    if (values != np.round(values)).any() or values.min() < 0:
        return False
    steps = np.diff(values)
    is_shuffled = len(np.unique(values)) == len(values) and values.max() < 20 * len(values)
    return bool(is_shuffled or (steps > 0).all() or np.mean(steps == 1) > 0.6)


def _counts_rows(numbers: np.ndarray) -> bool:
    """Whether they go 0, 1, 2 or 1, 2, 3 and so on."""
    return len(numbers) > 2 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
