from pathlib import Path

import click

from ihsbench.cli import shared


@click.command("report")
@click.argument("folder", type=shared.FOLDER, default="results")
def command(folder: Path) -> None:
    """Write FOLDER/report.html and FOLDER/verdicts.csv, with verdicts on the paper's claims."""
    from ihsbench.report.page import write_report

    click.echo(write_report(folder, shared.discover(folder)))
