"""python -m benchmarks [GROUP...] prints a Markdown table, and exits 1 if a target is missed."""

import sys

import click
import psutil

from benchmarks import (
    everyday,
    generalised,
    growth,
    kernels,
    selection,
    shapes,
    solvers,
    streaming,
    sweep,
)
from ihsbench.bench.experiments import provenance
from ihsbench.errors import DatasetUnavailable

GROUPS = {
    "tables": everyday.tables,
    "layouts": everyday.layouts,
    "conditioning": everyday.conditioning,
    "cv": selection.cross_validation,
    "cv-sparse": selection.many_columns,
    "predict": selection.file_to_predictions,
    "cliffs": sweep.cliffs,
    "cliffs-dependent": shapes.dependent,
    "cliffs-wide": shapes.wide,
    "cliffs-targets": shapes.targets,
    "cliffs-small": shapes.small,
    "choices": sweep.choices,
    "glm-ridge": generalised.ridge,
    "glm-l1": generalised.sparse,
    "glm-kernel": generalised.kernel,
    "glm-classes": generalised.classes,
    "glm-sketching": generalised.sketching,
    "glm-cliffs": generalised.cliffs,
    "sparse": kernels.sparse,
    "dense": kernels.dense,
    "srht": kernels.hadamard,
    "iteration": kernels.iteration,
    "real": solvers.real,
    "narrow": solvers.narrow,
    "wide": solvers.wide,
    "growth": growth.nonzeros,
    "start-up": growth.start_up,
    "file": streaming.large_file,
}


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
def main(groups: tuple[str, ...]) -> None:
    """Measure the speed targets; by default all but 'file'."""
    machine = provenance.machine()
    before = psutil.cpu_times()
    click.echo(f"{machine.with_blas()}\n")
    click.echo("| work | against | measured | target | |\n|---|---|---|---|---|")
    chosen = groups or [name for name in GROUPS if name != "file"]
    met = [_measure(group) for group in chosen]
    after = psutil.cpu_times()
    stolen = getattr(after, "steal", 0) - getattr(before, "steal", 0)
    wanted = stolen + after.user - before.user
    click.echo(f"\nThe host withheld {stolen / wanted:.0%} of the processor time wanted.")
    sys.exit(0 if all(met) else 1)


def _measure(group: str) -> bool:
    """Print the group's rows as they come, and return whether all its targets were met."""
    met = True
    try:
        for row in GROUPS[group]():
            verdict = "met" if row.met else "**missed**"
            cells = [row.work, row.against, row.measured, row.target, verdict]
            click.echo(f"| {' | '.join(cells)} |")
            met = met and row.met
    except DatasetUnavailable as error:
        click.echo(f"{group} was not measured: {error}", err=True)
        return False
    return met


main()
