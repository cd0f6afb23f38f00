from pathlib import Path
from typing import Any

import click

from ihsbench.cli import shared
from ihsbench.cli.reading import given_options, reading_options


@click.command("sketch-error")
@click.option("--dataset", default="w8a", show_default=True, help="A dataset's name, or a file.")
@click.option(
    "--trials",
    type=click.IntRange(min=1),
    default=10,
    show_default=True,
    help="Draws of each sketch.",
)
@click.option("--out", type=shared.FOLDER, default="results/sketch-error", show_default=True)
@shared.force
@reading_options
def command(dataset: str, trials: int, out: Path, force: bool, **reading: Any) -> None:
    """Measure each sketch's error and time (the paper's Figure 2).

    The data is not scaled, and γ is 1, 2, 4, 8 and 10. For other settings, run a config with
    'experiment: sketch-error'.
    """
    from ihsbench.experiments.config import parse_config
    from ihsbench.studies import STUDIES

    content = config_for({"name": dataset, **given_options(reading)}) | {"trials": trials}
    shared.run_and_show(parse_config(content, STUDIES), Path(), out, force)


def config_for(dataset: str | dict[str, Any]) -> dict[str, Any]:
    """The paper's Figure 2, on one dataset."""
    from ihsbench.studies.protocol import FIGURE_2

    protocol = {"scale": FIGURE_2.scale, "gammas": FIGURE_2.gammas}
    return {"experiment": "sketch-error", "datasets": [dataset], **protocol}
