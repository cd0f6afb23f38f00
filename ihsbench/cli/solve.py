"""`ihsbench solve`: from a file to a model."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ihsbench.cli import options, shared
from ihsbench.cli.options import given_options, reading_options
from ihsbench.errors import Failure, InputError
from ihsbench.losses import LOSSES
from ihsbench.tables.options import ReadOptions

if TYPE_CHECKING:
    from ihsbench.losses.family import Family
    from ihsbench.tables.dataset import Dataset
    from ihsbench.tabular.report import FitReport


@click.command("solve")
@click.argument("file", callback=shared.from_any_source)
@options.problem_options
@click.option(
    "--loss",
    default="squared",
    metavar="LOSS",
    help=f"{', '.join(LOSSES)} or tweedie:P. [default: squared]",
)
@click.option("--offset", metavar="COLUMN", help="Is added to each row's linear predictor.")
@click.option("--exposure", metavar="COLUMN", help="Multiplies each row's mean, under a log link.")
@click.option("--cv", type=click.IntRange(min=2), metavar="K", help="Choose λ by K folds.")
@click.option("--weights", metavar="COLUMN", help="A weight for each row.")
@click.option(
    "--unpenalised", metavar="COLUMN", multiple=True, help="Spare it the penalty. May be repeated."
)
@options.solver_options
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option("--explain", is_flag=True, help="Also print which solvers were weighed, and why.")
@click.option("--out", type=shared.OUT_FILE, help="Also write a .csv, or a .json model.")
@click.option("--plot", type=shared.OUT_FILE, help="With --cv, draw its errors and paths.")
def solve(file: str, as_json: bool, out: Path | None, plot: Path | None, **flags: Any) -> None:
    """Fit a model to your own data, and print its coefficients.

    FILE may be CSV, TSV, a workbook, Parquet, Feather, Stata, JSON Lines, LIBSVM, ARFF, Matrix
    Market, .mat, .npy or .npz, a converted folder, a dataset's name, or - for standard input. It is
    fitted as it is, with no intercept and no scaling, unless you ask.
    """
    from ihsbench.files import write_text
    from ihsbench.tabular import report as answers

    inputs = [Path(name) for name in (file, flags["constraints"], flags["target_file"]) if name]
    shared.check_out("--out", out, list(answers.WRITERS), inputs)
    shared.check_out("--plot", plot, [".png", ".pdf", ".svg"], inputs)
    if plot and not flags["cv"]:
        raise InputError("--plot draws a cross-validation. Add --cv 5.")
    answer = _solve(file, flags, wants_path=bool(plot))
    click.echo(answers.as_json(answer) if as_json else answers.as_text(answer), nl=False)
    if flags["explain"]:
        click.echo(f"\n{answer.model.fit.result.plan}", err=as_json)
    if out:
        write_text(out, answers.WRITERS[out.suffix.lower()](answer))
    if plot:
        from ihsbench.cli import cv_figure

        cv_figure.save(answer, plot)
    _fail_unless_converged(answer)


def _solve(file: str, flags: options.Flags, wants_path: bool) -> "FitReport":
    from ihsbench import terminal
    from ihsbench.cli.waiting import watched
    from ihsbench.losses.api import loss_named
    from ihsbench.tabular import target
    from ihsbench.tabular.fit import Request, fit_dataset, scores_of
    from ihsbench.tabular.report import FitReport

    loss = loss_named(flags["loss"])
    spec = options.problem_spec(options.with_unit_lambda(flags) if flags["cv"] else flags)
    recipe, added = replace(options.recipe(spec, flags), loss=loss), _offset_column(flags, loss)
    label, dataset = _load(file, flags, loss, added)
    if loss.quadratic and spec.kind != "svm" and (hint := target.better_loss(dataset.b)):
        terminal.note(f"Note: {hint}")
    (dataset, classes), weights, offset, offsets = target.for_loss(dataset, loss), None, None, None
    if flags["weights"]:
        rest, weights = dataset.without(flags["weights"])
        is_added_too = added and dataset.positions(added) == dataset.positions(flags["weights"])
        dataset = dataset if is_added_too else rest
    if added:
        place = dataset.positions(added)[0]
        offset = target.Offset(dataset.names()[place], place, bool(flags["exposure"]))
        dataset, values = dataset.without(added)
        offsets = offset.of(values, dataset)
    request = Request(recipe, weights, offsets, flags["unpenalised"], flags["cv"], wants_path)
    model = watched(
        lambda watch: fit_dataset(dataset, replace(request, spec=recipe.watched_by(watch)))
    )
    if model.curve and model.curve.best == len(model.curve.lambdas) - 1:
        terminal.note("Note: the smallest λ tried was the best, so this data needs little penalty")
    scores = scores_of(dataset, model.fit, request)
    return FitReport(
        label, dataset, spec.kind, model, scores, flags["weights"], loss.name, classes, offset
    )


def _offset_column(flags: options.Flags, loss: "Family") -> str | None:
    if flags["offset"] and flags["exposure"]:
        raise InputError("give --offset or --exposure, not both")
    if flags["exposure"] and (loss.quadratic or loss.classifies):
        remedy = "Add --loss poisson, gamma or tweedie:P, or use --offset or --weights."
        raise InputError(f"--exposure needs a log link, which the {loss.name} loss lacks. {remedy}")
    return flags["offset"] or flags["exposure"]


def _load(
    file: str, flags: options.Flags, loss: "Family", added: str | None
) -> tuple[str, "Dataset"]:
    """Its label and the dataset, whose notes are shown."""
    from ihsbench import terminal
    from ihsbench.datasets.sources import find

    reading = ReadOptions(**given_options(flags))
    if reading.keep:
        reading = replace(reading, keep=(*reading.keep, *filter(None, [flags["weights"], added])))
    source = find(file, reading)
    dataset = source.load_classes() if loss.classifies and source.load_classes else source.load()
    for note in (f"the target is {dataset.target}", *dataset.notes):
        terminal.note(f"Note: {note}")
    return source.label, dataset


def _fail_unless_converged(answer: "FitReport") -> None:
    """Not converging is a failure, except for the one method that never claims to."""
    from ihsbench import terminal

    fitted = answer.model.fit
    if fitted.result.method == "sketch-and-solve":
        terminal.note(f"Warning: {fitted.warning}")
    elif fitted.warning:
        raise Failure(fitted.warning)
