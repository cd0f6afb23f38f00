"""Read cells as numbers, in the spellings that spreadsheets use."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from ihsbench.errors import InputError

GAPS = frozenset({"", "?", "-", "--", "–", "—", ".", "n/a", "<na>", "nan", "-nan", "null", "\\n"})
GAPS_OR_LEVELS = frozenset({"na", "none"})  # gaps among numbers, but not among words
TRUTH = {"true": 1.0, "false": 0.0}
ENOUGH_VOTES = 200  # for a decimal mark
# A spreadsheet's errors in any language, and the #### of a column that is too narrow.
_ERROR = re.compile(r"#+|#[¡¿]?[^\W\d][\w/. ]*[!?]|#\w/\w( .*)?|#N[VB]|#SAKNAS|#YOK|Err:\d{3}")
_SPACES = "[ \u00a0\u202f\u2009'’]"
_GROUPED = {  # for each decimal mark, a number with its thousands, or its lakhs, set apart
    ".": re.compile(rf"[+-]?[1-9](\d{{0,2}}((,|{_SPACES})\d{{3}})+|\d?(,\d\d)+,\d{{3}})(\.\d*)?"),
    ",": re.compile(rf"[+-]?[1-9]\d{{0,2}}((\.|{_SPACES})\d{{3}})+(,\d*)?"),
}
_CODES = (
    "AED ARS AUD BRL CAD CHF CLP CNY COP CZK DKK EUR GBP HKD HUF IDR ILS INR JPY KRW MXN MYR NGN "
    "NOK NZD PHP PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR "
    "kr Kr zł Kč Ft Fr SFr Rs Rp RM TL lei руб грн лв 円 元 원"
)
_UNIT = (
    rf"[%％]|[A-Z]{{0,2}}[$¢-¥֏৳฿\u20a0-\u20c0﷼＄￡￥￦]|(?:{'|'.join(_CODES.split())})\.?|R(?=\s)"
)
_AMOUNT = re.compile(
    rf"([-+(\s]*)({_UNIT})?([-+(\s]*)"
    r"(?P<digits>[.,]?\d[\d.,\s'’]*?(?:[eE][-+]?\d+)?)"
    rf"([\s)-]*)({_UNIT})?([\s)-]*)"
)
_NOTHING = re.compile(rf"({_UNIT})\s*-|-\s*({_UNIT})")  # zero, in the accounting format
_AS_ASCII = str.maketrans("\u2212\u2013\uff0d\uff0e％", "---.%")


class Amount(NamedTuple):
    value: float
    unit: str  # "%", a currency, or ""


class Mark(NamedTuple):
    """What some cells show of the decimal mark."""

    sign: str = ""  # empty if none of them has one
    is_sure: bool = False


def read_cell(cell: str, decimal: str) -> float | str:
    """A number, NaN for a gap, or else the text, whose meaning depends on its column."""
    text = cell.strip()
    if text.lower() in GAPS or _ERROR.fullmatch(text):
        return math.nan
    plain = text if text.isascii() else text.translate(_AS_ASCII)
    if _GROUPED[decimal].fullmatch(plain):
        plain = re.sub(rf"[^\d+\-{decimal}]", "", plain)
    if "_" in plain or (decimal == "," and "." in plain):
        return text
    try:
        return float(plain.replace(decimal, "."))
    except ValueError:
        return TRUTH.get(text.lower(), text)


def read_amount(cell: str, decimal: str) -> Amount | None:
    """Money, a percentage, or a negative number in brackets or with its sign behind it."""
    text = re.sub(r"(?<=\d)[.,]-+", "", cell.strip().translate(_AS_ASCII))  # 5,- has no cents
    if nothing := _NOTHING.fullmatch(text):
        return Amount(0.0, nothing[1] or nothing[2])
    if not (found := _AMOUNT.fullmatch(text)):
        return None
    first, before, second, digits, third, after, fourth = found.groups("")
    signs = "".join((first + second + third + fourth).split())
    value = read_cell(digits, decimal)
    if isinstance(value, str) or (before and after) or signs not in ("", "+", "-", "()"):
        return None
    if before + after == "%":
        value = float(Decimal(repr(value)).scaleb(-2))
    return Amount(-value if signs in ("-", "()") else value, before + after)


def is_gap(cell: str) -> bool:
    """Whether a cell among numbers is empty, or says in some way that it has no value."""
    text = cell.strip()
    return text.lower() in GAPS or text.lower() in GAPS_OR_LEVELS or bool(_ERROR.fullmatch(text))


def is_number(cell: str, marks: str = ".,") -> bool:
    """Whether a cell is a number or an amount, with any of these decimal marks. A gap is not."""
    if cell.replace(marks[0], "", 1).removeprefix("-").isdecimal():
        return True
    for mark in marks:
        value = read_cell(cell, mark)
        if isinstance(value, float):
            return not math.isnan(value)
        if read_amount(cell, mark):
            return True
    return False


def find_decimal(cells: Iterable[tuple[int, str]], delimiter: str) -> Mark:
    """From (line, cell) pairs. A value like 1,234 is not guessed at."""
    votes = {".": 0, ",": 0}
    either = []
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            continue
        readable = [mark for mark in votes if is_number(cell, mark)]
        if len(readable) == 1:
            votes[readable[0]] += 1
        elif readable and re.search(r"\d[.,]\d", cell):
            either.append((line, cell))
        if max(votes.values()) == ENOUGH_VOTES:
            break
    if any(votes.values()):
        return Mark(max(votes, key=lambda mark: votes[mark]), is_sure=True)
    return _guess(either, delimiter)


def _guess(cells: list[tuple[int, str]], delimiter: str) -> Mark:
    """1.234 is taken as it stands, except as money or between semicolons: there it may be 1234."""
    for line, cell in cells:
        if "," in cell or delimiter == ";" or _is_money(cell):
            raise unclear_mark(f"line {line}: {cell!r}")
    return Mark("." if cells else "")


def _is_money(cell: str) -> bool:
    amount = read_amount(cell, ".")
    return amount is not None and amount.unit not in ("", "%")


def unclear_mark(what: str) -> InputError:
    return InputError(
        f"{what} may hold a decimal mark or a thousands separator. "
        "Say which mark is the decimal one with --decimal , or --decimal ."
    )
