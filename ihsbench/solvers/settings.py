"""How a solve is to be done: the keywords of `ihsbench.solve`, checked."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from ihsbench.errors import integer, limit, number, spelling, unknown
from ihsbench.kernels.memory import require_square
from ihsbench.matrices.base import Matrix
from ihsbench.sketches import api as sketches
from ihsbench.sketches.base import Sketch
from ihsbench.sketches.function import SketchFunction
from ihsbench.sketches.stream import derive, resolve
from ihsbench.solvers import DEFAULT_MAX_ITER, DEFAULT_TOL, METHODS
from ihsbench.solvers.costs import CostModel
from ihsbench.solvers.result import Record

DEFAULT_SKETCH = "countsketch"
DEFAULT_GAMMA = 10.0
COSTS = CostModel()
SKETCH_OPTIONS = ("sketch", "gamma", "s", "seed")


@dataclass(frozen=True)
class Sketching:
    """Which sketches a method draws. None leaves that choice open."""

    seed: int = 0
    name: str | None = None
    gamma: float | None = None
    family: sketches.SketchFamily | None = (
        None  # for one that `name` does not settle, like an SJLT's s
    )

    @property
    def label(self) -> str:
        return self.name or DEFAULT_SKETCH

    @property
    def is_asked_for(self) -> bool:
        return bool(self.name or self.gamma)

    def rows(self, d: int) -> int:
        """m = γd."""
        return sketches.size(self.gamma or DEFAULT_GAMMA, d)

    def draw(self, A: Matrix, number: int, m: int | None = None) -> Sketch:
        """The solve's sketch of this number, from 1. By default it has γd rows."""
        m = m or self.rows(A.d)
        require_square(A.d)
        sketches.require_room(m, A.d)
        family = self.family or sketches.family(self.label)
        return family(m, A.n, derive(self.seed, number))

    def draws(self, A: Matrix) -> Iterator[Sketch]:
        """Fresh sketches without end."""
        return (self.draw(A, number) for number in count(1))


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    tol: float = DEFAULT_TOL
    max_iter: int = DEFAULT_MAX_ITER
    time_limit: float | None = None
    sketching: Sketching = Sketching()
    solves: int = 1  # on the same data, among which a Gram matrix would be shared
    watch: Callable[[Record], None] | None = None  # is shown each iteration
    names: Sequence[object] | None = None  # of the columns, for messages
    costs: CostModel = COSTS
    budget: float = math.inf  # the next stage's cost, beyond which a stage should give up

    def name_of(self, column: int) -> str:
        if self.names is None:
            return f"column {column} (counting from 0)"
        return repr(str(self.names[column]))


def checked_sketching(
    sketch: str | SketchFunction | None = None,
    gamma: float | None = None,
    s: int | None = None,
    seed: int | None = 0,
) -> Sketching:
    """From a user's arguments, which are those of `solve`."""
    chosen = sketch is not None or s is not None
    family = sketches.family(sketch or DEFAULT_SKETCH, s) if chosen else None
    gamma = None if gamma is None else number("gamma", gamma, 1.0)
    return Sketching(resolve(seed), sketches.name_of(sketch) if sketch else None, gamma, family)


def checked_settings(
    method: str, tol: float, max_iter: int, sketching: Sketching, time_limit: float | None = None
) -> Settings:
    """From a user's arguments, which are those of `solve`."""
    method = spelling("method", method, METHODS)
    if method == "exact" and (sketching.family or sketching.gamma):
        message = "method 'exact' draws no sketch, so sketch and gamma have no effect"
        warnings.warn(message, stacklevel=3)
    if time_limit is not None:
        time_limit = limit("time_limit", time_limit, strict=True)
    return Settings(
        method, number("tol", tol), integer("max_iter", max_iter), time_limit, sketching
    )


def settings_from(
    *,
    method: str = Settings.method,
    tol: float = Settings.tol,
    max_iter: int = Settings.max_iter,
    time_limit: float | None = None,
    **about_sketch: Any,
) -> Settings:
    """From any of those arguments."""
    for name in about_sketch.keys() - SKETCH_OPTIONS:
        raise unknown("option", name, ["method", "tol", "max_iter", "time_limit", *SKETCH_OPTIONS])
    return checked_settings(method, tol, max_iter, checked_sketching(**about_sketch), time_limit)
