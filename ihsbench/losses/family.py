"""The losses that are statistical models, and so have means, scores and standard errors."""

from abc import abstractmethod
from typing import Self

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.losses.base import Loss
from ihsbench.matrices.base import Matrix


class Family(Loss):
    has_dispersion = False  # whether the variance has a factor that must be estimated
    classifies = False  # whether the means are the probabilities of classes

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """The inverse of the link."""

    @abstractmethod
    def deviances(self, eta: Array, b: Array) -> Array:
        """2ℓ for each row."""

    def coded(self, b: Array) -> Array:
        """The targets as `deviances` takes them."""
        return b

    def information(self, eta: Array) -> Array:
        """The expected ℓ″ of each row."""
        return np.ones_like(eta)

    def derivatives(self, eta: Array, b: Array) -> tuple[Array, Array]:
        """−ℓ′ and ℓ″ of each row. These are the ones for a canonical link."""
        return b - self.mean(eta), self.information(eta)

    def on_fold(self, data: Matrix) -> Self:
        """As `on`, for training rows that may lack some of the classes."""
        return self.on(data)

    @abstractmethod
    def null_deviance(self, b: Array, weights: Array, offsets: Array | float) -> float:
        """That of an intercept alone."""
