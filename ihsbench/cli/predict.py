"""`ihsbench predict`: from a saved model and new rows to predictions."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ihsbench.cli import shared
from ihsbench.cli.options import given_options, layout_options
from ihsbench.tables.options import ReadOptions

if TYPE_CHECKING:
    from ihsbench.tables.matching import NewRows
    from ihsbench.tabular.saved import Saved


@click.command("predict")
@click.argument("model_path", metavar="MODEL", type=shared.EXISTING_FILE)
@click.argument("new", callback=shared.from_any_source)
@layout_options
@click.option("--out", type=shared.OUT_FILE, help="Write this CSV instead of printing it.")
def predict(model_path: Path, new: str, out: Path | None, **flags: Any) -> None:
    """Predict each row of NEW, with the JSON that 'ihsbench solve --out' saved.

    Columns are matched by name. NEW needs no target; if it has one, the predictions are scored.
    """
    from ihsbench import terminal
    from ihsbench.files import write_text
    from ihsbench.tabular.saved import as_csv, load_model, predict, score

    shared.check_out("--out", out, [".csv"], inputs=[model_path, Path(new)])
    model = load_model(model_path)
    rows = _read(new, model, ReadOptions(**given_options(flags)))
    predicted = predict(model, rows)
    text = as_csv(model, predicted.eta)
    if out:
        write_text(out, text)
    else:
        click.echo(text, nl=False)
    for note in rows.notes:
        terminal.note(f"Note: {note}")
    if sentence := score(model, rows, predicted):
        terminal.note(sentence)


def _read(name: str, model: "Saved", options: ReadOptions) -> "NewRows":
    from ihsbench.datasets.sources import find
    from ihsbench.errors import InputError
    from ihsbench.tables import matching
    from ihsbench.tables.base import Table
    from ihsbench.tables.matrix import UnlabelledMatrix

    source = find(name, options)
    content = source.content()
    try:
        if isinstance(content, Table):
            available = list(map(str, content.frame.columns))
            return matching.from_table(content, model.encoding_for(available), options.dates)
        if isinstance(content, UnlabelledMatrix):
            return matching.from_unlabelled(content, len(model.inputs()), model.target_place)
        return matching.from_dataset(content, model.inputs())
    except InputError as error:
        raise InputError(f"{source.label}: {error}") from None
