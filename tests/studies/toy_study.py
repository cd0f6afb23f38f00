"""A whole study in one module: does a sketch keep the Frobenius norm of A?"""

from dataclasses import dataclass

import numpy as np

import ihsbench as ib
from ihsbench.experiments.experiment import Outcome, Table
from ihsbench.studies import style
from ihsbench.studies.claims import Claim, Finding, spread
from ihsbench.studies.study import Study, Summary


@dataclass(frozen=True)
class Row:
    stretch: float


def measure(instance, trial, seed, stop):
    SA = ib.sketch(instance.A, trial.sketch, int(trial.gamma * instance.matrix.d), seed=seed)
    return Outcome("done", [Row(np.linalg.norm(SA) / np.linalg.norm(instance.A))])


def summarise(dataset, rows):
    return Summary(f"{dataset}: stretch", ["draws", "stretch"], [["all", spread(rows.stretch)]])


def figures(results, view):
    figure, (axes,) = style.panels(1)
    style.plot_by_sketch(axes, results.rows, "gamma", "stretch", view.average)
    yield "figure-stretch", style.finish(figure, "‖SA‖ / ‖A‖")


def judge(results):
    if "stretch" not in results.rows:
        return None
    stretch = results.rows.stretch
    return Finding(stretch.between(0.5, 2).all(), spread(stretch), results.datasets(), len(stretch))


NORM_IS_KEPT = Claim(
    number=99,
    name="A sketch keeps the norm",
    paper="E[SᵀS] = I",
    rule="Every draw is within a factor of two.",
    needs="the toy study",
    judge=judge,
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
