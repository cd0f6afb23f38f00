"""`ihsbench solve`: from a file to its coefficients."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ihsbench.cli import fitting
from ihsbench.cli.reading import given_options, reading_options
from ihsbench.datasets.options import ReadOptions
from ihsbench.errors import Failure, InputError

if TYPE_CHECKING:
    from ihsbench.models.fit import Fit

OUT_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("solve")
@click.argument("file")
@fitting.problem_options
@fitting.solver_options
@reading_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option("--out", type=OUT_FILE, help="Also write a .csv or .json file.")
def command(file: str, as_json: bool, out: Path | None, **flags: Any) -> None:
    """Solve your own problem, and print its coefficients.

    FILE may be CSV, TSV, LIBSVM, ARFF, Parquet, Matrix Market, .mat, .npy or .npz, a converted
    folder, or a dataset's name. It is fitted as it is, with no intercept and no scaling, unless
    you ask.
    """
    from ihsbench import terminal
    from ihsbench.cli.waiting import watched
    from ihsbench.datasets.sources import find
    from ihsbench.files import write_text
    from ihsbench.models import answer as answers
    from ihsbench.models.fit import fit

    if out:
        _check_out(out, inputs=[Path(file), flags["constraints"]])
    source = find(file, ReadOptions(**given_options(flags)))
    spec = fitting.problem_spec(flags)
    recipe = fitting.recipe(spec, flags)
    dataset = source.load()
    for note in (f"the target is {dataset.target}", *dataset.notes):
        terminal.note(f"Note: {note}")
    fitted = watched(lambda watch: fit(dataset.A, dataset.b, recipe.watched_by(watch)))
    rows = int(dataset.A.shape[0])
    answer = answers.Answer(source.label, rows, dataset.target, dataset.names(), spec.kind, fitted)
    click.echo(answers.as_json(answer) if as_json else answers.as_text(answer), nl=False)
    if out:
        write_text(out, answers.WRITERS[out.suffix.lower()](answer))
    _fail_unless_converged(fitted)


def _check_out(out: Path, inputs: list[Path | None]) -> None:
    from ihsbench.models.answer import WRITERS

    if out.suffix.lower() not in WRITERS:
        raise InputError(f"--out must end in {' or '.join(WRITERS)}, not {out.name!r}")
    existing = [path for path in inputs if path and path.exists()]
    if out.exists() and any(map(out.samefile, existing)):
        raise InputError(f"--out would overwrite {out}, which is an input. Choose another name.")


def _fail_unless_converged(fitted: "Fit") -> None:
    """Not converging is a failure, except for the one method that never claims to."""
    from ihsbench import terminal

    if fitted.result.method == "sketch-and-solve":
        terminal.note(f"Warning: {fitted.warning}")
    elif fitted.warning:
        raise Failure(fitted.warning)
