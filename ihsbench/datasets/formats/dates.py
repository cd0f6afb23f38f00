"""Read dates and times as days since 1970-01-01. A time alone is a fraction of a day."""

import re
import unicodedata

import pandas as pd

from ihsbench.errors import InputError

AS_DAYS = "was read as days since 1970-01-01"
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


def as_days(moments: pd.Series) -> pd.Series:
    """From pandas' times or durations. A time with no zone counts as UTC."""
    if moments.dtype.kind != "m":
        moments = pd.to_datetime(moments, utc=True) - pd.Timestamp(0, unit="s", tz="UTC")
    return moments / pd.Timedelta(days=1)


def read_dates(words: list[str], order: str | None) -> dict[str, float]:
    """The days of those words that are dates or times. `order` is "dmy", "mdy" or unknown."""
    if not any(map(_MOMENT.fullmatch, words[:20])):
        return {}
    texts = pd.Series(words, words, object)
    iso = texts.where(texts.str.fullmatch(_ISO))
    days = as_days(pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")).dropna()
    found = {word: _MOMENT.fullmatch(word) for word in texts.index.difference(days.index)}
    parts = {word: match.groupdict("") for word, match in found.items() if match}
    if not parts:
        return days.to_dict()
    table = pd.DataFrame.from_dict(parts, "index")
    return days.to_dict() | (_days(table, order) + _fraction(table)).dropna().to_dict()


def _days(parts: pd.DataFrame, order: str | None) -> pd.Series:
    """Unless it is given, the order of day and month is the one that fits more of the dates."""
    day_first, month_first = _in_order(parts, "dmy"), _in_order(parts, "mdy")
    if order:
        return day_first if order == "dmy" else month_first
    if day_first.count() != month_first.count():
        return max(day_first, month_first, key=pd.Series.count)
    differ = (day_first != month_first) & day_first.notna() & ~parts["mark"].str.startswith(".")
    if differ.any():
        fault = f"{differ.idxmax()!r} may have its day or its month first"
        raise InputError(f"{fault}. Give --dates dmy or --dates mdy.")
    return day_first


def _in_order(parts: pd.DataFrame, order: str) -> pd.Series:
    dates = list(zip(parts["first"], parts["mark"], parts["second"], parts["third"], strict=True))
    written = {date: _as_iso(date, order) for date in set(dates)}
    texts = pd.Series([written[date] for date in dates], parts.index)
    return as_days(pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce"))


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
