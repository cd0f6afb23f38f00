"""A verdict on each case of each claim, and their tables for the CSV, the page and the docs."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from statistics import median

from ihsbench.bench.studies import STUDIES
from ihsbench.bench.studies.claims import (
    TIED,
    UNMEASURED,
    Case,
    Claim,
    Estimate,
    NotMeasured,
)
from ihsbench.bench.studies.labels import baseline_label
from ihsbench.bench.studies.results import Results
from ihsbench.datasets.catalogue import OTHERS
from ihsbench.files import csv_text, markdown_table
from ihsbench.units import span, times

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
        return baseline_label(self.case.baseline)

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


def all_claims() -> list[Claim]:
    claims = [claim for study in STUDIES.values() for claim in study.claims]
    return sorted(claims, key=lambda claim: claim.number)


def verdicts(everything: list[Results]) -> list[Verdict]:
    return [verdict_on(claim, case, everything) for claim in all_claims() for case in claim.cases]


def verdict_on(claim: Claim, case: Case, everything: list[Results]) -> Verdict:
    """From the folder that has the most trials of the case."""
    found, reasons = [], []
    for results in everything:
        try:
            found.append(tuple(filter(None, (claim.measure(run, case) for run in results.runs))))
        except NotMeasured as objection:
            reasons.append(f"in {results.name}, {objection}")
    if best := max(found, key=lambda runs: sum(run.trials for run in runs), default=()):
        return Verdict(claim, case, best)
    reason = "; ".join(reasons) or f"the config {claim.needs} has not run on this data"
    return Verdict(claim, case, reason=reason)


def as_csv(judged: list[Verdict]) -> str:
    return csv_text(COLUMNS, map(_row, judged))


def _row(each: Verdict) -> list[str]:
    """The rule of a case that is not measured ends with the reason."""
    claim = each.claim
    numbers = [f"{value:.4g}" for value in each.estimate[:3]] if each.estimate else [""] * 3
    rule = f"{claim.rule} Not measured: {each.reason}." if each.reason else claim.rule
    paper = claim.source
    if each.authors:
        paper += f"; on the authors' own timings, {each.authors}"
    return [claim.name, each.dataset, each.baseline, each.verdict, paper, *numbers, rule]


@dataclass(frozen=True)
class Row:
    baseline: str
    overall: str
    cells: list[Verdict]  # one for each of the grid's datasets

    @property
    def values(self) -> list[float]:
        """Those of every run on every dataset."""
        return [run.value for cell in self.cells for run in cell.runs]


@dataclass(frozen=True)
class Grid:
    claim: Claim
    datasets: list[str]  # those that have a measurement, ours or the authors'
    rows: list[Row]
    gaps: dict[str, list[str]]  # for each reason, the datasets that it leaves not measured

    @property
    def is_measured(self) -> bool:
        return any(cell.estimate for row in self.rows for cell in row.cells)


def grids(judged: list[Verdict]) -> list[Grid]:
    return [_grid(list(own)) for _, own in groupby(judged, key=lambda each: each.claim.number)]


def _grid(judged: list[Verdict]) -> Grid:
    claim = judged[0].claim
    datasets = list(dict.fromkeys(each.dataset for each in judged if each.estimate or each.authors))
    rows = []
    for baseline in dict.fromkeys(each.baseline for each in judged):
        own = {each.dataset: each for each in judged if each.baseline == baseline}
        overall = claim.overall([each.verdict for each in own.values()])
        rows.append(Row(baseline, overall, [own[name] for name in datasets]))
    gaps: dict[str, list[str]] = {}
    for each in judged:
        if each.reason and each.dataset not in gaps.get(each.reason, []):
            gaps.setdefault(each.reason, []).append(each.dataset)
    return Grid(claim, datasets, rows, gaps)


def as_markdown(grids: list[Grid]) -> str:
    """A row for each claim, with the range of its measure over datasets and runs."""
    lines = [[grid.claim.name, grid.claim.test, _in_short(grid)] for grid in grids]
    return markdown_table(["claim", "test", "verdict, by baseline"], lines)


def _in_short(grid: Grid) -> str:
    by_verdict: dict[str, list[str]] = {}
    for row in grid.rows:
        if row.values:
            measured = span(row.values, partial(_with_unit, grid.claim))
            by_verdict.setdefault(row.overall, []).append(f"{row.baseline} {measured}")
    parts = [f"**{verdict}**: {', '.join(rows)}" for verdict, rows in by_verdict.items()]
    return ". ".join(parts) or UNMEASURED


def _with_unit(claim: Claim, value: float) -> str:
    return times(value).replace("×", claim.unit)
