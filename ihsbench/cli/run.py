from contextlib import nullcontext
from pathlib import Path

import click

from ihsbench.cli import shared


@click.command("run")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option(
    "--out", type=shared.FOLDER, help="Folder for the results. [default: results/<CONFIG's name>]"
)
@shared.force
@click.option("--scheduler", metavar="ADDRESS", help="Spread the trials over this Dask cluster.")
@click.option(
    "--workers",
    type=click.IntRange(min=1),
    help="Spread them over a new local cluster of this size.",
)
def command(
    path: Path, out: Path | None, force: bool, scheduler: str | None, workers: int | None
) -> None:
    """Run the experiment that a YAML config describes, or one that 'ihsbench configs' lists.

    Trials that the folder holds already are not run again, so the same command resumes or extends
    a run.
    """
    if scheduler and workers:
        raise click.UsageError("Give --scheduler or --workers, not both.")
    from ihsbench.experiments import bundled
    from ihsbench.experiments.cluster import connected
    from ihsbench.experiments.config import read_config
    from ihsbench.studies import STUDIES

    path = bundled.located(path)
    config = read_config(path, STUDIES)
    folder = out or Path("results", path.stem)
    cluster = connected(scheduler, workers) if scheduler or workers else nullcontext()
    with cluster as workforce:
        shared.run_and_show(config, path.parent, folder, force, workforce)
