"""An instance whose work is to choose LASSO's λ by cross-validation, and then to fit at it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ihsbench.bench.experiments.instance import Instance
from ihsbench.bench.experiments.methods import by_estimator
from ihsbench.bench.experiments.optimum import Errors
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import L1, Separable

LAMBDAS = 100


@dataclass(eq=False)
class Validation(Instance):
    """An answer is the final x, followed by the mean held-out error at each λ.

    The grid falls from λ_max to the problem's λ. The rows are shuffled, and the folds are then
    consecutive. Our estimator's held-out errors serve as the true ones. The check on them is
    that an independent rival converges to the same values.
    """

    def __post_init__(self) -> None:
        self.data = self.data.rows(np.random.default_rng(0).permutation(len(self.data.b)))
        assert isinstance(self.problem, Separable) and isinstance(self.stated, L1)
        lambdas = np.geomspace(self.problem.lam / self.stated.lam, self.problem.lam, LAMBDAS)
        folds, cores = self.config.folds or 0, self.config.threads or threads.count()
        self.data = self.data._replace(lambdas=lambdas, folds=folds, threads=cores)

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
        """The largest relative error of a held-out score, or the final fit's if that is larger.

        The final fit counts only for least squares. With another loss, a rival at its default
        tolerance may fairly choose a neighbouring λ.
        """
        miss = float(np.abs(x[-LAMBDAS:] / self._held_out - 1).max())
        if not self.data.loss.quadratic:
            return Errors(miss, miss**2, float(x[-LAMBDAS:].min()))
        errors = self._final_fit.errors_of(x[:-LAMBDAS])
        return replace(errors, error=max(miss, errors.error))
