"""`ihsbench predict`: from a saved model and new rows to predictions."""

from pathlib import Path
from typing import Any

import click

from ihsbench.cli import shared
from ihsbench.cli.options import given_options, layout_options
from ihsbench.tables.options import ReadOptions


@click.command("predict")
@click.argument("model_path", metavar="MODEL", type=shared.EXISTING_FILE)
@click.argument("new", callback=shared.from_any_source)
@layout_options
@click.option(
    "--carry", metavar="COLUMN", multiple=True, help="Copy it to the output. May be repeated."
)
@click.option("--out", type=shared.OUT_FILE, help="Write this CSV instead of printing it.")
def predict(model_path: Path, new: str, out: Path | None, **flags: Any) -> None:
    """Predict each row of NEW, with the JSON that 'ihsbench solve --out' saved.

    Columns are matched by name. NEW needs no target; if it has one, the predictions are scored.
    """
    from ihsbench import terminal
    from ihsbench.files import write_text
    from ihsbench.tabular.model import Model

    shared.check_out("--out", out, [".csv"], inputs=[model_path, Path(new)])
    reading = ReadOptions(**given_options(flags))
    model = Model.load(model_path)
    if out:
        model.refuse_to_replace_data(out)
    found = model.predictions(new, reading, flags["carry"])
    if out:
        write_text(out, found.as_csv())
    else:
        click.echo(found.as_csv(), nl=False)
    for note in (*found.rows.notes, *found.rows.doubts):
        shared.note(note)
    if sentence := found.score():
        terminal.note(sentence)
