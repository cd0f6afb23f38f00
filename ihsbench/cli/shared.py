"""Options and output that several commands have in common."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ihsbench.errors import Failure

if TYPE_CHECKING:
    from rich.table import Column

    from ihsbench.experiments.config import Config
    from ihsbench.experiments.workforce import Workforce
    from ihsbench.studies.results import Results
    from ihsbench.studies.study import Summary

FOLDER = click.Path(file_okay=False, path_type=Path)
force = click.option(
    "--force", is_flag=True, help="Start afresh. Earlier results move to previous-N in the folder."
)


def choice(*words: str) -> click.Choice:
    return click.Choice(words, case_sensitive=False)


def shape_text(shape: tuple[int, int]) -> str:
    n, d = shape
    return f"{n:,} × {d:,}"


def show(summary: "Summary") -> None:
    """Print a table on standard output."""
    from rich import box
    from rich.table import Table

    from ihsbench import terminal
    from ihsbench.files import printable

    out = terminal.console()
    if not out.is_terminal:
        out.width = 200
    columns = [_column(summary, k, out.is_terminal) for k in range(len(summary.header))]
    gap = 0 if out.width < 100 else 1
    table = Table(*columns, box=box.SIMPLE_HEAD, padding=(0, gap), pad_edge=False)
    for row in summary.rows:
        table.add_row(*map(printable, row))
    out.print(printable(summary.title))
    out.print(table, soft_wrap=False)


def _column(summary: "Summary", k: int, on_terminal: bool) -> "Column":
    from rich.table import Column

    heading = summary.header[k]
    if k < summary.text_columns:
        return Column(heading, justify="left", overflow="fold")
    width = None
    is_last = k == len(summary.header) - 1
    if on_terminal and not is_last:  # On a narrow one the headings wrap, and not the numbers.
        unbreakable = [*heading.split(), *(row[k] for row in summary.rows)]
        width = max(map(len, unbreakable))
    return Column(heading, justify="right", overflow="fold", width=width)


def run_and_show(
    config: "Config", base: Path, folder: Path, force: bool, workforce: "Workforce | None" = None
) -> None:
    """Run a grid and print its tables. Whatever could not be run is reported last."""
    from ihsbench import terminal
    from ihsbench.experiments.runner import run_grid
    from ihsbench.report.reading import from_store
    from ihsbench.studies import STUDIES

    try:
        run = run_grid(config, STUDIES, base, folder, force=force, workforce=workforce)
    except KeyboardInterrupt:
        raise Failure(
            f"interrupted. The finished trials are safe in {folder}; "
            "the same command, without --force, resumes."
        ) from None
    results = from_store(run.store, config.experiment, run.record)
    for summary in STUDIES[config.experiment].summaries(results):
        show(summary)
    terminal.note(f"Results are in {folder}.")
    if troubles := run.troubles():
        raise Failure("\n".join(["the run is incomplete.", *troubles]))


def discover(folder: Path) -> "list[Results]":
    """The results below a folder, with a note if they are not the user's own."""
    from ihsbench import terminal
    from ihsbench.experiments.folders import is_published
    from ihsbench.report.reading import discover

    found = discover(folder)
    if any(is_published(each.folder) for each in found):
        terminal.note(
            "These are the results published with ihsbench. They were not measured on this machine."
        )
    return found
