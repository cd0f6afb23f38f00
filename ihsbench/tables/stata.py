"""Stata's .dta files, through pandas.

A labelled variable is text if every value in it has a label, and else a number.
"""

import re
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.io.stata import StataReader

from ihsbench.tables.arrow import from_frame
from ihsbench.tables.base import Table
from ihsbench.tables.column import Column, level, of_words
from ihsbench.tables.options import ReadOptions

MILLISECONDS = {"d": 86_400_000, "c": 1, "C": 1}  # in each unit. Leap seconds are not taken out.


def read(path: Path, options: ReadOptions) -> Table:
    with warnings.catch_warnings(action="ignore"), StataReader(path, compression=None) as reader:
        frame = reader.read(convert_dates=False, convert_categoricals=False)
        label_sets, faults, labels = reader.value_labels(), {}, {}
        # pandas has no public way to tell which variable has which labels, or which format.
        about = zip(list(frame), vars(reader)["_lbllist"], vars(reader)["_fmtlist"], strict=True)
        for name, label_set, style in about:
            if frame[name].dtype.kind not in "fiu":
                frame[name] = frame[name].astype("string").replace("", None)
            elif unit := re.match(r"%-?(?:t([cCdwmqhyb])|d)", style):
                try:
                    frame[name] = _dates(path, frame[name], unit[1] or "d")
                except (ValueError, OverflowError, NotImplementedError) as error:
                    faults[name] = f"has dates that cannot be read ({error}). Drop it."
            elif label_sets.get(label_set):
                labels[name] = label_sets[label_set]
    table = from_frame(frame)
    table = table.changed(replace(table.columns[x], fault=fault) for x, fault in faults.items())
    return table.changed(_labelled(table.columns[name], own) for name, own in labels.items())


def _dates(path: Path, counts: pd.Series, unit: str) -> pd.Series:
    """Days and milliseconds count from 1960. Weeks, months and the rest are left to pandas."""
    if unit in MILLISECONDS:
        elapsed = (counts.to_numpy(float) * MILLISECONDS[unit]).astype("timedelta64[ms]")
        return pd.Series(np.datetime64("1960-01-01") + elapsed)
    with StataReader(path, compression=None) as reader:
        dates = reader.read(columns=[counts.name], convert_categoricals=False).iloc[:, 0]
    if dates.dtype.kind in "fiu":
        raise ValueError("pandas does not know their format")
    return dates


def _labelled(column: Column, labels: dict[float, str]) -> Column:
    """Codes that share a label are told apart by their numbers."""
    repeats, used = Counter(labels.values()), set(column.numbers[~column.is_gap].tolist())
    distinct = {k: text if repeats[text] == 1 else f"{text} ({k})" for k, text in labels.items()}
    words = {code: distinct.get(code) or level(code) for code in used}
    cells = pa.chunked_array([list(map(words.get, column.numbers.tolist()))], pa.string())
    if used <= labels.keys():
        return of_words(column.name, cells)
    shown = {int(code): labels[code] for code in sorted(used & labels.keys())[:3]}
    note = f"was read as numbers, but has the labels {shown}" if shown else ""
    return replace(column, cells=cells, note=note)
