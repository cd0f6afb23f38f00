import click

from ihsbench.cli import shared


@click.command("configs")
@click.argument("name", required=False)
def command(name: str | None) -> None:
    """List the bundled configs, or print one. 'ihsbench run NAME' runs it."""
    from ihsbench.experiments import bundled

    if name:
        click.echo(bundled.path_of(name).read_text(encoding="utf-8"), nl=False)
        return
    from ihsbench.studies.study import Summary

    rows = [[each, bundled.question(each)] for each in bundled.names()]
    shared.show(Summary("The bundled configs", ["name", "what it is for"], rows, text_columns=2))
