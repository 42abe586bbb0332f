import math

import pytest

from jaxpareto.common.numerals import rounded, with_interval


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.000012345, "1.23e-05"),
        (0.5, "0.5"),
        (-12.345, "-12.3"),
        (999.6, "1,000"),
        (123456.0, "123,000"),
        (2.5e9, "2.5e+09"),
        (math.inf, "inf"),
    ],
)
def test_a_number_has_three_digits(value, text):
    assert rounded(value) == text


def test_an_interval_is_in_order_or_said_to_be_missing():
    assert with_interval(-2.0, -1.23456, -3.0) == "-2 (-3 to -1.235)"
    assert with_interval(2.0, math.nan, 3.0) == "2 (no interval)"
