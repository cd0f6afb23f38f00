"""The paper's claims about one sketch: its speed, and its accuracy."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ihsbench.datasets.catalogue import PAPER
from ihsbench.kernels.arrays import Array
from ihsbench.studies.claims import Case, Claim, Estimate, bootstrap, cases
from ihsbench.studies.labels import DENSE_SKETCHES
from ihsbench.studies.protocol import FIGURE_2, by_trial
from ihsbench.studies.results import Results

SPARSE_DATA = [name for name in PAPER if name != "year"]
OTHER_DENSE_DATA = ["fashion-mnist", "blog"]
Statistic = Callable[[Array, Array], float]  # of CountSketch's and the baseline's, by trial and γ


def _compared(column: str, statistic: Statistic, results: Results, case: Case) -> Estimate | None:
    rows = FIGURE_2.trials(results, case.dataset, ["countsketch", case.baseline])
    if rows is None:
        return None
    samples = [by_trial(each.groupby(["gamma", "trial"])[column].last()) for each in rows.values()]
    return bootstrap(statistic, *samples)


def _speed_ups(ours: Array, theirs: Array) -> Array:
    return np.median(theirs, axis=0) / np.median(ours, axis=0)


def _usual_speed_up(ours: Array, theirs: Array) -> float:
    return np.exp(np.log(_speed_ups(ours, theirs)).mean())


def _error_ratio(ours: Array, theirs: Array) -> float:
    return np.exp(np.log(ours.mean(axis=0) / theirs.mean(axis=0)).mean())


_SPEED = "The baseline's median time to sketch over CountSketch's"
_ACCURACY = "the CountSketch returns an embedding of comparable accuracy"
CLAIMS = (
    Claim(
        number=1,
        name="Sketching sparse data is roughly 100× faster",
        quote="we can summarize data roughly 100x faster for sparse data",
        place="abstract",
        rule=f"{_SPEED}, as a geometric mean over γ, is at least 50.",
        at_least=50,
        needs="sketch-error",
        cases=cases(SPARSE_DATA, DENSE_SKETCHES),
        measure=partial(_compared, "seconds", _usual_speed_up),
    ),
    Claim(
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
    ),
    Claim(
        number=3,
        name="Sketching dense data is roughly 10× faster",
        quote="roughly 100x faster for sparse data, and, surprisingly, 10x faster on dense data",
        place="abstract",
        rule=f"{_SPEED}, as a geometric mean over γ, is at least 5.",
        at_least=5,
        needs="sketch-error",
        cases=cases(["year"], DENSE_SKETCHES) + cases(OTHER_DENSE_DATA, DENSE_SKETCHES, False),
        measure=partial(_compared, "seconds", _usual_speed_up),
    ),
    Claim(
        number=4,
        name="CountSketch is as accurate, by the Frobenius error",
        quote=_ACCURACY,
        place="section 3, measured as in appendix B",
        rule="CountSketch's mean Frobenius error over the baseline's, as a geometric mean over γ, "
        "is at most 1.25. That error is blind to the weak directions of A.",
        at_most=1.25,
        needs="sketch-error",
        cases=cases(PAPER, DENSE_SKETCHES[:2]),
        measure=partial(_compared, "frobenius_error", _error_ratio),
    ),
    Claim(
        number=5,
        name="CountSketch is as accurate, by distortion",
        quote=_ACCURACY,
        place="section 3, measured as in Definition 1",
        rule="CountSketch's mean distortion, ‖UᵀSᵀSU − I‖, over the baseline's, as a geometric "
        "mean over γ, is at most 1.25.",
        at_most=1.25,
        needs="sketch-error",
        cases=cases(PAPER, DENSE_SKETCHES[:2]),
        measure=partial(_compared, "distortion", _error_ratio),
    ),
)
