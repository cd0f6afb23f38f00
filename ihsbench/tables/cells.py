"""Read cells as numbers, amounts and dates, in the spellings that spreadsheets use.

$1,200, 2%, (300) and 300- are 1200, 0.02, −300 and −300. A time alone is a fraction of a day, and
24:00 is 1. Two-digit years run from 1969 to 2068, and in a date with dots the day comes first.
A month or a quarter is its first day.
None and NA are gaps among numbers, and levels among words.
"""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.errors import InputError

GAPS = frozenset({"", "?", "-", "--", "–", "—", ".", "n/a", "<na>", "nan", "-nan", "null", "\\n"})
GAPS_OR_LEVELS = frozenset({"na", "none"})  # gaps among numbers, but not among words
TRUTH = {"true": 1.0, "false": 0.0}
PADDED = re.compile(r"\0 *0\d+ *\0")  # a code like 007, among cells that are joined by \0
LONGEST_AMOUNT = 100  # characters. On a long text its pattern could take hours.
MOST_CODES = 20  # A mix of numbers and words with no more values than this is a set of levels.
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
_MEASURE = re.compile(r"(-?\d[\d.,]*) ((?:°|[^\W\d_])[^\s\d]{0,9})")  # such as 12.5 kg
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
    if len(cell) > LONGEST_AMOUNT:
        return None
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


def has_padded(cells: Iterable[str]) -> bool:
    """Whether any is a whole number with a leading zero."""
    return bool(PADDED.search("\0".join(["", *cells, ""])))


def find_decimal(cells: Iterable[tuple[int, str]], delimiter: str, usual: str = "") -> Mark:
    """From (line, cell) pairs. A value like 1,234 has the `usual` mark, or is refused."""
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
    return _as_usual(either, delimiter, usual) if usual and either else _guess(either, delimiter)


def _as_usual(cells: list[tuple[int, str]], delimiter: str, usual: str) -> Mark:
    """A file is unlikely to keep to the usual mark if that is its delimiter, and in no cell."""
    if usual == delimiter and not any(usual in cell for _, cell in cells):
        line, cell = cells[0]
        raise unclear_mark(f"line {line}: {cell!r}")
    return Mark(usual)


def _guess(cells: list[tuple[int, str]], delimiter: str) -> Mark:
    """1.234 is taken as it stands, except as money or between semicolons: there it may be 1234."""
    for line, cell in cells:
        if "," in cell or delimiter == ";" or _is_money(cell):
            raise unclear_mark(f"line {line}: {cell!r}")
    return Mark("." if cells else "")


def _is_money(cell: str, decimal: str = ".") -> bool:
    amount = read_amount(cell, decimal)
    return amount is not None and amount.unit not in ("", "%")


def unclear_mark(what: str) -> InputError:
    return InputError(
        f"{what} may hold a decimal mark or a thousands separator. "
        "Say which mark is the decimal one with --decimal , or --decimal ."
    )


EPOCH = datetime.date(1970, 1, 1)
AS_DAYS = f"was read as days since {EPOCH}"
_MONTHS = (  # how their names start in English, French, German, Spanish, Italian, Dutch, Portuguese
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_NAME = r"[^\W\d_]{3,10}"
_DATE = (
    rf"(?:{_NAME}, )?(?P<first>\d{{1,4}}|{_NAME})(?P<mark>[-/. 年]+)(?:de )?"
    rf"(?P<second>\d\d?|{_NAME})[-/., 月]+(?:de )?(?P<third>\d{{4}}|\d\d?)[日.]?"
)
_TIME = (
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?))?"
    r"(?:\s?(?P<half>[ap])\.?m\.?)?\s?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?"
)
_MOMENT = re.compile(rf"(?:{_DATE})?(?:(?:^|t|,? )(?:{_TIME}))?", re.IGNORECASE)
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?"
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- ](\d{4})")
_MONTH_FORMATS = ("%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y")
_YEARS = range(1700, 2200)  # Outside these, 1234-05 or 12340506 is more likely a code.
PACKED = "ymd"  # the order of dates that are written as numbers, like 20240302


def unpacked(numbers: pd.Series) -> pd.Series:
    """The days of those numbers that are dates like 20240302, and NaN for the others."""
    days = {
        x: _day(f"{x // 10**4:.0f}-{x // 100 % 100:.0f}-{x % 100:g}")
        for x in numbers[numbers.between(_YEARS.start * 10**4, _YEARS.stop * 10**4)].unique()
    }
    return numbers.map(days).astype(float)


def _periods(words: list[str]) -> dict[str, float]:
    """The first day of each, if every one is a month or a quarter. A season like 2019-20 is not."""
    days = {}
    for word in words:
        if (start := _start(word)) is None or start.year not in _YEARS:
            return {}
        days[word] = float((start - EPOCH).days)
    return days


def _start(period: str) -> datetime.date | None:
    if found := _QUARTER.fullmatch(period):
        period = f"{found[1] or found[4]}-{3 * int(found[2] or found[3]) - 2:02}"
    for form in _MONTH_FORMATS if len(period) > len("2024-3") else ():
        with suppress(ValueError):
            return datetime.datetime.strptime(period, form).date()
    return None


def as_days(moments: pd.Series) -> pd.Series:
    """From pandas' times or durations. A time with no zone counts as UTC."""
    if moments.dtype.kind != "m":
        moments = pd.to_datetime(moments, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
    return moments / pd.Timedelta(days=1)


def read_dates(words: list[str], order: str | None) -> tuple[dict[str, float], str | None]:
    """The days of those words that are dates or times, and their order: "dmy", "mdy" or unknown."""
    if not any(map(_MOMENT.fullmatch, words[:20])):
        return {}, order
    texts = pd.Series(words, words, object)
    iso = texts.where(texts.str.fullmatch(_ISO))
    days = as_days(pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")).dropna()
    found = {word: _MOMENT.fullmatch(word) for word in texts.index.difference(days.index)}
    parts = {word: match.groupdict("") for word, match in found.items() if match}
    if not parts:
        return days.to_dict(), order
    table = pd.DataFrame.from_dict(parts, "index")
    order = order or _likely_order(table)
    others = _in_order(table, order or "dmy") + _fraction(table)
    return days.to_dict() | others.dropna().to_dict(), order


def _likely_order(parts: pd.DataFrame) -> str | None:
    """The one that fits more of the dates. None if it makes no difference."""
    day_first, month_first = _in_order(parts, "dmy"), _in_order(parts, "mdy")
    if day_first.count() != month_first.count():
        return "dmy" if day_first.count() > month_first.count() else "mdy"
    differ = (day_first != month_first) & day_first.notna()
    unclear = differ & ~parts["mark"].str.startswith(".")
    if unclear.any():
        fault = f"{unclear.idxmax()!r} may have its day or its month first"
        raise InputError(f"{fault}. Give --dates dmy or --dates mdy.")
    return "dmy" if differ.any() else None


def _in_order(parts: pd.DataFrame, order: str) -> pd.Series:
    dates = list(zip(parts["first"], parts["mark"], parts["second"], parts["third"], strict=True))
    days = {date: _day(_as_iso(date, order)) for date in set(dates)}
    return pd.Series([days[date] for date in dates], parts.index, float)


def _day(iso: str) -> float:
    """By Python's calendar, since that of pandas 2 ends in 2262."""
    try:
        return (datetime.date(*map(int, iso.split("-"))) - EPOCH).days
    except ValueError:
        return math.nan


def _as_iso(date: tuple[str, str, str, str], order: str) -> str:
    """Empty if these cannot be a date."""
    first, mark, second, third = date
    if not first:
        return "1970-01-01"
    if first.isdecimal() and len(first) == 4:
        return f"{first}-{_month(second)}-{third}"
    is_all_digits = (first + second).isdecimal()
    is_version = is_all_digits and mark != "/" and len(third) < 4 and len(first + second) < 4
    if is_version or len(third) == 1:
        return ""
    is_day_first = order == "dmy" if is_all_digits else first.isdecimal()
    day, month = (first, second) if is_day_first else (second, first)
    century = "19" if third >= "69" else "20"
    return f"{third if len(third) == 4 else century + third}-{_month(month)}-{day}"


def _month(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    return next((str(k) for k, starts in enumerate(_MONTHS, 1) if re.match(starts, plain)), name)


def _fraction(parts: pd.DataFrame) -> pd.Series:
    """Of a day, in UTC."""

    def field(name: str) -> pd.Series:
        return parts[name].str.replace(",", ".").replace("", "0").astype(float)

    half = parts["half"].str.lower()
    hours = field("hour").where(half == "", field("hour") % 12 + 12 * (half == "p"))
    zone = field("zone").abs() + field("zone_minute") / 60
    zone = zone.where(~parts["zone"].str.startswith("-"), -zone)
    return (hours - zone + field("minute") / 60 + field("seconds") / 3600) / 24


class Meaning(NamedTuple):
    """What a column's numbers stand for."""

    kind: str = "number"  # or "date"
    unit: str = ""  # "%", a currency, or a word such as "kg"
    dates: str | None = None  # the order of day and month, if that is known
    decimal: str = ""  # the mark in its money, if that is known


class Interpreted(NamedTuple):
    cells: pd.Series
    notes: list[str]
    meaning: Meaning = Meaning()


class _Reading(NamedTuple):
    values: dict[str, float]  # of some words
    how: str  # for the user
    meaning: Meaning


def interpreted(column: pd.Series, decimal: str, known: Meaning) -> Interpreted:
    """As numbers if most of its cells can be. Any other words are left in place.

    `decimal` is the file's mark. The user or a model may have made `known` the order of this
    column's dates, its unit, and the mark in its money.
    """
    if column.dtype != object:
        return Interpreted(column, [])
    counts = column.value_counts()
    words = [value for value in counts.index if isinstance(value, str)]
    gaps = [word for word in words if word.lower() in GAPS_OR_LEVELS]
    words = [word for word in words if word not in gaps]
    numbers = [value for value in counts.index if not isinstance(value, str)]
    try:
        amounts = _amounts(words, decimal or ".", known.decimal, numbers)
        reading = amounts or _measures(words, decimal, known) or _dates(words, known.dates, numbers)
    except InputError as error:
        raise InputError(f"column {column.name!r}: {error}") from None
    left = counts[[word for word in words if word not in reading.values]].sum()
    if left and 2 * left >= counts.sum() - counts[gaps].sum():
        return Interpreted(column, [])
    values = reading.values | dict.fromkeys(gaps, np.nan)
    cells = pd.Series([values.get(cell, cell) for cell in column], column.index, object)
    notes = [f"column {column.name!r} {reading.how}"] if reading.how else []
    return Interpreted(narrowed(cells.rename(column.name)), notes, reading.meaning)


def narrowed(column: pd.Series) -> pd.Series:
    """As floats, if no word is left in it."""
    if column.dtype != object or any(isinstance(cell, str) for cell in column):
        return column
    return column.astype(float)


def _amounts(words: list[str], decimal: str, known: str, numbers: list[float]) -> _Reading | None:
    first = words[:40]
    if 2 * sum(bool(read_amount(x, ".") or read_amount(x, ",")) for x in first) < len(first):
        return None
    own = _mark_of_money(words, decimal, known)
    decimal = own or decimal
    amounts = {word: found for word in words if (found := read_amount(word, decimal))}
    if not amounts:
        return None
    units = sorted({amount.unit for amount in amounts.values()} - {""})
    if len(units) > 1 or (units == ["%"] and any(numbers)):
        mixed = " and ".join(units) if len(units) > 1 else "percentages and plain numbers"
        raise InputError(f"it mixes {mixed}. Put it in one unit.")
    word = next(iter(amounts))
    how = f"was read as numbers, such as {amounts[word].value:.15g} for {word!r}"
    values = {word: amount.value for word, amount in amounts.items()}
    return _Reading(values, how, Meaning(unit="".join(units), decimal=own))


def _measures(words: list[str], decimal: str, known: Meaning) -> _Reading | None:
    """Numbers that all have one unit. A few of them, such as doses, are levels."""
    parts = [found.groups() for found in takewhile(bool, map(_MEASURE.fullmatch, words)) if found]
    units = {unit for _, unit in parts}
    if len(parts) < len(words) or len(units) != 1:
        return None
    if len(words) <= MOST_CODES and not known.unit:
        return None
    readable = ([mark for mark in ".," if is_number(digits, mark)] for digits, _ in parts)
    shown = {marks[0] for marks in readable if len(marks) == 1}
    own = shown.pop() if len(shown) == 1 else known.decimal
    for word in (x for x in words if not own and ("," in x or ("." in x and decimal == ","))):
        raise unclear_mark(repr(word))
    read = (read_cell(digits, own or ".") for digits, _ in parts)
    values = {word: x for word, x in zip(words, read, strict=True) if isinstance(x, float)}
    how = f"was read as numbers, less the unit {parts[0][1]!r}"
    return _Reading(values, how, Meaning(unit=units.pop(), decimal=own))


def _mark_of_money(words: list[str], decimal: str, known: str) -> str:
    """That which the column itself shows, or else the `known` one.

    Another column's mark is no reason to think that 1.250 € has three decimals.
    """
    money = [x for x in words if ("." in x or "," in x) and (_is_money(x) or _is_money(x, ","))]
    readable = ([mark for mark in ".," if read_amount(word, mark)] for word in money)
    shown = {marks[0] for marks in readable if len(marks) == 1}
    if shown or known:
        return shown.pop() if len(shown) == 1 else known
    for word in (word for word in money if re.search(rf"\d[{decimal}]\d", word)):
        raise unclear_mark(repr(word))
    return ""


def _dates(words: list[str], order: str | None, numbers: list[float]) -> _Reading:
    days, order = ({}, None) if numbers else read_dates(words, order)
    days = days or ({} if numbers else _periods(words))
    are_times = all(re.match(r"\d\d?:", word) for word in days)  # which are mere fractions of a day
    return _Reading(
        days, AS_DAYS * bool(days), Meaning() if are_times else Meaning("date", "", order)
    )
