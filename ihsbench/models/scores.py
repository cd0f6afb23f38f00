"""How well a model fits."""

from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import EPS, Array
from ihsbench.losses.family import Family


class Scores(NamedTuple):
    """For least squares."""

    r2: float  # against the mean of b, with or without an intercept; NaN if b is constant
    rmse: float

    def __str__(self) -> str:
        return f"R² {shown(self.r2)}, RMSE {self.rmse:.6g}"


class Deviances(NamedTuple):
    deviance_explained: float  # against an intercept alone, with the same offsets
    mean_deviance: float

    def __str__(self) -> str:
        explained = shown(self.deviance_explained)
        return f"deviance explained {explained}, mean deviance {self.mean_deviance:.6g}"


class ClassScores(NamedTuple):
    deviance_explained: float
    log_loss: float
    accuracy: float
    commonest: float  # the accuracy of always guessing the commonest class
    auc: float = np.nan  # of two classes

    def __str__(self) -> str:
        fit = f"deviance explained {shown(self.deviance_explained)}, log loss {self.log_loss:.6g}"
        fit = f"AUC {self.auc:.4f}, {fit}" if np.isfinite(self.auc) else fit
        guess = f"always guessing the commonest class gets {self.commonest:.2%}"
        return f"{fit}, accuracy {self.accuracy:.2%} ({guess})"


AnyScores = Scores | Deviances | ClassScores


def shown(share: float) -> str:
    return f"{share:.6g}" if np.isfinite(share) else "undefined"


def of_squares(rss: float, b: Array, weights: Array | None = None) -> Scores:
    """From the weighted sum of squared residuals."""
    mse = rss / (len(b) if weights is None else weights.sum())
    variance = np.average((b - np.average(b, weights=weights)) ** 2, weights=weights)
    return Scores(float(1 - mse / variance) if variance else np.nan, float(np.sqrt(mse)))


def scores(
    loss: Family, eta: Array, b: Array, weights: Array | None = None, offsets: Array | None = None
) -> AnyScores:
    """η includes the offsets. Classes count from 0."""
    w = np.ones(len(b)) if weights is None else weights
    deviance = float(w[w > 0] @ loss.deviances(eta, b)[w > 0])
    if loss.quadratic:
        return of_squares(deviance, b if offsets is None else b - offsets, weights)
    null = loss.null_deviance(b, w, 0.0 if offsets is None else offsets)
    explained = 1 - deviance / null if null > EPS * w.sum() else np.nan
    if not loss.classifies or (b != np.rint(b)).any():
        return Deviances(explained, deviance / w.sum())
    right, commonest = w @ (guesses(eta) == b), np.bincount(b.astype(int), w).max()
    log_loss, accuracy, guess = (np.array([deviance / 2, right, commonest]) / w.sum()).tolist()
    ranking = auc(eta, b, w) if eta.ndim == 1 else np.nan
    return ClassScores(explained, log_loss, accuracy, guess, ranking)


@np.errstate(invalid="ignore")
def auc(eta: Array, b: Array, weights: Array) -> float:
    """The chance that a row of the second class outranks one of the first. Ties count half."""
    ranks = np.unique(eta, return_inverse=True)[1]
    first, second = np.bincount(ranks, weights * (b < 1)), np.bincount(ranks, weights * (b == 1))
    return float(second @ (np.cumsum(first) - first / 2) / (first.sum() * second.sum()))


def null_deviance(loss: Family, b: Array, weights: Array | None, offsets: Array | None) -> float:
    """The mean deviance of an intercept alone."""
    w, added = np.ones(len(b)) if weights is None else weights, 0.0 if offsets is None else offsets
    return loss.null_deviance(b, w, added) / w.sum()


def guesses(eta: Array) -> Array:
    """The likeliest class of each row, counting from 0."""
    return eta.argmax(axis=1) if eta.ndim == 2 else (eta > 0).astype(int)


def probabilities(loss: Family, eta: Array) -> Array:
    """With a column for each class."""
    return loss.mean(eta if eta.ndim == 2 else np.column_stack([-eta, eta]))
