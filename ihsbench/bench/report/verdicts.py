"""A verdict on each case of each claim, and their tables for the CSV, the page and the docs."""

import math
from dataclasses import dataclass
from itertools import groupby

from ihsbench.bench.studies import STUDIES
from ihsbench.bench.studies.claims import (
    CLOSE,
    FAILS,
    HOLDS,
    TIED,
    UNMEASURED,
    Case,
    Claim,
    Estimate,
    NotMeasured,
)
from ihsbench.bench.studies.labels import baseline_label
from ihsbench.bench.studies.results import Results
from ihsbench.files import csv_text

FILE = "verdicts.csv"
COLUMNS = ("claim", "dataset", "baseline", "verdict", "paper", "ours", "low", "high", "rule")
OTHER_DATA = " (other data)"


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    case: Case
    verdict: str
    estimate: Estimate | None = None
    reason: str = ""  # why it is not measured

    @property
    def dataset(self) -> str:
        return self.case.dataset + ("" if self.case.counts else OTHER_DATA)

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
    estimates, reasons = [], []
    for results in everything:
        try:
            estimates.append(claim.measure(results, case))
        except NotMeasured as objection:
            reasons.append(f"in {results.name}, {objection}")
    best = max(filter(None, estimates), key=lambda estimate: estimate.trials, default=None)
    if best is None:
        reason = "; ".join(reasons) or f"the config {claim.needs} has not run on this data"
        return Verdict(claim, case, UNMEASURED, reason=reason)
    if not case.counts:
        return Verdict(claim, case, UNMEASURED, best, "the claim is not about this data")
    return Verdict(claim, case, claim.verdict(best), best)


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
        if each.reason and each.case.counts and each.dataset not in gaps.get(each.reason, []):
            gaps.setdefault(each.reason, []).append(each.dataset)
    return Grid(claim, datasets, rows, gaps)


def full_markdown(judged: list[Verdict]) -> str:
    """Each claim with its words, its rule and every measurement."""
    parts = []
    for grid in grids(judged):
        claim = grid.claim
        rule = claim.rule.replace("*", "\\*")
        parts.append(f"**{claim.name}.** {claim.source}. {rule} {claim.overall_rule}".strip())
        lines = [["", "overall", *grid.datasets], ["---"] * (len(grid.datasets) + 2)]
        lines += [[row.baseline, row.overall, *map(_cell, row.cells)] for row in grid.rows]
        parts.append(_table(lines))
    return "\n\n".join(parts)


def _cell(verdict: Verdict) -> str:
    mark = {HOLDS: "✓ ", TIED: "= ", CLOSE: "≈ ", FAILS: "✗ "}.get(verdict.verdict, "")
    ours = f"{mark}{verdict.value} ({verdict.interval})" if verdict.estimate else "–"
    return f"{ours}; authors {verdict.authors}" if verdict.authors else ours


def _table(lines: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
