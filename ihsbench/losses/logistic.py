"""Logistic regression: the mean is 1 / (1 + exp(−η)). A target of −1 counts as 0."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, xlogy

from ihsbench.kernels.arrays import Array
from ihsbench.losses.curved import Curved
from ihsbench.losses.family import Family
from ihsbench.matrices.passes import Formula


@dataclass(frozen=True)
class Logistic(Curved, Family):
    name = "logistic"
    classifies = True
    formula = Formula(name)

    def invalid_targets(self, b: Array) -> tuple[Array, str]:
        wrong = np.abs(b) != 1 if (b == -1).any() else (b < 0) | (b > 1)
        return wrong, "targets from 0 to 1, or else only −1 and +1"

    def deviance_constant(self, b: Array, weights: Array) -> float:
        mixed = (b > 0) & (b < 1)
        share = b[mixed]
        return float(weights[mixed] @ (xlogy(share, share) + xlogy(1 - share, 1 - share)))

    def score_parts(self, b: Array, offsets: Array | float) -> tuple[Array, Array]:
        share = np.maximum(b, 0)
        return share * expit(-offsets), (1 - share) * expit(offsets)

    def recession_direction(self, b: Array) -> Array:
        return (b == 1) * 1.0 - (b <= 0)

    def mean(self, eta: Array) -> Array:
        return expit(eta)

    def deviances(self, eta: Array, b: Array) -> Array:
        share = np.maximum(b, 0)
        entropy = xlogy(share, share) + xlogy(1 - share, 1 - share)
        return 2 * (np.logaddexp(0, eta) - share * eta + entropy)

    def null_deviance(self, b: Array, weights: Array, offsets: Array | float) -> float:
        return float(weights @ self.deviances(self.null_eta(b, weights, offsets), b))

    def derivatives(self, eta: Array, b: Array) -> tuple[Array, Array]:
        return np.maximum(b, 0) - expit(eta), self.information(eta)

    def information(self, eta: Array) -> Array:
        return expit(eta) * expit(-eta)


LOGISTIC = Logistic()
