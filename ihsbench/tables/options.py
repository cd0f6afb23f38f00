"""How a user says to read a file: the options, and the names of columns.

They are declared here and nowhere else: the command line and `ihsbench.load` take their names,
defaults, choices and help from the fields. `ihsbench --help` loads this module, so keep it light.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from ihsbench.errors import InputError, unknown


def _option(default: Any, help: str, choices: tuple[object, ...] = (), metavar: str = "") -> Any:
    """A field with its metadata. `metavar` is the word that stands for its value in --help."""
    return field(default=default, metadata={"help": help, "choices": choices, "metavar": metavar})


ABOUT_COLUMNS = (
    "target",
    "drop",
    "keep",
    "include",
    "categorical",
    "target_file",
    "missing",
    "text",
    "totals",
)
ABOUT_CELLS = (*ABOUT_COLUMNS, "dates")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. None leaves the matter to the reader."""

    target: str | None = _option(
        None,
        "The column to predict, by name or position from 1. "
        "[default: the labels, b or last column]",
        metavar="COLUMN",
    )
    drop: tuple[str, ...] = _option((), "A column to leave out.", metavar="COLUMN")
    keep: tuple[str, ...] = _option(
        (), "A column to use, leaving out all others.", metavar="COLUMN"
    )
    include: tuple[str, ...] = _option(
        (), "A column to use, though it looks like an identifier or an index.", metavar="COLUMN"
    )
    categorical: tuple[str, ...] = _option(
        (),
        "A column whose values are levels or classes just as they are written, even if numbers.",
        metavar="COLUMN",
    )
    target_file: str | None = _option(
        None, "A file of one column that holds the target, row for row.", metavar="FILE"
    )
    missing: str = _option(
        "error",
        "For empty cells: stop, drop their rows, or fill them with the column's mean. "
        "[default: for solve, mean under a penalty and else drop; elsewhere error]",
        choices=("error", "drop", "mean"),
    )
    text: str = _option(
        "error",
        "For text columns: stop, drop them, or encode each value as a column of zeros and ones. "
        "[default: for solve, encode; elsewhere error]",
        choices=("error", "drop", "encode"),
    )
    totals: str = _option(
        "drop",
        "For a labelled row that is the sum of the others. [default: drop]",
        choices=("drop", "keep"),
    )
    dates: str | None = _option(
        None, "The order in a date like 01/02/2024. [default: detected]", choices=("dmy", "mdy")
    )
    sheet: str | None = _option(
        None,
        "Of a workbook, by name or position. [default: the first visible one with numbers]",
        metavar="NAME",
    )
    header: bool | None = _option(
        None, "Whether a CSV has one. [default: detected]", choices=(True, False)
    )
    delimiter: str | None = _option(None, "One character, 'tab' or 'space'. [default: detected]")
    decimal: str | None = _option(None, "The decimal mark. [default: detected]", choices=(".", ","))
    encoding: str | None = _option(None, "Such as cp1251. [default: detected]")
    index_base: int | None = _option(
        None,
        "What a LIBSVM file's indices count from. [default: as its header says, else detected]",
        choices=(0, 1),
    )

    def __post_init__(self) -> None:
        for option in fields(ReadOptions):
            value = getattr(self, option.name)
            choices = option.metadata["choices"]
            if choices and value != option.default and value not in choices:
                raise unknown(f"value of {option.name}", value, map(str, choices))
        if self.target and self.target_file:
            raise InputError("give a target column or a target file, not both")

    def refuse(self, what: str, *allowed: str) -> None:
        """Raise if any option but the `allowed` ones is set, as it means nothing for `what`."""
        for option in fields(ReadOptions):
            name = option.name
            if name not in allowed and getattr(self, name) != option.default:
                raise InputError(f"the option '{name}' does not apply to {what}. Leave it out.")


@dataclass(frozen=True)
class ForModel(ReadOptions):
    """Options for the rows that a model is to predict.

    The names that it knows settle the layout, and no row is left out.
    """

    names: frozenset[str] = frozenset()  # that a header may have, spelt `loosely`
    fitted_decimal: str = ""  # for a file that does not show its own


def from_keywords(**given: Any) -> ReadOptions:
    """Python callers may give a column as a number, and one column without a list."""
    defaults = ReadOptions()
    for name, value in given.items():
        if isinstance(getattr(defaults, name, None), tuple):
            given[name] = as_names(value)
        elif name in ("target", "target_file", "sheet") and value is not None:
            given[name] = str(value)
    return ReadOptions(**given)


def as_names(columns: Any) -> tuple[str, ...]:
    return (str(columns),) if isinstance(columns, str | int) else tuple(map(str, columns))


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
    return re.sub(r"[\s_.-]+|^# (?=.)", "", unicodedata.normalize("NFKC", name).casefold())
