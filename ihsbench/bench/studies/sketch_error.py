"""How well one sketch keeps the geometry of A, and how long it takes: the paper's Figure 2."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import scipy.linalg as la

from ihsbench.bench.experiments import methods
from ihsbench.bench.experiments.entries import Series
from ihsbench.bench.experiments.experiment import Outcome, Table
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.studies import style
from ihsbench.bench.studies.claims import Case, Claim, Estimate, bootstrap, cases
from ihsbench.bench.studies.labels import (
    DENSE_SKETCHES,
    TUNED_SKETCHES,
)
from ihsbench.bench.studies.protocol import FIGURE_2, by_trial
from ihsbench.bench.studies.results import Results
from ihsbench.bench.studies.study import Figures, Study, View
from ihsbench.clock import now
from ihsbench.datasets.catalogue import PAPER
from ihsbench.files import slug
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.dense import gram
from ihsbench.sketches import api as sketches

SPARSE_DATA = [name for name in PAPER if name != "year"]
OTHER_DENSE_DATA = ["covtype", "fashion-mnist", "blog"]
Statistic = Callable[[Array, Array], Array]  # of CountSketch's and the baseline's, by trial and γ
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
    """The authors' own speed-ups, against our textbook sketches, which are like theirs."""
    return {
        Case(name, f"{sketch}-textbook"): pick(ratios)
        for name in datasets
        for sketch, ratios in AUTHORS[name].items()
    }


def _compared(
    column: str, statistic: Statistic, results: Results, case: Case, most_rows: float = np.inf
) -> Estimate:
    """A statistic that sets CountSketch's values in a column against the baseline's.

    It takes the case's γ if it has one, and otherwise each γ with m / n up to `most_rows`.
    """
    both = FIGURE_2.trials(results, case.dataset, "countsketch", case.baseline)
    kept = [x[x.gamma == case.gamma if case.gamma else x.m <= most_rows * x.n] for x in both]
    return bootstrap(statistic, *(by_trial(each, each[column]) for each in kept))


def _speed_ups(ours: Array, theirs: Array) -> Array:
    return np.median(theirs, axis=0) / np.median(ours, axis=0)


def _usual_speed_up(ours: Array, theirs: Array) -> Array:
    return np.exp(np.log(_speed_ups(ours, theirs)).mean(axis=-1))


def _error_ratio(ours: Array, theirs: Array) -> Array:
    return np.exp(np.log(ours.mean(axis=0) / theirs.mean(axis=0)).mean(axis=-1))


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
    quantity="the baseline's time to sketch over CountSketch's",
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
    quantity="the baseline's time to sketch over CountSketch's, at the best γ",
    needs="sketch-error",
    cases=cases(SPARSE_DATA, DENSE_SKETCHES),
    measure=partial(_compared, "seconds", lambda *times: _speed_ups(*times).max(axis=-1)),
    authors=_authors(SPARSE_DATA, max),
)
DENSE_10X = Claim(
    number=3,
    name="Sketching dense data is roughly 10× faster",
    quote="roughly 100x faster for sparse data, and, surprisingly, 10x faster on dense data",
    place="abstract",
    rule=f"{_SPEED}, as a geometric mean over γ, is at least 5.",
    at_least=5,
    quantity="the baseline's time to sketch over CountSketch's",
    needs="sketch-error",
    cases=cases(["year"], DENSE_SKETCHES),
    measure=partial(_compared, "seconds", _usual_speed_up),
    authors=_authors(["year"], min),
)
DENSE_10X_ELSEWHERE = replace(
    DENSE_10X,
    number=4,
    name="Sketching dense data is roughly 10× faster (not the paper's data)",
    cases=cases(OTHER_DENSE_DATA, DENSE_SKETCHES),
    authors={},
)
AS_ACCURATE = Claim(
    number=5,
    name="CountSketch is as accurate, by the Frobenius error",
    quote=_ACCURACY,
    place="section 3, measured as in appendix B",
    rule=f"CountSketch's mean Frobenius error over the baseline's, {_OVER_SMALL_SKETCHES} The "
    "paper has m ≪ n, and SRHT draws its rows without replacement, which alone shrinks its error "
    "by √(1 − m/n).",
    at_most=1.25,
    quantity="CountSketch's error over the baseline's",
    needs="sketch-error",
    cases=cases(PAPER, TUNED_SKETCHES[2:]),
    measure=partial(_compared, "frobenius_error", _error_ratio, most_rows=FEW_ROWS),
)
AS_UNDISTORTED = Claim(
    number=6,
    name="CountSketch is as accurate, by distortion",
    quote=_ACCURACY,
    place="section 3, measured as in Definition 1",
    rule=f"CountSketch's mean distortion, ‖UᵀSᵀSU − I‖, over the baseline's, "
    f"{_OVER_SMALL_SKETCHES} Unlike the Frobenius error, this sees the weak directions of A.",
    at_most=1.25,
    quantity="CountSketch's distortion over the baseline's",
    needs="sketch-error",
    cases=cases(PAPER, TUNED_SKETCHES[2:]),
    measure=partial(_compared, "distortion", _error_ratio, most_rows=FEW_ROWS),
)
AT_THE_LARGEST = Claim(
    number=21,
    name="CountSketch's Frobenius error at the paper's largest sketch",
    rule="CountSketch's mean Frobenius error over the baseline's at γ = 10, however large m / n.",
    quantity="CountSketch's error over the baseline's",
    needs="sketch-error",
    cases=cases(PAPER, TUNED_SKETCHES[2:], [10]),
    measure=partial(_compared, "frobenius_error", _error_ratio),
)
CLAIMS = (
    *(ROUGHLY_100X, UP_TO_100X, DENSE_10X, DENSE_10X_ELSEWHERE),
    *(AS_ACCURATE, AS_UNDISTORTED, AT_THE_LARGEST),
)


DRAWS = Table(
    "sketch_error.csv",
    (
        *("dataset", "sketch", "gamma", "n", "d", "m", "trial", "seed"),
        *("seconds", "frobenius_error", "spectral_error", "distortion"),
    ),
)
AXIS_LABELS = {
    "frobenius_error": "Frobenius error",
    "distortion": "distortion",
    "seconds": "seconds to sketch",
}


@dataclass(frozen=True)
class Draw:
    """One sketch. The two errors are those of (SA)ᵀSA, relative to AᵀA."""

    m: int
    seconds: float
    frobenius_error: float
    spectral_error: float
    distortion: float


def draw(instance: Instance, series: Series, seed: int) -> Outcome[Draw]:
    """The time is that of `ihsbench.sketch`, input checks included."""
    m = sketches.size(series.gamma, instance.matrix.d)
    family = methods.sketch_family(series.sketch, instance.config.patience)
    A = instance.data_for(series.sketch.name).A
    with threads.serial_blas():
        began = now()
        SA = sketches.draw_and_apply(A, family, m, seed)
        seconds = now() - began
        G, H = instance.gram, gram(SA)
        row = Draw(
            m=m,
            seconds=seconds,
            frobenius_error=float(la.norm(H - G) / la.norm(G)),
            spectral_error=_spectral_norm(H - G) / instance.gram_norm,
            distortion=_spectral_norm(instance.embedding_error(H)),
        )
    return Outcome("done", [row])


def _spectral_norm(symmetric: Array) -> float:
    return np.abs(la.eigvalsh(symmetric)).max()


def measures(rows: pd.DataFrame, errors: Sequence[float]) -> pd.DataFrame:
    names = {"frobenius_error": "Frobenius error", "spectral_error": "spectral error"}
    return rows.set_index(["label", "run"])[["seconds", *names, "distortion"]].rename(columns=names)


def figures(results: Results, view: View) -> Figures:
    """One for each dataset."""
    for k, panel in enumerate(results.panels):
        figure, places = style.panels(3, narrowest=2.0)
        for axes, (column, label) in zip(places, AXIS_LABELS.items(), strict=True):
            style.plot_by_sketch(axes, panel.rows, "gamma", column, view.average)
            axes.set(xlabel="γ = m / d", xticks=np.unique(panel.rows.gamma), title=panel.title)
            axes.set(ylabel=label, **{"yscale": "log"} if column == "seconds" else {"ylim": 0})
        style.log_ticks(places[-1].yaxis)
        caption = (
            f"The {view.average} over {panel.rows.trial.nunique()} draw(s), with bars from the "
            "least to the most. The Frobenius error is ‖(SA)ᵀSA − AᵀA‖ / ‖AᵀA‖, and the distortion "
            "is ‖UᵀSᵀSU − I‖ for an orthonormal basis U of A."
        )
        yield f"figure2-{slug(panel.dataset)}" if k else "figure2", style.finish(figure, caption)


STUDY = Study(
    title="Error and time of one sketch",
    table=DRAWS,
    measure=draw,
    unused_keys=(
        "problem",
        "loss",
        "methods",
        "intercept",
        "subproblem",
        "stop",
        "folds",
        "speed_up",
    ),
    measures=measures,
    figures=figures,
    claims=CLAIMS,
)
