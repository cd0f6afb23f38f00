"""The flags that say how to read a file, state a problem and solve it."""

from collections.abc import Mapping
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

import click
from click import option

from ihsbench.cli.shared import Decorator, together
from ihsbench.losses import LOSSES
from ihsbench.problems import KINDS
from ihsbench.sketches import FAMILIES
from ihsbench.solvers import DEFAULT_MAX_ITER, DEFAULT_TOL, METHODS
from ihsbench.tables.options import ABOUT_COLUMNS, ReadOptions


def _as_option(field: Field[Any]) -> Decorator:
    """A yes-or-no field becomes a pair of flags, and a tuple an option that may be repeated."""
    name = field.name.replace("_", "-")
    help_text = field.metadata["help"]
    choices = field.metadata["choices"]
    metavar = field.metadata["metavar"] or None
    if choices and isinstance(choices[0], bool):
        return click.option(f"--{name}/--no-{name}", default=field.default, help=help_text)
    if isinstance(field.default, tuple):
        help_text += " May be repeated."
        return click.option(f"--{name}", metavar=metavar, multiple=True, help=help_text)
    kind = click.Choice(choices, case_sensitive=False) if choices else None
    return click.option(f"--{name}", type=kind, metavar=metavar, help=help_text)


# A command receives these under the fields' names. The second lacks those that choose columns.
reading_options = together(*map(_as_option, fields(ReadOptions)))
layout_options = together(
    *(_as_option(field) for field in fields(ReadOptions) if field.name not in ABOUT_COLUMNS)
)


def given_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The reading options among a command's flags that are not at their defaults."""
    return {
        f.name: flags[f.name]
        for f in fields(ReadOptions)
        if flags.get(f.name) not in (None, f.default)
    }


def _number(flag: str, text: str) -> Decorator:
    return option(flag, type=float, help=text)


problem_options = together(
    option("--problem", metavar="KIND", help=f"{', '.join(KINDS)}. [default: least-squares]"),
    _number("--lambda", "The penalty's weight, with no factor of 1/n."),
    _number("--lambda-fraction", "The ℓ1 weight as a fraction of the one that gives x = 0."),
    _number("--l1", "For elastic-net."),
    _number("--l2", "For elastic-net."),
    option("--positive", is_flag=True, default=None, help="Keep x ≥ 0 under a penalty."),
    _number("--radius", "For l1-ball or l2-ball."),
    _number("--lower", "For box, or with a penalty."),
    _number("--upper", "For box, or with a penalty."),
    _number("--C", "For svm. [default: 1]"),
    option(
        "--constraints",
        type=click.Path(path_type=Path),
        help="YAML or JSON: C, h, E, f; or lower, upper.",
    ),
    option("--intercept/--no-intercept", default=None, help="Fit an intercept."),
    option(
        "--scale/--no-scale",
        default=None,
        help="Penalise columns as if they had unit variance. Output is in file units.",
    ),
)

loss_options = together(
    option(
        "--loss",
        metavar="LOSS",
        help=f"{', '.join(LOSSES)} or tweedie:P. "
        "[default: squared; for solve, classes if the target is text]",
    ),
    option("--offset", metavar="COLUMN", help="Is added to each row's linear predictor."),
    option("--exposure", metavar="COLUMN", help="Multiplies each row's mean, under a log link."),
)

solver_options = together(
    option("--method", type=click.Choice(METHODS, False), default="auto", show_default=True),
    option("--sketch", type=click.Choice(FAMILIES, False)),
    _number("--gamma", "Rows of the sketch for each column of the data."),
    option("--s", type=int, help="Nonzeros in each column of an SJLT. [default: 4]"),
    option("--tol", default=DEFAULT_TOL, show_default=True, help="Relative prediction error."),
    option("--max-iter", type=click.IntRange(min=1), default=DEFAULT_MAX_ITER, show_default=True),
    option("--time-limit", type=float, metavar="SECONDS"),
    option("--seed", type=click.IntRange(min=0), default=0, show_default=True),
)
