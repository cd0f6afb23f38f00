"""The commands that list, fetch and convert data."""

from pathlib import Path
from typing import Any

import click

from ihsbench.cli import shared
from ihsbench.cli.options import given_options, reading_options
from ihsbench.errors import DatasetUnavailable, Failure

_DESIGN_KEYS = "density, correlation, noise, spikes, condition, seed"
OTHERS = [
    ["digits", "1,797 × 64", "no download", "Alpaydin and Kaynak, bundled with scikit-learn"],
    ["breast-cancer", "569 × 30", "no download", "Wolberg and others, bundled with scikit-learn"],
    ["specular-like", "477,976 × 50", "no download", "synthetic, of Specular's shape and density"],
    ["year-like", "515,345 × 90", "no download", "synthetic, of YearPredictionMSD's shape"],
    ["gaussian:n=N,d=D", "any", "no download", f"synthetic; also {_DESIGN_KEYS}"],
    ["openml:ID", "", "on demand", "OpenML"],
    ["suitesparse:GROUP/NAME", "", "on demand", "SuiteSparse Matrix Collection"],
]


@click.command("datasets")
def datasets() -> None:
    """List the datasets, and which of them are cached."""
    from ihsbench.datasets import cache, catalogue
    from ihsbench.terminal import Summary, show

    rows = []
    for name, entry in catalogue.NAMED.items():
        state = "cached" if entry.is_cached(name) else "not fetched"
        rows.append([name, shared.shape_text(entry.shape), state, entry.credit])
    header = ["name", "shape", "state", "source"]
    show(Summary(f"The cache is {cache.data_dir()}", header, rows + OTHERS, text_columns=4))


@click.command("fetch")
@click.argument("names", nargs=-1)
def fetch(names: tuple[str, ...]) -> None:
    """Download, verify and cache datasets; by default the paper's six."""
    from ihsbench.datasets import catalogue
    from ihsbench.datasets.sources import find

    troubles = []
    for source in [find(name) for name in names or catalogue.PAPER]:
        try:
            click.echo(f"{source.label}: {shared.shape_text(source.load().A.shape)}")
        except DatasetUnavailable as error:
            troubles.append(str(error))
    if troubles:
        raise Failure("\n".join(troubles))


@click.command("convert")
@click.argument(
    "file",
    type=click.Path(exists=True, dir_okay=False, allow_dash=True, path_type=Path),
    callback=shared.from_any_source,
)
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--float32", is_flag=True, help="Store A in half the space, to about seven digits.")
@reading_options
def convert(file: Path, folder: Path, float32: bool, **reading: Any) -> None:
    """Store a large CSV or LIBSVM file so that it can be streamed.

    FILE is read once, in little memory. Then give FOLDER wherever a file is expected.
    """
    from rich.progress import DownloadColumn

    from ihsbench import terminal
    from ihsbench.tables import reading as files
    from ihsbench.tables.options import ReadOptions

    with terminal.progress(DownloadColumn()) as bar:
        task = bar.add_task("Converting", total=file.stat().st_size)

        def watch(done: int) -> None:
            if done - bar.tasks[0].completed > 2**21:
                bar.update(task, completed=done, refresh=True)

        dtype = "float32" if float32 else "float64"
        notes = files.convert(file, folder, ReadOptions(**given_options(reading)), dtype, watch)
    stored = files.read_file(folder)
    for note in (f"the target is {stored.target}", *notes):
        terminal.note(f"Note: {note}")
    click.echo(f"{folder}: {shared.shape_text(stored.A.shape)}")


COMMANDS = (datasets, fetch, convert)
