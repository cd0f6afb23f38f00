"""The SVM's loss, ℓ = ½ max(0, 1 − bη)², for targets of −1 and +1 and no intercept."""

from dataclasses import dataclass
from typing import NamedTuple, Self

from ihsbench.losses.curved import Curved
from ihsbench.matrices.base import Matrix


class HingeFormula(NamedTuple):
    def rowwise(self, eta: float, b: float) -> tuple[float, float, float]:
        inside = 1.0 if b * eta < 1 else 0.0
        slope = inside * (eta - b)
        return slope * slope / 2, slope, inside


@dataclass(frozen=True)
class SquaredHinge(Curved):
    name = "squared hinge"
    formula = HingeFormula()

    def on(self, data: Matrix) -> Self:
        data.summary()  # It refuses NaN in A.
        return self
