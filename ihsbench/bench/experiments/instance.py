"""One trial's data and its reference solution. Nothing here is on the clock."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from ihsbench.bench.experiments.config import Config
from ihsbench.bench.experiments.optimum import Errors, Optimum
from ihsbench.bench.experiments.rivals.data import Data
from ihsbench.bench.experiments.textbook import TEXTBOOK
from ihsbench.errors import Failure
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.matrices.base import Matrix
from ihsbench.problems.base import Regulariser, Statement
from ihsbench.problems.budget import Simplex
from ihsbench.problems.separable import L1, ElasticNet, Separable
from ihsbench.problems.svm import SVM, dual_data
from ihsbench.solvers import rank
from ihsbench.solvers.objective import Objective, TrueHessian
from ihsbench.solvers.solve import objective_of, start_at
from ihsbench.tabular.sample import Sample


def data_of(sample: Sample, config: Config, rows: Array | None, centre: bool) -> Data:
    """The given rows of a sample, or all of them.

    For least squares the offset is subtracted from b. With `centre`, a dense A is also centred, so
    that no method has an intercept to fit.
    """
    A, b, offset, loss = sample.dataset.A, sample.dataset.b, sample.offsets, config.family
    if rows is not None:
        A, b, offset = A[rows], np.asarray(b[rows]), None if offset is None else offset[rows]
    baselines = sample.baselines if config.intercept else ()
    if not loss.quadratic:
        return Data(A, b, config.intercept, offset=offset, loss=loss, baselines=baselines)
    b = b if offset is None else b - offset
    if centre and config.intercept and not sp.issparse(A):
        return Data(A - A.mean(axis=0, dtype=float), b - b.mean(), baselines=baselines)
    return Data(A, b, config.intercept, baselines=baselines)


@dataclass(eq=False)
class Instance:
    """The sampled rows and the problem. What is dear is computed on first use, and then kept."""

    data: Data
    stated: Statement
    config: Config
    names: list[str] | None = None  # of the columns
    solution: Array | None = None  # x*, if another process has found it
    # For each rival that has been raced here, the forms that came near to being its fastest, each
    # with the digits of the tolerance at which its next trial starts.
    contenders: dict[str, dict[tuple[str, str], int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.stated, SVM):  # It is raced as its dual.
            self.data = Data(*dual_data(self.data.A, self.data.b, self.stated.C))
            self.stated, self.names = Simplex(), None

    def for_worker(self, solves: bool) -> Self:
        """A copy that holds only the data and x*, and so is quick to send."""
        return replace(self, solution=self.optimum.point.x if solves else None)

    @cached_property
    def matrix(self) -> Matrix:
        return self.data.matrix()

    @cached_property
    def _objective(self) -> Objective:
        return objective_of(self.matrix, self.stated, self.data.loss)

    @cached_property
    def statement(self) -> Statement | None:
        """The problem as a user would pass it to `solve`, with a relative λ made absolute."""
        stated, bound = self.stated, self._objective.h
        if isinstance(stated, L1) and isinstance(bound, Separable):
            return replace(stated, relative=False, lam=float(np.max(bound.lam)))
        if isinstance(stated, ElasticNet) and isinstance(bound, Separable):
            return replace(stated, relative=False, l1=float(np.max(bound.lam)))
        return None if isinstance(stated, Separable) else stated

    @cached_property
    def problem(self) -> Regulariser:
        """`statement`, checked against the data and ready for a solver."""
        return (self.statement or self.stated).bind(self.matrix.d, self.matrix.correlations)

    @cached_property
    def start(self) -> Array:
        """The feasible point nearest 0, from which the methods start."""
        objective = self._objective
        return objective.loss.coefficients(objective.data, start_at(objective).x)

    @cached_property
    def _dense(self) -> Array:
        require_memory(self.matrix.n * self.matrix.d, "a dense copy of A", "Use a tuned sketch.")
        return self.data.A.toarray()

    def data_for(self, sketch: str) -> Data:
        """The data in the layout that a sketch takes, which is dense for a textbook one."""
        is_made_dense = sketch in TEXTBOOK and sp.issparse(self.data.A)
        return self.data._replace(A=self._dense) if is_made_dense else self.data

    @cached_property
    def _optimum_or_fault(self) -> Optimum | Failure:
        if self.solution is not None:
            return Optimum(self._objective, self._objective.evaluate(self.solution))
        try:
            return Optimum.of(self._objective, self.names)
        except Failure as fault:
            return fault

    @property
    def optimum(self) -> Optimum:
        """x*. If it could not be found, every trial gets that failure without a new search."""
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
