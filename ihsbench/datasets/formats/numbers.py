"""Read cells as numbers, in the spellings that spreadsheets use."""

import math
import re
from collections.abc import Iterable

from ihsbench.errors import InputError

_GAP_SIGNS = {"", "?", "-", "--", "."}
_GAP_WORDS = {"na", "n/a", "#n/a", "<na>", "nan", "-nan", "null", "none", "\\n"}
GAPS = frozenset(_GAP_SIGNS | _GAP_WORDS)
TRUTH = {"true": 1.0, "false": 0.0}
_SPACES = "[ \u00a0\u202f\u2009'’]"
_GROUPED = {  # for each decimal mark, a number with its thousands set apart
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


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or says in some way that it has no value."""
    return cell.strip().lower() in GAPS


def is_number(cell: str, marks: str = ".,") -> bool:
    """Whether a cell is a number with any of these decimal marks. A gap is not."""
    values = (read_cell(cell, mark) for mark in marks)
    return any(isinstance(value, float) and not math.isnan(value) for value in values)


def find_decimal(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The decimal mark, from (line, cell) pairs. A value like 1,234 is not guessed at."""
    votes = {".": 0, ",": 0}
    doubtful = []
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            continue
        readable = [mark for mark in votes if isinstance(read_cell(cell, mark), float)]
        # 1.234 is taken as it stands, except between semicolons, where it may well be 1234.
        may_be_grouped = "," in cell or delimiter == ";"
        if len(readable) == 1:
            votes[readable[0]] += 1
        elif readable and may_be_grouped and not is_gap(cell):
            doubtful.append((line, cell))
    if doubtful and not any(votes.values()):
        line, cell = doubtful[0]
        raise InputError(
            f"line {line}: {cell!r} may hold a decimal mark or a thousands separator. "
            "Say which mark is the decimal one with --decimal , or --decimal ."
        )
    return max(votes, key=lambda mark: votes[mark])
