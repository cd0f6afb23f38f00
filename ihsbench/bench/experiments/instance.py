"""One trial's data and its reference solution. Nothing here is on the clock."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ihsbench.bench.experiments import ours
from ihsbench.bench.experiments.config import Config
from ihsbench.bench.experiments.grid import Trial
from ihsbench.bench.experiments.optimum import Errors, Optimum
from ihsbench.bench.experiments.plugins import TEXTBOOK
from ihsbench.bench.experiments.rivals.data import Data
from ihsbench.datasets.prepare import power_of_two_rows
from ihsbench.errors import Failure
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.problems.base import Regulariser, Statement
from ihsbench.problems.budget import Simplex
from ihsbench.problems.quadprog_backend import ViaQuadprog
from ihsbench.problems.separable import L1, ElasticNet, Separable
from ihsbench.problems.svm import SVM, dual_data
from ihsbench.solvers import rank
from ihsbench.solvers.objective import Objective, TrueHessian
from ihsbench.solvers.solve import objective_of, start_at
from ihsbench.tabular.sample import Sample


def _data_of(sample: Sample, config: Config, trial: Trial) -> Data:
    """The trial's rows. What least squares can take into A and b is done here, for everyone."""
    A, b, offset, loss = sample.dataset.A, sample.dataset.b, sample.offsets, config.family
    rows = None
    if config.subsample == "power-of-two":
        rows = power_of_two_rows(len(b), trial.sample_seed(config.seed))
    if rows is not None:
        A, b, offset = A[rows], np.asarray(b[rows]), None if offset is None else offset[rows]
    baselines = sample.baselines if config.intercept else ()
    if not loss.quadratic:
        return Data(A, b, config.intercept, offset=offset, loss=loss, baselines=baselines)
    b = b if offset is None else b - offset
    if config.intercept and not sp.issparse(A):
        return Data(A - A.mean(axis=0, dtype=float), b - b.mean(), baselines=baselines)
    return Data(A, b, config.intercept, baselines=baselines)


class Instance:
    """The sampled rows and the problem. What is dear is computed on first use, and then kept."""

    def __init__(self, sample: Sample, config: Config, trial: Trial) -> None:
        by_kind = {spec.kind: spec for spec in config.problem}
        spec = by_kind.get(trial.problem, config.problem[0])  # A trial may solve nothing.
        self.data, self._stated = _data_of(sample, config, trial), spec.statement()
        self._names = sample.dataset.columns
        if isinstance(self._stated, SVM):
            self.data = Data(*dual_data(self.data.A, self.data.b, self._stated.C))
            self._stated, self._names = Simplex(), None
        self.matrix = ours.matrix_of(self.data)
        self._subproblem = config.subproblem

    @property
    def A(self) -> Any:
        return self.data.A

    @cached_property
    def _objective(self) -> Objective:
        return objective_of(self.matrix, self._stated, self.data.loss)

    @cached_property
    def statement(self) -> Statement | None:
        """As a user would pass it to `solve`. λ is absolute, so that nobody pays for λ_max."""
        stated, bound = self._stated, self._objective.h
        if isinstance(stated, L1) and isinstance(bound, Separable):
            return replace(stated, relative=False, lam=float(np.max(bound.lam)))
        if isinstance(stated, ElasticNet) and isinstance(bound, Separable):
            return replace(stated, relative=False, l1=float(np.max(bound.lam)))
        return None if isinstance(stated, Separable) else stated

    @cached_property
    def problem(self) -> Regulariser:
        """The same, checked against the data."""
        return (self.statement or self._stated).bind(self.matrix.d, self.matrix.correlations)

    @property
    def statement_for_our_methods(self) -> Statement:
        """The problem with the subproblem solver that the config chose."""
        return ViaQuadprog(self.problem) if self._subproblem == "quadprog" else self.problem

    @cached_property
    def start(self) -> Array:
        """The feasible point nearest 0, from which the methods start."""
        objective = self._objective
        return objective.loss.coefficients(objective.data, start_at(objective).x)

    @cached_property
    def _dense(self) -> Array:
        require_memory(self.matrix.n * self.matrix.d, "a dense copy of A", "Use a tuned sketch.")
        return self.A.toarray()

    def data_for(self, sketch: str) -> Data:
        """A is made dense for a textbook sketch."""
        is_made_dense = sketch in TEXTBOOK and sp.issparse(self.A)
        return self.data._replace(A=self._dense) if is_made_dense else self.data

    @cached_property
    def _optimum_or_fault(self) -> Optimum | Failure:
        try:
            return Optimum.of(self._objective, self._names)
        except Failure as fault:
            return fault

    @property
    def optimum(self) -> Optimum:
        """A search that failed is not made again for the next trial."""
        if isinstance(self._optimum_or_fault, Failure):
            raise self._optimum_or_fault
        return self._optimum_or_fault

    def errors_of(self, x: Array) -> Errors:
        return self.optimum.errors_of(x)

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
