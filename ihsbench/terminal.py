"""Progress and notes, which go to standard error. Users' text is never read as markup."""

from typing import NamedTuple

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    ProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)

from ihsbench.files import printable


class Summary(NamedTuple):
    """A table for people, which the terminal and the page both show."""

    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # how many of the leading columns are not numbers


def console(stderr: bool = False) -> Console:
    """A console that prints text as it is given."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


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
