"""Statistics over trials, and the tables that the terminal and the page share."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ihsbench.experiments.grid import NONE
from ihsbench.kernels.arrays import Array
from ihsbench.report.results import Results
from ihsbench.units import duration

SERIES = ["method", "sketch", "gamma"]
CELL = ["dataset", "problem", *SERIES]
TARGETS = (1e-6, 1e-10)
NAMES = {"countsketch": "CountSketch", "sjlt": "SJLT", "srht": "SRHT", "gaussian": "Gaussian"}


@dataclass(frozen=True)
class Summary:
    title: str
    header: list[str]
    rows: list[list[str]]
    words: int  # how many leading columns are text


def sketch_label(sketch: str) -> str:
    return f"SJLT s={sketch[5:]}" if sketch.startswith("sjlt:") else NAMES.get(sketch, sketch)


def series_label(method: str, sketch: str, gamma: float, with_method: bool = True) -> str:
    """As the paper writes it: CountSketch(10) has m = 10d."""
    return method if sketch == NONE else f"{method} " * with_method + f"{sketch_label(sketch)}({gamma:g})"


def sketch_order(sketch: str) -> tuple[int, int, str]:
    kind = sketch.partition(":")[0]
    return [*NAMES, kind].index(kind), len(sketch), sketch


def reached(rows: pd.DataFrame, target: float, column: str = "error") -> pd.DataFrame:
    """For each trial, the first iteration and time with an error of at most `target`; infinite if there is none."""
    hits = rows[["iteration", "seconds"]].where(rows[column] <= target, np.inf)
    return hits.groupby([rows[key] for key in (*CELL, "trial")]).min()


def typical(rows: pd.DataFrame, target: float, column: str = "error") -> pd.DataFrame:
    """The median trial of each cell. Trials that fall short count as infinitely slow."""
    return reached(rows, target, column).groupby(CELL).median()


def curve(rows: pd.DataFrame, x: str, y: str, median: bool) -> tuple[Array, Array, Array, Array]:
    """A grid, and on it the average, lowest and highest error over the trials.

    At any moment a trial counts with its last finished iteration, also after it has ended. So nothing is credited
    early, and the average does not jump when a quick trial drops out.
    """
    trials = [trial.sort_values("iteration") for _, trial in rows.groupby("trial")]
    grid = np.unique(rows[x])
    values = np.array([t[y].to_numpy()[np.maximum(np.searchsorted(t[x], grid, "right") - 1, 0)] for t in trials])
    values = np.clip(np.nan_to_num(values, nan=1e200), 1e-40, 1e200)
    return grid, (np.median if median else np.mean)(values, axis=0), values.min(axis=0), values.max(axis=0)


def summarise(results: Results) -> list[Summary]:
    """One table for each dataset."""
    make = _sketches if "frobenius_error" in results.rows else _theorem if "z1" in results.rows else _convergence
    return [make(name, results.rows[results.rows.dataset == name]) for name in results.datasets()]


def _in_order(rows: pd.DataFrame, keys: list[str]) -> list[tuple]:
    def rank(group: tuple) -> list[object]:
        return [sketch_order(value) if key == "sketch" else value for key, value in zip(keys, group[0], strict=True)]

    return sorted(rows.groupby(keys), key=rank)


def _convergence(dataset: str, rows: pd.DataFrame) -> Summary:
    lines, several = [], rows.problem.nunique() > 1
    for (problem, *series), cell in _in_order(rows, CELL[1:]):
        line = [f"{problem}: " * several + series_label(*series)]
        for target in TARGETS:
            hits = reached(cell, target)
            there = hits[np.isfinite(hits.seconds)]
            iterations = f"{there.iteration.median():g}" if len(there) else "–"
            line += [iterations, duration(there.seconds.median()), f"{len(there)}/{len(hits)}"]
        endings = cell.groupby("trial").status.last().value_counts()
        lines.append([*line, ", ".join(endings.index)])
    header = [f"{what} {target}" for target in ("1e-6", "1e-10") for what in ("iter. to", "time to", "trials at")]
    return Summary(f"{dataset}: medians over the trials that got there", ["method", *header, "ended"], lines, 1)


def _sketches(dataset: str, rows: pd.DataFrame) -> Summary:
    lines = [
        [
            sketch_label(sketch),
            f"{gamma:g}",
            f"{cell.m.iloc[0]:.0f}",
            f"{cell.frobenius_error.mean():.3f} ± {cell.frobenius_error.std(ddof=0):.3f}",
            f"{cell.spectral_error.mean():.3f}",
            f"{cell.distortion.mean():.2f}",
            duration(cell.seconds.median()),
        ]
        for (sketch, gamma), cell in _in_order(rows, ["sketch", "gamma"])
    ]
    header = ["sketch", "γ", "m", "Frobenius error", "spectral error", "distortion", "time"]
    return Summary(f"{dataset}: mean errors and median time", header, lines, 1)


def _theorem(dataset: str, rows: pd.DataFrame) -> Summary:
    lines = []
    for (problem, sketch, gamma), cell in _in_order(rows, ["problem", "sketch", "gamma"]):
        medians = [f"{cell[column].median():.3f}" for column in ("distortion", "z1", "z2", "contraction")]
        within = cell.contraction * cell.z1 <= cell.z2 * 1.001
        premise = (cell.z1 > 0.5) & (cell.z2 < 0.25)
        label = f"{problem}: {series_label('', sketch, gamma, False)}"
        lines.append([label, *medians, f"{within.sum()}/{len(cell)}", f"{premise.sum()}/{len(cell)}"])
    header = ["sketch", "distortion", "Z₁", "Z₂", "contraction", "within Z₂/Z₁", "Z₁ > ½ and Z₂ < ¼"]
    return Summary(f"{dataset}: medians and counts over iterations", header, lines, 1)
