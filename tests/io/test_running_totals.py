"""Totals that build up through the day, and days that start at another hour than midnight."""

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.io.test_reanalyses import ACCUMULATED, as_grid, hourly_rain

HOUR = pd.Timedelta("1h")


def days_of(rain, start=0):
    """The sums of the whole days, of hours that are stamped at their ends."""
    groups = rain.groupby((rain.index.tz_localize(None) - (1 + start) * HOUR).floor("D"))
    return groups.sum()[1:-1]


def assert_days(data, expected):
    np.testing.assert_allclose(data.values.loc[expected.index], expected, atol=1e-12)


@pytest.mark.parametrize("offset", [-11, -3, 0, 2, 9])
@pytest.mark.parametrize("form", ["grid", "csv"])
def test_running_totals_in_any_time_zone(read, form, offset):
    rain, day = hourly_rain(days=30)
    running = rain.groupby(day).cumsum().shift(offset, freq="h")
    if form == "grid":
        data = jp.read_data(as_grid(running, **ACCUMULATED), daily="sum")
    else:
        data = read(running.to_csv(index_label="time"), None, daily="sum")
    assert_days(data, days_of(rain.shift(offset, freq="h")))
    assert f"start again after {offset % 24:02}:00" in data.summary()


def test_running_totals_on_a_clock_with_summer_time():
    rain, day = hourly_rain(days=366)
    running = rain.groupby(day).cumsum().tz_localize("UTC").tz_convert("America/New_York")
    assert_days(jp.read_data(running, daily="sum"), days_of(rain.set_axis(running.index)))


@pytest.mark.parametrize("hours", [[0, 12], [0, 23], [0, 22, 23], [0, 18, 19, 20], [0, 1]])
def test_running_totals_at_some_hours_only(hours):
    rain, day = hourly_rain(days=30)
    running = rain.groupby(day).cumsum()[rain.index.hour.isin(hours)]
    assert_days(jp.read_data(as_grid(running, **ACCUMULATED), daily="sum"), days_of(rain))


def test_single_hours_of_a_part_of_the_day_are_not_summed_in_silence():
    rain, _ = hourly_rain(days=30)
    with pytest.warns(jp.DataWarning, match="too low"):
        jp.read_data(as_grid(rain[rain.index.hour > 11], **ACCUMULATED), daily="sum")


def test_values_that_may_be_running_maxima_are_kept_with_a_warning():
    rain, day = hourly_rain(days=30)
    running = rain.groupby(day).cummax()
    with pytest.warns(jp.DataWarning, match='build up through each day.*daily="sum"'):
        data = jp.read_data(running.shift(-1, freq="h"), daily="max")
    np.testing.assert_array_equal(data.values, rain.groupby(day).max())


def test_a_total_that_runs_through_the_year_is_pointed_out():
    rain, day = hourly_rain(days=800)
    daily = rain.groupby(day).sum().where(lambda sums: sums > 0.003, 0)
    with pytest.warns(jp.DataWarning, match="running total of a month or a year"):
        jp.read_data(daily.groupby(daily.index.year).cumsum())


@pytest.mark.parametrize("start", [9, -10, 0])
@pytest.mark.parametrize("running", [False, True])
def test_the_hour_at_which_a_day_starts(running, start):
    rain, day = hourly_rain(days=30)
    source = as_grid(rain.groupby(day).cumsum() if running else rain, **ACCUMULATED)
    assert_days(jp.read_data(source, daily="sum", day_starts=start), days_of(rain, start))


def test_days_from_nine_keep_every_hour_when_the_clock_changes():
    time = pd.date_range("2001-01-01 09:00", "2002-01-01 08:00", freq="h", tz="Europe/London")
    rain = pd.DataFrame({"a": np.random.default_rng(0).random(len(time))}, time)
    expected = rain.groupby((time.tz_localize(None) - 9 * HOUR).floor("D")).sum()
    assert_days(jp.read_data(rain, daily="sum", day_starts=9), expected)


@pytest.mark.parametrize(
    ("options", "step", "message"),
    [
        ({"day_starts": 9}, 1, "Give daily="),
        ({"day_starts": 24, "daily": "sum"}, 1, "between -24 and 24"),
        ({"day_starts": 9, "daily": "sum"}, 24, "several rows a day"),
    ],
)
def test_the_start_of_the_day_is_never_ignored(options, step, message):
    with pytest.raises(ValueError, match=message):
        jp.read_data(hourly_rain()[0][::step], **options)


def test_each_station_is_judged_by_itself_and_a_faulty_reading_loses_its_day():
    rain, day = hourly_rain(days=60)
    running = rain.groupby(day).cumsum()
    running[1] = rain[1]
    running[2] = rain[2].groupby((rain.index - 10 * HOUR).floor("D")).cumsum()
    running.loc["2020-01-20 20:00", 3] = 0
    expected = days_of(rain)
    expected.loc["2020-01-20", 3] = np.nan
    assert_days(jp.read_data(running, daily="sum"), expected)


def test_running_totals_that_cannot_be_converted_are_not_summed_in_silence():
    rain, _ = hourly_rain(days=60)
    twice_a_day = rain.groupby((rain.index - HOUR).floor("12h")).cumsum()
    with pytest.warns(jp.DataWarning, match="far too high"):
        jp.read_data(twice_a_day, daily="sum")


def test_running_totals_that_leave_out_their_zeros():
    rain, day = hourly_rain(days=60)
    running = rain.groupby(day).cumsum()
    for table in (running.where(running > 0), running[running.max(axis=1) > 0]):
        assert_days(jp.read_data(table, daily="sum", blanks="dry"), days_of(rain))


def test_a_day_cannot_start_between_two_rows():
    rain, day = hourly_rain(days=30)
    running = rain.groupby(day).cumsum()[rain.index.hour % 12 == 0]
    with pytest.raises(ValueError, match="at 09:00, and no row is at that time"):
        jp.read_data(as_grid(running, **ACCUMULATED), daily="sum", day_starts=9)
