"""The paper's iteration, with each sketch's Z₁ and Z₂ beside the contraction that it gave.

Both are taken over the whole column space, which contains the tangent cone. With v the unit vector
along the present error, Z₁ = min ‖Su‖² and Z₂ = max |uᵀ(SᵀS − I)v|, and the theorem says that the
contraction is at most Z₂/Z₁. So our test can show that the premise is met, and never that it fails.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg as la

from ihsbench.bench.experiments import methods
from ihsbench.bench.experiments.entries import Series
from ihsbench.bench.experiments.experiment import Outcome, Table
from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.studies import curves, style
from ihsbench.bench.studies.claims import (
    Case,
    Claim,
    Estimate,
    NotMeasured,
    bootstrap,
    cases,
    percentage,
)
from ihsbench.bench.studies.protocol import THEOREM, TRIALS
from ihsbench.bench.studies.results import Results, arrivals
from ihsbench.bench.studies.study import Figures, Study, View
from ihsbench.datasets.catalogue import PAPER
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.matrices.dense import gram
from ihsbench.sketches.base import Sketch
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings, Sketching


def least_epsilon(rows: pd.DataFrame) -> pd.Series:
    """The least ε₀ with Z₁ ≥ 1 − ε₀ and Z₂ ≤ ε₀/2. The premise is that it is under ½."""
    return np.maximum(1 - rows.z1, 2 * rows.z2)


def _share_meeting_premise(results: Results, case: Case) -> Estimate:
    (rows,) = THEOREM.trials(results, case.dataset, case.baseline)
    cell = rows[rows.gamma == case.gamma]
    return bootstrap(percentage, (least_epsilon(cell) < 0.5).groupby(cell.trial).mean().to_numpy())


def _under_premise(results: Results, case: Case) -> pd.DataFrame:
    (rows,) = THEOREM.trials(results, case.dataset, case.baseline)
    rows = rows[least_epsilon(rows) < 0.5]
    if rows.trial.nunique() < TRIALS:
        raise NotMeasured(f"fewer than {TRIALS} trials have a step shown to meet the premise")
    return rows


def _usual_contraction(results: Results, case: Case) -> Estimate:
    rows = _under_premise(results, case)
    logs = np.log(rows.contraction.clip(lower=1e-16)).groupby(rows.trial).mean()
    return bootstrap(lambda logs: np.exp(logs.mean(axis=0)), logs.to_numpy())


def _worst_contraction(results: Results, case: Case) -> Estimate:
    rows = _under_premise(results, case)
    worst = (rows.contraction / least_epsilon(rows)).groupby(rows.trial).max()
    return bootstrap(lambda worst: worst.max(axis=0), worst.to_numpy())


GEOMETRIC = Claim(
    number=11,
    name="Under the theorem's premise, convergence is geometric",
    quote="an error of ε₀ᴺ = ε can be achieved by choosing N = Θ(log(1/ε))",
    place="Theorem 1, conditioned on Z₁ ≥ 1 − ε₀ and Z₂ ≤ ε₀/2 with ε₀ < ½",
    rule="Over the steps shown to meet the premise, at γ up to 20, the error is multiplied by at "
    "most ½ a step, as a geometric mean.",
    at_most=0.5,
    unit="",
    quantity="the error after a step over the error before",
    needs="theorem",
    cases=cases(PAPER, ["countsketch"]),
    measure=_usual_contraction,
)
PREMISE_SHOWN = Claim(
    number=17,
    name="Steps shown to meet the theorem's premise",
    rule="The share of the steps with Z₁ > ½ and Z₂ < ¼ over the whole column space. The theorem "
    "asks this only over the tangent cone, so a step that is not counted may still meet it.",
    unit="%",
    quantity="their share of all steps",
    needs="theorem",
    cases=cases(PAPER, ["countsketch"], THEOREM.gammas),
    measure=_share_meeting_premise,
)
OUR_CODE_OBEYS = Claim(
    number=18,
    name="A check of our code against the theorem",
    rule="Over the steps shown to meet the premise, the largest contraction over its ε₀. It is "
    "proved to be at most 1, so more would show a fault in our code, and not in the paper.",
    unit="",
    quantity="the largest contraction over its proved bound",
    needs="theorem",
    cases=cases(PAPER, ["countsketch"]),
    measure=_worst_contraction,
)
CLAIMS = (GEOMETRIC, PREMISE_SHOWN, OUR_CODE_OBEYS)


CONTRACTIONS = Table(
    "theorem.csv",
    (
        *("dataset", "problem", "method", "sketch", "gamma", "n", "d", "m", "trial", "seed"),
        *("iteration", "error", "contraction", "distortion", "z1", "z2"),
    ),
)


@dataclass(frozen=True)
class Contraction:
    """One iteration."""

    iteration: int
    m: int
    error: float
    contraction: float  # this error over the one before
    distortion: float
    z1: float
    z2: float


def measure(instance: Instance, series: Series, seed: int) -> Outcome[Contraction]:
    """Only the solver's own time counts toward `stop.seconds`."""
    family, stop = methods.sketch_family(series.sketch, instance.config.patience), series.stop
    drawn: list[Sketch] = []
    times: list[float] = []

    def draw_and_keep(m: int, n: int, key: int) -> Sketch:
        drawn.append(family(m, n, key))
        return drawn[-1]

    def out_of_time() -> bool:
        return sum(times) >= stop.seconds

    sketching = Sketching(seed, gamma=series.gamma, family=draw_and_keep)
    settings = Settings("ihs", tol=0.0, max_iter=stop.iterations, sketching=sketching)
    rows = []
    with threads.serial_blas():
        x = instance.start
        before = instance.errors_of(x).error
        iterates = methods.iterates(instance.data, instance.problem, settings, out_of_time)
        for k, now in enumerate(iterates):
            distortion, z1, z2 = _quantities(instance, drawn[k], x)
            error = instance.errors_of(now.x).error
            rows.append(Contraction(k + 1, now.m, error, error / before, distortion, z1, z2))
            if error <= stop.error:
                return Outcome(Status.CONVERGED, rows)
            x, before = now.x, error
            times.extend(now.times.values())
    return Outcome(now.status or Status.STALLED, rows)


def _quantities(instance: Instance, S: Sketch, x: Array) -> tuple[float, float, float]:
    """The distortion, Z₁ and Z₂ of the sketch that takes the step from x."""
    E = instance.embedding_error(gram(S.apply(instance.matrix)))
    eigenvalues = la.eigvalsh(E)
    gram_times_miss, _ = instance.matrix.times(x - instance.optimum.point.x)
    v = instance.whitener.T @ gram_times_miss  # A(x − x*) in the orthonormal basis
    distortion = np.abs(eigenvalues).max()
    z1 = 1 + eigenvalues[0]
    z2 = la.norm(E @ v) / la.norm(v)
    return float(distortion), float(z1), float(z2)


def measures(rows: pd.DataFrame, errors: Sequence[float]) -> pd.DataFrame:
    """Each trial's median over its iterations, and the share of them that meet each condition."""
    trials = [rows.label, rows.run, rows.trial]
    sizes = rows[["contraction", "distortion", "z1", "z2"]].rename(columns={"z1": "Z₁", "z2": "Z₂"})
    within_bound = rows.contraction * rows.z1 <= rows.z2 * 1.001
    met = pd.DataFrame(
        {"within Z₂/Z₁": within_bound, "Z₁ > ½ and Z₂ < ¼": least_epsilon(rows) < 0.5}
    )
    both = sizes.groupby(trials, observed=True).median(), met.groupby(trials, observed=True).mean()
    return pd.concat(both, axis=1).droplevel("trial")


def figures(results: Results, view: View) -> Figures:
    rows = results.rows
    figure, (bound, distortion, counts) = style.panels(3, narrowest=2.0)
    _draw_contraction(bound, rows, rows.z2 / rows.z1.clip(lower=1e-12), "Z₂ / Z₁")
    _draw_contraction(distortion, rows, rows.distortion, "distortion, ‖UᵀSᵀSU − I‖")
    _draw_iteration_counts(counts, rows)
    distortion.set_title(results.joint_title)
    caption = (
        "One dot an iteration. The theory keeps the first panel's dots under the line, and makes "
        "the last linear."
    )
    yield "figure-theorem", style.finish(figure, caption)


def _draw_contraction(axes: style.Axes, rows: pd.DataFrame, against: pd.Series, label: str) -> None:
    """A dot for each row, and the diagonal."""
    dots: style.Look = {"linestyle": "none", "markersize": 2, "alpha": 0.35, "rasterized": True}
    for sketch, own in rows.groupby("sketch"):
        axes.plot(against[own.index], own.contraction, **dots, **style.look_of(sketch))
    axes.plot([1e-2, 1e2], [1e-2, 1e2], color="grey", linewidth=0.8)
    largest = max(rows.distortion.max(), rows.contraction.max(), 1)
    limits = max(rows.contraction.min() / 1.5, 1e-2), min(2 * largest, 1e2)
    axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    axes.set(xlabel=label, ylabel="contraction seen")


def _draw_iteration_counts(axes: style.Axes, rows: pd.DataFrame) -> None:
    """The iterations needed for each further digit of accuracy."""
    for label, look in curves.lines_of(rows).items():
        cell = rows[rows.label == label]
        digits = np.arange(1, 1 - np.log10(max(cell.error.min(), 1e-16))).astype(int)
        axes.plot(digits, [arrivals(cell, 10.0**-k).steps.median() for k in digits], **look)
    axes.set(xlabel="log₁₀(1/ε)", ylabel="median steps to ε", ylim=(0, None))


STUDY = Study(
    title="The theorem, tested",
    table=CONTRACTIONS,
    measure=measure,
    unused_keys=("loss", "methods", "subproblem", "folds", "speed_up"),
    measures=measures,
    figures=figures,
    claims=CLAIMS,
)
