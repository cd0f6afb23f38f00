"""What a claim of the paper is, and what its judges have in common.

A claim about the paper's datasets rests on those datasets alone. Its evidence comes from a single
folder, so times from different runs are never set against each other.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ihsbench.datasets.catalogue import PAPER
from ihsbench.studies.results import Results

DENSE_SKETCHES = ["srht", "gaussian"]


@dataclass(frozen=True)
class Finding:
    """What one folder says about one claim."""

    holds: bool
    ours: str  # our measurement, in words
    datasets: list[str]  # what it rests on
    row_count: int  # how much evidence there was


@dataclass(frozen=True, kw_only=True)
class Claim:
    number: int  # its place in the table of verdicts
    name: str
    paper: str  # what the paper says
    rule: str  # when it holds, in words
    needs: str  # what to run in order to measure it
    # It is shown the folders of every study, and gives None for one that has no evidence.
    judge: Callable[[Results], Finding | None]


def paper_datasets(cases: pd.Series | pd.DataFrame) -> list[str]:
    """Those in the index of `cases`, in the paper's order."""
    present = cases.index.unique("dataset")
    return [name for name in PAPER if name in present]


def complete_cases(values: pd.Series, sketches: list[str]) -> pd.DataFrame:
    """A column for each of these sketches, and a row for each case in which all of them ran."""
    return values.unstack("sketch").reindex(columns=sketches).dropna()


def spread(values: pd.Series, unit: str = "×") -> str:
    """The median and the range, as in "12× (3.50 to 40)"."""
    median, low, high = map(_rounded, (values.median(), values.min(), values.max()))
    return f"{median}{unit} ({low} to {high})"


def _rounded(value: float) -> str:
    if value == np.inf:
        return "∞"
    return f"{value:.0f}" if value >= 10 else f"{value:.2f}"
