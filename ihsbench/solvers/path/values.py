"""The problem along a path, and its solutions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.problems.separable import Separable


@dataclass(frozen=True)
class PenaltyPath:
    """The problem at each λ: `fixed`, with λ times the penalties of `varying` added."""

    fixed: Separable
    varying: Separable

    @classmethod
    def of(cls, unit: Separable) -> "PenaltyPath":
        """λ multiplies the whole penalty."""
        return cls(Separable(0.0, 0.0, unit.lower, unit.upper), Separable(unit.lam, unit.ridge))

    def at(self, lam: float) -> Separable:
        fixed, varying = self.fixed, self.varying
        return Separable(
            lam * varying.lam, fixed.ridge + lam * varying.ridge, fixed.lower, fixed.upper
        )

    def times(self, share: float) -> "PenaltyPath":
        """With each λ standing for this share of itself."""
        varying = Separable(share * self.varying.lam, share * self.varying.ridge)
        return PenaltyPath(self.fixed, varying)

    def on_scaled(self, scale: Array) -> "PenaltyPath":
        """The same penalties on the columns divided by `scale`. Bounds keep their units."""
        if (scale == 1).all():
            return self
        parts = self.fixed, self.varying
        return PenaltyPath(
            *(Separable(x.lam * scale, x.ridge * scale**2, x.lower, x.upper) for x in parts)
        )

    def restricted(self, columns: Array) -> "PenaltyPath":
        return PenaltyPath(self.fixed.restricted(columns), self.varying.restricted(columns))


class Path(NamedTuple):
    """One fit's solutions, in the data's own units. With no classes, that axis has length one."""

    columns: Array  # Every other coefficient is zero.
    coefs: Array  # by λ, column and class
    intercepts: Array  # by λ and class
    unsure: Array  # marks the λ whose solution may be wrong

    def on_all(self, d: int) -> "Path":
        """With a coefficient for each of A's d columns."""
        coefs = np.zeros((len(self.coefs), d, self.coefs.shape[2]))
        coefs[:, self.columns] = self.coefs
        return self._replace(columns=np.arange(d), coefs=coefs)

    def at(self, places: Array | list[int] | slice) -> "Path":
        """For some of the λ."""
        return Path(self.columns, self.coefs[places], self.intercepts[places], self.unsure[places])

    def model(self, place: int, d: int) -> tuple[Array, Array]:
        """The coefficients and the intercept at one λ, shaped as in a `Result`."""
        coefs, intercept = self.at([place]).on_all(d).coefs[0], self.intercepts[place]
        return (coefs, intercept) if len(intercept) > 1 else (coefs[:, 0], intercept[0])
