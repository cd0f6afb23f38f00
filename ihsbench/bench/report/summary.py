"""Whether the paper holds, in five short answers. The README and the page open with them.

Each answer is made from the verdicts, and says which sketches and sizes its figures cover.
"""

from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

from ihsbench.bench.report.verdicts import Grid, Row, Verdict
from ihsbench.bench.studies.claims import CLOSE, FAILS, HOLDS, TIED, Claim
from ihsbench.bench.studies.convergence_claims import (
    AGAINST_EXACT,
    DIVERGENCES,
    FASTEST_SKETCH,
    JUMPS,
)
from ihsbench.bench.studies.labels import NAMES
from ihsbench.bench.studies.sketch_error import (
    AS_ACCURATE,
    AT_THE_LARGEST,
    DENSE_10X,
    DENSE_10X_ELSEWHERE,
    ROUGHLY_100X,
)
from ihsbench.bench.studies.theorem import GEOMETRIC, PREMISE_SHOWN
from ihsbench.datasets.catalogue import PAPER
from ihsbench.units import listed, span, times

WORDS = {HOLDS: "yes", TIED: "a tie", CLOSE: "too close to call", FAILS: "no"}
Measured = Callable[[Claim], list[Row]]  # the baselines of a claim that were measured


class Answer(NamedTuple):
    question: str
    text: str


def answers(grids: list[Grid]) -> list[Answer]:
    by_number = {grid.claim.number: grid.measured for grid in grids}
    return [
        Answer(question, answer(lambda claim: by_number[claim.number]).strip() or "Not measured.")
        for question, answer in QUESTIONS.items()
    ]


def coverage(grids: list[Grid]) -> str:
    """Which of the paper's datasets the answers rest on."""
    measured = {each.dataset for grid in grids for each in grid.verdicts if each.runs}
    if missing := [name for name in PAPER if name not in measured]:
        return f"Of the paper's six datasets, this leaves out {listed(missing)}."
    return "This covers all six of the paper's datasets."


def _speed(rows: list[Row]) -> str:
    """Against the textbook sketches, and then against the tuned one that comes nearest."""
    textbook = [row for row in rows if row.baseline.startswith("textbook")]
    tuned = sorted((row for row in rows if row not in textbook), key=lambda row: min(row.values))
    nearest = [row._replace(baseline=f"our tuned {row.baseline}") for row in tuned[:1]]
    return _by_verdict(textbook + nearest, with_values=True)


def _dense_speed(measured: Measured) -> str:
    if measured(DENSE_10X) or not (rows := measured(DENSE_10X_ELSEWHERE)):
        return _speed(measured(DENSE_10X))
    names = dict.fromkeys(cell.case.dataset for row in rows for cell in row.cells if cell.runs)
    return f"{_speed(rows)} That is on {listed(names)}, not the paper's data."


def _accuracy(measured: Measured) -> str:
    if not (rows := measured(AS_ACCURATE)):
        return ""
    ratios = span((value for row in rows for value in row.values), "{:.2f}×".format)
    worst = _worst(measured(AT_THE_LARGEST))
    value = max(run.value for run in worst.runs)
    return (
        f"{_by_verdict(rows)[:-1]} while m ≤ n/4, at {ratios} their error. At γ = 10 it is up to "
        f"{times(value)} {NAMES[worst.case.baseline]}'s, on {worst.dataset}."
    )


def _convergence(measured: Measured) -> str:
    text = ""
    for row in measured(GEOMETRIC):
        shown = [
            f"{span(x.values, '{:.0f}%'.format)} of steps at γ = {x.cells[0].case.gamma:g}"
            for x in measured(PREMISE_SHOWN)
            if any(x.values)
        ]
        where = f", as in {shown[-1]}" if shown else ""
        text = f"{WORDS[row.overall].capitalize()} where the theorem's premise holds{where}."
    if jumpy := [row for row in measured(JUMPS) if any(row.values)]:
        worst = _worst(jumpy)
        who = listed(dict.fromkeys(NAMES[row.cells[0].case.baseline] for row in jumpy))
        (lost,) = (x for row in measured(DIVERGENCES) for x in row.cells if x.case == worst.case)
        text += (
            f" Only with {who} does the error jump 100-fold. On {worst.dataset} at "
            f"γ = {worst.case.gamma}, {_count(worst)} of {sum(run.trials for run in worst.runs)} "
            f"trials jumped and {_count(lost)} diverged."
        )
    return text


def _count(share: Verdict) -> int:
    """The trials that a percentage stands for, over all the runs."""
    return round(sum(run.value * run.trials for run in share.runs) / 100)


def _fastest(measured: Measured) -> str:
    exact = [
        f" At best IHS takes {span(row.values)} as long as our exact solve, which the paper "
        "does not race."
        for row in measured(AGAINST_EXACT)
    ]
    return _by_verdict(measured(FASTEST_SKETCH)) + "".join(exact)


def _worst(rows: list[Row]) -> Verdict:
    """The case with the largest mean over the runs."""
    cases = [cell for row in rows for cell in row.cells if cell.runs]
    return max(cases, key=lambda cell: fmean(run.value for run in cell.runs))


def _by_verdict(rows: list[Row], with_values: bool = False) -> str:
    """As in "Yes against SRHT (held on 3 of 4 datasets) and Gaussian. A tie against SJLT."."""

    def name(row: Row) -> str:
        notes = [span(row.values)] if with_values else []
        if 0 < row.held < sum(bool(cell.runs) for cell in row.cells):
            notes.append(f"held on {row.tally} datasets")
        return f"{row.baseline} ({', '.join(notes)})" if notes else row.baseline

    return " ".join(
        f"{word.capitalize()} against {listed(names)}."
        for verdict, word in WORDS.items()
        if (names := [name(row) for row in rows if row.overall == verdict])
    )


QUESTIONS: dict[str, Callable[[Measured], str]] = {
    "Is CountSketch about 100× faster on sparse data?": lambda rows: _speed(rows(ROUGHLY_100X)),
    "About 10× faster on dense data?": _dense_speed,
    "As accurate?": _accuracy,
    "Does IHS converge geometrically?": _convergence,
    "Soonest with CountSketch?": _fastest,
}
