"""Read one cell as a number or an amount, in the spellings that spreadsheets use.

$1,200, 2%, (300) and 300- are 1200, 0.02, −300 and −300. `decimal` is always the decimal mark.
"""

import math
import re
from decimal import Decimal
from typing import NamedTuple

from ihsbench.errors import InputError

GAPS = frozenset({"", "?", "-", "--", "–", "—", ".", "n/a", "<na>", "nan", "-nan", "null", "\\n"})
GAPS_OR_LEVELS = frozenset({"na", "none"})  # gaps among numbers, but levels among words
TRUTH = {"true": 1.0, "false": 0.0}
LONGEST_AMOUNT = 100  # characters. On a long text its pattern could take hours.
# A spreadsheet's errors in any language, and the #### of a column that is too narrow.
_ERROR = re.compile(r"#+|#[¡¿]?[^\W\d][\w/. ]*[!?]|#\w/\w( .*)?|#N[VB]|#SAKNAS|#YOK|Err:\d{3}")
SPACES = " \u00a0\u202f\u2009'’"  # that may stand between thousands
GROUPED = {  # for each decimal mark, a number with its thousands, or its lakhs, set apart
    ".": re.compile(rf"[+-]?[1-9](\d{{0,2}}([,{SPACES}]\d{{3}})+|\d?(,\d\d)+,\d{{3}})(\.\d*)?"),
    ",": re.compile(rf"[+-]?[1-9]\d{{0,2}}([.{SPACES}]\d{{3}})+(,\d*)?"),
}
_CURRENCIES = (
    "AED|ARS|AUD|BRL|CAD|CHF|CLP|CNY|COP|CZK|DKK|EUR|GBP|HKD|HUF|IDR|ILS|INR|JPY|KRW|MXN|MYR|NGN|"
    "NOK|NZD|PHP|PLN|RON|RUB|SAR|SEK|SGD|THB|TRY|TWD|UAH|USD|VND|ZAR|"
    "kr|Kr|zł|Kč|Ft|Fr|SFr|Rs|Rp|RM|TL|lei|руб|грн|лв|円|元|원"
)
UNIT = f"[%％]|[A-Z]{{0,2}}[$¢-¥֏৳฿\u20a0-\u20c0﷼＄￡￥￦]|(?:{_CURRENCIES})[.]?|R[ \u00a0]"
_AMOUNT = re.compile(
    rf"([-+(\s]*)({UNIT})?([-+(\s]*)"
    r"(?P<digits>[.,]?\d[\d.,\s'’]*?(?:[eE][-+]?\d+)?)"
    rf"([\s)-]*)({UNIT})?([\s)-]*)"
)
_ACCOUNTING_ZERO = re.compile(rf"({UNIT})\s*-|-\s*({UNIT})")
_AS_ASCII = str.maketrans("\u2212\u2013\uff0d\uff0e％", "---.%")


class Amount(NamedTuple):
    value: float
    unit: str  # "%", a currency, or ""


def read_cell(cell: str, decimal: str) -> float | str:
    """A number, NaN for a gap, or else the text, whose meaning depends on its column."""
    text = cell.strip()
    if text.lower() in GAPS or _ERROR.fullmatch(text):
        return math.nan
    plain = text if text.isascii() else text.translate(_AS_ASCII)
    if GROUPED[decimal].fullmatch(plain):
        plain = re.sub(rf"[^\d+\-{decimal}]", "", plain)
    if "_" in plain or (decimal == "," and "." in plain):  # `float` would misread these.
        return text
    try:
        return float(plain.replace(decimal, "."))
    except ValueError:
        return TRUTH.get(text.lower(), text)


def read_amount(cell: str, decimal: str) -> Amount | None:
    """Money, a percentage, or a negative number in brackets or with its sign behind it."""
    if len(cell) > LONGEST_AMOUNT:
        return None
    text = re.sub(r"(?<=\d)[.,]-+", "", cell.strip().translate(_AS_ASCII))  # 5,- has no cents
    if zero := _ACCOUNTING_ZERO.fullmatch(text):
        return Amount(0.0, (zero[1] or zero[2]).strip())
    if not (found := _AMOUNT.fullmatch(text)):
        return None
    first, before, second, digits, third, after, fourth = found.groups("")
    signs = "".join((first + second + third + fourth).split())
    value = read_cell(digits, decimal)
    if isinstance(value, str) or (before and after) or signs not in ("", "+", "-", "()"):
        return None
    if before + after == "%":
        value = float(Decimal(repr(value)).scaleb(-2))
    return Amount(-value if signs in ("-", "()") else value, (before + after).strip())


def is_gap(cell: str) -> bool:
    """Whether a cell among numbers is empty, or says in some way that it has no value."""
    text = cell.strip()
    return text.lower() in GAPS or text.lower() in GAPS_OR_LEVELS or bool(_ERROR.fullmatch(text))


def is_number(cell: str, marks: str = ".,") -> bool:
    """Whether a cell is a number or an amount, with any of these decimal marks. A gap is not."""
    if cell.replace(marks[0], "", 1).removeprefix("-").isdecimal():
        return True
    return not is_gap(cell) and any(
        isinstance(read_cell(cell, mark), float) or read_amount(cell, mark) for mark in marks
    )


def unclear_mark(what: str) -> InputError:
    return InputError(
        f"{what} may hold a decimal mark or a thousands separator. "
        "Say which mark is the decimal one with --decimal , or --decimal ."
    )
