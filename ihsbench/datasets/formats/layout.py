"""Work out how a CSV file is laid out, from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ihsbench.datasets.formats.numbers import GAPS, find_decimal, is_number
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError

DELIMITERS = "\t;|, "  # in order of preference; the space stands for any run of blanks
SPOKEN = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class Layout:
    delimiter: str
    decimal: str
    first_line: int  # of the data
    width: int
    names: list[str] | None


def records(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """The rows that are not blank."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be split ({error}). Look for an unclosed quote.") from None


def is_comment(cells: list[str]) -> bool:
    """A remark starts with # and a space, or has no delimiter. So #1001 and #N/A can be cells."""
    return cells[0].startswith(("# ", "##")) or (cells[0].startswith("#") and len(cells) == 1)


def sniff(head: list[str], options: ReadOptions, notes: list[str]) -> Layout:
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0]) if head else None
    given = SPOKEN.get((options.delimiter or "").lower(), options.delimiter) or (declared and declared[1])
    if given and (len(given) != 1 or given in '"\r\n'):
        raise InputError(f"the delimiter must be one character, or 'tab' or 'space', not {given!r}")
    delimiter = given or max(DELIMITERS, key=lambda mark: _fitness(head, mark))
    rows = list(records(head, delimiter))[bool(declared) :]
    plain = [row for row in rows if not is_comment(row[1])]
    if not any(is_number(cell) for _, cells in plain for cell in cells):
        raise InputError("it holds no rows of numbers. Check that it is a table of data, and its delimiter.")
    body = plain[len(plain) // 2 :]
    width = _usual(len(cells) for _, cells in body)
    numeric = [j for j in range(width) if 2 * sum(map(is_number, _column(body, j))) > len(_column(body, j))]
    # The data starts at the first row that has numbers, and nothing else, where the later rows have numbers.
    first = next((row for row in plain if _is_data(row[1], numeric, width)), plain[0])
    before = [row for row in rows if row[0] < first[0]]
    while (
        before and len(before[-1][1]) == width and _all_gaps(before[-1][1], numeric) and not is_comment(before[-1][1])
    ):
        first = before.pop()  # as the first row of a lagged series is
    above = [row for row in before if _is_heading(row[1], numeric)]
    header = _header(above, first, [row for row in plain if row[0] > first[0]][:1], numeric, options.header)
    start = first[0] + (header is first)
    # Headings with numbers in them, below the header, are rows with a bad cell. They must be reported, not skipped.
    start = next((row[0] for row in above if row[0] > (header or (0,))[0] and not _is_wordy(row, numeric)), start)
    if skipped := [line for line, _ in rows if line < start and line != (header or (0,))[0]]:
        notes.append(f"{len(skipped)} line(s) above the data were skipped")
    data = [row for row in plain if row[0] >= start]
    decimal = options.decimal or find_decimal(((line, c) for line, cells in data for c in cells), delimiter)
    if header is None:
        notes.append("no header was found, so the columns are x1, x2 and so on")
    return Layout(delimiter, decimal, start, width, header and _names(header[1], body, width))


def _usual(values: Iterable[int]) -> int:
    return Counter(values).most_common(1)[0][0]


def _filled(cells: list[str]) -> int:
    return len(cells) - next((k for k, cell in enumerate(reversed(cells)) if cell.strip()), len(cells))


def _column(rows: list[Row], j: int) -> list[str]:
    return [cells[j] for _, cells in rows[:50] if j < len(cells) and cells[j].strip().lower() not in GAPS]


def _fitness(head: list[str], mark: str) -> tuple[bool, float, float]:
    """A good delimiter leaves no other delimiter inside a cell, and leaves numbers."""
    try:
        rows = [cells for _, cells in records(head[:200], mark) if not is_comment(cells)]
    except InputError:
        rows = []
    rows = rows[len(rows) // 2 :][:30]
    cells = [cell for row in rows for cell in row[:200] if cell.strip()]
    if not cells or _usual(map(len, rows)) < 2:
        return False, 0.0, 0.0
    numbers = [is_number(cell) for cell in cells]
    clean = [number or not re.search(r"[\t;|]|\d,|,\d", cell) for number, cell in zip(numbers, cells, strict=True)]
    return any(numbers), round(sum(clean) / len(cells), 1), sum(numbers) / len(cells)


def _is_data(cells: list[str], numeric: list[int], width: int) -> bool:
    present = [cells[j] for j in numeric if j < len(cells) and cells[j].strip().lower() not in GAPS]
    return bool(present) and all(map(is_number, present)) and 2 * len(cells) > width


def _is_heading(cells: list[str], numeric: list[int]) -> bool:
    """A title fills a cell or two. A header has a cell over nearly every column of numbers."""
    filled = sum(bool(cell.strip()) for cell in cells)
    return filled >= len(numeric) - 1 and (filled >= 2 or not cells[0].strip())


def _all_gaps(cells: list[str], numeric: list[int]) -> bool:
    return bool(numeric) and all(cells[j].strip().lower() in GAPS for j in numeric)


def _is_wordy(row: Row, numeric: list[int]) -> bool:
    return 2 * sum(map(is_number, row[1])) < max(len(numeric), 1)


def _counts_up(cells: list[str]) -> bool:
    """Like the 0, 1, 2 that pandas writes, or 2019, 2020, 2021."""
    numbers = [cell.strip() for cell in cells if is_number(cell)]
    if len(numbers) < 2 or not all(map(str.isdecimal, numbers)):
        return False
    first = int(numbers[0])
    usual = 1800 <= first <= 2200 or (first == 0 and (len(numbers) > 2 or not cells[0].strip()))
    return usual and list(map(int, numbers)) == list(range(first, first + len(numbers)))


def _header(above: list[Row], first: Row, second: list[Row], numeric: list[int], wanted: bool | None) -> Row | None:
    if wanted is False:
        return None
    if wordy := [row for row in above if _is_wordy(row, numeric)]:
        wordy = [row for row in wordy if not is_comment(row[1])] or wordy
        header = wordy[-1]
        for row in reversed(wordy[:-1]):  # Of a header and the row of units right below it, take the header.
            header = row if row[0] + 1 == header[0] and _filled(row[1]) >= _filled(header[1]) else header
        return header
    if wanted:
        return (above or [first])[0]
    if above:
        raise _ambiguous(above[0])
    if _counts_up(first[1]) and not any(_counts_up(cells) for _, cells in second):
        if first[1][0].strip():
            raise _ambiguous(first)
        return first
    return None


def _ambiguous(row: Row) -> InputError:
    return InputError(f"line {row[0]} ({', '.join(row[1][:6])}) may be a header or data. Give --header or --no-header.")


def _names(cells: list[str], body: list[Row], width: int) -> list[str]:
    names = [" ".join(cell.split()) for cell in cells]
    names[0] = names[0].removeprefix("# ")  # as NumPy's savetxt writes a header
    names = names[1:] if names[0] == "#" and len(names) > width else names
    firsts, short = _column(body, 0), _filled(names) < max(_filled(row) for _, row in body)
    labelled = len(set(firsts)) == len(firsts) and not any(is_number(c) and not c.strip().isdecimal() for c in firsts)
    if short and len(names) == width - 1 and labelled:
        return ["", *names]  # R leaves out the name above its row labels
    if (short and len(names) < width) or _filled(names) > max(len(row) for _, row in body):
        raise InputError(f"the header has {_filled(names)} names, but the rows have {width} cells. Mend the header.")
    return names[: max(width, _filled(names))]
