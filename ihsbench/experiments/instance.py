"""One trial's data and its reference solution. Nothing here is on the clock."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.prepare import power_of_two
from ihsbench.errors import Failure
from ihsbench.experiments.config import Config
from ihsbench.experiments.grid import Trial
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.matrices.base import Point
from ihsbench.matrices.api import as_matrix
from ihsbench.problems.base import Problem, Statement
from ihsbench.problems.quadprog_backend import ViaQuadprog
from ihsbench.problems.separable import L1, ElasticNet, Separable
from ihsbench.problems.svm import dual_data
from ihsbench.solvers.curvature import column_scale
from ihsbench.solvers.driver import iterate, prepare

TRUSTED_RESIDUAL = 1e-12
TRUSTED_ERROR = 1e-10


class Instance:
    def __init__(self, dataset: Dataset, config: Config, trial: Trial) -> None:
        if config.subsample == "power-of-two":
            dataset = power_of_two(dataset, trial.sample_seed(config.seed))
        spec = next((spec for spec in config.problem if spec.kind == trial.problem), config.problem[0])
        self.A, self.b = dual_data(dataset.A, dataset.b, spec.svm_c) if spec.kind == "svm" else (dataset.A, dataset.b)
        self.matrix = as_matrix(self.A, self.b)
        self._stated, self._backend = spec.statement(), config.subproblem

    @cached_property
    def problem(self) -> Problem:
        """With λ made absolute, so that no solver pays for finding λ_max."""
        return self._stated.bind(self.matrix.d, lambda: self.matrix.evaluate(np.zeros(self.matrix.d)).gradient)

    @property
    def statement(self) -> Statement:
        """The problem with the subproblem solver that the config chose."""
        return ViaQuadprog(self.problem) if self._backend == "quadprog" else self.problem

    def for_others(self) -> tuple[Any, Array, Statement | None]:
        """For someone else's method: data that it cannot spoil, and the public problem with λ made absolute."""
        stated, bound = self._stated, self.problem
        if isinstance(stated, L1 | ElasticNet) and isinstance(bound, Separable):
            weight = {"lam" if isinstance(stated, L1) else "l1": bound.lam}
            stated = replace(stated, relative=False, **weight)  # type: ignore[arg-type]
        A = frozen(self.A) if isinstance(self.A, np.ndarray) else self.A.copy()
        return A, frozen(self.b), None if isinstance(stated, Separable) else stated

    @cached_property
    def optimum(self) -> Point:
        """x*, from the exact method, once a fresh pass has confirmed its optimality conditions."""
        *_, last = iterate(prepare(self.matrix, None, self.problem, method="exact", tol=1e-15), 50, lambda: False)
        point = self.matrix.evaluate(last.x)
        residual = self.problem.residual(point, column_scale(self.matrix, self.problem.ridge))
        if not point.fit:
            raise Failure("Ax* is zero, so a relative error means nothing. Use a smaller penalty.")
        if not (residual <= TRUSTED_RESIDUAL and last.error <= TRUSTED_ERROR):
            raise Failure(
                f"x* cannot be trusted: its optimality residual is {residual:.1e} and its estimated error "
                f"{last.error:.1e}. Scale the data, or add a penalty."
            )
        return point

    def measure(self, x: Array) -> dict[str, float]:
        """The errors of x, from ‖A(x − x*)‖ itself. Through AᵀA they would stall near 1e-8."""
        best, e = self.optimum, x - self.optimum.x
        energy = self.matrix.times(e)[1]
        with np.errstate(all="ignore"):
            return {
                "error": float(np.sqrt(energy / best.fit)),
                "sq_error": energy / self.matrix.n,
                "objective": float((best.rss + energy) / 2 - best.gradient @ e + self.problem.value(x)),
            }

    @cached_property
    def gram(self) -> Array:
        return self.matrix.gram(np.zeros(self.matrix.d))[0]

    @cached_property
    def whitener(self) -> Array:
        """W such that AW is an orthonormal basis of the column space."""
        scale = column_scale(self.matrix, 0.0)
        values, vectors = la.eigh(self.gram / scale / scale[:, None])
        real = values > 1e-11 * values[-1]
        return vectors[:, real] / np.sqrt(values[real]) / scale[:, None]
