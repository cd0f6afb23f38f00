"""Split the lines of a CSV file into cells, and find the delimiter to split them at."""

import csv
import re
from collections.abc import Iterable, Iterator
from statistics import mode
from typing import NamedTuple

from ihsbench.datasets.formats.numbers import is_number
from ihsbench.errors import InputError

DELIMITERS = "\t;|, "  # in order of preference; the space stands for any run of blanks
SPOKEN = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECLARATION = re.compile(r'"?sep=(.)"?\s*')  # Excel's way to name the delimiter, on line 1
_STRAY_DELIMITER = re.compile(r"[\t;|]|\d,|,\d|^[-+.\d]+( +[-+.\d]+)+$")


class Row(NamedTuple):
    """The cells of a row, and the number of the line on which it ends."""

    line: int
    cells: list[str]


class _Fitness(NamedTuple):
    """How well a delimiter splits a file. The earlier fields count for more."""

    leaves_numbers: bool = False
    clean_share: float = 0.0  # of cells with no other delimiter left inside, to one digit
    number_share: float = 0.0


def records(
    lines: Iterable[str], delimiter: str, with_empty: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row, as plain pairs for speed. A blank line is no row."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if (with_empty and len(cells) > 1) or any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error as error:
        fault = f"line {reader.line_num} cannot be split ({error})"
        raise InputError(f"{fault}. Look for an unclosed quote.") from None


def without_remarks(rows: list[Row]) -> list[Row]:
    """Less those that may be comments, unless they all may. `Body.is_comment` has the last word."""
    unmarked = [row for row in rows if not row.cells[0].startswith("#")]
    return unmarked if len(unmarked) > 1 else [row for row in rows if len(row.cells) > 1] or rows


def declared_delimiter(head: list[str]) -> str | None:
    """The delimiter that a first line like "sep=;" names."""
    declaration = _DECLARATION.fullmatch(head[0]) if head else None
    return declaration[1] if declaration else None


def find_delimiter(head: list[str], given: str | None) -> str:
    """The one that is given, else the one that the file declares, else the one that fits best."""
    delimiter = SPOKEN.get(given.lower(), given) if given else declared_delimiter(head)
    if delimiter is None:
        return max(DELIMITERS, key=lambda candidate: _fitness(head, candidate))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        rule = "the delimiter must be one character, or 'tab' or 'space'"
        raise InputError(f"{rule}, not {delimiter!r}")
    return delimiter


def _fitness(head: list[str], delimiter: str) -> _Fitness:
    """A good delimiter leaves no other delimiter inside a cell, and leaves numbers."""
    try:
        split = [Row(*record) for record in records(head[:200], delimiter)]
    except InputError:
        return _Fitness()
    rows = [row.cells for row in without_remarks(split)]
    middle = len(rows) // 2  # well below any title or header
    rows = rows[middle : middle + 30]
    cells = [cell for row in rows for cell in row[:200] if cell.strip()]
    if not cells or mode(map(len, rows)) < 2:
        return _Fitness()
    words = [cell for cell in cells if not is_number(cell)]
    numbers = len(cells) - len(words)
    clean = numbers + sum(not _STRAY_DELIMITER.search(word) for word in words)
    share = 0.0 if delimiter == " " else numbers / len(cells)  # Spaces also split "room 7".
    return _Fitness(numbers > 0, round(clean / len(cells), 1), share)
