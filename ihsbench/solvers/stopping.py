"""When to stop, without knowing x*.

Let z = x + p solve the subproblem with Hessian H, and G = AᵀA. Monotonicity of ∂h gives
‖z − x*‖_G ≤ ‖(G − H)p‖_{G⁻¹}, and if H ≤ βG that is at most √β · max(‖p‖_G, ‖p‖_H). The larger norm, over ‖Az‖, is
the error estimate. The promise of 10 · tol leaves room for β = 100, where a sketch with m ≥ d has β near 4 or less.
Two things can make a step small although z is far off, and both are added: the proximal term's drag, and rounding.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.matrices.base import Matrix, Point, out_of_range
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian
from ihsbench.solvers.result import Status

RUNAWAY = 1e60  # Growth of the objective that ends a run at once. A lost direction can cause 1e18, and heal.
PATIENCE = 5  # iterations without progress before a stall is considered


@dataclass(frozen=True)
class Step:
    """One iteration: from `start`, the subproblem gave `end`, and the method moved to `next`."""

    start: Point
    end: Point
    next: Point
    hessian: Hessian
    trusted: bool

    @property
    def p(self) -> Array:
        return self.end.x - self.start.x

    @property
    def curvature(self) -> float:
        """‖Ap‖², from the change in the gradient."""
        return float(self.p @ (self.start.gradient - self.end.gradient))


def gradient_noise(A: Matrix, point: Point) -> Array:
    """The likely rounding error in each entry of the gradient."""
    return EPS * (4 * A.norms() * np.sqrt(point.rss / A.n) + np.abs(point.gradient))


def noise_level(A: Matrix, point: Point, H: Hessian) -> float:
    """A cheap bound on how far rounding alone moves Az."""
    moves = (np.linalg.norm(H.whiten(noise)) for noise in _shakes(A, point))
    return float(max(moves) + EPS * np.linalg.norm(A.norms() * point.x))


def _shakes(A: Matrix, point: Point) -> Array:
    return _normals(A.d) * gradient_noise(A, point)


@lru_cache(8)
def _normals(d: int) -> Array:
    return np.random.default_rng(1).standard_normal((3, d))


class Judge:
    """Follows one solve, and gives each step an error estimate and perhaps a final status."""

    def __init__(self, A: Matrix, problem: Problem, tol: float) -> None:
        self.A, self.problem, self.tol = A, problem, tol
        self.best, self.idle = np.inf, 0
        self.baseline: float | None = None

    def __call__(self, step: Step) -> tuple[float, Status | None]:
        if self.baseline is None:
            if step.start.gradient[self.A.norms() == 0].any():  # A column looks empty only because it underflowed.
                raise out_of_range("A")
            self.baseline = self.problem.objective(step.start) + step.start.fit + step.start.rss
        if not self.problem.objective(step.next) <= RUNAWAY * self.baseline + 1e-300:
            return np.inf, Status.DIVERGED
        H, p, fit = step.hessian, step.p, np.sqrt(step.end.fit)
        error = np.sqrt(max(step.curvature, H.data_energy(p))) + H.drag(p, gradient_noise(self.A, step.start))
        self.best, self.idle = (error, 0) if error < 0.8 * self.best else (self.best, self.idle + 1)
        stuck = self.idle >= PATIENCE or error == 0
        if max(error, fit) <= 8 * EPS * np.sqrt(step.end.rss) and (step.trusted or error == 0):
            return 0.0, Status.CONVERGED  # Ax* is zero to rounding, and so is Az.
        status = None
        if step.trusted and (stuck or error <= self.tol * fit):
            floor = self._floor(step, self.tol * fit)
            at_floor = stuck and error <= 100 * floor
            error = max(error, floor)
            if step.next is not step.end:  # The step came from an interpolated gradient, so check it with a fresh one.
                z = step.end.x
                again = self.problem.step(H, self.problem.descent(step.end), z, z) - z
                error = max(error, np.sqrt(H.data_energy(again)) / 2)
            if error <= self.tol * fit and (stuck or self._x_settled(step)):
                status = Status.CONVERGED
            elif at_floor:
                status = Status.STALLED
        return float(error / fit if fit else np.inf), status

    def ran_away(self, point: Point) -> bool:
        """Whether a run that met a limit is far worse off than when it began."""
        return self.baseline is not None and self.problem.objective(point) > 100 * self.baseline

    def _x_settled(self, step: Step) -> bool:
        """On ill-conditioned data a small error in Ax can hide a large one in x, so go on while x improves."""
        H = step.hessian
        return H.root is None or np.linalg.norm(H.scale * step.p) <= self.tol * np.linalg.norm(H.scale * step.end.x)

    def _floor(self, step: Step, enough: float) -> float:
        """How far rounding alone moves Az: found by shaking the gradient, unless the cheap bound is `enough`."""
        H, x, z = step.hessian, step.start.x, step.end.x
        if (bound := noise_level(self.A, step.start, H)) <= enough:
            return bound
        g = self.problem.descent(step.start)
        moves = (self.problem.step(H, g + noise, x, z) - z for noise in _shakes(self.A, step.start))
        return float(np.sqrt(max(map(H.data_energy, moves))) + EPS * np.linalg.norm(self.A.norms() * z))
