"""The verdicts on a claim, arranged by baseline and dataset, for the page and the docs."""

from dataclasses import dataclass
from itertools import groupby

from ihsbench.report.verdicts import Verdict
from ihsbench.studies.claims import CLOSE, FAILS, HOLDS, UNMEASURED, Claim

NEEDED = {
    "every": "Overall, it must hold on every dataset measured.",
    "half": "Overall, it must hold on half of the datasets measured.",
    "one": "Overall, it must hold on one of the datasets measured.",
}


@dataclass(frozen=True)
class Row:
    baseline: str
    overall: str
    cells: list[Verdict]  # one for each of the grid's datasets


@dataclass(frozen=True)
class Grid:
    claim: Claim
    datasets: list[str]  # those that have a measurement
    rows: list[Row]
    gaps: dict[str, list[str]]  # for each reason, the datasets that it leaves not measured

    @property
    def needed(self) -> str:
        return NEEDED[self.claim.datasets_needed]

    @property
    def is_measured(self) -> bool:
        return bool(self.datasets)


def grids(judged: list[Verdict]) -> list[Grid]:
    return [_grid(list(own)) for _, own in groupby(judged, key=lambda each: each.claim.number)]


def _grid(judged: list[Verdict]) -> Grid:
    claim = judged[0].claim
    datasets = list(dict.fromkeys(each.dataset for each in judged if each.estimate))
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


def headline_markdown(judged: list[Verdict]) -> str:
    """A line for each claim, with its baselines under their overall verdicts."""
    lines = [["the paper's claim", HOLDS, CLOSE, FAILS], ["---"] * 4]
    for grid in grids(judged):
        if all(row.overall == UNMEASURED for row in grid.rows):
            lines.append([f"{grid.claim.name}: **{UNMEASURED}**", "", "", ""])
            continue
        cells = [
            ", ".join(row.baseline for row in grid.rows if row.overall == verdict)
            for verdict in (HOLDS, CLOSE, FAILS)
        ]
        lines.append([grid.claim.name, *cells])
    return _table(lines)


def full_markdown(judged: list[Verdict]) -> str:
    """Each claim with its words, its rule and every measurement."""
    parts = []
    for grid in grids(judged):
        claim = grid.claim
        rule = claim.rule.replace("*", "\\*")
        parts.append(f"**{claim.name}.** “{claim.quote}” ({claim.place}). {rule} {grid.needed}")
        lines = [["", "overall", *grid.datasets], ["---"] * (len(grid.datasets) + 2)]
        lines += [[row.baseline, row.overall, *map(_cell, row.cells)] for row in grid.rows]
        parts.append(_table(lines))
    return "\n\n".join(parts)


def _cell(verdict: Verdict) -> str:
    mark = {HOLDS: "✓ ", CLOSE: "≈ ", FAILS: "✗ "}.get(verdict.verdict, "")
    return f"{mark}{verdict.value} ({verdict.interval})" if verdict.estimate else "–"


def _table(lines: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)
