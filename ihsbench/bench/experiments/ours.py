"""Our own methods as the harness sees them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from ihsbench.bench.experiments.rivals.data import Data
from ihsbench.kernels.arrays import Array
from ihsbench.losses.api import data_for
from ihsbench.matrices.base import Matrix
from ihsbench.problems.base import Statement
from ihsbench.solvers import driver
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import objective_of, start_at

PARTS = ("t_sketch", "t_gradient", "t_hessian", "t_solve")  # of an iteration's time


@dataclass(frozen=True)
class Progress:
    """A method's state after one iteration. Someone else's method gives x alone."""

    x: Array
    m: int = 0  # rows of the sketch
    times: Mapping[str, float] = field(default_factory=dict)  # seconds for each of PARTS
    status: Status | None = None  # Only the last iterate has one.
    reason: str = ""  # what `auto` chose, and why


def iterates(
    data: Data,
    problem: Statement,
    settings: Settings,
    out_of_time: Callable[[], bool] = lambda: False,
) -> Iterator[Progress]:
    """Start from the feasible point nearest 0.

    Nothing is done until the first iterate is asked for, so the input checks are on the clock.
    """
    objective = objective_of(matrix_of(data), problem, data.loss)
    for now in driver.iterate(objective, start_at(objective), settings, out_of_time):
        times, reason = dict.fromkeys(PARTS, 0.0) | dict(now.times), ""
        if now.plan and settings.method == "auto":
            reason = "chose {}: {}".format(*now.plan.choice(settings.method))
        x = objective.loss.coefficients(objective.data, now.x)
        yield Progress(x, now.m, times, now.status, reason)


def matrix_of(data: Data) -> Matrix:
    return data_for(data.loss, data.A, data.b, data.weights, data.offset, data.intercept)
