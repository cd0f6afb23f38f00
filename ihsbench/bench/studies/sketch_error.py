"""How well one sketch keeps the geometry of A, and how long it takes: the paper's Figure 2."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import scipy.linalg as la

from ihsbench.bench.experiments import plugins
from ihsbench.bench.experiments.config import Stop
from ihsbench.bench.experiments.experiment import Outcome, Table
from ihsbench.bench.experiments.grid import Trial
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.studies import style
from ihsbench.bench.studies.claims import Case, Claim, Estimate, bootstrap, cases
from ihsbench.bench.studies.labels import (
    DENSE_SKETCHES,
    TUNED_SKETCHES,
    groups_in_order,
    sketch_label,
)
from ihsbench.bench.studies.protocol import FIGURE_2, by_trial
from ihsbench.bench.studies.results import Results
from ihsbench.bench.studies.study import Figures, Study, Summary, View
from ihsbench.datasets.catalogue import PAPER
from ihsbench.files import slug
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.dense import gram
from ihsbench.sketches import api as sketches
from ihsbench.units import duration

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
    return bootstrap(statistic, *samples, vectorised=True)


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
    quantity="speed-up",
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
    quantity="best speed-up",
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
    quantity="speed-up",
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
    quantity="error ratio",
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
    quantity="error ratio",
    needs="sketch-error",
    cases=cases(PAPER, TUNED_SKETCHES[2:]),
    measure=partial(_compared, "distortion", _error_ratio, most_rows=FEW_ROWS),
)
CLAIMS = (ROUGHLY_100X, UP_TO_100X, DENSE_10X, DENSE_10X_ELSEWHERE, AS_ACCURATE, AS_UNDISTORTED)


DRAWS = Table(
    "sketch_error.csv",
    (
        *("dataset", "sketch", "gamma", "n", "d", "m", "trial", "seed"),
        *("seconds", "frobenius_error", "spectral_error", "distortion"),
    ),
)
SOLVER_KEYS = ("problem", "loss", "methods", "intercept", "subproblem", "stop")


@dataclass(frozen=True)
class Draw:
    """One sketch. The two errors are those of (SA)ᵀSA, relative to AᵀA."""

    m: int
    seconds: float
    frobenius_error: float
    spectral_error: float
    distortion: float


def draw(instance: Instance, trial: Trial, seed: int, stop: Stop) -> Outcome[Draw]:
    """The time is that of `ihsbench.sketch`, input checks included."""
    m = sketches.size(trial.gamma, instance.matrix.d)
    family = plugins.sketch_family(trial.sketch)
    A = instance.data_for(trial.sketch).A
    with threads.serial_blas():
        began = time.perf_counter()
        SA = sketches.draw_and_apply(A, family, m, seed)
        seconds = time.perf_counter() - began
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


def summarise(dataset: str, rows: pd.DataFrame) -> Summary:
    lines = [
        [
            sketch_label(sketch),
            f"{gamma:g}",
            f"{cell.m.iloc[0]:.0f}",
            f"{cell.frobenius_error.mean():.3f} ± {cell.frobenius_error.std(ddof=0):.3f}",
            f"{cell.spectral_error.mean():.3f}",
            f"{cell.distortion.mean():.2f}",
            duration(cell.seconds.median()),
        ]
        for (sketch, gamma), cell in groups_in_order(rows, ["sketch", "gamma"])
    ]
    header = ["sketch", "γ", "m", "Frobenius error", "spectral error", "distortion", "time"]
    return Summary(f"{dataset}: mean errors and median time", header, lines)


def figures(results: Results, view: View) -> Figures:
    """One for each dataset."""
    for k, name in enumerate(results.datasets()):
        rows = results.rows_of(name)
        figure, (errors, distortions, times) = style.panels(3)
        for axes, column in zip(
            figure.axes, ("frobenius_error", "distortion", "seconds"), strict=True
        ):
            style.plot_by_sketch(axes, rows, "gamma", column, view.average)
            axes.set(xlabel="γ = m / d", xticks=np.unique(rows.gamma), title=style.title(name))
        errors.set(ylabel="‖(SA)ᵀSA − AᵀA‖ / ‖AᵀA‖, Frobenius", ylim=(0, None))
        distortions.set(ylabel="distortion, ‖UᵀSᵀSU − I‖", ylim=(0, None))
        times.set(ylabel="time to sketch", yscale="log")
        style.time_axis(times.yaxis)
        average, count = view.average.capitalize(), rows.trial.nunique()
        caption = f"{average} over draws ({count}); bands span the best to the worst."
        file_name = "figure2" if k == 0 else f"figure2-{slug(name)}"
        yield file_name, style.finish(figure, caption)


STUDY = Study(
    title="Error and time of one sketch",
    table=DRAWS,
    measure=draw,
    unused_keys=SOLVER_KEYS,
    summarise=summarise,
    figures=figures,
    claims=CLAIMS,
)
