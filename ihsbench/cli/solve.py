"""`ihsbench solve`: from a file to a model."""

from pathlib import Path
from typing import Any

import click

from ihsbench.cli import options, shared
from ihsbench.cli.options import reading_options
from ihsbench.errors import Failure, InputError


@click.command("solve")
@click.argument("file", callback=shared.from_any_source)
@options.problem_options
@options.loss_options
@click.option("--l1-ratio", type=float, help="The ℓ1 share of elastic-net's λ. [default: 0.5]")
@click.option("--event", metavar="LABEL", help="The class whose odds are modelled. [default: last]")
@click.option(
    "--baseline",
    metavar="COLUMN=LEVEL",
    multiple=True,
    help="The level that the others are set against. May be repeated.",
)
@click.option("--robust", is_flag=True, help="Standard errors that allow unequal variances.")
@click.option("--cluster", metavar="COLUMN", help="Those that allow correlation within its groups.")
@click.option(
    "--cv",
    type=click.IntRange(min=2),
    metavar="K",
    help="Score on K folds. [default: 5, if a penalty has no λ]",
)
@click.option(
    "--shuffle/--no-shuffle",
    default=None,
    help="Folds are shuffled, unless rows are in time order.",
)
@click.option("--groups", metavar="COLUMN", help="Hold out together the rows that share its value.")
@click.option(
    "--one-se", is_flag=True, help="Take the largest λ within a standard error of the best."
)
@click.option("--weights", metavar="COLUMN", help="A weight for each row.")
@click.option(
    "--unpenalised", metavar="COLUMN", multiple=True, help="Spare it the penalty. May be repeated."
)
@options.solver_options
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option("--explain", is_flag=True, help="Also print which solvers were weighed, and why.")
@click.option("--out", type=shared.OUT_FILE, help="Also write a .csv, or a .json model.")
@click.option("--plot", type=shared.OUT_FILE, help="Draw the choice of λ, and the paths.")
def solve(file: str, as_json: bool, out: Path | None, plot: Path | None, **flags: Any) -> None:
    """Fit a model to your own data, and print its coefficients.

    FILE may be CSV, TSV, a workbook, Parquet, Feather, Stata, JSON Lines, LIBSVM, ARFF, Matrix
    Market, .mat, .npy or .npz, a converted folder, a dataset's name, or - for standard input.

    A table gets an intercept, and a penalty acts on its standardised columns. Its text is encoded,
    and its identifiers are left out. A matrix file, a named dataset and a problem that is only a
    constraint are solved as they are posed. A penalty with no λ is cross-validated.
    """
    from ihsbench.cli.waiting import watched
    from ihsbench.datasets.sources import find
    from ihsbench.tabular.fit import Listener, fit_sample, read_sample
    from ihsbench.tabular.model import SUFFIXES, Model
    from ihsbench.tabular.report import as_text
    from ihsbench.tabular.request import request_from

    inputs = [Path(name) for name in (file, flags["constraints"], flags["target_file"]) if name]
    shared.check_out("--out", out, SUFFIXES, inputs)
    shared.check_out("--plot", plot, [".png", ".pdf", ".svg"], inputs)
    explain, request = flags.pop("explain"), request_from(flags)
    if plot and not request.chooses:
        remedy = "Use --problem lasso or ridge, with no --lambda."
        raise InputError(f"--plot draws the choice of λ. {remedy}")
    source, listener = find(file, request.reading), Listener(shared.note)
    sample, request = read_sample(source, request, listener)
    fitted = watched(
        lambda watch: fit_sample(source.label, sample, request, listener._replace(watch=watch))
    )
    model = Model.of(fitted)
    click.echo(model.as_json() if as_json else f"{as_text(model.record, False)}\n", nl=False)
    if explain:
        click.echo(f"\n{fitted.fit.result.plan}", err=as_json)
    if out:
        model.save(out)
    if plot:
        from ihsbench.cli import cv_figure

        cv_figure.save(fitted, plot)
    _say_how_it_ended(fitted.fit.result.method, fitted.fit.warning)


def _say_how_it_ended(method: str, warning: str) -> None:
    if method == "sketch-and-solve":  # It never claims to converge.
        from ihsbench import terminal

        terminal.note(f"Warning: {warning}")
    elif warning:
        raise Failure(warning)
