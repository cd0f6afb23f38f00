"""Work out how a CSV file is laid out, from its first lines."""

from dataclasses import dataclass, replace

from ihsbench.datasets.formats.body import Body
from ihsbench.datasets.formats.header import column_names, find_header
from ihsbench.datasets.formats.numbers import Mark, find_decimal, is_number
from ihsbench.datasets.formats.rows import (
    Row,
    declared_delimiter,
    find_delimiter,
    records,
    without_remarks,
)
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import InputError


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


def sniff(head: list[str], options: ReadOptions) -> Layout:
    """Detect from the first lines whatever `options` leaves open."""
    delimiter = find_delimiter(head, options.delimiter)
    rows = [Row(*record) for record in records(head, delimiter)]
    if declared_delimiter(head):
        rows = rows[1:]
    uncommented = without_remarks(rows)
    if not any(is_number(cell) for row in uncommented for cell in row.cells):
        remedy = "Check that it is a table of data, and its delimiter."
        raise InputError(f"it holds no rows of numbers. {remedy}")
    body = Body.of(uncommented)
    header, first_line = _find_start(rows, body, options.header)
    data = [row for row in rows if row.line >= first_line and not body.is_comment(row)]
    cells = ((row.line, cell) for row in data for cell in row.cells)
    mark = Mark(options.decimal, True) if options.decimal else find_decimal(cells, delimiter)

    notes = []
    skipped = [row for row in rows if row.line < first_line and row is not header]
    if skipped:
        notes.append(f"{len(skipped)} line(s) above the data were skipped")
    if header is None:
        notes.append("no header was found, so the columns are x1, x2 and so on")
        names = [f"x{j + 1}" for j in range(body.width)]
    else:
        names = column_names(header, replace(body, rows=data or body.rows))
        if names[0] not in ("", " ".join(header.cells[0].split())):
            notes.append(f"the header's first name was taken to be {names[0]!r}")
        names += [""] * (body.width - len(names))
    return Layout(delimiter, mark, first_line, body, names, header is not None, notes)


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
