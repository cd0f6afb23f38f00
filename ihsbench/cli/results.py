"""The commands that draw, tabulate, compare and judge results."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ihsbench.cli import shared
from ihsbench.errors import InputError

if TYPE_CHECKING:
    from ihsbench.bench.studies.results import Results

INCHES = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}  # in each unit
WIDTHS = {"column": "3.3", "page": "7"}
ERROR = click.FloatRange(0, 1, min_open=True, max_open=True)


def _inches(_: click.Context, __: click.Parameter, given: str | None) -> float | None:
    if given is None:
        return None
    text = given.strip().lower()
    length = re.fullmatch(r"(\d*\.?\d+)\s*(in|cm|mm|pt)?", WIDTHS.get(text, text))
    inches = float(length[1]) * INCHES[length[2] or "in"] if length else 0.0
    if not 2 <= inches <= 30:
        raise click.BadParameter(
            "write column, page, or from 2 to 30 inches as in 3.3, 8.5cm or 241pt"
        )
    return inches


width = click.option(
    "--width",
    callback=_inches,
    help="column (3.3 inches), page (7), or a length such as 8.5cm or 241pt. "
    "[default: the matplotlibrc's, else page]",
)
form = click.option(
    "--format",
    "form",
    type=click.Choice(["markdown", "csv", "latex"], case_sensitive=False),
    default="markdown",
    show_default=True,
)


@click.command("plot")
@click.argument("folder", type=shared.FOLDER, default="results")
@width
@click.option("--median/--mean", default=True, show_default=True, help="The average over trials.")
@click.option("--authors", is_flag=True, help="Also draw Figure 1 over the authors' own curves.")
def plot(folder: Path, width: float | None, median: bool, authors: bool) -> None:
    """Draw every result below FOLDER, as PNG and PDF beside its CSV.

    Each caption goes into a text file of the figure's name. A matplotlibrc is obeyed.
    """
    from ihsbench import terminal
    from ihsbench.bench.report import reading
    from ihsbench.bench.studies import STUDIES, style
    from ihsbench.bench.studies.study import View

    view, drawn = View("median" if median else "mean", authors), []
    for results in reading.discover(folder):
        made = STUDIES[results.config.experiment].figures(results, view)
        for path in style.save(made, results.folder, width):
            click.echo(path)
            drawn.append(path.stem)
    if not drawn:
        terminal.note("There is nothing to draw. A map or a speed needs methods on both sides.")
    elif authors and "figure-authors" not in drawn:
        terminal.note(
            "There is nothing to draw over the authors' curves: "
            "that needs IHS on one of their datasets."
        )


@click.command("table")
@click.argument("folders", metavar="FOLDER...", type=shared.FOLDER, nargs=-1, required=True)
@form
@click.option(
    "--error",
    "errors",
    type=ERROR,
    multiple=True,
    help="An accuracy to report on; give it again for more. [default: 1e-6 and 1e-10]",
)
def table(folders: tuple[Path, ...], form: str, errors: tuple[float, ...]) -> None:
    """Print the median seconds and iterations to each accuracy, with 95% intervals.

    For results that are no trace, it prints the median of each of their measures.
    """
    import pandas as pd

    from ihsbench.bench.report import reading, tables

    found = [results for folder in dict.fromkeys(folders) for results in reading.discover(folder)]
    _check_errors(found, errors)
    frames = [tables.medians(results, errors) for results in found]
    if len({results.name for results in found}) < len(found):  # Tell them apart by their paths.
        frames = [x.assign(folder=str(own.folder)) for x, own in zip(frames, found, strict=True)]
    click.echo(tables.as_text(pd.concat(frames).drop(columns="ended"), form), nl=False)


def _check_errors(found: list["Results"], errors: tuple[float, ...]) -> None:
    from ihsbench import terminal
    from ihsbench.bench.studies import STUDIES

    if errors and all(STUDIES[x.config.experiment].table.file != "trace.csv" for x in found):
        raise InputError("--error is for results that have a trace.csv. Leave it out.")
    for results in found if errors else ():
        if min(errors) < results.target and (caveat := results.stopped_before(min(errors))):
            terminal.note(f"Note on {results.name}: {caveat}")


@click.command("compare")
@click.argument("old", type=shared.FOLDER)
@click.argument("new", type=shared.FOLDER)
@form
@click.option("--error", type=ERROR, help="The accuracy to compare at. [default: 1e-10]")
@width
def compare(old: Path, new: Path, form: str, error: float | None, width: float | None) -> None:
    """Print the ratio of NEW to OLD for each series that both have, and draw both.

    The figure is figure-compare in NEW. Folders that hold several experiments are paired by name.
    """
    import pandas as pd

    from ihsbench import terminal
    from ihsbench.bench.report import comparison, reading, tables
    from ihsbench.bench.studies import style

    olds, news, frames = reading.discover(old), reading.discover(new), []
    _check_errors(news, (error,) if error else ())
    alone = len(olds) == len(news) == 1
    for was, now in ((x, y) for x in olds for y in news if alone or x.name == y.name):
        for caveat in comparison.caveats(was, now):
            shared.note(f"in {now.name}, {caveat}.")
        if not (long := comparison.compared(was, now, error)).empty:
            drawn = (("figure-compare", comparison.figure(each)) for each in [long])
            for path in style.save(drawn, now.folder, width):
                terminal.note(f"The figure is {path}.")
            frames.append(long)
    if not frames:
        shared_by = "the same dataset, problem, method, sketch and γ"
        raise InputError(f"no series in {old} and {new} has {shared_by}")
    click.echo(tables.as_text(pd.concat(frames), form, comparison.CAPTION), nl=False)


@click.command("report")
@click.argument("folder", type=shared.FOLDER, default="results")
def report(folder: Path) -> None:
    """Write FOLDER/report.html and FOLDER/verdicts.csv, with verdicts on the paper's claims."""
    from ihsbench.bench.report import page, reading

    click.echo(page.write_report(folder, reading.discover(folder)))


COMMANDS = (plot, table, compare, report)
