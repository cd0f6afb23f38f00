"""Read cells as numbers, in the spellings that spreadsheets use."""

import math
import re
from collections.abc import Iterable

from ihsbench.errors import InputError

GAPS = frozenset({"", "?", "-", "--", ".", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "\\n"})
TRUTH = {"true": 1.0, "false": 0.0}
_SPACES = "[ \u00a0\u202f\u2009'’]"
_GROUPED = {
    ".": re.compile(rf"[+-]?[1-9]\d{{0,2}}((,|{_SPACES})\d{{3}})+(\.\d*)?"),
    ",": re.compile(rf"[+-]?[1-9]\d{{0,2}}((\.|{_SPACES})\d{{3}})+(,\d*)?"),
}


def read_cell(cell: str, decimal: str) -> float | str:
    """A number, NaN for a gap, or else the text."""
    text = cell.strip()
    if text.lower() in GAPS:
        return math.nan
    plain = text.replace("\u2212", "-").replace("\uff0e", ".")
    if _GROUPED[decimal].fullmatch(plain):
        plain = re.sub(rf"[^\d+\-{decimal}]", "", plain)
    if "_" in plain or (decimal == "," and "." in plain):
        return text
    try:
        return float(plain.replace(decimal, "."))
    except ValueError:
        return TRUTH.get(text.lower(), text)


def is_number(cell: str) -> bool:
    """Whether it is one with either decimal mark."""
    return any(isinstance(value := read_cell(cell, mark), float) and value == value for mark in ".,")


def find_decimal(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark, from (line, cell) pairs. A value like 1,234 is not guessed at."""
    votes, doubt = {".": 0, ",": 0}, None
    for line, cell in cells:
        if "." in cell or "," in cell:
            readable = [mark for mark in votes if isinstance(read_cell(cell, mark), float)]
            if len(readable) == 1:
                votes[readable[0]] += 1
            elif readable and cell.strip() not in GAPS and ("," in cell or delimiter == ";"):
                doubt = doubt or (line, cell)
    if doubt and not any(votes.values()):
        raise InputError(
            f"line {doubt[0]}: {doubt[1]!r} may hold a decimal mark or a thousands separator. "
            "Say which mark is the decimal one with --decimal , or --decimal ."
        )
    return max(votes, key=lambda mark: votes[mark])
