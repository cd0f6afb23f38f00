"""What every loss provides."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.inputs import vector
from ihsbench.matrices.point import Point
from ihsbench.matrices.views import Centred


class Loss(ABC):
    """Σ wᵢ ℓ(ηᵢ, bᵢ), where ℓ is half the deviance."""

    name: str
    quadratic: bool  # If so its Hessian is the same everywhere, and a line search needs no pass.

    def centred(self, data: Matrix) -> Matrix:
        """The data for a model with an intercept."""
        return Centred(data)

    def bind(self, data: Matrix) -> Self:
        """The loss with whatever it must know of this data, such as the classes. It checks b."""
        return self

    def check(self, b: Array, first_row: int = 0) -> None:  # noqa: B027 (by default all will do)
        """Raise if a target is outside its range."""

    @abstractmethod
    def evaluate(self, data: Matrix, x: Array, intercept: float | None = None) -> Point:
        """Its value and slope at x. That takes one pass, given a guess at the best intercept."""

    @abstractmethod
    def local(self, data: Matrix, at: Point | None) -> Matrix:
        """√(w · ℓ″) A as a view, whose Gram matrix is the Hessian at this point."""

    @abstractmethod
    def intercept(self, data: Matrix, x: Array, at: Point | None) -> Any:
        """The best c for this x, which is that of `at` if a pass has been made there."""

    # A solver's variables are the coefficients, unless there are several classes.

    def in_variables(self, data: Matrix) -> Matrix:
        """The data with a column for each variable."""
        return data

    def variables(self, data: Matrix, x0: ArrayLike | None) -> Array:
        """From a user's coefficients, which are zero by default."""
        return np.zeros(data.d) if x0 is None else vector("x0", x0, data.d, "column of A").copy()

    def coefficients(self, data: Matrix, x: Array) -> Array:
        return x
