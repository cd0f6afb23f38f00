"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from ihsbench.kernels.arrays import Array


class Status(StrEnum):
    """How a solve ended. Only `converged` promises anything: an error of at most 10 · tol."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    DIVERGED = "diverged"


class Record(NamedTuple):
    """One iteration. `seconds` is cumulative; the four parts are this iteration's alone."""

    iteration: int
    seconds: float
    objective: float
    error_estimate: float
    m: int
    t_sketch: float = 0.0
    t_gradient: float = 0.0
    t_hessian: float = 0.0
    t_solve: float = 0.0


@dataclass(frozen=True)
class Result:
    """The answer of `solve`.

    Attributes
    ----------
    x : (d,) array
    intercept : zero unless one was asked for
    status : Status
    iterations : int
    objective : ½‖Ax − b‖² + h(x)
    error_estimate : the solver's estimate of ‖A(x − x*)‖ / ‖Ax*‖, which it compares with `tol`
    residual : the optimality residual at x, free of units and zero exactly at a solution
    method, sketch, m : what ran; the last two are None and 0 where no sketch was drawn
    reason : why `auto` chose that method, else ""
    seconds : wall-clock time
    trace : a `Record` for each iteration, from 0; `pandas.DataFrame(result.trace)` makes a table
    """

    x: Array
    status: Status
    iterations: int
    objective: float
    error_estimate: float
    residual: float
    method: str
    sketch: str | None
    m: int
    reason: str
    seconds: float
    trace: list[Record] = field(repr=False)
    intercept: float = 0.0


ADVICE = {
    Status.MAX_ITER: "Raise max_iter or gamma, or use method 'auto'.",
    Status.TIME_LIMIT: "Raise time_limit, or use method 'auto'.",
    Status.STALLED: "Rounding allows no more here. Ask for a larger tol, or add a penalty.",
    Status.DIVERGED: "Raise gamma, or use method 'ihs-safe' or 'auto'.",
}


def warning_for(result: Result, tol: float) -> str:
    """What to tell the user, which is nothing if the solve converged."""
    if result.status == Status.CONVERGED:
        return ""
    advice = ADVICE[result.status]
    if result.method == "sketch-and-solve":
        advice = "One pass cannot certify its answer; use method 'auto'."
    ending = f"{result.method} ended as '{result.status}' after iteration {result.iterations}"
    error = f"an estimated error of {result.error_estimate:.1e} where tol={tol:g} was asked for"
    return f"{ending}, with {error}. {advice}"
