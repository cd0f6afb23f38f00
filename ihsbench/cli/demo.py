from pathlib import Path
from typing import Any

import click

from ihsbench.cli import plot, report, shared, sketch_error

SPARSE = "gaussian:n=32768,d=100,density=0.05"
DATASETS = ["digits", SPARSE, "gaussian:n=32768,d=50,correlation=0.5"]
SOLVES: dict[str, dict[str, Any]] = {
    "lasso": {"datasets": DATASETS, "trials": 3, "stop": {"seconds": 0.5}},
    "race": {
        "datasets": DATASETS,
        "trials": 3,
        "methods": ["ihs", "ihs-fixed", "exact"],
        "sketches": "countsketch",
    },
}


@click.command("demo")
@click.option("--out", type=shared.FOLDER, default="results/demo", show_default=True)
@shared.force
@click.pass_context
def command(context: click.Context, out: Path, force: bool) -> None:
    """Run small experiments with no download, then plot and report."""
    from ihsbench import terminal
    from ihsbench.experiments.config import parse_config
    from ihsbench.studies import STUDIES

    terminal.note(
        "The demo uses scikit-learn's digits and synthetic data. "
        "Its first run also compiles the kernels."
    )
    experiments = SOLVES | {"sketch-error": sketch_error.config_for(SPARSE)}
    for name, content in experiments.items():
        shared.run_and_show(parse_config(content, STUDIES), Path(), out / name, force)
    context.invoke(plot.command, folder=out)
    context.invoke(report.command, folder=out)
