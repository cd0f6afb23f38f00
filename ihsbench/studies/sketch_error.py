"""How well one sketch keeps the geometry of A, and how long it takes: the paper's Figure 2."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg as la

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
from ihsbench.studies.labels import groups_in_order, sketch_label
from ihsbench.studies.results import Results
from ihsbench.studies.sketch_claims import CLAIMS
from ihsbench.studies.study import Figures, Study, Summary, View
from ihsbench.units import duration

DRAWS = Table(
    "sketch_error.csv",
    (
        *("dataset", "sketch", "gamma", "n", "d", "m", "trial", "seed"),
        *("seconds", "frobenius_error", "spectral_error", "distortion"),
    ),
)
SOLVER_KEYS = ("problem", "methods", "intercept", "subproblem", "stop")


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
    A = instance.data_for(trial.sketch)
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
