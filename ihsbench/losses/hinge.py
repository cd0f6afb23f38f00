"""The SVM's loss, ℓ = ½ max(0, 1 − bη)², for targets of −1 and +1 and no intercept."""

from dataclasses import dataclass
from typing import Self

from ihsbench.losses.curved import Curved
from ihsbench.matrices.base import Matrix
from ihsbench.matrices.passes import Formula


@dataclass(frozen=True)
class SquaredHinge(Curved):
    name = "squared hinge"
    formula = Formula(name)

    def bind(self, data: Matrix) -> Self:
        data.summary()  # It refuses NaN in A.
        return self
