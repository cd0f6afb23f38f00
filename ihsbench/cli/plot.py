from pathlib import Path

import click

from ihsbench.cli import shared


@click.command("plot")
@click.argument("folder", type=shared.FOLDER, default="results")
@click.option("--median", is_flag=True, help="Draw the median over trials, not the mean.")
@click.option("--authors", is_flag=True, help="Also draw Figure 1 over the authors' own curves.")
def command(folder: Path, median: bool, authors: bool) -> None:
    """Draw every result below FOLDER, as PNG and PDF beside its CSV."""
    from ihsbench import terminal
    from ihsbench.report import figures
    from ihsbench.studies.study import View

    drawn = []
    for results in shared.discover(folder):
        for path in figures.save(results, View(median, authors)):
            click.echo(path)
            drawn.append(path.stem)
    if authors and "figure-authors" not in drawn:
        terminal.note(
            "There is nothing to draw over the authors' curves: "
            "that needs IHS on one of their datasets."
        )
