"""What a reader returns. Most give a `Table`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.tables.column import Column
from ihsbench.tables.dataset import Dataset
from ihsbench.tables.matrix import UnlabelledMatrix
from ihsbench.tables.options import locate


@dataclass(frozen=True)
class Table:
    """Named columns, before any is chosen."""

    columns: dict[str, Column]  # by names that all differ; see `of`
    header: list[str]  # their names as the file has them
    rows: pd.Index  # where each row came from; its name is "line" or "row"
    notes: Sequence[str] = ()
    has_header: bool = True
    decimal: str = ""  # the mark that its text has, if that shows one
    targets: Sequence[str] = ()  # the columns that the file declares as such
    added: int = 0  # how many of the last columns come from elsewhere, such as a folder's name
    has_only_data: bool = False  # so that no row is a total or a remark, as in a frame

    @classmethod
    def of(cls, columns: Sequence[Column], rows: pd.Index, **about: Any) -> "Table":
        """A name that is empty or repeated gets its column's position, as in "age[3]"."""
        header = [column.name for column in columns]
        repeats = Counter(header)
        named = (
            x if x.name and repeats[x.name] == 1 else replace(x, name=f"{x.name}[{position}]")
            for position, x in enumerate(columns, start=1)
        )
        return cls({column.name: column for column in named}, header, rows, **about)

    def find(self, wanted: str, what: str = "column") -> str:
        """The key in `columns` of the one that a user means by a name or a position."""
        return list(self.columns)[locate(wanted, self.header, what)]

    def use(self, name: str) -> Column:
        """The column, unless it could not be read."""
        if fault := self.columns[name].fault:
            raise InputError(f"column {name!r} {fault}")
        return self.columns[name]

    def changed(self, columns: Iterable[Column] = (), notes: Iterable[str] = ()) -> "Table":
        """With these columns in place of their namesakes, and these notes after its own."""
        merged = self.columns | {column.name: column for column in columns}
        return replace(self, columns=merged, notes=[*self.notes, *notes])

    def without(self, rows: Array, note: str) -> "Table":
        """Less the marked rows. If there are any, the note is added."""
        if not rows.any():
            return self
        kept = (column.take(~rows) for column in self.columns.values())
        return replace(self.changed(kept, [note]), rows=self.rows[~rows])


def places(rows: pd.Index) -> str:
    """Such as "line 7, 9, 12 and 5 more"."""
    more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
    return f"{rows.name} {', '.join(map(str, rows[:3]))}{more}"


def first_place(rows: pd.Index, marked: Array) -> str:
    """Where the first marked row came from, such as "line 7"."""
    return f"{rows.name} {rows[marked.argmax()]}"


Content = Table | UnlabelledMatrix | Dataset  # A `Dataset` has its target settled.
