"""Progress and notes, which go to standard error. Users' text is never read as markup."""

from rich.console import Console
from rich.progress import BarColumn, Progress, ProgressColumn, TextColumn, TimeElapsedColumn

from ihsbench.files import printable


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def note(text: str) -> None:
    console(stderr=True).print("\n".join(map(printable, text.split("\n"))))


def progress(counter: ProgressColumn) -> Progress:
    """A bar that is drawn only when told to, so that no thread of its own disturbs a timing."""
    errors = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), counter, TimeElapsedColumn()
    return Progress(*columns, console=errors, auto_refresh=False, transient=True, disable=not errors.is_terminal)
