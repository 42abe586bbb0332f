import numpy as np
import pandas as pd
import pytest
import xarray

from jaxpareto.coordinates.seasons import Season, running_sums
from jaxpareto.coordinates.timing import row_numbers

ALL = pd.date_range("1999-01-01", "2004-12-31")


@pytest.mark.parametrize("days", [1, 2, 5, 40])
def test_running_sums_are_those_of_pandas_and_cross_no_gap(days):
    generator = np.random.default_rng(days)
    dates = ALL[ALL.month.isin([12, 1]) & (generator.random(len(ALL)) > 0.01)]
    x = pd.DataFrame(generator.random((len(dates), 2)), dates).mask(lambda x: x < 0.005)
    expected = x.rolling(f"{days}D", min_periods=days).sum()
    sums = running_sums(x.to_numpy(), row_numbers(dates, len(x)), days)
    np.testing.assert_allclose(sums, expected)


@pytest.mark.parametrize(
    ("months", "length", "first", "breaks", "longest"),
    [
        (range(1, 13), 365, (1, 1), 0, 365),
        ([12, 1, 2], 90, (12, 1), 1, 90),
        ([1, 7, 8], 93, (7, 1), 2, 62),
    ],
)
def test_a_season_is_what_the_record_holds(months, length, first, breaks, longest):
    dates = ALL[ALL.month.isin(months)].delete([40, 41])
    season = Season.of(dates)
    month, day = season.months_and_days
    assert (len(season.days), season.breaks, season.longest) == (length, breaks, longest)
    assert (month[0], day[0]) == first
    assert np.all(dates.month.to_numpy()[season.rows] == month)
    assert np.all(dates.day.to_numpy()[season.rows] == day)
    assert len(np.unique(season.rows[season.is_own])) == season.is_own.sum()


def test_a_models_calendar_keeps_its_year():
    season = Season.of(xarray.date_range("2000", periods=1080, calendar="360_day", use_cftime=True))
    assert season.rows.shape == (3, 360) and season.is_own.all()
    assert season.day_of_year[0] == 1 and season.day_of_year[-1] == 364
