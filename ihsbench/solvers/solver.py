"""What a solver is, and the values that pass between it and the driver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.point import Point
from ihsbench.solvers.costs import Factor, Facts
from ihsbench.solvers.hessians import Gram, HessianModel
from ihsbench.solvers.objective import Objective
from ihsbench.solvers.rank import Case, Conditioning
from ihsbench.solvers.result import Plan, Status
from ihsbench.solvers.row_system import RowGram
from ihsbench.solvers.settings import Settings

NO_ROOM = "its d × d matrices would not fit in memory"
TOO_ILL_CONDITIONED = "A is too ill-conditioned for it"


class WarmStart(NamedTuple):
    """A feasible x, and whatever has been learned about the data already.

    A solver leaves one of these for the next stage, or for a later solve with the same ridge.
    """

    x: Array
    point: Point | None = None  # the gradient at x
    gram: Gram | None = None
    model: HessianModel | None = None
    rows: RowGram | None = None
    conditioning: Conditioning = Conditioning.UNKNOWN
    guess: Array | None = None  # feasible, and probably nearer the solution than x is
    on_working_set: bool = False  # whether the columns were chosen as those likely to be in use

    @property
    def needs_qr(self) -> bool:
        """Whether A is known to be too ill-conditioned for any Gram matrix."""
        known = self.model or self.gram
        return self.conditioning is Conditioning.ILL or bool(
            known and known.rank.case is Case.ILL_CONDITIONED
        )

    @property
    def at_hand(self) -> Factor | None:
        if self.model and self.model.m:
            return Factor.SKETCH
        if self.model and self.model.needs_qr:
            return Factor.QR
        if self.model or self.gram:
            return Factor.GRAM
        return Factor.ROWS if self.rows else None

    @property
    def nearest(self) -> Array:
        """To the solution, as far as is known."""
        return self.x if self.guess is None else self.guess

    def at_best_of(self, objective: Objective, *points: Point) -> "WarmStart":
        """The same, moved to whichever of these points has the lowest objective."""
        best = min(points, key=lambda point: np.nan_to_num(objective.value(point), nan=np.inf))
        return self._replace(x=best.x, point=best, guess=None)


class Iterate(NamedTuple):
    """A solver's answer after one iteration. Only the last has a status."""

    x: Array
    objective: float
    error: float  # an estimate of ‖A(x − x*)‖ / ‖Ax*‖
    status: Status | None = None
    point: Point | None = None  # the gradient at x, if a pass has been made there
    origin: Point | None = None  # where the solve began
    learned: WarmStart | None = None  # for a later solve on the same data
    m: int = 0
    sketch: str | None = None
    look_ahead: Callable[[], float] | None = None  # a sharper `error`, if the solve is cut short
    runaway: Array | None = None  # the columns to blame if there is no minimiser
    # The driver fills in these two.
    plan: Plan | None = None
    times: Mapping[str, float] = {}

    def sharpest_error(self) -> float:
        return self.look_ahead() if self.look_ahead else self.error

    @classmethod
    def at(cls, point: Point, objective: Objective, error: float, origin: Point) -> "Iterate":
        return cls(point.x, objective.value(point), float(error), point=point, origin=origin)


class GaveUp(Exception):
    """A solver cannot finish, or another would be quicker. The next stage starts from `warm`."""

    def __init__(self, reason: str, warm: WarmStart) -> None:
        super().__init__(reason)
        self.reason, self.warm = reason, warm


class Solver(ABC):
    """`unfit` and `cost` are pure, and are all that `plan` asks."""

    sketches = False
    quadratic_only = True

    def unfit(self, facts: Facts, settings: Settings) -> str | None:
        """Why it cannot take the problem, or None if it can."""
        return None

    @abstractmethod
    def cost(self, facts: Facts, settings: Settings) -> float:
        """Of one solve, with whatever `settings.solves` of them can share spread over them."""

    def measure(
        self, facts: Facts, objective: Objective, warm: WarmStart, settings: Settings
    ) -> Facts:
        """The facts, with what its cost takes on trust now measured. Only the leader is asked."""
        return facts

    @abstractmethod
    def run(self, objective: Objective, warm: WarmStart, settings: Settings) -> Iterator[Iterate]:
        """Yield iterates until one has a status, or else raise `GaveUp`."""
