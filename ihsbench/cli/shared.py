"""Options and output that several commands have in common."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ihsbench.errors import Failure

if TYPE_CHECKING:
    from ihsbench.experiments.config import Config
    from ihsbench.report.results import Results
    from ihsbench.report.summaries import Summary

FOLDER = click.Path(file_okay=False, path_type=Path)
force = click.option("--force", is_flag=True, help="Start afresh. Earlier results move to previous-N in the folder.")


def choice(*words: str) -> click.Choice:
    return click.Choice(words, case_sensitive=False)


def show(summary: "Summary") -> None:
    from rich import box
    from rich.table import Column, Table

    from ihsbench import terminal
    from ihsbench.files import printable

    out, columns = terminal.console(), []
    out.width = out.width if out.is_terminal else 200
    for k, name in enumerate(summary.header):
        # On a narrow terminal the headings wrap, and not the numbers.
        width = max(map(len, [*name.split(), *(row[k] for row in summary.rows)]))
        fixed = out.is_terminal and summary.words <= k < len(summary.header) - 1
        side: Any = "left" if k < summary.words else "right"
        columns.append(Column(name, justify=side, overflow="fold", width=width if fixed else None))
    table = Table(*columns, box=box.SIMPLE_HEAD, padding=(0, 0 if out.width < 100 else 1), pad_edge=False)
    for row in summary.rows:
        table.add_row(*map(printable, row))
    out.print(printable(summary.title))
    out.print(table, soft_wrap=False)


def run_and_show(config: "Config", base: Path, folder: Path, **options: Any) -> None:
    """Run a grid and print its tables. Whatever could not be run is reported last."""
    from ihsbench import terminal
    from ihsbench.experiments.runner import run_grid
    from ihsbench.report import results, summaries

    try:
        troubles = run_grid(config, base, folder, **options)
    except KeyboardInterrupt:
        raise Failure(
            f"interrupted. The finished trials are safe in {folder}; the same command, without --force, resumes."
        ) from None
    if found := results.read(folder):
        for summary in summaries.summarise(found):
            show(summary)
    terminal.note(f"Results are in {folder}.")
    if troubles:
        raise Failure("the run is incomplete.\n" + "\n".join(troubles))


def discover(folder: Path) -> "list[Results]":
    from ihsbench import terminal
    from ihsbench.experiments.store import is_published
    from ihsbench.report import results

    found = results.discover(folder)
    if any(is_published(each.folder) for each in found):
        terminal.note("These are the results published with ihsbench. They were not measured on this machine.")
    return found
