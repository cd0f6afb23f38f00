"""One trial's data and its reference solution. Nothing here is on the clock."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ihsbench.bench.experiments import ours, rivals
from ihsbench.bench.experiments.config import Config
from ihsbench.bench.experiments.grid import Trial
from ihsbench.bench.experiments.plugins import TEXTBOOK
from ihsbench.datasets.prepare import power_of_two
from ihsbench.errors import Failure
from ihsbench.kernels.arrays import Array, frozen
from ihsbench.kernels.memory import require_memory
from ihsbench.matrices.api import as_problem_data
from ihsbench.matrices.base import Point
from ihsbench.problems.base import Regulariser, Statement
from ihsbench.problems.budget import Simplex
from ihsbench.problems.quadprog_backend import ViaQuadprog
from ihsbench.problems.separable import L1, ElasticNet, Separable
from ihsbench.problems.svm import SVM, dual_data
from ihsbench.solvers import rank
from ihsbench.solvers.objective import TrueHessian
from ihsbench.solvers.solve import objective_of
from ihsbench.tables.dataset import Dataset

TRUSTED_RESIDUAL = 1e-12
TRUSTED_ERROR = 1e-10


@dataclass(frozen=True)
class Errors:
    """How good an x is."""

    error: float  # ‖A(x − x*)‖ / ‖Ax*‖
    sq_error: float  # the paper's ‖A(x − x*)‖² / n
    objective: float


class Instance:
    """The sampled rows and the problem. What is dear is computed on first use, and then kept."""

    def __init__(self, dataset: Dataset, config: Config, trial: Trial) -> None:
        if config.subsample == "power-of-two":
            dataset = power_of_two(dataset, trial.sample_seed(config.seed))
        by_kind = {spec.kind: spec for spec in config.problem}
        spec = by_kind.get(trial.problem, config.problem[0])  # A trial may solve nothing.
        self.A, self.b = dataset.A, dataset.b
        self._stated = spec.statement()
        if isinstance(self._stated, SVM):
            self.A, self.b = dual_data(dataset.A, dataset.b, self._stated.C)
            self._stated = Simplex()
        self.intercept = config.intercept and sp.issparse(self.A)
        if config.intercept and not self.intercept:  # Dense data is centred for everyone.
            self.A, self.b = self.A - self.A.mean(axis=0, dtype=float), self.b - self.b.mean()
        self.matrix = as_problem_data(self.A, self.b, intercept=self.intercept)
        self._subproblem = config.subproblem

    @cached_property
    def problem(self) -> Regulariser:
        """With λ made absolute, so that no solver pays for finding λ_max."""
        return objective_of(self.matrix, self._stated).h

    @property
    def statement_for_our_methods(self) -> Statement:
        """The problem with the subproblem solver that the config chose."""
        return ViaQuadprog(self.problem) if self._subproblem == "quadprog" else self.problem

    @property
    def start(self) -> Array:
        """The feasible point nearest 0, from which the methods start."""
        return self.problem.project(np.zeros(self.matrix.d))

    @cached_property
    def _dense(self) -> Array:
        require_memory(self.matrix.n * self.matrix.d, "a dense copy of A", "Use a tuned sketch.")
        return self.A.toarray()

    def data_for(self, sketch: str) -> Any:
        """A, which is made dense for a textbook sketch."""
        return self._dense if sketch in TEXTBOOK and sp.issparse(self.A) else self.A

    def for_rivals(self) -> rivals.Data:
        return rivals.Data(self.A, self.b, self.intercept)

    def protected_data(self) -> tuple[Any, Array]:
        """A and b for someone else's method, which cannot spoil ours through them."""
        if self.intercept:
            raise rivals.Skipped("a plug-in cannot be given sparse data with an intercept")
        A = frozen(self.A) if isinstance(self.A, np.ndarray) else self.A.copy()
        return A, frozen(self.b)

    def statement_for_plugins(self) -> Statement | None:
        """The problem as a user would pass it to `ihsbench.solve`, with λ made absolute."""
        stated, bound = self._stated, self.problem
        if isinstance(stated, L1) and isinstance(bound, Separable):
            return replace(stated, relative=False, lam=float(bound.lam))
        if isinstance(stated, ElasticNet) and isinstance(bound, Separable):
            return replace(stated, relative=False, l1=float(bound.lam))
        return None if isinstance(stated, Separable) else stated

    @cached_property
    def optimum(self) -> Point:
        """x*, from the exact method, once a fresh pass has confirmed its optimality conditions."""
        found = ours.reference(self.matrix, self.problem)
        if not found.point.fit_squares:
            raise Failure("Ax* is zero, so a relative error means nothing. Use a smaller penalty.")
        if not (found.residual <= TRUSTED_RESIDUAL and found.error_estimate <= TRUSTED_ERROR):
            raise Failure(
                f"x* cannot be trusted: its optimality residual is {found.residual:.1e} and its "
                f"estimated error {found.error_estimate:.1e}. Scale the data, or add a penalty."
            )
        return found.point

    def errors_of(self, x: Array) -> Errors:
        """The errors of x, from ‖A(x − x*)‖ itself. Through AᵀA they would stall near 1e-8."""
        best = self.optimum
        miss = x - best.x
        _, squared_norm = self.matrix.times(miss)
        with np.errstate(all="ignore"):
            loss = (best.deviance + squared_norm) / 2 - best.descent @ miss
            return Errors(
                error=float(np.sqrt(squared_norm / best.fit_squares)),
                sq_error=squared_norm / self.matrix.n,
                objective=float(loss + self.problem.value(x)),
            )

    @cached_property
    def gram(self) -> Array:
        """AᵀA."""
        return self.matrix.gram()

    @cached_property
    def gram_norm(self) -> float:
        return float(la.eigvalsh(self.gram)[-1])

    @cached_property
    def whitener(self) -> Array:
        """W such that AW is an orthonormal basis U of the column space."""
        scale = TrueHessian(self.matrix).scale
        values, vectors = la.eigh(self.gram / scale / scale[:, None])
        nonzero = rank.nonzero(values)
        return vectors[:, nonzero] / np.sqrt(values[nonzero]) / scale[:, None]

    def embedding_error(self, sketched_gram: Array) -> Array:
        """UᵀSᵀSU − I, from (SA)ᵀSA. Its spectral norm is the sketch's distortion."""
        W = self.whitener
        return W.T @ sketched_gram @ W - np.eye(W.shape[1])
