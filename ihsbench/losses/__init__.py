"""Losses: what it costs to fit a row by η = aᵀx + c when its target is b.

To add one, write a module with a subclass of `Loss`, and give it to an `Objective`. Solvers reach
a loss only through that. One that is not `quadratic` also needs a solver that takes it.
"""

from abc import ABC, abstractmethod

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.base import Matrix, Point


class Loss(ABC):
    """Σ wᵢ ℓ(ηᵢ, bᵢ), where ℓ is half the deviance."""

    name: str
    quadratic: bool  # If so its Hessian is the same everywhere, and a line search needs no pass.

    @abstractmethod
    def evaluate(self, data: Matrix, x: Array) -> Point:
        """Its value and slope at x, in one pass."""

    @abstractmethod
    def local(self, data: Matrix, at: Point | None) -> Matrix:
        """√(w · ℓ″) A as a view, whose Gram matrix is the Hessian at this point."""

    @abstractmethod
    def intercept(self, data: Matrix, x: Array) -> float:
        """The best c for this x."""
