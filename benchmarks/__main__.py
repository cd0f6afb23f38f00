"""python -m benchmarks [GROUP...] prints a Markdown table, and exits 1 if a target is missed."""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import click
import psutil

from benchmarks.groups import GROUPS
from benchmarks.timing import Row
from ihsbench.bench.experiments import provenance
from ihsbench.errors import DatasetUnavailable
from ihsbench.files import write_text


@click.command()
@click.argument("groups", nargs=-1, type=click.Choice(list(GROUPS)))
@click.option("--out", type=click.Path(path_type=Path), help="Save the rows too, as JSON.")
def main(groups: tuple[str, ...], out: Path | None) -> None:
    """Measure the speed targets; by default all but 'file'."""
    machine, before = provenance.machine().with_blas(), psutil.cpu_times()
    click.echo(f"{machine}\n\n| work | against | measured | target | |\n|---|---|---|---|---|")
    rows, unmeasured = [], []
    for group in groups or [name for name in GROUPS if name != "file"]:
        try:
            rows += _printed(GROUPS[group]())
        except DatasetUnavailable as error:
            click.echo(f"{group} was not measured: {error}", err=True)
            unmeasured.append(group)
    after = psutil.cpu_times()
    stolen = getattr(after, "steal", 0) - getattr(before, "steal", 0)
    withheld = stolen / (stolen + after.user - before.user)
    click.echo(f"\nThe host withheld {withheld:.0%} of the processor time wanted.")
    if out and not unmeasured:
        about = {"format": 1, "machine": machine, "software": asdict(provenance.software())}
        content = about | {"withheld": round(withheld, 3), "rows": list(map(asdict, rows))}
        write_text(out, json.dumps(content, indent=1, ensure_ascii=False) + "\n")
    sys.exit(1 if unmeasured or not all(row.met for row in rows) else 0)


def _printed(rows: Iterator[Row]) -> Iterator[Row]:
    for row in rows:
        verdict = "met" if row.met else "**missed**"
        click.echo(f"| {' | '.join([row.work, row.against, row.measured, row.target, verdict])} |")
        yield row


main()
