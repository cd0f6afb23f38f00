"""A whole study in one module: does a sketch keep the Frobenius norm of A?"""

from dataclasses import dataclass

import numpy as np

import ihsbench as ib
from ihsbench.bench.experiments.experiment import Outcome, Table
from ihsbench.bench.studies import style
from ihsbench.bench.studies.claims import Claim, NotMeasured, bootstrap, cases
from ihsbench.bench.studies.study import Study


@dataclass(frozen=True)
class Row:
    stretch: float


def measure(instance, series, seed):
    A = instance.data.A
    SA = ib.sketch(A, series.sketch.name, int(series.gamma * A.shape[1]), seed=seed)
    return Outcome("done", [Row(np.linalg.norm(SA) / np.linalg.norm(A))])


def measures(rows, errors):
    return rows.set_index(["label", "run"])[["stretch"]]


def figures(results, view):
    figure, (axes,) = style.panels(1)
    style.plot_by_sketch(axes, results.rows, "gamma", "stretch", view.average)
    yield "figure-stretch", style.finish(figure, "‖SA‖ / ‖A‖")


def mean_stretch(results, case):
    if "stretch" not in results.rows:
        raise NotMeasured
    return bootstrap(lambda stretches: stretches.mean(axis=0), results.rows.stretch.to_numpy())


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
    measures=measures,
    figures=figures,
    claims=(NORM_IS_KEPT,),
)
