"""Find a CSV file's header among the rows at its top, and take the columns' names from it."""

import re

from ihsbench.datasets.formats.body import Body, sample_column
from ihsbench.datasets.formats.numbers import is_number
from ihsbench.datasets.formats.rows import Row
from ihsbench.errors import InputError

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
