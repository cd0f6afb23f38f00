"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import codecs
import errno
import io
import sys
import unicodedata
from typing import Any

import click

import ihsbench
from ihsbench.cli import data, experiments, predict, results, solve
from ihsbench.errors import Failure, InputError
from ihsbench.kernels import ulimit

_SPELT = {"λ": "lambda", "γ": "gamma", "ε": "eps", "‖": "||", "−": "-", "≤": "<=", "≥": ">="}
_SPELT |= {"×": "x", "–": "-", "±": "+/-", "ℓ": "l"}


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _SPELT.get(letter, plain or "?"), error.start + 1


def prepare() -> None:
    """Spell out the letters that the output's encoding lacks."""
    codecs.register_error("ihsbench-ascii", _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ihsbench-ascii")


class _Commands(click.Group):
    """Exit 2 for wrong input and 1 for work that failed, with a message and no traceback."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        prepare()
        return super().main(*args, **kwargs)

    def invoke(self, context: click.Context) -> Any:
        try:
            ulimit.require("loading the libraries", ulimit.LIBRARIES, ulimit.address_space())
            return super().invoke(context)
        except InputError as error:
            message, code = str(error), 2
        except Failure as error:
            message, code = str(error), 1
        except MemoryError:
            remedy = "Use fewer rows or columns, or stream the data; see 'ihsbench convert'."
            message, code = f"out of memory. {remedy}", 1
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise
            message, code = f"{error}. {_remedy(error)}", 1
        from ihsbench import terminal

        terminal.note(f"Error: {message}")
        context.exit(code)


def _remedy(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return "Make room, and run the same command again, without --force."
    return "Check the path and its permissions."


_SETTINGS = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


@click.group(cls=_Commands, context_settings=_SETTINGS)
@click.version_option(ihsbench.__version__, prog_name="ihsbench")
def main() -> None:
    """Solve tall constrained least squares by sketching, and check the paper that proposed it.

    Start with 'ihsbench demo', which needs no download.
    """


for _command in (
    *experiments.COMMANDS,
    *results.COMMANDS,
    solve.solve,
    predict.predict,
    *data.COMMANDS,
):
    main.add_command(_command)
