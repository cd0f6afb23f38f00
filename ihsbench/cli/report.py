from pathlib import Path

import click

from ihsbench.cli import shared


@click.command("report")
@click.argument("folder", type=shared.FOLDER, default="results")
def command(folder: Path) -> None:
    """Write FOLDER/report.html, with verdicts on the paper's claims."""
    from ihsbench.files import write_text
    from ihsbench.report import page

    write_text(folder / "report.html", page.render(shared.discover(folder)))
    click.echo(folder / "report.html")
