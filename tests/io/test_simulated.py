"""Simulated years and events as files: what CF asks of them, and reading them back."""

import numpy as np
import pandas as pd
import polars
import pytest
import xarray

import jaxpareto as jp
from jaxpareto.coordinates.seasons import Season
from jaxpareto.io.writing import as_csv
from tests.io.simulations import DAYS, GAUGES, WINTERS, catalogue, layout_of, write_years


def model_days(years, months, calendar="noleap"):
    """Those of so many years that begin with the first of the `months`."""
    start = f"0001-{months[0]:02}-01"
    end = f"{years + 1:04}-{months[0]:02}-01"
    dates = xarray.date_range(start, end, calendar=calendar, use_cftime=True, inclusive="left")
    return dates[np.isin(dates.month, months)]


@pytest.mark.parametrize("ending", ["nc", "parquet", "csv", "csv.gz"])
@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize(
    ("months", "calendar"),
    [
        ([12, 1, 2], "noleap"),
        (list(range(1, 13)), "noleap"),
        ([7, 8, 11], "noleap"),
        ([12, 1, 2], "360_day"),
        (list(range(1, 13)), "all_leap"),
    ],
)
def test_years_read_back_with_their_dates(ending, by_time, months, calendar, tmp_path):
    expected = model_days(3, months, calendar)
    record = DAYS[DAYS.month.isin(months)] if calendar == "noleap" else expected
    path = tmp_path / f"years.{ending}"
    values = write_years(path, layout_of(record, 3, by_time=by_time))
    if "csv" in ending and not by_time and len(months) < 12:
        with pytest.raises(ValueError, match=r'simulated years.*layout="time"'):
            jp.read_data(path, GAUGES)
        return
    data = jp.read_data(path)
    assert list(data.values.index) == list(expected)
    np.testing.assert_allclose(data.values, values, rtol=1e-13)
    assert data.sites.names == GAUGES.names
    assert data.units == ("" if "csv" in ending else "mm")
    if ending == "nc":
        np.testing.assert_allclose(data.sites.lonlat, GAUGES.lonlat)


@pytest.mark.parametrize(("ending", "by_time"), [("nc", False), ("nc", True), ("csv", True)])
def test_years_of_five_digits_read_back(ending, by_time, tmp_path):
    new_year = DAYS[DAYS.day_of_year.isin([365, 1])]
    path = tmp_path / f"years.{ending}"
    write_years(path, layout_of(new_year, 10_001, by_time=by_time))
    dates = jp.read_data(path).values.index
    assert len(dates) == 20_002
    assert [str(date)[:-9] for date in dates[[0, -1]]] == ["0001-12-31", "10002-01-01"]


def test_tables_of_years_keep_their_months_or_are_refused(tmp_path):
    values = np.random.default_rng(0).gamma(2, 3, (3, 90, 3))
    table = layout_of(WINTERS, 3).frame(values)
    assert list(jp.read_data(table.loc[2:]).values.index) == list(model_days(3, [12, 1, 2])[90:])
    for option in {"calendar": "360_day"}, {"variable": "rain"}:
        with pytest.raises(ValueError, match=r"simulated years.*out"):
            jp.read_data(table, **option)
    table.to_csv(tmp_path / "years.csv")
    table.to_parquet(tmp_path / "years.parquet")
    for source in tmp_path / "years.csv", polars.read_parquet(tmp_path / "years.parquet"):
        with pytest.raises(ValueError, match="simulated years of 90 days"):
            jp.read_data(source)


@pytest.mark.parametrize("ending", ["nc", "parquet"])
def test_years_with_no_dates_get_none(ending, tmp_path):
    layout = layout_of(WINTERS, 3)._replace(season=Season.undated(90, 900), start=None)
    values = write_years(tmp_path / f"years.{ending}", layout)
    data = jp.read_data(tmp_path / f"years.{ending}")
    assert np.array_equal(data.values, values) and list(data.values.index) == list(range(270))


@pytest.mark.parametrize("layout", [None, "time"])
def test_events_read_back_with_a_warning(layout, tmp_path):
    events = catalogue()
    events.to_netcdf(tmp_path / "events.nc", layout=layout)
    with pytest.warns(jp.DataWarning, match="simulated events, not days"):
        data = jp.read_data(tmp_path / "events.nc")
    assert np.array_equal(data.values, events.intensity)
    assert list(data.values.index.strftime("%Y-%m-%d")) == [f"{y:04}-01-10" for y in range(2, 32)]
    (tmp_path / "events.csv").write_text(as_csv(events.table))
    with pytest.raises(ValueError, match="simulated events"):
        jp.read_data(tmp_path / "events.csv")


def test_only_the_time_layout_claims_to_be_cf_and_it_has_what_cf_asks(tmp_path):
    write_years(tmp_path / "plain.nc", layout_of(WINTERS, 2))
    assert "Conventions" not in xarray.load_dataset(tmp_path / "plain.nc").attrs
    write_years(tmp_path / "years.nc", layout_of(WINTERS, 2, by_time=True))
    catalogue().to_netcdf(tmp_path / "events.nc", layout="time")
    for name, field in {"years.nc": "value", "events.nc": "intensity"}.items():
        data = xarray.load_dataset(tmp_path / name, decode_times=False)
        assert data.Conventions == "CF-1.8" and data.featureType == "timeSeries"
        assert data[field].dims == ("time", "station") and "station" not in data.variables
        assert set(data[field].coords) == {"time", "lon", "lat", "station_name"}
        assert data["station_name"].cf_role == "timeseries_id"
        assert tuple(data["station_name"].to_numpy()) == GAUGES.names
        assert data["time"].calendar == "noleap" and np.all(np.diff(data["time"]) > 0)
    assert data["time_bounds"][0].to_numpy().tolist() == [365 + 9, 365 + 11]


@pytest.mark.parametrize("lon", [[10, 12], [179, -178]])
def test_a_grid_is_written_as_one(lon, tmp_path):
    grid = jp.Sites.from_lonlat(lon, [45, 46]).grid(3)
    values = write_years(tmp_path / "years.nc", layout_of(WINTERS, 2, grid, by_time=True))
    field = xarray.load_dataset(tmp_path / "years.nc")["value"]
    assert field.dims == ("time", "lat", "lon") and np.all(np.diff(field["lon"]) > 0)
    data = jp.read_data(tmp_path / "years.nc")
    assert np.array_equal(data.values, values)
    np.testing.assert_allclose(data.sites.lonlat, grid.lonlat)
    write_years(tmp_path / "years.nc", layout_of(WINTERS, 2, grid[:-1], by_time=True))
    assert xarray.load_dataset(tmp_path / "years.nc")["value"].dims == ("time", "station")


def test_a_real_record_by_year_and_day_is_not_taken_for_a_simulated_one():
    table = pd.DataFrame({"year": 1990, "day": np.arange(1, 41), "a": np.linspace(0, 5, 40)})
    assert jp.read_data(table).values.index[-1] == pd.Timestamp("1990-02-09")
