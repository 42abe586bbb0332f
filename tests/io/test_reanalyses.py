"""ERA5's conventions, rotated grids, and files that are joined by their coordinates."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxpareto as jp

ACCUMULATED = {"units": "m", "GRIB_stepType": "accum"}


def grid(values, time, lat=(51.0, 50.0), lon=(5.0, 6.0), name="tp", **attrs):
    coords = {"valid_time": time, "latitude": ("latitude", list(lat), {"units": "degrees_north"})}
    coords["longitude"] = ("longitude", np.array(lon), {"units": "degrees_east"})
    return xr.Dataset({name: (tuple(coords), values, attrs)}, coords)


def saved(folder, *parts):
    for number, part in enumerate(parts):
        part.to_netcdf(folder / f"part{number}.nc")
    return sorted(folder.glob("part*.nc"))


def hourly_rain(start="2020-01-01 01:00", days=12):
    """The rain of the hour before each stamp, and the day that this hour belongs to."""
    time, rng = pd.date_range(start, periods=24 * days, freq="h"), np.random.default_rng(0)
    rain = rng.gamma(0.3, 0.001, (len(time), 4)) * (rng.random((len(time), 4)) < 0.4)
    return pd.DataFrame(rain, time), (time - pd.Timedelta("1h")).floor("D")


def as_grid(table, **options):
    return grid(table.to_numpy().reshape(-1, 2, 2), table.index, **options)


@pytest.mark.parametrize("attrs", [ACCUMULATED, {"units": "m"}], ids=["GRIB keys", "old store"])
@pytest.mark.parametrize("running", [False, True], ids=["ERA5", "ERA5-Land"])
@pytest.mark.parametrize("daily", ["sum", "max"])
def test_accumulations_belong_to_the_day_that_they_end(tmp_path, attrs, running, daily):
    rain, day = hourly_rain()
    whole = as_grid(rain.groupby(day).cumsum() if running else rain, **attrs)
    # Files are cut at midnight, so each holds the last hour of the one before.
    files = saved(
        tmp_path, whole.isel(valid_time=slice(119)), whole.isel(valid_time=slice(119, None))
    )
    expected = rain.groupby(day).agg(daily)
    for source in (files, whole):
        data = jp.read_data(source, daily=daily)
        assert list(data.values.index) == list(expected.index)
        np.testing.assert_allclose(data.values, expected, atol=1e-15)


def test_running_totals_in_steps_of_six_hours_from_midnight():
    rain, day = hourly_rain("2020-01-01 00:00")
    found = jp.read_data(
        as_grid(rain.groupby(day).cumsum()[::6], **ACCUMULATED), daily="sum"
    ).values
    np.testing.assert_allclose(found[1:-1], rain.groupby(day).sum()[1:-1])
    assert found.iloc[[0, -1]].isna().all(axis=None)


def test_running_evaporation_may_change_its_sign():
    rain, day = hourly_rain()
    flux = rain - 4e-4
    data = jp.read_data(as_grid(flux.groupby(day).cumsum(), name="e", **ACCUMULATED), daily="sum")
    np.testing.assert_allclose(data.values, flux.groupby(day).sum())


def test_sunshine_of_single_hours_is_not_taken_for_a_running_total():
    rain, day = hourly_rain()
    sun = (1 + rain) * np.maximum(
        np.sin((rain.index.hour.to_numpy()[:, None] - 14) / 24 * 2 * np.pi), 0
    )
    data = jp.read_data(as_grid(sun, name="ssrd", **ACCUMULATED), daily="sum")
    np.testing.assert_allclose(data.values, sun.groupby(day).sum())


def test_a_temperature_keeps_its_stamp():
    rain, _ = hourly_rain("2020-01-01 00:00")
    data = jp.read_data(as_grid(280 + rain, name="t2m", GRIB_stepType="instant"), daily="mean")
    np.testing.assert_allclose(data.values, 280 + rain.resample("D").mean())


def test_accumulations_that_cannot_give_a_day_are_not_summed_in_silence():
    rain, day = hourly_rain()
    with pytest.warns(jp.DataWarning, match="every 6 hours.*too low"):
        jp.read_data(as_grid(rain[5::6], **ACCUMULATED), daily="sum")
    running = rain.groupby(day).cumsum()
    with pytest.raises(ValueError, match="no row is at 00:00"):
        jp.read_data(as_grid(running[2::6], **ACCUMULATED), daily="sum")
    with pytest.warns(jp.DataWarning, match="total of the day before"):
        jp.read_data(as_grid(running[23::24], lat=(50.1, 50.0), **ACCUMULATED))


def test_versions_are_merged_unless_they_overlap(tmp_path):
    time = pd.date_range("2020", periods=40)
    whole = grid(np.random.default_rng(0).random((40, 2, 2)), time, name="t2m")
    parts = [whole.where(whole.valid_time < time[25]), whole.where(whole.valid_time >= time[25])]
    both = xr.concat(parts, pd.Index([1, 5], name="expver")).transpose("valid_time", ...)
    data = jp.read_data(saved(tmp_path, both))
    np.testing.assert_array_equal(data.values, whole.t2m.to_numpy().reshape(40, 4))
    with pytest.raises(ValueError, match=r"overlap and differ.*select="):
        jp.read_data(both.fillna(2.0))


def test_an_archive_with_a_file_for_each_variable(tmp_path):
    time, rng = pd.date_range("2020", periods=40), np.random.default_rng(0)
    parts = [grid(rng.random((40, 2, 2)), time, name=name) for name in ("t2m", "tp")]
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for path in saved(tmp_path, *parts):
            archive.write(path, path.name)
    data = jp.read_data(tmp_path / "both.zip", variable="tp")
    np.testing.assert_array_equal(data.values, parts[1].tp.to_numpy().reshape(40, 4))
    with pytest.raises(ValueError, match=r"variables \['t2m', 'tp'\]. Choose one"):
        jp.read_data(tmp_path / "both.zip")
    with pytest.raises(ValueError, match="no 'sf'"):
        jp.read_data(tmp_path / "both.zip", variable="sf")
    # Another year under another name is not passed over.
    later = grid(rng.random((40, 2, 2)), pd.date_range("2021", periods=40), name="precip")
    with pytest.raises(ValueError, match="no 'tp'"):
        jp.read_data(saved(tmp_path, parts[1], later), variable="tp")


def telling(year, lat, lon):
    """A grid whose values say where they are."""
    noise = np.random.default_rng(year).random((30, len(lat), len(lon))) / 100
    values = 100 * np.array(lat)[:, None] + np.array(lon, float) % 360 + noise
    return grid(values, pd.date_range(str(year), periods=30), lat, lon, name="rain")


def assert_in_place(data, places):
    lon, lat = data.sites.lonlat.T
    assert len(lon) == places
    assert np.nanmax(np.abs(data.values.to_numpy() - 100 * lat - lon % 360)) < 0.02


OTHER_GRIDS = {
    "flipped": lambda: telling(2002, [52.0, 51, 50], [-1.1, 6]),
    "transposed": lambda: telling(2002, [50.0, 51, 52], [-1.1, 6]).transpose("longitude", ...),
    "turned": lambda: telling(2002, [50.0, 51, 52], np.float32([6, 358.9])),
    "cropped": lambda: telling(2002, [52.0, 51], [6.0, -1.1]),
}


@pytest.mark.parametrize("other", OTHER_GRIDS)
def test_grids_are_joined_by_their_coordinates(tmp_path, other):
    files = saved(tmp_path, telling(2001, [50.0, 51, 52], [-1.1, 6]), OTHER_GRIDS[other]())
    assert_in_place(jp.read_data(files), 6)


def test_tiles_lie_side_by_side_and_other_grids_are_pointed_out(tmp_path):
    west, east = (telling(2001, [50.0, 51], lon) for lon in ([1.0, 2], [3.0, 4]))
    assert_in_place(jp.read_data(saved(tmp_path, west, east + 1e-3 * np.sin(1e5 * east))), 8)
    with pytest.warns(jp.DataWarning, match="4 of the 4 places in part1.nc are not in part0.nc"):
        assert_in_place(jp.read_data(saved(tmp_path, west, telling(2002, [50.0, 51], [3, 4]))), 8)


def stations(year, order, **names):
    flat = telling(year, [50.0, 51], [5.0, 6]).stack(station=("latitude", "longitude"))
    return flat.reset_index("station").isel(station=order).assign_coords(**names)


@pytest.mark.parametrize("names", [{}, {"station": [1, 2, 3, 4]}], ids=["none", "counted"])
def test_stations_without_names_are_joined_by_their_coordinates(tmp_path, names):
    parts = stations(2001, [0, 1, 2, 3], **names), stations(2002, [2, 0, 3, 1], **names)
    assert_in_place(jp.read_data(saved(tmp_path, *parts)), 4)


def test_names_that_swap_their_places_are_refused(tmp_path):
    names = {"station": list("abcd")}
    parts = stations(2001, [0, 1, 2, 3], **names), stations(2002, [1, 0, 2, 3], **names)
    with pytest.raises(ValueError, match=r"'a' of part1\.nc is where part0\.nc has 'b'"):
        jp.read_data(saved(tmp_path, *parts))


@pytest.mark.parametrize("axes", [("rlat", "rlon"), ("lat", "lon"), ("y", "x")])
@pytest.mark.parametrize("turn", [0.0, 30.0])
def test_a_rotated_grid_gets_its_true_places(tmp_path, axes, turn):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    pole |= {"grid_mapping_name": "rotated_latitude_longitude", "north_pole_grid_longitude": turn}
    values = np.random.default_rng(0).random((30, 2, 2))
    source = xr.Dataset(
        {"pr": (("time", *axes), values, {"grid_mapping": "pole"}), "pole": ((), 0, pole)},
        {
            "time": pd.date_range("2000", periods=30),
            axes[0]: (axes[0], [0.0, 10], {"standard_name": "grid_latitude"}),
            axes[1]: (axes[1], [turn, turn + 90], {"standard_name": "grid_longitude"}),
        },
    )
    # Europe's usual grid has its origin at 18 E, 50.75 N. The rotated equator meets the true one a
    # quarter turn to the east, and a rotated meridian through the origin is a true one.
    places = jp.read_data(saved(tmp_path, source)).sites.lonlat
    np.testing.assert_allclose(places[:3], [[18, 50.75], [108, 0], [18, 60.75]], atol=1e-9)


def test_stations_without_names_take_those_of_the_sites_at_their_places(tmp_path):
    sites = pd.DataFrame({"id": list("abcd"), "lon": [6.0, 5, 5, 6], "lat": [51.0, 50, 51, 50]})
    data = jp.read_data(saved(tmp_path, stations(2001, [0, 1, 2, 3])), sites)
    assert data.sites.names == tuple("abcd")
    assert_in_place(data, 4)
