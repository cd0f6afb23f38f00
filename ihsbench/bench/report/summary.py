"""Whether the paper holds, as six questions with answers in words. The README and the page open
with them. Every word of an answer follows from the verdicts.
"""

from typing import NamedTuple

from ihsbench.bench.report.verdicts import Grid, Row
from ihsbench.bench.studies.claims import CLOSE, FAILS, HOLDS, TIED, UNMEASURED
from ihsbench.bench.studies.convergence_claims import AGAINST_EXACT, FASTEST_SKETCH, JUMPS
from ihsbench.bench.studies.sketch_error import (
    AS_ACCURATE,
    DENSE_10X,
    DENSE_10X_ELSEWHERE,
    ROUGHLY_100X,
)
from ihsbench.bench.studies.theorem import GEOMETRIC, PREMISE_SHOWN
from ihsbench.datasets.catalogue import PAPER
from ihsbench.files import markdown_table
from ihsbench.units import TIE, listed, span

LARGEST = ["specular", "year"]  # of the paper's datasets
NUMBERS = ("none", "one", "two", "three", "four", "five", "six")
WORDS = {HOLDS: "yes", TIED: "a tie", CLOSE: "too close to call", FAILS: "no"}
Rows = dict[int, list[Row]]  # for each claim's number, the baselines that were measured


class Answer(NamedTuple):
    question: str
    short: str
    evidence: str = ""


def answers(grids: list[Grid]) -> list[Answer]:
    rows = {
        grid.claim.number: [row for row in grid.rows if row.overall != UNMEASURED] for grid in grids
    }
    return [
        Answer(
            question, *(answer(rows) if any(rows[c.number] for c in claims) else ["Not measured."])
        )
        for question, claims, answer in QUESTIONS
    ]


def coverage(grids: list[Grid]) -> str:
    """Which of the paper's datasets the answers rest on."""
    asked = {claim.number for _, claims, _ in QUESTIONS for claim in claims}
    rows = [row for grid in grids if grid.claim.number in asked for row in grid.rows]
    measured = {cell.dataset for row in rows for cell in row.cells if cell.estimate}
    missing = [name for name in PAPER if name not in measured]
    if not missing:
        return "This covers all six of the paper's datasets."
    without = ("the two largest, " if missing == LARGEST else "") + listed(missing)
    count = NUMBERS[len(PAPER) - len(missing)]
    return f"This covers {count} of the paper's six datasets, without {without}."


def as_markdown(grids: list[Grid]) -> str:
    rows = [(each.question, f"**{each.short}** {each.evidence}".strip()) for each in answers(grids)]
    return f"{markdown_table(['question', 'answer'], rows)}\n\n{coverage(grids)}"


def _sparse_speed(rows: Rows) -> tuple[str, str]:
    own = rows[ROUGHLY_100X.number]
    return _by_baseline(own), f"It is {_speed_ups(own)}."


def _dense_speed(rows: Rows) -> tuple[str, str]:
    if own := rows[DENSE_10X.number]:
        return _by_baseline(own), f"It is {_speed_ups(own)}."
    own = rows[DENSE_10X_ELSEWHERE.number]
    names = dict.fromkeys(cell.case.dataset for row in own for cell in row.cells if cell.runs)
    return _by_baseline(own), f"On {listed(names)}, not the paper's data, it is {_speed_ups(own)}."


def _speed_ups(rows: list[Row]) -> str:
    (ratio, name), *others = [(span(row.values), _baseline(row)) for row in rows]
    return listed([f"{ratio} as fast as {name}", *(f"{ratio} {name}" for ratio, name in others)])


def _accuracy(rows: Rows) -> tuple[str, str]:
    own = rows[AS_ACCURATE.number]
    ratios = span(_values(own), lambda value: f"{value:.2f}×")
    return _by_baseline(
        own
    ), f"Its error is {ratios} that of {listed(row.baseline for row in own)}."


def _fastest(rows: Rows) -> tuple[str, str]:
    own = rows[FASTEST_SKETCH.number]
    parts = [f"{span(row.values)} as long with {row.baseline}" for row in own]
    return _by_baseline(own), f"A solve takes {listed(parts)}."


def _geometric(rows: Rows) -> tuple[str, str]:
    (row,) = rows[GEOMETRIC.number]
    evidence = f"Each step then cuts the error by {span(1 / value for value in row.values)}."
    shares = [each.values for each in rows[PREMISE_SHOWN.number]]  # at the paper's two γ, and at 20
    if len(shares) > 1 and not any(map(any, shares[:-1])):
        evidence += " We could show that only for sketches twice the paper's size."
    cells = [cell for each in rows[JUMPS.number] for cell in each.cells]
    if jumpy := dict.fromkeys(c.dataset for c in cells if any(run.value for run in c.runs)):
        evidence += f" At the paper's sizes, the error can jump back over 100× on {listed(jumpy)}."
    premise = "with a sketch as accurate as the theorem assumes"
    return f"{WORDS[row.overall].capitalize()}, {premise}.", evidence


def _against_exact(rows: Rows) -> tuple[str, str]:
    own = rows[AGAINST_EXACT.number]
    datasets = [[run.value for run in cell.runs] for row in own for cell in row.cells if cell.runs]
    wins = any(max(ratios) <= 1 / TIE for ratios in datasets)
    losses = any(min(ratios) >= TIE for ratios in datasets)
    short = {(1, 0): "Yes.", (0, 1): "No.", (1, 1): "On some datasets.", (0, 0): "It is a tie."}
    return short[wins, losses], f"It takes {span(_values(own))} as long as our exact method."


def _by_baseline(rows: list[Row]) -> str:
    """One word if the baselines agree. Else the largest group of them needs no names."""
    groups: dict[str, list[str]] = {}
    for row in sorted(rows, key=lambda row: list(WORDS).index(row.overall)):
        groups.setdefault(WORDS[row.overall], []).append(_baseline(row))
    usual = max(reversed(groups), key=lambda word: len(groups[word]))
    parts = [f"{word} against {listed(names)}" for word, names in groups.items() if word != usual]
    text = "; ".join([*parts, f"otherwise {usual}" if parts else usual])
    return f"{text[0].upper()}{text[1:]}."


def _baseline(row: Row) -> str:
    """Its name, which tells our own form of a dense sketch from the textbook's."""
    is_tuned = row.cells[0].case.baseline in ("srht", "gaussian")
    return f"our tuned {row.baseline}" if is_tuned else row.baseline


def _values(rows: list[Row]) -> list[float]:
    return [value for row in rows for value in row.values]


QUESTIONS = (
    ("Is CountSketch about 100× faster on sparse data?", [ROUGHLY_100X], _sparse_speed),
    ("Is it about 10× faster on dense data?", [DENSE_10X, DENSE_10X_ELSEWHERE], _dense_speed),
    ("Is it as accurate?", [AS_ACCURATE], _accuracy),
    ("Is it the fastest sketch for IHS?", [FASTEST_SKETCH], _fastest),
    ("Does IHS converge geometrically?", [GEOMETRIC], _geometric),
    ("Does IHS beat an exact solve? (The paper does not say.)", [AGAINST_EXACT], _against_exact),
)
