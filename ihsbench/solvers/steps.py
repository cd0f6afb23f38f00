"""The values that pass between a method, the stopping rule and the driver."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

from scipy.sparse.linalg import LinearOperator

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Point
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian
from ihsbench.solvers.clock import Times
from ihsbench.solvers.curvature import Curvature
from ihsbench.solvers.diagnosis import Diagnosis
from ihsbench.solvers.result import Status
from ihsbench.solvers.settings import Settings


@dataclass(frozen=True)
class Gram:
    """AᵀA, and what it says of A."""

    matrix: Array
    diagnosis: Diagnosis


@dataclass(frozen=True)
class RowSystem:
    """For a wide A: the factor of AAᵀ + ridge · I."""

    operator: LinearOperator  # A
    factor: Array
    squares: Array  # of each row


@dataclass(frozen=True)
class Start:
    """A feasible x, and whatever has been learned about the data already.

    A solve leaves one of these, and a later solve on the same data and ridge can begin from it.
    """

    x: Array
    point: Point | None = None  # the gradient at x
    gram: Gram | None = None
    curvature: Curvature | None = None
    row_system: RowSystem | None = None
    needs_qr: bool = False  # whether A is known to be too ill-conditioned for any Gram matrix
    guess: Array | None = None  # feasible, and probably nearer the solution than x is


@dataclass(frozen=True)
class Step:
    """One iteration: at `start`, the subproblem gave `end`, and the method moved to `next`."""

    start: Point
    end: Point
    curvature: Curvature
    searched: Point | None = None  # where a line search stopped
    length: float = 1.0  # how far along p that was

    @property
    def next(self) -> Point:
        return self.searched or self.end

    @property
    def hessian(self) -> Hessian:
        return self.curvature.hessian

    @cached_property
    def p(self) -> Array:
        return self.end.x - self.start.x

    @cached_property
    def Gp(self) -> Array:
        """AᵀAp, from the change in the gradient."""
        return self.start.gradient - self.end.gradient

    @cached_property
    def energy(self) -> float:
        """‖Ap‖²."""
        return float(self.p @ self.Gp)


@dataclass(frozen=True)
class Iterate:
    """A method's answer after one iteration. Only the last has a status."""

    x: Array
    objective: float
    error: float  # an estimate of ‖A(x − x*)‖ / ‖Ax*‖
    status: Status | None = None
    point: Point | None = None  # the gradient at x, if a pass has been made there
    origin: Point | None = None  # where the solve began
    learned: Start | None = None  # for a later solve on the same data
    m: int = 0
    sketch: str | None = None
    method: str = ""
    reason: str = ""  # why `auto` chose that method
    times: Times = field(default_factory=dict)
    look_ahead: Callable[[], float] | None = None  # a sharper `error`, if the solve is cut short

    def sharpest_error(self) -> float:
        return self.look_ahead() if self.look_ahead else self.error

    @classmethod
    def at(cls, point: Point, problem: Problem, error: float, origin: Point) -> "Iterate":
        return cls(point.x, problem.objective(point), float(error), point=point, origin=origin)


Method = Callable[[Matrix, Problem, Start, Settings], Iterator[Iterate]]
