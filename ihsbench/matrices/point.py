"""What one pass over the data tells about an x: the loss there, and its derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ihsbench.kernels.arrays import Array
from ihsbench.matrices.summary import Summary


@dataclass(frozen=True)
class Expansion:
    """The rest of the second-order Taylor expansion at x, of a loss that is not quadratic."""

    x: Array
    intercept: float  # the one that the pass used, for the columns as they are shifted
    fits_intercept: bool
    sums: Summary  # of the rows with weights wℓ″ and targets −ℓ′ / ℓ″, as in IRLS
    magnitude: float  # of the terms of the loss, which sets its own rounding
    curvatures: Array | None  # each row's wℓ″, unless the rows are on a cluster

    @cached_property
    def about_means(self) -> Summary:
        return self.sums.centred_roughly() if self.fits_intercept else self.sums

    @property
    def intercept_step(self) -> float:
        """Newton's step in the intercept alone, cut to at most 1.

        That lowers any loss whose curvature changes by no more than a factor e for a unit of η.
        """
        return min(1.0, max(-1.0, float(self.sums.target_mean))) if self.fits_intercept else 0.0

    def intercept_at(self, z: Array) -> float:
        """About the best one for a z near x."""
        if not self.fits_intercept:
            return 0.0
        return float(self.intercept + self.intercept_step - self.sums.means @ (z - self.x))


@dataclass(frozen=True)
class Point:
    """What one pass over the data tells about x."""

    x: Array
    descent: Array  # minus the loss's gradient: for least squares, Aᵀ(b − Ax)
    deviance: float  # twice the loss: for least squares, ‖b − Ax‖²
    fit_squares: float  # the square of what errors are relative to: ‖Ax‖², or else Σ wℓ″
    expansion: Expansion | None = None

    @property
    def curved(self) -> Expansion:
        """The `expansion`, where the loss is known not to be quadratic."""
        assert self.expansion is not None
        return self.expansion

    @property
    def is_interpolated(self) -> bool:
        """Whether its values come from passes on either side, and so are only nearly right."""
        return not np.array_equal(self.x, self.curved.x)

    def for_columns(self, chosen: Array) -> "Point":
        """x must be zero in the other columns."""
        seen = self.expansion
        seen = seen and replace(seen, x=seen.x[chosen], sums=seen.sums.for_columns(chosen))
        return replace(self, x=self.x[chosen], descent=self.descent[chosen], expansion=seen)

    @classmethod
    def unpack(cls, x: Array, sums: Array) -> "Point":
        """From the d + 2 sums that `Rows.gradient_sums` returns."""
        return cls(x, sums[:-2], float(sums[-2]), float(sums[-1]))
