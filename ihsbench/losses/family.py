"""The losses that are statistical models, and so have means, scores and standard errors."""

from abc import abstractmethod

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.losses.base import Loss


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

    @abstractmethod
    def null_deviance(self, b: Array, weights: Array, offsets: Array | float) -> float:
        """That of an intercept alone."""
