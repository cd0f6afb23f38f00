"""How well one sketch keeps the geometry of A, and how long it takes: the paper's Figure 2."""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import scipy.linalg as la

from ihsbench.datasets.catalogue import PAPER
from ihsbench.experiments import plugins
from ihsbench.experiments.config import Stop
from ihsbench.experiments.experiment import Outcome, Table
from ihsbench.experiments.grid import Trial
from ihsbench.experiments.instance import Instance
from ihsbench.files import slug
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.gram import gram
from ihsbench.sketches import api as sketches
from ihsbench.studies import style
from ihsbench.studies.claims import (
    DENSE_SKETCHES,
    Claim,
    Finding,
    complete_cases,
    paper_datasets,
    spread,
)
from ihsbench.studies.labels import groups_in_order, sketch_label
from ihsbench.studies.results import Results
from ihsbench.studies.study import Figures, Study, Summary, View
from ihsbench.units import duration

DRAWS = Table(
    "sketch_error.csv",
    (
        *("dataset", "sketch", "gamma", "n", "d", "m", "trial", "seed"),
        *("seconds", "frobenius_error", "spectral_error", "distortion"),
    ),
)
SOLVER_KEYS = ("problem", "methods", "subproblem", "stop")
DENSE_DATA = ["year"]
SPARSE_DATA = [name for name in PAPER if name not in DENSE_DATA]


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
    with threads.serial_blas():
        began = time.perf_counter()
        SA = sketches.draw_and_apply(instance.A, family, m, seed)
        seconds = time.perf_counter() - began
        G, H = instance.gram, gram(SA)
        row = Draw(
            m=m,
            seconds=seconds,
            frobenius_error=float(la.norm(H - G) / la.norm(G)),
            spectral_error=_spectral_norm(H - G) / _spectral_norm(G),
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
        figure, (errors, times) = style.panels(2)
        for axes, column in ((errors, "frobenius_error"), (times, "seconds")):
            style.plot_by_sketch(axes, rows, "gamma", column, view.average)
            axes.set(xlabel="γ = m / d", xticks=np.unique(rows.gamma), title=style.title(name))
        errors.set(ylabel="‖(SA)ᵀSA − AᵀA‖ / ‖AᵀA‖, Frobenius", ylim=(0, None))
        times.set(ylabel="time to sketch", yscale="log")
        style.time_axis(times.yaxis)
        average, count = view.average.capitalize(), rows.trial.nunique()
        caption = f"{average} over draws ({count}); bands span the best to the worst."
        file_name = "figure2" if k == 0 else f"figure2-{slug(name)}"
        yield file_name, style.finish(figure, caption)


def _draws_on(datasets: list[str], results: Results) -> pd.DataFrame:
    """No rows if the folder holds something other than draws."""
    if "frobenius_error" not in results.rows:
        return pd.DataFrame(columns=DRAWS.columns)
    return results.rows[results.rows.dataset.isin(datasets)]


def _by_sketch(rows: pd.DataFrame, column: str, average: str) -> pd.DataFrame:
    """A row for each dataset and γ at which CountSketch and the dense sketches were all drawn."""
    averages = rows.groupby(["dataset", "gamma", "sketch"])[column].agg(average)
    return complete_cases(averages, ["countsketch", *DENSE_SKETCHES])


def _countsketch_is_faster(datasets: list[str], factor: float, results: Results) -> Finding | None:
    rows = _draws_on(datasets, results)
    times = _by_sketch(rows, "seconds", "median")
    if times.empty:
        return None
    speed_ups = times[DENSE_SKETCHES].div(times.countsketch, axis=0)
    over_the_faster = speed_ups.min(axis=1)
    srht, gaussian = spread(speed_ups.srht), spread(speed_ups.gaussian)
    ours = f"{srht} faster than SRHT, and {gaussian} faster than Gaussian"
    holds = bool(over_the_faster.median() >= factor)
    return Finding(holds, ours, paper_datasets(times), len(rows))


def _countsketch_is_as_accurate(results: Results) -> Finding | None:
    rows = _draws_on(list(PAPER), results)
    errors = _by_sketch(rows, "frobenius_error", "mean")
    if errors.empty:
        return None
    ratios = errors.countsketch / errors[DENSE_SKETCHES].min(axis=1)
    ours = f"{spread(ratios)} the better dense sketch's error"
    return Finding(bool(ratios.median() <= 1.25), ours, paper_datasets(ratios), len(rows))


_SPEED_RULE = (
    "CountSketch beats the faster dense sketch at least {}-fold, in the median over datasets and γ."
)
CLAIMS = (
    Claim(
        number=1,
        name="Sketching is about 100× faster on sparse data",
        paper="roughly 100×",
        rule=_SPEED_RULE.format(50),
        needs="'ihsbench sketch-error' on one of the paper's sparse datasets",
        judge=partial(_countsketch_is_faster, SPARSE_DATA, 50),
    ),
    Claim(
        number=2,
        name="Sketching is about 10× faster on dense data",
        paper="10×",
        rule=_SPEED_RULE.format(5),
        needs="'ihsbench sketch-error' on the real YearPredictionMSD",
        judge=partial(_countsketch_is_faster, DENSE_DATA, 5),
    ),
    Claim(
        number=3,
        name="CountSketch is as accurate as the dense sketches at equal m",
        paper="“comparable accuracy”",
        rule="Its mean Frobenius error is at most 1.25 times the better dense sketch's, in the "
        "median over datasets and γ.",
        needs="'ihsbench sketch-error' on one of the paper's datasets",
        judge=_countsketch_is_as_accurate,
    ),
)

STUDY = Study(
    title="Error and time of one sketch",
    table=DRAWS,
    measure=draw,
    unused_keys=SOLVER_KEYS,
    summarise=summarise,
    figures=figures,
    claims=CLAIMS,
)
