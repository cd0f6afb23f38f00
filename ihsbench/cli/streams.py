"""What every command needs of its output."""

import codecs
import io
import logging
import sys
import unicodedata

_SPELT = {"λ": "lambda", "γ": "gamma", "ε": "eps", "‖": "||", "−": "-", "≤": "<=", "≥": ">="}
_SPELT |= {"×": "x", "–": "-", "±": "+/-", "ℓ": "l"}


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _SPELT.get(letter, plain or "?"), error.start + 1


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"Note: {record.getMessage()}", file=sys.stderr)


def prepare() -> None:
    """Spell out the letters that the output's encoding lacks, and say when kernels compile."""
    codecs.register_error("ihsbench-ascii", _in_ascii)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ihsbench-ascii")
    logger = logging.getLogger("ihsbench.compiling")
    logger.handlers = [_Notes()]
    logger.setLevel(logging.INFO)
