"""What a row of data looks like in a CSV file, learned from rows well below the top."""

from dataclasses import dataclass
from statistics import mode

from ihsbench.datasets.formats.numbers import is_gap, is_number
from ihsbench.datasets.formats.rows import Row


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
