"""An instance whose work is to choose LASSO's λ by cross-validation, and then to fit at it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.methods import by_estimator
from ihsbench.bench.experiments.optimum import Errors
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import L1, Separable

LAMBDAS = 100


@dataclass(eq=False)
class Validation(Instance):
    """An answer is the final x, followed by the mean held-out error at each λ.

    The grid falls from λ_max to the problem's λ, and the folds are consecutive. The true held-out
    errors are taken to be our estimator's: that a rival's approach them is the check.
    """

    def __post_init__(self) -> None:
        assert isinstance(self.problem, Separable)
        largest = np.abs(self.matrix.correlations()).max()
        lambdas = np.geomspace(largest, self.problem.lam, LAMBDAS)
        self.data = self.data._replace(lambdas=lambdas, folds=self.config.folds or 0)

    @cached_property
    def start(self) -> Array:
        return np.zeros(self.matrix.d + LAMBDAS)

    @cached_property
    def _held_out(self) -> Array:
        return by_estimator(self.data, self.problem)[-LAMBDAS:]

    @cached_property
    def _final_fit(self) -> Instance:
        chosen = float(self.data.lambdas[self._held_out.argmin()])
        return Instance(self.data, L1(chosen), self.config)

    def errors_of(self, x: Array) -> Errors:
        """The error is that of the final fit or of a held-out error, whichever is the larger."""
        errors = self._final_fit.errors_of(x[:-LAMBDAS])
        miss = float(np.abs(x[-LAMBDAS:] / self._held_out - 1).max())
        return replace(errors, error=max(miss, errors.error))
