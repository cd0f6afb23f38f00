"""The verdicts on a claim, arranged by baseline and dataset, for the page and the docs."""

from dataclasses import dataclass
from itertools import groupby

from ihsbench.report.verdicts import Verdict
from ihsbench.studies.claims import CLOSE, FAILS, HOLDS, TIED, Claim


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
