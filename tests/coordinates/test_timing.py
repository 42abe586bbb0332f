"""The length of a row and of a year."""

import numpy as np
import pandas as pd
import pytest

from jaxpareto.coordinates.timing import Timing
from tests.support import approx


def dates(freq, months=range(1, 13), share=1.0):
    index = pd.date_range("1990-01-01", "2001-12-31 23:00", freq=freq)
    return index[index.month.isin(months) & (np.random.default_rng(0).random(len(index)) < share)]


@pytest.mark.parametrize(
    ("index", "rows", "text"),
    [
        (dates("D", [12, 1, 2]), 90.25, "9 days"),
        (dates("D", [1, 3]), 62, "9 days"),
        (dates("D", share=0.8), 365.25, "9 days"),
        (dates("D").tz_localize("Europe/Dublin"), 365.25, "9 days"),
        (dates("6h", [6, 7, 8]), 368, "9 rows of 6 hours"),
        (dates("6h")[dates("6h").hour > 0], 3 * 365.25, "9 rows of 6 hours"),
        (dates("W"), 365.25 / 7, "9 weeks"),
        (dates("MS"), 12, "9 months"),
    ],
)
def test_the_dates_give_the_step_and_the_year(index, rows, text):
    timing = Timing.of(index)
    assert (timing.per_year(None), timing.describe(9)) == (approx(rows), text)
