"""The paper's claims about one sketch: its speed, and its accuracy."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ihsbench.datasets.catalogue import PAPER
from ihsbench.kernels.arrays import Array
from ihsbench.studies.claims import Case, Claim, Estimate, bootstrap, cases
from ihsbench.studies.labels import DENSE_SKETCHES, TUNED_SKETCHES
from ihsbench.studies.protocol import FIGURE_2, by_trial
from ihsbench.studies.results import Results

SPARSE_DATA = [name for name in PAPER if name != "year"]
OTHER_DENSE_DATA = ["fashion-mnist", "blog"]
Statistic = Callable[[Array, Array], float]  # of CountSketch's and the baseline's, by trial and γ
FEW_ROWS = 0.25  # the largest m / n that counts as the paper's m ≪ n

# A baseline's time over CountSketch's on the authors' machine: the geometric mean over γ, and the
# largest. Read from figures/baselines/summary_time_*.pdf in c-dickens/sketching_optimisation,
# at 60d5072.
AUTHORS = {
    "w4a": {"srht": (30, 66), "gaussian": (154, 252)},
    "w6a": {"srht": (51, 102), "gaussian": (250, 371)},
    "w8a": {"srht": (74, 110), "gaussian": (300, 565)},
    "abtaha": {"srht": (137, 315), "gaussian": (568, 854)},
    "specular": {"srht": (119, 135), "gaussian": (294, 890)},
    "year": {"srht": (16, 18), "gaussian": (37, 107)},
}


def _authors(datasets: list[str], pick: Callable[[tuple[int, int]], int]) -> dict[Case, float]:
    """Their baselines are our textbook ones."""
    return {
        Case(name, f"{sketch}-textbook"): pick(ratios)
        for name in datasets
        for sketch, ratios in AUTHORS[name].items()
    }


def _compared(
    column: str, statistic: Statistic, results: Results, case: Case, most_rows: float = np.inf
) -> Estimate | None:
    """Over the sketches that have at most this share of A's rows."""
    rows = FIGURE_2.trials(results, case.dataset, ["countsketch", case.baseline])
    if rows is None:
        return None
    small = [each[each.m <= most_rows * each.n] for each in rows.values()]
    samples = [by_trial(each.groupby(["gamma", "trial"])[column].last()) for each in small]
    return bootstrap(statistic, *samples)


def _speed_ups(ours: Array, theirs: Array) -> Array:
    return np.median(theirs, axis=0) / np.median(ours, axis=0)


def _usual_speed_up(ours: Array, theirs: Array) -> float:
    return np.exp(np.log(_speed_ups(ours, theirs)).mean())


def _error_ratio(ours: Array, theirs: Array) -> float:
    return np.exp(np.log(ours.mean(axis=0) / theirs.mean(axis=0)).mean())


_SPEED = "The baseline's median time to sketch over CountSketch's"
_OVER_SMALL_SKETCHES = "as a geometric mean over the γ with m ≤ n/4, is at most 1.25."
_ACCURACY = "the CountSketch returns an embedding of comparable accuracy"
ROUGHLY_100X = Claim(
    number=1,
    name="Sketching sparse data is roughly 100× faster",
    quote="we can summarize data roughly 100x faster for sparse data",
    place="abstract",
    rule=f"{_SPEED}, as a geometric mean over γ, is at least 50.",
    at_least=50,
    datasets_needed="half",
    needs="sketch-error",
    cases=cases(SPARSE_DATA, DENSE_SKETCHES),
    measure=partial(_compared, "seconds", _usual_speed_up),
    authors=_authors(SPARSE_DATA, min),
)
UP_TO_100X = Claim(
    number=2,
    name="Sketching sparse data is up to 100× faster",
    quote="up to 100x faster than the dense methods on sparse data",
    place="section 3",
    rule=f"{_SPEED}, at the γ where it is largest, is at least 100.",
    at_least=100,
    datasets_needed="one",
    needs="sketch-error",
    cases=cases(SPARSE_DATA, DENSE_SKETCHES),
    measure=partial(_compared, "seconds", lambda *times: _speed_ups(*times).max()),
    authors=_authors(SPARSE_DATA, max),
)
DENSE_10X = Claim(
    number=3,
    name="Sketching dense data is roughly 10× faster",
    quote="roughly 100x faster for sparse data, and, surprisingly, 10x faster on dense data",
    place="abstract",
    rule=f"{_SPEED}, as a geometric mean over γ, is at least 5.",
    at_least=5,
    needs="sketch-error",
    cases=cases(["year"], DENSE_SKETCHES) + cases(OTHER_DENSE_DATA, DENSE_SKETCHES, False),
    measure=partial(_compared, "seconds", _usual_speed_up),
    authors=_authors(["year"], min),
)
AS_ACCURATE = Claim(
    number=4,
    name="CountSketch is as accurate, by the Frobenius error",
    quote=_ACCURACY,
    place="section 3, measured as in appendix B",
    rule=f"CountSketch's mean Frobenius error over the baseline's, {_OVER_SMALL_SKETCHES} The "
    "paper has m ≪ n, and SRHT draws its rows without replacement, which alone shrinks its error "
    "by √(1 − m/n).",
    at_most=1.25,
    needs="sketch-error",
    cases=cases(PAPER, TUNED_SKETCHES[2:]),
    measure=partial(_compared, "frobenius_error", _error_ratio, most_rows=FEW_ROWS),
)
AS_UNDISTORTED = Claim(
    number=5,
    name="CountSketch is as accurate, by distortion",
    quote=_ACCURACY,
    place="section 3, measured as in Definition 1",
    rule=f"CountSketch's mean distortion, ‖UᵀSᵀSU − I‖, over the baseline's, "
    f"{_OVER_SMALL_SKETCHES} Unlike the Frobenius error, this sees the weak directions of A.",
    at_most=1.25,
    needs="sketch-error",
    cases=cases(PAPER, TUNED_SKETCHES[2:]),
    measure=partial(_compared, "distortion", _error_ratio, most_rows=FEW_ROWS),
)
CLAIMS = (ROUGHLY_100X, UP_TO_100X, DENSE_10X, AS_ACCURATE, AS_UNDISTORTED)
