"""Options and checks that several commands have in common."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from ihsbench.errors import InputError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
FOLDER = click.Path(file_okay=False, path_type=Path)
OUT_FILE = click.Path(dir_okay=False, path_type=Path)
EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def together(*options: Decorator) -> Decorator:
    """Several of click's options as one decorator, in this order."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for each in reversed(options):
            command = each(command)
        return command

    return decorate


def from_any_source(context: click.Context, _: click.Parameter, name: object) -> object:
    """For an argument that names data. Standard input, as -, or a pipe is copied to a file."""
    is_piped = str(name) == "-"
    with suppress(OSError):  # A dataset's name may be no valid path.
        is_piped = is_piped or Path(str(name)).is_fifo()
    if not is_piped:
        return name
    import shutil
    import tempfile

    copy = Path(context.with_resource(tempfile.TemporaryDirectory())) / "stdin"
    with click.open_file(str(name), "rb") as source, copy.open("wb") as file:
        shutil.copyfileobj(source, file)
    return copy if isinstance(name, Path) else str(copy)


def check_out(flag: str, out: Path | None, suffixes: list[str], inputs: list[Path]) -> None:
    """Refuse a file to write before any work is done."""
    if out is None:
        return
    if out.suffix.lower() not in suffixes:
        raise InputError(f"{flag} must end in {' or '.join(suffixes)}, not {out.name!r}")
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"{flag} would overwrite {out}, which is an input. Choose another name.")


def note(text: str) -> None:
    from ihsbench import terminal

    terminal.note(f"Note: {text}")


def shape_text(shape: tuple[int, int]) -> str:
    n, d = shape
    return f"{n:,} × {d:,}"
