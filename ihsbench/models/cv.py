"""Choose λ by cross-validation, and fit all the rows with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from ihsbench.errors import InputError
from ihsbench.kernels import threads
from ihsbench.kernels.arrays import Array
from ihsbench.models.fit import Fit, FitSpec, fit_data
from ihsbench.models.folds import Folds, Moments
from ihsbench.models.path import PenaltyPath, path
from ihsbench.problems.separable import lambda_max
from ihsbench.solvers.rank import nonzero
from ihsbench.solvers.settings import Settings
from ihsbench.solvers.solve import in_variables, null_descent, start_at

COUNT, SPAN = 100, 1e-3  # of the default grid: its values, and its last over its first
LEAST = 1e-15  # stands for a λ_max of zero


@dataclass(frozen=True)
class Curve:
    """The held-out errors along one path."""

    penalty_path: PenaltyPath
    lambdas: Array  # falling, for all the rows, with no factor of 1/n
    errors: Array  # the mean deviance, or squared error, by λ and fold

    @property
    def mse(self) -> Array:
        return self.errors.mean(axis=1)

    @property
    def best(self) -> int:
        return int(np.argmin(self.mse))


def default_grid(
    folds: Folds, penalty_path: PenaltyPath, count: int = COUNT, span: float | None = None
) -> Array:
    """From λ_max down. Ridge has none, so its grid covers the eigenvalues of AᵀA."""
    unit = penalty_path.at(1.0)
    objective = in_variables(folds.data, unit, folds.whole.loss)
    if np.any(penalty_path.varying.lam):
        top = max(
            lambda_max(null_descent(objective), unit),
            LEAST * folds.whole.summary.weight,
        )
        return np.geomspace(top, top * (span or SPAN), count)
    least, most = _spectrum(folds, penalty_path.varying.ridge)
    if start := start_at(objective).point:  # The rows then weigh their curvature.
        least, most = np.array([least, most]) * start.fit_squares / folds.whole.summary.weight
    return np.geomspace(10 * most, 10 * most * span if span else least / 1000, count)


def _spectrum(folds: Folds, weights: Array | float) -> tuple[float, float]:
    """Its ends, less the zeros, for the penalised columns. With many, the diagonal stands in."""
    squares = folds.whole.summary.squares
    penalised = np.flatnonzero(squares * weights > 0)
    if not len(penalised):
        return 1.0, 1.0
    roots = np.sqrt(np.broadcast_to(weights, len(squares))[penalised])
    values = np.sort(squares[penalised] / roots**2)
    if isinstance(folds.whole, Moments):
        values = la.eigvalsh(folds.whole.gram_of(penalised) / roots / roots[:, None])
    return values[nonzero(values)][0], values[-1]


def cross_validate(
    folds: Folds,
    penalty_paths: Sequence[PenaltyPath],
    grids: Sequence[Array],
    by_row: bool | None = None,
) -> list[Curve]:
    """A penalty that is `by_row` shrinks with a fold's share of the rows.

    By default an ℓ1 penalty is, and a ridge is not, as with scikit-learn's alpha.
    """
    whole = folds.whole.summary.weight

    def errors_of(k: int) -> list[Array]:
        training, held_out = folds.each[k]()
        errors = []
        for penalty_path, lambdas in zip(penalty_paths, grids, strict=True):
            shrinks = np.any(penalty_path.varying.lam) if by_row is None else by_row
            share = training.summary.weight / whole if shrinks else 1.0
            errors.append(held_out(path(training, penalty_path, share * lambdas)))
        return errors

    with threads.serial_blas():
        by_fold = threads.each(errors_of, len(folds.each), in_parallel=not folds.data.streamed)
    by_penalty_path = (np.column_stack(errors) for errors in zip(*by_fold, strict=True))
    return list(map(Curve, penalty_paths, grids, by_penalty_path))


def fit_best(folds: Folds, curve: Curve, settings: Settings, began: float) -> Fit:
    """An ordinary solve, which is certified against the data."""
    if not np.isfinite(curve.mse).all():
        raise InputError("a fold's error is not finite. Check the weights, or use other folds.")
    penalty = curve.penalty_path.at(curve.lambdas[curve.best])
    spec = FitSpec(penalty, settings, folds.data.centred, loss=folds.loss)
    return fit_data(folds.data, spec, began)
