"""The command line's options for reading a file, made from the fields of `ReadOptions`."""

from collections.abc import Mapping
from dataclasses import Field, fields
from typing import Any

import click

from ihsbench.cli.shared import Decorator, together
from ihsbench.datasets.options import ABOUT_COLUMNS, ReadOptions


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
    default = field.default
    return click.option(f"--{name}", type=kind, default=default, metavar=metavar, help=help_text)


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
        if flags.get(f.name, f.default) != f.default
    }
