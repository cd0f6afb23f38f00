"""The directions that A sends to zero: keep least squares out of them, and check that they are."""

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix
from ihsbench.problems.base import Problem
from ihsbench.problems.hessian import Hessian
from ihsbench.problems.separable import Separable
from ihsbench.solvers.curvature import Curvature
from ihsbench.solvers.rounding import gradient_noise
from ihsbench.solvers.steps import Step

TAME = 1e4  # the most that the shortest x may magnify the columns' shares of Ax
PURIFICATIONS = 30


class Shortest(Separable):
    """Least squares, with x orthogonal to the null directions."""

    def __init__(self, null: Array, scale: Array) -> None:
        super().__init__()
        self._null = null / np.linalg.norm(null, axis=0)
        self._coordinates = np.linalg.pinv(self._null)
        if not self._is_tame(scale):  # Settle for the shortest x of the scaled columns.
            self._null = null
            self._coordinates = np.linalg.pinv(null * scale[:, None]) * scale

    def _is_tame(self, scale: Array) -> bool:
        lengths = np.linalg.norm(self._null * scale[:, None], axis=0)
        gains = lengths * np.linalg.norm(self._coordinates / scale, axis=1)
        is_inverse = np.allclose(self._coordinates @ self._null, np.eye(len(lengths)), atol=1e-9)
        return is_inverse and gains.max() < TAME

    def step(self, H: Hessian, g: Array, x: Array, guess: Array) -> Array:
        z = x + H.solve(g - (g @ self._null) @ self._coordinates)
        return z - self._null @ (self._coordinates @ z)


def confined(problem: Problem, curvature: Curvature) -> Problem:
    """The problem whose steps to take. Only plain least squares with dependent columns changes."""
    null = curvature.diagnosis.null
    is_plain = problem.is_smooth and not problem.has_ridge
    if not is_plain or null is None or not null.size or not curvature.trusted:
        return problem
    return Shortest(null, curvature.hessian.scale)


def hidden_error(A: Matrix, problem: Problem, step: Step) -> float:
    """What is left to fit along a direction that is real, but too faint for the Hessian to show.

    Only the proximal term resists a step along it, so the step shows which way to look.
    """
    H, point = step.hessian, step.end
    if not H.proximal_part(np.ones(A.d)).any():
        return 0.0
    p = problem.step(H, problem.descent(point), point.x, point.x) - point.x
    pull = H.proximal_part(p)
    if not (np.abs(pull) > gradient_noise(A, point) / 2).any():
        return 0.0
    v = H.solve(H.proximal_part(H.solve(pull)))
    v /= np.linalg.norm(H.scale * v) or 1.0
    if not v @ H.proximal_part(v) > H.data_energy(v) + H.ridge * v @ v:
        return 0.0
    v, energy = _purified(A, H, v)
    if energy <= (A.grain() @ np.abs(v)) ** 2:
        return 0.0
    return float(np.sqrt(energy) * abs(pull @ v) / (energy + H.ridge * v @ v))


def _purified(A: Matrix, H: Hessian, v: Array) -> tuple[Array, float]:
    """v less what the Hessian can see of it, and ‖Av‖²."""
    Gv, energy = A.times(v)
    for _ in range(PURIFICATIONS):
        if energy <= (A.grain() @ np.abs(v)) ** 2:
            break
        seen = H.solve(Gv)
        seen -= H.solve(H.proximal_part(seen))
        length = (seen @ Gv) / (A.times(seen)[1] or np.inf)
        trial = v - min(length, 100.0) * seen
        trial_Gv, trial_energy = A.times(trial)
        if not trial_energy < 0.95 * energy:
            break
        v, Gv, energy = trial, trial_Gv, trial_energy
    return v, energy
