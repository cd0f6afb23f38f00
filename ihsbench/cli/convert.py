from pathlib import Path
from typing import Any

import click

from ihsbench.cli import shared
from ihsbench.cli.reading import reading_options


@click.command("convert")
@click.argument(
    "file",
    type=click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path),
    callback=shared.from_any_source,
)
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--float32", is_flag=True, help="Store A in half the space, to about seven digits.")
@reading_options
def command(file: Path, folder: Path, float32: bool, **reading: Any) -> None:
    """Store a large CSV or LIBSVM file so that it can be streamed.

    FILE is read once, in little memory. Then give FOLDER wherever a file is expected.
    """
    from rich.progress import DownloadColumn

    from ihsbench import terminal
    from ihsbench.datasets import formats
    from ihsbench.datasets.options import ReadOptions

    with terminal.progress(DownloadColumn()) as bar:
        task = bar.add_task("Converting", total=file.stat().st_size)

        def watch(done: int) -> None:
            if done - bar.tasks[0].completed > 2**21:
                bar.update(task, completed=done, refresh=True)

        dtype = "float32" if float32 else "float64"
        notes = formats.convert(file, folder, ReadOptions(**reading), dtype, watch)
    stored = formats.read_file(folder)
    for note in (f"the target is {stored.target}", *notes):
        terminal.note(f"Note: {note}")
    click.echo(f"{folder}: {shared.shape_text(stored.A.shape)}")
