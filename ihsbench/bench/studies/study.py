"""What a study says about itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from ihsbench.bench.experiments.experiment import Experiment
from ihsbench.bench.studies.claims import Claim
from ihsbench.bench.studies.results import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Figures = Iterator[tuple[str, "Figure"]]  # each with its file's name, which starts with "figure"


@dataclass(frozen=True)
class Summary:
    """A table for people, which the terminal and the page both show."""

    title: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # how many of the leading columns are not numbers


@dataclass(frozen=True)
class View:
    """How to draw. A study passes over what does not apply to it."""

    median: bool = False  # over trials, in place of the mean
    authors: bool = False  # also draw our results over the authors' own
    close_ups: bool = True  # also draw each panel alone, and the curves behind a race

    @property
    def average(self) -> str:
        """By the name that pandas knows."""
        return "median" if self.median else "mean"


@dataclass(frozen=True, kw_only=True)
class Study(Experiment):
    """An experiment, and how its results are shown and judged."""

    title: str  # of its section in the report
    summarise: Callable[[str, pd.DataFrame], Summary]  # from one dataset's name and rows
    figures: Callable[[Results, View], Figures]
    claims: tuple[Claim, ...] = ()
    advice: Callable[[Results], list[str]] = lambda results: []  # on which method to use

    def summaries(self, results: Results) -> list[Summary]:
        return [self.summarise(name, results.rows_of(name)) for name in results.datasets()]
