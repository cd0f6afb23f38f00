"""What people see: tables, notes and progress bars. Users' text is never read as markup."""

from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    ProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Column, Table

from ihsbench.files import printable


class Summary(NamedTuple):
    """A table for people, which the terminal and the page both show."""

    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # how many of the leading columns are not numbers


def console(stderr: bool = False) -> Console:
    """A console that prints text as it is given."""
    out = Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if not out.is_terminal:
        out.width = 80
    return out


def note(text: str) -> None:
    """Tell the user something, apart from the command's output."""
    lines = [printable(line) for line in text.split("\n")]
    console(stderr=True).print("\n".join(lines))


def progress(counter: ProgressColumn) -> Progress:
    """A bar that is drawn only when told to, so that no thread of its own disturbs a timing."""
    screen = console(stderr=True)
    description = TextColumn("{task.description}", markup=False)
    columns = description, BarColumn(), counter, TimeElapsedColumn()
    hidden = not screen.is_terminal
    return Progress(*columns, console=screen, auto_refresh=False, transient=True, disable=hidden)


def show(summary: Summary) -> None:
    """Print a table on standard output."""
    out = console()
    columns = [_column(summary, k) for k in range(len(summary.header))]
    gap = 0 if out.width < 100 and len(columns) > 5 else 1
    table = Table(*columns, box=box.SIMPLE_HEAD, padding=(0, gap), pad_edge=False, show_edge=False)
    for row in summary.rows:
        table.add_row(*map(printable, row))
    say(summary.title)
    out.print(table, soft_wrap=False)
    out.print()


def say(text: str) -> None:
    """Print a paragraph on standard output."""
    console().print(printable(text), soft_wrap=False)


def _column(summary: Summary, k: int) -> Column:
    """When there is little room, the headings and the text wrap, and not the numbers."""
    heading = summary.header[k]
    cells = [row[k] for row in summary.rows]
    if k < summary.text_columns:
        longest_word = max(map(len, " ".join([heading, *cells]).split()))
        return Column(heading, overflow="fold", min_width=min(longest_word, 24))
    pieces = [piece for cell in cells for piece in cell.replace(", ", ",\n").split("\n")]
    width = max(map(len, [*heading.split(), *pieces]))
    return Column(heading, justify="right", overflow="fold", width=width)
