"""What a solve returns."""

import math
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


def warning_for(result: Result, tol: float, asked: str) -> str:
    """What to tell a user who `asked` for this method, which is nothing if the solve converged."""
    if result.status == Status.CONVERGED:
        return ""
    ending = f"{result.method} ended as '{result.status}' after iteration {result.iterations}"
    error = f"an estimated error of {result.error_estimate:.1e}"
    if result.error_estimate <= tol:
        error += " that it could not certify,"
    elif not result.error_estimate < math.inf:
        error = "no estimate of its error"
    return f"{ending}, with {error} where tol={tol:g} was asked for. {_advice(result, asked)}"


def _advice(result: Result, asked: str) -> str:
    if asked == "sketch-and-solve":
        return "One pass cannot certify its answer; use method 'auto'."
    if result.status == Status.STALLED:
        return (
            "Rounding allows no more here. Ask for a larger tol, or add a penalty. If a column has "
            "a large offset, as a timestamp does, fit an intercept or subtract the offset."
        )
    settings = {Status.MAX_ITER: ["max_iter"], Status.TIME_LIMIT: ["time_limit"]}
    raise_these = settings.get(result.status, []) + (["gamma"] if result.m else [])
    switch = "" if asked in ("auto", "exact") else ", or use method 'auto'"
    return f"Raise {' or '.join(raise_these or ['tol'])}{switch}."
