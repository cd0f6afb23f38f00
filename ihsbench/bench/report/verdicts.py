"""A verdict on each case of each claim, and their tables for the CSV and the page."""

import math
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from ihsbench.bench.studies import STUDIES
from ihsbench.bench.studies.claims import (
    HOLDS,
    TIED,
    UNMEASURED,
    Case,
    Claim,
    Estimate,
    NotMeasured,
)
from ihsbench.bench.studies.labels import NAMES, with_values
from ihsbench.bench.studies.results import Results
from ihsbench.datasets.catalogue import OTHERS
from ihsbench.files import csv_text

FILE = "verdicts.csv"
COLUMNS = ("claim", "dataset", "baseline", "verdict", "paper", "ours", "low", "high", "rule")
OTHER_DATA = " (not the paper's data)"


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    case: Case
    runs: tuple[Estimate, ...] = ()  # from each separate run
    reason: str = ""  # why it is not measured

    @property
    def verdict(self) -> str:
        """It is a tie wherever the runs disagree."""
        each = {self.claim.verdict(run) for run in self.runs} or {UNMEASURED}
        return each.pop() if len(each) == 1 else TIED

    @property
    def estimate(self) -> Estimate | None:
        """The median run's value, in a range that holds every run's interval."""
        if not self.runs:
            return None
        values, lows, highs, trials = zip(*self.runs, strict=True)
        return Estimate(median(values), min(lows), max(highs), sum(trials))

    @property
    def dataset(self) -> str:
        return self.case.dataset + (OTHER_DATA if self.case.dataset in OTHERS else "")

    @property
    def baseline(self) -> str:
        gamma = {"gamma": self.case.gamma} if self.case.gamma else {}
        return with_values(NAMES[self.case.baseline], gamma)

    @property
    def value(self) -> str:
        if not self.estimate:
            return ""
        value = self.estimate.value
        return _rounded(value) + (self.claim.unit if value < math.inf else "")

    @property
    def authors(self) -> str:
        """The same measure on the authors' own timings, if they gave any."""
        value = self.claim.authors.get(self.case)
        return f"{value:g}{self.claim.unit}" if value else ""

    @property
    def interval(self) -> str:
        if not self.estimate:
            return ""
        if self.estimate.low == math.inf:
            return "never got there"
        return f"{_rounded(self.estimate.low)} to {_rounded(self.estimate.high)}"


def _rounded(value: float) -> str:
    if value == math.inf:
        return "∞"
    return f"{value:.0f}" if value >= 10 or not value else f"{value:.2f}"


def verdict_on(claim: Claim, case: Case, everything: list[Results]) -> Verdict:
    """Judge a case by the folder that has the most trials of it, or say why none can."""
    found, reasons = [], []
    for results in everything:
        try:
            found.append(tuple(claim.measure(run, case) for run in results.runs))
        except NotMeasured as objection:
            reasons += [f"in {results.name}, {reason}" for reason in objection.args]
    if found:
        return Verdict(claim, case, max(found, key=lambda runs: sum(run.trials for run in runs)))
    reason = "; ".join(reasons) or f"the config {claim.needs} has not run on this data"
    return Verdict(claim, case, reason=reason)


class Row(NamedTuple):
    """One baseline's verdicts, on each dataset."""

    baseline: str
    overall: str
    cells: list[Verdict]

    @property
    def values(self) -> list[float]:
        """Those of every run on every dataset."""
        return [run.value for cell in self.cells for run in cell.runs]

    @property
    def held(self) -> int:
        """On how many datasets the claim held."""
        return sum(cell.verdict == HOLDS for cell in self.cells)

    @property
    def tally(self) -> str:
        """As in "3 of 4", where four datasets were measured."""
        return f"{self.held} of {sum(bool(cell.runs) for cell in self.cells)}"


class Grid(NamedTuple):
    """One claim's verdicts, by baseline and dataset."""

    claim: Claim
    verdicts: list[Verdict]

    @property
    def datasets(self) -> list[str]:
        """Those that have a measurement, ours or the authors'."""
        return list(dict.fromkeys(x.dataset for x in self.verdicts if x.runs or x.authors))

    @property
    def rows(self) -> list[Row]:
        by_baseline: dict[str, list[Verdict]] = {}
        for each in self.verdicts:
            by_baseline.setdefault(each.baseline, []).append(each)
        return [
            Row(name, self.claim.overall([each.verdict for each in own]), own)
            for name, own in by_baseline.items()
        ]

    @property
    def measured(self) -> list[Row]:
        return [row for row in self.rows if row.values]


def grids(everything: list[Results]) -> list[Grid]:
    claims = [claim for study in STUDIES.values() for claim in study.claims]
    return [
        Grid(claim, [verdict_on(claim, case, everything) for case in claim.cases])
        for claim in sorted(claims, key=lambda claim: claim.number)
    ]


def as_csv(grids: list[Grid]) -> str:
    return csv_text(COLUMNS, (_row(each) for grid in grids for each in grid.verdicts))


def _row(each: Verdict) -> list[str]:
    """The rule of a case that is not measured ends with the reason."""
    claim = each.claim
    numbers = [f"{value:.4g}" for value in each.estimate[:3]] if each.estimate else [""] * 3
    rule = f"{claim.rule} Not measured: {each.reason}." if each.reason else claim.rule
    authors = f"; on the authors' own timings, {each.authors}" if each.authors else ""
    return [
        claim.name,
        each.dataset,
        each.baseline,
        each.verdict,
        claim.source + authors,
        *numbers,
        rule,
    ]
