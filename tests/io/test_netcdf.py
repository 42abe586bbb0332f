import gzip

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray

import jaxpareto as jp
from tests.io.tables import NAMES, STATIONS, assert_same, rain
from tests.support import COORDS, KEY, PAIRWISE, approx, rainfall


def dataset(table=None, **attrs):
    """As a model writes it: undecoded, with names and coordinates known only by their
    attributes."""
    table = rain() if table is None else table
    time = {"units": f"hours since {table.index[0].date()}", "bounds": "time_bounds"}
    hours = 24.0 * np.arange(len(table))
    return xarray.Dataset(
        {
            "time_bounds": (("time", "nv"), np.column_stack([hours, hours + 24])),
            "pr": (("point", "time"), table.to_numpy().T, {"units": "mm"} | attrs),
            "label": ("point", NAMES, {"cf_role": "timeseries_id"}),
            "east": ("point", STATIONS["lon"], {"units": "degrees_east"}),
            "north": ("point", STATIONS["lat"], {"standard_name": "latitude"}),
        },
        {"time": ("time", hours + 12, time), "point": [0, 1, 2]},
    )


@pytest.fixture(params=["scipy", "h5netcdf", "decoded"])
def read(tmp_path, request):
    def call(source, *sites, **options):
        engine = "h5netcdf" if request.param == "decoded" else request.param
        plain = {
            name: {"_FillValue": None}
            for name in source.variables
            if "_FillValue" not in source[name].attrs
        }
        source.to_netcdf(path := tmp_path / "x.nc", engine=engine, encoding=plain)
        return jp.read_data(
            xarray.load_dataset(path) if request.param == "decoded" else path, *sites, **options
        )

    return call


def test_names_coordinates_and_bounds_are_known_by_their_attributes(read):
    assert_same(read(dataset()), rain())
    assert_same(read(dataset().isel(point=[2, 0, 1]), STATIONS.reset_index()), rain())
    at_end = dataset()
    assert_same(read(at_end.assign_coords(time=at_end.time.copy(data=at_end.time + 12))), rain())
    nameless = dataset().drop_vars(["label", "point"])
    assert_same(read(nameless, STATIONS), rain())


@pytest.mark.parametrize(
    ("code", "kind", "attrs"),
    [
        (9.969209968386869e36, "f4", {}),
        (-32767, "i2", {"scale_factor": 0.125}),
        (1234, "i2", {"scale_factor": 0.125, "_FillValue": np.int16(1234)}),
        (77.0, "f8", {"missing_value": 77.0}),
        (600, "f4", {"valid_range": np.array([0, 500], "f4")}),
        (900, "i2", {"scale_factor": 0.125, "valid_max": np.int16(800)}),
        (-3, "f8", {"valid_min": 0.0}),
    ],
)
def test_every_kind_of_missing_value(read, code, kind, attrs):
    table = (8 * rain()).round() / 8
    stored = (table / attrs.get("scale_factor", 1)).fillna(code).astype(kind)
    assert_same(read(dataset(stored, **attrs)), table)


def test_further_dimensions_and_variables(read):
    source = dataset()
    source["pr"] = source.pr.expand_dims(height=[2.0])
    assert_same(read(source), rain())
    source["pr"] = xarray.concat([source.pr + 1, source.pr], pd.Index([3, 7], name="realization"))
    with pytest.raises(ValueError, match=r"'realization'.*select=\{'realization': 3\}"):
        read(source)
    with pytest.raises(ValueError, match=r"its values are \[3, 7\]"):
        read(source, select={"realization": 1})
    assert_same(read(source, select={"realization": "7"}), rain())
    for variable in (None, "tas", "time_bounds"):
        with pytest.raises(ValueError, match=r"\['pr', 'wind'\].*variable="):
            read(source.assign(wind=source.pr), variable=variable)


def test_files_by_station_and_packed_files(tmp_path):
    for place, name in enumerate(NAMES):
        dataset().isel(point=place).to_netcdf(tmp_path / f"{place}.nc")
        (tmp_path / f"{name}.nc.gz").write_bytes(
            gzip.compress((tmp_path / f"{place}.nc").read_bytes())
        )
    for pattern in ("*.nc", "*.gz"):
        assert_same(jp.read_data(tmp_path / pattern), rain())


def test_a_small_file_that_unpacks_past_the_limit_is_refused(tmp_path):
    with h5netcdf.File(tmp_path / "big.nc", "w") as file:
        file.dimensions = {"time": 10**6, "station": 10**5}
        file.create_variable("pr", ("time", "station"), "f4", chunks=(100, 100), compression="gzip")
    with pytest.raises(ValueError, match="limit of 500 MB"):
        jp.read_data(tmp_path / "big.nc")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("calendar", "start", "winter"),
    [
        ("360_day", 1, 90),
        ("noleap", 2400, 90),
        ("all_leap", 2001, 91),
        ("proleptic_gregorian", 850, 90.25),
    ],
)
def test_calendars_reach_seasons_episodes_periods_and_saved_fits(tmp_path, calendar, start, winter):
    x = rainfall(count=12_000).to_numpy()
    time = {"units": f"days since {start:04}-01-01", "calendar": calendar}
    coords = {"time": ("time", np.arange(len(x)) + 0.5, time), "station": list("abcde")}
    xarray.DataArray(x, coords, name="pr").to_netcdf(tmp_path / "x.nc")
    sites = jp.Sites(COORDS, list("abcde"))
    fit = jp.fit(
        tmp_path / "x.nc", sites, months=[12, 1, 2], decluster=2, cluster="year", **PAIRWISE
    )
    jp.save_fit(fit, tmp_path / "x.fit")
    fit = jp.load_fit(tmp_path / "x.fit")
    assert set(fit.data.dates.month) == {12, 1, 2} and fit.data.dates[0].year == start
    answer = jp.exceedance_probability(KEY, fit, {"a": 30.0}, n=20_000)
    assert answer["exceedance_days_per_year"] == approx(winter * answer["probability"])
    # These days are independent, so each rare one is an episode of its own.
    assert 0.9 < answer["episodes_per_year"] / answer["exceedance_days_per_year"] <= 1
    row = fit.data.x[:, 0].argmax()
    day = fit.data.dates[row]
    storm = jp.predict(KEY, fit, f"{day.year:04}-{day.month:02}-{day.day:02}", sites[0], 10)
    assert storm.mean[0] == approx(fit.data.x[row, 0])
