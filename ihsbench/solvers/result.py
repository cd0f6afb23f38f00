"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from ihsbench.kernels.arrays import Array


class Status(StrEnum):
    """How a solve ended. Only `converged` promises anything: a true error of at most 10 · tol."""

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
    status : Status
    iterations : int
    objective : ½‖Ax − b‖² + h(x)
    error_estimate : the solver's estimate of ‖A(x − x*)‖ / ‖Ax*‖, which it compares with `tol`
    residual : the optimality residual at x, free of units and zero exactly at a solution
    method, sketch, m : what ran; the last two are None and 0 where no sketch was drawn
    reason : why `auto` chose that method, else ""
    seconds : wall-clock time
    trace : one `Record` for each iteration, from 0; `pandas.DataFrame(result.trace)` makes a table of it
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
