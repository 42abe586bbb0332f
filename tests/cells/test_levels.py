import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.distributed import Client, LocalCluster
from scipy import signal, special, stats

import jaxpareto as jp
from tests.support import approx

DATES = pd.date_range("1981", "2020-12-31")
MAXIMA = stats.genextreme.rvs(-0.1, 30, 9, (50, 2000), random_state=0)


def rain(cells, days=DATES.size, seed=0):
    """Storms last, and half of the days are dry."""
    noise = np.random.default_rng(seed).standard_normal((days, cells))
    z = signal.lfilter([0.8], [1, -0.6], noise, axis=0)
    return 60 * (np.minimum(2 * special.ndtr(-z), 1) ** -0.1 - 1)


def gridded(values):
    values = values.reshape(len(DATES), 4, -1)
    coords = {"time": DATES, "lat": np.arange(4.0), "lon": np.arange(values.shape[2])}
    return xr.DataArray(values, coords, attrs={"units": "mm"})


@pytest.mark.filterwarnings("ignore::jaxpareto.DataWarning")
def test_gev_levels_are_scipys_and_their_intervals_cover():
    found = jp.cell_return_levels(MAXIMA, [10, 100])
    for cell in range(8):
        law = stats.genextreme.fit(MAXIMA[:, cell], -0.1, loc=30, scale=9)
        assert found["level"][:, cell].values == approx(
            stats.genextreme.isf([0.1, 0.01], *law), rel=1e-3
        )
        assert found["shape"][cell] == approx(-law[0], abs=1e-3)
    truth = stats.genextreme.isf([0.1, 0.01], -0.1, 30, 9)[:, None]
    covers = ((found["lower"] < truth) & (truth < found["upper"])).mean("dim_1")
    assert np.all((covers > 0.9) & (covers < 0.98)) and np.mean(found["status"] == 0) > 0.995


@pytest.mark.slow
def test_peaks_give_the_level_that_a_year_passes_with_that_probability():
    found = jp.cell_return_levels(gridded(rain(200)), [2, 20], "gpd", quantile=0.98)
    years = rain(100, 365 * 200, 1).reshape(200, 365, -1).max(axis=1)
    truth = np.quantile(years, [0.5, 0.95])[:, None, None]
    np.testing.assert_allclose(found["level"].mean(["lat", "lon"]), truth.ravel(), rtol=0.02)
    assert np.mean((found["lower"] < truth) & (truth < found["upper"])) > 0.9
    assert found["level"].dims == ("period", "lat", "lon") and found["level"].units == "mm"


def test_days_give_the_maxima_of_their_whole_years_in_any_order_units_and_tail():
    days = gridded(rain(4))
    days[:100, 0] = np.nan
    found = jp.cell_return_levels(days, 20)
    maxima = days.groupby("time.year").max().values
    maxima[0, 0] = np.nan
    np.testing.assert_allclose(found["upper"], jp.cell_return_levels(maxima, 20)["upper"])
    turned = (273 - 1e-3 * days).transpose("lon", "time", "lat").isel(time=slice(None, None, -1))
    cold = jp.cell_return_levels(turned, 20, tail="lower").transpose(..., "lat", "lon")
    np.testing.assert_allclose(1e3 * (273 - cold["lower"]), found["upper"], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["gev", "gpd"])
def test_a_season_may_be_masked_and_a_year_that_lacks_one_is_left_out(law):
    days = gridded(rain(4))
    is_summer = days["time.month"].isin([6, 7, 8])
    masked, cut = (
        jp.cell_return_levels(x, 20, law) for x in (days.where(is_summer), days[is_summer])
    )
    np.testing.assert_allclose(masked["level"], cut["level"], rtol=2e-3)
    is_early = days["time.year"] <= 2005
    gappy = days.where(is_early | ~is_summer)
    found, early = (jp.cell_return_levels(x, 20, law) for x in (gappy, days[is_early]))
    np.testing.assert_allclose(found["level"], early["level"], rtol=2e-3)


def test_masked_and_failed_cells_are_marked():
    maxima = MAXIMA[:, :6].copy()
    maxima[:, 1] = np.nan
    maxima[8:, 2] = np.nan
    maxima[:, 3] = 0
    maxima[5, 4] = np.inf
    maxima[:, 5] = stats.genextreme.ppf((np.arange(50) + 0.5) / 50, -1.3)
    with pytest.warns(jp.DataWarning, match="2 as too_few_values and 1 as failed and 1 as irreg"):
        found = jp.cell_return_levels(maxima, 10).squeeze()
    assert found["status"].values.tolist() == [0, 1, 2, 2, 3, 4]
    assert np.isfinite(found["level"]).values.tolist() == [1, 0, 0, 0, 0, 1]
    assert np.isfinite(found["upper"]).values.tolist() == [1, 0, 0, 0, 0, 0]


def test_nothing_of_a_dask_array_is_read_until_it_is_computed():
    def refuse(*_, **__):
        raise AssertionError("computed")

    days = gridded(rain(8))
    with dask.config.set(scheduler=refuse):
        lazy = jp.cell_return_levels(days.chunk(time=1000, lat=3), [2, 20])
    xr.testing.assert_allclose(lazy.compute(), jp.cell_return_levels(days, [2, 20]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_record_on_disk_runs_on_a_cluster(tmp_path):
    days = gridded(rain(16))
    days.to_dataset(name="rain").to_netcdf(tmp_path / "rain.nc", engine="h5netcdf")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster),
        xr.open_dataset(tmp_path / "rain.nc", chunks={"lat": 1}) as opened,
    ):
        found = jp.cell_return_levels(opened["rain"], [2, 20], "gpd").compute()
    xr.testing.assert_allclose(found, jp.cell_return_levels(days, [2, 20], "gpd"))


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (MAXIMA[:8], {}, "8 years, and a GEV law needs 10"),
        (MAXIMA, {"law": "gpd"}, "days_per_year"),
        (np.ones((5000, 2)), {}, "days_per_year"),
        (MAXIMA, {"quantile": 0.9}, 'quantile is for law="gpd"'),
        (xr.DataArray(MAXIMA, dims=("a", "b")), {}, "which of .* is time"),
        (xr.DataArray(MAXIMA, attrs={"_FillValue": -99}), {}, "mask_and_scale"),
        (pd.DataFrame(MAXIMA[:20], DATES[:10].repeat(2)), {}, "comes twice"),
    ],
)
def test_bad_input_names_its_cause(values, options, words):
    with pytest.raises(ValueError, match=words):
        jp.cell_return_levels(values, 10, **options)
