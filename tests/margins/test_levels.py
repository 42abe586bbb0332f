"""Return levels of single stations: their intervals, unfounded shapes, and the date line."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jaxpareto as jp
from jaxpareto.common.problems import Problem
from tests.support import COORDS, KEY, NAMED, PAIRWISE, rainfall


def rivers(phi, years, count):
    """Stations with AR(1) days and exponential margins."""
    days = round(365.25 * years)
    noise = np.random.default_rng(0).standard_normal((days + 200, count))
    x = signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise, axis=0)[200:]
    return pd.DataFrame(stats.expon.isf(stats.norm.sf(x)), pd.date_range("1950", periods=days))


@pytest.mark.slow
@pytest.mark.parametrize("phi", [0.0, 0.95])
def test_intervals_cover_for_independent_days_and_for_runs(phi):
    table, truth = jp.fit_gpd(rivers(phi, 50, 200)).return_levels(10), np.log(3652.5)
    assert 0.9 <= np.mean((table.lower < truth) & (truth < table.upper)) <= 0.98


@pytest.mark.parametrize("options", [{}, {"common_shape": True}])
def test_each_station_has_the_interval_that_its_own_runs_call_for(options):
    # Days that each last a week hold as much as the days alone, so their interval is as wide.
    x = rivers(0.0, 40, 2)
    x[1] = np.repeat(x[1].to_numpy(), 7)[: len(x)]
    table = jp.fit_gpd(x, resolution=0, **options).return_levels(1).loc[1]
    widths = table.upper - table.lower
    assert 1.8 < widths[1] / widths[0] < 4


def test_the_level_is_the_quantile_of_the_fitted_tail():
    tails = jp.fit_gpd(rivers(0.0, 10, 2))
    chance = tails.observations / tails.exceedances / 36525
    expected = stats.genpareto.isf(chance, tails.shape, tails.threshold, tails.scale)
    np.testing.assert_allclose(tails.return_levels(100).level, expected)


@pytest.mark.slow
def test_a_shape_that_the_record_cannot_support_is_pointed_out():
    rng = np.random.default_rng(0)
    x = np.exp([0.5, 3.5] * rng.standard_normal((60, 2))).clip(max=rng.uniform(30, 100, (60, 2)))
    with pytest.warns(jp.FitWarning, match=r"cannot support the shape.* at site '1':.*logarithms"):
        laws = jp.fit_gev(x)
    with pytest.warns(jp.FitWarning, match="cannot support the shape"):
        assert laws.return_levels(100).level.max() > 100 * x.max()
    assert jp.fit_gev(np.log(x[:, :1])).problems == ()
    days = np.exp(rng.exponential(4, 2000)).clip(max=np.exp(rng.uniform(17, 18, 2000)))
    with pytest.warns(jp.FitWarning, match="cannot support the shape of the generalized Pareto"):
        jp.fit_gpd(days, 0.9)


def around(centre, east, **covariates):
    lon = (centre + east + 180) % 360 - 180
    return jp.Sites.from_lonlat(
        lon, -17 + east**2, covariates=dict.fromkeys(covariates, lon) or None
    )


@pytest.mark.parametrize("name", ["lon", "longitude"])
def test_surfaces_are_the_same_across_the_date_line(name):
    east, own = np.linspace(-1, 1, 6), {} if name == "lon" else {name: True}
    x = 100 + 30 * east + 5 * np.random.default_rng(0).gumbel(size=(60, 6))
    plain, across = (jp.fit_gev(x, around(lon, east, **own), surfaces=[name]) for lon in (10, 180))
    np.testing.assert_allclose(across.location, plain.location, atol=1e-3)
    for place in np.array([[-0.5], [0.5]]):
        expected = plain.at(around(10, place, **own)).location
        np.testing.assert_allclose(
            across.at(around(180, place, **own)).location, expected, atol=1e-3
        )


def test_longitude_as_a_covariate_and_on_a_map_is_in_one_piece():
    sites = around(180, np.linspace(-1, 1, 6), lon=True)
    assert np.ptp(sites.covariates["lon"]) == pytest.approx(2)
    alone = around(180, np.array([0.5]), lon=True).like(sites)
    assert alone.covariates["lon"] == pytest.approx(sites.covariates["lon"].mean() + 0.5)
    assert np.ptp(jp.plots.field(sites, np.arange(6)).get_xlim()) < 3


def test_a_warning_keeps_only_the_sites_in_use():
    listed = Problem.listing("Wrong at ", {"d": "site 'd'", "e": "site 'e'"}, ".", "odd", "n")
    said = [listed, Problem("Wrong at the fourth.", sites=["d"]), "Wrong, unlike site 'b'."]
    kept = NAMED.concerning(said, np.arange(5) == 4)
    assert kept == ["Wrong at site 'e'.", said[2]]
    assert (kept[0].code, kept[0].sites, kept[0].option) == ("odd", ("e",), "n")
    assert NAMED.concerning(said, np.arange(5) == 3) == ["Wrong at site 'd'.", *said[1:]]
    assert NAMED.concerning(said, np.arange(5) == 0) == said[2:]


def test_an_answer_warns_only_of_the_tails_that_it_uses():
    x = rainfall().assign(d=lambda x: x["d"].rank(), e=lambda x: x["e"].rank())
    fit = jp.fit(x, NAMED, model="brown-resnick", **PAIRWISE)
    assert jp.exceedance_probability(KEY, fit, {"a": 40.0}, n=2000)["probability"] > 0
    assert jp.simulate_events(KEY, fit, 10, sites=jp.Sites(COORDS[:2])).shape == (10, 2)
    with pytest.warns(jp.FitWarning, match=r"not valid at site 'd'\. "):
        jp.exceedance_probability(KEY, fit, {"d": 2900.0}, n=2000)
