"""python -m benchmarks [GROUP...] prints a Markdown table, and exits 1 if a target is missed."""

import sys

import click
import psutil

from benchmarks import growth, kernels, solvers, streaming
from ihsbench.errors import DatasetUnavailable
from ihsbench.experiments import provenance

GROUPS = {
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
    machine, before, met = provenance.machine(), psutil.cpu_times(), True
    click.echo(f"{provenance.describe(machine)}; {', '.join(machine['blas'])}\n")
    click.echo("| work | against | measured | target | |\n|---|---|---|---|---|")
    for group in groups or [name for name in GROUPS if name != "file"]:
        try:
            for row in GROUPS[group]():
                cells = row.work, row.against, row.measured, row.target, "met" if row.met else "**missed**"
                click.echo(f"| {' | '.join(cells)} |")
                met &= row.met
        except DatasetUnavailable as error:
            click.echo(f"{group} was not measured: {error}", err=True)
            met = False
    after = psutil.cpu_times()
    stolen = getattr(after, "steal", 0) - getattr(before, "steal", 0)
    click.echo(f"\nThe host withheld {stolen / (stolen + after.user - before.user):.0%} of the processor time wanted.")
    sys.exit(not met)


main()
