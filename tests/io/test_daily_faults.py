"""Dry days that were left out, gaps that were filled with zeros, and gauges that are a day off."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jaxpareto as jp
from tests.io.tables import NAMES, STATIONS, assert_same, long

TRENTINO = Path(__file__).parents[3] / "shared" / "data" / "trentino_rain.csv.gz"


def weather(seed=0, stations=3, memory=0.4):
    """Twelve years of a standard Gaussian field with the correlation 0.7."""
    dates = pd.date_range("1991-01-01", "2002-12-31", name="date")
    noise = np.random.default_rng(seed).standard_normal((len(dates), stations + 1))
    field = np.sqrt(0.7) * noise[:, :1] + np.sqrt(0.3) * noise[:, 1:]
    field = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], field, axis=0)
    return pd.DataFrame(field, dates, NAMES if stations == 3 else None)


def rain_of(field, wet=0.3):
    amounts = np.maximum(-10 * np.log(stats.norm.sf(field) / wet), 0).round(1)
    amounts[[0, -1]] = 1.5
    return pd.DataFrame(amounts, field.index, field.columns)


WET_ONLY = {
    "long": lambda table: long(table).query("value > 0").to_csv(index=False),
    "blank": lambda table: table.where(table > 0).to_csv(),
    "dash": lambda table: table.where(table > 0).to_csv(na_rep="-"),
    "NA": lambda table: table.where(table > 0).to_csv(na_rep="NA"),
    "wet rows": lambda table: table[table.max(axis=1) > 0].to_csv(),
    "early years": lambda table: table.where(table.gt(0) | table.apply(is_late)).to_csv(),
}


def is_late(column):
    return pd.Series(column.index.year > 1994, column.index)


@pytest.mark.parametrize("form", WET_ONLY)
def test_dry_days_that_are_left_out_are_warned_of_and_put_back(read, form):
    table = rain_of(weather())
    text = WET_ONLY[form](table)
    with pytest.warns(jp.DataWarning, match='too high.*blanks="dry"'):
        as_written = read(text)
    assert_same(read(text, blanks="dry"), table)
    assert read(text, blanks="missing").values.equals(as_written.values)


def test_what_is_really_missing_does_not_become_dry(read):
    table = rain_of(weather())
    table.loc["1995-03-04":"1996-08-09", "412"] = np.nan  # the gauge was closed
    table.loc[:"1992-06-30", "437"] = np.nan  # it opened late
    table.loc["1999-05-05", "905"] = np.nan  # a reading was lost
    table.loc[["1995-03-03", "1996-08-10"], "412"] = table.loc["1992-07-01", "437"] = 2.5
    rows = long(table)
    is_lost = (rows["station"] == "905") & rows["value"].isna()
    text = rows[(rows["value"] > 0) | is_lost].to_csv(index=False, na_rep="-999")
    assert_same(read(text, blanks="dry", na_values=[-999]), table)


def test_dry_days_are_put_back_within_the_season_and_within_the_hours(read):
    table = rain_of(weather())
    summers = table[table.index.month.isin([6, 7, 8])].copy()
    summers.iloc[[0, -1]] = 1.5
    assert_same(read(WET_ONLY["long"](summers), blanks="dry"), summers)
    wet = long(table).query("value > 0")
    morning = (wet["value"] * np.random.default_rng(0).integers(2, size=len(wet))).to_numpy()
    halves = [
        wet.assign(date=wet["date"] + pd.Timedelta(hours=hour), value=part)
        for hour, part in ((3, morning), (17, wet["value"] - morning))
    ]
    assert_same(jp.read_data(pd.concat(halves), STATIONS, blanks="dry", daily="sum"), table)


def test_records_with_honest_gaps_give_no_warning():
    table = rain_of(weather())
    flow = np.exp(weather(memory=0.9)).round(2)
    at_random = np.random.default_rng(0).random(table.shape) < 0.5
    for values in (
        table.mask(at_random),
        table[~at_random[:, 0]],
        flow[flow.index.day_of_week < 5],
    ):
        assert jp.read_data(values).values.equals(values.set_axis(values.index.as_unit("s")))


@pytest.mark.parametrize("stations", [NAMES, NAMES[:1]])
def test_a_gap_filled_with_zeros_is_named_and_made_missing(stations):
    table = rain_of(weather())[stations]
    table.loc[["1993-12-31", "1995-01-01"], "412"] = 2.5
    spoiled = table.copy()
    spoiled.loc["1994", "412"], table.loc["1994", "412"] = 0, np.nan
    with pytest.warns(jp.DataWarning, match="zeros at '412' from 1994-01-01 to 1994-12-31"):
        jp.block_maxima(spoiled)
    assert_same(jp.read_data(spoiled, STATIONS, zero_runs="missing"), table)
    assert_same(jp.read_data(spoiled, STATIONS, zero_runs="dry"), spoiled)


def test_dry_seasons_shared_droughts_and_rivers_that_run_dry_are_real():
    monsoon = rain_of(weather())
    monsoon[monsoon.index.month.isin([11, 12, 1, 2, 3, 4])] = 0
    drought = rain_of(weather())
    drought.loc["1995-02":"1995-05"] = 0
    for table in (monsoon, drought, rain_of(weather(memory=0.99))):
        assert_same(jp.read_data(table, STATIONS), table)


@pytest.mark.parametrize("days", [1, -1])
@pytest.mark.parametrize("kind", ["rain", "temperature"])
def test_a_gauge_that_is_a_day_off_is_named_and_moved(kind, days):
    field = weather(memory=0.4 if kind == "rain" else 0.7)
    season = 10 * np.cos(2 * np.pi * field.index.day_of_year.to_numpy() / 365)
    table = rain_of(field) if kind == "rain" else 3 * field.add(season / 3, axis=0)
    spoiled = table.assign(**{"437": table["437"].shift(-days)})
    table.iloc[0 if days > 0 else -1, 1] = np.nan
    side = "early" if days > 0 else "late"
    with pytest.warns(jp.DataWarning, match=rf"""'437' is one day {side}\..*{{"437": {days}}}"""):
        jp.read_data(spoiled, STATIONS)
    for shift in ("auto", {"437": days}):
        assert_same(jp.read_data(spoiled, STATIONS, shift=shift), table)
    assert_same(jp.read_data(spoiled, STATIONS, shift="keep"), spoiled)


def test_a_part_of_a_record_that_is_a_day_off():
    table = rain_of(weather(stations=8))
    spoiled = table.copy()
    spoiled.loc["1995":"1997", 5] = table[5].shift(-1)
    with pytest.warns(jp.DataWarning, match=r"'5' is one day early from 199[45].* to 199[78]"):
        jp.read_data(spoiled)
    assert np.sum(jp.read_data(spoiled, shift="auto").values.to_numpy() != table.to_numpy()) < 15
    moved = jp.read_data(spoiled, shift={5: {"1995/1997": 1}}, months=[1, 12]).values
    table.loc["1995-01-01", 5] = np.nan
    np.testing.assert_array_equal(moved, table[table.index.month.isin([1, 12])])


@pytest.mark.parametrize("seed", range(3))
def test_gauges_that_agree_or_are_independent_are_left_alone(seed):
    table = rain_of(weather(seed, stations=20))
    apart = table.apply(lambda column: np.roll(column, 100 * column.name))
    for values in (table, apart):
        np.testing.assert_array_equal(jp.read_data(values, shift="auto").values, values)


@pytest.mark.parametrize(
    ("shift", "message"),
    [
        ({"Elsewhere": 1}, "not a station"),
        ({"412": 0.5}, "whole number of days"),
        ({"412": {"1995-1997": 1}}, "Write it as"),
        ({"412": {"1800/1801": 1}}, "has no day"),
        ({"412": {"1995/1997": 1, "1997/": -1}}, "overlap"),
        ("all", "shift must be"),
    ],
)
def test_a_wrong_shift_is_refused(shift, message):
    with pytest.raises(ValueError, match=message):
        jp.read_data(rain_of(weather()), shift=shift)


@pytest.mark.parametrize("option", [{"shift": "auto"}, {"blanks": "dry"}, {"zero_runs": "missing"}])
def test_the_options_need_dates(option):
    with pytest.raises(ValueError, match="with dates"):
        jp.read_data(rain_of(weather()).to_numpy(), **option)


@pytest.mark.skipif(not TRENTINO.exists(), reason="needs the shared records")
def test_the_real_gauge_that_is_a_day_early():
    with pytest.warns(jp.DataWarning, match=r"stations: 'SMICH' is one day early\. "):
        jp.read_data(TRENTINO, TRENTINO.with_name("trentino_rain_sites.csv"))


def test_a_year_of_zeros_at_every_gauge_is_no_drought():
    table = rain_of(weather())
    table.loc["1994":"1995"] = 0
    with pytest.warns(jp.DataWarning, match="only zeros"):
        jp.read_data(table)
    assert jp.read_data(table, zero_runs="missing").values["1994":"1995"].isna().all(axis=None)


def test_the_days_in_a_total_and_empty_cells_beside_dashes_are_not_dry(read):
    table = rain_of(weather())
    rows = long(table).assign(ob_day_cnt=1)
    rows.loc[98:100, ["value", "ob_day_cnt"]] = [[0, 1], [0, 1], [61.0, 3]]
    table.iloc[98:101, 0] = np.nan
    assert_same(jp.read_data(rows[rows["value"] > 0], STATIONS, blanks="dry"), table)
    assert_same(read(table.astype(object).mask(table == 0, "-").to_csv(), blanks="dry"), table)


def test_wind_with_many_gaps_and_snow_that_melts_late_give_no_warning():
    wind = jp.datasets.irish_wind().values
    wind = wind.mask(np.random.default_rng(0).random(wind.shape) < 0.3)
    np.testing.assert_array_equal(jp.read_data(wind).values, wind)
    falls = rain_of(weather(stations=6))
    snow = falls.apply(lambda own: signal.lfilter([1], [1, -0.97 if own.name else -0.99], own))
    np.testing.assert_array_equal(jp.read_data(snow, shift="auto").values, snow)
