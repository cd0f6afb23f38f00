"""The losses that are statistical models, and so have means, scores and standard errors."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.losses.base import Loss
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.passes import Formula


class Family(Loss):
    has_dispersion = False  # whether the variance has a factor that must be estimated
    classifies = False  # whether the means are the probabilities of classes
    formula: ClassVar[Formula]

    @property
    def classes(self) -> int:
        """How many η a row has."""
        return 1

    def deviance_constant(self, b: Array, weights: Array) -> float:
        """The term in b alone that the compiled formula leaves out of Σ wℓ."""
        return 0.0

    @abstractmethod
    def null_intercepts(self, centred: Matrix) -> Array:
        """For each class, about the best at x = 0."""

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
        """−ℓ′ and ℓ″ of each row. These suit a canonical link only: any other overrides them."""
        return b - self.mean(eta), self.information(eta)

    def bind_to_fold(self, data: Matrix) -> Self:
        """As `bind`, for training rows that may lack some of the classes."""
        return self.bind(data)

    @abstractmethod
    def null_deviance(self, b: Array, weights: Array, offsets: Array | float) -> float:
        """That of an intercept alone."""
