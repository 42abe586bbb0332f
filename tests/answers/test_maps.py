"""Answers between the gauges, maps of them, and the files that hold those."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from matplotlib import pyplot

import jaxpareto as jp
from jaxpareto.cli.main import main
from jaxpareto.fitting.settings import Settings
from jaxpareto.workflow.auto_margins import chosen_margins
from tests.answers.network import (
    CORNER,
    GAUGES,
    OPTIONS,
    X,
    elevation,
    fitted,
    places,
    true_levels,
)
from tests.support import DATA, KEY, approx

LON, LAT = np.linspace(10.15, 10.85, 9), np.linspace(46.85, 46.15, 7)
TERRAIN = xr.DataArray(
    elevation(LON[None], LAT[:, None]), {"lat": LAT, "lon": LON}, name="altitude"
)
CELLS = [(0, 0), (3, 4), (5, 7)]
SOME = places([(LON[column], LAT[row]) for row, column in CELLS], list("abc"))
ENDS = ["level", "lower", "upper"]
WEST = {"type": "Polygon", "coordinates": [[[10, 46], [10.47, 46], [10.47, 47], [10, 47]]]}


@pytest.fixture(scope="module")
def levels():
    return jp.return_level_map(KEY, fitted(), [2, 50], TERRAIN, days=[1, 3])


@pytest.mark.parametrize("days", [1, 3])
def test_a_map_gives_what_return_level_does_and_holds_the_truth(levels, days):
    truth = true_levels(SOME, 50, days)
    for name, (row, column), true in zip("abc", CELLS, truth, strict=True):
        cell = levels.sel(days=days).isel(lat=row, lon=column)
        table = jp.return_level(KEY, fitted(), [2, 50], sites=SOME[name], days=days)
        np.testing.assert_allclose(cell["level"], table["level"], rtol=0.015)
        np.testing.assert_allclose(cell[ENDS].to_dataarray().T, table[ENDS], rtol=0.04)
        assert cell["lower"][1] < true < cell["upper"][1]
    assert levels["level"].dims == ("days", "period", "lat", "lon")
    assert levels["level"].attrs["units"] == "mm" and not levels["extrapolated"].any()


@pytest.mark.slow
def test_a_cells_interval_is_not_spoilt_by_cells_beyond_the_gauges(levels):
    with pytest.warns(jp.FitWarning, match="beyond the gauges"):
        high = TERRAIN.where(TERRAIN["lon"] < 10.65, 4000.0)
        found = jp.return_level_map(KEY, fitted(), [2, 50], high, days=[1, 3])
    for end in ENDS:
        np.testing.assert_allclose(found[end][..., :6], levels[end][..., :6], rtol=0.04)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
def test_a_low_level_that_is_negative_is_warned_of_at_new_places_too():
    fit = jp.fit(X.max(axis=None) - X, GAUGES, tail="lower", **OPTIONS)
    for answer in (jp.return_level_map, lambda *first: jp.return_level(*first[:3], sites=SOME)):
        with pytest.warns(jp.FitWarning, match="is negative, and the record never is"):
            answer(KEY, fit, 10_000, SOME)


@pytest.mark.slow
def test_the_lower_tail_is_the_mirror(levels):
    lower = jp.return_level_map(KEY, fitted("lower"), [2, 50], TERRAIN, days=[1, 3])
    for ours, theirs in zip(ENDS, ["level", "upper", "lower"], strict=True):
        np.testing.assert_allclose(lower[ours], -levels[theirs], rtol=1e-3)


@pytest.mark.slow
def test_the_errors_of_a_basin_are_drawn_together():
    """Without the covariate they are large. Near places share theirs, and far ones do not."""
    fit = jp.fit(X, GAUGES, **OPTIONS)

    def width(points):
        row = jp.return_level(KEY, fit, 2, sites=places(CORNER + np.array(points))).iloc[0]
        return np.log(row["upper"] / row["lower"])

    spread = np.random.default_rng(0).uniform(0.1, 0.9, (30, 2))
    assert width(spread) < 0.7 * width([[0.45, 0.6]])
    assert width([[1.2, 0.5]]) > width([[0.45, 0.6]])
    table = jp.return_level(KEY, fit, 10, sites=places(CORNER + spread[:8]))
    truth = true_levels(places(CORNER + spread[:8]), 10, weights=np.full(8, 1 / 8)).item()
    assert table["lower"].item() < truth < table["upper"].item()


def test_a_far_place_and_a_missing_covariate_are_warned_of_in_every_answer():
    sahara = jp.Sites.from_lonlat(10.0, 23.0, ["sahara"], {"elevation": [800.0]})
    with pytest.warns(jp.FitWarning, match="'sahara' is far from all gauges: up to 2,5.0 km"):
        jp.return_level(KEY, fitted(), 10, sites=sahara, n=2000)
    with pytest.warns(jp.FitWarning, match="covariate 'elevation', which these places lack"):
        found = jp.return_level_map(KEY, fitted(), 10, GAUGES.grid(4), n=2000)
    assert found["level"].dims == ("period", "lat", "lon") and found["days"] == 1
    high = TERRAIN.where(TERRAIN["lon"] < 10.8, 4000.0)
    with pytest.warns(jp.FitWarning, match="7 of the 63 places are beyond the gauges in"):
        found = jp.return_level_map(KEY, fitted(), 10, high, n=2000)
    assert found["extrapolated"][:, -1].all() and found["extrapolated"].sum() == 7


def test_auto_takes_an_elevation_from_the_stations_table_only_if_it_helps():
    lon, lat = GAUGES.lonlat.T
    table = pd.DataFrame({"id": GAUGES.names, "lon": lon, "lat": lat, "opened": np.arange(16)})
    settings = Settings.of(0.95, model="auto", varying=False)
    for heights, expected in (elevation(lon, lat), ("Elev (m)",)), (np.arange(16) % 3, ()):
        data = jp.read_data(X, table.assign(**{"Elev (m)": heights}), shift="keep")
        choice = chosen_margins(KEY, data, settings, True)
        assert choice.covariates == expected and "'Elev (m)'" in choice.notes[0]


def test_a_fit_that_was_saved_with_covariates_still_kriges_with_them():
    fit = jp.load_fit(DATA / "version6.fit")
    place = places([[10.5, 46.5]])
    low, high = (
        jp.return_level(KEY, fit, 10, sites=place, covariates={"elevation": [height]}, n=2000)
        for height in (400.0, 1200.0)
    )
    assert high["level"].item() > 1.1 * low["level"].item()


def test_a_region_and_cells_with_no_data_are_left_out(levels):
    holes = TERRAIN.copy()
    holes[0, :2] = [np.nan, -9999]
    found = jp.return_level_map(KEY, fitted(), [2, 50], holes.T, region=WEST)["level"]
    expected = levels["level"].sel(days=1).where((levels["lon"] < 10.47) & (holes > 0))
    np.testing.assert_allclose(found, expected, rtol=0.01)


def test_gauges_that_are_left_out_get_what_a_fit_without_them_gives():
    table = jp.leave_gauges_out(KEY, fitted(), [2, 20])
    assert table.index.names == ["gauge", "period"] and len(table) == 32
    own = jp.return_level(KEY, fitted(), [2, 20], of="g5")
    np.testing.assert_allclose(table.loc["g5", "own"], own["level"], rtol=0.015)
    rest = jp.fit_gpd(
        X.drop(columns="g5"), sites=GAUGES[np.arange(16) != 5], covariates="elevation"
    )
    ratio = rest.margins.at(GAUGES["g5"]).from_pareto([140.0])[0]
    ratio /= jp.fit_gpd(X[["g5"]]).margins.from_pareto([140.0])[0]
    assert table.loc[("g5", 2), "level"] / table.loc[("g5", 2), "own"] == approx(ratio, rel=0.02)
    scores = table.attrs["scores"]
    assert scores["covers"][2] > 0.85 and 0 < scores["rms"][2] < 0.1 * table["own"].mean()
    assert len(jp.plots.gauges_left_out(table).texts) == 3
    pyplot.close("all")


def test_the_figure_has_the_level_beside_its_uncertainty(levels):
    left, right = jp.plots.level_map(levels, 2, days=3)
    shown = levels.sel(period=2, days=3)
    np.testing.assert_allclose(left.collections[0].get_array(), shown["level"])
    np.testing.assert_allclose(
        right.collections[0].get_array(), (shown["upper"] - shown["lower"]) / 2
    )
    assert left.get_title() == "2-year level of 3 days"
    pyplot.close("all")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the fit, and a terrain model in UTM whose corner has no data."""
    folder = tmp_path_factory.mktemp("maps")
    jp.save_fit(fitted(), folder / "rain.fit")
    x, y = np.meshgrid(592_500 + 5000 * np.arange(10), 5_187_500 - 5000 * np.arange(12))
    heights = elevation(*pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(x, y))
    heights[0, 0] = -1
    transform = rasterio.Affine(5000, 0, 590_000, 0, -5000, 5_190_000)
    facts = {"crs": "EPSG:32632", "transform": transform, "nodata": -1, "dtype": "float32"}
    with rasterio.open(folder / "dem.tif", "w", "GTiff", 10, 12, 1, **facts) as file:
        file.write(heights.astype("float32"), 1)
    return folder


def run(folder, *arguments):
    named = [str(folder / one) if one[-4:-2].count(".") else one for one in arguments]
    return main([named[0], str(folder / "rain.fit"), *named[1:], "--no-cache", "--quiet"])


def test_a_geotiff_has_its_place_its_projection_and_the_levels_of_that_place(folder, capsys):
    assert not run(folder, "map", "--terrain", "dem.tif", "-o", "out.tif", "--json")
    assert json.loads(capsys.readouterr().out)["cells"] == 119
    with rasterio.open(folder / "out.tif") as found, rasterio.open(folder / "dem.tif") as terrain:
        assert found.crs == terrain.crs and found.transform.almost_equals(terrain.transform)
        assert found.descriptions[:2] == ("level, 10 years, 1 day", "level, 100 years, 1 day")
        values, centre = found.read(2), found.xy(7, 3)
    place = places([pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(*centre)])
    expected = jp.return_level(KEY, fitted(), 100, sites=place)["level"].item()
    assert np.isnan(values[0, 0]) and values[7, 3] == approx(expected, rel=0.015)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
def test_the_other_files_of_a_map(folder):
    assert not run(folder, "map", "--terrain", "dem.tif", "-o", "out.nc", "--plot", "out.png")
    with xr.open_dataset(folder / "out.nc", decode_coords="all") as found:
        assert found["level"].rio.crs.to_epsg() == 32632 and found["x"].attrs["axis"] == "X"
        assert found["level"].shape == (1, 2, 12, 10) and found["level"].count() == 2 * 119
    assert not run(folder, "map", "--grid", "5", "-o", "grid.tif", "-n", "2000")
    with rasterio.open(folder / "grid.tif") as found:
        assert found.crs.to_epsg() == 4326 and found.transform.e < 0
        assert found.xy(4, 0) == approx(tuple(GAUGES.grid(5).lonlat[0]))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("return-level", "-o", "x.nc"), "writes CSV after --output, and the name ends in .nc"),
        (("simulate", "-o", "x.tif"), "writes CSV after --output"),
        (("map", "--grid", "5", "-o", "x.png"), "must end in .nc, .tif or .csv"),
        (("map", "--grid", "5"), "Say where the map goes"),
        (("map", "--terrain", "rain.fit", "-o", "x.nc"), "is no terrain model"),
    ],
)
def test_a_suffix_is_obeyed_or_refused(folder, capsys, arguments, words):
    assert run(folder, *arguments) == 1 and words in capsys.readouterr().err
    assert not list(folder.glob("x.*"))


def test_grids_that_cannot_be_placed_are_refused():
    far = {"type": "Polygon", "coordinates": [[[20, 46], [21, 46], [21, 47]]]}
    for grid, options, words in (
        (TERRAIN.rename(lon="x", lat="y"), {}, "x and y with no projection"),
        (TERRAIN.rename(lon="a", lat="b"), {}, "needs the coordinates lon and lat"),
        (TERRAIN.expand_dims(time=2), {}, "several values for each cell, along time"),
        (TERRAIN * np.nan, {}, "No cell of the grid has a value"),
        (TERRAIN, {"region": far}, "No cell of the grid has its centre in the region"),
        (TERRAIN, {"days": []}, "days must be one or more"),
        (50, {}, r"sites\.grid\(n\)"),
    ):
        with pytest.raises(ValueError, match=words):
            jp.return_level_map(KEY, fitted(), 10, grid, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxpareto.FitWarning")
@pytest.mark.parametrize("kind", ["brown-resnick", "river", "cold", "season", "trend", "maxima"])
def test_every_kind_of_fit_maps_as_it_answers(kind):
    from tests.processes.kinds import SITES, fitted

    fit, grid = fitted(kind), SITES.grid(6)
    options = {"season": {"when": {"season": "01-15"}}, "river": {"days": 7}}.get(kind, {})
    found = jp.return_level_map(KEY, fit, [1.5, 100], grid, **options).isel(y=2, x=3)
    table = jp.return_level(KEY, fit, [1.5, 100], of="0", sites=grid[15], **options)
    width = (table["upper"] - table["lower"]).to_numpy()[:, None]
    assert np.all(np.abs(found[ENDS].to_dataarray().T - table[ENDS].to_numpy()) < 0.2 * width)
    assert np.isfinite(jp.leave_gauges_out(KEY, fit, 5, **options)).all(axis=None)
