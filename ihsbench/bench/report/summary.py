"""Whether the paper holds, as five questions with answers in words. The README and the page open
with them. Every word of an answer follows from the verdicts.
"""

from collections.abc import Callable, Iterable
from itertools import groupby
from typing import NamedTuple

from ihsbench.bench.report.verdicts import Grid, Row
from ihsbench.bench.studies.claims import CLOSE, FAILS, HOLDS, TIED, UNMEASURED
from ihsbench.bench.studies.convergence_claims import AGAINST_EXACT, FASTEST_SKETCH, JUMPS
from ihsbench.bench.studies.sketch_error import AS_ACCURATE, ROUGHLY_100X
from ihsbench.bench.studies.theorem import GEOMETRIC, PREMISE_SHOWN
from ihsbench.datasets.catalogue import PAPER
from ihsbench.units import TIE, times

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
        Answer(question, *(answer(rows) if rows[claim.number] else ["Not measured."]))
        for question, claim, answer in QUESTIONS
    ]


def coverage(grids: list[Grid]) -> str:
    """Which of the paper's datasets the answers rest on."""
    asked = {claim.number for _, claim, _ in QUESTIONS}
    rows = [row for grid in grids if grid.claim.number in asked for row in grid.rows]
    measured = {cell.dataset for row in rows for cell in row.cells if cell.estimate}
    missing = [name for name in PAPER if name not in measured]
    if not missing:
        return "This covers all six of the paper's datasets."
    without = ("the two largest, " if missing == LARGEST else "") + _listed(missing)
    count = NUMBERS[len(PAPER) - len(missing)]
    return f"This covers {count} of the paper's six datasets, without {without}."


def as_markdown(grids: list[Grid]) -> str:
    lines = [
        f"- **{each.question}** {each.short} {each.evidence}".strip() for each in answers(grids)
    ]
    return "\n".join([*lines, "", coverage(grids)])


def _speed(rows: Rows) -> tuple[str, str]:
    own, sentences = rows[ROUGHLY_100X.number], []
    for row in own:
        theirs = [cell.claim.authors.get(cell.case) for cell in row.cells if cell.estimate]
        beside = (
            f", where the authors measured {_span(filter(None, theirs))}" if any(theirs) else ""
        )
        answer = f"{WORDS[row.overall]}: {_span(_values(row))}{beside}"
        sentences.append(f"Against {_baseline(row)}, {answer}.")
    agree = len({row.overall for row in own}) == 1
    return _by_baseline(own) if agree else "It depends on the baseline.", " ".join(sentences)


def _accuracy(rows: Rows) -> tuple[str, str]:
    own = rows[AS_ACCURATE.number]
    ratios = _span(_values(*own), lambda value: f"{value:.2f}×")
    baselines = _listed(row.baseline for row in own)
    scope = "for sketches of up to a quarter of the rows"
    return _by_baseline(own), f"Its error in AᵀA is {ratios} that of {baselines}, {scope}."


def _fastest(rows: Rows) -> tuple[str, str]:
    own = rows[FASTEST_SKETCH.number]
    parts = [f"{_span(_values(row))} as long with {row.baseline}" for row in own]
    return _by_baseline(own), f"Reaching an error of 1e-10 takes {_listed(parts)}."


def _geometric(rows: Rows) -> tuple[str, str]:
    (row,) = rows[GEOMETRIC.number]
    gain = _span(1 / value for value in _values(row))
    evidence = f"Steps that are shown to meet it cut the error by {gain} on average."
    shares = [
        _values(each) for each in rows[PREMISE_SHOWN.number]
    ]  # at the paper's two γ, and at 20
    if len(shares) > 1 and not any(map(any, shares[:-1])):
        evidence += " All of those have sketches twice as large as the paper's largest."
    jumps = [
        f"{cell.value} of {each.baseline}'s trials on {cell.dataset}"
        for each in rows[JUMPS.number]
        for cell in each.cells
        if cell.estimate and cell.estimate.value
    ]
    if jumps:
        lost = "the error jumps back, by 100× or more,"
        evidence += f" At the paper's sizes, {lost} in {_listed(jumps)}."
    return f"{WORDS[row.overall].capitalize()}, where the theorem's premise is met.", evidence


def _against_exact(rows: Rows) -> tuple[str, str]:
    ratios = _values(*rows[AGAINST_EXACT.number])
    sketched = "With a new CountSketch at each step"
    wins, losses = min(ratios) <= 1 / TIE, max(ratios) >= TIE
    short = {(1, 0): "Yes.", (0, 1): "No.", (1, 1): "On some datasets.", (0, 0): "It is a tie."}
    return short[wins, losses], f"{sketched}, it takes {_span(ratios)} as long as our exact method."


def _by_baseline(rows: list[Row]) -> str:
    """One word if the baselines agree, and else a word for each group of them."""
    ordered = sorted(rows, key=lambda row: list(WORDS).index(row.overall))
    groups = {
        WORDS[verdict]: _listed(map(_baseline, own))
        for verdict, own in groupby(ordered, key=lambda row: row.overall)
    }
    parts = [f"{word} against {names}" for word, names in groups.items()]
    text = "; ".join(parts if len(parts) > 1 else groups)
    return f"{text[0].upper()}{text[1:]}."


def _baseline(row: Row) -> str:
    is_tuned_and_dense = row.cells[0].case.baseline in ("srht", "gaussian")
    return f"our tuned {row.baseline}" if is_tuned_and_dense else row.baseline


def _values(*rows: Row) -> list[float]:
    return [cell.estimate.value for row in rows for cell in row.cells if cell.estimate]


def _span(values: Iterable[float], show: Callable[[float], str] = times) -> str:
    least, *_, most = sorted(2 * list(values))
    if most == float("inf") and least < most:
        return f"at least {show(least)}"
    low, high = show(least), show(most)
    return low if low == high else f"{low.removesuffix('×')} to {high}"


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


QUESTIONS = (
    ("Is CountSketch about 100× faster to apply?", ROUGHLY_100X, _speed),
    ("Is it as accurate?", AS_ACCURATE, _accuracy),
    ("Is it the fastest sketch for IHS?", FASTEST_SKETCH, _fastest),
    ("Does IHS converge geometrically?", GEOMETRIC, _geometric),
    (
        "Does IHS beat an exact solve, which the paper does not claim?",
        AGAINST_EXACT,
        _against_exact,
    ),
)
