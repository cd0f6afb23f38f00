"""`ihsbench race`: would sketching pay on this data?"""

from pathlib import Path
from typing import Any

import click

from ihsbench.cli import fitting, shared
from ihsbench.cli.reading import given_options, reading_options


@click.command("race")
@click.argument("data", callback=shared.from_any_source)
@fitting.problem_options
@reading_options
@click.option("--out", type=shared.FOLDER, help="[default: results/race-<DATA's name>]")
def command(data: str, out: Path | None, **flags: Any) -> None:
    """Race our methods and the installed rivals on your problem, in about a minute.

    DATA and the options are those of 'ihsbench solve'. An earlier race in the folder is set aside.
    """
    from ihsbench import terminal
    from ihsbench.files import slug
    from ihsbench.report.page import write_report
    from ihsbench.studies import race

    spec = fitting.problem_spec(flags)
    fitting.check_scaling(spec, flags)
    dataset = {"name": data, **given_options(flags)}
    config = race.config_for(dataset, spec, flags["intercept"], flags["scale"])
    folder = out or Path("results", f"race-{slug(next(iter(config.sources(Path()))))}")
    results, troubles = shared.run(config, Path(), folder, force=True)
    if results.rows.empty:
        shared.fail_if_any(troubles)
    for trouble in troubles:
        terminal.note(f"Note: {trouble}")
    shared.show(race.standings(results))
    for sentence in race.advice(results):
        shared.say(sentence)
    for machine in results.machines():
        shared.say(f"Timed on {machine.with_blas()}.")
    terminal.note(f"The report is {write_report(folder, [results])}.")
