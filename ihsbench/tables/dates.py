"""Read dates and times as days since 1970.

A time alone is a fraction of a day, and one with no zone counts as UTC. Two-digit years run from
1969 to 2068. In a date with dots the day comes first. A month or a quarter is its first day.
"""

import datetime
import math
import re
import unicodedata
from contextlib import suppress

import numpy as np
import pandas as pd

from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array

EPOCH = datetime.date(1970, 1, 1)
AS_DAYS = f"was read as days since {EPOCH}"
PACKED = "ymd"  # the order of dates that are written as numbers, like 20240302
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
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- ](\d{4})")
_YEARS = range(1700, 2200)  # Outside these, 1234-05 or 12340506 is more likely a code.


def as_days(moments: pd.Series) -> pd.Series:
    """From pandas' times, in UTC."""
    return (moments - pd.Timestamp(0, unit="s", tz="UTC")) / pd.Timedelta(days=1)


def read_dates(words: list[str], order: str | None) -> tuple[dict[str, float], str | None]:
    """The days of those words that are dates or times, and the order of day and month in them.

    That is `order` if it is given. Else it is "dmy" or "mdy" if the dates show it, or None.
    """
    if not any(map(_MOMENT.fullmatch, words[:20])):
        return {}, order
    texts = pd.Series(words, words, object)
    iso = texts.where(texts.str.fullmatch(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d.*)?"))
    days = as_days(pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce"))
    others = [found for word in days.index[days.isna()] if (found := _MOMENT.fullmatch(word))]
    order = order or _likely_order(others)
    read = {found[0]: _date(found, order or "dmy") + _time(found) for found in others}
    return days.fillna(pd.Series(read, dtype=float)).dropna().to_dict(), order


def _likely_order(dates: list[re.Match[str]]) -> str | None:
    """The one that fits more of the dates. None if it makes no difference."""
    day_first, month_first = (
        np.array([_date(x, order) for x in dates]) for order in ("dmy", "mdy")
    )
    if lead := np.isfinite(day_first).sum() - np.isfinite(month_first).sum():
        return "dmy" if lead > 0 else "mdy"
    differing = np.flatnonzero((day_first != month_first) & np.isfinite(day_first))
    if unclear := [dates[k][0] for k in differing if not dates[k]["mark"].startswith(".")]:
        fault = f"{unclear[0]!r} may have its day or its month first"
        raise InputError(f"{fault}. Give --dates dmy or --dates mdy.")
    return "dmy" if len(differing) else None


def _date(found: re.Match[str], order: str) -> float:
    """NaN if it is no date, as the version 1.2.10 is not; and 0 for a time alone."""
    first, mark, second, third = found.group("first", "mark", "second", "third")
    if not first:
        return 0.0
    if first.isdecimal() and len(first) == 4:
        return _day(first, _month(second), third)
    is_all_digits = (first + second).isdecimal()
    is_version = is_all_digits and mark != "/" and len(third) < 4 and len(first + second) < 4
    if is_version or len(third) == 1:
        return math.nan
    is_day_first = order == "dmy" if is_all_digits else first.isdecimal()
    day, month = (first, second) if is_day_first else (second, first)
    century = "19" if third >= "69" else "20"
    return _day(third if len(third) == 4 else century + third, _month(month), day)


def _day(year: str | float, month: str | float, day: str | float) -> float:
    """By Python's calendar, since that of pandas 2 ends in 2262. NaN if there is no such day."""
    with suppress(ValueError):
        return (datetime.date(int(year), int(month), int(day)) - EPOCH).days
    return math.nan


def _month(name: str) -> str:
    """Its number, if it is a month's name. Anything else is left as it is."""
    plain = unicodedata.normalize("NFKD", name.lower()).encode("ascii", "ignore").decode()
    numbers = (str(k) for k, starts in enumerate(_MONTHS, 1) if re.match(starts, plain))
    return name if name.isdecimal() else next(numbers, name)


def _time(found: re.Match[str]) -> float:
    """As a fraction of a day, in UTC."""
    hour, minute, seconds, zone, zone_minute = (
        float((found[name] or "0").replace(",", "."))
        for name in ("hour", "minute", "seconds", "zone", "zone_minute")
    )
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    return (
        hour - (zone + math.copysign(zone_minute / 60, zone)) + minute / 60 + seconds / 3600
    ) / 24


def read_periods(words: list[str]) -> dict[str, float]:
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
    forms = "%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y"
    for form in forms if len(period) > len("2024-3") else ():
        with suppress(ValueError):
            return datetime.datetime.strptime(period, form).date()
    return None


def unpacked(numbers: Array) -> Array:
    """The days of those numbers that are dates like 20240302, and NaN for the others."""
    fit = (numbers >= _YEARS.start * 10**4) & (numbers < _YEARS.stop * 10**4)
    whole = (x for x in np.unique(numbers[fit]).tolist() if x.is_integer())
    days = {x: _day(x // 10**4, x // 100 % 100, x % 100) for x in whole}
    return pd.Series(numbers).map(days).to_numpy(float)
