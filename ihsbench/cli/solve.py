from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from ihsbench.cli import shared
from ihsbench.cli.reading import reading_options
from ihsbench.errors import Failure, InputError

KINDS = "least-squares, lasso, ridge, elastic-net, l1-ball, l2-ball, box, nnls, simplex, polytope or svm"
METHODS = ("auto", "exact", "ihs", "ihs-safe", "ihs-fixed", "sketch-and-solve")
SOLVER = ("method", "sketch", "gamma", "s", "tol", "max_iter", "time_limit", "seed")


@click.command("solve")
@click.argument("file")
@click.option("--problem", "kind", metavar="KIND", help=f"{KINDS}. [default: least-squares]")
@click.option("--lambda", "lambda", type=float, help="The weight for lasso or ridge, with no factor of 1/n.")
@click.option("--lambda-fraction", type=float, help="The ℓ1 weight as a fraction of the one that gives x = 0.")
@click.option("--l1", type=float, help="For elastic-net.")
@click.option("--l2", type=float, help="For elastic-net.")
@click.option("--positive", is_flag=True, default=None, help="Keep x ≥ 0 in lasso, ridge or elastic-net.")
@click.option("--radius", type=float, help="For l1-ball or l2-ball.")
@click.option("--lower", type=float, help="For box.")
@click.option("--upper", type=float, help="For box.")
@click.option("--C", "c", type=float, help="For svm. [default: 1]")
@click.option("--constraints", type=click.Path(path_type=Path), help="YAML or JSON: C, h, E, f; or lower, upper.")
@click.option("--intercept", is_flag=True, help="Fit an intercept.")
@click.option("--scale", is_flag=True, help="Penalise columns as if they had unit variance. Output is in file units.")
@click.option("--method", type=shared.choice(*METHODS), default="auto", show_default=True)
@click.option("--sketch", type=shared.choice("countsketch", "sjlt", "srht", "gaussian"))
@click.option("--gamma", type=float, help="Rows of the sketch for each column of the data.")
@click.option("--s", type=int, help="Nonzeros in each column of an SJLT. [default: 4]")
@click.option("--tol", type=float, default=1e-10, show_default=True, help="Relative prediction error to reach.")
@click.option("--max-iter", type=click.IntRange(min=1), default=200, show_default=True)
@click.option("--time-limit", type=float, metavar="SECONDS")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="Also write a .csv or .json file.")
def command(file: str, constraints: Path | None, as_json: bool, out: Path | None, **options: Any) -> None:
    """Solve your own problem, and print its coefficients.

    FILE may be CSV, TSV, LIBSVM, ARFF, Parquet, Matrix Market, .mat, .npy or .npz, a converted folder, or a
    dataset's name. It is fitted as it is, with no intercept and no scaling, unless you ask.
    """
    from ihsbench import terminal
    from ihsbench.datasets.options import ReadOptions
    from ihsbench.datasets.sources import find
    from ihsbench.files import write_text
    from ihsbench.models import answer, fitting
    from ihsbench.models import spec as problem_spec

    solver = {name: options.pop(name) for name in SOLVER}
    if solver["method"] == "exact" and any(solver[name] is not None for name in ("sketch", "gamma", "s")):
        raise InputError("the method 'exact' draws no sketch. Leave out --sketch, --gamma and --s.")
    if out and out.suffix.lower() not in answer.WRITERS:
        raise InputError(f"--out must end in .csv or .json, not {out.name!r}")
    if (
        out
        and out.exists()
        and any(Path(given).exists() and out.samefile(given) for given in (file, constraints or file))
    ):
        raise InputError(f"--out would overwrite {out}, which is an input. Choose another name.")
    source = find(file, ReadOptions(**{field.name: options.pop(field.name) for field in fields(ReadOptions)}))
    shaping = {name: options.pop(name) for name in ("intercept", "scale")}
    spec = problem_spec.from_options(options, constraints)
    dataset = source.load()
    for note in (f"the target is {dataset.target}", *dataset.notes):
        terminal.note(f"Note: {note}")
    fit = fitting.fit(dataset, spec, **shaping, **solver)
    content = answer.describe(source.label, dataset, spec.kind, fit)
    click.echo(answer.as_json(content) if as_json else answer.as_text(content), nl=False)
    if out:
        write_text(out, answer.WRITERS[out.suffix.lower()](content))
    if fit.complaint and fit.result.method != "sketch-and-solve":
        raise Failure(fit.complaint)
    if fit.complaint:
        terminal.note(f"Warning: {fit.complaint}")
