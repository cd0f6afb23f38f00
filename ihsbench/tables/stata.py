"""Stata's .dta files, through pandas.

A labelled variable is text if every value in it has a label, and else a number.
"""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from ihsbench.tables.arrow import from_frame
from ihsbench.tables.base import Format, Table
from ihsbench.tables.encoding import level
from ihsbench.tables.options import ABOUT_COLUMNS, ReadOptions

MILLISECONDS = {"d": 86_400_000, "c": 1, "C": 1}  # in each unit. Leap seconds are not taken out.
_MARK = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0")


def read(path: Path, options: ReadOptions) -> Table:
    """A variable is text if every value that it has is labelled, and else it is a number."""
    options.refuse("a Stata file", *ABOUT_COLUMNS)
    frame, labels, dated = _stored(path)
    words, notes, faults = {}, [], {}
    for j in labels.keys() - dated.keys():
        codes, own = frame.iloc[:, j], labels[j]
        words[j], used = _words(codes, own), set(codes.dropna())
        if used <= own.keys():
            frame.isetitem(j, words[j].astype("string"))
        elif shown := {int(code): own[code] for code in sorted(used & own.keys())[:3]}:
            notes.append(f"column {codes.name!r} was read as numbers, but has the labels {shown}")
    for j, unit in dated.items():
        try:
            frame.isetitem(j, _dates(path, frame.iloc[:, j], unit))
        except (ValueError, OverflowError, NotImplementedError) as error:
            faults[j] = f"has dates that cannot be read ({error}). Drop it."
    table = from_frame(frame)

    def written(positions: list[int]) -> list[pd.Series]:
        pairs = zip(positions, table.text(positions), strict=True)
        return [words.get(j, cells).set_axis(cells.index) for j, cells in pairs]

    notes, faults = table.notes + notes, {**table.faults, **faults}
    return replace(table, notes=notes, faults=faults, written=written)


def _stored(path: Path) -> tuple[pd.DataFrame, dict[int, Mapping[float, str]], dict[int, str]]:
    """The values as they are stored; and by position, any labels, and the units of dates."""
    with warnings.catch_warnings(action="ignore"), _reader(path) as reader:
        frame = reader.read(convert_dates=False, convert_categoricals=False)
        label_sets = reader.value_labels()
        # pandas has no public way to tell which variable has which labels, or which format.
        sets, styles = vars(reader)["_lbllist"], vars(reader)["_fmtlist"]
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = frame[name].astype("string").replace("", None)
    labels = {j: label_sets[name] for j, name in enumerate(sets) if label_sets.get(name)}
    units = {j: re.match(r"%-?(?:t([cCdwmqhyb])|d)", style) for j, style in enumerate(styles)}
    return frame, labels, {j: unit[1] or "d" for j, unit in units.items() if unit}


def _reader(path: Path) -> StataReader:
    return StataReader(path, compression=None)


def _dates(path: Path, counts: pd.Series, unit: str) -> pd.Series:
    """Days and milliseconds count from 1960. Weeks, months and the rest are left to pandas."""
    if unit in MILLISECONDS:
        elapsed = (counts.to_numpy(float) * MILLISECONDS[unit]).astype("timedelta64[ms]")
        return pd.Series(np.datetime64("1960-01-01") + elapsed)
    with warnings.catch_warnings(action="ignore"), _reader(path) as reader:
        dates = reader.read(columns=[counts.name], convert_categoricals=False).iloc[:, 0]
    if dates.dtype.kind in "fiu":
        raise ValueError("pandas does not know their format")
    return dates


def _words(codes: pd.Series, labels: Mapping[float, str]) -> pd.Series:
    """Codes that share a label are told apart by their numbers."""
    counts = pd.Series(labels.values()).value_counts()
    distinct = {k: text if counts[text] == 1 else f"{text} ({k})" for k, text in labels.items()}
    words = {code: distinct.get(code) or level(float(code)) for code in codes.dropna().unique()}
    return codes.map(words).astype(object)


STATA = Format(lambda probe: bool(_MARK.match(probe.start)), read, must_be_unpacked=True)
