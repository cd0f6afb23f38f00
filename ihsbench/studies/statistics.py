"""Statistics over the trials of a trace."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ihsbench.kernels.arrays import Array

SERIES = ["method", "sketch", "gamma"]  # the columns that name one curve of a panel
CELL = ["dataset", "problem", *SERIES]  # those that name a set of repeated trials
TRIAL = [*CELL, "trial"]
TARGET = 1e-10  # the error at which methods are compared


class Curve(NamedTuple):
    """The average, lowest and highest error over the trials, at each point of a grid."""

    grid: Array
    average: Array
    low: Array
    high: Array


def arrival(rows: pd.DataFrame, target: float, column: str = "error") -> pd.DataFrame:
    """Each trial's first iteration and time with an error of at most `target`, else infinity."""
    hits = rows[["iteration", "seconds"]].where(rows[column] <= target, np.inf)
    return hits.groupby([rows[key] for key in TRIAL]).min()


def median_arrival(rows: pd.DataFrame, target: float, column: str = "error") -> pd.DataFrame:
    """The median of `arrival` in each cell. Trials that fall short count as infinitely slow."""
    return arrival(rows, target, column).groupby(CELL).median()


def has_jumped_back(rows: pd.DataFrame) -> pd.Series:
    """Marks the rows at which a trial has lost two digits that it had gained."""
    return rows.error > 100 * rows.error.groupby([rows[key] for key in TRIAL]).cummin()


def curve(rows: pd.DataFrame, x: str, y: str, median: bool) -> Curve:
    """Column y against column x, over the trials of one cell.

    At any moment a trial counts with its last finished iteration, also after it has ended. So
    nothing is credited early, and the average does not jump when a quick trial drops out.
    """
    grid = np.unique(rows[x])
    values = np.array([_last_known(trial, x, y, grid) for _, trial in rows.groupby("trial")])
    values = np.clip(np.nan_to_num(values, nan=1e200), 1e-40, 1e200)
    average = np.median(values, axis=0) if median else np.mean(values, axis=0)
    return Curve(grid, average, values.min(axis=0), values.max(axis=0))


def _last_known(trial: pd.DataFrame, x: str, y: str, grid: Array) -> Array:
    trial = trial.sort_values("iteration")
    finished = np.searchsorted(trial[x], grid, "right")
    return trial[y].to_numpy()[np.maximum(finished - 1, 0)]
