"""What a study says about itself."""

from collections.abc import Callable, Iterator, Sequence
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
class View:
    """How to draw. A study passes over what does not apply to it."""

    average: str = "median"  # over trials, or "mean"
    authors: bool = False  # also draw our results over the authors' own
    close_ups: bool = True  # also draw each panel alone, and the curves behind a race


@dataclass(frozen=True, kw_only=True)
class Study(Experiment):
    """An experiment, and how its results are shown and judged."""

    title: str  # of its section in the report
    # What its tables show. From a panel's rows, and the errors to report on, it gives a row for
    # each trial that is indexed by label and run, and a column for each measure.
    measures: Callable[[pd.DataFrame, Sequence[float]], pd.DataFrame]
    figures: Callable[[Results, View], Figures]
    claims: tuple[Claim, ...] = ()
    advice: Callable[[Results], list[str]] = lambda results: []  # on which method to use
