import inspect
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import click
import pytest

import ihsbench as ib
from ihsbench.cli.options import reading_options
from ihsbench.tables.options import ReadOptions


@pytest.mark.parametrize("option", fields(ReadOptions), ids=lambda option: option.name)
def test_load_and_the_command_line_show_every_option(option, cli):
    assert inspect.signature(ib.load).parameters[option.name].default == option.default
    assert option.metadata["help"] in ib.load.__doc__
    assert f"--{option.name.replace('_', '-')}" in cli("convert", "--help").output


def test_the_command_line_has_the_same_defaults():
    command = click.command()(reading_options(lambda **given: given))
    left_open = dict.fromkeys(["text", "missing", "totals"])  # A fit of a table has its own.
    assert command([], standalone_mode=False) == vars(ReadOptions()) | left_open


def test_load_takes_columns_as_numbers_and_singly():
    Path("t.csv").write_text("p,q,r\n5,2,3\n4,7,9\n")
    for drop in ("q", ["q"], [2]):
        A, b = ib.load("t.csv", target=1, drop=drop)
        assert A.tolist() == [[3], [9]] and b.tolist() == [5, 4]


def test_bad_options():
    with pytest.raises(ib.InputError, match="Did you mean 'mean'"):
        ib.load("digits", missing="means")
    with pytest.raises(TypeError, match="colour"):
        ib.load("digits", colour="red")


def test_declaring_the_options_imports_nothing_heavy():
    code = "import sys, ihsbench.cli.options; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
