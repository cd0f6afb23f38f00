"""exp and log with no branch and no call, so that a kernel's loop over them is vectorised.

Both are within a few units in the last place.
"""

import math

import numpy as np

from ihsbench.kernels.compiler import specialised

LARGEST = 700.0  # An argument of exp is held within this, so that the result stays a normal number.
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest whole number in the low bits.
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # The first part's multiples are exact.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(9, -1, -1))


@specialised
def exp(x: float) -> float:
    """eˣ = 2ᵏ · eʳ, where k is whole and |r| ≤ ½ log 2."""
    x = LARGEST if x > LARGEST else x
    x = -LARGEST if x < -LARGEST else x
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    power_of_two = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return _polynomial(_EXP_SERIES, x - k * _LOG_2[0] - k * _LOG_2[1]) * power_of_two


@specialised
def log1p(x: float) -> float:
    """log(1 + x) for x from 0 to 1, as 2 atanh(x / (2 + x)), or from log 2 if that is nearer."""
    is_high = 1.0 if x > math.sqrt(2) - 1 else 0.0
    s = (x - is_high) / (2 + is_high + x)
    return is_high * math.log(2) + s * _polynomial(_ATANH_SERIES, s * s)


@specialised
def _polynomial(coefficients: tuple, x: float) -> float:
    """The highest power comes first, and is odd. Two chains of Horner's rule halve the wait."""
    odd, even = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd, even = odd * (x * x) + coefficients[k], even * (x * x) + coefficients[k + 1]
    return odd * x + even
