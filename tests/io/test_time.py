"""Water years, dated peaks, summer time, changes of step, jitter and repeats."""

import numpy as np
import pandas as pd
import pytest

import jaxpareto as jp
from tests.io.tables import NAMES, STATIONS, assert_same, long, rain

WATER_YEAR = [10, 11, 12, *range(1, 10)]


def record(dates, seed=0):
    values = np.random.default_rng(seed).gamma(2, 3, (len(dates), 3)).round(4)
    return pd.DataFrame(values, pd.DatetimeIndex(dates, name="date"), NAMES)


def hours(start="2001-01-01", end="2001-12-31 23:00", freq="h", **zone):
    return record(pd.date_range(start, end, freq=freq, **zone))


def assert_days(data, table, how):
    expected = table.groupby(table.index.tz_localize(None).normalize()).agg(how)
    assert list(data.values.index) == list(expected.index)
    np.testing.assert_allclose(data.values, expected)


def test_twelve_months_in_the_order_of_a_water_year_make_water_years():
    x = record(pd.date_range("1980-10-01", "1992-09-30"))
    expected = x.groupby(x.index.year + (x.index.month >= 10)).max()
    whole = jp.read_data(x, STATIONS)
    for data in (jp.read_data(x, STATIONS, months=WATER_YEAR), whole.select(months=WATER_YEAR)):
        maxima = jp.block_maxima(data.select(NAMES)).values
        assert list(maxima.index.year) == list(expected.index)
        np.testing.assert_array_equal(maxima, expected)


@pytest.mark.parametrize("start", [1, 10, 7])
def test_dated_peaks_are_yearly_maxima(start):
    x = record(pd.date_range(f"1970-{start}-01", periods=14_610))
    years = x.index.year + ((x.index.month >= start) & (start > 1))
    peaks = x.where(x == x.groupby(years).transform("max")).dropna(how="all")
    expected = x.groupby(years).max()
    for table in (peaks, long(peaks).dropna()):
        maxima = jp.block_maxima(table)
        np.testing.assert_array_equal(maxima.values, expected)
        assert list(maxima.values.index.year) == list(expected.index)
    np.testing.assert_allclose(jp.fit_gev(peaks).location, jp.fit_gev(expected).location)
    assert "a peak a year" in jp.read_data(peaks).summary()
    with pytest.raises(ValueError, match=r"yearly peaks.*fit_maxima"):
        jp.fit(peaks, STATIONS)


def test_two_peaks_in_one_year_are_named():
    dates = [f"{year}-{1 + 5 * year % 12}-15" for year in range(1980, 2010)]
    with pytest.raises(ValueError, match="second of its year"):
        jp.fit_gev(record([*dates, "1990-03-16"]).sort_index())


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Sao_Paulo", "Australia/Adelaide"])
@pytest.mark.parametrize("form", ["index", "offsets", "long", "no offsets"])
def test_summer_time_keeps_every_hour_on_its_local_day(read, zone, form):
    x = hours(tz=zone)
    if form == "no offsets" and zone == "America/Sao_Paulo":  # it changes on a Saturday night
        with pytest.raises(ValueError, match="is repeated"):
            read(x.tz_localize(None).to_csv(), daily="sum")
        return
    texts = {"offsets": x.to_csv, "no offsets": x.tz_localize(None).to_csv}
    texts["long"] = lambda: long(x).to_csv(index=False)
    data = read(texts[form](), daily="sum") if form in texts else jp.read_data(x, daily="sum")
    assert_days(data, x, "sum")


def test_summer_time_in_rows_that_are_kept_and_in_other_steps():
    assert len(jp.read_data(hours(tz="Europe/Berlin"), daily="keep").values) == 8760
    for freq in ("15min", "3h"):
        x = hours(freq=freq, end="2001-12-31 23:59", tz="Europe/London")
        assert_days(jp.read_data(x, daily="max"), x, "max")


def test_a_long_day_that_lacks_an_hour_is_missing():
    x = hours(tz="Europe/Berlin").drop(pd.Timestamp("2001-10-28 12:00", tz="Europe/Berlin"))
    values = jp.read_data(x, daily="sum").values
    assert list(values.index[values["412"].isna()]) == [pd.Timestamp("2001-10-28")]


@pytest.mark.parametrize("change", ["2001-02-01", "2001-07-01", "2001-12-01"])
@pytest.mark.parametrize("finer", [True, False])
def test_a_change_of_step_loses_no_day_and_is_said(change, finer):
    x = hours()
    x = x[((x.index >= change) == finer) | (x.index.hour % 3 == 0)]
    steps = "3 to 1" if finer else "1 to 3"
    with pytest.warns(jp.DataWarning, match=f"changes from {steps} hours on {change}"):
        assert_days(jp.read_data(x, daily="max"), x, "max")
    # A day with gaps is still missing, on either side.
    gaps = pd.to_datetime(["2001-01-10 03:00", "2001-12-20 03:00"])
    with pytest.warns(jp.DataWarning, match="changes from"):
        values = jp.read_data(x.drop(gaps), daily="max").values
    assert list(values.index[values["412"].isna()]) == list(gaps.normalize())


def test_losing_many_days_gives_a_warning():
    x = hours().sample(frac=0.9, random_state=0)
    with pytest.warns(jp.DataWarning, match="lack some of their rows.*% of all"):
        jp.read_data(x, daily="sum")


@pytest.mark.parametrize("freq", ["h", "10min", "D"])
def test_stamps_that_jitter_keep_their_day(freq):
    x = hours(end="2001-02-28 23:59", freq=freq)
    rows, rng = long(x), np.random.default_rng(1)
    rows["date"] += pd.to_timedelta(rng.integers(-20, 21, len(rows)), "s")
    wide = x.set_axis(x.index + pd.to_timedelta(rng.integers(-3, 4, len(x)), "s"))
    for table in (rows, wide):
        assert_days(jp.read_data(table, daily="sum"), x, "sum")


def test_a_steady_stamp_just_before_midnight_stays_on_its_day():
    table = rain()
    late = table.set_axis(table.index + pd.Timedelta("23:59:59"))
    assert_same(jp.read_data(late, STATIONS), table)


def test_exact_repeats_need_no_option(read, tmp_path):
    table = rain()
    twice = pd.concat([table, table[10:20]])
    for data in (read(twice.to_csv()), read(long(twice).to_csv(index=False))):
        assert_same(data, table)
        assert "repeat earlier ones exactly" in data.summary()
    table[:40].to_csv(tmp_path / "a.csv"), table[30:].to_csv(tmp_path / "b.csv")
    assert_same(jp.read_data([tmp_path / "a.csv", tmp_path / "b.csv"], STATIONS), table)
    twice.iloc[-1, 0] = 77.0
    with pytest.raises(ValueError, match="is repeated"):
        read(twice.to_csv())


@pytest.mark.parametrize("form", ["T%H", " %H", "T%HZ", "T%H%M", "T%H+01:00", " %H:%M CET"])
def test_a_time_may_stop_at_the_hour(read, form):
    table = rain()
    table.index += pd.Timedelta("6h")
    data = read(table.to_csv(date_format="%Y-%m-%d" + form))
    assert list(data.values.index) == list(table.index)
