"""A residual whose cancellation loses no digits."""

import numpy as np

from ihsbench.kernels.arrays import Array

SPLITTER = 2.0**27 + 1  # Veltkamp's: it cuts a float64 into two halves whose products are exact.


def exact_residual(b: Array, M: Array, x: Array) -> Array:
    """b − Mx, as if it were worked out with twice the digits and then rounded."""
    (M_high, M_low), (x_high, x_low) = _halves(M), _halves(-x)
    products = M * -x
    lost = ((M_high * x_high - products) + M_high * x_low + M_low * x_high) + M_low * x_low
    terms = np.column_stack([b, products])
    # Rounded to the last digit of a large enough power of two, the terms add up exactly.
    ceiling = np.ldexp(4.0, np.frexp(np.abs(terms).sum(axis=1, keepdims=True))[1])
    leading = (terms + ceiling) - ceiling
    return leading.sum(axis=1) + ((terms - leading).sum(axis=1) + lost.sum(axis=1))


def _halves(values: Array) -> tuple[Array, Array]:
    spread = SPLITTER * values
    high = spread - (spread - values)
    return high, values - high
