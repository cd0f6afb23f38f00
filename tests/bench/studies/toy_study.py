"""A whole study in one module: does a sketch keep the Frobenius norm of A?"""

from dataclasses import dataclass

import numpy as np

import ihsbench as ib
from ihsbench.bench.experiments.experiment import Outcome, Table
from ihsbench.bench.studies import style
from ihsbench.bench.studies.claims import Claim, bootstrap, cases
from ihsbench.bench.studies.study import Study, Summary


@dataclass(frozen=True)
class Row:
    stretch: float


def measure(instance, trial, seed, stop):
    SA = ib.sketch(instance.A, trial.sketch, int(trial.gamma * instance.matrix.d), seed=seed)
    return Outcome("done", [Row(np.linalg.norm(SA) / np.linalg.norm(instance.A))])


def summarise(dataset, rows):
    return Summary(
        f"{dataset}: stretch", ["draws", "stretch"], [["all", f"{rows.stretch.mean():.2f}"]]
    )


def figures(results, view):
    figure, (axes,) = style.panels(1)
    style.plot_by_sketch(axes, results.rows, "gamma", "stretch", view.average)
    yield "figure-stretch", style.finish(figure, "‖SA‖ / ‖A‖")


def mean_stretch(results, case):
    if "stretch" not in results.rows:
        return None
    return bootstrap(np.mean, results.rows.stretch.to_numpy())


NORM_IS_KEPT = Claim(
    number=99,
    name="A sketch keeps the norm",
    quote="E[SᵀS] = I",
    place="appendix A",
    rule="The mean stretch is within a factor of two.",
    quantity="stretch",
    at_least=0.5,
    at_most=2,
    needs="toy",
    cases=cases(["any"], ["countsketch"]),
    measure=mean_stretch,
)

STUDY = Study(
    title="A toy",
    table=Table("stretch.csv", ("dataset", "sketch", "gamma", "trial", "stretch")),
    measure=measure,
    unused_keys=("problem", "methods", "subproblem", "stop"),
    summarise=summarise,
    figures=figures,
    claims=(NORM_IS_KEPT,),
)
