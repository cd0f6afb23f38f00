"""Work out how a CSV file is laid out, from its first lines: delimiter, body and header."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from statistics import mode
from typing import NamedTuple

from ihsbench.errors import InputError
from ihsbench.tables.cells import Mark, find_decimal, is_gap, is_number
from ihsbench.tables.options import ForModel, ReadOptions, loosely
from ihsbench.text import LONGEST_LINE

DELIMITERS = "\t;|, "  # in order of preference; the space stands for any run of blanks
SPOKEN = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
HEADINGS = 30  # rows in which a model's names are looked for
_DECLARATION = re.compile(r'"?sep=(.)"?\s*')  # Excel's way to name the delimiter, on line 1
_STRAY_DELIMITER = re.compile(r"[\t;|]|\d,|,\d|^[-+.\d]+( +[-+.\d]+)+$")


class Row(NamedTuple):
    """The cells of a row, and the number of the line on which it ends."""

    line: int
    cells: list[str]


class _Fitness(NamedTuple):
    """How well a delimiter splits a file. The earlier fields count for more."""

    known_names: int = 0  # in the line that has the most
    leaves_numbers: bool = False
    clean_share: float = 0.0  # of cells with no other delimiter left inside, to one digit
    number_share: float = 0.0


def records(
    lines: Iterable[str], delimiter: str, fewest: float = math.inf
) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row, as plain pairs for speed.

    A line with nothing in it is a row only if it has the `fewest` cells.
    """
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if len(cells) >= fewest or any(map(str.strip, cells)):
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


def find_delimiter(head: list[str], options: ReadOptions) -> str:
    """The one that is given, else the one that the file declares, else the one that fits best."""
    given = options.delimiter
    delimiter = SPOKEN.get(given.lower(), given) if given else declared_delimiter(head)
    if delimiter is None:
        names = options.names if isinstance(options, ForModel) else frozenset()
        return max(DELIMITERS, key=lambda candidate: _fitness(head, candidate, names))
    if len(delimiter) != 1 or delimiter in '"\r\n':
        rule = "the delimiter must be one character, or 'tab' or 'space'"
        raise InputError(f"{rule}, not {delimiter!r}")
    return delimiter


def _known_names(row: Row, names: frozenset[str]) -> int:
    return len(names and names.intersection(map(loosely, row.cells)))


def _fitness(head: list[str], delimiter: str, names: frozenset[str]) -> _Fitness:
    """A good delimiter leaves no other delimiter inside a cell, and leaves numbers."""
    try:
        split = [Row(*record) for record in records(head[:200], delimiter)]
    except InputError:
        return _Fitness()
    if known := max((_known_names(row, names) for row in split[:HEADINGS]), default=0):
        return _Fitness(known)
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
    return _Fitness(0, numbers > 0, round(clean / len(cells), 1), share)


@dataclass(frozen=True)
class Body:
    """Rows that are surely data. The rows at the top of the file are judged against them."""

    rows: list[Row]
    width: int  # the usual number of cells
    numeric: list[int]  # the columns that hold mostly numbers

    @classmethod
    def of(cls, rows: list[Row]) -> "Body":
        """Learn from the later half of `rows`."""
        later = rows[len(rows) // 2 :]
        width = mode(len(row.cells) for row in later)
        numeric = [j for j in range(width) if _mostly_numbers(sample_column(later, j))]
        return cls(later, width, numeric)

    def is_data(self, row: Row) -> bool:
        """Whether a row has numbers, and nothing else, where the body has numbers."""
        cells = [row.cells[j] for j in self.numeric if j < len(row.cells)]
        present = [cell for cell in cells if not is_gap(cell)]
        return bool(present) and all(map(is_number, present)) and 2 * len(row.cells) > self.width

    def is_comment(self, row: Row) -> bool:
        """Whether a line starts with #, and lacks the shape of a row."""
        if not row.cells[0].startswith("#"):
            return False
        others = [row.cells[j] for j in self.numeric if 0 < j < len(row.cells)]
        has_values = any(map(is_number, others)) or (is_gap(row.cells[0]) and len(row.cells[0]) > 1)
        fits = len(row.cells) == self.width and all(is_number(x) or is_gap(x) for x in others)
        return not (fits and has_values)

    def is_all_gaps(self, row: Row) -> bool:
        """Whether a row has the body's width, and only gaps where the body has numbers."""
        if len(row.cells) != self.width or self.is_comment(row) or not self.numeric:
            return False
        return all(is_gap(row.cells[j]) for j in self.numeric)

    def is_heading(self, row: Row) -> bool:
        """A title fills a cell or two. A heading has a cell over nearly every column of numbers."""
        filled = sum(bool(cell.strip()) for cell in row.cells)
        is_title = filled < min(2, self.width) and bool(row.cells[0].strip())
        return filled >= len(self.numeric) - 1 and not is_title

    def is_wordy(self, row: Row) -> bool:
        """Whether a row has fewer than half as many numbers as a row of the body."""
        numbers = sum(map(is_number, row.cells))
        return 2 * numbers < max(len(self.numeric), 1)


def sample_column(rows: list[Row], j: int) -> list[str]:
    """The cells of column j in the first 50 rows, less the gaps."""
    return [cells[j] for _, cells in rows[:50] if j < len(cells) and not is_gap(cells[j])]


def _mostly_numbers(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) > len(cells)


_A_COUNT = re.compile(r"# (\w+ .+|\w{3,}s)")  # such as "# of rooms" or "# visits"


def find_header(
    headings: list[Row], data: list[Row], body: Body, wanted: bool | None
) -> Row | None:
    """The header, or None. Raises where it would have to guess.

    `headings` are the candidates above the rows that look like `data`. A header of numbers looks
    like data too, so the first of those may be chosen. `wanted` is the user's --header.
    """
    if wanted is False:
        return None
    wordy = [row for row in headings if body.is_wordy(row)]
    if wordy:
        return _best_heading(wordy)
    first = data[0]
    if wanted:
        return headings[0] if headings else first
    if headings:
        raise _ambiguous(headings[0])
    second_counts_up = len(data) > 1 and _counts_up(data[1].cells)
    if second_counts_up or not _counts_up(first.cells):
        return None
    if first.cells[0].strip():  # Only an empty corner, above an index, settles it.
        raise _ambiguous(first)
    return first


def _best_heading(headings: list[Row]) -> Row:
    """The lowest, unless one as full stands right above it, as a header does above its units."""
    candidates = [row for row in headings if not row.cells[0].startswith("# ")] or headings
    header = candidates[-1]
    for row in reversed(candidates[:-1]):
        if row.line + 1 == header.line and _extent(row.cells) >= _extent(header.cells):
            header = row
    return header


def _counts_up(cells: list[str]) -> bool:
    """Like the 0, 1, 2 that pandas writes, or 2019, 2020, 2021."""
    written = [cell.strip() for cell in cells if is_number(cell)]
    if len(written) < 2 or not all(map(str.isdecimal, written)):
        return False
    numbers = [int(cell) for cell in written]
    first = numbers[0]
    like_years = 1800 <= first <= 2200
    like_pandas = first == 0 and (len(numbers) > 2 or not cells[0].strip())
    return (like_years or like_pandas) and numbers == list(range(first, first + len(numbers)))


def _ambiguous(row: Row) -> InputError:
    """The error for a row that only the user can place."""
    shown = ", ".join(row.cells[:6])
    remedy = "Give --header or --no-header."
    return InputError(f"line {row.line} ({shown}) may be a header or data. {remedy}")


def column_names(header: Row, body: Body) -> list[str]:
    """The header's names, lined up with the body's columns."""
    names = [" ".join(cell.split()) for cell in header.cells]
    is_label = names[0] == "#" or names[0].endswith(":")  # as in NIST's "Data:  y  x"
    if is_label and _extent(names) > body.width:
        names = names[1:]
    elif not _A_COUNT.fullmatch(names[0]):
        names[0] = names[0].removeprefix("# ")  # as NumPy's savetxt writes a header
    named = _extent(names)
    most_filled = max(_extent(row.cells) for row in body.rows)
    longest = max(len(row.cells) for row in body.rows)
    too_few = named < most_filled and len(names) < body.width
    if too_few and len(names) == body.width - 1 and _has_row_labels(body):
        return ["", *names]  # R leaves out the name above its row labels
    if too_few or named > longest:
        fault = f"the header has {named} names, but the rows have {body.width} cells"
        raise InputError(f"{fault}. Mend the header.")
    return names[: max(body.width, named)]


def _has_row_labels(body: Body) -> bool:
    """Whether the first column holds words or counting numbers, all different."""
    cells = sample_column(body.rows, 0)
    measured = any(is_number(cell) and not cell.strip().isdecimal() for cell in cells)
    return len(set(cells)) == len(cells) and not measured


def _extent(cells: list[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


@dataclass(frozen=True)
class Layout:
    """All that is needed to read the rest of the file."""

    delimiter: str
    mark: Mark  # the decimal one
    first_line: int  # of the data
    body: Body  # The header may name more cells than its rows have.
    names: list[str]  # one for each column, and "" where the header gives none
    has_header: bool
    notes: list[str]
    is_for_model: bool = False
    usual_decimal: str = ""

    def is_comment(self, row: Row) -> bool:
        """New rows must line up with their predictions, so one like "#1" is kept."""
        could_be_row = len(row.cells) == len(self.names) and not row.cells[0].startswith("# ")
        return self.body.is_comment(row) and not (self.is_for_model and could_be_row)


def sniff(head: list[str], options: ReadOptions) -> Layout:
    """Detect from the first lines whatever `options` leaves open."""
    delimiter = find_delimiter(head, options)
    model = options if isinstance(options, ForModel) else None
    rows = [Row(*record) for record in records(head, delimiter)]
    if declared_delimiter(head):
        rows = rows[1:]
    uncommented = without_remarks(rows)
    if not (rows and model) and not any(is_number(x) for row in uncommented for x in row.cells):
        remedy = "Check that it is a table of data, and its delimiter."
        raise InputError(f"it holds no rows of numbers. {remedy}")
    body = Body.of(uncommented or rows)
    if model:
        header, first_line = _start_of_new_rows(rows, body, model)
        first_line = max(first_line, 1 + bool(declared_delimiter(head)))
    else:
        header, first_line = _find_start(rows, body, options.header)
    data = [row for row in rows if row.line >= first_line and not body.is_comment(row)]
    cells = ((row.line, cell) for row in data for cell in row.cells)
    usual = model.fitted_decimal if model else ""
    mark = Mark(options.decimal, True) if options.decimal else find_decimal(cells, delimiter, usual)
    names, notes = _names(header, replace(body, rows=data or body.rows))
    if skipped := sum(row.line < first_line and row is not header for row in rows):
        notes = [f"{skipped} line(s) above the data were skipped", *notes]
    has_header = header is not None
    return Layout(delimiter, mark, first_line, body, names, has_header, notes, bool(model), usual)


def _names(header: Row | None, body: Body) -> tuple[list[str], list[str]]:
    """One for each column, and any notes on them."""
    if header is None:
        note = "no header was found, so the columns are x1, x2 and so on"
        return [f"x{j + 1}" for j in range(body.width)], [note]
    names = column_names(header, body)
    is_changed = names[0] not in ("", " ".join(header.cells[0].split()))
    notes = [f"the header's first name was taken to be {names[0]!r}"] if is_changed else []
    return names + [""] * (body.width - len(names)), notes


def _start_of_new_rows(rows: list[Row], body: Body, model: ForModel) -> tuple[Row | None, int]:
    """The header is the row with the most of the model's names. Only units may follow it."""
    k = max(range(min(len(rows), HEADINGS)), key=lambda k: _known_names(rows[k], model.names))
    if model.header is False or not _known_names(rows[k], model.names):
        header = _find_start(rows, body, model.header)[0] if body.numeric or model.header else None
        return header, header.line + 1 if header else 1
    if k + 2 < len(rows) and rows[k + 1].line == rows[k].line + 1:
        below = [cell for j, cell in enumerate(rows[k + 1].cells) if j in body.numeric]
        if sum(not is_gap(cell) for cell in below) > 1 and not any(map(is_number, below)):
            return rows[k], rows[k + 1].line + 1
    return rows[k], rows[k].line + 1


def _find_start(rows: list[Row], body: Body, header_wanted: bool | None) -> tuple[Row | None, int]:
    """The header if there is one, and the line on which the data starts."""
    top = _count_top_rows(rows, body)
    headings = [row for row in rows[:top] if body.is_heading(row)]
    data = [row for row in rows[top:] if not body.is_comment(row)]
    header = find_header(headings, data, body, header_wanted)
    header_line = header.line if header else 0
    # Below the header, a heading with numbers in it is a row with a bad cell. It must be
    # reported, not skipped.
    for row in headings:
        if row.line > header_line and not body.is_wordy(row):
            return header, row.line
    return header, max(data[0].line, header_line + 1)


def _count_top_rows(rows: list[Row], body: Body) -> int:
    """How many rows, such as titles and headers, come before the first that looks like data."""
    uncommented = [k for k, row in enumerate(rows) if not body.is_comment(row)]
    if not uncommented:
        raise InputError("it holds nothing but comments")
    count = next((k for k in uncommented if body.is_data(rows[k])), uncommented[0])
    while count and body.is_all_gaps(rows[count - 1]):  # as the first row of a lagged series is
        count -= 1
    return count
