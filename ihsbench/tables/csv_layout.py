"""Work out how a CSV file is laid out, from its first lines: delimiter, header and first row.

The rows well below the top are surely data. They show how wide a row is, and which columns hold
numbers. The data starts at the first row like them, and the header is the row of words above it.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from statistics import mode
from typing import NamedTuple

from ihsbench.errors import InputError
from ihsbench.tables.cells import is_gap, is_number
from ihsbench.tables.options import ReadOptions, loosely
from ihsbench.text import LONGEST_LINE

DELIMITERS = "\t;|, "  # in order of preference; the space stands for any run of blanks
SPOKEN = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
HEAD = 2000  # rows that are looked at
HEADINGS = 30  # rows in which a model's names are looked for
_STRAY_DELIMITER = re.compile(r"[\t;|]|\d,|,\d|^[-+.\d]+( +[-+.\d]+)+$")
_A_COUNT = re.compile(r"# (\w+ .+|\w{3,}s)")  # a name such as "# of rooms" or "# visits"


class Row(NamedTuple):
    """The cells of a row, and the lines on which it starts and ends, from 1."""

    first: int
    last: int
    cells: list[str]


def records(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Every row, even of a blank line."""
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader, first = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    for cells in reader:
        yield Row(first, reader.line_num, cells)
        first = reader.line_num + 1


@dataclass(frozen=True)
class Body:
    """What the rows of data are like."""

    width: int  # the usual number of cells
    numeric: list[int]  # the columns that hold mostly numbers

    @classmethod
    def of(cls, rows: list[Row]) -> "Body":
        """Learn from the later half of `rows`."""
        later = rows[len(rows) // 2 :]
        width = mode(len(row.cells) for row in later)
        samples = enumerate(_sample(later[: 5 + 5000 // width], j) for j in range(width))
        return cls(
            width, [j for j, cells in samples if 2 * sum(map(is_number, cells)) > len(cells)]
        )

    def filled(self, cells: list[str]) -> list[str]:
        """A row's cells in the columns of numbers, less the gaps."""
        return [cells[j] for j in self.numeric if j < len(cells) and not is_gap(cells[j])]

    def is_data(self, cells: list[str]) -> bool:
        """Whether a row has numbers, and nothing else, in the columns of numbers."""
        filled = self.filled(cells)
        return bool(filled) and all(map(is_number, filled)) and 2 * len(cells) > self.width

    def is_comment(self, cells: list[str]) -> bool:
        """Whether a line starts with #, and lacks the shape of a row."""
        if not cells[0].startswith("#"):
            return False
        others = self.filled(["", *cells[1:]])
        has_values = bool(others) or (is_gap(cells[0]) and len(cells[0]) > 1)  # such as #DIV/0!
        return not (len(cells) == self.width and has_values and all(map(is_number, others)))

    def is_heading(self, cells: list[str]) -> bool:
        """A title fills a cell or two. A heading has a cell over nearly every column of numbers."""
        filled = sum(bool(cell.strip()) for cell in cells)
        is_title = filled < min(2, self.width) and bool(cells[0].strip())
        return filled >= len(self.numeric) - 1 and not is_title

    def is_wordy(self, cells: list[str]) -> bool:
        """Whether a row has fewer than half as many numbers as a row of data."""
        return 2 * sum(map(is_number, cells)) < max(len(self.numeric), 1)

    def is_all_names(self, cells: list[str]) -> bool:
        """Whether a row has a different word over each of several columns of numbers."""
        words = {cell for cell in self.filled(cells) if not is_number(cell)}
        return len(words) == len(self.numeric) > 1 and not self.is_comment(cells)


class Layout(NamedTuple):
    """All that is needed to split the rest of the file."""

    delimiter: str
    skipped: int  # the lines above the data
    body: Body
    names: list[str]  # one for each column, and "" where the header gives none
    has_header: bool
    notes: list[str]


def sniff(head: list[str], options: ReadOptions, known: frozenset[str] | None) -> Layout:
    """Detect from the first lines whatever `options` leave open.

    For a model's new rows, `known` has the names that a header may have, spelt `loosely`.
    """
    declared = re.fullmatch(r'"?sep=(.)"?\s*', "".join(head[:1]))  # as Excel names the delimiter
    delimiter = _delimiter(head, options.delimiter or (declared and declared[1]), known)
    start = int(bool(declared))
    rows = _filled_rows(head, delimiter, HEAD)[start:]
    plain = _without_comments(rows)
    if not (rows and known is not None) and not any(is_number(x) for y in plain for x in y.cells):
        remedy = "Check that it is a table of data, and its delimiter."
        raise InputError(f"it holds no rows of numbers. {remedy}")
    body = Body.of(plain)
    if known is None:
        header, top = _find_start(rows, body, options.header)
    else:
        header, top = _start_of_new_rows(rows, body, options.header, known)
    data = [row for row in rows[top:] if not body.is_comment(row.cells)]
    names, notes = _names(header, body, data or plain)
    if titles := top - bool(header):
        notes.insert(0, f"{titles} line(s) above the data were skipped")
    skipped = rows[top - 1].last if top else start  # An empty new row still gets a prediction.
    skipped = rows[top].first - 1 if known is None and data else skipped
    return Layout(delimiter, skipped, body, names, bool(header), notes)


def _filled_rows(lines: list[str], delimiter: str, most: int) -> list[Row]:
    return list(
        islice((x for x in records(lines, delimiter) if any(map(str.strip, x.cells))), most)
    )


def _without_comments(rows: list[Row]) -> list[Row]:
    """Less those that start with #, unless they all do. `Body.is_comment` has the last word."""
    unmarked = [row for row in rows if not row.cells[0].startswith("#")]
    return unmarked if len(unmarked) > 1 else [row for row in rows if len(row.cells) > 1] or rows


def _sample(rows: list[Row], j: int) -> list[str]:
    """The cells of column j in the first 50 rows, less the gaps."""
    return [row.cells[j] for row in rows[:50] if j < len(row.cells) and not is_gap(row.cells[j])]


def _delimiter(head: list[str], given: str | None, known: frozenset[str] | None) -> str:
    if not given:
        return max(
            DELIMITERS, key=lambda each: _fitness(_filled_rows(head, each, 200), each, known)
        )
    delimiter = SPOKEN.get(given.lower(), given)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"the delimiter must be one character, or 'tab' or 'space', not {given!r}")
    return delimiter


def _fitness(rows: list[Row], delimiter: str, known: frozenset[str] | None) -> tuple[float, ...]:
    """How well a delimiter has split these rows.

    In order of weight: it gives a model's names, it leaves some numbers, it leaves no other
    delimiter inside a cell, and it leaves many numbers.
    """
    if names := max((_known_names(row, known) for row in rows[:HEADINGS]), default=0):
        return (names,)
    rows = _without_comments(rows)
    rows = rows[len(rows) // 2 :][:30]  # well below any title or header
    cells = [cell for row in rows for cell in row.cells[:200] if cell.strip()]
    if not cells or mode(len(row.cells) for row in rows) < 2:
        return (0,)
    words = [cell for cell in cells if not is_number(cell)]
    clean = len(cells) - sum(bool(_STRAY_DELIMITER.search(word)) for word in words)
    share = 0.0 if delimiter == " " else 1 - len(words) / len(cells)  # Spaces also split "room 7".
    return 0, len(words) < len(cells), round(clean / len(cells), 1), share


def _known_names(row: Row, known: frozenset[str] | None) -> int:
    return len(known.intersection(map(loosely, row.cells))) if known else 0


def _find_start(rows: list[Row], body: Body, wanted: bool | None) -> tuple[Row | None, int]:
    """The header if there is one, and how many rows lie above the data. `wanted` is --header."""
    plain = [k for k, row in enumerate(rows) if not body.is_comment(row.cells)]
    if not plain:
        raise InputError("it holds nothing but comments")
    top = next((k for k in plain if body.is_data(rows[k].cells)), plain[0])
    while top - 1 in plain and body.numeric and _is_all_gaps(rows[top - 1].cells, body):
        top -= 1
    headings = [row for row in rows[:top] if body.is_heading(row.cells)]
    data = [rows[k] for k in plain if k >= top]
    header = None if wanted is False else _header(headings, data, body, wanted)
    below = rows.index(header) + 1 if header else 0
    # Below the header, a heading with numbers in it is a row with a bad cell, which is not skipped.
    flawed = (
        k for k in range(below, top) if rows[k] in headings and not body.is_wordy(rows[k].cells)
    )
    return header, next(flawed, max(top, below))


def _is_all_gaps(cells: list[str], body: Body) -> bool:
    """Whether a row of data has no numbers, as the first of a lagged series has none."""
    return len(cells) == body.width and not body.filled(cells)


def _header(headings: list[Row], data: list[Row], body: Body, wanted: bool | None) -> Row | None:
    """From the `headings` above the rows that look like `data`. Raises where it would guess."""
    if wordy := [row for row in headings if body.is_wordy(row.cells)]:
        # The lowest, unless one as full stands right above it, as a header does above its units.
        *others, header = [row for row in wordy if not row.cells[0].startswith("# ")] or wordy
        for row in reversed(others):
            is_as_full = _extent(row.cells) >= _extent(header.cells)
            header = row if row.last + 1 == header.first and is_as_full else header
        return header
    if len(data) > 2 and body.is_all_names(data[1].cells):  # The row above numbers the columns.
        return data[1]
    first = (headings or data)[0]
    counts_up = _counts_up(first.cells) and not any(_counts_up(row.cells) for row in data[1:2])
    if not (wanted or headings or counts_up):
        return None
    if wanted or not (headings or first.cells[0].strip()):  # An empty corner, above an index.
        return first
    fault = f"line {first.first} ({', '.join(first.cells[:6])}) may be a header or data"
    raise InputError(f"{fault}. Give --header or --no-header.")


def _counts_up(cells: list[str]) -> bool:
    """Like the 0, 1, 2 that pandas writes, or 2019, 2020, 2021."""
    written = [cell.strip() for cell in cells if is_number(cell)]
    if len(written) < 2 or not all(map(str.isdecimal, written)):
        return False
    first, *rest = map(int, written)
    like_years = 1800 <= first <= 2200
    like_pandas = first == 0 and (len(rest) > 1 or not cells[0].strip())
    return (like_years or like_pandas) and rest == list(range(first + 1, first + len(written)))


def _start_of_new_rows(
    rows: list[Row], body: Body, wanted: bool | None, known: frozenset[str]
) -> tuple[Row | None, int]:
    """The header is the row with the most of the model's names. Only units may follow it."""
    k, header = max(enumerate(rows[:HEADINGS]), key=lambda pair: _known_names(pair[1], known))
    if wanted is False or not _known_names(header, known):
        other = _find_start(rows, body, wanted)[0] if body.numeric or wanted else None
        return other, rows.index(other) + 1 if other else 0
    is_followed = k + 2 < len(rows) and rows[k + 1].first == header.last + 1
    below = body.filled(rows[k + 1].cells) if is_followed else []
    has_units = len(below) > 1 and not any(map(is_number, below))
    return header, k + 1 + has_units


def _names(header: Row | None, body: Body, data: list[Row]) -> tuple[list[str], list[str]]:
    """One for each column, lined up with the rows of `data`; and any note on them."""
    if header is None:
        note = "no header was found, so the columns are x1, x2 and so on"
        return [f"x{j + 1}" for j in range(body.width)], [note]
    written = [" ".join(cell.split()) for cell in header.cells]
    first, *names = written
    is_label = first == "#" or first.endswith(":")  # as in NIST's "Data:  y  x"
    if not (is_label and _extent(written) > body.width):  # NumPy writes "# " before a header.
        names.insert(0, first if _A_COUNT.fullmatch(first) else first.removeprefix("# "))
    named = _extent(names)
    too_few = len(names) < body.width and named < max(_extent(row.cells) for row in data)
    if too_few and len(names) == body.width - 1 and _are_row_labels(_sample(data, 0)):
        return ["", *names], []  # R leaves out the name above its row labels.
    if too_few or named > max(len(row.cells) for row in data):
        fault = f"the header has {named} names, but the rows have {body.width} cells"
        raise InputError(f"{fault}. Mend the header.")
    notes = (
        [] if names[0] in ("", first) else [f"the header's first name was taken to be {names[0]!r}"]
    )
    return names[:named] + [""] * (body.width - named), notes


def _are_row_labels(cells: list[str]) -> bool:
    """Whether they are words or counting numbers, all different."""
    measured = any(is_number(cell) and not cell.strip().isdecimal() for cell in cells)
    return len(set(cells)) == len(cells) and not measured


def _extent(cells: list[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    return next((j for j in range(len(cells), 0, -1) if cells[j - 1].strip()), 0)
