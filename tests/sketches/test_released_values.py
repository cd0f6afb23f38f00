"""A seed must give the sketch that it gave in the first release, which computed these values."""

import numpy as np
import pytest
import scipy.sparse as sp

import ihsbench as ib

# The family, m and the seed; then SA[0, 0], SA[-1, 1] and the sum of SA's squares.
RELEASED = [
    ("countsketch", 5, 0, [-52.0, 2591.0, 10597074.0]),
    ("countsketch", 200, 1, [-3.0, 275.0, 11238226.0]),
    ("countsketch", 1100, 2**40, [2.0, 117.0, 10409392.0]),
    ("sjlt", 5, 0, [95.0, 101.0, 6881054.0]),
    ("sjlt", 200, 1, [6.0, -103.5, 9897948.5]),
    ("sjlt", 1100, 2**40, [6.5, 34.0, 10514437.0]),
    ("srht", 5, 0, [-141.319496178, -118.064389212, 23496624.8]),
    ("srht", 200, 1, [29.98132752231, -90.08540392317, 10820082.34]),
    ("srht", 1100, 2**40, [-1.748765798551, 97.02635068512, 9449422.138182]),
    ("gaussian", 5, 0, [-9.090187209719, -1207.983074787, 2373860.025515]),
    ("gaussian", 200, 1, [2.889473734041, 478.336403013, 9490748.926832]),
    ("gaussian", 1100, 2**40, [2.864215316634, 63.08841202689, 9672471.112244]),
]


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(("kind", "m", "seed", "expected"), RELEASED)
def test_a_seed_gives_its_released_sketch(kind, m, seed, expected, form, native):
    A = np.arange(1.0, 3001.0)[:, None] % [7, 101]
    SA = ib.sketch(form(A), kind, m, seed=seed)
    found = [SA[0, 0], SA[-1, 1], np.sum(SA**2)]
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)
