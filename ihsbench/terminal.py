"""Progress and notes, which go to standard error. Users' text is never read as markup."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import NamedTuple

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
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


@contextmanager
def steps(total: int) -> Iterator[Callable[[str], None]]:
    """Gives a function to call as each step begins. With no terminal for a bar, it makes a note."""
    with progress(MofNCompleteColumn()) as bar:
        task, done = bar.add_task("", total=total), count()

        def begin(name: str) -> None:
            completed = next(done)
            bar.update(task, description=printable(name), completed=completed, refresh=True)
            if bar.disable:
                note(f"{name} ({completed + 1} of {total})")

        yield begin
