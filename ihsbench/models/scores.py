"""How well a model fits, as scikit-learn measures it."""

from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array


class Scores(NamedTuple):
    r2: float  # against the mean of b, with or without an intercept; NaN if b is constant
    rmse: float

    def __str__(self) -> str:
        r2 = f"{self.r2:.6g}" if np.isfinite(self.r2) else "undefined"
        return f"R² {r2}, RMSE {self.rmse:.6g}"


def scores(rss: float, b: Array, weights: Array | None = None) -> Scores:
    """From the weighted sum of squared residuals."""
    mse = rss / (len(b) if weights is None else weights.sum())
    variance = np.average((b - np.average(b, weights=weights)) ** 2, weights=weights)
    return Scores(float(1 - mse / variance) if variance else np.nan, float(np.sqrt(mse)))
