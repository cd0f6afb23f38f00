"""The commands that run experiments, and draw and judge their results."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from ihsbench.cli import options, shared
from ihsbench.cli.options import given_options, reading_options


@click.command("configs")
@click.argument("name", required=False)
def configs(name: str | None) -> None:
    """List the bundled configs, or print one. 'ihsbench run NAME' runs it."""
    from ihsbench.bench.experiments import bundled

    if name:
        click.echo(bundled.path_of(name).read_text(encoding="utf-8"), nl=False)
        return
    from ihsbench.bench.studies.study import Summary

    rows = [[each, bundled.question(each)] for each in bundled.names()]
    shared.show(Summary("The bundled configs", ["name", "what it is for"], rows, text_columns=2))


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
def run(
    path: Path, out: Path | None, force: bool, scheduler: str | None, workers: int | None
) -> None:
    """Run the experiment that a YAML config describes, or one that 'ihsbench configs' lists.

    Trials that the folder holds already are not run again, so the same command resumes or extends
    a run.
    """
    if scheduler and workers:
        raise click.UsageError("Give --scheduler or --workers, not both.")
    from ihsbench.bench.experiments import bundled
    from ihsbench.bench.experiments.config import read_config
    from ihsbench.bench.experiments.executor import connected
    from ihsbench.bench.studies import STUDIES

    path = bundled.located(path)
    config = read_config(path, STUDIES)
    folder = out or Path("results", path.stem)
    cluster = connected(scheduler, workers) if scheduler or workers else nullcontext()
    with cluster as executor:
        shared.run_and_show(config, path.parent, folder, force, executor)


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
def sketch_error(dataset: str, trials: int, out: Path, force: bool, **reading: Any) -> None:
    """Measure each sketch's error and time (the paper's Figure 2).

    The data is not scaled, and γ is 1, 2, 4, 8 and 10. For other settings, run a config with
    'experiment: sketch-error'.
    """
    from ihsbench.bench.experiments.config import parse_config
    from ihsbench.bench.studies import STUDIES

    content = config_for({"name": dataset, **given_options(reading)}) | {"trials": trials}
    shared.run_and_show(parse_config(content, STUDIES), Path(), out, force)


def config_for(dataset: str | dict[str, Any]) -> dict[str, Any]:
    """The paper's Figure 2, on one dataset."""
    from ihsbench.bench.studies.protocol import FIGURE_2

    protocol = {"scale": FIGURE_2.scale, "gammas": FIGURE_2.gammas}
    return {"experiment": "sketch-error", "datasets": [dataset], **protocol}


@click.command("race")
@click.argument("data", callback=shared.from_any_source)
@options.problem_options
@options.loss_options
@reading_options
@click.option("--out", type=shared.FOLDER, help="[default: results/race-<DATA's name>]")
def race(data: str, out: Path | None, **flags: Any) -> None:
    """Race our methods and the installed rivals on your problem, in about a minute.

    DATA and the options mean what they do for 'ihsbench solve'. Each method gets 3 s a trial, for
    up to five rounds, though no step of ours is cut short. An earlier race in the folder is set
    aside.
    """
    from ihsbench import terminal
    from ihsbench.bench.report.page import write_report
    from ihsbench.bench.studies import race
    from ihsbench.files import slug
    from ihsbench.losses.api import loss_named
    from ihsbench.tabular.request import problem_spec

    spec, loss = problem_spec(flags), loss_named(flags["loss"]).name
    dataset = {"name": data, "offset": flags["offset"], "exposure": flags["exposure"]}
    dataset |= given_options(flags)
    config = race.config_for(dataset, spec, loss, flags["intercept"], flags["scale"])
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


@click.command("plot")
@click.argument("folder", type=shared.FOLDER, default="results")
@click.option("--median", is_flag=True, help="Draw the median over trials, not the mean.")
@click.option("--authors", is_flag=True, help="Also draw Figure 1 over the authors' own curves.")
def plot(folder: Path, median: bool, authors: bool) -> None:
    """Draw every result below FOLDER, as PNG and PDF beside its CSV."""
    from ihsbench import terminal
    from ihsbench.bench.report import figures
    from ihsbench.bench.studies.study import View

    drawn = []
    for results in shared.discover(folder):
        for path in figures.save(results, View(median, authors)):
            click.echo(path)
            drawn.append(path.stem)
    if not drawn:
        terminal.note("There is nothing to draw. A map needs methods with a sketch and without.")
    elif authors and "figure-authors" not in drawn:
        terminal.note(
            "There is nothing to draw over the authors' curves: "
            "that needs IHS on one of their datasets."
        )


@click.command("report")
@click.argument("folder", type=shared.FOLDER, default="results")
def report(folder: Path) -> None:
    """Write FOLDER/report.html and FOLDER/verdicts.csv, with verdicts on the paper's claims."""
    from ihsbench.bench.report.page import write_report

    click.echo(write_report(folder, shared.discover(folder)))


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
def demo(context: click.Context, out: Path, force: bool) -> None:
    """Run small experiments with no download, then plot and report."""
    from ihsbench import terminal
    from ihsbench.bench.experiments.config import parse_config
    from ihsbench.bench.studies import STUDIES

    terminal.note(
        "The demo uses scikit-learn's digits and synthetic data. "
        "Its first run also compiles the kernels."
    )
    experiments = SOLVES | {"sketch-error": config_for(SPARSE)}
    for name, content in experiments.items():
        shared.run_and_show(parse_config(content, STUDIES), Path(), out / name, force)
    context.invoke(plot, folder=out)
    context.invoke(report, folder=out)


COMMANDS = (configs, run, sketch_error, race, plot, report, demo)
