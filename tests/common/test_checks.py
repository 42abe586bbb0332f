"""The checks that all arguments share."""

import numpy as np
import pytest

from jaxpareto.common.checks import check_choice, check_count, check_probability


@pytest.mark.parametrize("value", [0, 6, 2.5, "3", None, np.nan])
def test_a_bad_count_is_refused_by_name(value):
    with pytest.raises((ValueError, TypeError), match="at_least"):
        check_count("at_least", value, 1, 5)


@pytest.mark.parametrize("value", [0, 1, 95, -0.5, np.nan])
def test_a_bad_probability_is_refused_by_name(value):
    with pytest.raises(ValueError, match="level"):
        check_probability("level", value)


def test_a_bad_choice_comes_with_the_good_ones():
    with pytest.raises(ValueError, match=r"risk.*max.*min"):
        check_choice("risk", "most", ("max", "min"))
