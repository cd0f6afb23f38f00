"""The commands that run experiments."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ihsbench.cli import options, results, shared
from ihsbench.cli.options import given_options, reading_options
from ihsbench.errors import Failure, InputError

if TYPE_CHECKING:
    from ihsbench.bench.experiments.config import Config
    from ihsbench.bench.studies.results import Results


force = click.option(
    "--force", is_flag=True, help="Start afresh. Earlier results move to previous-N in the folder."
)


def _run(
    config: "Config", base: Path, folder: Path, force: bool, cluster: Any = None
) -> "tuple[Results, list[str]]":
    """Run a grid. Return the folder's results, and whatever could not be run."""
    from ihsbench.bench.experiments.runner import Run
    from ihsbench.bench.report.reading import read
    from ihsbench.bench.studies import STUDIES

    try:
        troubles = Run(config, STUDIES, base, folder, cluster).complete(force)
    except KeyboardInterrupt:
        raise Failure(
            f"interrupted. The finished trials are safe in {folder}; "
            "the same command, without --force, resumes."
        ) from None
    found = read(folder)
    if found.stored.empty:
        _fail_if_any(troubles or ["Every trial was skipped."])
    return found, troubles


def _show(found: "Results", ranked: bool = False) -> None:
    """Print a folder's tables and its advice."""
    from ihsbench import terminal
    from ihsbench.bench.report import tables
    from ihsbench.bench.studies import STUDIES

    for summary in tables.summaries(tables.medians(found), brief=True, ranked=ranked):
        terminal.show(summary._replace(title=f"{summary.title}: medians over trials"))
    for sentence in STUDIES[found.config.experiment].advice(found):
        terminal.say(sentence)


def _run_and_show(
    config: "Config", base: Path, folder: Path, force: bool, cluster: Any = None
) -> None:
    """Whatever could not be run is reported last."""
    from ihsbench import terminal

    found, troubles = _run(config, base, folder, force, cluster)
    _show(found)
    terminal.note(f"Results are in {folder}.")
    _fail_if_any(troubles)


def _fail_if_any(troubles: list[str]) -> None:
    if troubles:
        raise Failure("\n".join(["the run is incomplete.", *troubles]))


def _parsed(content: dict[str, Any]) -> "Config":
    from ihsbench.bench.experiments.experiment import parse_config
    from ihsbench.bench.studies import STUDIES

    return parse_config(content, STUDIES)


@click.command("configs")
@click.argument("name", required=False)
def configs(name: str | None) -> None:
    """List the bundled configs, or print one. 'ihsbench run NAME' runs it."""
    from ihsbench.bench.experiments import bundled
    from ihsbench.terminal import Summary, show

    if name:
        click.echo(bundled.path_of(name).read_text(encoding="utf-8"), nl=False)
        return
    rows = [  # A config's first line is a comment that says what it is for.
        [each, path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")]
        for each, path in bundled.paths().items()
    ]
    show(Summary("The bundled configs", ["name", "what it is for"], rows, text_columns=2))


@click.command("run")
@click.argument("path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option(
    "--out", type=shared.FOLDER, help="Folder for the results. [default: results/<CONFIG's name>]"
)
@force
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
    from ihsbench.bench.experiments.cluster import Cluster
    from ihsbench.bench.experiments.experiment import read_config
    from ihsbench.bench.studies import STUDIES

    path = bundled.located(path)
    config = read_config(path, STUDIES)
    folder = out or Path("results", path.stem)
    with ExitStack() as stack:
        cluster = Cluster(stack, scheduler, workers) if scheduler or workers else None
        _run_and_show(config, path.parent, folder, force, cluster)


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
@force
@reading_options
def sketch_error(dataset: str, trials: int, out: Path, force: bool, **reading: Any) -> None:
    """Measure each sketch's error and time (the paper's Figure 2).

    The data is not scaled, and γ is 1, 2, 4, 8 and 10. For other settings, run a config with
    'experiment: sketch-error'.
    """
    content = _figure_2({"name": dataset, **given_options(reading)}) | {"trials": trials}
    _run_and_show(_parsed(content), Path(), out, force)


def _figure_2(dataset: str | dict[str, Any]) -> dict[str, Any]:
    """The paper's Figure 2, on one dataset."""
    from ihsbench.bench.studies.protocol import FIGURE_2

    protocol = {"scale": FIGURE_2.scale, "gammas": FIGURE_2.gammas}
    return {"experiment": "sketch-error", "datasets": [dataset], **protocol}


QUICK_RACE = {
    "subsample": "none",
    "sketches": "countsketch",
    "gammas": 10,
    "trials": 5,
    "stop": {"seconds": 3, "error": 1e-10},
    "minutes": 0.8,
}


@click.command("race")
@click.argument("data", callback=shared.from_any_source)
@options.problem_options
@options.loss_options
@reading_options
@click.option("--out", type=shared.FOLDER, help="[default: results/race-<DATA's name>]")
def race(data: str, out: Path | None, **flags: Any) -> None:
    """Race our methods and the installed rivals on your problem, in about a minute.

    The options are those of 'ihsbench solve', but DATA is raced as it is posed: with an intercept,
    scaling or encoded text only if you ask. Each method gets 3 s a trial, for up to five rounds,
    though no step of ours is cut short. An earlier race in the folder is set aside.
    """
    from ihsbench import terminal
    from ihsbench.bench.experiments.rivals import RIVALS
    from ihsbench.bench.report.page import write_report
    from ihsbench.files import slug
    from ihsbench.losses.api import loss_named
    from ihsbench.tabular.request import problem_spec

    spec, loss = problem_spec(flags), loss_named(flags["loss"] or "squared").name
    dataset = {"name": data, "offset": flags["offset"], "exposure": flags["exposure"]}
    if flags["scale"] and (spec.lower, spec.upper) != (None, None):
        raise InputError("--scale would change the meaning of the bounds. Leave one of them out.")
    scaling = "unit-variance" if flags["intercept"] else "unit-variance-uncentred"
    # adelie's many forms would take the whole minute.
    rivals = [name for name in RIVALS if spec.kind in RIVALS[name].kinds(loss) and name != "adelie"]
    config = _parsed(
        {
            "datasets": [dataset | given_options(flags)],
            "problem": spec.model_dump(by_alias=True, exclude_none=True),
            "loss": loss,
            "intercept": bool(flags["intercept"]),
            "scale": scaling if flags["scale"] else "none",
            "methods": ["auto", "exact", "ihs", "ihs-fixed", *rivals],
            **QUICK_RACE,
        }
    )
    folder = out or Path("results", f"race-{slug(next(iter(config.sources(Path()))))}")
    found, troubles = _run(config, Path(), folder, force=True)
    for trouble in troubles:
        terminal.note(f"Note: {trouble}")
    _show(found, ranked=True)
    for machine in found.machines():
        terminal.say(f"Timed on {machine.with_blas()}.")
    terminal.note(f"The report is {write_report(folder, [found])}.")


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
@force
@click.pass_context
def demo(context: click.Context, out: Path, force: bool) -> None:
    """Run small experiments with no download, then plot and report."""
    from ihsbench import terminal

    terminal.note("The demo uses scikit-learn's digits and synthetic data.")
    experiments = SOLVES | {"sketch-error": _figure_2(SPARSE)}
    for name, content in experiments.items():
        _run_and_show(_parsed(content), Path(), out / name, force)
    context.invoke(results.plot, folder=out)
    context.invoke(results.report, folder=out)


COMMANDS = (configs, run, sketch_error, race, demo)
