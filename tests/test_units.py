import math

import pytest

from ihsbench.units import span


@pytest.mark.parametrize(
    ("ratios", "words"),
    [
        ([1.6, 1.4, 1.5], "1.4 to 1.6×"),
        ([1.41, 1.42], "1.4×"),
        ([3.9, math.inf], "at least 3.9×"),
        ([0, 0.93], "at most 0.93×"),
    ],
)
def test_a_range_of_ratios_is_open_where_one_side_never_finished(ratios, words):
    assert span(ratios) == words


def test_a_share_can_be_zero():
    assert span([0, 55], "{}%".format) == "0 to 55%"
