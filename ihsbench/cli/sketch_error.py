from pathlib import Path
from typing import Any

import click

from ihsbench.cli import shared
from ihsbench.cli.reading import reading_options


@click.command("sketch-error")
@click.option("--dataset", default="w8a", show_default=True, help="A dataset's name, or a file.")
@click.option("--trials", type=click.IntRange(min=1), default=10, show_default=True, help="Draws of each sketch.")
@click.option("--out", type=shared.FOLDER, default="results/sketch-error", show_default=True)
@shared.force
@reading_options
def command(dataset: str, trials: int, out: Path, force: bool, **reading: Any) -> None:
    """Measure each sketch's error and time (the paper's Figure 2).

    The data is not scaled, and γ is 1, 2, 4, 8 and 10. For other settings, run a config with
    'experiment: sketch-error'.
    """
    from ihsbench.datasets.options import ReadOptions
    from ihsbench.experiments.config import parse_config

    given = {name: value for name, value in reading.items() if value != getattr(ReadOptions, name)}
    spec = {"name": dataset, **given}
    content = {"experiment": "sketch-error", "datasets": [spec], "scale": "none", "gammas": [1, 2, 4, 8, 10]}
    shared.run_and_show(parse_config({**content, "trials": trials}), Path(), out, force=force)
